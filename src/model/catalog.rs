//! What a database says about itself, as plain data. Tables and operators are also the format of snapshots.

use serde::ser::Error;
use serde::{Deserialize, Serialize, Serializer};

use super::Dialect;

#[derive(Clone, Debug, Default, Deserialize)]
pub(crate) struct Catalog {
    #[serde(default)]
    pub dialect: Dialect,
    /// The database's encoding, if it does not number characters as Unicode does.
    #[serde(default)]
    pub odd_encoding: Option<String>,
    /// The schemas in which unqualified names are looked up, the system's own among them.
    pub search_path: Vec<String>,
    pub tables: Vec<Table>,
    /// System catalogs, sequences and the like: names that hide a table further down the path.
    pub other_relations: Vec<Qualified>,
    pub types: Vec<Qualified>,
    pub functions: Vec<Function>,
    pub operators: Vec<Operator>,
}

#[derive(Clone, Debug, Deserialize, Serialize, PartialEq, Eq, Hash)]
pub(crate) struct Qualified {
    pub schema: String,
    pub name: String,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub(crate) struct Table {
    #[serde(serialize_with = "on_one_line")]
    pub id: Qualified,
    pub kind: TableKind,
    /// The planner's estimate. A snapshot leaves it out, as it changes all the time.
    #[serde(default, skip_serializing)]
    pub rows: u64,
    /// Whether some role has privileges on single columns, and so none on system columns. That differs between servers.
    #[serde(default, skip_serializing)]
    pub has_column_grants: bool,
    /// Whether some role may delete rows that it may not lock, for want of `UPDATE` or by row-level security. Likewise.
    #[serde(default, skip_serializing)]
    pub deletes_without_locks: bool,
    /// Whether no trigger runs before an update of a row, and so could store other values.
    #[serde(default, skip_serializing_if = "is_default")]
    pub updates_as_told: bool,
    #[serde(serialize_with = "one_on_each_line")]
    pub columns: Vec<Column>,
    #[serde(serialize_with = "on_one_line")]
    pub key: Vec<String>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub key_is_deferrable: bool,
    #[serde(serialize_with = "one_on_each_line")]
    pub foreign_keys: Vec<ForeignKey>,
    /// In SQLite, whether it is `WITHOUT ROWID`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub without_rowid: bool,
    /// In SQLite, whether a constraint says `ON CONFLICT REPLACE`, `FAIL` or `ROLLBACK`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub resolves_conflicts: bool,
    /// A plain view's query.
    #[serde(default, skip_serializing_if = "is_default")]
    pub definition: Option<String>,
    /// Whether it is a materialized view, a foreign table or a virtual one. A snapshot may lack both this and the definition.
    #[serde(default, skip_serializing_if = "is_default")]
    pub has_own_rows: bool,
    /// What a view reads, and a table's partitions and children, at any depth.
    #[serde(default, skip_serializing_if = "is_default", serialize_with = "on_one_line")]
    pub reads: Vec<Qualified>,
    #[serde(default, skip_serializing_if = "is_default", serialize_with = "on_one_line")]
    pub interceptions: Vec<Interception>,
    /// In SQLite, what the triggers on an insert or update of it may write, at any depth.
    #[serde(default, skip_serializing_if = "is_default", serialize_with = "one_on_each_line")]
    pub side_effects: Vec<SideEffect>,
    /// In SQLite, whether a trigger inserts into it, and may so get the rowid of a row that was deleted.
    #[serde(default, skip_serializing_if = "is_default")]
    pub triggers_reuse_keys: bool,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub(crate) struct SideEffect {
    pub cause: Cause,
    pub table: Qualified,
    /// The columns that are updated; none if anything may change.
    #[serde(default, skip_serializing_if = "is_default")]
    pub columns: Vec<String>,
}

/// The kind of trigger with which a side effect begins.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Cause {
    BeforeInsert,
    AfterInsert,
    Update,
}

/// Code in Postgres that can take the place of a write, or add to it.
#[derive(Clone, Copy, Debug, Deserialize, Serialize, PartialEq, Eq)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Interception {
    /// `CREATE RULE … DO INSTEAD`.
    InsertRule,
    UpdateRule,
    DeleteRule,
    /// A row trigger before, or instead of, the write.
    InsertTrigger,
    DeleteTrigger,
    /// `CREATE RULE … DO ALSO`.
    InsertAlsoRule,
    UpdateAlsoRule,
    DeleteAlsoRule,
}

impl Interception {
    pub const INSTEAD_RULES: [Self; 3] = [Self::InsertRule, Self::UpdateRule, Self::DeleteRule];
    pub const ALSO_RULES: [Self; 3] = [Self::InsertAlsoRule, Self::UpdateAlsoRule, Self::DeleteAlsoRule];
}

#[derive(Clone, Copy, Debug, Deserialize, Serialize, PartialEq, Eq)]
#[serde(rename_all = "snake_case")]
pub(crate) enum TableKind {
    Table,
    Partitioned,
    /// A table with inheritance children, whose rows its constraints do not cover.
    Parent,
    /// A view, a materialized view, a foreign table or a virtual table.
    View,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub(crate) struct Column {
    pub name: String,
    /// The column's type, or the one beneath it if that is a domain.
    pub base_type: Qualified,
    /// The base type as SQL spells it, with its length or precision.
    pub declared_type: String,
    #[serde(default, skip_serializing_if = "is_default")]
    pub is_domain: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    pub labels: Option<Vec<String>>,
    /// For an array of an enum, that enum.
    #[serde(default, skip_serializing_if = "is_default")]
    pub item_enum: Option<Labelled>,
    /// The schema of the type's `=`; none for types such as `json` that have no equality.
    #[serde(default = "built_in", skip_serializing_if = "is_built_in")]
    pub equality: Option<String>,
    #[serde(default = "yes", skip_serializing_if = "Clone::clone")]
    pub deterministic_collation: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    pub nullable: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    pub default: Option<String>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub generated: bool,
    /// Whether Postgres generates it on each read, as it can from version 18 on.
    #[serde(default, skip_serializing_if = "is_default")]
    pub is_virtual: bool,
    /// Whether it is a column of a view of Postgres's that is not simply one of the table beneath.
    #[serde(default, skip_serializing_if = "is_default")]
    pub computed: bool,
    /// Whether a plain B-tree index begins with the column.
    #[serde(default, skip_serializing_if = "is_default")]
    pub indexed: bool,
    /// Whether an upsert that names no columns may find its conflict by this one.
    #[serde(default, skip_serializing_if = "is_default")]
    pub unique: bool,
    /// In SQLite, its collation unless that is `BINARY`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub collation: Option<String>,
    /// In SQLite, the collation of the primary key's index, where that is not the column's.
    #[serde(default, skip_serializing_if = "is_default")]
    pub key_collation: Option<String>,
    /// In SQLite, whether it is the `INTEGER PRIMARY KEY`, and so the rowid.
    #[serde(default, skip_serializing_if = "is_default")]
    pub is_rowid: bool,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub(crate) struct Labelled {
    pub id: Qualified,
    pub labels: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub(crate) struct ForeignKey {
    pub columns: Vec<String>,
    pub parent: Qualified,
    pub references: Vec<String>,
    pub validated: bool,
    /// Whether it is `on delete cascade`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub cascades: bool,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub(crate) struct Function {
    pub id: Qualified,
    /// The extension that installed it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub extension: Option<String>,
    pub aggregate: bool,
    pub immutable: bool,
    pub volatile: bool,
    /// Whether it gives null if any argument is. Only locks depend on that, so a snapshot leaves it out.
    #[serde(default, skip_serializing)]
    pub strict: bool,
}

/// An operator that is not built in.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub(crate) struct Operator {
    pub symbol: String,
    pub function: Function,
}

pub(super) fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

fn yes() -> bool {
    true
}

fn built_in() -> Option<String> {
    Some(super::SYSTEM_SCHEMA.into())
}

fn is_built_in(schema: &Option<String>) -> bool {
    *schema == built_in()
}

pub(super) fn on_one_line<S: Serializer>(value: &impl Serialize, serializer: S) -> Result<S::Ok, S::Error> {
    serde_json::value::to_raw_value(value).map_err(S::Error::custom)?.serialize(serializer)
}

pub(super) fn one_on_each_line<S: Serializer>(items: &[impl Serialize], serializer: S) -> Result<S::Ok, S::Error> {
    let lines: Result<Vec<_>, _> = items.iter().map(serde_json::value::to_raw_value).collect();
    lines.map_err(S::Error::custom)?.serialize(serializer)
}
