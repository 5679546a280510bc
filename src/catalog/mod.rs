//! Reads the catalog of either database.

pub(crate) mod postgres;
#[cfg(feature = "sqlite")]
pub(crate) mod sqlite;

use sqlx::PgPool;

use crate::PolicySource;
use crate::config::Config;
use crate::model::{Catalog, Tenants};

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
    /// The catalog for the policy at `source`, without the schemas for which its template stands.
    pub async fn read_catalog(&self, source: &PolicySource) -> Result<Catalog, sqlx::Error> {
        match self {
            Self::Postgres(pool) => postgres::read_catalog(pool, tenants(source).as_ref()).await,
            #[cfg(feature = "sqlite")]
            Self::Sqlite(pool) => sqlite::read_catalog(pool).await,
        }
    }

    /// A text that changes whenever that catalog does, and is far quicker to read.
    pub async fn read_version(&self, source: &PolicySource) -> Result<String, sqlx::Error> {
        match self {
            Self::Postgres(pool) => postgres::read_version(pool, tenants(source).as_ref()).await,
            #[cfg(feature = "sqlite")]
            Self::Sqlite(pool) => sqlite::read_version(pool).await,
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

/// Settings that cannot be read are reported when the policy is compiled.
fn tenants(source: &PolicySource) -> Option<Tenants> {
    Tenants::of(&Config::read(source).ok()?)
}
