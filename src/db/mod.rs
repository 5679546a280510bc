//! The secured handles: sqlx executors and SeaORM connections that send only what the rewriter made.

mod ask;
mod connection;
mod delivery;
mod driver;
mod error;
mod executor;
mod new_keys;
#[cfg(feature = "sea-orm")]
mod orm;
mod pool;
mod postgres;
mod sender;
#[cfg(feature = "sqlite")]
mod sqlite;

pub use connection::{SecuredConnection, SecuredTransaction};
pub use driver::Backend;
#[cfg(all(feature = "sea-orm", feature = "web"))]
pub(crate) use orm::orm_error_in;
#[cfg(feature = "sea-orm")]
pub use orm::{SecuredDatabase, SecuredDatabaseTransaction};
pub use pool::SecuredPool;

use crate::SecurityContext;

pub(crate) mod sealed {
    use super::SecurityContext;

    pub trait Secure {
        type Handle;

        fn secure(self, context: &SecurityContext) -> Self::Handle;
    }
}

/// What [`SecurityContext::secure`] takes.
///
/// | given | handle |
/// |---|---|
/// | `&PgPool`, `&SqlitePool` | [`SecuredPool`] |
/// | `&mut PgConnection`, `&mut SqliteConnection`, `&mut Transaction`, `&mut PoolConnection` | [`SecuredConnection`] |
/// | SeaORM's `&DatabaseConnection` | `SecuredDatabase` |
pub trait Securable: sealed::Secure {}

impl<T: sealed::Secure> Securable for T {}

impl SecurityContext {
    /// A handle that runs statements as this principal. Use it wherever the pool or connection was used.
    ///
    /// ```
    #[doc = crate::doctests::demo!(ben)]
    /// let db = ben.secure(&pool);
    /// assert_eq!(sqlx::query("select * from project").fetch_all(&db).await?.len(), 3);
    ///
    /// // A connection or a transaction is borrowed.
    /// let mut transaction = pool.begin().await?;
    /// let deleted = sqlx::query("delete from task where id = 3").execute(&mut ben.secure(&mut transaction)).await?;
    /// assert_eq!(deleted.rows_affected(), 1);
    /// transaction.commit().await?;
    /// # Ok(()) }
    /// ```
    pub fn secure<D: Securable>(&self, database: D) -> D::Handle {
        database.secure(self)
    }
}
