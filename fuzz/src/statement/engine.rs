//! What differs between Postgres and SQLite.

#[path = "../../../examples/support/scratch.rs"]
mod scratch;

use rowguard::Backend;
use sqlx::database::HasStatementCache;
use sqlx::postgres::{PgPoolOptions, PgQueryResult, PgRow};
use sqlx::sqlite::{SqliteConnectOptions, SqlitePoolOptions, SqliteQueryResult, SqliteRow};
use sqlx::{AssertSqlSafe, Executor, IntoArguments, Pool, Postgres, Row, Sqlite};

#[expect(async_fn_in_trait, reason = "no future here is sent to another thread")]
pub trait Engine: Backend + sqlx::Database<Arguments: IntoArguments<Self>> + HasStatementCache {
    /// Begins a transaction in which time and memory are bounded.
    const BEGIN: &str;
    /// Statements with one of these words are rewritten but not run, as nothing bounds them.
    const UNBOUNDED: &[&str];
    /// The codes of errors that say that a bound was reached.
    const EXHAUSTED: &[&str];
    /// It fails with a hidden value in the message.
    const QUOTES_A_SECRET: &str;

    /// A new database in which `setup` has run.
    async fn create(setup: &str) -> Pool<Self>;

    /// Readies the connection for one input.
    async fn bound(_connection: &mut Self::Connection) {}

    fn plain(connection: &mut Self::Connection) -> impl Executor<'_, Database = Self>;

    fn cell(row: &Self::Row, place: usize) -> Option<Vec<u8>>;

    fn rows_affected(result: &Self::QueryResult) -> u64;
}

impl Engine for Postgres {
    const BEGIN: &str = "begin; set local statement_timeout = 300; set local work_mem = 1024; set local jit = off";
    const UNBOUNDED: &[&str] = &["repeat", "pad", "array_fill", "format", "sleep"];
    const EXHAUSTED: &[&str] = &["57014", "53200", "53400", "54000", "54001"];
    const QUOTES_A_SECRET: &str = "select 1 from doc where title::int = 0";

    async fn create(setup: &str) -> Pool<Self> {
        // libFuzzer exits without running destructors, so scripts/fuzz drops the database.
        let scratch = Box::leak(Box::new(scratch::Scratch::new(setup).await.unwrap()));
        // Statistics would give the two databases different plans, and so different orders of rows.
        for table in ["project", "member", "doc", "person", "vault"] {
            let sql = format!("alter table {table} set (autovacuum_enabled = off)");
            scratch.pool.execute(AssertSqlSafe(sql)).await.unwrap();
        }
        let pool = PgPoolOptions::new().after_connect(|connection, _| {
            Box::pin(async move {
                // This keeps the many errors out of the server's log. Only a superuser may.
                let _ = connection.execute("set log_min_messages = fatal").await;
                Ok(())
            })
        });
        pool.connect_lazy_with((*scratch.pool.connect_options()).clone())
    }

    fn plain(connection: &mut Self::Connection) -> impl Executor<'_, Database = Self> {
        connection
    }

    fn cell(row: &PgRow, place: usize) -> Option<Vec<u8>> {
        row.try_get_raw(place).unwrap().as_bytes().ok().map(Vec::from)
    }

    fn rows_affected(result: &PgQueryResult) -> u64 {
        result.rows_affected()
    }
}

impl Engine for Sqlite {
    // A read reports the count of the last write.
    const BEGIN: &str = "begin; delete from vault where false";
    const UNBOUNDED: &[&str] = &["zeroblob"];
    const EXHAUSTED: &[&str] = &["7", "9", "18"];
    const QUOTES_A_SECRET: &str = "select json_extract('{}', code) from vault";

    async fn create(setup: &str) -> Pool<Self> {
        let options = SqliteConnectOptions::new().in_memory(true).with_regexp().pragma("hard_heap_limit", "16000000");
        let pool = SqlitePoolOptions::new().max_connections(1).connect_with(options).await.unwrap();
        pool.execute(AssertSqlSafe(setup)).await.unwrap();
        pool
    }

    async fn bound(connection: &mut Self::Connection) {
        // It lets the next statement run, so that the rollback can follow.
        let mut calls = 0;
        connection.lock_handle().await.unwrap().set_progress_handler(1000, move || {
            calls += 1;
            calls % 30 != 0
        });
    }

    fn plain(connection: &mut Self::Connection) -> impl Executor<'_, Database = Self> {
        connection
    }

    fn cell(row: &SqliteRow, place: usize) -> Option<Vec<u8>> {
        row.get_unchecked(place)
    }

    fn rows_affected(result: &SqliteQueryResult) -> u64 {
        result.rows_affected()
    }
}
