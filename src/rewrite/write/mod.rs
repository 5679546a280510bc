//! Secures `INSERT`, `UPDATE` and `DELETE`.
//!
//! Every check is part of the statement itself, and fails it. Those on the row before the change sit in `SET`,
//! which Postgres evaluates again if another transaction changed the row meanwhile. Those on the row as stored or
//! deleted sit in `RETURNING`. So the row that was checked is the row that is written.
//!
//! SQLite takes the same checks in other places, which `script` has.

mod assignment;
mod conflict;
mod indirect;
mod insert;
mod permission;
mod question;
mod relation;
mod returning;
mod script;
mod stage;
mod target;

use std::collections::BTreeSet;

use super::denial::enforce;
use super::facts::Facts;
use super::scope::{Column, Columns, Frame};
use super::{Denial, Rewriter, Rewritten, Role};
use crate::model::{ColumnId, Dialect, TableId, TableKind};
use crate::sql::{self, Body, Expr, Ident, Query, Refusal, Source, TableName, Write};
use crate::translate::{Row, Shape};
use permission::Checks;
pub use question::Action;
pub(crate) use question::Question;
use returning::check_in_returning;
use target::Target;

/// What the walk has learnt of the statement's writes.
#[derive(Default)]
pub(super) struct Writes {
    plans: Vec<Plan>,
    /// Whether the walk is inside an `UPDATE` or `DELETE`, whose own table cannot be fenced.
    pub unfenced: bool,
    /// While its `WHERE` is walked, the names that could reach a masked field of that table.
    pub masked_names: Vec<Ident>,
    /// Whether the write that was walked last is about a single row.
    one_row: bool,
    /// Whether the statement has more than one.
    several: bool,
    /// Whether a check needs the rows that the statement itself writes.
    staged: bool,
    /// The tables that it writes and that a check on a stored row reads.
    reread: BTreeSet<TableId>,
    /// What it leaves of each of those.
    outcomes: Vec<(TableId, Query)>,
    /// Whether `RETURNING` hands a value that only the write brings out to something that can fail, or to another write.
    uses_fresh_values: bool,
    /// A refusal that was found where none can be returned.
    refusal: Option<Refusal>,
    pub denied: Option<Denial>,
    pub denials: Vec<Denial>,
    pub discards_rows: bool,
    pub conceals_detail: bool,
    /// The columns whose values the principal may read, or has given.
    pub quotable: Vec<Ident>,
    pub noted: Vec<TableId>,
}

/// What remains to be checked of a write whose clauses have been walked.
#[derive(Clone)]
struct Plan {
    row: Row,
    /// For an insert, the columns that it supplies.
    supplied: Option<Vec<ColumnId>>,
    /// For an update or an upsert that updates, the columns that it assigns.
    assigned: Option<Vec<ColumnId>>,
    /// The name of the `WITH` query that it becomes if the statement is staged.
    stage: Ident,
    /// For an upsert that updates, whether the database can tell which rows it inserted.
    tells_inserts: bool,
}

impl Plan {
    fn new(row: Row, stage: Ident) -> Self {
        Self { row: Row { stored: false, ..row }, supplied: None, assigned: None, stage, tells_inserts: false }
    }

    /// Whether the rows that it inserts, if any, are known.
    fn has_known_inserts(&self) -> bool {
        self.supplied.is_some() && (self.assigned.is_none() || self.tells_inserts)
    }

    /// Whether the statement gives the column its value.
    fn gives(&self, column: ColumnId) -> bool {
        self.supplied.iter().chain(&self.assigned).any(|columns| columns.contains(&column))
    }

    fn deletes(&self) -> bool {
        self.supplied.is_none() && self.assigned.is_none()
    }

    /// Whether it changes or deletes rows that were there before.
    fn replaces_rows(&self) -> bool {
        self.supplied.is_none() || self.assigned.is_some()
    }
}

impl Writes {
    /// Each written table, with the columns that are supplied to an insert and those that are assigned.
    #[cfg(feature = "cli")]
    pub fn tables(&self) -> impl Iterator<Item = (TableId, Option<&[ColumnId]>, Option<&[ColumnId]>)> {
        self.plans.iter().map(|plan| (plan.row.table, plan.supplied.as_deref(), plan.assigned.as_deref()))
    }

    pub fn any(&self) -> bool {
        !self.plans.is_empty()
    }
}

fn write_in(query: &mut Query) -> Option<&mut Write> {
    match &mut query.body {
        Body::Write(write) => Some(write),
        _ => None,
    }
}

/// Whether it is an insert that stores at least one row unless it fails.
fn surely_inserts(write: &Write) -> bool {
    let is_listed =
        |rows: &Query| matches!(rows.body, Body::Values(_)) && rows.limit.is_none() && rows.offset.is_none();
    let sql::Action::Insert(insert) = &write.action else { return false };
    insert.conflict.is_none() && write.resolution != Some("OR IGNORE") && insert.rows.as_deref().is_none_or(is_listed)
}

/// The statement's writes, in the order of their plans.
fn writes_in(query: &mut Query) -> impl Iterator<Item = &mut Write> {
    let main = match &mut query.body {
        Body::Write(write) => Some(&mut **write),
        _ => None,
    };
    query.with.iter_mut().filter_map(|cte| write_in(&mut cte.query)).chain(main)
}

impl Rewriter<'_> {
    /// The statements to send in the place of the caller's.
    pub(super) fn statement(&mut self, query: Query) -> Rewritten<Vec<(Query, Role)>> {
        let steps = match self.dialect {
            Dialect::Postgres => vec![(self.checked_within(query)?, Role::WHOLE)],
            Dialect::Sqlite => self.script(query)?,
        };
        Ok(self.trial().into_iter().chain(steps).collect())
    }

    fn checked_within(&mut self, mut query: Query) -> Rewritten<Query> {
        self.writes.several = writes_in(&mut query).count() > 1;
        self.with(&mut query, |this, cte| {
            let ctes = this.ctes.len();
            this.with(&mut cte.query, |this, inner| this.query(&mut inner.query, false))?;
            let columns = this.read_or_write(&mut cte.query, false)?;
            this.ctes.truncate(ctes);
            Ok(columns)
        })?;
        self.read_or_write(&mut query, true)?;
        self.writes.discards_rows = write_in(&mut query).is_some_and(|write| write.returning.is_empty());

        let plans = self.writes.plans.clone();
        let checks: Vec<_> =
            plans.iter().map(|plan| self.checks_after(plan, &plan.row, self.inserted(plan, true))).collect();
        writes_in(&mut query).zip(&checks).for_each(|(write, checks)| self.deny_if_hopeless(write, checks));
        for (write, plan) in writes_in(&mut query).zip(&plans) {
            self.refuse_taking_new_keys(plan)?;
            self.check_before_triggers(write, plan)?;
        }
        if self.writes.staged || plans.iter().any(|plan| self.needs_noting(plan)) {
            query = self.staged(query)?;
        } else {
            for ((write, plan), checks) in writes_in(&mut query).zip(&plans).zip(checks) {
                if let Some(check) = self.enforce(checks, &plan.row) {
                    check_in_returning(write, check)?;
                }
            }
        }
        self.refuse_interceptions(&plans)?;
        self.writes.refusal.take().map_or(Ok(query), Err)
    }

    /// Sent to the database, such an insert could break a constraint before its check is reached.
    fn deny_if_hopeless(&mut self, write: &Write, checks: &Checks) {
        let hopeless = checks.iter().find(|(permitted, _)| permitted.is(false)).filter(|_| surely_inserts(write));
        self.writes.denied = self.writes.denied.take().or(hopeless.map(|(_, denial)| denial.clone()));
    }

    fn read_or_write(&mut self, query: &mut Query, outermost: bool) -> Rewritten<Columns> {
        match write_in(query) {
            Some(write) => self.write(write, !outermost && self.writes.several),
            None => self.query_body(query, outermost),
        }
    }

    /// `feeds_writes` says that another write may read what it returns.
    fn write(&mut self, write: &mut Write, feeds_writes: bool) -> Rewritten<Columns> {
        let table = self.table_id(&write.table)?;
        write.table = TableName::of(&self.model[table].id, write.table.only);
        let row = Row { table, alias: write.alias.clone(), stored: !matches!(write.action, sql::Action::Insert(_)) };
        let target = self.target(&row);
        let mut plan = Plan::new(row, self.guards.fresh_name());
        match &mut write.action {
            sql::Action::Insert(insert) => {
                self.insert(insert, &target, &mut plan)?;
                let mut names = self.target_names(&target, &write.alias);
                // `RETURNING xmax = 0` is how an upsert tells what it inserted.
                names.columns.known.push(Column::computed("xmax".into(), Facts::default()));
                self.frames.push(Frame { names, bare: true, ..Frame::default() });
            }
            sql::Action::Update { set, from, filter } => {
                self.matching(&target, from, filter)?;
                plan.assigned = Some(self.assignments(set, &target)?);
            }
            sql::Action::Delete { from, filter } => self.matching(&target, from, filter)?,
        }
        let target = self.returned_target(&plan);
        let columns = self.returning(&mut write.returning, &plan, &target, feeds_writes)?;
        self.frames.pop();
        self.writes.unfenced = false;
        self.note_what_errors_may_quote(&plan, &target);
        self.writes.plans.push(plan);
        Ok(columns)
    }

    fn note_what_errors_may_quote(&mut self, plan: &Plan, target: &Target) {
        let table = &self.model[plan.row.table];
        // The row that a violation quotes is the stored one, which may have more columns than a view or a parent.
        self.writes.conceals_detail |= matches!(table.kind, TableKind::View | TableKind::Parent) || target.has_masks();
        // It gives a column's bare name, which beneath a view or in another write's table is another column.
        if table.kind != TableKind::View && !self.writes.several {
            let columns = table.column_ids().zip(&target.readable);
            let known = columns.filter(|(id, readable)| readable.is(true) || plan.gives(*id));
            self.writes.quotable.extend(known.map(|(id, _)| table[id].name().to_owned()));
        }
    }

    /// Walks `FROM` and `WHERE` of an update or delete, and leaves their frame open.
    fn matching(&mut self, target: &Target, from: &mut [Source], filter: &mut Option<Expr>) -> Rewritten<()> {
        self.writes.unfenced = true;
        let mut names = self.target_names(target, &target.row.alias);
        names.append(self.sources(from)?)?;
        self.frames.push(Frame { names, bare: true, ..Frame::default() });
        *filter = self.target_filter(filter.take(), target)?;
        Ok(())
    }

    /// An expression that is true, or raises the denial of the first check that fails. None if none can fail.
    fn enforce(&mut self, mut checks: Checks, row: &Row) -> Option<Expr> {
        checks.retain(|(permitted, _)| !permitted.is(true));
        let first = self.writes.denials.len();
        let shape = if self.writes.one_row && !self.writes.several { Shape::Probe } else { Shape::Lookup };
        let (checks, denials): (Vec<_>, Vec<_>) = checks.into_iter().unzip();
        self.writes.denials.extend(denials);
        let checks: Vec<_> = checks.into_iter().zip(first..).collect();
        (!checks.is_empty()).then(|| enforce(checks, self.anchor(row), shape, self.dialect))
    }

    /// What `work` gives, and the tables that the rules which it translates read. No other list gets those.
    fn with_tables_read<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> (T, BTreeSet<TableId>) {
        let before = std::mem::take(&mut self.guards.tables_read);
        let result = work(self);
        (result, std::mem::replace(&mut self.guards.tables_read, before))
    }

    /// Some column of the row. Postgres evaluates an expression that reads it for each row, and never beforehand.
    fn anchor(&self, row: &Row) -> Expr {
        // A view's column may be a constant, but its key is not.
        let table = &self.model[row.table];
        let column = table.key.first().copied().or_else(|| table.column_ids().next());
        column.map_or_else(|| Expr::column(&row.alias, "tableoid"), |id| self.guards.column(row, id))
    }
}
