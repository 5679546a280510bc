//! The secured handles: sqlx executors and SeaORM connections that send only what the rewriter made.

mod ask;
mod connection;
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
    /// ```no_run
    /// # async fn example(pool: sqlx::PgPool) -> Result<(), Box<dyn std::error::Error>> {
    /// use rowguard::{Principal, SecurityManager};
    ///
    /// let security = SecurityManager::load("acl", &pool).await?;
    /// let db = security.context(Principal::named("jane").user_id(3)).secure(&pool);
    /// let own_invoices = sqlx::query("select * from invoice").fetch_all(&db).await?;
    /// # Ok(()) }
    /// ```
    pub fn secure<D: Securable>(&self, database: D) -> D::Handle {
        database.secure(self)
    }
}
