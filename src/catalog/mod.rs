//! Reads the catalog of either database.

mod postgres;
#[cfg(feature = "sqlite")]
mod sqlite;

use sqlx::PgPool;

use crate::model::Catalog;

/// A database to read the catalog from: a `PgPool`, a `SqlitePool`, or SeaORM's `DatabaseConnection`.
#[expect(private_bounds, reason = "only this crate can add a database")]
pub trait Database: Pooled + Sync {}

impl<T: Pooled + Sync> Database for T {}

pub(crate) trait Pooled {
    fn pool(&self) -> Result<AnyPool, sqlx::Error>;
}

#[derive(Clone, Debug)]
pub(crate) enum AnyPool {
    Postgres(PgPool),
    #[cfg(feature = "sqlite")]
    Sqlite(sqlx::SqlitePool),
}

impl AnyPool {
    pub async fn read_catalog(&self) -> Result<Catalog, sqlx::Error> {
        match self {
            Self::Postgres(pool) => postgres::read_catalog(pool).await,
            #[cfg(feature = "sqlite")]
            Self::Sqlite(pool) => sqlite::read_catalog(pool).await,
        }
    }

    /// The pool, if it is one of this database.
    #[cfg(feature = "web")]
    pub fn of<DB: sqlx::Database>(&self) -> Option<&sqlx::Pool<DB>> {
        let pool: &dyn std::any::Any = match self {
            Self::Postgres(pool) => pool,
            #[cfg(feature = "sqlite")]
            Self::Sqlite(pool) => pool,
        };
        pool.downcast_ref()
    }
}
