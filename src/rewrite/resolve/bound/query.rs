//! Bound queries.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::expr::{Expr, Term, Value};
use crate::model::{ColumnId, TableId};
use crate::rewrite::ids::{ConjunctId, DefinitionId, QueryId, ReferenceId, Span, UseId, WriteId};
use crate::sql::{self, Alias, Ident, JoinKind, Lock, Part};

/// One use of a table.
#[derive(Debug)]
pub(in crate::rewrite) struct Use {
    /// The one whose rules count.
    pub table: TableId,
    /// The one that the caller names, which may be a partition of that.
    pub named: TableId,
    /// For a view that follows its tables, what is read in its place.
    pub view: Option<View>,
    pub only: bool,
    pub alias: Ident,
    /// The columns that the table still has.
    pub fields: Vec<Field>,
    pub has_distinct_names: bool,
    /// Those of Postgres's own columns that the caller uses. A subquery has none, so they need names of our own.
    pub system_columns: Vec<Ident>,
    /// Whether its whole row is used, which would have those too.
    pub is_used_whole: bool,
    pub is_locked: bool,
    /// In a query that locks, whether an outer join may put nulls in its place.
    pub is_padded: bool,
    /// Whether no `*` takes in a further column that its guard may hand on.
    pub is_spelled_out: bool,
}

#[derive(Debug)]
pub(in crate::rewrite) struct View {
    pub query: QueryId,
    /// Whether it has to stand in a `WITH`, which also gives its columns the names of the view's.
    pub needs_a_with: bool,
    /// For each of the view's columns, where its values come from, and the column of a use that it only hands on.
    pub columns: BTreeMap<ColumnId, (Value, Option<(UseId, ColumnId)>)>,
}

#[derive(Debug)]
pub(in crate::rewrite) struct Field {
    pub id: ColumnId,
    /// Its name after the caller's alias list.
    pub name: Rc<str>,
    /// Whether some name of the caller's fits it.
    pub is_named: bool,
}

#[derive(Debug)]
pub(in crate::rewrite) struct Query {
    pub recursive: bool,
    pub with: Vec<Cte>,
    pub body: Body,
    pub order: Vec<SortKey>,
    pub limit: Option<Expr>,
    pub with_ties: bool,
    pub offset: Option<Expr>,
    pub locks: Vec<Lock>,
    pub outputs: Outputs,
    /// Whether its select list is the last thing to be evaluated.
    pub is_outermost: bool,
    /// Whether it stands in an `UPDATE` or `DELETE`, whose own table cannot be fenced.
    pub is_in_a_change: bool,
    /// Whether it is sure to read no row of a query around it.
    pub reads_no_row: bool,
    pub uses: Span<UseId>,
    pub references: Span<ReferenceId>,
}

/// The columns of a query.
#[derive(Debug, Default)]
pub(in crate::rewrite) struct Outputs {
    pub values: Vec<Value>,
    /// Whether there may be others.
    pub is_open: bool,
}

#[derive(Debug)]
pub(in crate::rewrite) struct Cte {
    pub name: Ident,
    pub columns: Vec<Ident>,
    pub materialized: Option<bool>,
    pub query: QueryId,
    pub traversal: Vec<Part>,
}

#[derive(Debug)]
pub(in crate::rewrite) enum Body {
    Select(Box<Select>),
    /// The rows, and what each place in them defines.
    Values(Vec<Vec<Expr>>, Vec<DefinitionId>),
    SetOperation(Box<Body>, &'static str, Box<Body>, Outputs),
    Nested(QueryId),
    Write(WriteId),
    Command(Box<sql::Command>),
}

#[derive(Debug)]
pub(in crate::rewrite) struct Select {
    pub distinct: Option<Vec<Key>>,
    pub items: Vec<Item>,
    pub from: Vec<Source>,
    pub filter: Condition,
    pub group_distinct: bool,
    pub group: Vec<Key>,
    /// The columns that have to join those keys, each with the use on whose key it depends.
    pub dependents: Vec<(Vec<Ident>, UseId)>,
    pub having: Condition,
    pub windows: Vec<(Ident, Expr)>,
    pub outputs: Outputs,
    /// The uses that it locks, if no outer condition can reach them.
    pub sealed_locks: Vec<UseId>,
}

#[derive(Debug)]
pub(in crate::rewrite) struct Item {
    pub term: Term,
    pub alias: Option<Ident>,
    /// The name that its column has to keep, whatever becomes of the expression.
    pub name: Option<Ident>,
    /// None if it stands for several columns, or may.
    pub defines: Option<DefinitionId>,
}

/// What a query is grouped, sorted or made distinct by.
#[derive(Debug)]
pub(in crate::rewrite) enum Key {
    Value(Expr),
    /// A name or position that picks a column of the result, and that column if we can tell.
    Output(sql::Expr, Option<Value>),
    /// `GROUP BY (a, b)`
    List(Vec<Key>),
}

#[derive(Debug)]
pub(in crate::rewrite) struct SortKey {
    pub key: Key,
    pub direction: Vec<&'static str>,
}

#[derive(Debug)]
pub(in crate::rewrite) enum Source {
    Table(UseId),
    Cte { name: Ident, alias: Option<Alias>, values: Vec<Value> },
    Derived { lateral: bool, query: QueryId, alias: Alias },
    Functions { calls: Vec<Expr>, ordinality: bool, alias: Alias },
    Join(Box<Join>),
}

#[derive(Debug)]
pub(in crate::rewrite) struct Join {
    pub left: Source,
    pub kind: JoinKind,
    pub right: Source,
    pub on: JoinOn,
    /// What `USING` or `NATURAL` sets equal.
    pub compared: Vec<(Value, Value)>,
    pub alias: Option<Alias>,
}

#[derive(Debug)]
pub(in crate::rewrite) enum JoinOn {
    Cross,
    Natural,
    Using(Vec<Ident>, Option<Ident>),
    Condition(Condition),
}

/// A `WHERE`, `ON` or `HAVING`.
#[derive(Debug)]
pub(in crate::rewrite) struct Condition {
    pub clause: Clause,
    pub conjuncts: Span<ConjunctId>,
    /// That of its frame.
    pub level: usize,
    /// The uses to each of which a conjunct on it can be applied alone.
    pub narrows: Vec<UseId>,
    /// The locked uses for whose guards a conjunct can be made to wait where it stands.
    pub can_await: Vec<UseId>,
    pub is_in_a_change: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::rewrite) enum Clause {
    /// `WHERE`, or the `ON` of an inner join.
    Filter,
    /// The `ON` of an outer join, which is tested row by row.
    OuterJoin,
    Having,
    /// The `WHERE` of a write, in which the table is in scope as it is stored.
    Target,
}

impl Clause {
    /// Whether a conjunct that reads no row is tested before any row is.
    pub fn takes_gates(self) -> bool {
        matches!(self, Self::Filter | Self::Target)
    }
}
