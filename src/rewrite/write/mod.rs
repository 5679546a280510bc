//! Secures `INSERT`, `UPDATE` and `DELETE`.
//!
//! Every check is part of the statement itself, and fails it. Those on the row before the change sit in `SET`,
//! which Postgres evaluates again if another transaction changed the row meanwhile. Those on the row as stored or
//! deleted sit in `RETURNING`. So the row that was checked is the row that is written.

mod assignment;
mod permission;
mod question;
mod stage;
mod target;

use super::denial::enforce;
use super::reference::unknown_column;
use super::scope::{Columns, Frame, Namespace};
use super::{Denial, Rewriter, Rewritten};
use crate::model::{ColumnId, TableId, TableKind};
use crate::sql::{self, Body, Expr, Ident, Insert, Query, Refusal, Source, Subquery, TableName, Write};
use crate::translate::{Logic, Row};
pub use question::Action;
pub(crate) use question::Question;
use target::Target;

#[derive(Default)]
pub(super) struct Writes {
    plans: Vec<Plan>,
    /// Whether the walk is inside an `UPDATE` or `DELETE`, whose own table cannot be fenced.
    pub unfenced: bool,
    /// Whether a check needs the rows that the statement itself writes.
    staged: bool,
    /// The tables that it writes and that a check on a stored row reads, and what it leaves of each.
    reread: std::collections::BTreeSet<TableId>,
    outcomes: Vec<(TableId, Query)>,
    pub denied: Option<Denial>,
    pub denials: Vec<Denial>,
    pub discards_rows: bool,
    pub conceals_detail: bool,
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
}

impl Writes {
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

/// The statement's writes, in the order of their plans.
fn writes_in(query: &mut Query) -> impl Iterator<Item = &mut Write> {
    let main = match &mut query.body {
        Body::Write(write) => Some(&mut **write),
        _ => None,
    };
    query.with.iter_mut().filter_map(|cte| write_in(&mut cte.query)).chain(main)
}

impl Rewriter<'_> {
    pub(super) fn statement(&mut self, mut query: Query) -> Rewritten<Query> {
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
        if self.writes.staged || plans.iter().any(|plan| self.needs_noting(plan)) {
            return self.staged(query);
        }
        for ((write, plan), checks) in writes_in(&mut query).zip(&plans).zip(checks) {
            let Some(check) = self.enforce(checks, &plan.row) else { continue };
            // The check rides on a column that is there anyway, so the result has the columns of the plain statement.
            if write.returning.is_empty() {
                write.returning.push(check.into());
                continue;
            }
            let item = write.returning.iter_mut().find(|item| !item.expr.expands()).ok_or_else(unnamed_columns)?;
            item.alias = Some(item.name());
            item.expr = Query::select([item.expr.take()], [], Some(check)).into_expr(Subquery::Scalar);
        }
        Ok(query)
    }

    fn read_or_write(&mut self, query: &mut Query, outermost: bool) -> Rewritten<Columns> {
        match write_in(query) {
            Some(write) => self.write(write),
            None => self.query_body(query, outermost),
        }
    }

    fn write(&mut self, write: &mut Write) -> Rewritten<Columns> {
        let table = self.table_id(&write.table)?;
        write.table = TableName::of(&self.model[table].id, write.table.only);
        let row = Row { table, alias: write.alias.clone(), stored: !matches!(write.action, sql::Action::Insert(_)) };
        let mut target = self.target(&row);
        let mut plan =
            Plan { row: Row { stored: false, ..row }, supplied: None, assigned: None, stage: self.guards.fresh_name() };
        match &mut write.action {
            sql::Action::Insert(insert) => self.insert(insert, &target, &mut plan)?,
            sql::Action::Update { set, from, filter } => {
                self.matching(&target, from, filter)?;
                plan.assigned = Some(self.assignments(set, &target)?);
            }
            sql::Action::Delete { from, filter } => self.matching(&target, from, filter)?,
        }
        if plan.assigned.is_some() {
            // The changed row may be one that no read would show, and then nothing must come out from under a mask.
            let visible = self.guards.visible(&plan.row).or(self.inserted(&plan, false));
            target
                .readable
                .iter_mut()
                .filter(|readable| !readable.is(true))
                .for_each(|readable| *readable = readable.clone().and(visible.clone()));
        }
        let columns = self.returning(&mut write.returning, &target)?;
        self.frames.pop();
        self.writes.unfenced = false;
        self.writes.conceals_detail |= target.readable.iter().any(|readable| !readable.is(true));
        self.writes.plans.push(plan);
        Ok(columns)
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

    /// Walks an insert, and leaves the frame for `RETURNING` open.
    fn insert(&mut self, insert: &mut Insert, target: &Target, plan: &mut Plan) -> Rewritten<()> {
        let (row, table) = (&target.row, &self.model[target.row.table]);
        let width = insert.rows.as_mut().map(|rows| self.query(rows, true)).transpose()?;
        let mut columns = insert
            .columns
            .iter()
            .map(|name| table.column(name).ok_or_else(|| unknown_column(name)))
            .collect::<Rewritten<Vec<_>>>()?;
        if let (Some(width), true) = (width, columns.is_empty()) {
            // Spelled out, so that no value can reach a column that was added since.
            columns = table.column_ids().take(if width.open { usize::MAX } else { width.known.len() }).collect();
            insert.columns = columns.iter().map(|id| table[*id].name().to_owned()).collect();
        }
        let defaulted = |place: usize| match insert.rows.as_ref().map(|rows| &rows.body) {
            Some(Body::Values(rows)) => {
                rows.iter().all(|row| matches!(row.get(place), Some(Expr::Default)) && !row.iter().any(Expr::expands))
            }
            _ => false,
        };
        plan.supplied =
            Some(columns.into_iter().enumerate().filter(|(place, _)| !defaulted(*place)).map(|(_, id)| id).collect());

        let mut names = self.target_names(target, &row.alias);
        if let Some(conflict) = &mut insert.conflict {
            self.frames.push(Frame { names: names.clone(), bare: true, ..Frame::default() });
            // These only pick an index, and are not evaluated.
            self.exprs(conflict.index.iter_mut().chain(&mut conflict.index_filter))?;
            if let (Some(frame), false) = (self.frames.len().checked_sub(1), conflict.set.is_empty()) {
                let mut excluded: Namespace = self.target_names(target, "excluded");
                excluded.relations.iter_mut().for_each(|relation| relation.unaliased = false);
                self.frames.get_mut(frame).into_iter().try_for_each(|frame| frame.names.append(excluded.clone()))?;
                conflict.filter = self.conflict_filter(conflict.filter.take(), target)?;
                plan.assigned = Some(self.assignments(&mut conflict.set, target)?);
            }
            self.frames.pop();
        }
        if plan.assigned.is_none() && !self.may_insert(row) {
            let denial = self.create_denial(row);
            self.writes.denied.get_or_insert(denial);
        }
        // `RETURNING xmax = 0` is how an upsert tells what it inserted.
        names.columns.known.push(super::scope::Column::computed("xmax".into(), super::facts::Facts::default()));
        self.frames.push(Frame { names, bare: true, ..Frame::default() });
        Ok(())
    }

    /// Whether a row that the write returns was inserted; `doubt` where that cannot be told.
    fn inserted(&self, plan: &Plan, doubt: bool) -> Logic {
        match (&plan.supplied, &plan.assigned, self.model[plan.row.table].kind) {
            (None, ..) => Logic::FALSE,
            (_, None, _) => Logic::TRUE,
            // An upsert locks the row that it updates, and the lock shows in the new version.
            (.., TableKind::Table | TableKind::Parent) => {
                Logic::test(Expr::column(&plan.row.alias, "xmax").op("=", Expr::number(0)))
            }
            (.., TableKind::Partitioned | TableKind::View) => Logic::Constant(doubt),
        }
    }

    /// An expression that is true, or raises the denial of the first check that fails. None if none can fail.
    fn enforce(&mut self, mut checks: Vec<(Logic, Denial)>, row: &Row) -> Option<Expr> {
        checks.retain(|(permitted, _)| !permitted.is(true));
        let first = self.writes.denials.len();
        let (checks, denials): (Vec<_>, Vec<_>) = checks.into_iter().unzip();
        self.writes.denials.extend(denials);
        let anchor = self.model[row.table]
            .column_ids()
            .next()
            .map_or_else(|| Expr::column(&row.alias, "tableoid"), |id| self.guards.column(row, id));
        (!checks.is_empty()).then(|| enforce(checks.into_iter().zip(first..).collect(), anchor))
    }
}

fn unnamed_columns() -> Refusal {
    Refusal::unsupported("a `RETURNING` list whose columns are not known", "name each column")
}
