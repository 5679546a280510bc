//! The values that guards need at run time, and what their SQL assumes about them.

use std::sync::Arc;

use serde_json::Value;

use super::outline::{Outline, Plan, Planned};
use super::sqlite;
use super::value::{InputValue, type_name};
use crate::model::{Dialect, Scalar, TableId, Type};
use crate::policy::{Evaluator, Truth};
use crate::rule::{Comparison, Moment, Pattern};
use crate::sql::{Expr, Printer, Style, TypeName};

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Input {
    pub(super) origin: Origin,
    pub ty: Type,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Origin {
    Principal(Arc<[String]>),
    List(Arc<[String]>),
    /// The pattern for texts that resemble a value of the principal's.
    Resembling(Arc<[String]>),
    Now(Moment),
    /// The operand of a test on an attribute, and whether it is a list.
    Attribute(Planned, bool),
    /// What tells this login's new rows from those of another on the same transaction.
    LoginTag,
    /// A list that the connection supplies, and not the principal.
    Carried(Carried),
}

/// A list of rows that one step of a script hands to a later one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Carried {
    /// The identities of the rows that a write touches.
    Written,
    /// Of those that a delete did remove. A trigger can keep a row.
    Deleted,
    /// Of those that an upsert inserted.
    Inserted,
    /// Of the row that had the last inserted rowid before an upsert began.
    LastBefore,
    /// The keys of a table's rows that are new in the transaction.
    New(TableId),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Fit {
    No,
    /// A list with items that do not fit. They are left out.
    InPart,
    Yes,
    Planned(Outline),
}

impl Input {
    fn resolve<'a>(&self, evaluator: &Evaluator<'a>) -> (Option<InputValue<'a>>, Fit) {
        let principal = &evaluator.login.principal;
        let fit = |value: &'a Value| evaluator.fit(value, &self.ty);
        let one = match &self.origin {
            Origin::Principal(path) => principal.value(path).and_then(fit),
            Origin::Resembling(path) => {
                let text = principal.value(path).and_then(fit);
                text.and_then(|text| Pattern::resembling_sql(&text.to_string(), evaluator.login.policy.model.as_ref()?))
                    .map(|pattern| Scalar::Text(pattern.into()))
            }
            Origin::Now(moment) => evaluator.moment(moment, &self.ty),
            Origin::Attribute(test, _) => {
                let Plan { outline, operand } = Plan::of(&test.0, evaluator);
                return (operand.map(|(_, value)| value), Fit::Planned(outline));
            }
            Origin::LoginTag => Some(Scalar::Text(evaluator.login.tag.to_string().into())),
            Origin::Carried(_) => Some(Scalar::Text("[]".into())),
            Origin::List(path) => match principal.value(path) {
                Some(Value::Array(items)) => {
                    let fitting: Vec<_> = items.iter().filter_map(fit).collect();
                    let fit = if fitting.len() == items.len() { Fit::Yes } else { Fit::InPart };
                    return (Some(InputValue::List(fitting)), fit);
                }
                _ => None,
            },
        };
        let fit = if one.is_some() { Fit::Yes } else { Fit::No };
        (one.map(InputValue::One), fit)
    }

    /// `value`, cast to the input's type. A parameter needs the cast even if it is sent in that type: sqlx keeps
    /// one prepared statement for each text, whatever the types of its values.
    pub fn typed(&self, value: Expr, dialect: Dialect) -> Expr {
        let array = matches!(self.origin, Origin::List(_) | Origin::Attribute(_, true));
        match (dialect.enforces_types, array) {
            (true, _) => value.cast(TypeName { array, ..type_name(&self.ty) }),
            (false, true) => value,
            (false, false) => sqlite::typed(value, &self.ty),
        }
    }

    /// The list that takes the place of its value.
    pub fn carried(&self) -> Option<Carried> {
        if let Origin::Carried(list) = self.origin { Some(list) } else { None }
    }

    /// The value as a constant in SQL.
    pub fn inlined(&self, value: &InputValue<'_>, style: Style<'_>) -> String {
        let dialect = style.dialect;
        match self.carried() {
            Some(_) => ":rows".into(),
            None => Printer::unsecured_expression(&self.typed(Expr::text(value.text(dialect)), dialect), style),
        }
    }
}

/// All that shaped some SQL besides the principal's roles and name.
#[derive(Debug, Default)]
pub(crate) struct Assumptions {
    inputs: Vec<(Input, Fit)>,
    truths: Vec<(Arc<Comparison>, Truth)>,
}

impl Assumptions {
    /// The input's number, and how its value fits now.
    pub(super) fn input(&mut self, input: Input, evaluator: &Evaluator<'_>) -> (usize, Fit) {
        if let Some((place, (_, fit))) = self.inputs.iter().enumerate().find(|(_, (known, _))| *known == input) {
            return (place, *fit);
        }
        let (_, fit) = input.resolve(evaluator);
        self.inputs.push((input, fit));
        (self.inputs.len() - 1, fit)
    }

    /// The outcome of a comparison that does not read the row.
    pub(super) fn truth(&mut self, comparison: &Arc<Comparison>, evaluator: &Evaluator<'_>) -> Truth {
        let truth = outcome(comparison, evaluator);
        if !self.truths.iter().any(|(known, _)| Arc::ptr_eq(known, comparison)) {
            self.truths.push((Arc::clone(comparison), truth));
        }
        truth
    }

    pub fn input_at(&self, place: usize) -> Option<&Input> {
        self.inputs.get(place).map(|(input, _)| input)
    }

    /// The value of each input, if all that was assumed holds for this principal now.
    pub fn values<'a>(&self, evaluator: &Evaluator<'a>) -> Option<Vec<Option<InputValue<'a>>>> {
        if self.truths.iter().any(|(comparison, truth)| outcome(comparison, evaluator) != *truth) {
            return None;
        }
        let checked = self.inputs.iter().map(|(input, assumed)| {
            let (value, fit) = input.resolve(evaluator);
            (fit == *assumed).then_some(value)
        });
        checked.collect()
    }
}

fn outcome(comparison: &Comparison, evaluator: &Evaluator<'_>) -> Truth {
    evaluator.compare(comparison, &Value::Null).ok().flatten()
}
