//! Holds masks and defaults to their columns, and narrows the rules on a polymorphic relation to its rows.

use std::collections::BTreeSet;
use std::sync::Arc;

use chrono_tz::Tz;

use super::CompiledRule;
use super::bind::{literal_of, step_to};
use crate::model::{Column, ColumnId, Member, Model, Route, Scalar, TableId, Type};
use crate::rule::{Comparison, Condition, Fill, Mask, Moment, Operand, Operator, Path, Shift, Test};
use crate::text::{Diagnostic, Span, name};

/// A path that an `entityPath` section selects.
pub(super) struct Place<'p> {
    pub model: &'p Model,
    pub table: TableId,
    pub member: Member,
    /// What the header names of it: the member itself, or others of the same path.
    pub selected_by: &'p BTreeSet<Member>,
    /// Whether the header does so other than by a pattern.
    pub is_named: bool,
}

impl Place<'_> {
    /// The rule as it holds here.
    pub fn adapted(&self, rule: &Arc<CompiledRule>, zone: Tz) -> Result<Arc<CompiledRule>, Diagnostic> {
        let (model, span) = (self.model, &rule.span);
        let mask = match (&rule.mask, self.member) {
            (Some(mask), Member::Column(column)) => Some(fitted(mask, &model[self.table][column], span, zone)?),
            (Some(_), Member::Relation(relation)) if self.is_named && model.columns_of(relation).is_empty() => {
                let name = model.member_name(self.table, self.selected_by.first().copied().unwrap_or(self.member));
                let error = span.error(format!("`{name}` leads to many rows, so it has no value to mask"));
                return Err(error.with_help("write `deny access`"));
            }
            (mask, _) => mask.clone(),
        };
        let rows = self.selected_by.iter().map(|by| self.rows_of(*by, span)).collect::<Option<Vec<_>>>();
        // A mask holds for all kinds, or changing the kind would lift it.
        let condition = match rows.filter(|_| mask.is_none() && matches!(self.member, Member::Column(_))) {
            Some(rows) => Condition::All(vec![Condition::Any(rows), rule.condition.clone()]),
            None if mask == rule.mask => return Ok(Arc::clone(rule)),
            None => rule.condition.clone(),
        };
        Ok(Arc::new(CompiledRule { mask, ..rule.with_condition(condition) }))
    }

    /// Where the columns of a polymorphic relation are that relation.
    fn rows_of(&self, member: Member, span: &Span) -> Option<Condition> {
        let (model, Member::Relation(relation)) = (self.model, member) else { return None };
        let Route::ToOne(key) = model[relation].route else { return None };
        let tests = model[key].when.iter().map(|(column, value)| {
            let ty = Some(model[self.table][*column].ty.clone());
            let steps = vec![step_to(model, self.table, Member::Column(*column), span)];
            let left = Operand::Path(Path { ty: ty.clone(), ..Path::new(steps) });
            let test = Test::Order(Operator::Equal, Operand::Literal(value.clone()));
            Condition::Compare(Arc::new(Comparison { left, test, negated: false, ty, span: span.clone() }))
        });
        (!model[key].when.is_empty()).then(|| Condition::All(tests.collect()))
    }
}

fn fitted(mask: &Mask, column: &Column, span: &Span, zone: Tz) -> Result<Mask, Diagnostic> {
    match mask {
        Mask::Literal(value) => typed(value, column, "mask", span, zone).map(Mask::Literal),
        Mask::First(_) | Mask::Last(_) if !matches!(column.ty, Type::Text(_)) => {
            let error = span.error(format!("`{}` is {}, but this mask is text", column.name(), column.ty));
            Err(error.with_help("mask it as `null`, or as a literal of its type"))
        }
        _ => Ok(mask.clone()),
    }
}

fn typed(
    value: &Scalar<'static>,
    column: &Column,
    what: &str,
    span: &Span,
    zone: Tz,
) -> Result<Scalar<'static>, Diagnostic> {
    let typed = literal_of(&column.ty, value, zone).ok_or_else(|| {
        let help = match &column.ty {
            Type::Enum(known) => format!("its labels are {}", name::listed(&known.labels, "and")),
            Type::Other(_) => "no literal has that type".into(),
            _ => "give a value that the column can hold".into(),
        };
        let (name, ty, own) = (column.name(), &column.ty, value.natural_type());
        span.error(format!("`{name}` is {ty}, but the {what} `{value}` is {own}")).with_help(help)
    })?;
    let declared = &column.stored.declared_type;
    let is_too_large = match (&typed, column.sizes().as_slice()) {
        // A mask is never stored, so it may be the longer.
        (Scalar::Text(text), [length]) => what == "default" && text.chars().count() > *length,
        (Scalar::Decimal(number), [digits, scale]) => {
            let rounded = number.abs().round(*scale as i64).with_scale(0).to_plain_string();
            rounded.trim_start_matches('0').len() + scale > *digits.max(scale)
        }
        _ => false,
    };
    if is_too_large {
        return Err(
            span.error(format!("`{}` is of type `{declared}`, which cannot hold the {what} `{value}`", column.name()))
        );
    }
    Ok(typed)
}

pub(super) fn bound_fill(model: &Model, table: TableId, fill: &Fill, zone: Tz) -> Result<(ColumnId, Fill), Diagnostic> {
    let Fill { field, value, span } = fill;
    let id = match *model.members(table, &field.text).map_err(|error| error.at(&field.span))? {
        [Member::Column(column)] => column,
        [Member::Relation(relation)] if let [column] = model.columns_of(relation) => *column,
        _ => {
            let error = field.span.error(format!("`{}` is not one column", field.text));
            return Err(error.with_help("give each column a default of its own"));
        }
    };
    let column = &model[table][id];
    let misfit = |what: &str| span.error(format!("`{}` is {}, but the default is {what}", column.name(), column.ty));
    let value = match (value, &column.ty) {
        _ if column.is_derived() => return Err(span.error(format!("`{}` is computed by its table", column.name()))),
        (Operand::Literal(value), _) => Operand::Literal(typed(value, column, "default", span, zone)?),
        (Operand::Now(Moment(shifts)), Type::Date) => Operand::Now(Moment([shifts, [Shift::Date].as_slice()].concat())),
        (Operand::Now(moment), Type::Time) if moment.is_time_of_day() => value.clone(),
        (Operand::Now(_), ty) if !ty.is_calendar() => return Err(misfit("a date and time")),
        (_, Type::Other(_)) => {
            return Err(misfit("a value of the principal's").with_help("those cannot take that type"));
        }
        _ => value.clone(),
    };
    Ok((id, Fill { value, ..fill.clone() }))
}
