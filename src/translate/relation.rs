//! Follows paths in SQL.

use super::earlier::Old;
use super::key::Hop;
use super::logic::{Related, related};
use super::{Logic, Row, Translator};
use crate::model::{ColumnId, ForeignKeyId, Member, RelationId, TableId, TableKind};
use crate::rule::{Path, Root};
use crate::sql::{Expr, Source};

pub(super) type AtRow<'f, 'a> = &'f mut dyn FnMut(&mut Translator<'a>, &Row) -> Logic;

/// A way from a row to others.
#[derive(Clone, Copy)]
pub(super) enum Move {
    Hop(Hop),
    /// To the same row before the update.
    Back,
    /// To all rows of a table.
    Anywhere(TableId),
    /// To the row itself, and to all that the relation leads to in any number of steps.
    Repeat(RelationId),
}

/// Tables in `FROM`, what joins them, and the last one's row.
pub(crate) struct Joined {
    pub sources: Vec<Source>,
    pub condition: Logic,
    pub row: Row,
}

impl Move {
    pub fn leads_to_one(&self) -> bool {
        matches!(self, Self::Hop(Hop { upward: true, .. }) | Self::Back)
    }
}

impl Joined {
    pub(super) fn at(row: &Row) -> Self {
        Self { sources: Vec::new(), condition: Logic::TRUE, row: row.clone() }
    }

    fn on(mut self, source: Source, condition: Logic, row: Row) -> Self {
        self.sources.push(source);
        Self { condition: self.condition.and(condition), row, ..self }
    }
}

impl<'a> Translator<'a> {
    /// Those of the path's root, and of the steps that are relations.
    pub(super) fn moves(&self, path: &Path) -> Vec<Move> {
        let root = match path.root {
            Root::Old => Some(Move::Back),
            Root::Entity(table, _) => Some(Move::Anywhere(table)),
            Root::Row | Root::This | Root::List(_) => None,
        };
        let steps = path.steps.iter().flat_map(|step| match step.member {
            Some(Member::Relation(relation)) if step.repeats => vec![Move::Repeat(relation)],
            Some(Member::Relation(relation)) => self.hops(relation).into_iter().map(Move::Hop).collect(),
            _ => Vec::new(),
        });
        root.into_iter().chain(steps).collect()
    }

    /// Whether `inner` holds for some row at the end of the moves.
    pub(super) fn across(&mut self, moves: &[Move], row: &Row, inner: AtRow<'_, 'a>) -> Logic {
        match moves.split_first() {
            Some((first, rest)) => self.after(*first, row, &mut |this, next| this.across(rest, next, inner)),
            None => inner(self, row),
        }
    }

    pub(super) fn after(&mut self, way: Move, row: &Row, inner: AtRow<'_, 'a>) -> Logic {
        match way {
            Move::Hop(hop) => self.hop(hop, row, inner),
            Move::Repeat(relation) => self.closure(relation, row, inner),
            Move::Back | Move::Anywhere(_) => {
                let Joined { mut sources, condition, row } = self.join_by(way, Joined::at(row));
                let inner = if condition.is(false) { condition } else { inner(self, &row).and(condition) };
                match sources.pop() {
                    Some(source) => related(source, Vec::new(), false, inner),
                    None => inner,
                }
            }
        }
    }

    fn hop(&mut self, hop: Hop, row: &Row, inner: AtRow<'_, 'a>) -> Logic {
        let ((own, ..), alias) = (self.ends(hop), self.fresh_name());
        let (source, other, counts) = self.far_side_of(hop, row, alias);
        let inner = inner(self, &other);
        if inner.is(true) && self.is_vouched_for(hop) {
            let nullable = own.iter().filter(|column| self.model[row.table][**column].stored.nullable);
            return Logic::all(nullable.map(|column| !Logic::test(self.column(row, *column).is("NULL"))));
        }
        self.note_followed(hop, row);
        let [near, far] = [(hop.upward, row), (!hop.upward, &other)]
            .map(|(is_the_child, row)| if is_the_child { self.applies_to(hop.key, row) } else { Logic::TRUE });
        let inner = inner.and(counts).and(far);
        let indexed = own.first().is_some_and(|column| self.model[row.table][*column].stored.indexed);
        near.and(match inner {
            // From a document to its project's members, the project's own row adds nothing.
            Logic::Related(mut beyond) if self.passes_through(hop, &other, &beyond) => {
                beyond.pairs.iter_mut().zip(self.columns(row, own)).for_each(|((start, ..), own)| *start = own);
                Logic::Related(Box::new(Related { indexed, ..*beyond }))
            }
            inner => related(source, self.pairs(hop, self.columns(row, own), &other), indexed, inner),
        })
    }

    /// Whether `beyond` needs nothing of the parent but the key that the child has a copy of.
    fn passes_through(&self, hop: Hop, parent: &Row, beyond: &Related) -> bool {
        let [(Expr::Column(start), ..)] = beyond.pairs.as_slice() else { return false };
        let copied = |column: &ColumnId| {
            *start == [parent.alias.as_str(), self.model[parent.table][*column].name()]
                && self.copy_of(hop, *column).is_some()
        };
        let is_alone = !beyond.negated && !beyond.correlated && !beyond.inner.is_correlated();
        is_alone && self.model[hop.key].references.iter().any(copied)
    }

    /// Whether `inner` holds for the parent that a foreign key with these values points at.
    pub fn parent(
        &mut self,
        key: ForeignKeyId,
        values: &[Expr],
        inner: impl FnOnce(&mut Self, &Row) -> Logic,
    ) -> Logic {
        let (read_before, alias) = (self.reads.tables.clone(), self.fresh_name());
        let (source, parent) = self.far_side(Hop { key, upward: true }, alias);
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
        (!self.is_set(key, &|column| self.column(row, column))).or(found)
    }

    pub(super) fn note_followed(&mut self, hop: Hop, row: &Row) {
        if row.may_be_newer && self.is_vouched_for(hop) {
            self.followed.push((hop.key, row.clone()));
        }
    }

    /// The rows at the far end of a hop from `row`, and which of them count.
    fn far_side_of(&mut self, hop: Hop, row: &Row, alias: String) -> (Source, Row, Logic) {
        let (source, other) = self.far_side(hop, alias);
        match self.as_they_were(hop, row, &other) {
            Some((rows, counts)) => (rows.into_source(&other.alias), Row { stored: false, ..other }, counts),
            None => (source, other, Logic::TRUE),
        }
    }

    /// The rows at the far end of a hop.
    fn far_side(&mut self, hop: Hop, alias: String) -> (Source, Row) {
        let (_, table, _) = self.ends(hop);
        // A foreign key never points at a row of an inheritance child.
        let only = hop.upward && self.model[hop.key].enforced && self.model[table].kind == TableKind::Parent;
        self.as_they_are(table, only, alias)
    }

    fn as_they_are(&mut self, table: TableId, only: bool, alias: String) -> (Source, Row) {
        self.reads.tables.insert(table);
        let (source, row) = self.stored_as(table, only, alias);
        match self.outlook.iter().flat_map(|outlook| &outlook.stand_ins).find(|(replaced, _)| *replaced == table) {
            Some((_, query)) => (query.clone().into_source(&row.alias), Row { stored: false, ..row }),
            None => (source, row),
        }
    }

    /// All rows of a table. Where a rule looks back, those that the statement inserts count only `with_inserted`.
    pub(super) fn all_rows(&mut self, table: TableId, alias: String, with_inserted: bool) -> (Source, Row) {
        let (source, row) = self.as_they_are(table, false, alias);
        match self.all_as_they_were(table, with_inserted) {
            Some(rows) => (rows.into_source(&row.alias), Row { stored: false, ..row }),
            None => (source, row),
        }
    }

    /// The tables along the path from `row`.
    #[cfg(feature = "cli")]
    pub fn joined(&mut self, path: &Path, row: &Row) -> Joined {
        self.moves(path).into_iter().fold(Joined::at(row), |joined, way| self.join_by(way, joined))
    }

    pub(super) fn join_by(&mut self, way: Move, joined: Joined) -> Joined {
        let alias = self.fresh_name();
        match way {
            Move::Hop(hop) => self.join_hop(hop, joined, alias),
            Move::Back => match self.old().clone() {
                Old::Same | Old::Judged => joined,
                Old::Unset => Joined { condition: Logic::FALSE, ..joined },
                Old::Row(row) => Joined { row, ..joined },
                Old::Any => {
                    let (source, old) = self.stored_as(joined.row.table, false, alias);
                    joined.on(source, Logic::TRUE, old)
                }
                Old::Found(rows) => {
                    let old = Row { stored: false, ..Row::stored(joined.row.table, &alias) };
                    joined.on(rows.into_source(&alias), Logic::TRUE, old)
                }
            },
            Move::Anywhere(table) => {
                let ((source, row), tie) = (self.all_rows(table, alias, false), self.tie(&joined.row));
                joined.on(source, tie, row)
            }
            Move::Repeat(relation) => {
                let (source, row) = self.all_rows(joined.row.table, alias, true);
                let is_reached = self.is_reached(&row, relation, &joined.row, true);
                joined.on(source, is_reached, row)
            }
        }
    }

    pub(super) fn join_hop(&mut self, hop: Hop, joined: Joined, alias: String) -> Joined {
        let (source, next, counts) = self.far_side_of(hop, &joined.row, alias);
        self.note_followed(hop, &joined.row);
        let condition = self.join(hop, &joined.row, &next).and(counts);
        joined.on(source, condition, next)
    }
}
