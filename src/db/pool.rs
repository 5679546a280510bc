//! The secured handle on a sqlx pool.

use std::fmt;

use sea_query_sqlx::SqlxBinder;
use sqlx::{Executor, Pool, Postgres, SqlSafeStr};

use super::connection::{Held, only_begins};
use super::driver::Wire;
use super::sealed::Secure;
use super::sender::Sender;
use super::{Backend, SecuredConnection, SecuredTransaction};
use crate::SecurityContext;
use crate::catalog::{AnyPool, Pooled};

/// A pool that runs statements as one principal. `&SecuredPool` is a sqlx `Executor`, as `&PgPool` and `&SqlitePool` are.
///
/// It is cheap to make and to clone. Each statement uses the policy that is in force when it is sent.
pub struct SecuredPool<DB: Backend = Postgres> {
    context: SecurityContext,
    pub(super) pool: Pool<DB>,
}

impl<DB: Backend> Clone for SecuredPool<DB> {
    fn clone(&self) -> Self {
        self.pool.secure(&self.context)
    }
}

impl<DB: Backend> fmt::Debug for SecuredPool<DB> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SecuredPool").field("context", &self.context).finish_non_exhaustive()
    }
}

impl<DB: Backend> Secure for &Pool<DB> {
    type Handle = SecuredPool<DB>;

    fn secure(self, context: &SecurityContext) -> SecuredPool<DB> {
        SecuredPool { context: context.clone(), pool: self.clone() }
    }
}

impl<DB: Backend> Pooled for Pool<DB> {
    fn pool(&self) -> Result<AnyPool, sqlx::Error> {
        Ok(DB::erased(self))
    }
}

impl<DB: Backend> SecuredPool<DB> {
    pub(super) fn parts(&self) -> (Sender, Wire<'_, DB>) {
        (Sender::outside_a_transaction(self.context.session()), Wire::Pool(&self.pool))
    }

    /// The context that the handle was made from.
    pub fn context(&self) -> &SecurityContext {
        &self.context
    }

    /// Takes a connection from the pool. Run statements on `&mut *connection`.
    pub async fn acquire(&self) -> Result<Box<SecuredConnection<'static, DB>>, sqlx::Error> {
        Ok(Box::new(SecuredConnection::new(&self.context, Held::Pooled(self.pool.acquire().await?))))
    }

    /// Begins a transaction, which keeps the policy that is in force now.
    ///
    /// ```
    #[doc = crate::doctests::demo!(ben)]
    /// let mut transaction = ben.secure(&pool).begin().await?;
    /// let renamed = sqlx::query("update project set name = 'New office' where id = 3").execute(&mut *transaction).await?;
    /// assert_eq!(renamed.rows_affected(), 1);
    /// transaction.commit().await?;
    /// # Ok(()) }
    /// ```
    pub async fn begin(&self) -> Result<SecuredTransaction<'static, DB>, sqlx::Error> {
        Ok(SecuredTransaction::new(&self.context, self.pool.begin().await?, None))
    }

    /// Begins a transaction with a statement such as `BEGIN ISOLATION LEVEL SERIALIZABLE`.
    pub async fn begin_with(&self, statement: impl SqlSafeStr) -> Result<SecuredTransaction<'static, DB>, sqlx::Error> {
        let statement = only_begins(statement)?;
        Ok(SecuredTransaction::new(&self.context, self.pool.begin_with(statement).await?, None))
    }

    /// Runs a sea-query statement and returns its rows.
    ///
    /// On other handles, build it with sea-query-sqlx and run it with `sqlx::query_with`.
    ///
    /// ```
    #[doc = crate::doctests::demo!(ben)]
    /// let names = sea_query::Query::select().column("name").from("project").to_owned();
    /// assert_eq!(ben.secure(&pool).fetch_statement(&names).await?.len(), 3);
    /// # Ok(()) }
    /// ```
    pub async fn fetch_statement(&self, statement: &impl SqlxBinder) -> Result<Vec<DB::Row>, sqlx::Error> {
        self.fetch_all(DB::built(statement)?).await
    }

    /// Runs a sea-query statement and returns sqlx's result, which tells how many rows it changed.
    ///
    /// ```
    #[doc = crate::doctests::demo!(ben)]
    /// use sea_query::{Expr, ExprTrait, Query};
    ///
    /// let rename = Query::update().table("project").value("name", "Plan").and_where(Expr::col("id").eq(3)).to_owned();
    /// assert_eq!(ben.secure(&pool).execute_statement(&rename).await?.rows_affected(), 1);
    /// # Ok(()) }
    /// ```
    pub async fn execute_statement(&self, statement: &impl SqlxBinder) -> Result<DB::QueryResult, sqlx::Error> {
        self.execute(DB::built(statement)?).await
    }
}
