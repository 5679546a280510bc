//! A single value that is not null.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::fmt;

use bigdecimal::BigDecimal;
use chrono::{DateTime, Datelike, NaiveDate, NaiveDateTime, NaiveTime, Utc};
use serde_json::Value;
use uuid::Uuid;

use super::{TextKind, Type};

/// The most digits, and the largest exponent, of a number. `1e999999999` would take gigabytes to compare.
const MAX_DIGITS: usize = 1000;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Scalar<'a> {
    Bool(bool),
    Integer(i64),
    Decimal(BigDecimal),
    Float(f64),
    Text(Cow<'a, str>),
    Uuid(Uuid),
    /// An enum's label, and its place in the enum's order.
    Label(usize, Cow<'a, str>),
    Date(NaiveDate),
    Time(NaiveTime),
    Timestamp(NaiveDateTime),
    Instant(DateTime<Utc>),
}

impl<'a> Scalar<'a> {
    /// None for null, a list or an object. A number that JSON's reader has made a float may have been rounded.
    pub fn from_json(value: &'a Value) -> Option<Self> {
        match value {
            Value::Bool(value) => Some(Self::Bool(*value)),
            Value::Number(number) if number.is_f64() => number.as_f64().map(Self::Float),
            Value::Number(number) => number.as_i64().map(Self::Integer).or_else(|| Scalar::number(&number.to_string())),
            Value::String(text) => Some(Self::Text(text.into())),
            Value::Null | Value::Array(_) | Value::Object(_) => None,
        }
    }

    /// Likewise, where a number is as good as its shortest text.
    pub fn from_attribute(value: &'a Value) -> Option<Self> {
        match Self::from_json(value)? {
            Self::Float(number) if holds_every_integer_up_to(number) => Scalar::number(&value.to_string()),
            other => Some(other),
        }
    }

    pub fn number(text: &str) -> Option<Scalar<'static>> {
        if let Ok(number) = text.parse() {
            return Some(Scalar::Integer(number));
        }
        let plain = text.len() <= MAX_DIGITS && text.bytes().all(|c| c.is_ascii_digit() || b"+-.eE".contains(&c));
        let number: BigDecimal = plain.then(|| text.parse().ok())??;
        (number.fractional_digit_count().unsigned_abs() <= MAX_DIGITS as u64).then_some(Scalar::Decimal(number))
    }

    pub fn borrowed(&self) -> Scalar<'_> {
        match self {
            Self::Text(text) => Scalar::Text(Cow::Borrowed(text)),
            Self::Label(place, label) => Scalar::Label(*place, Cow::Borrowed(label)),
            other => other.clone(),
        }
    }

    pub fn into_owned(self) -> Scalar<'static> {
        match self {
            Self::Text(text) => Scalar::Text(text.into_owned().into()),
            Self::Label(place, label) => Scalar::Label(place, label.into_owned().into()),
            Self::Bool(truth) => Scalar::Bool(truth),
            Self::Integer(number) => Scalar::Integer(number),
            Self::Decimal(number) => Scalar::Decimal(number),
            Self::Float(number) => Scalar::Float(number),
            Self::Uuid(id) => Scalar::Uuid(id),
            Self::Date(date) => Scalar::Date(date),
            Self::Time(time) => Scalar::Time(time),
            Self::Timestamp(at) => Scalar::Timestamp(at),
            Self::Instant(at) => Scalar::Instant(at),
        }
    }

    /// The type that the value has when nothing gives it another.
    pub fn natural_type(&self) -> Type {
        match self {
            Self::Bool(_) => Type::Bool,
            Self::Integer(_) | Self::Decimal(_) | Self::Float(_) => Type::Decimal,
            Self::Text(_) | Self::Label(..) => Type::TEXT,
            Self::Uuid(_) => Type::Uuid,
            Self::Date(_) => Type::Date,
            Self::Time(_) => Type::Time,
            Self::Timestamp(_) => Type::Timestamp,
            Self::Instant(_) => Type::Instant,
        }
    }

    /// The order of two values that have both taken the type `ty`.
    pub fn order(&self, other: &Scalar<'_>, ty: &Type) -> Option<Ordering> {
        let lower = |text: &str| text.chars().filter_map(|c| c.to_lowercase().next()).collect::<String>();
        Some(match (self, other) {
            (Self::Integer(a), Scalar::Integer(b)) => a.cmp(b),
            (Self::Text(a), Scalar::Text(b)) if matches!(ty, Type::Text(TextKind::Caseless(_))) => {
                lower(a).cmp(&lower(b))
            }
            (Self::Text(a), Scalar::Text(b)) => a.as_ref().cmp(b.as_ref()),
            (Self::Bool(a), Scalar::Bool(b)) => a.cmp(b),
            (Self::Decimal(a), Scalar::Decimal(b)) => a.cmp(b),
            (Self::Float(a), Scalar::Float(b)) => a.partial_cmp(b)?,
            (Self::Uuid(a), Scalar::Uuid(b)) => a.cmp(b),
            (Self::Label(a, _), Scalar::Label(b, _)) => a.cmp(b),
            (Self::Date(a), Scalar::Date(b)) => a.cmp(b),
            (Self::Time(a), Scalar::Time(b)) => a.cmp(b),
            (Self::Timestamp(a), Scalar::Timestamp(b)) => a.cmp(b),
            (Self::Instant(a), Scalar::Instant(b)) => a.cmp(b),
            _ => return None,
        })
    }
}

/// Past 2^53 one float stands for several integers, and so is sure to be none of them.
pub(super) fn holds_every_integer_up_to(number: f64) -> bool {
    number.abs() < (1_u64 << f64::MANTISSA_DIGITS) as f64
}

/// The value as Postgres reads it under any settings.
impl fmt::Display for Scalar<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bool(value) => value.fmt(f),
            Self::Integer(number) => number.fmt(f),
            Self::Decimal(number) => f.write_str(&number.to_plain_string()),
            Self::Float(number) => number.fmt(f),
            Self::Text(text) | Self::Label(_, text) => text.fmt(f),
            Self::Uuid(id) => id.fmt(f),
            Self::Date(date) => write_dated(f, *date, ""),
            Self::Time(time) => time.fmt(f),
            Self::Timestamp(at) => write_dated(f, at.date(), &format!(" {}", at.time())),
            Self::Instant(at) => write_dated(f, at.date_naive(), &format!(" {}+00", at.time())),
        }
    }
}

/// A time zone can move the first or last day into a year that chrono spells `0000` or `+10000`, and Postgres does not.
fn write_dated(f: &mut fmt::Formatter<'_>, date: NaiveDate, time: &str) -> fmt::Result {
    let (common_era, year) = date.year_ce();
    write!(f, "{year:04}-{:02}-{:02}{time}{}", date.month(), date.day(), if common_era { "" } else { " BC" })
}
