//! Bound expressions, and what their names mean.

use crate::model::{ColumnId, Kind, TableId};
use crate::rewrite::ids::{DefinitionId, QueryId, ReferenceId, Span, UseId};
use crate::sql::{Form, Ident, Literal, Op, Part, Subquery, TypeName};

/// As [`crate::sql::Expr`]. Each function, operator and type in it has been vetted.
#[derive(Clone, Debug)]
pub(in crate::rewrite) enum Expr {
    Column(ReferenceId),
    /// `t.*`, or a bare `*`.
    Star(Option<ReferenceId>),
    Literal(Literal),
    Param(usize),
    Default,
    And(Vec<Expr>),
    Or(Vec<Expr>),
    Not(Box<Expr>),
    Is(Box<Expr>, &'static str),
    Prefix(Op, Box<Expr>),
    Binary(Box<Expr>, Op, Box<Expr>),
    Quantified {
        left: Box<Expr>,
        op: Op,
        all: bool,
        right: Box<Expr>,
    },
    InList {
        left: Box<Expr>,
        items: Vec<Expr>,
        reads_an_outer_row: bool,
    },
    Cast(Box<Expr>, Box<TypeName>),
    Call(Box<Call>),
    Field(Box<Expr>, Option<Ident>),
    Subquery(Subquery, QueryId),
    Syntax(Form, Vec<Part<Expr>>),
}

#[derive(Clone, Debug, Default)]
pub(in crate::rewrite) struct Call {
    pub schema: Option<Ident>,
    pub name: Ident,
    /// Whether we know how the function behaves.
    pub is_known: bool,
    pub is_volatile: bool,
    /// Whether it gives null if any argument is.
    pub is_strict: bool,
    pub is_aggregate: bool,
    pub distinct: bool,
    pub args: Vec<Expr>,
    pub order: Vec<Expr>,
    pub within_group: bool,
    pub filter: Option<Expr>,
    pub over: Option<Expr>,
}

/// An expression that a clause holds directly.
#[derive(Debug)]
pub(in crate::rewrite) struct Term {
    pub expr: Expr,
    pub references: Span<ReferenceId>,
}

#[derive(Debug)]
pub(in crate::rewrite) struct Reference {
    /// The name that its relation has in the secured statement.
    pub qualifier: Option<Ident>,
    pub name: Ident,
    /// How many frames lie around the one that it was found in; none if that is not certain.
    pub level: Option<usize>,
    /// Whether it was found to the left of a lateral item.
    pub is_lateral: bool,
    /// False where it only picks the index of `ON CONFLICT`.
    pub is_evaluated: bool,
    pub meaning: Meaning,
}

#[derive(Debug)]
pub(in crate::rewrite) enum Meaning {
    Column {
        value: Value,
        /// The table's column, if it is nothing but that.
        origin: Option<(UseId, ColumnId)>,
        /// Whether it is named as it is within its own table, rather than through a join.
        is_direct: bool,
        grouped: Grouped,
    },
    /// One of Postgres's own columns, of a use or of the table being written.
    System(TableId, Option<UseId>),
    Row(Box<WholeRow>),
    /// Nothing that we know of; it may be a column of an open relation.
    Unknown,
}

/// Where a column's values come from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::rewrite) enum Value {
    Stored(TableId, ColumnId),
    Defined(DefinitionId),
    /// From a function or a work table, which has computed them beforehand.
    Given(Kind),
    Unknown,
}

#[derive(Debug)]
pub(in crate::rewrite) enum Definition {
    /// By the item or the column of `VALUES` that has this id.
    Computed,
    /// As in a union, or a column of `USING`.
    OneOf(Vec<Value>),
}

/// Grouping by a table's key lets a query use its other columns, but a subquery has no key.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::rewrite) enum Grouped {
    AsWritten,
    /// It has to join the keys.
    AsKey,
    /// Its type has no equality, so it has to pass through an aggregate.
    ByAggregate,
}

#[derive(Debug)]
pub(in crate::rewrite) struct WholeRow {
    pub values: Vec<Value>,
    /// False for `t.*` in the select list of the query that has `t`.
    pub is_one_value: bool,
    /// A subquery's row is a plain `record`, so it needs its table's type where that shows.
    pub cast: Option<RowCast>,
}

#[derive(Debug)]
pub(in crate::rewrite) struct RowCast {
    pub table: TableId,
    /// If the table has gained columns, the name of each that the policy knows, in its place.
    pub fields: Option<Vec<Option<Ident>>>,
    /// Whether it needs the type even where it is not aggregated.
    pub is_typed: bool,
    /// Its use, if the row is allowed only because the key of that is grouped by.
    pub depends_on: Option<UseId>,
    /// Whether it stands for its columns in a list.
    pub spreads: bool,
}

impl Reference {
    /// Whether it reads, or may read, a row of one of the `levels` outermost frames.
    pub fn reaches(&self, levels: usize) -> bool {
        self.level.is_none_or(|level| level < levels)
    }

    /// The use of which it is a direct column.
    pub fn owner(&self) -> Option<UseId> {
        match self.meaning {
            Meaning::Column { origin, is_direct, .. } => origin.filter(|_| is_direct).map(|(owner, _)| owner),
            Meaning::System(_, owner) => owner,
            Meaning::Row(_) | Meaning::Unknown => None,
        }
    }

    /// The column of a use that it names directly.
    pub fn column(&self) -> Option<(UseId, ColumnId)> {
        if let Meaning::Column { origin, is_direct: true, .. } = self.meaning { origin } else { None }
    }

    pub fn parts(&self) -> Vec<Ident> {
        self.qualifier.iter().chain([&self.name]).cloned().collect()
    }
}

impl Expr {
    pub fn expands(&self) -> bool {
        matches!(self, Self::Star(_) | Self::Field(_, None))
    }

    /// Whether it is a literal or a parameter, cast or not.
    pub fn is_constant(&self) -> bool {
        match self {
            Self::Cast(inner, _) => inner.is_constant(),
            other => matches!(other, Self::Literal(_) | Self::Param(_)),
        }
    }

    /// Whether it is a constant that no limit or window frame can fail on.
    pub fn is_count(&self) -> bool {
        matches!(self, Self::Literal(Literal::Number(digits)) if digits.parse::<i64>().is_ok())
    }

    pub fn operands(&self) -> Vec<&Self> {
        match self {
            Self::Column(_)
            | Self::Star(_)
            | Self::Literal(_)
            | Self::Param(_)
            | Self::Default
            | Self::Subquery(..) => Vec::new(),
            Self::And(parts) | Self::Or(parts) => parts.iter().collect(),
            Self::Not(inner)
            | Self::Is(inner, _)
            | Self::Prefix(_, inner)
            | Self::Cast(inner, _)
            | Self::Field(inner, _) => vec![inner],
            Self::Binary(left, _, right) | Self::Quantified { left, right, .. } => vec![left, right],
            Self::InList { left, items, .. } => [&**left].into_iter().chain(items).collect(),
            Self::Call(call) => call.args.iter().chain(&call.order).chain(&call.filter).chain(&call.over).collect(),
            Self::Syntax(_, parts) => parts.iter().flat_map(Part::exprs).collect(),
        }
    }

    /// Whether the test holds for it or for an operand at any depth.
    pub fn has(&self, is_it: impl Fn(&Self) -> bool + Copy) -> bool {
        is_it(self) || self.operands().into_iter().any(|operand| operand.has(is_it))
    }
}
