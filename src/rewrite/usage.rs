//! Which permissions a statement needs.

use super::{Circumstances, Rewriter, Rewritten, free_prefix, on_a_large_stack};
use crate::model::{ColumnId, TableId};
use crate::policy::Evaluator;
use crate::sql;

pub(crate) enum Use {
    Read,
    Insert(Vec<ColumnId>),
    Update(Vec<ColumnId>),
    Delete,
}

pub(crate) fn of(text: &str, evaluator: &Evaluator<'_>) -> Rewritten<Vec<(TableId, Use)>> {
    on_a_large_stack(|| {
        let (statement, circumstances) = (sql::parse(text, evaluator.login.policy.dialect())?, Circumstances::UNBOUND);
        let prefix = free_prefix(&statement.prefixes, evaluator);
        let mut rewriter = Rewriter::new(evaluator, &circumstances, &prefix)?;
        rewriter.statement(statement.query)?;
        // On SQLite a write finds its rows by a scan, which is the only kind with extras.
        let reads = rewriter.scans.iter().filter(|scan| scan.extras.is_empty());
        let mut uses: Vec<_> = reads.map(|scan| (scan.table, Use::Read)).collect();
        for (table, supplied, assigned) in rewriter.writes.tables() {
            uses.extend(supplied.map(|columns| (table, Use::Insert(columns.to_vec()))));
            uses.extend(assigned.map(|columns| (table, Use::Update(columns.to_vec()))));
            uses.extend(supplied.or(assigned).is_none().then_some((table, Use::Delete)));
        }
        Ok(uses)
    })
}
