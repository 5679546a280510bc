//! Reads the Postgres catalog.

use serde::de::DeserializeOwned;
use sqlx::postgres::PgRow;
use sqlx::{AssertSqlSafe, Error, Executor, PgConnection, PgPool, Row};

use crate::model::catalog::Table;
use crate::model::{Catalog, Dialect, Qualified, Tenants};
use crate::sql::{Expr, Printer};

/// A migration gives each row of the catalog that it changes a new `xmin`. Statistics are changed in place.
const VERSION: &str = "
    with own as (select oid from pg_namespace where nspname !~ '^pg_' and nspname <> all($1)),
         tables as (select oid, xmin from pg_class where relnamespace in (table own))
    select count(*) || ' ' || coalesce(sum(xmin::text::int8), 0) from (
        select xmin from tables
        union all select xmin from pg_attribute where attrelid in (select oid from tables)
        union all select xmin from pg_attrdef where adrelid in (select oid from tables)
        union all select xmin from pg_trigger where tgrelid in (select oid from tables)
        union all select xmin from pg_rewrite where ev_class in (select oid from tables)
        union all select xmin from pg_inherits where inhparent in (select oid from tables)
        union all select xmin from pg_constraint where connamespace in (table own)
        union all select xmin from pg_type where typnamespace in (table own)
        union all select e.xmin from pg_enum e join pg_type t on t.oid = e.enumtypid where typnamespace in (table own)
        union all select xmin from pg_proc where pronamespace in (table own)
        union all select xmin from pg_operator where oprnamespace in (table own)
        union all select xmin from pg_namespace where oid in (table own)
    ) changes";

pub(super) async fn read_catalog(pool: &PgPool, tenants: Option<&Tenants>) -> Result<Catalog, Error> {
    let mut transaction = pool.begin_with("begin read only").await?;
    let path = sqlx::query("select pg_catalog.current_schemas(true)::pg_catalog.text[]").persistent(false);
    let path: Vec<String> = path.fetch_one(&mut *transaction).await?.try_get(0)?;
    let path = tenants.into_iter().fold(path, |path, tenants| tenants.search_path(path));
    let left_out = begin_reading(&mut transaction, tenants).await?;
    let document = sqlx::query(include_str!("postgres.sql")).persistent(false).bind(path).bind(left_out);
    let document = document.fetch_one(&mut *transaction).await?;
    transaction.rollback().await?;
    parsed(&document)
}

pub(super) async fn read_version(pool: &PgPool, tenants: Option<&Tenants>) -> Result<String, Error> {
    let mut transaction = pool.begin_with("begin read only").await?;
    let left_out = begin_reading(&mut transaction, tenants).await?;
    let version = sqlx::query_scalar(VERSION).persistent(false).bind(left_out).fetch_one(&mut *transaction).await?;
    transaction.rollback().await?;
    Ok(version)
}

/// Returns the schemas for which the template stands.
async fn begin_reading(transaction: &mut PgConnection, tenants: Option<&Tenants>) -> Result<Vec<String>, Error> {
    // Compiling these queries would take longer than running them.
    transaction
        .execute("set local search_path = ''; set local jit = off; set local standard_conforming_strings = on")
        .await?;
    let Some(tenants) = tenants else { return Ok(Vec::new()) };
    let schemas = sqlx::query_scalar("select nspname::text from pg_namespace").persistent(false);
    let mut schemas: Vec<String> = schemas.fetch_all(transaction).await?;
    schemas.retain(|schema| tenants.holds(schema) && *schema != tenants.template);
    Ok(schemas)
}

/// Those of the tables that exist.
pub(crate) async fn read_shapes(connection: &mut PgConnection, tables: &[Qualified]) -> Result<Vec<Table>, Error> {
    let names: Vec<_> = tables.iter().map(|id| format!("({}, {})", constant(&id.schema), constant(&id.name))).collect();
    let sql = format!("{} ({})", include_str!("postgres_shapes.sql"), names.join(", "));
    parsed(&connection.fetch_one(AssertSqlSafe(sql)).await?)
}

/// The functions that these names could call.
pub(crate) async fn read_functions(connection: &mut PgConnection, names: &[String]) -> Result<Vec<Qualified>, Error> {
    let names: Vec<_> = names.iter().map(|name| constant(name)).collect();
    let sql = format!(
        "select coalesce(json_agg(json_build_object('schema', nspname, 'name', proname)), '[]')::text
         from pg_proc p join pg_namespace s on s.oid = pronamespace where proname in ({}) and pg_function_is_visible(p.oid)",
        names.join(", ")
    );
    parsed(&connection.fetch_one(AssertSqlSafe(sql)).await?)
}

/// A text without parameters takes one round trip, which no pooler can split.
fn constant(text: &str) -> String {
    Printer::unsecured_expression(&Expr::text(text), Dialect::Postgres)
}

fn parsed<T: DeserializeOwned>(document: &PgRow) -> Result<T, Error> {
    serde_json::from_str(document.try_get(0)?).map_err(|error| Error::Decode(error.into()))
}
