//! The values of one side of a comparison.

use super::input::Origin;
use super::relation::Move;
use super::scope::Scope;
use super::value::literal;
use super::{Logic, Row, Translator};
use crate::model::{Affinity, Column, ColumnId, Member, TableId, TableKind, Type};
use crate::rule::{Inside, Operand, Path, Root};
use crate::sql::{Expr, TypeName};

/// What holds of a value; `None` is the null of an unset relation.
pub(super) type AtValue<'f, 'a> = &'f mut dyn FnMut(&mut Translator<'a>, Option<Expr>) -> Logic;

pub(super) enum Side<'s> {
    Field(Field<'s>),
    Value(Expr),
}

/// A column at the end of some moves.
pub(super) struct Field<'s> {
    pub path: &'s Path,
    pub start: &'s Row,
    pub moves: Vec<Move>,
    pub table: TableId,
    pub column: ColumnId,
}

/// Where a test is unknown.
#[derive(Clone, Default)]
pub(super) struct Doubts {
    pub wholly: Vec<Logic>,
    /// As a list is, of which some items do not fit.
    pub unless_it_holds: Vec<Logic>,
}

impl Doubts {
    /// `holds`, but `doubt` where it is unknown.
    pub fn over(self, holds: Logic, doubt: bool) -> Logic {
        let holds = if doubt { Logic::any(self.unless_it_holds).or(holds) } else { holds };
        holds.unless_unknown(Logic::any(self.wholly), doubt)
    }
}

impl<'a> Translator<'a> {
    pub(super) fn start_of<'s>(&mut self, path: &Path, scope: Scope<'s>) -> &'s Row {
        self.outward_reads += usize::from(matches!(path.root, Root::This | Root::Old));
        scope.start_of(path)
    }

    /// None if it is unknown for every row.
    pub(super) fn side<'s>(
        &mut self,
        operand: &'s Operand,
        ty: &Type,
        scope: Scope<'s>,
        doubts: &mut Doubts,
    ) -> Option<Side<'s>> {
        Some(Side::Value(match operand {
            Operand::Path(path) => return self.field(path, scope).map(Side::Field),
            Operand::Count(related) => self.count(related, scope, doubts)?,
            Operand::Literal(value) => literal(value, ty, self.model.dialect),
            Operand::Principal(claim) => self.claim(claim, Origin::Principal(claim.clone()), ty, doubts)?,
            Operand::Now(moment) => self.input(Origin::Now(moment.clone()), ty, doubts)?,
        }))
    }

    pub(super) fn field<'s>(&mut self, path: &'s Path, scope: Scope<'s>) -> Option<Field<'s>> {
        let Some(Member::Column(column)) = path.steps.last()?.member else { return None };
        let (start, moves) = (self.start_of(path, scope), self.moves(path));
        let table = moves.iter().fold(start.table, |table, way| match way {
            Move::Hop(hop) => self.ends(*hop).1,
            Move::Anywhere(table) => *table,
            Move::Back | Move::Repeat(_) => table,
        });
        Some(Field { path, start, moves, table, column })
    }

    pub(super) fn column_of(&self, field: &Field<'_>) -> &'a Column {
        &self.model[field.table][field.column]
    }

    /// Whether SQLite has made a number of each text there that reads as one. A view promises nothing.
    pub(super) fn stores_numbers(&self, side: &Side<'_>) -> bool {
        let Side::Field(field) = side else { return true };
        let is_numeric =
            matches!(self.column_of(field).affinity(), Affinity::Integer | Affinity::Real | Affinity::Numeric);
        let is_stored = self.model[field.table].kind != TableKind::View && field.path.inside == Inside::Nothing;
        !self.model.dialect.enforces_types && is_stored && is_numeric
    }

    /// Whether `test` holds for one of them, or for an item of one. It is `doubt` for an array that is none.
    pub(super) fn some_value(&mut self, side: &Side<'_>, doubt: bool, test: AtValue<'_, 'a>) -> Logic {
        match side {
            Side::Value(value) => test(self, Some(value.clone())),
            Side::Field(field @ Field { path: Path { inside: Inside::Items, ty: Some(ty), .. }, .. }) => self
                .some_whole(field, &mut |this, array| {
                    array.map_or(Logic::FALSE, |array| this.some_element(array, ty, doubt, test))
                }),
            Side::Field(field) => self.some_whole(field, test),
        }
    }

    pub(super) fn some_whole(&mut self, field: &Field<'_>, test: AtValue<'_, 'a>) -> Logic {
        self.along(&field.moves, field.column, field.start, test)
    }

    pub(super) fn along(&mut self, moves: &[Move], column: ColumnId, row: &Row, test: AtValue<'_, 'a>) -> Logic {
        let Some((&first, rest)) = moves.split_first() else {
            self.reads.tested.insert((row.table, column));
            let (value, described) = (self.compared_column(row, column), &self.model[row.table][column]);
            // Postgres finds no `=` for a domain over an enum.
            let value = match &described.ty {
                Type::Enum(known) if described.stored.is_domain => value.cast(TypeName::of(&known.id)),
                _ => value,
            };
            let tested = test(self, Some(value));
            return if described.stored.indexed { tested.on_an_index() } else { tested };
        };
        if let (Move::Hop(hop), []) = (first, rest)
            && let Some(copy) = self.copy_of(hop, column)
        {
            return self.along(&[], copy, row, test);
        }
        let when_unset = if moves.iter().all(Move::leads_to_one) { test(self, None) } else { Logic::FALSE };
        if when_unset.is(true) {
            return !self.after(first, row, &mut |this, next| !this.along(rest, column, next, test));
        }
        let when_set = self.after(first, row, &mut |this, next| this.along(rest, column, next, test));
        if when_unset.is(false) {
            return when_set;
        }
        when_set.or(when_unset.and(!self.after(first, row, &mut |_, _| Logic::TRUE)))
    }

    pub(super) fn compared_column(&self, row: &Row, column: ColumnId) -> Expr {
        self.without_its_collation(self.column(row, column), row.table, column)
    }

    /// For SQLite it sets a collation aside, but only where there may be one: `COLLATE` keeps an `OR` off the indexes.
    pub(super) fn without_its_collation(&self, value: Expr, table: TableId, column: ColumnId) -> Expr {
        let table = &self.model[table];
        let may_be_collated = table[column].stored.collation.is_some() || table.kind == TableKind::View;
        if self.model.dialect.collates_by_operand && may_be_collated { value.collate("BINARY") } else { value }
    }
}
