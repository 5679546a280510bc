//! How the tables differ now from what the policy was loaded with.

use std::collections::BTreeMap;

use crate::model::{ColumnId, Model, TableId};

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Drift {
    /// The columns of each table that has others now, in their order. None stands for one that the policy does not know.
    pub columns: BTreeMap<TableId, Vec<Option<ColumnId>>>,
    /// For the statement at hand, the defaults that it spells out.
    pub defaults: BTreeMap<(TableId, ColumnId), Option<String>>,
}

impl Drift {
    /// The table's columns in their order.
    pub fn places(&self, model: &Model, table: TableId) -> Vec<Option<ColumnId>> {
        self.columns.get(&table).cloned().unwrap_or_else(|| model[table].column_ids().map(Some).collect())
    }

    /// Those that the policy knows.
    pub fn present(&self, model: &Model, table: TableId) -> Vec<ColumnId> {
        self.places(model, table).into_iter().flatten().collect()
    }

    pub fn is_gone(&self, table: TableId, column: ColumnId) -> bool {
        self.columns.get(&table).is_some_and(|places| !places.contains(&Some(column)))
    }
}
