//! The database as rules see it: entities, their fields, and the relations between them.

mod affinity;
pub(crate) mod catalog;
mod contents;
mod convert;
mod derived;
mod dialect;
mod following;
mod kind;
mod lookup;
mod overrides;
mod relations;
mod routines;
mod scalar;
#[cfg(feature = "cli")]
pub(crate) mod snapshot;
mod tenants;
pub(crate) mod time;
mod types;

use std::collections::{HashMap, HashSet};
use std::ops::{Index, IndexMut};

use crate::config::{Config, Edition};
use crate::text::{Report, name};
pub(crate) use affinity::Affinity;
pub(crate) use catalog::{Catalog, Interception, Qualified, TableKind};
pub(crate) use contents::Contents;
pub(crate) use dialect::{Dialect, Failure, Leniency, ROWID_NAMES, SQLITE_SCHEMA, SYSTEM_SCHEMA, TableFunctions};
pub(crate) use following::Follows;
pub(crate) use kind::Kind;
pub(crate) use lookup::Member;
pub(crate) use relations::{ForeignKey, Relation, Route};
pub(crate) use routines::{Routine, Routines};
pub(crate) use scalar::Scalar;
pub(crate) use tenants::Tenants;
pub(crate) use types::{TextKind, Type};

#[derive(Debug)]
pub(crate) struct Model {
    pub dialect: Dialect,
    pub edition: Edition,
    /// The database's encoding, if it does not number characters as Unicode does.
    pub odd_encoding: Option<String>,
    pub tenants: Option<Tenants>,
    search_path: Vec<String>,
    tables: Vec<Table>,
    foreign_keys: Vec<ForeignKey>,
    relations: Vec<Relation>,
    /// Tables by their folded name.
    by_name: HashMap<String, Vec<TableId>>,
    /// Tables by the folded names that rowguard.toml gives them.
    by_alias: HashMap<String, TableId>,
    other_relations: HashSet<Qualified>,
    types: HashSet<Qualified>,
    enums: HashSet<Qualified>,
    pub routines: Routines,
    /// What the names of columns, and those in views, have before their first `_`, in lower case.
    pub column_prefixes: HashSet<String>,
}

#[derive(Debug)]
pub(crate) struct Table {
    pub id: Qualified,
    /// The name by which messages call it.
    pub entity: String,
    pub kind: TableKind,
    /// About how many rows it had at load.
    pub rows: u64,
    /// Whether some role has privileges on single columns, and so none on system columns.
    pub has_column_grants: bool,
    /// Whether some role may delete rows that it may not lock.
    pub deletes_without_locks: bool,
    /// Whether it is known that no trigger runs before an update.
    pub updates_as_told: bool,
    pub columns: Vec<Column>,
    pub key: Vec<ColumnId>,
    /// Whether the database keeps the key unique at all times.
    pub key_is_unique: bool,
    pub relations: Vec<RelationId>,
    /// For a link table, its two foreign keys.
    pub link: Option<[ForeignKeyId; 2]>,
    /// In SQLite, the names of the columns that tell its rows apart; none if there are none to go by.
    pub identity: Vec<String>,
    /// In SQLite, whether the identity is the rowid.
    pub has_rowid: bool,
    /// In SQLite, whether a constraint has its own way with a conflict, such as deleting the other row.
    pub resolves_conflicts: bool,
    /// Whether rowguard.toml says that its own rules alone count.
    pub is_trusted: bool,
    /// What it follows in edition 2.
    pub would_follow: Follows,
    reads: Vec<Qualified>,
    /// Those of them that the model has.
    pub beneath: Vec<TableId>,
    pub interceptions: Vec<Interception>,
    pub side_effects: Vec<catalog::SideEffect>,
    pub triggers_reuse_keys: bool,
    dialect: Dialect,
}

#[derive(Debug)]
pub(crate) struct Column {
    pub ty: Type,
    pub contents: Contents,
    pub aliases: Vec<String>,
    pub stored: catalog::Column,
    pub kind: Kind,
    /// Whether it can change without being assigned.
    pub follows_from_others: bool,
    /// Whether a row may be found by it: it is part of the key, or a relation joins by it.
    pub finds_rows: bool,
}

impl Column {
    /// The length of its type, or the precision and the scale.
    pub fn sizes(&self) -> Vec<usize> {
        self.stored.declared_type.split(['(', ',', ')']).filter_map(|size| size.trim().parse().ok()).collect()
    }

    fn new(stored: catalog::Column, dialect: Dialect) -> Self {
        let (ty, contents) = match dialect.enforces_types {
            true => (Type::of(&stored), Contents::of(&stored)),
            false => {
                (Type::declared_in_sqlite(&stored.declared_type), Contents::declared_in_sqlite(&stored.declared_type))
            }
        };
        Self {
            ty,
            contents,
            aliases: Vec::new(),
            stored,
            kind: Kind::Opaque,
            follows_from_others: true,
            finds_rows: true,
        }
    }

    /// Whether its table computes it from other columns.
    pub fn is_derived(&self) -> bool {
        self.stored.generated && self.stored.default.is_some()
    }

    /// The type of its items, if it is an array that attributes can be compared with.
    pub fn item_type(&self) -> Option<Type> {
        match self.stored.base_type.name.as_str() {
            _ if self.stored.base_type.schema != SYSTEM_SCHEMA => None,
            "_text" | "_varchar" => Some(Type::Text(TextKind::Collated)),
            "_int2" | "_int4" | "_int8" => Some(Type::INTEGER),
            "_uuid" => Some(Type::Uuid),
            _ => None,
        }
    }

    pub fn name(&self) -> &str {
        &self.stored.name
    }

    /// What SQLite converts its values to.
    pub fn affinity(&self) -> Affinity {
        Affinity::of(&self.stored.declared_type)
    }
}

macro_rules! ids {
    ($($id:ident: $owner:ident.$list:ident -> $item:ty;)*) => {$(
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub(crate) struct $id(usize);

        #[expect(clippy::indexing_slicing, reason = "only the owner makes ids, and it never removes an item")]
        impl Index<$id> for $owner {
            type Output = $item;

            fn index(&self, id: $id) -> &$item {
                &self.$list[id.0]
            }
        }

        #[expect(clippy::indexing_slicing, reason = "as above")]
        impl IndexMut<$id> for $owner {
            fn index_mut(&mut self, id: $id) -> &mut $item {
                &mut self.$list[id.0]
            }
        }
    )*};
}

ids! {
    TableId: Model.tables -> Table;
    ForeignKeyId: Model.foreign_keys -> ForeignKey;
    RelationId: Model.relations -> Relation;
    ColumnId: Table.columns -> Column;
}

impl TableId {
    pub fn number(self) -> usize {
        self.0
    }
}

impl Table {
    fn new(stored: catalog::Table, dialect: Dialect) -> Self {
        let identity = match stored.kind {
            TableKind::Table if dialect.has_rowids => identity_of(&stored),
            _ => Vec::new(),
        };
        let columns = stored.columns.into_iter();
        let mut table = Self {
            entity: name::capitalized(&stored.id.name),
            id: stored.id,
            kind: stored.kind,
            rows: stored.rows,
            has_column_grants: stored.has_column_grants,
            deletes_without_locks: stored.deletes_without_locks,
            updates_as_told: stored.updates_as_told,
            columns: columns.map(|stored| Column::new(stored, dialect)).collect(),
            key: Vec::new(),
            key_is_unique: !stored.key.is_empty() && !stored.key_is_deferrable && stored.kind != TableKind::Parent,
            relations: Vec::new(),
            link: None,
            identity,
            has_rowid: !stored.without_rowid,
            resolves_conflicts: stored.resolves_conflicts,
            is_trusted: false,
            would_follow: match stored.kind {
                TableKind::View if !stored.has_own_rows => Follows::Definition(stored.definition),
                _ => Follows::Nothing,
            },
            reads: stored.reads,
            beneath: Vec::new(),
            interceptions: stored.interceptions,
            side_effects: stored.side_effects,
            triggers_reuse_keys: stored.triggers_reuse_keys,
            dialect,
        };
        table.key = table.columns_named(&stored.key).unwrap_or_default();
        table
    }

    /// Whether something tells each of its rows from all others.
    pub fn tells_rows_apart(&self) -> bool {
        self.key_is_unique || !self.identity.is_empty()
    }

    pub fn column_ids(&self) -> impl Iterator<Item = ColumnId> + Clone + use<> {
        (0..self.columns.len()).map(ColumnId)
    }

    /// Whether it is a view or a parent whose rows may change with those of `other`.
    pub fn is_view_of(&self, other: &Self) -> bool {
        self.reads.contains(&other.id)
    }

    /// Whether it is that table, or a view of it.
    pub fn shows(&self, table: &Qualified) -> bool {
        self.id == *table || self.reads.contains(table)
    }

    /// In SQLite, whether a trigger on an update of it may change that column of `other`.
    pub fn sets_on_update(&self, other: &Self, column: &str) -> bool {
        self.side_effects.iter().any(|effect| {
            let names_it = effect.columns.is_empty() || effect.columns.iter().any(|own| self.same_name(own, column));
            effect.cause == catalog::Cause::Update
                && other.shows(&effect.table)
                && (names_it || other.id != effect.table)
        })
    }

    pub fn same_name(&self, a: &str, b: &str) -> bool {
        self.dialect.same_name(a, b)
    }

    /// The column that a statement means by this name.
    pub fn column(&self, name: &str) -> Option<ColumnId> {
        let named = self.columns.iter().position(|column| self.same_name(column.name(), name));
        let rowid = || self.columns.iter().position(|column| column.stored.is_rowid);
        named.or_else(|| rowid().filter(|_| self.dialect.is_system_column(name))).map(ColumnId)
    }

    /// The column of exactly this name.
    pub fn column_spelled(&self, name: &str) -> Option<ColumnId> {
        self.columns.iter().position(|column| column.name() == name).map(ColumnId)
    }

    fn columns_named(&self, names: &[String]) -> Option<Vec<ColumnId>> {
        names.iter().map(|name| self.column(name)).collect()
    }
}

fn identity_of(table: &catalog::Table) -> Vec<String> {
    if table.without_rowid || table.columns.iter().any(|column| column.is_rowid) {
        return table.key.clone();
    }
    let is_free = |name: &&str| table.columns.iter().all(|column| !column.name.eq_ignore_ascii_case(name));
    ROWID_NAMES.into_iter().find(is_free).map(String::from).into_iter().collect()
}

impl Model {
    pub fn new(mut catalog: Catalog, config: &Config, report: &mut Report) -> Self {
        let declared: Vec<_> = catalog.tables.iter_mut().map(|table| std::mem::take(&mut table.foreign_keys)).collect();
        let tenants = Tenants::of(config).inspect(|tenants| tenants.check(&catalog, config, report));
        let mut model = Self {
            dialect: catalog.dialect,
            edition: config.edition,
            odd_encoding: catalog.odd_encoding,
            tenants,
            enums: catalog
                .tables
                .iter()
                .flat_map(|table| &table.columns)
                .filter(|column| column.labels.is_some())
                .map(|column| column.base_type.clone())
                .collect(),
            routines: Routines::new(
                catalog.dialect,
                catalog.functions,
                catalog.operators,
                &catalog.search_path,
                config,
                report,
            ),
            search_path: catalog.search_path,
            tables: catalog.tables.into_iter().map(|table| Table::new(table, catalog.dialect)).collect(),
            foreign_keys: Vec::new(),
            relations: Vec::new(),
            by_name: HashMap::new(),
            by_alias: HashMap::new(),
            other_relations: catalog.other_relations.into_iter().collect(),
            types: catalog.types.into_iter().collect(),
            column_prefixes: HashSet::new(),
        };
        for id in model.table_ids() {
            let Qualified { schema, name } = model[id].id.clone();
            model.by_name.entry(name::fold(&name)).or_default().push(id);
            if !model.search_path.contains(&schema) {
                model[id].entity = format!("{schema}.{}", model[id].entity);
            }
        }
        for (child, keys) in model.table_ids().zip(declared) {
            for key in keys {
                model.add_declared_key(child, &key);
            }
        }
        model.apply_overrides(config, report);
        model.derive();
        model
    }

    /// Makes link tables entities like any other. Their n:n relations stay.
    pub fn forget_links(&mut self) {
        self.tables.iter_mut().for_each(|table| table.link = None);
    }

    pub fn table_ids(&self) -> impl Iterator<Item = TableId> + use<> {
        (0..self.tables.len()).map(TableId)
    }

    /// The table that a statement means, as the database found it under the search path at load.
    pub fn table(&self, schema: Option<&str>, name: &str) -> Option<TableId> {
        let candidates = self.by_name.get(&name::fold(name))?;
        let within = |schema: &str| {
            let is_meant = |id: &Qualified| id.schema == schema && self.dialect.same_name(&id.name, name);
            candidates.iter().copied().find(|id| is_meant(&self[*id].id))
        };
        if let Some(schema) = schema {
            return within(schema);
        }
        let hidden =
            |schema: &str| self.other_relations.contains(&Qualified { schema: schema.into(), name: name.into() });
        self.search_path.iter().take_while(|schema| !hidden(schema)).find_map(|schema| within(schema))
    }

    /// The table, and those that it reads.
    pub fn with_those_beneath(&self, table: TableId) -> impl Iterator<Item = &Table> {
        std::iter::once(table).chain(self[table].beneath.iter().copied()).map(|id| &self[id])
    }

    /// Whether two entities may be different names for some of the same rows.
    pub fn overlap(&self, a: TableId, b: TableId) -> bool {
        a != b && self.with_those_beneath(a).any(|own| own.id == self[b].id || self[b].is_view_of(own))
    }

    pub(super) fn partitions(&self) -> HashSet<Qualified> {
        let partitioned = self.tables.iter().filter(|table| table.kind == TableKind::Partitioned);
        partitioned.flat_map(|table| table.reads.iter().cloned()).collect()
    }

    pub fn is_intercepted(&self, table: TableId, by: Interception) -> bool {
        self.with_those_beneath(table).any(|table| table.interceptions.contains(&by))
    }

    pub fn is_enum(&self, schema: Option<&str>, name: &str) -> bool {
        schema.is_some_and(|schema| self.enums.contains(&Qualified { schema: schema.into(), name: name.into() }))
    }

    /// Where Postgres found the type under the search path at load.
    pub fn schema_of_type(&self, name: &str) -> Option<&str> {
        let holds = |schema: &&String| self.types.contains(&Qualified { schema: (*schema).clone(), name: name.into() });
        self.search_path.iter().find(holds).map(String::as_str)
    }
}
