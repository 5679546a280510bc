//! Values that the rules put into a column: what a mask shows, and what a default stores.

use super::input::Origin;
use super::operand::Doubts;
use super::sqlite::{self, uuid_bytes};
use super::value::literal;
use super::{Input, Logic, Row, Translator};
use crate::model::{Affinity, Column, ColumnId, Member, Scalar, Type};
use crate::policy::RuleList;
use crate::rule::{Effect, Mask, Operand, Permissions, STARS};
use crate::sql::{Expr, TypeName};

impl<'a> Translator<'a> {
    /// Where each of the column's masks shows, if none before it does.
    pub fn masks_of(&mut self, row: &Row, column: ColumnId) -> Vec<(Logic, &'a Mask)> {
        let (login, rules) = (self.evaluator.login, self.rules_of(row.table).path(self.model, Member::Column(column)));
        let (mut shown, denies) = (Vec::new(), rules.only(|rule| rule.mask.is_none()));
        for rule in rules.iter().filter(|rule| login.subjects.is_among(&rule.audience)) {
            let Some(mask) = &rule.mask else { break };
            let [applies, is_denied] = [&RuleList::new(vec![rule.clone()]), &denies]
                .map(|rules| self.decides(rules, Permissions::READ, row, Effect::Deny, |_| Logic::FALSE));
            let is_the_last = applies.is(true);
            shown.extend(Some((applies.and(!is_denied), mask)).filter(|(shows, _)| !shows.is(false)));
            if is_the_last {
                break;
            }
        }
        shown
    }

    pub fn shown(&self, mask: &Mask, row: &Row, id: ColumnId) -> Expr {
        let (column, has_types) = (&self.model[row.table][id], self.model.dialect.enforces_types);
        let text = self.as_text(self.column(row, id), &Type::Decimal);
        let (stars, length) = (|| Expr::text(STARS), Expr::call("length", vec![text.clone()]));
        let (count, partial) = match mask {
            Mask::Null if has_types => return Expr::NULL.cast(TypeName::from_catalog(&column.stored.declared_type)),
            Mask::Null => return Expr::NULL,
            Mask::Literal(value) if has_types => {
                let text = value.to_string();
                let length = if matches!(value, Scalar::Text(_)) { text.chars().count() } else { 0 };
                return Expr::text(text).cast(type_to_show(column, length));
            }
            Mask::Literal(value) => return self.stored_literal(value, column),
            Mask::First(count) => {
                (count, Expr::call("substr", vec![text, Expr::number(1), Expr::number(*count)]).op("||", stars()))
            }
            Mask::Last(count) => {
                let start = length.clone().op("-", Expr::number(*count)).op("+", Expr::number(1));
                (count, stars().op("||", Expr::call("substr", vec![text, start])))
            }
        };
        let shown = Expr::case([(length.op(">", Expr::number(*count)), partial)], Some(stars()));
        if has_types { shown.cast(type_to_show(column, count.saturating_add(STARS.len()))) } else { shown }
    }

    /// A value of the column's type, in the form in which the column holds it.
    pub fn stored_literal(&self, value: &Scalar<'_>, column: &Column) -> Expr {
        match self.model.dialect {
            dialect if dialect.enforces_types => Expr::text(value.to_string()).cast(TypeName::assigned_to(column)),
            _ if is_spelled(column) => from_spelling(Expr::text(sqlite::spelled(value)), column),
            dialect => literal(value, &column.ty, dialect),
        }
    }

    /// Likewise for a default. None if the principal has no value that fits.
    pub fn stored_value(&mut self, value: &Operand, column: &Column) -> Option<Expr> {
        let origin = match value {
            Operand::Literal(value) => return Some(self.stored_literal(value, column)),
            Operand::Principal(claim) => Origin::Principal(claim.clone()),
            Operand::Now(moment) => Origin::Now(moment.clone()),
            Operand::Path(_) | Operand::Count(_) => return None,
        };
        if self.model.dialect.enforces_types || !is_spelled(column) {
            return self.input(origin, &column.ty, &mut Doubts::default());
        }
        let spelled = Origin::Spelled(Box::new(Input { origin, ty: column.ty.clone() }));
        self.input(spelled, &Type::TEXT, &mut Doubts::default()).map(|text| from_spelling(text, column))
    }
}

/// The column's type, but without a length that would cut a text of so many characters.
fn type_to_show(column: &Column, characters: usize) -> TypeName {
    match column.sizes().as_slice() {
        [length] if *length < characters => TypeName::assigned_to(column),
        _ => TypeName::from_catalog(&column.stored.declared_type),
    }
}

/// Whether SQLite holds the column's values in another form than that in which they are compared.
fn is_spelled(column: &Column) -> bool {
    column.ty.is_calendar() || matches!(column.ty, Type::Time | Type::Uuid)
}

fn from_spelling(text: Expr, column: &Column) -> Expr {
    match (&column.ty, column.affinity()) {
        (Type::Uuid, Affinity::Text) => text,
        (Type::Uuid, _) => uuid_bytes(text),
        (Type::Instant, Affinity::Integer) => Expr::call("unixepoch", vec![text]),
        _ => text,
    }
}
