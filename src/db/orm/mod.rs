//! The secured handle on a SeaORM connection.

mod begin;
mod error;
mod level;
mod pool;
mod runner;
mod statements;
mod transaction;

use std::fmt;
use std::sync::Arc;

use futures_util::FutureExt;
use sea_orm::{DatabaseConnection, DatabaseConnectionType, DbErr};
use sqlx::PgPool;
use sqlx::postgres::{PgConnectOptions, PgPoolOptions};

use super::ask::{Answers, asking};
use super::sealed::Secure;
use super::{Backend, SecuredPool};
use crate::SecurityContext;
use crate::catalog::{AnyPool, Pooled};
use crate::rewrite::Question;
#[cfg(feature = "web")]
pub(crate) use error::orm_error_in;
use error::query_error;
pub(super) use error::sqlx_error_in;
use runner::Runner;
pub use transaction::SecuredDatabaseTransaction;

/// A SeaORM connection that runs statements as one principal, on Postgres or on SQLite.
///
/// It is cheap to make and to clone. Each statement uses the policy that is in force when it is sent.
///
/// ```
#[doc = crate::doctests::demo!(ben)]
/// use sea_orm::{ConnectionTrait, DatabaseConnection, TransactionTrait};
///
/// let db = ben.secure(&DatabaseConnection::from(pool));
///
/// // Task 4 is hidden from ben, so it is not matched.
/// let transaction = db.begin().await?;
/// assert_eq!(transaction.execute_unprepared("delete from task where id in (3, 4)").await?.rows_affected(), 1);
/// transaction.commit().await?;
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct SecuredDatabase {
    context: SecurityContext,
    pool: Arc<dyn Runner>,
}

impl Pooled for DatabaseConnection {
    fn pool(&self) -> Result<AnyPool, sqlx::Error> {
        match self.inner {
            DatabaseConnectionType::SqlxPostgresPoolConnection(_) => self.get_postgres_connection_pool().pool(),
            #[cfg(feature = "sqlite")]
            DatabaseConnectionType::SqlxSqlitePoolConnection(_) => self.get_sqlite_connection_pool().pool(),
            _ => {
                let cause = "the SeaORM connection is not one to Postgres, or with the feature `sqlite`, to SQLite";
                Err(sqlx::Error::Configuration(cause.into()))
            }
        }
    }
}

impl Secure for &DatabaseConnection {
    type Handle = SecuredDatabase;

    fn secure(self, context: &SecurityContext) -> SecuredDatabase {
        SecuredDatabase::new(context, &self.pool().unwrap_or_else(|_| AnyPool::Postgres(closed_pool())))
    }
}

/// Stands in for a connection to some other database: every statement on it fails.
fn closed_pool() -> PgPool {
    // Without these limits the pool needs no runtime.
    let pool = PgPoolOptions::new()
        .idle_timeout(None)
        .max_lifetime(None)
        .connect_lazy_with(PgConnectOptions::new_without_pgpass());
    pool.close().now_or_never();
    pool
}

impl SecuredDatabase {
    pub(crate) fn new(context: &SecurityContext, pool: &AnyPool) -> Self {
        let pool: Arc<dyn Runner> = match pool {
            AnyPool::Postgres(pool) => Arc::new(pool.secure(context)),
            #[cfg(feature = "sqlite")]
            AnyPool::Sqlite(pool) => Arc::new(pool.secure(context)),
        };
        Self { context: context.clone(), pool }
    }

    fn runner(&self) -> &dyn Runner {
        &*self.pool
    }

    /// The context that the handle was made from.
    pub fn context(&self) -> &SecurityContext {
        &self.context
    }

    /// The same handle for sqlx's queries; none if the connection is to another database than `DB`.
    pub fn sqlx<DB: Backend>(&self) -> Option<&SecuredPool<DB>> {
        (&*self.pool as &dyn std::any::Any).downcast_ref()
    }

    async fn ask(&self, question: Question<'_>) -> Result<Answers, DbErr> {
        self.pool.ask(question).await.map_err(query_error)
    }
}

asking!(for SecuredDatabase, DbErr);

impl fmt::Debug for SecuredDatabase {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SecuredDatabase").field("context", &self.context).finish_non_exhaustive()
    }
}
