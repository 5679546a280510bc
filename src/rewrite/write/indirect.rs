//! Writes to Postgres that do not simply go to one table: through views, partitions and parents, or past a rule or a
//! trigger. Where a check could not be trusted there, the write is refused.

use std::collections::BTreeSet;

use super::Plan;
use super::permission::is_derived;
use crate::model::{ColumnId, Interception, Table, TableId, TableKind};
use crate::rewrite::{Rewriter, Rewritten};
use crate::sql::{Action, Expr, Refusal, Write};

const USE_THE_TABLE: &str = "write to the table that the rules name, or use a privileged handle";

impl Rewriter<'_> {
    /// Whether the column can change without being assigned. A view does not say which of its columns are generated,
    /// and a child may generate one that its parent does not.
    pub(super) fn follows_from_others(&self, table: TableId, column: ColumnId) -> bool {
        let (own, is_view) = (&self.model[table][column], self.model[table].kind == TableKind::View);
        let mut beneath = self.model.with_those_beneath(table).flat_map(|table| &table.columns);
        is_view && own.stored.computed
            || beneath.any(|other| is_derived(other) && (is_view || other.name() == own.name()))
    }

    /// A check on the stored row sees what the statement writes only under the very name that it is written by.
    pub(super) fn refuse_other_names(&mut self, read: &BTreeSet<TableId>) {
        let written = self.writes.plans.iter().map(|plan| plan.row.table);
        let mut pairs = written.flat_map(|written| read.iter().map(move |read| [written, *read]));
        if let Some(pair) = pairs.find(|[written, read]| self.model.overlap(*written, *read)) {
            let [written, read] = pair.map(|table| &self.model[table].entity);
            let construct = format!("a write to `{written}` under a rule that reads the same rows as `{read}`");
            self.writes.refusal = Some(Refusal::unsupported(&construct, USE_THE_TABLE));
        }
    }

    /// New rows are known by their table and key, so under another name no older row may be given one of those keys.
    pub(super) fn refuse_taking_new_keys(&self, plan: &Plan) -> Rewritten<()> {
        let (written, assigned) = (&self.model[plan.row.table], plan.assigned.as_deref().unwrap_or_default());
        let at_risk = self.guards.new_rows().find(|table| {
            let other = &self.model[*table];
            // A view can show the key under any name, even that of another column.
            let may_be_key = |id: &ColumnId| {
                written.kind == TableKind::View
                    || other.column(written[*id].name()).is_some_and(|own| other.key.contains(&own))
            };
            self.model.overlap(plan.row.table, *table) && assigned.iter().any(may_be_key)
        });
        let Some(table) = at_risk else { return Ok(()) };
        let construct =
            format!("an update that may change keys of `{}`, which has new rows,", self.model[table].entity);
        Err(Refusal::unsupported(&construct, USE_THE_TABLE))
    }

    /// A rule rewrites the statement and may drop its checks. A trigger that moves a row to a child returns none to check.
    pub(super) fn refuse_interceptions(&self, plans: &[Plan]) -> Rewritten<()> {
        for plan in plans.iter().filter(|_| !self.writes.denials.is_empty()) {
            let (id, table) = (plan.row.table, &self.model[plan.row.table]);
            let events = [
                (plan.supplied.is_some(), Interception::InsertRule),
                (plan.assigned.is_some(), Interception::UpdateRule),
                (plan.deletes(), Interception::DeleteRule),
            ];
            let routes = |parent: &Table| {
                parent.kind == TableKind::Parent && parent.interceptions.contains(&Interception::InsertTrigger)
            };
            let code = if events.into_iter().any(|(happens, rule)| happens && self.model.is_intercepted(id, rule)) {
                "a `DO INSTEAD` rule"
            } else if plan.supplied.is_some() && self.model.with_those_beneath(id).any(routes) {
                "a trigger that may move rows to its children"
            } else {
                continue;
            };
            let construct = format!("a checked write to `{}`, which has {code},", table.entity);
            return Err(Refusal::unsupported(&construct, "write to the table that holds the rows"));
        }
        Ok(())
    }

    /// A trigger can act on a row and then skip it, as a soft delete does. `RETURNING` is too late for that row.
    pub(super) fn check_before_triggers(&mut self, write: &mut Write, plan: &Plan) -> Rewritten<()> {
        let Action::Delete { from, filter } = &mut write.action else { return Ok(()) };
        if !self.model.is_intercepted(plan.row.table, Interception::DeleteTrigger) {
            return Ok(());
        }
        let checks = self.checks_of_delete(&plan.row);
        let Some(check) = self.enforce(checks, &plan.row) else { return Ok(()) };
        // The check must meet only rows that the statement matches, which takes the whole condition in one place.
        if !from.is_empty() || self.volatiles > 0 || self.model[plan.row.table].kind == TableKind::View {
            let construct =
                "a checked delete before which a trigger runs, with `USING`, a volatile function or a view,";
            return Err(Refusal::unsupported(construct, "select the keys first, and delete from the table by those"));
        }
        let check = filter.iter().cloned().fold(check, Expr::only_if);
        *filter = Expr::all(filter.take().into_iter().chain([check]).collect());
        Ok(())
    }

    /// Postgres computes a view's columns for the proposed row too, from whatever rows that points at.
    pub(super) fn refuse_computed_proposals(&self, table: TableId, references: usize) -> Rewritten<()> {
        let table = &self.model[table];
        let is_computed = |name: &str| table.column(name).is_some_and(|id| table[id].stored.computed);
        let reads_one = self.references.iter().skip(references).any(|reference| match reference.qualifier.as_deref() {
            Some(qualifier) => qualifier == "excluded" && is_computed(&reference.name),
            None => reference.name == "excluded" && table.columns.iter().any(|column| column.stored.computed),
        });
        if reads_one {
            return Err(Refusal::unsupported(
                "a view's computed column in `excluded`",
                "use the columns that you insert",
            ));
        }
        Ok(())
    }
}
