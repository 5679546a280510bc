//! What a database says about itself, as plain data.

use serde::Deserialize;

#[derive(Debug, Default, Deserialize)]
pub(crate) struct Catalog {
    /// The schemas in which unqualified names are looked up, the system's own among them.
    pub search_path: Vec<String>,
    pub tables: Vec<Table>,
    /// System catalogs, sequences and the like: names that hide a table further down the path.
    pub other_relations: Vec<Qualified>,
    pub types: Vec<Qualified>,
    pub functions: Vec<Function>,
    pub operators: Vec<Operator>,
}

#[derive(Clone, Debug, Deserialize, PartialEq, Eq, Hash)]
pub(crate) struct Qualified {
    pub schema: String,
    pub name: String,
}

#[derive(Debug, Deserialize)]
pub(crate) struct Table {
    pub id: Qualified,
    pub kind: TableKind,
    /// The planner's estimate.
    #[serde(default)]
    pub rows: u64,
    pub columns: Vec<Column>,
    pub key: Vec<String>,
    pub key_is_deferrable: bool,
    pub foreign_keys: Vec<ForeignKey>,
}

#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "snake_case")]
pub(crate) enum TableKind {
    Table,
    Partitioned,
    /// A table with inheritance children, whose rows its constraints do not cover.
    Parent,
    /// A view, a materialized view or a foreign table.
    View,
}

#[derive(Debug, Deserialize)]
pub(crate) struct Column {
    pub name: String,
    /// The column's type, or the one beneath it if that is a domain.
    pub base_type: Qualified,
    /// The base type as SQL spells it, with its length or precision.
    pub declared_type: String,
    pub is_domain: bool,
    pub labels: Option<Vec<String>>,
    /// The schema of the type's `=`; none for types such as `json` that have no equality.
    pub equality: Option<String>,
    pub deterministic_collation: bool,
    pub nullable: bool,
    pub default: Option<String>,
    pub generated: bool,
    /// Whether a plain B-tree index begins with the column.
    pub indexed: bool,
}

#[derive(Debug, Deserialize)]
pub(crate) struct ForeignKey {
    pub columns: Vec<String>,
    pub parent: Qualified,
    pub references: Vec<String>,
    pub validated: bool,
}

#[derive(Debug, Deserialize)]
pub(crate) struct Function {
    pub id: Qualified,
    /// The extension that installed it.
    pub extension: Option<String>,
    pub aggregate: bool,
    pub immutable: bool,
    pub volatile: bool,
}

/// An operator that is not built in.
#[derive(Debug, Deserialize)]
pub(crate) struct Operator {
    pub symbol: String,
    pub function: Function,
}
