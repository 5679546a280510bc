//! Reads the Postgres catalog.

use sqlx::{PgPool, Row};

use crate::model::Catalog;

pub(super) async fn read_catalog(pool: &PgPool) -> Result<Catalog, sqlx::Error> {
    let mut transaction = pool.begin_with("begin read only").await?;
    let path = sqlx::query("select pg_catalog.current_schemas(true)::pg_catalog.text[]").persistent(false);
    let path: Vec<String> = path.fetch_one(&mut *transaction).await?.try_get(0)?;
    // Compiling this query would take longer than running it.
    sqlx::raw_sql("set local search_path = ''; set local jit = off").execute(&mut *transaction).await?;
    let document =
        sqlx::query(include_str!("postgres.sql")).persistent(false).bind(path).fetch_one(&mut *transaction).await?;
    transaction.rollback().await?;
    serde_json::from_str(document.try_get(0)?).map_err(|error| sqlx::Error::Decode(error.into()))
}
