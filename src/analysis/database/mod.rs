//! Either database, as the command line uses it: transactions that are never committed, and rows as text.

mod cell;
mod postgres;
#[cfg(feature = "sqlite")]
mod sqlite;

use futures_util::TryStreamExt;
use sqlx::{AssertSqlSafe, Column, Connection, Either, Executor, SqlSafeStr, SqlStr};

use crate::SecurityContext;
use crate::catalog::AnyPool;
use crate::model::Model;
pub(crate) use cell::Cell;

/// What a statement gave.
pub(crate) struct Answer {
    /// Empty if the statement has no columns.
    pub header: Vec<String>,
    pub rows: Vec<Vec<Cell>>,
    /// How many rows it returned or changed.
    pub count: u64,
}

/// A statement of a principal's.
pub(crate) struct Asked<'a> {
    pub sql: &'a str,
    pub context: SecurityContext,
    #[cfg_attr(not(feature = "sqlite"), expect(dead_code, reason = "Postgres knows its columns' types"))]
    pub model: Option<&'a Model>,
}

/// A transaction or savepoint that can only be rolled back.
pub(crate) enum AnyTransaction<'c> {
    Postgres(sqlx::PgTransaction<'c>),
    #[cfg(feature = "sqlite")]
    Sqlite(sqlx::SqliteTransaction<'c>),
}

impl AnyPool {
    /// A transaction in which all statements see the same rows.
    pub async fn begin_reading(&self) -> sqlx::Result<AnyTransaction<'static>> {
        match self {
            Self::Postgres(pool) => {
                pool.begin_with("begin isolation level repeatable read read only").await.map(AnyTransaction::Postgres)
            }
            #[cfg(feature = "sqlite")]
            Self::Sqlite(pool) => pool.begin().await.map(AnyTransaction::Sqlite),
        }
    }

    /// A transaction for seeds and writes. On SQLite, the connection can commit nothing from then on.
    pub async fn begin_trial(&self) -> sqlx::Result<AnyTransaction<'static>> {
        match self {
            Self::Postgres(pool) => pool.begin().await.map(AnyTransaction::Postgres),
            #[cfg(feature = "sqlite")]
            Self::Sqlite(pool) => sqlite::begin_trial(pool).await.map(AnyTransaction::Sqlite),
        }
    }

    /// Runs the statement by itself, so that what it writes stays.
    pub async fn execute(&self, asked: Asked<'_>) -> sqlx::Result<Answer> {
        match self {
            Self::Postgres(pool) => postgres::execute_and_describe(pool, asked).await,
            #[cfg(feature = "sqlite")]
            Self::Sqlite(pool) => sqlite::execute(&mut *pool.acquire().await?, asked).await,
        }
    }

    /// SQLite tidies up its journal only when the connection is closed.
    pub async fn close(&self) {
        match self {
            Self::Postgres(_) => {}
            #[cfg(feature = "sqlite")]
            Self::Sqlite(pool) => pool.close().await,
        }
    }
}

impl AnyTransaction<'_> {
    pub async fn savepoint(&mut self) -> sqlx::Result<AnyTransaction<'_>> {
        match self {
            Self::Postgres(transaction) => transaction.begin().await.map(AnyTransaction::Postgres),
            #[cfg(feature = "sqlite")]
            Self::Sqlite(transaction) => transaction.begin().await.map(AnyTransaction::Sqlite),
        }
    }

    pub async fn rollback(self) -> sqlx::Result<()> {
        match self {
            Self::Postgres(transaction) => transaction.rollback().await,
            #[cfg(feature = "sqlite")]
            Self::Sqlite(transaction) => transaction.rollback().await,
        }
    }

    /// On SQLite a trigger's `RAISE(ROLLBACK)` ends the whole transaction, and not just its savepoint.
    pub fn has_ended(&self) -> bool {
        match self {
            Self::Postgres(_) => false,
            #[cfg(feature = "sqlite")]
            Self::Sqlite(transaction) => !transaction.is_in_transaction(),
        }
    }

    /// Runs a script without guards. It cannot make its rows stay.
    pub async fn seed(&mut self, script: &str) -> sqlx::Result<()> {
        match self {
            Self::Postgres(transaction) => postgres::seed(transaction, script).await,
            #[cfg(feature = "sqlite")]
            Self::Sqlite(transaction) => sqlite::seed(transaction, script).await,
        }
    }

    /// On Postgres, an answer without rows has no header.
    pub async fn execute(&mut self, asked: Asked<'_>) -> sqlx::Result<Answer> {
        match self {
            Self::Postgres(transaction) => {
                postgres::execute(&mut asked.context.secure(transaction), text(asked.sql)).await
            }
            #[cfg(feature = "sqlite")]
            Self::Sqlite(transaction) => sqlite::execute(transaction, asked).await,
        }
    }

    /// The rows of a query of our own, without guards.
    pub(super) async fn fetch(&mut self, sql: &str) -> sqlx::Result<Vec<Vec<Cell>>> {
        match self {
            Self::Postgres(transaction) => {
                transaction.fetch_all(text(sql)).await?.iter().map(postgres::cells).collect()
            }
            #[cfg(feature = "sqlite")]
            Self::Sqlite(transaction) => transaction.fetch_all(text(sql)).await?.iter().map(sqlite::cells).collect(),
        }
    }
}

fn text(sql: &str) -> SqlStr {
    AssertSqlSafe(sql).into_sql_str()
}

fn names(columns: &[impl Column]) -> Vec<String> {
    columns.iter().map(|column| column.name().to_owned()).collect()
}

/// The rows of a statement, and the sum of what `affected` makes of its results.
async fn rows_and_count<'c, DB: sqlx::Database>(
    database: impl Executor<'c, Database = DB>,
    sql: SqlStr,
    affected: fn(&DB::QueryResult) -> u64,
) -> sqlx::Result<(Vec<DB::Row>, u64)> {
    let (mut rows, mut count) = (Vec::new(), 0);
    let mut steps = database.fetch_many(sql);
    while let Some(step) = steps.try_next().await? {
        match step {
            Either::Left(done) => count += affected(&done),
            Either::Right(row) => rows.push(row),
        }
    }
    Ok((rows, count))
}
