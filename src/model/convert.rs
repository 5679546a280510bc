//! How a value takes a type.

use std::borrow::Cow;

use bigdecimal::{BigDecimal, ToPrimitive};
use chrono::NaiveTime;
use chrono_tz::Tz;

use super::{Scalar, TextKind, Type, time};

impl Type {
    /// The value in this type, if it fits.
    pub fn convert<'a>(&self, value: Scalar<'a>, zone: Tz) -> Option<Scalar<'a>> {
        Some(match (self, value) {
            (Self::Bool, value @ Scalar::Bool(_)) | (Self::Uuid, value @ Scalar::Uuid(_)) => value,
            (Self::Bool, Scalar::Text(text)) => Scalar::Bool(text.to_ascii_lowercase().parse().ok()?),
            (Self::Integer { .. }, value) => {
                let number = match value {
                    Scalar::Integer(number) => number,
                    other => decimal(other).filter(BigDecimal::is_integer)?.to_i64()?,
                };
                self.holds_integer(number).then_some(Scalar::Integer(number))?
            }
            (Self::Decimal, value) => Scalar::Decimal(decimal(value)?),
            (Self::Double, value) => Scalar::Float(float(value)?),
            (Self::Real, value) => {
                let number = float(value)?;
                let narrow = number as f32;
                (narrow.is_finite() && (narrow != 0.0 || number == 0.0)).then_some(Scalar::Float(narrow.into()))?
            }
            (Self::Text(kind), value) => Scalar::Text(kind.normalize(text(value)?)),
            (Self::Uuid, Scalar::Text(text)) => Scalar::Uuid(text.parse().ok()?),
            (Self::Enum(known), Scalar::Text(label) | Scalar::Label(_, label)) => {
                Scalar::Label(known.labels.iter().position(|known| *known == label)?, label)
            }
            (Self::Date | Self::Time | Self::Timestamp | Self::Instant, Scalar::Text(text)) => {
                self.convert(time::parse(&text)?, zone)?
            }
            (Self::Time, value @ Scalar::Time(_)) | (Self::Instant, value @ Scalar::Instant(_)) => value,
            (Self::Timestamp, value) => Scalar::Timestamp(time::on_the_wall(&value, zone)?),
            (Self::Instant, value) => Scalar::Instant(time::instant(time::on_the_wall(&value, zone)?, zone)?),
            (Self::Date, value) => {
                Scalar::Date(time::on_the_wall(&value, zone).filter(|at| at.time() == NaiveTime::MIN)?.date())
            }
            _ => return None,
        })
    }
}

impl TextKind {
    fn normalize<'a>(&self, text: Cow<'a, str>) -> Cow<'a, str> {
        match self {
            Self::Padded if text.ends_with(' ') => text.trim_end_matches(' ').to_owned().into(),
            _ => text,
        }
    }
}

fn text(value: Scalar<'_>) -> Option<Cow<'_, str>> {
    match value {
        // Postgres cannot hold NUL in text.
        Scalar::Text(text) | Scalar::Label(_, text) => (!text.contains('\0')).then_some(text),
        // A float does not tell whether it was written `1.1` or `1.10`.
        Scalar::Integer(_) | Scalar::Decimal(_) | Scalar::Bool(_) | Scalar::Uuid(_) => Some(value.to_string().into()),
        _ => None,
    }
}

fn decimal(value: Scalar<'_>) -> Option<BigDecimal> {
    match value {
        Scalar::Integer(number) => Some(number.into()),
        Scalar::Decimal(number) => Some(number),
        Scalar::Float(number) if super::scalar::holds_every_integer_up_to(number) => number.to_string().parse().ok(),
        Scalar::Text(text) => decimal(Scalar::number(&text)?),
        _ => None,
    }
}

fn float(value: Scalar<'_>) -> Option<f64> {
    match value {
        Scalar::Float(number) => Some(number),
        Scalar::Integer(number) => Some(number as f64),
        other => decimal(other)?.to_string().parse().ok().filter(|number: &f64| number.is_finite()),
    }
}
