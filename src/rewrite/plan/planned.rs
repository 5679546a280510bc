//! What the plan says of writes.

use std::collections::BTreeSet;

use super::shape::Choice;
use crate::model::{ColumnId, TableId};
use crate::rewrite::denial::Denial;
use crate::rewrite::ids::{ById, WriteId};
use crate::rewrite::resolve::bound;
use crate::rewrite::secured::Role;
use crate::sql::{self, Expr, Ident, Item, Part, Query, Source, TypeName};

/// What the handle must know of the statement, and what its rules rely on.
#[derive(Debug, Default)]
pub(in crate::rewrite) struct Effects {
    /// A denial that needs no row to tell.
    pub denied: Option<Denial>,
    /// What each check in the text stands for.
    pub denials: Vec<Denial>,
    pub discards_rows: bool,
    pub conceals_detail: bool,
    /// The columns whose values the principal may read, or has given.
    pub quotable: Vec<Ident>,
    /// The tables in which it notes new rows.
    pub noted: Vec<TableId>,
    /// The masked or filled columns that rules name. Once one is gone, another name may stand for its values.
    pub masked: BTreeSet<(TableId, ColumnId)>,
    /// The columns whose defaults it spells out.
    pub defaults: BTreeSet<(TableId, ColumnId)>,
}

/// How the statement is sent.
#[derive(Debug)]
pub(in crate::rewrite) enum Course<'r> {
    /// In the form that the caller gave it.
    Plain,
    /// Each write becomes a `WITH` query that returns its rows, and `steps` go over those before any row is given.
    Staged { stages: ById<WriteId, Stage>, steps: Option<Expr> },
    /// As several statements, of which one has the caller's `WITH` and finds the rows.
    Script { matched: Option<Matched<'r>>, steps: Vec<Step<'r>> },
}

#[derive(Debug)]
pub(in crate::rewrite) struct Stage {
    pub name: Ident,
    /// What it returns besides the caller's columns.
    pub items: Vec<Item>,
}

#[derive(Debug)]
pub(in crate::rewrite) struct Step<'r> {
    pub statement: Statement<'r>,
    pub role: Role,
    pub has_the_callers_with: bool,
}

#[derive(Debug)]
pub(in crate::rewrite) enum Statement<'r> {
    Write(WriteId),
    Own(Query),
    /// The caller's `RETURNING`, as a query on these masked rows.
    Returning(&'r [bound::Item], Source),
}

/// The rows that a write matches, as a `WITH` query that is complete before anything reads it.
#[derive(Debug)]
pub(in crate::rewrite) struct Matched<'r> {
    pub name: Ident,
    pub matching: &'r bound::Matching,
    /// The values to assign, each with the name of its column.
    pub values: Vec<(&'r bound::Expr, Ident)>,
    pub identity: Vec<Item>,
}

#[derive(Debug)]
pub(in crate::rewrite) struct PlannedWrite<'r> {
    pub alias: Ident,
    pub action: Action<'r>,
    /// That of the guard on the rows that it may change, if it has one of its own.
    pub choice: Option<Choice<'r>>,
    pub returning: Vec<(&'r bound::Item, Shield)>,
    /// True or an error. It is evaluated for each row as stored, before anything of the caller's.
    pub check: Option<Expr>,
    /// What it hands to the later steps of a script.
    pub collected: Vec<Item>,
}

#[derive(Debug)]
pub(in crate::rewrite) enum Action<'r> {
    Insert(&'r bound::Insert, Vec<Filling>, Option<Upsert<'r>>),
    Update(Guarded<'r>, Set<'r>),
    Delete(Guarded<'r>, Option<EarlyCheck>),
    /// It has nothing of the caller's, as that has moved to [`Matched`].
    Finished(sql::Action),
}

/// The policy's default of a column.
#[derive(Debug)]
pub(in crate::rewrite) struct Filling {
    pub name: Ident,
    /// What to call it in a select list, where no key of `ORDER BY` may find it.
    pub label: Ident,
    /// Where the insert lists the column, if it does. The value then takes the place of `DEFAULT`.
    pub place: Option<usize>,
    pub value: Expr,
}

/// The caller's `FROM` and `WHERE`, and the guard that joins the latter.
#[derive(Debug)]
pub(in crate::rewrite) struct Guarded<'r> {
    pub matching: &'r bound::Matching,
    pub guard: Option<Expr>,
}

#[derive(Debug)]
pub(in crate::rewrite) struct Upsert<'r> {
    /// Where it does not hold, the row is passed over and nothing of the caller's is evaluated.
    pub guard: Option<Expr>,
    pub filter: Option<Shielded<'r>>,
    pub set: Set<'r>,
}

/// What stands between an expression of the caller's and the stored row.
#[derive(Debug, Default)]
pub(in crate::rewrite) struct Shield {
    /// The masked row under the table's own name, if the expression needs it.
    pub shadow: Option<Source>,
    /// If set, each subquery that reads no row is still evaluated once, but is looked up under this condition on the row.
    ///
    /// That keeps clear of a fault in Postgres's recheck of a row that another transaction has changed. If such a subquery
    /// stands within another and only rechecks need it, the second finds its value wiped: a number is zero, and an array
    /// crashes the server.
    pub tied_to: Option<Expr>,
}

#[derive(Debug)]
pub(in crate::rewrite) struct Shielded<'r> {
    pub expr: &'r bound::Expr,
    pub shield: Shield,
}

#[derive(Debug)]
pub(in crate::rewrite) struct Set<'r> {
    pub checked: Option<Checked<'r>>,
    pub others: Vec<Assignment<'r>>,
}

#[derive(Debug)]
pub(in crate::rewrite) struct Assignment<'r> {
    pub targets: Vec<(&'r bound::Target, Vec<Part<Shielded<'r>>>)>,
    pub value: Shielded<'r>,
}

/// The assignments that move into one subquery with the checks on the row before the change.
#[derive(Debug)]
pub(in crate::rewrite) struct Checked<'r> {
    pub check: Expr,
    /// The name by which that reads the new values.
    pub name: Ident,
    /// The row as it will be stored, if that reads it.
    pub foreseen: Option<Source>,
    /// Each with the name and typing of each of its values.
    pub carriers: Vec<(Assignment<'r>, Vec<(Ident, Typing)>)>,
}

/// How a value gets its type in a select list, where no column gives it one.
#[derive(Debug)]
pub(in crate::rewrite) enum Typing {
    /// The database needs none.
    Needless,
    Own,
    Cast(TypeName),
    /// Likewise, and without a collation of its own, by which a check would find other texts equal than the stored one does.
    Text(TypeName),
    /// From this null beside it.
    Like(Expr),
    /// It is `DEFAULT`, for which this stands.
    Default(Expr),
}

/// The check of a delete, for its `WHERE`.
#[derive(Debug)]
pub(in crate::rewrite) struct EarlyCheck {
    pub check: Expr,
    /// None if the condition can simply be tested twice.
    pub found: Option<Found>,
}

/// The rows of a delete, found once behind a fence.
#[derive(Debug)]
pub(in crate::rewrite) struct Found {
    pub name: Ident,
    pub items: Vec<Item>,
    /// If set, the rows are locked as they are found, and this gives the key that each had before.
    pub first_key: Option<Source>,
    /// What takes the place of each item of `USING`.
    pub stand_ins: Vec<Source>,
    /// Whether the row at hand is a found one, and whether it is that very version.
    pub is_same: Expr,
    pub is_unchanged: Expr,
}

impl Stage {
    /// The name of a column that is none of the table's.
    pub fn column(stage: &str, name: impl std::fmt::Display) -> Ident {
        format!("{stage}_{name}")
    }
}

impl Step<'_> {
    pub(super) fn own(query: Query, role: Role) -> Self {
        Self { statement: Statement::Own(query), role, has_the_callers_with: false }
    }
}

impl<'r> PlannedWrite<'r> {
    /// One that returns nothing.
    pub(super) fn new(alias: Ident, action: Action<'r>) -> Self {
        Self { alias, action, choice: None, returning: Vec::new(), check: None, collected: Vec::new() }
    }
}
