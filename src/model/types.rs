//! The types in which conditions compare values.

use std::fmt;
use std::sync::Arc;

use super::{Affinity, Qualified, SYSTEM_SCHEMA, catalog};

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Type {
    Bool,
    Integer {
        bits: u32,
    },
    Decimal,
    Real,
    Double,
    Text(TextKind),
    Uuid,
    Enum(Arc<Enum>),
    Date,
    Time,
    /// A time on the wall clock of the policy's time zone.
    Timestamp,
    Instant,
    /// A type whose values a condition can only test for null.
    Other(Arc<str>),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum TextKind {
    Plain,
    /// Under a collation that finds different texts equal, which conditions set aside.
    Collated,
    /// `char(n)`, whose trailing spaces do not count.
    Padded,
    /// `citext`, with the schema that it is installed in.
    Caseless(Arc<str>),
}

#[derive(Debug, PartialEq)]
pub(crate) struct Enum {
    pub id: Qualified,
    pub labels: Vec<String>,
}

impl Type {
    pub const TEXT: Self = Self::Text(TextKind::Plain);
    pub const INTEGER: Self = Self::Integer { bits: 64 };

    /// Whether two values that are equal are the same.
    pub fn is_exact(&self) -> bool {
        !matches!(self, Self::Decimal | Self::Real | Self::Double | Self::Text(_) | Self::Other(_))
            || *self == Self::TEXT
    }

    pub(super) fn of(column: &catalog::Column) -> Self {
        let id = &column.base_type;
        if let Some(labels) = &column.labels {
            return Self::Enum(Arc::new(Enum { id: id.clone(), labels: labels.clone() }));
        }
        match (id.schema == SYSTEM_SCHEMA, id.name.as_str()) {
            (true, "bool") => Self::Bool,
            (true, "int2") => Self::Integer { bits: 16 },
            (true, "int4") => Self::Integer { bits: 32 },
            (true, "int8") => Self::INTEGER,
            (true, "numeric") => Self::Decimal,
            (true, "float4") => Self::Real,
            (true, "float8") => Self::Double,
            (true, "text" | "varchar") if column.deterministic_collation => Self::TEXT,
            (true, "text" | "varchar") => Self::Text(TextKind::Collated),
            (true, "bpchar") if column.deterministic_collation => Self::Text(TextKind::Padded),
            (true, "uuid") => Self::Uuid,
            (true, "date") => Self::Date,
            (true, "time") => Self::Time,
            (true, "timestamp") => Self::Timestamp,
            (true, "timestamptz") => Self::Instant,
            (false, "citext") => Self::Text(TextKind::Caseless(id.schema.as_str().into())),
            _ => Self::Other(column.declared_type.as_str().into()),
        }
    }

    /// What a column of SQLite's is meant to hold, by the name of its type.
    pub(super) fn declared_in_sqlite(declared: &str) -> Self {
        let name = declared.to_ascii_lowercase();
        let starts = |prefixes: &[&str]| prefixes.iter().any(|prefix| name.starts_with(prefix));
        match Affinity::of(declared) {
            _ if starts(&["bool"]) => Self::Bool,
            // A blob is how sqlx stores a uuid, and a rule has no other value to compare one with.
            _ if starts(&["uuid", "blob"]) => Self::Uuid,
            _ if starts(&["timestamptz", "timestamp with ", "timestamp_with_"]) => Self::Instant,
            _ if starts(&["datetime", "timestamp"]) => Self::Timestamp,
            _ if starts(&["date"]) => Self::Date,
            _ if starts(&["time"]) => Self::Time,
            _ if starts(&["numeric", "decimal"]) => Self::Decimal,
            Affinity::Integer => Self::INTEGER,
            Affinity::Text => Self::TEXT,
            Affinity::Real => Self::Double,
            Affinity::Blob | Affinity::Numeric => Self::Other(if name.is_empty() { "any" } else { declared }.into()),
        }
    }

    pub fn is_number(&self) -> bool {
        matches!(self, Self::Integer { .. } | Self::Decimal | Self::Real | Self::Double)
    }

    pub fn holds_integer(&self, number: i64) -> bool {
        matches!(self, Self::Integer { bits } if matches!(number >> (bits - 1), 0 | -1))
    }

    pub fn is_calendar(&self) -> bool {
        matches!(self, Self::Date | Self::Timestamp | Self::Instant)
    }

    /// Whether `<` and its kin mean the same in memory and in SQL.
    pub fn is_ordered(&self) -> bool {
        !matches!(self, Self::Bool | Self::Text(TextKind::Caseless(_)) | Self::Other(_))
    }

    /// The type in which values of these two types are compared.
    pub fn common(a: &Self, b: &Self) -> Option<Self> {
        Some(match (a, b) {
            (Self::Other(_), _) | (_, Self::Other(_)) => return None,
            _ if a == b => a.clone(),
            (Self::Integer { .. }, Self::Integer { .. }) => Self::INTEGER,
            (Self::Integer { .. } | Self::Decimal, Self::Integer { .. } | Self::Decimal) => Self::Decimal,
            _ if a.is_number() && b.is_number() => Self::Double,
            _ if a.is_calendar() && b.is_calendar() => Self::Timestamp,
            (Self::Text(_), Self::Text(_)) => Self::Text(TextKind::Collated),
            _ => return None,
        })
    }

    /// Whether a plain `=` between columns of these types is sound.
    pub(super) fn joinable(a: &Self, b: &Self) -> bool {
        a.is_number() && b.is_number() || *a == Self::TEXT && *b == Self::TEXT
    }
}

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Bool => "a boolean",
            Self::Integer { .. } => "an integer",
            Self::Decimal | Self::Real | Self::Double => "a number",
            Self::Text(TextKind::Caseless(_)) => "citext",
            Self::Text(_) => "text",
            Self::Uuid => "a uuid",
            Self::Enum(known) => return write!(f, "the enum `{}`", known.id.name),
            Self::Date => "a date",
            Self::Time => "a time of day",
            Self::Timestamp | Self::Instant => "a date and time",
            Self::Other(name) => return write!(f, "of type `{name}`"),
        })
    }
}
