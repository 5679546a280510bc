//! Secures a write on SQLite, as a few statements that run in one savepoint.
//!
//! SQLite writes row by row, and a subquery sees the rows written so far. So no check may run in the midst of a write.
//! Those on the row before the change run while the rows are found, before the first is touched. The write then hands
//! the identities of its rows to a statement that checks them as stored, and to one that computes `RETURNING`. No other
//! transaction can write in between.

mod earning;
mod insert;
mod matching;
mod row_value;

use super::permission::Checks;
use super::{Plan, write_in};
use crate::model::TableKind;
use crate::rewrite::scope::Frame;
use crate::rewrite::{Rewriter, Rewritten, Role};
use crate::sql::{
    Action, Alias, Body, Cte, Expr, Item, Join, JoinKind, JoinOn, Query, Refusal, Source, TableName, Write,
};
use crate::translate::{Carried, Logic, Row, Shape};

type Steps = Vec<(Query, Role)>;

impl Rewriter<'_> {
    /// The steps of a statement. A read has just one.
    pub(super) fn script(&mut self, mut query: Query) -> Rewritten<Steps> {
        // SQLite resolves a name in `WITH` where the query is used, and in `DO UPDATE` the stored row is in scope.
        let upserts = write_in(&mut query).is_some_and(|write| insert::updates_on_conflict(write));
        self.frames.extend(upserts.then(|| Frame { bare: true, ..Frame::default() }));
        self.with(&mut query, |this, cte| this.query(&mut cte.query, false))?;
        self.frames.clear();
        match query.body {
            Body::Write(write) => self.script_of_write(*write, query.with),
            _ => self.query_body(&mut query, true).map(|_| vec![(query, Role::WHOLE)]),
        }
    }

    fn script_of_write(&mut self, mut write: Write, mut with: Vec<Cte>) -> Rewritten<Steps> {
        let has_copies = row_value::split(&mut write)?;

        let table = self.table_id(&write.table)?;
        let described = &self.model[table];
        if described.identity.is_empty() {
            let construct = match described.kind {
                TableKind::View => "a write to a view or a virtual table",
                _ => "a write to a table whose columns hide its rowid",
            };
            return Err(Refusal::unsupported(construct, "write to a table with a key, or use a privileged handle"));
        }
        if described.resolves_conflicts && !matches!(write.action, Action::Delete { .. }) {
            write.resolution.get_or_insert("OR ABORT");
        }
        write.table = TableName::of(&described.id, false);
        let row = Row { table, alias: write.alias.clone(), stored: true };
        let (mut plan, returning) = (Plan::new(row, String::new()), std::mem::take(&mut write.returning));
        let target = Source::Named(write.table.clone(), Some(Alias::new(&write.alias)));
        let steps = match &mut write.action {
            Action::Insert(insert) => {
                let midway = self.walk_insert(insert, &mut plan)?;
                self.steps_of_insert(write, with, &plan, returning, midway)
            }
            Action::Update { set, from, filter } => {
                write.alias = self.guards.fresh_name();
                let row = Row { alias: write.alias.clone(), ..plan.row.clone() };
                plan.assigned = Some(self.assigned_columns(set, described)?);
                with.push(self.update_by_identity(target, (set, from, filter), &row, &plan)?);
                self.steps_of_update(statement(write, with), &plan, returning)
            }
            Action::Delete { from, filter } => {
                let matched = self.matched(target, std::mem::take(from), filter.take(), Vec::new())?;
                *filter =
                    Some(self.guards.is_listed(&self.guards.identity(&plan.row), Carried::Written).sql(Shape::Lookup));
                self.steps_of_delete(write, (with, matched), &plan, returning)
            }
        }?;
        if has_copies && self.volatiles > 0 {
            let construct = "`(a, b) = (SELECT …)` beside a function such as `random`";
            return Err(Refusal::unsupported(construct, "select the values first, and bind them"));
        }
        Ok(steps)
    }

    /// The steps of an insert or update: the write, the check of its rows as stored, and `RETURNING`.
    ///
    /// `collected` is what the write hands on besides the identities of its rows.
    fn write_and_look_back(
        &mut self,
        mut write: Query,
        check: Option<Query>,
        returned: Option<Query>,
        (plan, mut collected): (&Plan, Vec<(Carried, Expr)>),
    ) -> Steps {
        if check.is_some() || returned.is_some() || !collected.is_empty() {
            collected.push((Carried::Written, self.guards.identity_by(plan.row.table, unqualified).encoded()));
        }
        let (collects, items): (Vec<_>, Vec<_>) = collected.into_iter().unzip();
        if let Some(write) = write_in(&mut write) {
            write.returning = items.into_iter().map(Item::from).collect();
        }
        let mut steps = vec![(write, Role { counts: true, collects, ..Role::default() })];
        steps.extend(check.map(|check| (check, Role::default())));
        steps.extend(returned.map(|returned| (returned, Role { returns: true, ..Role::default() })));
        steps
    }

    /// The written rows as they are stored now, beside the items of their list, whose name is returned too.
    fn written_rows(&mut self, stored: Source, row: &Row) -> (Source, String) {
        let (left, items) = self.guards.items_of(Carried::Written);
        let on = JoinOn::Condition(self.guards.identity(row).is_item(&Expr::column(&items, "value")));
        (Source::Join(Box::new(Join { left, kind: JoinKind::Left, right: stored, on, alias: None })), items)
    }

    fn is_there(&self, row: &Row) -> Logic {
        Logic::all(self.guards.identity(row).values.into_iter().map(|value| !Logic::test(value.is("NULL"))))
    }

    /// The query that fails unless the checks hold for each written row. None if none can fail.
    fn check_of_written(&mut self, mut checks: Checks, stored: Source, row: &Row) -> Option<Query> {
        if checks.iter().all(|(permitted, _)| permitted.is(true)) {
            return None;
        }
        // A trigger may have taken the row away from under its identity.
        checks.insert(0, (self.is_there(row), self.save_denial(row)));
        let (check, (rows, _)) = (self.enforce(checks, row)?, self.written_rows(stored, row));
        Some(Query::select([Expr::call("count", vec![check])], [rows], None))
    }

    /// `RETURNING` as a query on the written rows. `is_new` tells those for which entity rules count as a grant.
    fn returned(
        &mut self,
        plan: &Plan,
        mut items: Vec<Item>,
        is_new: impl FnOnce(&mut Self, &Row) -> Logic,
    ) -> Rewritten<Option<Query>> {
        if items.is_empty() {
            return Ok(None);
        }
        let table = &self.model[plan.row.table];
        let (stored, row) = self.guards.stored(plan.row.table, false);
        let mut target = self.target(&row);
        if !plan.deletes() && target.has_masks() {
            target.keep_masks_unless(&is_new(self, &row).or(self.guards.visible(&row)));
        }
        let name = table.id.name.to_ascii_lowercase();
        self.frames.push(Frame { names: self.target_names(&target, &name), ..Frame::default() });
        self.closed_ctes = self.ctes.len();
        for item in &mut items {
            self.of_one_row(&mut item.expr)?;
        }
        self.frames.pop();

        let values = self.masked(&row, target.readable).into_iter().zip(&table.columns);
        let (rows, list) = self.written_rows(stored, &row);
        let rows = Query::select(
            values.map(|(value, column)| value.named(column.name())),
            [rows],
            self.is_there(&row).filter(Shape::Lookup),
        );
        let rows = Query { order: vec![Expr::column(&list, "key")], ..rows }.fenced();
        Ok(Some(Query::select(items, [rows.into_source(&name)], None)))
    }

    /// Walks an expression that moves into a select list, where an aggregate would no longer be an error.
    fn of_one_row(&mut self, expr: &mut Expr) -> Rewritten<()> {
        self.expr(expr)?;
        if self.frames.last().is_some_and(|frame| frame.has_aggregate) {
            return Err(Refusal::unsupported("an aggregate in `SET` or `RETURNING`", "put it in a subquery"));
        }
        Ok(())
    }
}

/// `RETURNING` does not know the table by its alias.
fn unqualified(column: &str) -> Expr {
    Expr::Column(vec![column.to_owned()])
}

fn statement(write: Write, with: Vec<Cte>) -> Query {
    Query { with, ..Body::Write(Box::new(write)).into() }
}
