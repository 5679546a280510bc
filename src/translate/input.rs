//! The values that guards need at run time, and what their SQL assumes about them.

use std::sync::Arc;

use serde_json::Value;
use smallvec::SmallVec;

use super::outline::{Outline, Plan, Planned};
use super::sqlite;
use super::value::{InputValue, document, glob_for, type_name};
use crate::model::{Dialect, Scalar, TableId, Type};
use crate::policy::{Evaluator, Scope, Truth, json_types};
use crate::rule::{Claim, Comparison, Moment, Pattern, Test};
use crate::sql::{Expr, Printer, Style, TypeName};

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Input {
    pub(super) origin: Origin,
    pub ty: Type,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Origin {
    Principal(Claim),
    List(Claim),
    /// The pattern for texts that resemble a value of the principal's.
    Resembling(Claim),
    /// One glob or a list of them, as the database's patterns.
    Globs(Claim),
    /// The documents of which a column of JSON must contain one, for the comparison to hold.
    Contained(Known),
    /// Whether a comparison holds for an object of the principal's.
    Outcome(Known),
    /// A JSON array with an array for each object in the list: for each input, its text and whether it fits in part.
    Items(Claim, Vec<Input>),
    /// Another input, as the text in which SQLite stores it.
    Spelled(Box<Input>),
    Now(Moment),
    /// The operand of a test on an attribute, and whether it is a list.
    Attribute(Planned, bool),
    /// What tells this login's new rows from those of another on the same transaction.
    LoginTag,
    /// A list that the connection supplies, and not the principal.
    Carried(Carried),
}

/// A comparison, known by its address.
#[derive(Clone, Debug)]
pub(super) struct Known(pub Arc<Comparison>);

impl PartialEq for Known {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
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
    /// `item` is the object in scope, of a list of the principal's.
    fn resolve<'a>(&self, evaluator: &Evaluator<'a>, item: Option<&'a Value>) -> (Option<InputValue<'a>>, Fit) {
        let (principal, policy) = (&evaluator.login.principal, &evaluator.login.policy);
        let (claimed, fit) =
            (|claim| principal.claimed(claim, item), |value: &'a Value| evaluator.fit(value, &self.ty));
        let text = |text: String| Scalar::Text(text.into());
        let list = |items: &'a [Value], each: &dyn Fn(&'a Value) -> Option<Scalar<'a>>| {
            let fitting: Vec<_> = items.iter().filter_map(each).collect();
            let fit = if fitting.len() == items.len() { Fit::Yes } else { Fit::InPart };
            (Some(InputValue::List(fitting)), fit)
        };
        let one = match &self.origin {
            Origin::Principal(claim) => claimed(claim).and_then(fit),
            Origin::Resembling(claim) => {
                let wanted = claimed(claim).and_then(fit);
                wanted.and_then(|own| Pattern::resembling_sql(&own.to_string(), policy.model.as_ref()?)).map(text)
            }
            Origin::Now(moment) => evaluator.moment(moment, &self.ty),
            Origin::Attribute(test, _) => {
                let Plan { outline, operand } = Plan::of(&test.0, evaluator);
                return (operand.map(|(_, value)| value), Fit::Planned(outline));
            }
            Origin::LoginTag => Some(text(evaluator.login.tag.to_string())),
            Origin::Carried(_) => Some(Scalar::Text("[]".into())),
            Origin::List(claim) => match claimed(claim) {
                Some(Value::Array(items)) => return list(items, &fit),
                _ => None,
            },
            Origin::Globs(claim) => {
                let glob = |value| glob_for(&fit(value)?.to_string(), policy.dialect()).map(text);
                match claimed(claim) {
                    Some(Value::Array(items)) => return list(items, &glob),
                    Some(only) if fit(only).is_some() => return list(std::slice::from_ref(only), &glob),
                    _ => None,
                }
            }
            Origin::Contained(Known(comparison)) => {
                let given = comparison.claims().next().and_then(claimed);
                let each = match (given, &comparison.test) {
                    (Some(Value::Array(items)), Test::Within(_)) => items.as_slice(),
                    (_, Test::Within(_)) | (None, _) => &[],
                    (Some(only), _) => std::slice::from_ref(only),
                };
                let types = json_types(comparison);
                let values = each.iter().flat_map(|value| types.iter().filter_map(|ty| evaluator.fit(value, ty)));
                return (
                    Some(InputValue::List(values.map(|own| text(document(comparison, &own))).collect())),
                    Fit::Yes,
                );
            }
            Origin::Outcome(Known(comparison)) => outcome(comparison, evaluator, item).map(Scalar::Bool),
            Origin::Items(claim, inputs) => {
                let Some(Value::Array(items)) = claimed(claim) else { return (None, Fit::No) };
                let cells = |object: &'a Value| {
                    let each = inputs.iter().map(|input| input.resolve(evaluator, Some(object)));
                    Value::from_iter(each.flat_map(|(value, fit)| {
                        [
                            value.map(|value| value.text(policy.dialect()).into_owned()).into(),
                            Value::from((fit == Fit::InPart).then_some(1)),
                        ]
                    }))
                };
                let rows = Value::from_iter(items.iter().filter(|own| own.is_object()).map(cells));
                let fit = if items.iter().all(Value::is_object) { Fit::Yes } else { Fit::InPart };
                return (Some(InputValue::One(text(rows.to_string()))), fit);
            }
            Origin::Spelled(input) => match input.resolve(evaluator, item) {
                (Some(InputValue::One(value)), _) => Some(text(sqlite::spelled(&value))),
                _ => None,
            },
        };
        let fit = if one.is_some() { Fit::Yes } else { Fit::No };
        (one.map(InputValue::One), fit)
    }

    /// `value`, cast to the input's type. A parameter needs the cast even if it is sent in that type: sqlx keeps
    /// one prepared statement for each text, whatever the types of its values.
    pub fn typed(&self, value: Expr, dialect: Dialect) -> Expr {
        let array = matches!(
            self.origin,
            Origin::List(_) | Origin::Globs(_) | Origin::Contained(_) | Origin::Attribute(_, true)
        );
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

/// The values of a secured statement's inputs, for one principal at one instant.
pub(crate) type Values<'a> = SmallVec<[Option<InputValue<'a>>; 2]>;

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
        let (_, fit) = input.resolve(evaluator, None);
        self.inputs.push((input, fit));
        (self.inputs.len() - 1, fit)
    }

    /// The outcome of a comparison that does not read the row.
    pub(super) fn truth(&mut self, comparison: &Arc<Comparison>, evaluator: &Evaluator<'_>) -> Truth {
        let truth = outcome(comparison, evaluator, None);
        if !self.truths.iter().any(|(known, _)| Arc::ptr_eq(known, comparison)) {
            self.truths.push((Arc::clone(comparison), truth));
        }
        truth
    }

    pub fn input_at(&self, place: usize) -> Option<&Input> {
        self.inputs.get(place).map(|(input, _)| input)
    }

    /// The value of each input, if all that was assumed holds for this principal now.
    pub fn values<'a>(&self, evaluator: &Evaluator<'a>) -> Option<Values<'a>> {
        if self.truths.iter().any(|(comparison, truth)| outcome(comparison, evaluator, None) != *truth) {
            return None;
        }
        let checked = self.inputs.iter().map(|(input, assumed)| {
            let (value, fit) = input.resolve(evaluator, None);
            (fit == *assumed).then_some(value)
        });
        checked.collect()
    }
}

fn outcome(comparison: &Comparison, evaluator: &Evaluator<'_>, item: Option<&Value>) -> Truth {
    evaluator.compare(comparison, Scope { item, ..Scope::from(&Value::Null) }).ok().flatten()
}
