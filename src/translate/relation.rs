//! Follows relations in SQL.

use super::logic::Related;
use super::sqlite::without_affinity;
use super::{Idiom, Logic, Row, Translator};
use crate::model::{ColumnId, ForeignKeyId, Member, Route, SYSTEM_SCHEMA, TableId, TableKind, Type};
use crate::rule::Step;
use crate::sql::{Expr, Op, Source, TypeName};

pub(super) type AtRow<'f, 'a> = &'f mut dyn FnMut(&mut Translator<'a>, &Row) -> Logic;

/// One foreign key, followed up to its parent or down to its children.
#[derive(Clone, Copy)]
pub(super) struct Hop {
    pub key: ForeignKeyId,
    pub upward: bool,
}

impl<'a> Translator<'a> {
    /// The hops of those steps that are relations.
    pub(super) fn hops(&self, steps: &[Step]) -> Vec<Hop> {
        let routes = steps.iter().filter_map(|step| match step.member {
            Some(Member::Relation(relation)) => Some(self.model[relation].route),
            _ => None,
        });
        let hops = routes.flat_map(|route| match route {
            Route::ToOne(key) => vec![Hop { key, upward: true }],
            Route::ToMany(key) => vec![Hop { key, upward: false }],
            Route::Linked { near, far } => vec![Hop { key: near, upward: false }, Hop { key: far, upward: true }],
        });
        hops.collect()
    }

    /// Whether `inner` holds for some row at the end of the steps.
    pub(super) fn exists(&mut self, steps: &[Step], row: &Row, inner: AtRow<'_, 'a>) -> Logic {
        self.across(&self.hops(steps), row, inner)
    }

    fn across(&mut self, hops: &[Hop], row: &Row, inner: AtRow<'_, 'a>) -> Logic {
        match hops.split_first() {
            Some((hop, rest)) => self.hop(*hop, row, &mut |this, next| this.across(rest, next, inner)),
            None => inner(self, row),
        }
    }

    /// The columns that a hop starts from, and the table and columns that it leads to.
    pub(super) fn ends(&self, hop: Hop) -> (&'a [ColumnId], TableId, &'a [ColumnId]) {
        let key = &self.model[hop.key];
        if hop.upward {
            (&key.columns, key.parent, &key.references)
        } else {
            (&key.references, key.child, &key.columns)
        }
    }

    /// Whether the database vouches that a key that is set has its parent.
    pub(super) fn is_vouched_for(&self, hop: Hop) -> bool {
        let key = &self.model[hop.key];
        // Inheritance children have rows of the table, but not its constraints.
        hop.upward && key.enforced && self.model[key.child].kind != TableKind::Parent
    }

    pub(super) fn hop(&mut self, hop: Hop, row: &Row, inner: AtRow<'_, 'a>) -> Logic {
        let (own, ..) = self.ends(hop);
        let (source, other, counts) = self.far_side_of(hop, row);
        let inner = inner(self, &other);
        if inner.is(true) && self.is_vouched_for(hop) {
            let nullable = own.iter().filter(|column| self.model[row.table][**column].stored.nullable);
            return Logic::all(nullable.map(|column| !Logic::test(self.column(row, *column).is("NULL"))));
        }
        self.note_followed(hop, row);
        let inner = inner.and(counts);
        let indexed = own.first().is_some_and(|column| self.model[row.table][*column].stored.indexed);
        match inner {
            // From a document to its project's members, the project's own row adds nothing.
            Logic::Related(mut beyond) if self.passes_through(hop, &other, &beyond) => {
                beyond.pairs.iter_mut().zip(self.columns(row, own)).for_each(|((start, ..), own)| *start = own);
                Logic::Related(Box::new(Related { indexed, ..*beyond }))
            }
            inner => related(source, self.pairs(hop, self.columns(row, own), &other), indexed, inner),
        }
    }

    /// Whether `beyond` needs nothing of the parent but the key that the child has a copy of.
    fn passes_through(&self, hop: Hop, parent: &Row, beyond: &Related) -> bool {
        let [(Expr::Column(start), ..)] = beyond.pairs.as_slice() else { return false };
        let copied = |column: &ColumnId| {
            *start == [parent.alias.as_str(), self.model[parent.table][*column].name()]
                && self.copy_of(hop, *column).is_some()
        };
        !beyond.negated && !beyond.inner.is_correlated() && self.model[hop.key].references.iter().any(copied)
    }

    /// Whether `inner` holds for the parent that a foreign key with these values points at.
    pub fn parent(
        &mut self,
        key: ForeignKeyId,
        values: &[Expr],
        inner: impl FnOnce(&mut Self, &Row) -> Logic,
    ) -> Logic {
        let read_before = self.reads.tables.clone();
        let (source, parent) = self.far_side(Hop { key, upward: true });
        match inner(self, &parent) {
            constant @ Logic::Constant(_) => {
                self.reads.tables = read_before;
                constant
            }
            inner => self.parent_among(key, values, source, &parent, inner),
        }
    }

    /// Likewise, for a parent among the rows of `source`.
    pub fn parent_among(
        &self,
        key: ForeignKeyId,
        values: &[Expr],
        source: Source,
        parent: &Row,
        inner: Logic,
    ) -> Logic {
        related(source, self.pairs(Hop { key, upward: true }, values.to_vec(), parent), false, inner)
    }

    /// Whether the foreign key is not set, or points at a row from before the statement.
    pub fn has_its_parent(&mut self, key: ForeignKeyId, row: &Row) -> Logic {
        let values = self.columns(row, &self.model[key].columns);
        let (rows, parent) = self.stored(self.model[key].parent, false);
        let found = self.parent_among(key, &values, rows, &parent, Logic::TRUE);
        Logic::any(values.into_iter().map(|value| Logic::test(value.is("NULL")))).or(found)
    }

    fn note_followed(&mut self, hop: Hop, row: &Row) {
        if row.may_be_newer && self.is_vouched_for(hop) {
            self.followed.push(hop.key);
        }
    }

    /// The rows at the far end of a hop from `row`, and which of them count.
    fn far_side_of(&mut self, hop: Hop, row: &Row) -> (Source, Row, Logic) {
        let (source, other) = self.far_side(hop);
        match self.as_they_were(hop, row, &other) {
            Some((rows, counts)) => (rows.into_source(&other.alias), Row { stored: false, ..other }, counts),
            None => (source, other, Logic::TRUE),
        }
    }

    /// The rows at the far end of a hop.
    fn far_side(&mut self, hop: Hop) -> (Source, Row) {
        let (_, table, _) = self.ends(hop);
        self.reads.tables.insert(table);
        // A foreign key never points at a row of an inheritance child.
        let only = hop.upward && self.model[hop.key].enforced && self.model[table].kind == TableKind::Parent;
        let (source, row) = self.stored(table, only);
        match self.outlook.iter().flat_map(|outlook| &outlook.stand_ins).find(|(replaced, _)| *replaced == table) {
            Some((_, query)) => (query.clone().into_source(&row.alias), Row { stored: false, ..row }),
            None => (source, row),
        }
    }

    /// The tables along those steps that are relations, what joins them to `row`, and the last one's row.
    pub fn joined(&mut self, steps: &[Step], row: &Row) -> (Vec<Source>, Vec<Expr>, Row) {
        let (mut sources, mut conjuncts, mut row) = (Vec::new(), Vec::new(), row.clone());
        for hop in self.hops(steps) {
            let (source, next, counts) = self.far_side_of(hop, &row);
            self.note_followed(hop, &row);
            conjuncts.extend(self.join(hop, &row, &next));
            conjuncts.extend(counts.filter(Idiom::Lookup));
            sources.push(source);
            row = next;
        }
        (sources, conjuncts, row)
    }

    pub fn refers_to(&self, key: ForeignKeyId, child: &Row, parent: &Row) -> Logic {
        Logic::all(self.join(Hop { key, upward: true }, child, parent).into_iter().map(Logic::test))
    }

    /// What joins a row to the one at the far end of a hop.
    fn join(&self, hop: Hop, row: &Row, other: &Row) -> Vec<Expr> {
        let pairs = self.pairs(hop, self.columns(row, self.ends(hop).0), other);
        pairs.into_iter().map(|(own, equals, other)| other.binary(equals, own)).collect()
    }

    pub(super) fn pairs(&self, hop: Hop, own: Vec<Expr>, other: &Row) -> Vec<(Expr, Op, Expr)> {
        let key = &self.model[hop.key];
        let columns = self.columns(other, self.ends(hop).2);
        let pairs = own.into_iter().zip(columns).zip(key.columns.iter().zip(&key.references));
        let pairs = pairs.map(|((mut own, mut other), (column, reference))| {
            if self.model.dialect.collates_by_operand {
                let child = if hop.upward { &mut own } else { &mut other };
                *child = self.as_its_parent(child.take(), (key.child, *column), (key.parent, *reference));
            }
            self.pair(own, other, key.parent, *reference)
        });
        pairs.collect()
    }

    /// SQLite compares a foreign key by its parent's affinity and collation, and never by its own.
    fn as_its_parent(&self, value: Expr, child: (TableId, ColumnId), parent: (TableId, ColumnId)) -> Expr {
        let [own, wanted] = [child, parent].map(|(table, column)| &self.model[table][column]);
        let value = if own.affinity() == wanted.affinity() { value } else { without_affinity(value) };
        let is_view = [child, parent].iter().any(|(table, _)| self.model[*table].kind == TableKind::View);
        match wanted.stored.key_collation.as_deref().or(wanted.stored.collation.as_deref()) {
            collation if is_view || [own, wanted].iter().any(|side| side.stored.collation.as_deref() != collation) => {
                value.collate(collation.unwrap_or("BINARY"))
            }
            _ => value,
        }
    }

    /// Two values, and the equality of the column whose type they have.
    pub fn pair(&self, a: Expr, b: Expr, table: TableId, column: ColumnId) -> (Expr, Op, Expr) {
        let column = &self.model[table][column];
        let equals = Op::within(column.stored.equality.as_deref().unwrap_or(SYSTEM_SCHEMA), "=");
        match &column.ty {
            // Postgres finds no `=` for a domain over an enum.
            Type::Enum(known) => (a.cast(TypeName::of(&known.id)), equals, b.cast(TypeName::of(&known.id))),
            _ => (a, equals, b),
        }
    }
}

pub(super) fn related(source: Source, pairs: Vec<(Expr, Op, Expr)>, indexed: bool, inner: Logic) -> Logic {
    if inner.is(false) {
        inner
    } else {
        Logic::Related(Box::new(Related { source, pairs, indexed, inner, negated: false }))
    }
}
