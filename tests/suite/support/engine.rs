//! What a test needs of a database in order to run on both.

use std::any::Any;
use std::time::Duration;

use sea_query::{PostgresQueryBuilder, SelectStatement, SqliteQueryBuilder};
use sea_query_sqlx::SqlxBinder;
use sqlx::postgres::{PgQueryResult, PgRow};
use sqlx::sqlite::{SqliteConnectOptions, SqlitePoolOptions, SqliteQueryResult, SqliteRow};
use sqlx::{AssertSqlSafe, Executor, IntoArguments, Pool, Postgres, Row, Sqlite, TypeInfo, ValueRef};

use super::scratch::Scratch;

pub trait Engine: rowguard::Backend + sqlx::Database<Arguments: IntoArguments<Self>, Row: Cells> {
    const IS_SQLITE: bool;

    /// A new database in which `setup` has run, and what keeps it alive.
    async fn create(setup: &str) -> (Pool<Self>, Box<dyn Any + Send + Sync>);

    /// The connection as an executor, which generic code cannot know it to be.
    fn plain(connection: &mut Self::Connection) -> impl Executor<'_, Database = Self>;

    fn rows_affected(result: &Self::QueryResult) -> u64;

    fn built(select: &SelectStatement) -> (String, impl IntoArguments<Self> + 'static);

    fn either<T>(on_postgres: T, on_sqlite: T) -> T {
        if Self::IS_SQLITE { on_sqlite } else { on_postgres }
    }
}

impl Engine for Postgres {
    const IS_SQLITE: bool = false;

    async fn create(setup: &str) -> (Pool<Self>, Box<dyn Any + Send + Sync>) {
        let scratch = Scratch::new(setup).await.unwrap();
        (scratch.pool.clone(), Box::new(scratch))
    }

    fn plain(connection: &mut Self::Connection) -> impl Executor<'_, Database = Self> {
        connection
    }

    fn rows_affected(result: &PgQueryResult) -> u64 {
        result.rows_affected()
    }

    fn built(select: &SelectStatement) -> (String, impl IntoArguments<Self> + 'static) {
        select.build_sqlx(PostgresQueryBuilder)
    }
}

impl Engine for Sqlite {
    const IS_SQLITE: bool = true;

    async fn create(setup: &str) -> (Pool<Self>, Box<dyn Any + Send + Sync>) {
        (in_memory(setup, 4).await, Box::new(()))
    }

    fn plain(connection: &mut Self::Connection) -> impl Executor<'_, Database = Self> {
        connection
    }

    fn rows_affected(result: &SqliteQueryResult) -> u64 {
        result.rows_affected()
    }

    fn built(select: &SelectStatement) -> (String, impl IntoArguments<Self> + 'static) {
        select.build_sqlx(SqliteQueryBuilder)
    }
}

pub async fn in_memory(setup: &str, connections: u32) -> Pool<Sqlite> {
    let options = "sqlite::memory:".parse::<SqliteConnectOptions>().unwrap().with_regexp();
    // A database in memory goes with its last connection.
    let pool = SqlitePoolOptions::new().max_connections(connections).idle_timeout(None::<Duration>).max_lifetime(None);
    let pool = pool.connect_with(options).await.unwrap();
    pool.execute(AssertSqlSafe(setup)).await.unwrap();
    pool
}

/// The values of a row, whatever their types.
pub trait Cells: Row {
    /// None for a null. From Postgres the value must have come as text.
    fn text(&self, place: usize) -> Option<String>;

    /// All that tells the value from another, in no form that is meant for reading.
    fn exact(&self, place: usize) -> Option<String>;

    fn integer(&self, place: usize) -> i32;
}

impl Cells for PgRow {
    fn text(&self, place: usize) -> Option<String> {
        let value = self.try_get_raw(place).unwrap();
        (!value.is_null()).then(|| value.as_str().unwrap().to_owned())
    }

    fn exact(&self, place: usize) -> Option<String> {
        Some(self.try_get_raw(place).unwrap().as_bytes().ok()?.escape_ascii().to_string())
    }

    fn integer(&self, place: usize) -> i32 {
        self.get(place)
    }
}

impl Cells for SqliteRow {
    fn text(&self, place: usize) -> Option<String> {
        let value = self.try_get_raw(place).unwrap();
        (!value.is_null()).then(|| match value.type_info().name() {
            "REAL" => format!("{:?}", self.get::<f64, _>(place)),
            "BLOB" => self.get::<Vec<u8>, _>(place).escape_ascii().to_string(),
            _ => self.get_unchecked(place),
        })
    }

    fn exact(&self, place: usize) -> Option<String> {
        let class = self.try_get_raw(place).unwrap().type_info().name().to_owned();
        Some(format!("{class} {}", self.text(place)?))
    }

    fn integer(&self, place: usize) -> i32 {
        self.get(place)
    }
}

/// Makes the tests `name::postgres` and `name::sqlite` of each `async fn name<DB: Engine>()`.
macro_rules! on_both {
    ($($(#[$attribute:meta])* $name:ident),+ $(,)?) => {$(
        mod $name {
            #[tokio::test]
            $(#[$attribute])*
            async fn postgres() {
                super::$name::<sqlx::Postgres>().await;
            }

            #[tokio::test]
            $(#[$attribute])*
            async fn sqlite() {
                super::$name::<sqlx::Sqlite>().await;
            }
        }
    )+};
}

pub(crate) use on_both;
