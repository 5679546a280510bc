//! What is known of an expression without its types: above all, whether some value could make it fail.

use crate::model::{Column, Model, SYSTEM_SCHEMA, TextKind, Type};
use crate::sql::{Literal, TypeName};

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Facts {
    /// Evaluating it may raise an error or have an effect, so it must not meet a hidden row.
    pub fallible: bool,
    /// It can differ from row to row.
    pub varies: bool,
    /// It reads rows only through aggregate or window functions, and so is evaluated after all filters.
    ///
    /// One such call is not enough: the planner may split `n BETWEEN 1 AND count(*)`, or fold the call away.
    pub aggregated: bool,
    pub kind: Kind,
}

/// As much of a type as it takes to tell which operators cannot fail on it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) enum Kind {
    /// A quoted constant or null, which takes the type of the other side.
    Untyped,
    Integer,
    /// A `numeric` that is too short to overflow a float.
    Decimal,
    /// A `numeric` that may overflow a float, with an error that quotes it.
    Unbounded,
    Float,
    /// The result of what we do not know, which may be a float or a number of any length.
    Uncertain,
    /// A `date`, which may lie past the last timestamp.
    Date,
    /// One without a zone, which in the session's zone may lie past the last instant.
    Timestamp,
    Text,
    /// Text under a collation that `LIKE` may not work with.
    Collated,
    Jsonb,
    /// An array, range or text-search value, on which `@>`, `&&` and `@@` cannot fail.
    Collection,
    /// One whose items are dates or timestamps, and so convert as those do.
    Calendar,
    /// `(a, b)`, which is compared field by field with another such, and is otherwise `Opaque`.
    Row,
    /// A row or a type that we do not know: even `=` can fail.
    Opaque,
    #[default]
    Other,
}

/// The digits that a `real` holds before or after the point.
const FLOAT_DIGITS: u32 = 37;

impl Facts {
    pub const UNKNOWN: Self = Self { fallible: true, varies: true, aggregated: false, kind: Kind::Opaque };

    pub fn constant(kind: Kind) -> Self {
        Self { kind, ..Self::default() }
    }

    pub fn column(kind: Kind) -> Self {
        Self { varies: true, ..Self::constant(kind) }
    }

    /// Those of an expression that has both as operands.
    pub fn and(self, other: Self) -> Self {
        let reads_a_row = |facts: Self| facts.varies && !facts.aggregated;
        Self {
            fallible: self.fallible || other.fallible,
            varies: self.varies || other.varies,
            aggregated: (self.aggregated || other.aggregated) && !reads_a_row(self) && !reads_a_row(other),
            kind: Kind::Other,
        }
    }

    /// Those of a value that is either one, as in `COALESCE` or `UNION`.
    pub fn or(self, other: Self) -> Self {
        let (a, b) = (self.as_one_value().kind, other.as_one_value().kind);
        let kind = match (a, b) {
            (kind, Kind::Untyped) | (Kind::Untyped, kind) => kind,
            (a, b) if a == b => a,
            (Kind::Opaque, _) | (_, Kind::Opaque) => Kind::Opaque,
            (Kind::Uncertain, _) | (_, Kind::Uncertain) => Kind::Uncertain,
            (Kind::Unbounded, _) | (_, Kind::Unbounded) => Kind::Unbounded,
            _ => Kind::Other,
        };
        let both = self.and(other);
        Self { fallible: both.fallible || a.may_not_convert_to(b) || b.may_not_convert_to(a), kind, ..both }
    }

    /// Rows that are compared as values fail on a field of another type, but only where the earlier ones are equal.
    pub fn as_one_value(self) -> Self {
        if self.kind == Kind::Row { self.of_kind(Kind::Opaque) } else { self }
    }

    pub fn of_kind(self, kind: Kind) -> Self {
        Self { kind, ..self }
    }
}

impl Kind {
    pub fn of_literal(literal: &Literal) -> Self {
        match literal {
            Literal::Null | Literal::Text(_) => Self::Untyped,
            Literal::Number(digits) if digits.len() > FLOAT_DIGITS as usize || digits.contains(['e', 'E']) => {
                Self::Unbounded
            }
            Literal::Number(digits) if digits.parse::<i64>().is_ok() => Self::Integer,
            Literal::Number(_) => Self::Decimal,
            Literal::Bool(_) | Literal::Bits(..) => Self::Other,
        }
    }

    pub fn of_column(column: &Column, model: &Model) -> Self {
        let (id, declared) = (&column.stored.base_type, &column.stored.declared_type);
        match &column.ty {
            _ if model.dialect.is_sqlite() => Self::Other,
            Type::Decimal => {
                let digits =
                    declared.split(|c: char| !c.is_ascii_digit()).filter_map(|digits| digits.parse::<u32>().ok()).max();
                if digits.is_some_and(|digits| digits <= FLOAT_DIGITS) && !declared.contains('-') {
                    Self::Decimal
                } else {
                    Self::Unbounded
                }
            }
            Type::Enum(_) => Self::Other,
            Type::Text(TextKind::Collated) => Self::Collated,
            Type::Text(_) => Self::Text,
            _ if id.schema != SYSTEM_SCHEMA => {
                if column.stored.equality.as_ref() == Some(&id.schema) {
                    Self::Other
                } else {
                    Self::Opaque
                }
            }
            _ if column.stored.equality.is_none()
                || matches!(id.name.as_str(), "_int2" | "_int4") && model.routines.has_intarray =>
            {
                Self::Opaque
            }
            _ => Self::of_built_in(&id.name),
        }
    }

    pub fn of_type(ty: &TypeName) -> Self {
        match Self::of_built_in(&ty.name) {
            kind @ (Self::Unbounded | Self::Opaque) if ty.array => kind,
            _ if ty.array || ty.schema.as_deref() != Some(SYSTEM_SCHEMA) => Self::Other,
            kind => kind,
        }
    }

    /// The kind of a row of these values.
    pub fn of_row(values: &[Facts]) -> Self {
        if values.iter().all(|value| value.kind.compares_safely_with(Self::Other)) { Self::Row } else { Self::Opaque }
    }

    fn of_built_in(name: &str) -> Self {
        match name {
            "int2" | "int4" | "int8" => Self::Integer,
            "numeric" | "_numeric" => Self::Unbounded,
            "float4" | "float8" => Self::Float,
            "date" => Self::Date,
            "timestamp" => Self::Timestamp,
            "text" | "varchar" | "bpchar" => Self::Text,
            "jsonb" => Self::Jsonb,
            "json" | "xml" | "record" | "_record" => Self::Opaque,
            // Postgres converts to these unasked, and not every value fits.
            "oid" | "_oid" | "macaddr" | "_macaddr" | "macaddr8" | "_macaddr8" => Self::Opaque,
            "_date" | "_timestamp" => Self::Calendar,
            _ if name.trim_start_matches('_').starts_with("reg") && name != "regconfig" => Self::Opaque,
            _ if name == "tsvector" || name.starts_with('_') || name.ends_with("range") => Self::Collection,
            _ => Self::Other,
        }
    }

    /// Whether either may be a number that is too large for the other's type.
    fn may_overflow_as(self, other: Self) -> bool {
        let overflows = |number, ty| match (number, ty) {
            (_, Self::Untyped | Self::Integer | Self::Decimal) | (Self::Unbounded, Self::Unbounded) => false,
            _ => matches!(number, Self::Unbounded | Self::Uncertain),
        };
        overflows(self, other) || overflows(other, self)
    }

    /// Whether some value may not fit the type that Postgres picks for the two.
    fn may_not_convert_to(self, other: Self) -> bool {
        match self {
            _ if other == Self::Untyped => false,
            Self::Date | Self::Timestamp => other != self,
            Self::Calendar => true,
            _ => self == Self::Opaque || self.may_overflow_as(other),
        }
    }

    pub fn compares_safely_with(self, other: Self) -> bool {
        self != Self::Opaque
            && other != Self::Opaque
            && (self == Self::Row) == (other == Self::Row)
            && !self.may_overflow_as(other)
    }

    /// The kind of `left symbol right`, if no values can make it fail.
    pub fn of_total_operator(left: Self, symbol: &str, right: Self) -> Option<Self> {
        let textual = |kind| matches!(kind, Self::Text | Self::Untyped);
        match (left, symbol) {
            (_, "=" | "<>" | "<" | "<=" | ">" | ">=") => left.compares_safely_with(right).then_some(Self::Other),
            _ if matches!(right, Self::Opaque | Self::Unbounded | Self::Uncertain) => None,
            (Self::Jsonb, "->" | "#>") => Some(Self::Jsonb),
            (Self::Jsonb, "->>" | "#>>") => Some(Self::Text),
            (Self::Jsonb, "?" | "?|" | "?&" | "@>" | "<@")
            | (Self::Collection | Self::Calendar, "@>" | "<@" | "&&" | "@@") => Some(Self::Other),
            (_, "||") if textual(left) && textual(right) => Some(Self::Text),
            // These are pg_trgm's, and `starts_with`.
            (_, "%" | "<%" | "%>" | "<<%" | "%>>" | "<->" | "^@") if left == Self::Text || right == Self::Text => {
                Some(Self::Other)
            }
            _ => None,
        }
    }
}
