//! A SeaORM transaction and its savepoints, which share one connection.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use futures_util::stream::BoxStream;
use sea_orm::{AccessMode, DbErr, IsolationLevel, TransactionSession};
use sqlx::pool::PoolConnection;
use sqlx::{AssertSqlSafe, Database, Execute, Postgres};
use sqlx_core::transaction::TransactionManager;
use tokio::sync::{Mutex, MutexGuard};

use super::error::query_error;
use crate::context::Session;
use crate::db::ask::asking;
use crate::db::sender::{Sender, Step};
use crate::db::wire::Wire;
use crate::rewrite::Question;

type Transactions = <Postgres as Database>::TransactionManager;

/// A SeaORM transaction or savepoint that runs statements as one principal, under the policy that it began with.
///
/// It rolls back when it is dropped.
pub struct SecuredDatabaseTransaction {
    session: Arc<Session>,
    link: Arc<Link>,
    open: bool,
}

/// A transaction's connection, which its savepoints share.
struct Link {
    connection: Mutex<PoolConnection<Postgres>>,
    /// Rollbacks that are due for dropped levels. `drop` cannot wait for the connection.
    abandoned: AtomicUsize,
}

impl Link {
    async fn lock(&self) -> MutexGuard<'_, PoolConnection<Postgres>> {
        let mut connection = self.connection.lock().await;
        roll_back_abandoned(&mut connection, &self.abandoned);
        connection
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        roll_back_abandoned(self.connection.get_mut(), &self.abandoned);
    }
}

fn roll_back_abandoned(connection: &mut PoolConnection<Postgres>, abandoned: &AtomicUsize) {
    (0..abandoned.swap(0, Ordering::AcqRel)).for_each(|_| Transactions::start_rollback(connection));
}

impl SecuredDatabaseTransaction {
    pub(super) async fn begin_on(
        connection: PoolConnection<Postgres>,
        session: Arc<Session>,
    ) -> Result<Self, sqlx::Error> {
        Self::open(Arc::new(Link { connection: Mutex::new(connection), abandoned: 0.into() }), session).await
    }

    /// Begins a savepoint.
    pub(super) async fn begin_level(&self) -> Result<Self, sqlx::Error> {
        Self::open(Arc::clone(&self.link), Arc::clone(&self.session)).await
    }

    async fn open(link: Arc<Link>, session: Arc<Session>) -> Result<Self, sqlx::Error> {
        Transactions::begin(&mut *link.lock().await, None).await?;
        Ok(Self { session, link, open: true })
    }

    pub(super) async fn configure(
        &self,
        isolation: Option<IsolationLevel>,
        access: Option<AccessMode>,
    ) -> Result<(), sqlx::Error> {
        let modes = [isolation.map(|level| format!("ISOLATION LEVEL {level}")), access.map(|mode| mode.to_string())];
        let modes: Vec<_> = modes.into_iter().flatten().collect();
        if !modes.is_empty() {
            let sql = AssertSqlSafe(format!("SET TRANSACTION {}", modes.join(" ")));
            sqlx::raw_sql(sql).execute(&mut **self.link.lock().await).await?;
        }
        Ok(())
    }

    fn sender(&self) -> Sender {
        Sender { session: Arc::clone(&self.session), in_transaction: true }
    }

    pub(super) fn fetch_many(
        &self,
        query: impl Execute<'static, Postgres> + 'static,
    ) -> BoxStream<'_, Result<Step, sqlx::Error>> {
        Box::pin(async_stream::stream! {
            let mut connection = self.link.lock().await;
            for await step in self.sender().steps(Wire::Own(&mut connection), query) {
                yield step;
            }
        })
    }

    async fn ask(&self, question: Question<'_>) -> Result<Vec<Vec<bool>>, DbErr> {
        self.sender().ask(&mut **self.link.lock().await, question).await.map_err(query_error)
    }

    /// Commits the transaction, or releases the savepoint.
    pub async fn commit(mut self) -> Result<(), DbErr> {
        Transactions::commit(&mut *self.link.lock().await).await.map_err(query_error)?;
        self.open = false;
        Ok(())
    }

    /// Rolls back the transaction, or to the savepoint.
    pub async fn rollback(mut self) -> Result<(), DbErr> {
        Transactions::rollback(&mut *self.link.lock().await).await.map_err(query_error)?;
        self.open = false;
        Ok(())
    }
}

asking!(SecuredDatabaseTransaction, DbErr);

impl Drop for SecuredDatabaseTransaction {
    fn drop(&mut self) {
        self.link.abandoned.fetch_add(usize::from(self.open), Ordering::AcqRel);
    }
}

impl fmt::Debug for SecuredDatabaseTransaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SecuredDatabaseTransaction").finish_non_exhaustive()
    }
}

#[async_trait::async_trait]
impl TransactionSession for SecuredDatabaseTransaction {
    async fn commit(self) -> Result<(), DbErr> {
        self.commit().await
    }

    async fn rollback(self) -> Result<(), DbErr> {
        self.rollback().await
    }
}
