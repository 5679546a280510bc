//! What is known of an expression without its types: above all, whether some value could make it fail.

use crate::model::{Kind, SYSTEM_SCHEMA};
use crate::rewrite::Rewritten;
use crate::sql::{Literal, Refusal, TypeName};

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

impl Facts {
    pub const UNKNOWN: Self = Self { fallible: true, varies: true, aggregated: false, kind: Kind::Opaque };

    pub fn constant(kind: Kind) -> Self {
        Self { kind, ..Self::default() }
    }

    pub fn column(kind: Kind) -> Self {
        Self { varies: true, ..Self::constant(kind) }
    }

    /// Those of the column that an item with these facts makes.
    pub fn as_a_column(self) -> Self {
        let facts = self.as_one_value();
        Self { fallible: facts.fallible && !facts.aggregated, varies: true, aggregated: false, ..facts }
    }

    /// A `ctid` tells how many rows lie before it, hidden ones too, so it may only be compared with another of its table.
    pub fn unless_a_place(self) -> Rewritten<Self> {
        if matches!(self.kind, Kind::Place(_)) {
            let construct = "the system column `ctid`, other than to sort by or beside another of the same table,";
            return Err(Refusal::unsupported(construct, "use the table's key"));
        }
        Ok(self)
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

    pub fn of_all(operands: &[Self]) -> Self {
        operands.iter().copied().fold(Self::default(), Self::and)
    }

    /// Those of a value that is either one, as in `COALESCE` or `UNION`.
    pub fn or(self, other: Self) -> Self {
        let (a, b) = (self.as_one_value().kind, other.as_one_value().kind);
        let kind = match (a, b) {
            (kind, Kind::Untyped) | (Kind::Untyped, kind) => kind,
            (a, b) if a == b => a,
            (place @ Kind::Place(_), _) | (_, place @ Kind::Place(_)) => place,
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

    /// Whether sorting or grouping such values can fail, as it does once two rows differ only in a `point`.
    pub fn may_not_sort(self) -> bool {
        matches!(self.kind, Kind::Row | Kind::Opaque)
    }

    pub fn of_kind(self, kind: Kind) -> Self {
        Self { kind, ..self }
    }
}

impl Kind {
    pub(super) fn of_literal(literal: &Literal) -> Self {
        match literal {
            Literal::Null | Literal::Text(_) | Literal::Table(..) => Self::Untyped,
            Literal::Number(digits) if digits.len() > Self::FLOAT_DIGITS as usize || digits.contains(['e', 'E']) => {
                Self::Unbounded
            }
            Literal::Number(digits) if digits.parse::<i64>().is_ok() => Self::Integer,
            Literal::Number(_) => Self::Decimal,
            Literal::Bool(_) | Literal::Bits(..) => Self::Other,
        }
    }

    pub(super) fn of_type(ty: &TypeName) -> Self {
        match Self::of_built_in(&ty.name) {
            kind @ (Self::Unbounded | Self::Opaque) if ty.array => kind,
            _ if ty.array || ty.schema.as_deref() != Some(SYSTEM_SCHEMA) => Self::Other,
            kind => kind,
        }
    }

    /// The kind of a row of these values.
    pub(super) fn of_row(values: &[Facts]) -> Self {
        if values.iter().all(|value| value.kind.compares_safely_with(Self::Other)) { Self::Row } else { Self::Opaque }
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

    pub(super) fn compares_safely_with(self, other: Self) -> bool {
        self != Self::Opaque
            && other != Self::Opaque
            && (self == Self::Row) == (other == Self::Row)
            && !self.may_overflow_as(other)
    }

    /// The kind of `left symbol right`, if no values can make it fail.
    pub(super) fn of_total_operator(left: Self, symbol: &str, right: Self) -> Option<Self> {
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
