//! The secured handle on a sqlx pool.

use sea_query::PostgresQueryBuilder;
use sea_query_sqlx::SqlxBinder;
use sqlx::postgres::{PgQueryResult, PgRow};
use sqlx::{AssertSqlSafe, PgPool, SqlSafeStr};

use super::connection::{Held, only_begins};
use super::sealed::{Pooled, Secure};
use super::sender::Sender;
use super::wire::Wire;
use super::{SecuredConnection, SecuredTransaction};
use crate::SecurityContext;

/// A pool that runs statements as one principal. `&SecuredPool` is a sqlx `Executor`, as `&PgPool` is.
///
/// It is cheap to make and to clone. Each statement uses the policy that is in force when it is sent.
#[derive(Clone, Debug)]
pub struct SecuredPool {
    context: SecurityContext,
    pub(super) pool: PgPool,
}

impl Secure for &PgPool {
    type Handle = SecuredPool;

    fn secure(self, context: &SecurityContext) -> SecuredPool {
        SecuredPool { context: context.clone(), pool: self.clone() }
    }
}

impl Pooled for PgPool {
    fn pool(&self) -> Result<&PgPool, sqlx::Error> {
        Ok(self)
    }
}

impl SecuredPool {
    pub(super) fn parts(&self) -> (Sender, Wire<'_>) {
        (Sender { session: self.context.session(), in_transaction: false }, Wire::Pool(&self.pool))
    }

    /// The context that the handle was made from.
    pub fn context(&self) -> &SecurityContext {
        &self.context
    }

    /// Takes a connection from the pool. Run statements on `&mut *connection`.
    pub async fn acquire(&self) -> Result<Box<SecuredConnection<'static>>, sqlx::Error> {
        Ok(Box::new(SecuredConnection::new(&self.context, Held::Pooled(self.pool.acquire().await?))))
    }

    /// Begins a transaction, which keeps the policy that is in force now.
    pub async fn begin(&self) -> Result<SecuredTransaction<'static>, sqlx::Error> {
        Ok(SecuredTransaction::new(&self.context, self.pool.begin().await?, None))
    }

    /// Begins a transaction with a statement such as `BEGIN ISOLATION LEVEL SERIALIZABLE`.
    pub async fn begin_with(&self, statement: impl SqlSafeStr) -> Result<SecuredTransaction<'static>, sqlx::Error> {
        let statement = only_begins(statement)?;
        Ok(SecuredTransaction::new(&self.context, self.pool.begin_with(statement).await?, None))
    }

    /// Runs a sea-query statement and returns its rows.
    pub async fn fetch_statement(&self, statement: &impl SqlxBinder) -> Result<Vec<PgRow>, sqlx::Error> {
        let (sql, values) = statement.build_sqlx(PostgresQueryBuilder);
        sqlx::query_with(AssertSqlSafe(sql), values).fetch_all(self).await
    }

    /// Runs a sea-query statement and returns how many rows it changed.
    pub async fn execute_statement(&self, statement: &impl SqlxBinder) -> Result<PgQueryResult, sqlx::Error> {
        let (sql, values) = statement.build_sqlx(PostgresQueryBuilder);
        sqlx::query_with(AssertSqlSafe(sql), values).execute(self).await
    }
}
