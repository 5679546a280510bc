//! Ties a statement's values to its text.
//!
//! sqlx names its prepared statements by counting, on each connection. Behind a pooler that shares server sessions, the
//! same name may stand for a statement that was prepared for another principal, with that one's guards. So each statement
//! has some parameters that it never reads, whose types spell a hash of its text. Each of those types takes values of one
//! length alone, and Postgres rejects values that were meant for another text before it runs anything.

use sqlx::encode::IsNull;
use sqlx::error::BoxDynError;
use sqlx::postgres::types::Oid;
use sqlx::postgres::{PgArgumentBuffer, PgArguments, PgTypeInfo};
use sqlx::{Arguments, Encode, Error, Postgres};

use crate::model::Dialect;

/// With eight types to choose from, two texts have the same seal once in a billion.
pub(super) const DIGITS: usize = 10;

/// `bool`, `int2`, `int4`, `macaddr`, `int8`, `timetz`, `uuid` and `circle`. Zeros are a value of each.
const TYPES: [Digit; 8] = [
    Digit { oid: 16, bytes: 1 },
    Digit { oid: 21, bytes: 2 },
    Digit { oid: 23, bytes: 4 },
    Digit { oid: 829, bytes: 6 },
    Digit { oid: 20, bytes: 8 },
    Digit { oid: 1266, bytes: 12 },
    Digit { oid: 2950, bytes: 16 },
    Digit { oid: 718, bytes: 24 },
];

struct Digit {
    oid: u32,
    bytes: usize,
}

/// `hash` is that of the text. False if there is no room for it. The statement must then not be prepared under a name.
pub(super) fn add(arguments: &mut PgArguments, hash: u64) -> Result<bool, Error> {
    if arguments.len() + DIGITS > Dialect::Postgres.max_parameters {
        return Ok(false);
    }
    let digits = std::iter::successors(Some(hash as usize), |rest| Some(rest / TYPES.len()));
    for digit in digits.take(DIGITS).filter_map(|rest| TYPES.get(rest % TYPES.len())) {
        arguments.add(digit).map_err(Error::Encode)?;
    }
    Ok(true)
}

impl sqlx::Type<Postgres> for Digit {
    fn type_info() -> PgTypeInfo {
        <bool as sqlx::Type<Postgres>>::type_info()
    }
}

impl Encode<'_, Postgres> for Digit {
    fn produces(&self) -> Option<PgTypeInfo> {
        Some(PgTypeInfo::with_oid(Oid(self.oid)))
    }

    fn encode_by_ref(&self, buffer: &mut PgArgumentBuffer) -> Result<IsNull, BoxDynError> {
        buffer.extend(std::iter::repeat_n(0, self.bytes));
        Ok(IsNull::No)
    }
}
