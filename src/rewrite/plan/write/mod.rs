//! Plans writes that are checked in place, within one statement.
//!
//! Every check is part of the statement itself, and fails it. Those on the row before the change sit in `SET`,
//! which Postgres evaluates again if another transaction changed the row meanwhile. Those on the row as stored or
//! deleted sit in `RETURNING`. So the row that was checked is the row that is written.
//!
//! A script shares `insert`, `assignment` and `target`.

mod again;
mod assignment;
mod delete_trigger;
mod fill;
mod indirect;
mod insert;
mod new_rows;
mod old;
mod returning;
mod stage;
mod target;

use super::Planner;
use super::check::{Beside, Checks, Writing};
use super::masks::Masks;
use super::planned::{Action, Course, PlannedWrite};
use crate::model::{Interception, TableKind};
use crate::rewrite::Rewritten;
use crate::rewrite::ids::{ById, WriteId};
use crate::rewrite::resolve::bound;
use crate::sql::{Expr, Refusal};
use crate::translate::Row;

impl<'r> Planner<'r> {
    pub(super) fn writes_in_place(&mut self) -> Rewritten<(ById<WriteId, PlannedWrite<'r>>, Course<'r>)> {
        let (mut planned, mut writings, mut uses_fresh_values) = (ById::default(), Vec::new(), false);
        for (id, write) in self.resolved.writes.iter() {
            let needs = &self.needs.writes[id];
            let row = Row {
                table: write.table,
                alias: write.alias.clone(),
                stored: false,
                may_be_newer: needs.operation.deletes(),
            };
            let mut writing = Writing::new(row, needs, self.env.name_of("stage", id));
            writing.old_columns = self.old_columns(&writing);
            self.set_demands(&mut writing);
            let mut own = self.clauses(id, &writing, &writings)?;
            let masks = self.returned_masks(&writing);
            own.returning = write.returning.iter().map(|item| (item, self.shield(&item.term, &masks, false))).collect();
            uses_fresh_values |= needs.put_to_use.iter().any(|term| self.reaches_fresh_value(term, &writing, &masks));
            self.note_what_errors_may_quote(&writing, &masks);
            self.effects.discards_rows |= write.is_outermost && write.returning.is_empty();
            planned.add(own);
            writings.push(writing);
        }

        // The rest is evaluated once a row is written.
        let is_rechecked = std::mem::take(&mut self.rules.is_rechecked);
        let (beside, mut checks) = (Beside { writings: &writings, ..Beside::default() }, Vec::new());
        for (writing, needs) in writings.iter().zip(self.needs.writes.values()) {
            let own = self.judge(&writing.row, &beside, |judge| {
                judge.checks_after(writing, &writing.row, writing.inserted(true))
            })?;
            self.deny_if_hopeless(needs.surely_inserts, &own.logic);
            self.refuse_taking_new_keys(writing)?;
            checks.push(own);
        }
        let course = if self.is_staged(&writings)? {
            self.staged(&writings, &checks, uses_fresh_values)?
        } else {
            for (((id, write), writing), checks) in self.resolved.writes.iter().zip(&writings).zip(checks) {
                let steps =
                    self.enforce(checks.logic, &writing.row, writing).into_iter().chain(self.note_each_row(writing));
                planned[id].check = Expr::all(steps.collect());
                // The check rides on the first column, so the result has the columns of the plain statement.
                if planned[id].check.is_some() && write.returning.first().is_some_and(|item| item.term.expr.expands()) {
                    return Err(Refusal::of_unnamed_columns());
                }
            }
            Course::Plain
        };
        self.rules.is_rechecked = is_rechecked;
        self.refuse_interceptions(&writings)?;
        Ok((planned, course))
    }

    /// All of a write but `RETURNING`. Its checks can read the rows of the `earlier` ones.
    fn clauses(&mut self, id: WriteId, writing: &Writing, earlier: &[Writing]) -> Rewritten<PlannedWrite<'r>> {
        let (write, beside) = (&self.resolved.writes[id], &Beside { writings: earlier, ..Beside::default() });
        let target =
            self.target(Row { stored: !writing.operation.inserts(), may_be_newer: true, ..writing.row.clone() });
        let (action, choice) = match &write.action {
            bound::Action::Insert(insert) => (self.insert(insert, &target, writing, beside)?, None),
            bound::Action::Update(matching, set) => {
                let (guarded, choice) = self.target_filter(matching, &target, self.needs.writes[id].reach)?;
                (Action::Update(guarded, self.assignments(set, &target, writing, beside)?), Some(choice))
            }
            bound::Action::Delete(matching) => {
                let (guarded, choice) = self.target_filter(matching, &target, self.needs.writes[id].reach)?;
                (Action::Delete(guarded, self.check_before_triggers(id, matching, writing, beside)?), Some(choice))
            }
        };
        Ok(PlannedWrite { choice, ..PlannedWrite::new(write.alias.clone(), action) })
    }

    fn is_staged(&mut self, writings: &[Writing]) -> Rewritten<bool> {
        // Postgres allows no write in `WITH` to which a rule adds others.
        let may_stage =
            !writings.iter().any(|own| own.operation.meets(Interception::ALSO_RULES, own.row.table, self.env.model));
        if self.findings.need_written_rows && !may_stage {
            let construct =
                "a write to a table with a `DO ALSO` rule, under a rule that reads what the statement writes,";
            return Err(Refusal::unsupported(construct, "replace it with a trigger, or use a privileged handle"));
        }
        Ok(self.findings.need_written_rows || may_stage && writings.iter().any(|writing| self.needs_noting(writing)))
    }

    /// Sent to the database, such an insert could break a constraint before its check is reached.
    pub(super) fn deny_if_hopeless(&mut self, surely_inserts: bool, checks: &Checks) {
        if let Some((_, denial)) = checks.iter().find(|(permitted, _)| surely_inserts && permitted.is(false)) {
            let denial = self.explained(denial.clone());
            self.effects.denied.get_or_insert(denial);
        }
    }

    fn note_what_errors_may_quote(&mut self, writing: &Writing, masks: &Masks) {
        let table = &self.env.model[writing.row.table];
        // The row that a violation quotes is the stored one, which may have more columns than a view or a parent.
        self.effects.conceals_detail |=
            matches!(table.kind, TableKind::View | TableKind::Parent) || !masks.masked.is_empty();
        // It gives a column's bare name, which beneath a view or in another write's table is another column.
        if table.kind != TableKind::View && !self.resolved.has_several_writes() {
            let columns = table.column_ids().filter(|id| !self.env.drift.is_gone(writing.row.table, *id));
            let known = columns.filter(|id| masks.of(*id).is_none() || writing.operation.gives(*id));
            self.effects.quotable.extend(known.map(|id| table[id].name().to_owned()));
        }
    }
}
