//! What a secured statement takes for granted about the database.

use std::collections::{BTreeMap, BTreeSet};

use crate::model::{ColumnId, TableId};
use crate::sql::Ident;

/// As with a denial, a statement raises it by casting it to a boolean.
pub(super) const WRONG_PATH: &str = "rowguard: the search path leads out of the tenant's schema";

#[derive(Clone, Debug, Default)]
pub(crate) struct Reliance {
    /// Each table that it reads or writes, with the columns that it may use.
    pub tables: BTreeMap<TableId, BTreeSet<ColumnId>>,
    /// The views and parents that it goes by, though the secured text does not read them.
    pub unnamed: BTreeSet<TableId>,
    /// The tables that the caller names without a schema.
    pub by_search_path: BTreeSet<TableId>,
    /// The tenants' schemas that the caller names.
    pub schemas: BTreeSet<Ident>,
    /// Whether it depends on all columns of some table, as `*` does.
    pub is_wide: bool,
    /// Whether it casts a row to its table's type, which fails once the table has another column.
    pub casts_rows: bool,
    /// The columns whose defaults it spells out.
    pub defaults: BTreeSet<(TableId, ColumnId)>,
    /// The names in `value.name` that may be no field, and so would call a function.
    pub doubtful_fields: BTreeSet<Ident>,
}
