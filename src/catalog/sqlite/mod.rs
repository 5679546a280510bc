//! Reads SQLite's catalog: the tables and views of `main`, and the connection's functions.

mod triggers;

use std::collections::{HashMap, HashSet};

use sqlx::{AssertSqlSafe, Error, SqliteConnection, SqlitePool, query_as, query_scalar};

use crate::model::catalog::{Column, ForeignKey, Function, Table};
use crate::model::{Catalog, Dialect, Qualified, SQLITE_SCHEMA, TableKind};
use crate::sql::{Body, Definition, Expr, Printer, Query, Refusal, Source, TableName, is_truth};
use triggers::Triggers;

const MAIN: &str = "main";
/// The first with `unhex` and `concat_ws`, whose JSON keeps every character of a text.
const OLDEST_VERSION: [u32; 2] = [3, 45];

/// Shadow tables, which hold the contents of a virtual one, are left out.
const TABLES: &str = "
    select l.name, l.type, l.wr, s.sql
    from pragma_table_list l join main.sqlite_schema s on s.name = l.name and s.type in ('table', 'view')
    where l.schema = 'main' and l.type in ('table', 'view', 'virtual') and l.name not like 'sqlite!_%' escape '!'
    order by l.name";

/// In a strict table `ANY` converts nothing, as elsewhere no type does. In an index, column -2 is an expression.
const COLUMNS: &str = "
    select c.cid, c.name, iif(c.type = 'ANY' collate nocase and t.strict, '', c.type),
           c.[notnull], c.dflt_value, c.pk, c.hidden > 1,
           exists (select 1 from pragma_index_list(?1, 'main') l, pragma_index_info(l.name, 'main') i
                   where not l.partial and i.seqno = 0 and i.cid = c.cid),
           c.pk > 0 or exists (select 1 from pragma_index_list(?1, 'main') l, pragma_index_info(l.name, 'main') i
                               where l.[unique] and (l.partial or i.cid in (c.cid, -2))),
           (select iif(count(*) > 1, 'BINARY', upper(i.coll))
            from pragma_index_list(?1, 'main') l, pragma_index_xinfo(l.name, 'main') i
            where l.origin = 'pk' and i.key and i.cid = c.cid)
    from pragma_table_list(?1) t, pragma_table_xinfo(?1, 'main') c
    where t.schema = 'main' and c.hidden <> 1
    order by c.cid";

/// A key that names no columns of its parent refers to that one's primary key.
const FOREIGN_KEYS: &str = "
    select k.id, k.[table], k.[from], k.on_delete = 'CASCADE',
           coalesce(k.[to], (select name from pragma_table_info(k.[table], 'main') where pk = k.seq + 1), '')
    from pragma_foreign_key_list(?1, 'main') k
    order by k.id desc, k.seq";

const FUNCTIONS: &str = "
    select lower(name), max(builtin) or lower(name) = 'regexp', min(type <> 's') from pragma_function_list group by 1";

pub(super) async fn read_catalog(pool: &SqlitePool) -> Result<Catalog, Error> {
    let mut transaction = pool.begin().await?;
    check_suitability(&mut transaction).await?;
    let (mut tables, mut mentions) = (Vec::new(), HashMap::new());
    for (name, kind, without_rowid, sql) in
        query_as::<_, (String, String, bool, String)>(TABLES).fetch_all(&mut *transaction).await?
    {
        let is_table = kind == "table";
        let definition = Definition::read(&sql).map_err(|cause| unreadable(&name, &cause))?;
        if !is_table {
            mentions.insert(name.to_ascii_lowercase(), definition.names.clone());
        }
        let query = definition.query.clone().filter(|_| kind == "view");
        match read_table(&mut transaction, name, without_rowid, is_table.then_some(definition)).await {
            // In a guard, `TRUE` would mean such a column.
            Ok(table) if table.columns.iter().any(|column| is_truth(&column.name)) => {}
            Ok(table) => tables.push(Table { has_own_rows: kind == "virtual", definition: query, ..table }),
            // A view on a table that is gone, or a virtual table whose module is not loaded.
            Err(Error::Database(cause)) if !is_table && cause.code().as_deref() == Some("1") => {}
            Err(error) => return Err(error),
        }
    }
    let names: Vec<_> = tables.iter().map(|table| table.id.clone()).collect();
    let triggers = Triggers::read(&mut transaction, &tables).await?;
    for table in &mut tables {
        table.side_effects = triggers.side_effects(&table.id.name, &names);
        table.triggers_reuse_keys &= triggers.insert_into(&table.id.name);
        let reached = reached_from(&table.id.name.to_ascii_lowercase(), &mentions);
        table.reads = names.iter().filter(|id| reached.contains(&id.name.to_ascii_lowercase())).cloned().collect();
    }
    let functions: Vec<(String, bool, bool)> = query_as(FUNCTIONS).fetch_all(&mut *transaction).await?;
    transaction.rollback().await?;

    let functions = functions.into_iter().map(|(name, built_in, aggregate)| Function {
        volatile: name.starts_with("random"),
        strict: false,
        id: named(if built_in { SQLITE_SCHEMA } else { MAIN }, name),
        extension: None,
        aggregate,
        immutable: false,
    });
    Ok(Catalog {
        dialect: Dialect::Sqlite,
        search_path: vec![MAIN.into(), SQLITE_SCHEMA.into()],
        tables,
        functions: functions.collect(),
        ..Catalog::default()
    })
}

pub(super) async fn read_version(pool: &SqlitePool) -> Result<String, Error> {
    query_scalar("select cast(schema_version as text) from pragma_schema_version").fetch_one(pool).await
}

/// Those of the tables that exist. Only the names of their columns are of use.
pub(crate) async fn read_shapes(connection: &mut SqliteConnection, tables: &[Qualified]) -> Result<Vec<Table>, Error> {
    let mut shapes = Vec::new();
    for id in tables {
        shapes.push(read_table(connection, id.name.clone(), false, None).await?);
    }
    shapes.retain(|shape| !shape.columns.is_empty());
    Ok(shapes)
}

/// The names that a view's text mentions, with those of the views among them.
fn reached_from<'m>(view: &str, mentions: &'m HashMap<String, HashSet<String>>) -> HashSet<&'m String> {
    let (mut reached, mut open) = (HashSet::new(), Vec::from_iter(mentions.get(view)));
    while let Some(names) = open.pop() {
        open.extend(names.iter().filter(|name| reached.insert(*name)).filter_map(|name| mentions.get(name)));
    }
    reached
}

fn unreadable(name: &str, cause: &Refusal) -> Error {
    Error::Configuration(format!("the definition of `{name}` cannot be read: {cause}").into())
}

fn named(schema: &str, name: String) -> Qualified {
    Qualified { schema: schema.into(), name }
}

async fn check_suitability(connection: &mut SqliteConnection) -> Result<(), Error> {
    let version: String = query_scalar("select sqlite_version()").fetch_one(&mut *connection).await?;
    let encoding: String = query_scalar("pragma main.encoding").fetch_one(connection).await?;
    let [major, minor] = OLDEST_VERSION;
    let fault = if version.split('.').map_while(|part| part.parse::<u32>().ok()).lt(OLDEST_VERSION) {
        format!("this is SQLite {version}, and rowguard needs {major}.{minor} or later")
    } else if encoding != "UTF-8" {
        format!("the database's encoding is {encoding}, and rules order text as UTF-8 does")
    } else {
        return Ok(());
    };
    Err(Error::Configuration(fault.into()))
}

/// Only a real table has a `definition`.
async fn read_table(
    connection: &mut SqliteConnection,
    name: String,
    without_rowid: bool,
    definition: Option<Definition>,
) -> Result<Table, Error> {
    type Described = (u32, String, String, bool, Option<String>, u32, bool, bool, bool, Option<String>);
    let described: Vec<Described> = query_as(COLUMNS).bind(&name).fetch_all(&mut *connection).await?;
    let (mut columns, mut key) = (Vec::new(), Vec::new());
    let table = name;
    for (number, name, declared_type, required, default, place_in_key, computed, indexed, unique, key_collation) in
        described
    {
        let collation = match &definition {
            Some(definition) => definition.collations.get(number as usize).cloned().flatten(),
            None => collation_by_trial(connection, &table, &name).await?,
        };
        // Any other key has an index.
        let is_rowid = place_in_key > 0 && key_collation.is_none() && definition.is_some() && !without_rowid;
        key.extend((place_in_key > 0 && definition.is_some()).then(|| (place_in_key, name.clone())));
        columns.push(Column {
            name,
            base_type: named(SQLITE_SCHEMA, declared_type.to_ascii_lowercase()),
            declared_type,
            is_domain: false,
            labels: None,
            item_enum: None,
            equality: Some(crate::model::SYSTEM_SCHEMA.into()),
            deterministic_collation: true,
            nullable: !required && !is_rowid,
            // The pragma does not give a generated column's expression. A rowid ignores its default.
            default: if computed { Some("generated".into()) } else { default.filter(|_| !is_rowid) },
            generated: computed || is_rowid,
            is_virtual: false,
            computed: false,
            indexed: indexed || is_rowid,
            unique,
            key_collation: key_collation.filter(|name| name != collation.as_deref().unwrap_or("BINARY")),
            collation: collation.filter(|name| name != "BINARY"),
            is_rowid,
        });
    }
    key.sort();
    let reuses_keys =
        columns.iter().any(|column| column.is_rowid) && definition.as_ref().is_some_and(|own| !own.autoincrements);

    let parts: Vec<(u32, String, String, bool, String)> =
        query_as(FOREIGN_KEYS).bind(&table).fetch_all(connection).await?;
    let foreign_keys = parts.chunk_by(|a, b| a.0 == b.0).filter_map(|parts| {
        let (_, parent, _, cascades, _) = parts.first()?;
        let (columns, references) = parts.iter().map(|(_, _, own, _, other)| (own.clone(), other.clone())).unzip();
        Some(ForeignKey {
            columns,
            parent: named(MAIN, parent.clone()),
            references,
            validated: true,
            cascades: *cascades,
        })
    });
    Ok(Table {
        id: named(MAIN, table),
        kind: if definition.is_some() { TableKind::Table } else { TableKind::View },
        rows: 0,
        has_column_grants: false,
        deletes_without_locks: false,
        updates_as_told: true,
        columns,
        key: key.into_iter().map(|(_, name)| name).collect(),
        key_is_deferrable: false,
        foreign_keys: foreign_keys.collect(),
        without_rowid,
        definition: None,
        has_own_rows: false,
        reads: Vec::new(),
        interceptions: Vec::new(),
        side_effects: Vec::new(),
        triggers_reuse_keys: reuses_keys,
        resolves_conflicts: definition.is_some_and(|definition| definition.resolves_conflicts),
    })
}

/// Which of the built-in collations a view's column acts like. A union's column takes that of its first part.
async fn collation_by_trial(
    connection: &mut SqliteConnection,
    view: &str,
    column: &str,
) -> Result<Option<String>, Error> {
    let source = Source::stored(TableName::of(&named(MAIN, view.into()), false), "v");
    let none = Query::select([Expr::column("v", column).named("x")], [source], Some(Expr::FALSE)).body;
    let sample = Body::SetOperation(Box::new(none), "UNION ALL", Box::new(Body::Values(vec![vec![Expr::text("a")]])));
    let trials = [("A", "NOCASE"), ("a ", "RTRIM")];
    let trials = trials.map(|(text, name)| (Expr::column("s", "x").op("=", Expr::text(text)), Expr::text(name)));
    let query = Query::select([Expr::case(trials, None)], [Query::from(sample).into_source("s")], None);
    let sql = AssertSqlSafe(Printer::unsecured(&query, Dialect::Sqlite));
    query_scalar(sql).persistent(false).fetch_one(connection).await
}
