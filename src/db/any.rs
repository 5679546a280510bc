//! A pool of either database.

use sqlx::PgPool;

use crate::model::Catalog;

#[derive(Clone, Debug)]
pub(crate) enum AnyPool {
    Postgres(PgPool),
    #[cfg(feature = "sqlite")]
    Sqlite(sqlx::SqlitePool),
}

impl AnyPool {
    pub async fn read_catalog(&self) -> Result<Catalog, sqlx::Error> {
        match self {
            Self::Postgres(pool) => super::postgres::read_catalog(pool).await,
            #[cfg(feature = "sqlite")]
            Self::Sqlite(pool) => super::sqlite::read_catalog(pool).await,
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
