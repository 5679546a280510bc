//! The catalog as a file, which stands in for a database.
//!
//! Of what the database itself brings, it keeps only what a statement may use, so it is small and changes little.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::catalog::{Function, Operator, Table, is_default, on_one_line, one_on_each_line};
use super::routines::harmless_in;
use super::{Catalog, Dialect, Qualified};
use crate::config::{Config, Edition, MODEL_FILE_NAME};
use crate::text::{Diagnostic, PolicySource};

const VERSION: u32 = 1;
const SAVE_AGAIN: &str = "save it again with `rowguard model --save`";

#[derive(Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
struct Snapshot {
    version: u32,
    #[serde(default, skip_serializing_if = "is_default")]
    dialect: Dialect,
    #[serde(default, skip_serializing_if = "is_default")]
    odd_encoding: Option<String>,
    #[serde(serialize_with = "on_one_line")]
    search_path: Vec<String>,
    tables: Vec<Table>,
    #[serde(serialize_with = "one_on_each_line")]
    other_relations: Vec<Group<()>>,
    #[serde(serialize_with = "one_on_each_line")]
    types: Vec<Group<()>>,
    #[serde(serialize_with = "one_on_each_line")]
    functions: Vec<Group<Traits>>,
    #[serde(serialize_with = "one_on_each_line")]
    operators: Vec<Operator>,
}

/// The things in one schema that differ only by name.
#[derive(Deserialize, Serialize)]
struct Group<T> {
    schema: String,
    #[serde(flatten)]
    traits: T,
    names: BTreeSet<String>,
}

#[derive(Clone, Default, Deserialize, Serialize, PartialEq, Eq, PartialOrd, Ord)]
#[serde(default)]
struct Traits {
    #[serde(skip_serializing_if = "is_default")]
    extension: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    aggregate: bool,
    #[serde(skip_serializing_if = "is_default")]
    immutable: bool,
    #[serde(skip_serializing_if = "is_default")]
    volatile: bool,
}

pub(crate) fn path(source: &PolicySource) -> PathBuf {
    source.folder().join(MODEL_FILE_NAME)
}

pub(crate) fn text(catalog: Catalog, config: &Config) -> Result<String, serde_json::Error> {
    let Catalog {
        dialect,
        odd_encoding,
        search_path,
        tables,
        mut other_relations,
        mut types,
        functions,
        mut operators,
    } = catalog;
    let is_system = |id: &Qualified| dialect.built_in_schemas.contains(&id.schema.as_str());
    let is_harmless = harmless_in(dialect);
    // A built-in that shares its name with something of the application's decides what that name means.
    let own = functions.iter().map(|function| &function.id).chain(&types).filter(|id| !is_system(id));
    let listed = config.settings.functions.iter().filter_map(|word| word.as_ref().rsplit('.').next());
    let columns = tables.iter().flat_map(|table| &table.columns);
    let in_use = columns.flat_map(|column| [column.name.as_str(), &column.base_type.name]);
    let names: HashSet<_> = own.map(|id| id.name.as_str()).chain(listed).chain(in_use).map(String::from).collect();

    other_relations.retain(|other| tables.iter().any(|table| table.id.name == other.name));
    types.retain(|id| !is_system(id) || !id.name.starts_with("pg_") || names.contains(&id.name));
    operators.sort_by_cached_key(|operator| format!("{operator:?}"));
    operators.dedup();
    let functions = functions.into_iter().filter(|function| is_harmless(function) || names.contains(&function.id.name));
    let functions = functions.map(|Function { id, extension, aggregate, immutable, volatile, .. }| {
        (id, Traits { extension, aggregate, immutable, volatile })
    });
    let plain = |ids: Vec<Qualified>| grouped(ids.into_iter().map(|id| (id, ())));
    let snapshot = Snapshot {
        version: VERSION,
        dialect,
        odd_encoding,
        search_path,
        tables,
        other_relations: plain(other_relations),
        types: plain(types),
        functions: grouped(functions),
        operators,
    };
    Ok(serde_json::to_string_pretty(&snapshot)? + "\n")
}

/// The catalog that is saved beside the policy, if one is.
pub(crate) fn read(source: &PolicySource) -> Result<Option<Catalog>, Diagnostic> {
    #[derive(Deserialize)]
    struct Versioned {
        version: u32,
    }
    let path = path(source);
    if !source.is_file(&path) {
        return Ok(None);
    }
    let file = source.read(&path)?;
    let damaged = |cause: serde_json::Error| {
        Diagnostic::new(format!("`{}` is not a saved model: {cause}", path.display())).with_help(SAVE_AGAIN)
    };
    let Versioned { version } = serde_json::from_str(&file.text).map_err(damaged)?;
    if version != VERSION {
        let message = format!("`{}` has version {version}, and this rowguard reads version {VERSION}", path.display());
        return Err(Diagnostic::new(message).with_help(format!("update rowguard, or {SAVE_AGAIN}")));
    }
    let saved: Snapshot = serde_json::from_str(&file.text).map_err(damaged)?;
    let functions = ungrouped(saved.functions).map(|(id, Traits { extension, aggregate, immutable, volatile })| {
        Function { id, extension, aggregate, immutable, volatile, strict: false }
    });
    Ok(Some(Catalog {
        dialect: saved.dialect,
        odd_encoding: saved.odd_encoding,
        search_path: saved.search_path,
        tables: saved.tables,
        other_relations: ungrouped(saved.other_relations).map(|(id, ())| id).collect(),
        types: ungrouped(saved.types).map(|(id, ())| id).collect(),
        functions: functions.collect(),
        operators: saved.operators,
    }))
}

/// In all that a snapshot keeps of them, and that the edition reads.
pub(crate) fn has_the_same_tables(a: &Catalog, b: &Catalog, edition: Edition) -> bool {
    let read = |table: &Table| match edition {
        Edition::One => Table { definition: None, has_own_rows: false, updates_as_told: false, ..table.clone() },
        Edition::Two => table.clone(),
    };
    let [a, b] = [a, b].map(|catalog| serde_json::to_string(&Vec::from_iter(catalog.tables.iter().map(read))).ok());
    a == b
}

fn grouped<T: Ord>(items: impl Iterator<Item = (Qualified, T)>) -> Vec<Group<T>> {
    let mut groups = BTreeMap::<_, BTreeSet<_>>::new();
    for (id, traits) in items {
        groups.entry((id.schema, traits)).or_default().insert(id.name);
    }
    groups.into_iter().map(|((schema, traits), names)| Group { schema, traits, names }).collect()
}

fn ungrouped<T: Clone>(groups: Vec<Group<T>>) -> impl Iterator<Item = (Qualified, T)> {
    groups.into_iter().flat_map(|Group { schema, traits, names }| {
        names.into_iter().map(move |name| (Qualified { schema: schema.clone(), name }, traits.clone()))
    })
}
