//! `INSERT`, and the columns that it supplies.

use super::Plan;
use super::conflict::tells_inserts;
use super::permission::is_derived;
use super::target::Target;
use crate::model::{ColumnId, Table};
use crate::rewrite::{Rewriter, Rewritten};
use crate::sql::{Body, Expr, Insert};
use crate::translate::Logic;

impl Rewriter<'_> {
    pub(super) fn insert(&mut self, insert: &mut Insert, target: &Target, plan: &mut Plan) -> Rewritten<()> {
        let (row, table) = (&target.row, &self.model[target.row.table]);
        if let Some(rows) = &mut insert.rows {
            let given = self.query(rows, true)?;
            if insert.columns.is_empty() {
                // Spelled out, so that no value can reach a column that was added since.
                let sqlite = self.dialect.is_sqlite();
                let width = if given.open || sqlite { usize::MAX } else { given.known.len() };
                let filled = table.columns.iter().filter(|column| !sqlite || !is_derived(column)).take(width);
                insert.columns = filled.map(|column| column.name().to_owned()).collect();
            }
        }
        self.writes.one_row =
            insert.rows.as_ref().is_none_or(|rows| matches!(&rows.body, Body::Values(rows) if rows.len() == 1));
        plan.supplied = Some(self.supplied_columns(insert, table)?);
        if let Some(conflict) = &mut insert.conflict {
            plan.tells_inserts = tells_inserts(conflict, table, self.dialect);
            plan.assigned = self.conflict(conflict, target)?;
        }
        if plan.assigned.is_none() && self.may_insert(row).is(false) {
            let denial = self.create_denial(row);
            self.writes.denied.get_or_insert(denial);
        }
        Ok(())
    }

    /// Whether a row that the write returns was inserted; `doubt` where that cannot be told.
    pub(super) fn inserted(&self, plan: &Plan, doubt: bool) -> Logic {
        match (&plan.supplied, &plan.assigned, plan.tells_inserts) {
            (None, ..) => Logic::FALSE,
            (_, None, _) => Logic::TRUE,
            // An upsert locks the row that it updates, and the lock shows in the new version.
            (.., true) => Logic::test(Expr::column(&plan.row.alias, "xmax").op("=", Expr::number(0))),
            (.., false) => Logic::Constant(doubt),
        }
    }

    /// The listed columns, but for those that are `DEFAULT` in every row.
    fn supplied_columns(&self, insert: &Insert, table: &Table) -> Rewritten<Vec<ColumnId>> {
        let defaulted = |place: usize| match insert.rows.as_ref().map(|rows| &rows.body) {
            Some(Body::Values(rows)) => {
                rows.iter().all(|row| matches!(row.get(place), Some(Expr::Default)) && !row.iter().any(Expr::expands))
            }
            _ => false,
        };
        let mut supplied = Vec::new();
        for (place, name) in insert.columns.iter().enumerate() {
            let column = table.column(name).ok_or_else(|| self.unknown_column(name))?;
            if !defaulted(place) {
                supplied.push(column);
            }
        }
        Ok(supplied)
    }
}
