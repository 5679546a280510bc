//! `ON CONFLICT`, which finds its row among all that are stored, hidden or not.

use super::target::Target;
use crate::model::{ColumnId, Dialect, Table, TableKind};
use crate::rewrite::scope::Frame;
use crate::rewrite::{Rewriter, Rewritten};
use crate::sql::{Conflict, Expr, Query, Refusal, Subquery};
use crate::translate::{Logic, Row, Shape};

impl Rewriter<'_> {
    /// Returns the columns that `DO UPDATE` assigns; none for `DO NOTHING`.
    pub(super) fn conflict(&mut self, conflict: &mut Conflict, target: &Target) -> Rewritten<Option<Vec<ColumnId>>> {
        let mut names = self.target_names(target, &target.row.alias);
        self.frames.push(Frame { names: names.clone(), bare: true, ..Frame::default() });
        // These only pick an index, and are not evaluated.
        let references = self.references.len();
        self.exprs(conflict.index.iter_mut().chain(&mut conflict.index_filter))?;
        self.frames.pop();
        if conflict.set.is_empty() {
            return Ok(None);
        }
        let matchable = self.arbiters_readable(conflict, target, references)?;
        self.references.truncate(references);

        let mut excluded = self.target_names(target, "excluded");
        excluded.relations.iter_mut().for_each(|relation| relation.unaliased = false);
        names.append(excluded)?;
        self.frames.push(Frame { names, bare: true, ..Frame::default() });
        conflict.filter = self.conflict_filter(conflict.filter.take(), target, matchable)?;
        let assigned = self.assignments(&mut conflict.set, target)?;
        self.refuse_computed_proposals(target.row.table, references)?;
        self.frames.pop();
        Ok(Some(assigned))
    }

    /// Where the columns that the conflict is found by may be read. Elsewhere it would tell whose value was given.
    fn arbiters_readable(&self, conflict: &Conflict, target: &Target, references: usize) -> Rewritten<Logic> {
        let table = &self.model[target.row.table];
        let columns = table.columns.iter().zip(&target.readable);
        if conflict.index.is_empty() {
            let mut masked = columns.filter(|(_, readable)| !readable.is(true));
            if masked.any(|(column, _)| column.stored.unique) {
                let construct = "`DO UPDATE` on a conflict that may be on a masked field";
                return Err(Refusal::unsupported(construct, "name the columns, as in `ON CONFLICT (id)`"));
            }
            return Ok(Logic::TRUE);
        }
        let names = || self.references.iter().skip(references).map(|reference| &reference.name);
        let whole_row = names().any(|name| table.column(name).is_none());
        let named = columns.filter(|(column, _)| whole_row || names().any(|name| table.same_name(column.name(), name)));
        Ok(Logic::all(named.map(|(_, readable)| readable.clone())))
    }

    /// The `WHERE` of `DO UPDATE`, which passes over a hidden row without evaluating anything of the caller's.
    fn conflict_filter(
        &mut self,
        mut filter: Option<Expr>,
        target: &Target,
        matchable: Logic,
    ) -> Rewritten<Option<Expr>> {
        filter.iter_mut().try_for_each(|filter| self.masked_expr(filter, target))?;
        let mut visible = self.guards.visible(&target.row).and(matchable);
        // The conflict is found in the table behind a view, among the rows that the view hides too.
        let table = &self.model[target.row.table];
        if table.kind == TableKind::View {
            if table.columns.iter().all(|column| column.stored.computed) {
                return Err(Refusal::unsupported(
                    "`DO UPDATE` through a view without a plain column",
                    "write to the table",
                ));
            }
            // Only then may the guard have the view compute its columns.
            let shown = self.shown_by_view(&target.row);
            visible =
                Logic::test(visible.filter(Shape::Lookup).into_iter().fold(shown, |shown, guard| guard.only_if(shown)));
        }
        Ok(match (visible.filter(Shape::Lookup), filter) {
            (Some(guard), Some(filter)) => Some(filter.only_if(guard)),
            (guard, filter) => guard.or(filter),
        })
    }

    /// Whether the view shows this row. A view has no key, so all its plain columns are compared, as text.
    fn shown_by_view(&mut self, row: &Row) -> Expr {
        let (rows, shown) = self.guards.stored(row.table, false);
        let same = self.model[row.table].columns.iter().filter(|column| !column.stored.computed).map(|column| {
            let [ours, theirs] = [row, &shown]
                .map(|row| Expr::call("quote_nullable", vec![Expr::column(&row.alias, column.name()).cast_to("text")]));
            ours.collate_bytewise().op("=", theirs)
        });
        Query::select([Expr::number(1)], [rows], Expr::all(same.collect())).into_expr(Subquery::Exists)
    }
}

/// Whether the database can tell the rows that an upsert inserted from those that it updated.
pub(super) fn tells_inserts(conflict: &Conflict, table: &Table, dialect: Dialect) -> bool {
    match dialect {
        Dialect::Postgres => matches!(table.kind, TableKind::Table | TableKind::Parent),
        Dialect::Sqlite => table.has_rowid && keeps_the_rowid(conflict, table) && triggers_keep_the_rowids(table),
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

/// A trigger that frees the rowid of an older row would let an inserted one pass for that row.
fn triggers_keep_the_rowids(table: &Table) -> bool {
    let is_other = |name: &String| table.column(name).is_some_and(|id| !table[id].stored.is_rowid);
    let mut own = table.side_effects.iter().filter(|effect| effect.table == table.id);
    own.all(|effect| !effect.columns.is_empty() && effect.columns.iter().all(is_other))
}
