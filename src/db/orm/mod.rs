//! The secured handle on a SeaORM connection.

mod begin;
mod error;
mod statements;
mod transaction;

use futures_util::FutureExt;
use sea_orm::{DatabaseConnection, DatabaseConnectionType, DbErr};
use sqlx::PgPool;
use sqlx::postgres::{PgConnectOptions, PgPoolOptions};

use super::SecuredPool;
use super::ask::asking;
use super::sealed::{Pooled, Secure};
use super::sender::Sender;
use super::wire::Wire;
use crate::SecurityContext;
use crate::rewrite::Question;
#[cfg(feature = "web")]
pub(crate) use error::orm_error_in;
use error::query_error;
pub(super) use error::sqlx_error_in;
pub use transaction::SecuredDatabaseTransaction;

/// A SeaORM connection that runs statements as one principal. `&SecuredDatabase` is a sqlx `Executor` too.
///
/// It is cheap to make and to clone. Each statement uses the policy that is in force when it is sent.
#[derive(Clone, Debug)]
pub struct SecuredDatabase(pub(crate) SecuredPool);

impl Pooled for DatabaseConnection {
    fn pool(&self) -> Result<&PgPool, sqlx::Error> {
        match self.inner {
            DatabaseConnectionType::SqlxPostgresPoolConnection(_) => Ok(self.get_postgres_connection_pool()),
            _ => Err(sqlx::Error::Configuration("the SeaORM connection is not one to Postgres".into())),
        }
    }
}

impl Secure for &DatabaseConnection {
    type Handle = SecuredDatabase;

    fn secure(self, context: &SecurityContext) -> SecuredDatabase {
        SecuredDatabase(match self.pool() {
            Ok(pool) => pool.secure(context),
            Err(_) => closed_pool().secure(context),
        })
    }
}

/// Stands in for a connection that is not one to Postgres: every statement on it fails.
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
    pub(super) fn parts(&self) -> (Sender, Wire<'_>) {
        self.0.parts()
    }

    /// The context that the handle was made from.
    pub fn context(&self) -> &SecurityContext {
        self.0.context()
    }

    async fn ask(&self, question: Question<'_>) -> Result<Vec<Vec<bool>>, DbErr> {
        self.0.ask(question).await.map_err(query_error)
    }
}

asking!(SecuredDatabase, DbErr);
