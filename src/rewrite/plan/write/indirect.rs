//! Writes that do not simply go to one table: through views, partitions and parents, or past a rule or a trigger. Where
//! a check could not be trusted there, the write is refused.

use crate::model::{ColumnId, Interception, Table, TableKind};
use crate::rewrite::Rewritten;
use crate::rewrite::plan::Planner;
use crate::rewrite::plan::check::Writing;
use crate::sql::Refusal;

impl Planner<'_> {
    /// New rows are known by their table and key, so under another name no older row may be given one of those keys.
    pub(super) fn refuse_taking_new_keys(&self, writing: &Writing) -> Rewritten<()> {
        let (model, written) = (self.env.model, &self.env.model[writing.row.table]);
        let at_risk = self.rules.new_rows().find(|table| {
            let other = &model[*table];
            // A view can show the key under any name, even that of another column.
            let may_be_key = |id: &ColumnId| {
                written.kind == TableKind::View
                    || other.column(written[*id].name()).is_some_and(|own| other.key.contains(&own))
            };
            model.overlap(writing.row.table, *table) && writing.operation.assigned().iter().any(may_be_key)
        });
        let Some(table) = at_risk else { return Ok(()) };
        Err(Refusal::of_another_name(&format!(
            "an update that may change keys of `{}`, which has new rows,",
            model[table].entity
        )))
    }

    /// A rule rewrites the statement and may drop its checks. A trigger that moves a row to a child returns none to check.
    pub(super) fn refuse_interceptions(&self, writings: &[Writing]) -> Rewritten<()> {
        let routes = |parent: &Table| {
            parent.kind == TableKind::Parent && parent.interceptions.contains(&Interception::InsertTrigger)
        };
        for Writing { row, operation, .. } in writings.iter().filter(|_| !self.effects.denials.is_empty()) {
            let code = if operation.meets(Interception::INSTEAD_RULES, row.table, self.env.model) {
                "a `DO INSTEAD` rule"
            } else if operation.inserts() && self.env.model.with_those_beneath(row.table).any(routes) {
                "a trigger that may move rows to its children"
            } else {
                continue;
            };
            let construct = format!("a checked write to `{}`, which has {code},", self.env.model[row.table].entity);
            return Err(Refusal::unsupported(&construct, "write to the table that holds the rows"));
        }
        Ok(())
    }
}
