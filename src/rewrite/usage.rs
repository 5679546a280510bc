//! Which permissions a statement needs.

use super::environment::Circumstances;
use super::resolve::bound::Action;
use super::{Rewritten, planned};
use crate::model::{ColumnId, TableId};
use crate::policy::Evaluator;

pub(crate) enum Use {
    Read,
    Insert(Vec<ColumnId>),
    Update(Vec<ColumnId>),
    Delete,
}

pub(crate) fn of(text: &str, evaluator: &Evaluator<'_>) -> Rewritten<Vec<(TableId, Use)>> {
    let circumstances = Circumstances { parameters: Circumstances::UNBOUND, ..Circumstances::default() };
    planned(text, evaluator, &circumstances, |stages| {
        let (resolved, needs) = (stages.resolved, stages.needs);
        let finds_written_rows = |id| {
            let mut actions = resolved.writes.values().map(|write| &write.action);
            actions.any(|action| matches!(action, Action::Update(own, _) | Action::Delete(own) if own.scan == Some(id)))
        };
        let reads = resolved.uses.iter().filter(|(id, _)| !finds_written_rows(*id));
        let mut uses: Vec<_> = reads.map(|(_, usage)| (usage.table, Use::Read)).collect();
        for (id, write) in resolved.writes.iter() {
            let operation = &needs.writes[id].operation;
            uses.extend(operation.supplied.clone().map(|columns| (write.table, Use::Insert(columns))));
            uses.extend(operation.assigned.clone().map(|columns| (write.table, Use::Update(columns))));
            uses.extend(operation.deletes().then_some((write.table, Use::Delete)));
        }
        Ok(uses)
    })
}
