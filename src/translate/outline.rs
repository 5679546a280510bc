//! What a test on an attribute asks of its column, once the other side's value is known.
//!
//! That value has no declared type: one principal's is a list, another's a number, a third has none. So the test
//! is worked out here for each statement, and SQL is shared by all for whom it has the same outline.

use std::sync::Arc;

use serde_json::Value;

use super::InputValue;
use crate::model::{Scalar, Type};
use crate::policy::attribute::loose;
use crate::policy::attribute::strict::{self, Datum};
use crate::policy::{Evaluator, Truth};
use crate::rule::{AttributeTest, Loose, Matcher, Pattern, Strict, Verb};

/// A test, known by its address.
#[derive(Clone, Debug)]
pub(super) struct Planned(pub Arc<AttributeTest>);

impl PartialEq for Planned {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

pub(super) struct Plan {
    pub outline: Outline,
    pub operand: Option<(Type, InputValue<'static>)>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Outline {
    /// The outcome where the column has no value, or the test no column.
    pub when_absent: Truth,
    pub operation: Operation,
    pub negated: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Operation {
    Always(Truth),
    OneOf,
    Operator(&'static str),
    Regex,
    /// It matches one of a list of SQLite's globs.
    Globs,
    StartsWith,
    IsStartOf,
}

/// An operation, whether it is negated, and its operand.
type Step = (Operation, bool, Option<(Type, InputValue<'static>)>);

impl Plan {
    pub fn of(test: &AttributeTest, evaluator: &Evaluator<'_>) -> Self {
        let when_absent = evaluator.attribute_test(test, &Value::Null).ok().flatten();
        let step = match test.left.path().or(test.right.path()).and_then(|path| path.ty.as_ref()) {
            Some(ty) => Planner { test, ty, evaluator }.step(),
            None => None,
        };
        let (operation, negated, operand) = step.unwrap_or(always(None));
        Self { outline: Outline { when_absent, operation, negated }, operand }
    }
}

fn always(truth: Truth) -> Step {
    (Operation::Always(truth), false, None)
}

fn one_of(ty: &Type, values: Vec<Scalar<'static>>, negated: bool) -> Step {
    if values.is_empty() {
        always(Some(negated))
    } else {
        (Operation::OneOf, negated, Some((ty.clone(), InputValue::List(values))))
    }
}

/// None for a text that Postgres cannot hold.
fn with_text(operation: Operation, text: String, negated: bool) -> Option<Step> {
    (!text.contains('\0')).then(|| (operation, negated, Some((Type::TEXT, InputValue::One(Scalar::Text(text.into()))))))
}

fn with_globs(globs: Vec<String>, negated: bool) -> Step {
    let globs = globs.into_iter().map(|glob| Scalar::Text(glob.into())).collect();
    (Operation::Globs, negated, Some((Type::TEXT, InputValue::List(globs))))
}

struct Planner<'p> {
    test: &'p AttributeTest,
    /// The column's type.
    ty: &'p Type,
    evaluator: &'p Evaluator<'p>,
}

impl Planner<'_> {
    /// None if the outcome is unknown.
    fn step(&self) -> Option<Step> {
        let on_left = self.test.left.path().is_some();
        let other = if on_left { &self.test.right } else { &self.test.left };
        match &self.test.verb {
            Verb::Loose(operation) => self.loose(operation, &self.evaluator.items(other, &Value::Null).ok()?),
            Verb::Strict(operation) | Verb::Fails(operation) => {
                self.strict(operation, on_left, &self.evaluator.datum(other, &Value::Null).ok()?)
            }
        }
    }

    /// For a type with few values, the test is simply tried on each.
    fn by_trial(&self, passes: impl Fn(&Scalar<'static>) -> bool) -> Option<Step> {
        let values: Vec<_> = match self.ty {
            Type::Bool => vec![Scalar::Bool(false), Scalar::Bool(true)],
            Type::Enum(known) => known
                .labels
                .iter()
                .enumerate()
                .map(|(place, label)| Scalar::Label(place, label.clone().into()))
                .collect(),
            _ => return None,
        };
        Some(one_of(self.ty, values.into_iter().filter(passes).collect(), false))
    }

    fn loose(&self, operation: &Loose, items: &[Scalar<'static>]) -> Option<Step> {
        let zone = self.evaluator.login.policy.zone;
        let holds = |value: &Scalar<'static>| loose::holds(self.test, std::slice::from_ref(value), items, zone);
        let (ignore_case, negated) = match operation {
            Loose::HasValue => return Some(always(Some(true))),
            Loose::Equals { .. } if items.is_empty() => return Some(always(holds(&Scalar::Bool(true)))),
            Loose::Equals { ignore_case, negated } => (*ignore_case, *negated),
            Loose::Fits(_, patterns) => return self.matching(patterns.as_deref()?),
        };
        if let Some(step) = self.by_trial(|value| holds(value) == Some(true)) {
            return Some(step);
        }
        let ty = if matches!(self.ty, Type::Text(_)) { &Type::TEXT } else { self.ty };
        let values: Vec<_> = items.iter().filter_map(|item| ty.convert(item.clone(), zone)).collect();
        // Every value differs from some item, unless the items are all the same.
        if negated
            && !values
                .first()
                .is_some_and(|first| items.iter().all(|item| loose::equal(first, item, Some(ty), ignore_case, zone)))
        {
            return Some(always(Some(true)));
        }
        if ignore_case && *ty == Type::TEXT && !values.is_empty() {
            let texts: Vec<_> = values.iter().map(Scalar::to_string).collect();
            let model = self.evaluator.login.policy.model.as_ref()?;
            return match model.dialect.has_regex_operator {
                true => with_text(Operation::Regex, Pattern::resembling_any_sql(&texts, model)?, negated),
                false => {
                    let globs = texts.iter().map(|text| Pattern::resembling_sql(text, model));
                    Some(with_globs(globs.collect::<Option<_>>()?, negated))
                }
            };
        }
        Some(one_of(ty, values, negated))
    }

    fn strict(&self, operation: &Strict, on_left: bool, other: &Datum) -> Option<Step> {
        let apply = |own: Datum| {
            if on_left { strict::apply(operation, &own, other) } else { strict::apply(operation, other, &own) }
        };
        // Whether it is a type error depends on the column's type alone.
        let sample = apply(match self.ty {
            _ if self.test.on_array => Datum::List(Vec::new()),
            Type::Bool => Datum::Bool(false),
            ty if ty.is_number() => Datum::Number(0.into()),
            _ => Datum::Text(String::new()),
        });
        match (&self.test.verb, operation, other) {
            (Verb::Fails(_), ..) => return Some(always(Some(sample.is_none()))),
            (_, Strict::IsMissing, _) => return Some(always(Some(false))),
            (_, Strict::IsTruthy, _) => {}
            _ if sample.is_none() || matches!(other, Datum::None) => return Some(always(Some(false))),
            _ => {}
        }
        if let Some(step) =
            self.by_trial(|value| apply(value.clone().into()) == Some(true)).filter(|_| !self.test.on_array)
        {
            return Some(step);
        }
        match (operation, other) {
            (Strict::IsTruthy, _) => Some(self.equal_to(&[Datum::Number(0.into()), Datum::Text(String::new())], true)),
            (Strict::In, Datum::List(items)) if on_left => Some(self.equal_to(items, false)),
            (Strict::In, Datum::Map(fields)) if on_left => {
                Some(self.equal_to(&fields.keys().cloned().map(Datum::Text).collect::<Vec<_>>(), false))
            }
            (Strict::Equal | Strict::NotEqual | Strict::In, _) => {
                Some(self.equal_to(std::slice::from_ref(other), matches!(operation, Strict::NotEqual)))
            }
            (Strict::Less | Strict::Greater, _) => {
                let operator =
                    Operation::Operator(if matches!(operation, Strict::Less) == on_left { "<" } else { ">" });
                let Datum::Text(text) = other else {
                    let ty = if *self.ty == Type::Double { Type::Double } else { Type::Decimal };
                    let value = ty.convert(Scalar::Decimal(other.number()?), self.evaluator.login.policy.zone)?;
                    return Some((operator, false, Some((ty, InputValue::One(value)))));
                };
                with_text(operator, text.clone(), false)
            }
            (Strict::StartsWith, Datum::Text(text)) => {
                with_text(if on_left { Operation::StartsWith } else { Operation::IsStartOf }, text.clone(), false)
            }
            (Strict::Matches(Some(pattern)), _) => self.matching(std::slice::from_ref(pattern)),
            _ => None,
        }
    }

    fn matching(&self, patterns: &[Pattern]) -> Option<Step> {
        let model = self.evaluator.login.policy.model.as_ref()?;
        let globs = patterns.iter().map(|pattern| match pattern.sql(model) {
            Ok(Matcher::Glob(glob)) => Some(glob.to_owned()),
            _ => None,
        });
        if let Some(globs) = globs.collect::<Option<_>>().filter(|_| !model.dialect.has_regex_operator) {
            return Some(with_globs(globs, false));
        }
        let each = patterns.iter().map(|pattern| pattern.regex_sql(model));
        with_text(Operation::Regex, each.collect::<Option<Vec<_>>>()?.join("|"), false)
    }

    /// Keeps those of `items` that a value of the column can equal without any conversion.
    fn equal_to(&self, items: &[Datum], negated: bool) -> Step {
        let ty = if matches!(self.ty, Type::Text(_)) { &Type::TEXT } else { self.ty };
        let fitting = items.iter().filter_map(|item| {
            let value = match item {
                Datum::Text(text) => Scalar::Text(text.clone().into()),
                other => Scalar::Decimal(other.number()?),
            };
            ty.convert(value, self.evaluator.login.policy.zone).filter(|value| Datum::from(value.clone()) == *item)
        });
        one_of(ty, fitting.collect(), negated)
    }
}
