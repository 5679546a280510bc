//! `INSERT`, and `ON CONFLICT`, which finds its row among all that are stored, hidden or not.

use crate::model::TableKind;
use crate::rewrite::Rewritten;
use crate::rewrite::plan::Planner;
use crate::rewrite::plan::check::{Beside, Writing};
use crate::rewrite::plan::masks::Masks;
use crate::rewrite::plan::planned::{Action, Shielded, Upsert};
use crate::rewrite::resolve::bound::{Conflict, Insert};
use crate::sql::{Expr, Query, Refusal};
use crate::translate::{Idiom, Logic, Row};

impl<'r> Planner<'r> {
    pub(in crate::rewrite::plan) fn insert(
        &mut self,
        insert: &'r Insert,
        target: &Masks,
        writing: &Writing,
        beside: &Beside<'_>,
    ) -> Rewritten<Action<'r>> {
        let fillings = self.fillings(insert, target.row.table)?;
        let Some(conflict @ Conflict { upsert: Some(upsert), .. }) = &insert.conflict else {
            let row = &target.row;
            let creates = self.judge(row, beside, |judge| vec![(judge.may_insert(row), judge.create_denial(row))])?;
            self.deny_if_hopeless(true, &creates.logic);
            return Ok(Action::Insert(insert, fillings, None));
        };
        let guard = self.conflict_guard(conflict, target)?;
        let filter =
            upsert.filter.as_ref().map(|term| Shielded { expr: &term.expr, shield: self.shield(term, target, true) });
        Ok(Action::Insert(
            insert,
            fillings,
            Some(Upsert { guard, filter, set: self.assignments(&upsert.set, target, writing, beside)? }),
        ))
    }

    fn conflict_guard(&mut self, conflict: &Conflict, target: &Masks) -> Rewritten<Option<Expr>> {
        let visible =
            self.visible(&target.row).logic.and(self.arbiters_readable(conflict, target)?).filter(Idiom::Lookup);
        let table = &self.env.model[target.row.table];
        if table.kind != TableKind::View {
            return Ok(visible);
        }
        if table.columns.iter().all(|column| column.stored.computed) {
            return Err(Refusal::unsupported(
                "`DO UPDATE` through a view without a plain column",
                "write to the table",
            ));
        }
        // The conflict is found in the table behind it, among the rows that the view hides too. Only for another row
        // may the guard have the view compute its columns.
        Ok(Some(visible.into_iter().fold(self.shown_by_view(&target.row), |shown, guard| guard.only_if(shown))))
    }

    /// Where the columns that the conflict is found by may be read. Elsewhere it would tell whose value was given.
    fn arbiters_readable(&self, conflict: &Conflict, target: &Masks) -> Rewritten<Logic> {
        let table = &self.env.model[target.row.table];
        if conflict.index.is_empty() {
            if target.masked.iter().any(|(id, _)| table[*id].stored.unique) {
                let construct = "`DO UPDATE` on a conflict that may be on a masked field";
                return Err(Refusal::unsupported(construct, "name the columns, as in `ON CONFLICT (id)`"));
            }
            return Ok(Logic::TRUE);
        }
        let names = || self.resolved.names(conflict.arbiters);
        let is_whole = names().any(|name| table.column(name).is_none());
        let named = target
            .masked
            .iter()
            .filter(|(id, _)| is_whole || names().any(|name| table.same_name(table[*id].name(), name)));
        Ok(Logic::all(named.map(|(_, readable)| readable.logic.clone())))
    }

    /// Whether the view shows this row. A view has no key, so all its plain columns are compared, as text.
    fn shown_by_view(&mut self, row: &Row) -> Expr {
        let ((rows, shown), model) = (self.rules.stored(row.table, false), self.env.model);
        let columns = self.env.drift.present(model, row.table).into_iter().map(|id| &model[row.table][id]);
        let same = columns.filter(|column| !column.stored.computed).map(|column| {
            let [ours, theirs] = [row, &shown]
                .map(|row| Expr::call("quote_nullable", vec![Expr::column(&row.alias, column.name()).cast_to("text")]));
            ours.collate_bytewise().op("=", theirs)
        });
        Query::exists(rows, Expr::all(same.collect()))
    }
}
