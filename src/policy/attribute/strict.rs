//! oidcproxy's comparisons, which are Python's.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use bigdecimal::{BigDecimal, Zero};
use serde_json::Value;

use crate::model::Scalar;
use crate::rule::{Pattern, Strict, Verb};

#[derive(Clone, Debug)]
pub(crate) enum Datum {
    None,
    Bool(bool),
    Number(BigDecimal),
    /// A number that may have been rounded. It has an order, but is equal to no other.
    Rounded(BigDecimal),
    Text(String),
    List(Vec<Datum>),
    Map(BTreeMap<String, Datum>),
}

impl From<&Value> for Datum {
    fn from(value: &Value) -> Self {
        match value {
            Value::Array(items) => Self::List(items.iter().map(Self::from).collect()),
            Value::Object(fields) => Self::Map(fields.iter().map(|(key, value)| (key.clone(), value.into())).collect()),
            _ => match Scalar::from_attribute(value) {
                Some(Scalar::Float(number)) => number.to_string().parse().map_or(Self::None, Self::Rounded),
                scalar => scalar.map_or(Self::None, Self::from),
            },
        }
    }
}

impl From<Scalar<'_>> for Datum {
    fn from(value: Scalar<'_>) -> Self {
        match value {
            Scalar::Bool(truth) => Self::Bool(truth),
            Scalar::Integer(number) => Self::Number(number.into()),
            Scalar::Decimal(number) => Self::Number(number),
            Scalar::Float(number) => number.to_string().parse().map_or(Self::None, Self::Number),
            other => Self::Text(other.to_string()),
        }
    }
}

impl Datum {
    /// `True` is 1 and `False` is 0.
    pub fn number(&self) -> Option<BigDecimal> {
        match self {
            Self::Bool(truth) => Some(u8::from(*truth).into()),
            Self::Number(number) | Self::Rounded(number) => Some(number.clone()),
            _ => None,
        }
    }

    fn is_truthy(&self) -> bool {
        match self {
            Self::None => false,
            Self::Bool(truth) => *truth,
            Self::Number(number) | Self::Rounded(number) => !number.is_zero(),
            Self::Text(text) => !text.is_empty(),
            Self::List(items) => !items.is_empty(),
            Self::Map(fields) => !fields.is_empty(),
        }
    }

    /// None is a type error.
    fn order(&self, other: &Self) -> Option<Ordering> {
        match (self, other) {
            (Self::Text(a), Self::Text(b)) => Some(a.cmp(b)),
            (Self::List(a), Self::List(b)) => {
                a.iter().zip(b).find(|(a, b)| a != b).map_or(Some(a.len().cmp(&b.len())), |(a, b)| a.order(b))
            }
            (Self::Bool(a), Self::Bool(b)) => Some(a.cmp(b)),
            (Self::Number(a) | Self::Rounded(a), Self::Number(b) | Self::Rounded(b)) => Some(a.cmp(b)),
            _ => None,
        }
    }
}

impl PartialEq for Datum {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::None, Self::None) => true,
            (Self::Text(a), Self::Text(b)) => a == b,
            (Self::List(a), Self::List(b)) => a == b,
            (Self::Map(a), Self::Map(b)) => a == b,
            (Self::Rounded(_), _) | (_, Self::Rounded(_)) => false,
            _ => self.number().is_some_and(|number| Some(number) == other.number()),
        }
    }
}

pub(crate) fn holds(verb: &Verb, left: &Datum, right: &Datum) -> bool {
    match verb {
        Verb::Strict(operation) => apply(operation, left, right) == Some(true),
        Verb::Fails(operation) => apply(operation, left, right).is_none(),
        Verb::Loose(_) => false,
    }
}

/// None is a type error.
pub(crate) fn apply(operation: &Strict, left: &Datum, right: &Datum) -> Option<bool> {
    let is_missing = |datum: &Datum| matches!(datum, Datum::None);
    match (operation, left, right) {
        (Strict::IsMissing, ..) => Some(is_missing(left)),
        (Strict::IsTruthy, ..) => Some(left.is_truthy()),
        _ if is_missing(left) != is_missing(right) => Some(false),
        (Strict::Equal, ..) => Some(left == right),
        (Strict::NotEqual, ..) => Some(left != right),
        (Strict::Less, ..) => left.order(right).map(Ordering::is_lt),
        (Strict::Greater, ..) => left.order(right).map(Ordering::is_gt),
        (Strict::In, _, Datum::List(items)) => Some(items.contains(left)),
        (Strict::In, Datum::Text(key), Datum::Map(fields)) => Some(fields.contains_key(key)),
        (Strict::In, Datum::Bool(_) | Datum::Number(_) | Datum::Rounded(_), Datum::Map(_)) => Some(false),
        (Strict::StartsWith, Datum::Text(text), Datum::Text(start)) => Some(text.starts_with(start)),
        (Strict::Matches(compiled), Datum::Text(text), Datum::Text(pattern)) => {
            compiled.clone().or_else(|| Pattern::regex(pattern, false).ok()).map(|pattern| pattern.matches(text))
        }
        (Strict::In | Strict::StartsWith | Strict::Matches(_), ..) => None,
    }
}
