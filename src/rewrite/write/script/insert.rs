//! `INSERT` on SQLite, and which of an upsert's rows it inserted.

use super::earning::Midway;
use super::{Steps, statement, unqualified};
use crate::model::TableId;
use crate::rewrite::write::Plan;
use crate::rewrite::{Rewriter, Rewritten, Role};
use crate::sql::{Action, Cte, Expr, Insert, Item, Query, Source, Write};
use crate::translate::{Carried, Logic, Row, Shape};

pub(super) fn updates_on_conflict(write: &Write) -> bool {
    matches!(&write.action, Action::Insert(insert) if insert.conflict.iter().any(|conflict| !conflict.set.is_empty()))
}

fn last_rowid() -> Expr {
    Expr::call("last_insert_rowid", Vec::new())
}

impl Rewriter<'_> {
    pub(super) fn walk_insert(&mut self, insert: &mut Insert, plan: &mut Plan) -> Rewritten<Midway> {
        let target = self.target(&plan.row);
        self.insert(insert, &target, plan)?;
        Ok(self.midway(plan, &target))
    }

    pub(super) fn steps_of_insert(
        &mut self,
        write: Write,
        with: Vec<Cte>,
        plan: &Plan,
        returning: Vec<Item>,
        midway: Midway,
    ) -> Rewritten<Steps> {
        self.writes.plans.push(plan.clone());
        let (check, read) = self.with_tables_read(|this| this.check_of_inserted(&write, plan));
        self.refuse_to_earn(plan, midway, check.is_some().then_some(&read))?;

        let returned = self.returned(plan, returning, |this, row| this.was_inserted(plan, row, false))?;
        let (table, notes) = (plan.row.table, self.needs_noting(plan));
        let (mut steps, mut collected, mut is_inserted) = (Steps::new(), Vec::new(), Logic::TRUE);
        if plan.assigned.is_some() && plan.tells_inserts && (notes || check.is_some() || returned.is_some()) {
            // A row is new if it has just become the last inserted one. That may have been an older row's rowid too.
            steps.push(self.step_for_last_before(table));
            let own = self.guards.identity_by(table, unqualified);
            is_inserted =
                Logic::test(own.equals(vec![last_rowid()])).and(!self.guards.is_listed(&own, Carried::LastBefore));
            collected.push((Carried::Inserted, own.encoded().only_if(is_inserted.clone().sql(Shape::Lookup))));
        }
        if notes {
            let described = &self.model[table];
            let key = described.key.iter().map(|id| unqualified(described[*id].name())).collect();
            let key = self.guards.key(table, key).encoded();
            collected
                .push((Carried::New(table), is_inserted.filter(Shape::Lookup).into_iter().fold(key, Expr::only_if)));
            self.writes.noted.push(table);
        }
        steps.extend(self.write_and_look_back(statement(write, with), check, returned, (plan, collected)));
        Ok(steps)
    }

    /// The check of the stored rows, for which related rows are judged without those that the statement has added.
    fn check_of_inserted(&mut self, write: &Write, plan: &Plan) -> Option<Query> {
        let before = self.rows_where(plan, |is_inserted| !is_inserted).0;
        self.guards.stand_ins.push((plan.row.table, before));
        let (stored, row) = self.guards.stored(plan.row.table, false);
        let inserted = self.was_inserted(plan, &row, true);
        let checks = self.checks_after(plan, &row, inserted);
        self.guards.stand_ins.clear();
        self.deny_if_hopeless(write, &checks);
        self.check_of_written(checks, stored, &row)
    }

    /// Finds the row, if any, that has the connection's last rowid before the write.
    fn step_for_last_before(&mut self, table: TableId) -> (Query, Role) {
        let (stored, row) = self.guards.stored(table, false);
        let older = self.guards.identity(&row);
        let older = Query::select([older.encoded()], [stored], Some(older.equals(vec![last_rowid()])));
        (older, Role { collects: vec![Carried::LastBefore], ..Role::default() })
    }

    /// Whether a stored row is one that the statement inserted; `doubt` where that cannot be told.
    fn was_inserted(&mut self, plan: &Plan, row: &Row, doubt: bool) -> Logic {
        match (&plan.assigned, plan.tells_inserts) {
            (None, _) => Logic::TRUE,
            (_, true) => self.guards.is_listed(&self.guards.identity(row), Carried::Inserted),
            (_, false) => Logic::Constant(doubt),
        }
    }

    /// The table's rows for which `wanted` holds, which is told whether the statement inserted the row.
    fn rows_where(&mut self, plan: &Plan, wanted: impl FnOnce(Logic) -> Logic) -> (Query, Row) {
        let (stored, row) = self.guards.stored(plan.row.table, false);
        let list = if plan.assigned.is_some() { Carried::Inserted } else { Carried::Written };
        let is_inserted = self.guards.is_listed(&self.guards.identity(&row), list);
        let columns = self.model[row.table].column_ids().map(|id| self.guards.column(&row, id));
        (Query::select(columns, [stored], wanted(is_inserted).filter(Shape::Lookup)), row)
    }

    pub(in crate::rewrite::write) fn rows_inserted_so_far(&mut self, plan: &Plan) -> (Source, Row) {
        let (rows, row) = self.rows_where(plan, |is_inserted| is_inserted);
        (rows.into_source(&row.alias), row)
    }
}
