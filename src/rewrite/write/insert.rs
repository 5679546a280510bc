//! `INSERT`, and its `ON CONFLICT` clause.

use super::Plan;
use super::permission::is_derived;
use super::target::Target;
use crate::model::{ColumnId, Dialect, Table, TableKind};
use crate::rewrite::scope::Frame;
use crate::rewrite::{Rewriter, Rewritten};
use crate::sql::{Body, Conflict, Expr, Insert};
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
            plan.tells_inserts = match self.dialect {
                Dialect::Postgres => matches!(table.kind, TableKind::Table | TableKind::Parent),
                Dialect::Sqlite => table.has_rowid && keeps_the_rowid(conflict, table),
            };
            plan.assigned = self.conflict(conflict, target)?;
        }
        if plan.assigned.is_none() && self.may_insert(row).is(false) {
            let denial = self.create_denial(row);
            self.writes.denied.get_or_insert(denial);
        }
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
        let references = self.references.len();
        conflict.filter = self.conflict_filter(conflict.filter.take(), target)?;
        let assigned = self.assignments(&mut conflict.set, target)?;
        self.refuse_computed_proposals(target.row.table, references)?;
        self.frames.pop();
        Ok(Some(assigned))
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

/// Whether `DO UPDATE` leaves SQLite's rowid alone, or only sets it to the value that it conflicts on.
fn keeps_the_rowid(conflict: &Conflict, table: &Table) -> bool {
    let is_rowid = |name: &str| table.column(name).is_some_and(|id| table[id].stored.is_rowid);
    let conflicts_on_it = matches!(&*conflict.index, [Expr::Column(key)] if matches!(&**key, [name] if is_rowid(name)));
    conflict.set.iter().filter(|assignment| assignment.targets.iter().any(|own| is_rowid(&own.column))).all(
        |assignment| {
            let Expr::Column(value) = &assignment.value else { return false };
            conflicts_on_it && matches!(&**value, [row, name] if row == "excluded" && is_rowid(name))
        },
    )
}
