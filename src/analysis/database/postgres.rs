//! Statements and seeds on Postgres.

use sqlx::postgres::{PgQueryResult, PgRow};
use sqlx::{Executor, PgConnection, PgExecutor, PgPool, Row, SqlStr, Statement, TypeInfo, ValueRef};

use super::{Answer, Asked, Cell, names, rows_and_count, text};

pub(super) async fn execute(database: impl PgExecutor<'_>, sql: SqlStr) -> sqlx::Result<Answer> {
    let (rows, affected) = rows_and_count(database, sql, PgQueryResult::rows_affected).await?;
    Ok(Answer {
        header: rows.first().map(|row| names(row.columns())).unwrap_or_default(),
        count: affected.max(rows.len() as u64),
        rows: rows.iter().map(cells).collect::<Result<_, _>>()?,
    })
}

pub(super) async fn execute_and_describe(pool: &PgPool, asked: Asked<'_>) -> sqlx::Result<Answer> {
    let secured = asked.context.secure(pool);
    // It comes first and may fail, as nothing must report a write as failed once it is stored.
    let described = secured.prepare(text(asked.sql)).await;
    let mut answer = execute(&secured, text(asked.sql)).await?;
    if let (Ok(described), true) = (described, answer.rows.is_empty()) {
        answer.header = names(described.columns());
    }
    Ok(answer)
}

/// Within `execute`, Postgres refuses a `commit`.
pub(super) async fn seed(database: &mut PgConnection, script: &str) -> sqlx::Result<()> {
    let keep = sqlx::query("select set_config('rowguard.seed', $1, true)").persistent(false).bind(script);
    keep.execute(&mut *database).await?;
    sqlx::raw_sql("do $$ begin execute current_setting('rowguard.seed'); end $$").execute(database).await.map(drop)
}

/// A row that came by the simple protocol, and so as text.
pub(super) fn cells(row: &PgRow) -> sqlx::Result<Vec<Cell>> {
    let cell = |place: usize| {
        let value = row.try_get_raw(place)?;
        if value.is_null() {
            return Ok(Cell::Null);
        }
        let text = value.as_str().map_err(sqlx::Error::Decode)?.to_owned();
        Ok(match value.type_info().name() {
            "BOOL" => Cell::Bool(text == "t"),
            "INT2" | "INT4" | "INT8" | "NUMERIC" | "FLOAT4" | "FLOAT8" => Cell::Number(text),
            "JSON" | "JSONB" => Cell::Json(text),
            _ => Cell::Text(text),
        })
    };
    (0..row.len()).map(cell).collect()
}
