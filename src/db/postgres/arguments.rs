//! Binds the guards' values in Postgres's binary format.
//!
//! sqlx could do this with its `chrono`, `uuid` and `bigdecimal` features, but turning those on would change the
//! types that `query!` picks in the application.

use chrono::{DateTime, NaiveDateTime, NaiveTime, TimeDelta};
use sqlx::encode::IsNull;
use sqlx::error::BoxDynError;
use sqlx::postgres::types::Oid;
use sqlx::postgres::{PgArgumentBuffer, PgTypeInfo};
use sqlx::{Encode, Postgres};

use crate::model::{Scalar, Type};
use crate::translate::{Input, InputValue};

/// Postgres counts from 2000-01-01.
const EPOCH: TimeDelta = TimeDelta::days(10_957);

pub(super) struct Argument<'a>(pub &'a Input, pub &'a InputValue<'a>);

impl Argument<'_> {
    /// The oids of the item type and of its array. Types that are not listed travel as text.
    fn oids(&self) -> (u32, u32) {
        match self.0.ty {
            Type::Bool => (16, 1000),
            Type::Integer { bits: 16 } => (21, 1005),
            Type::Integer { bits: 32 } => (23, 1007),
            Type::Integer { .. } => (20, 1016),
            Type::Real | Type::Double => (701, 1022),
            Type::Uuid => (2950, 2951),
            Type::Date => (1082, 1182),
            Type::Time => (1083, 1183),
            Type::Timestamp => (1114, 1115),
            Type::Instant => (1184, 1185),
            Type::Decimal | Type::Text(_) | Type::Enum(_) | Type::Other(_) => (25, 1009),
        }
    }

    fn write(&self, value: &Scalar<'_>, bytes: &mut Vec<u8>) -> Result<(), BoxDynError> {
        let since_epoch = |at: NaiveDateTime| at - DateTime::UNIX_EPOCH.naive_utc() - EPOCH;
        let micros = |span: TimeDelta| span.num_microseconds().map(i64::to_be_bytes).ok_or("a time is out of range");
        match (value, &self.0.ty) {
            (Scalar::Bool(truth), _) => bytes.push(u8::from(*truth)),
            (Scalar::Integer(number), Type::Integer { bits: 16 }) => {
                bytes.extend(i16::try_from(*number)?.to_be_bytes())
            }
            (Scalar::Integer(number), Type::Integer { bits: 32 }) => {
                bytes.extend(i32::try_from(*number)?.to_be_bytes())
            }
            (Scalar::Integer(number), _) => bytes.extend(number.to_be_bytes()),
            (Scalar::Float(number), _) => bytes.extend(number.to_be_bytes()),
            (Scalar::Uuid(id), _) => bytes.extend(id.as_bytes()),
            (Scalar::Date(date), _) => {
                bytes.extend(i32::try_from(since_epoch(date.and_time(NaiveTime::MIN)).num_days())?.to_be_bytes())
            }
            (Scalar::Time(time), _) => bytes.extend(micros(*time - NaiveTime::MIN)?),
            (Scalar::Timestamp(at), _) => bytes.extend(micros(since_epoch(*at))?),
            (Scalar::Instant(at), _) => bytes.extend(micros(since_epoch(at.naive_utc()))?),
            (Scalar::Text(text) | Scalar::Label(_, text), _) => bytes.extend(text.as_bytes()),
            (Scalar::Decimal(_), _) => bytes.extend(value.to_string().as_bytes()),
        }
        Ok(())
    }
}

impl sqlx::Type<Postgres> for Argument<'_> {
    fn type_info() -> PgTypeInfo {
        <str as sqlx::Type<Postgres>>::type_info()
    }
}

impl Encode<'_, Postgres> for Argument<'_> {
    fn produces(&self) -> Option<PgTypeInfo> {
        let (item, array) = self.oids();
        Some(PgTypeInfo::with_oid(Oid(if matches!(self.1, InputValue::List(_)) { array } else { item })))
    }

    fn encode_by_ref(&self, buffer: &mut PgArgumentBuffer) -> Result<IsNull, BoxDynError> {
        match self.1 {
            InputValue::One(value) => self.write(value, buffer)?,
            InputValue::List(items) => {
                // One dimension, no nulls, the item type, the length, and the first index.
                buffer.extend(
                    [1, 0, self.oids().0, u32::try_from(items.len())?, 1].into_iter().flat_map(u32::to_be_bytes),
                );
                let mut bytes = Vec::new();
                for item in items {
                    self.write(item, &mut bytes)?;
                    buffer.extend(u32::try_from(bytes.len())?.to_be_bytes());
                    buffer.append(&mut bytes);
                }
            }
        }
        Ok(IsNull::No)
    }
}
