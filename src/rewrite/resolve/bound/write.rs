//! Bound writes.

use super::expr::{Expr, Term};
use super::query::{Condition, Item, Source};
use crate::model::{ColumnId, TableId};
use crate::rewrite::ids::{QueryId, ReferenceId, Span, UseId};
use crate::sql::{Ident, Part};

#[derive(Debug)]
pub(in crate::rewrite) struct Write {
    /// The one whose rules count.
    pub table: TableId,
    /// The one that the caller names, which may be a partition of that.
    pub named: TableId,
    pub only: bool,
    pub alias: Ident,
    pub resolution: Option<&'static str>,
    pub action: Action,
    pub returning: Vec<Item>,
    /// Whether it is the statement itself, and no `WITH` query.
    pub is_outermost: bool,
    /// Whether `SET` has copies of one subquery, which must all give the same row.
    pub has_copies: bool,
    /// All of the statement's that come before `RETURNING`.
    pub earlier_uses: Span<UseId>,
    pub earlier_references: Span<ReferenceId>,
}

#[derive(Debug)]
pub(in crate::rewrite) enum Action {
    Insert(Insert),
    Update(Matching, Vec<Assignment>),
    Delete(Matching),
}

#[derive(Debug)]
pub(in crate::rewrite) struct Insert {
    /// Always spelled out, so that no value can reach a column that was added since.
    pub columns: Vec<(Ident, ColumnId)>,
    pub overriding: Option<&'static str>,
    pub rows: Option<QueryId>,
    pub conflict: Option<Conflict>,
}

#[derive(Debug)]
pub(in crate::rewrite) struct Conflict {
    pub constraint: Option<Ident>,
    pub index: Vec<Expr>,
    pub index_filter: Option<Expr>,
    /// The references in those two.
    pub arbiters: Span<ReferenceId>,
    /// None for `DO NOTHING`.
    pub upsert: Option<Upsert>,
}

#[derive(Debug)]
pub(in crate::rewrite) struct Upsert {
    pub set: Vec<Assignment>,
    pub filter: Option<Term>,
}

impl Upsert {
    /// The name of the proposed row.
    pub const EXCLUDED: &str = "excluded";
}

/// How an update or delete finds its rows.
#[derive(Debug)]
pub(in crate::rewrite) struct Matching {
    pub from: Vec<Source>,
    pub filter: Condition,
    /// Where a plain read finds them, the use of the written table, with which `from` then begins.
    pub scan: Option<UseId>,
    /// All of the statement's, up to the end of the filter.
    pub earlier_uses: Span<UseId>,
    /// For a delete before which a trigger runs, what it reads of each item of `USING`. None if that cannot be told.
    pub joined: Option<Vec<Joined>>,
}

#[derive(Debug)]
pub(in crate::rewrite) struct Joined {
    pub name: Ident,
    pub columns: Vec<Ident>,
    /// Whether it is a function whose name may stand for its plain value.
    pub is_a_value: bool,
}

#[derive(Debug)]
pub(in crate::rewrite) struct Assignment {
    pub targets: Vec<Target>,
    pub value: Term,
}

#[derive(Debug)]
pub(in crate::rewrite) struct Target {
    pub name: Ident,
    pub column: ColumnId,
    pub within: Vec<Part<Term>>,
}
