//! `INSERT`, and its `ON CONFLICT` clause.

use super::Plan;
use super::target::Target;
use crate::model::{ColumnId, Table, TableKind};
use crate::rewrite::facts::Facts;
use crate::rewrite::reference::unknown_column;
use crate::rewrite::scope::{Column, Frame};
use crate::rewrite::{Rewriter, Rewritten};
use crate::sql::{Body, Conflict, Expr, Insert};
use crate::translate::Logic;

impl Rewriter<'_> {
    /// Walks an insert, and leaves the frame for `RETURNING` open.
    pub(super) fn insert(&mut self, insert: &mut Insert, target: &Target, plan: &mut Plan) -> Rewritten<()> {
        let (row, table) = (&target.row, &self.model[target.row.table]);
        if let Some(rows) = &mut insert.rows {
            let given = self.query(rows, true)?;
            if insert.columns.is_empty() {
                // Spelled out, so that no value can reach a column that was added since.
                let width = if given.open { usize::MAX } else { given.known.len() };
                insert.columns = table.columns.iter().take(width).map(|column| column.name().to_owned()).collect();
            }
        }
        self.writes.one_row =
            insert.rows.as_ref().is_none_or(|rows| matches!(&rows.body, Body::Values(rows) if rows.len() == 1));
        plan.supplied = Some(supplied_columns(insert, table)?);
        if let Some(conflict) = &mut insert.conflict {
            plan.assigned = self.conflict(conflict, target)?;
        }
        if plan.assigned.is_none() && self.may_insert(row).is(false) {
            let denial = self.create_denial(row);
            self.writes.denied.get_or_insert(denial);
        }

        let mut names = self.target_names(target, &row.alias);
        // `RETURNING xmax = 0` is how an upsert tells what it inserted.
        names.columns.known.push(Column::computed("xmax".into(), Facts::default()));
        self.frames.push(Frame { names, bare: true, ..Frame::default() });
        Ok(())
    }

    /// Returns the columns that `DO UPDATE` assigns; none for `DO NOTHING`.
    fn conflict(&mut self, conflict: &mut Conflict, target: &Target) -> Rewritten<Option<Vec<ColumnId>>> {
        let mut names = self.target_names(target, &target.row.alias);
        self.frames.push(Frame { names: names.clone(), bare: true, ..Frame::default() });
        // These only pick an index, and are not evaluated.
        self.exprs(conflict.index.iter_mut().chain(&mut conflict.index_filter))?;
        self.frames.pop();
        if conflict.set.is_empty() {
            return Ok(None);
        }

        let mut excluded = self.target_names(target, "excluded");
        excluded.relations.iter_mut().for_each(|relation| relation.unaliased = false);
        names.append(excluded)?;
        self.frames.push(Frame { names, bare: true, ..Frame::default() });
        conflict.filter = self.conflict_filter(conflict.filter.take(), target)?;
        let assigned = self.assignments(&mut conflict.set, target)?;
        self.frames.pop();
        Ok(Some(assigned))
    }

    /// Whether a row that the write returns was inserted; `doubt` where that cannot be told.
    pub(super) fn inserted(&self, plan: &Plan, doubt: bool) -> Logic {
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
}

/// The listed columns, but for those that are `DEFAULT` in every row.
fn supplied_columns(insert: &Insert, table: &Table) -> Rewritten<Vec<ColumnId>> {
    let defaulted = |place: usize| match insert.rows.as_ref().map(|rows| &rows.body) {
        Some(Body::Values(rows)) => {
            rows.iter().all(|row| matches!(row.get(place), Some(Expr::Default)) && !row.iter().any(Expr::expands))
        }
        _ => false,
    };
    let mut supplied = Vec::new();
    for (place, name) in insert.columns.iter().enumerate() {
        let column = table.column(name).ok_or_else(|| unknown_column(name))?;
        if !defaulted(place) {
            supplied.push(column);
        }
    }
    Ok(supplied)
}
