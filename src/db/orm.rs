//! Makes the handles SeaORM connections.

use std::error::Error;
use std::fmt::{self, Debug, Display};
use std::pin::Pin;
use std::sync::Arc;

use futures_util::stream::BoxStream;
use futures_util::{FutureExt, StreamExt, TryStreamExt};
use sea_orm::{
    AccessMode, ConnAcquireErr, ConnectionTrait, DatabaseConnection, DatabaseConnectionType, DbBackend, DbErr,
    ExecResult, IsolationLevel, QueryResult, RuntimeErr, Statement, StreamTrait, TransactionError, TransactionOptions,
    TransactionSession, TransactionTrait,
};
use sea_query_sqlx::SqlxValues;
use sqlx::pool::PoolConnection;
use sqlx::postgres::PgQueryResult;
use sqlx::{AssertSqlSafe, Database, Execute, PgPool, Postgres};
use sqlx_core::transaction::TransactionManager;
use tokio::sync::Mutex;

use super::SecuredPool;
use super::ask::asking;
use super::sealed::{Pooled, Secure};
use super::sender::{Sender, Step};
use crate::SecurityContext;
use crate::context::Session;
use crate::rewrite::Question;

type Transactions = <Postgres as Database>::TransactionManager;
type Boxed<'a, T> = Pin<Box<dyn Future<Output = T> + Send + 'a>>;

/// A SeaORM connection that runs statements as one principal. `&SecuredDatabase` is a sqlx `Executor` too.
///
/// It is cheap to make and to clone. Each statement uses the policy that is in force when it is sent.
#[derive(Clone, Debug)]
pub struct SecuredDatabase(pub(crate) SecuredPool);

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
    /// Rollbacks that are due because a level was dropped while a stream had the connection.
    abandoned: std::sync::atomic::AtomicUsize,
}

impl Link {
    async fn lock(&self) -> tokio::sync::MutexGuard<'_, PoolConnection<Postgres>> {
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

fn roll_back_abandoned(connection: &mut PoolConnection<Postgres>, abandoned: &std::sync::atomic::AtomicUsize) {
    (0..abandoned.swap(0, std::sync::atomic::Ordering::AcqRel)).for_each(|_| Transactions::start_rollback(connection));
}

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
    let pool = sqlx::postgres::PgPoolOptions::new()
        .idle_timeout(None)
        .max_lifetime(None)
        .connect_lazy_with(sqlx::postgres::PgConnectOptions::new_without_pgpass());
    pool.close().now_or_never();
    pool
}

impl SecuredDatabase {
    pub(super) fn parts(&self) -> (Sender, &PgPool) {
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
asking!(SecuredDatabaseTransaction, DbErr);

/// A handle as SeaORM's traits need it.
trait Handle: Sync {
    fn steps<'a>(
        &'a self,
        query: impl Execute<'static, Postgres> + 'static,
    ) -> BoxStream<'a, Result<Step, sqlx::Error>>;

    /// The connection on which a new transaction or savepoint is to begin, and its policy.
    fn link(&self) -> impl Future<Output = Result<(Arc<Link>, Arc<Session>), sqlx::Error>> + Send;
}

impl Handle for SecuredPool {
    fn steps<'a>(
        &'a self,
        query: impl Execute<'static, Postgres> + 'static,
    ) -> BoxStream<'a, Result<Step, sqlx::Error>> {
        sqlx::Executor::fetch_many(self, query)
    }

    async fn link(&self) -> Result<(Arc<Link>, Arc<Session>), sqlx::Error> {
        let connection = Mutex::new(self.parts().1.acquire().await?);
        Ok((Arc::new(Link { connection, abandoned: 0.into() }), self.context().session()))
    }
}

impl Handle for SecuredDatabase {
    fn steps<'a>(
        &'a self,
        query: impl Execute<'static, Postgres> + 'static,
    ) -> BoxStream<'a, Result<Step, sqlx::Error>> {
        self.0.steps(query)
    }

    async fn link(&self) -> Result<(Arc<Link>, Arc<Session>), sqlx::Error> {
        self.0.link().await
    }
}

impl Handle for SecuredDatabaseTransaction {
    fn steps<'a>(
        &'a self,
        query: impl Execute<'static, Postgres> + 'static,
    ) -> BoxStream<'a, Result<Step, sqlx::Error>> {
        Box::pin(async_stream::stream! {
            let mut connection = self.link.lock().await;
            for await step in self.sender().fetch_many(&mut **connection, query) {
                yield step;
            }
        })
    }

    async fn link(&self) -> Result<(Arc<Link>, Arc<Session>), sqlx::Error> {
        Ok((Arc::clone(&self.link), Arc::clone(&self.session)))
    }
}

impl SecuredDatabaseTransaction {
    fn sender(&self) -> Sender {
        Sender { session: Arc::clone(&self.session), in_transaction: true }
    }

    async fn ask(&self, question: Question<'_>) -> Result<Vec<Vec<bool>>, DbErr> {
        self.sender().ask(&mut **self.link.lock().await, question).await.map_err(query_error)
    }

    async fn start(
        handle: &impl Handle,
        isolation: Option<IsolationLevel>,
        access: Option<AccessMode>,
    ) -> Result<Self, sqlx::Error> {
        let (link, session) = handle.link().await?;
        Transactions::begin(&mut *link.lock().await, None).await?;
        let transaction = Self { session, link, open: true };
        let modes: Vec<_> = isolation
            .map(|level| format!("ISOLATION LEVEL {level}"))
            .into_iter()
            .chain(access.map(|mode| mode.to_string()))
            .collect();
        if !modes.is_empty() {
            sqlx::raw_sql(AssertSqlSafe(format!("SET TRANSACTION {}", modes.join(" "))))
                .execute(&mut **transaction.link.lock().await)
                .await?;
        }
        Ok(transaction)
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

impl Drop for SecuredDatabaseTransaction {
    fn drop(&mut self) {
        self.link.abandoned.fetch_add(usize::from(self.open), std::sync::atomic::Ordering::AcqRel);
    }
}

impl Debug for SecuredDatabaseTransaction {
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

fn query(statement: Statement) -> impl Execute<'static, Postgres> {
    sqlx::query_with(
        AssertSqlSafe(statement.sql),
        SqlxValues(statement.values.unwrap_or(sea_query::Values(Vec::new()))),
    )
}

fn rows(steps: BoxStream<'_, Result<Step, sqlx::Error>>) -> BoxStream<'_, Result<QueryResult, DbErr>> {
    steps
        .try_filter_map(|step| std::future::ready(Ok(step.right().map(QueryResult::from))))
        .map_err(query_error)
        .boxed()
}

async fn executed(steps: BoxStream<'_, Result<Step, sqlx::Error>>) -> Result<ExecResult, DbErr> {
    let total = steps.try_filter_map(|step| std::future::ready(Ok(step.left()))).try_collect::<PgQueryResult>().await;
    total.map(ExecResult::from).map_err(|error| orm_error(error, DbErr::Exec))
}

macro_rules! connection {
    ($($handle:ty),*) => {$(
        #[async_trait::async_trait]
        impl ConnectionTrait for $handle {
            fn get_database_backend(&self) -> DbBackend {
                DbBackend::Postgres
            }

            async fn execute_raw(&self, statement: Statement) -> Result<ExecResult, DbErr> {
                executed(self.steps(query(statement))).await
            }

            async fn execute_unprepared(&self, sql: &str) -> Result<ExecResult, DbErr> {
                executed(self.steps(AssertSqlSafe(sql.to_owned()))).await
            }

            async fn query_one_raw(&self, statement: Statement) -> Result<Option<QueryResult>, DbErr> {
                // An error may follow the first row.
                rows(self.steps(query(statement))).try_fold(None, |first, row| std::future::ready(Ok(first.or(Some(row))))).await
            }

            async fn query_all_raw(&self, statement: Statement) -> Result<Vec<QueryResult>, DbErr> {
                rows(self.steps(query(statement))).try_collect().await
            }
        }

        impl StreamTrait for $handle {
            type Stream<'a> = BoxStream<'a, Result<QueryResult, DbErr>>;

            fn get_database_backend(&self) -> DbBackend {
                DbBackend::Postgres
            }

            fn stream_raw<'a>(&'a self, statement: Statement) -> Boxed<'a, Result<Self::Stream<'a>, DbErr>> {
                Box::pin(async { Ok(rows(self.steps(query(statement)))) })
            }
        }
    )*};
}

macro_rules! transactions {
    ($($handle:ty),*) => {$(
        #[async_trait::async_trait]
        impl TransactionTrait for $handle {
            type Transaction = SecuredDatabaseTransaction;

            async fn begin(&self) -> Result<Self::Transaction, DbErr> {
                self.begin_with_config(None, None).await
            }

            async fn begin_with_config(&self, isolation: Option<IsolationLevel>, access: Option<AccessMode>) -> Result<Self::Transaction, DbErr> {
                SecuredDatabaseTransaction::start(self, isolation, access).await.map_err(query_error)
            }

            async fn begin_with_options(&self, options: TransactionOptions) -> Result<Self::Transaction, DbErr> {
                self.begin_with_config(options.isolation_level, options.access_mode).await
            }

            async fn transaction<F, T, E>(&self, work: F) -> Result<T, TransactionError<E>>
            where
                F: for<'c> FnOnce(&'c Self::Transaction) -> Pin<Box<dyn Future<Output = Result<T, E>> + Send + 'c>> + Send,
                T: Send,
                E: Display + Debug + Send,
            {
                self.transaction_with_config(work, None, None).await
            }

            async fn transaction_with_config<F, T, E>(&self, work: F, isolation: Option<IsolationLevel>, access: Option<AccessMode>) -> Result<T, TransactionError<E>>
            where
                F: for<'c> FnOnce(&'c Self::Transaction) -> Pin<Box<dyn Future<Output = Result<T, E>> + Send + 'c>> + Send,
                T: Send,
                E: Display + Debug + Send,
            {
                self.transaction_with_config_async(async move |transaction| work(transaction).await, isolation, access).await
            }
        }

        impl $handle {
            /// Runs `work` in a transaction, which commits unless `work` fails.
            pub async fn transaction_async<T, E: Display + Debug>(&self, work: impl AsyncFnOnce(&SecuredDatabaseTransaction) -> Result<T, E>) -> Result<T, TransactionError<E>> {
                self.transaction_with_config_async(work, None, None).await
            }

            /// As [`transaction_async`](Self::transaction_async), with an isolation level and access mode.
            pub async fn transaction_with_config_async<T, E: Display + Debug>(
                &self,
                work: impl AsyncFnOnce(&SecuredDatabaseTransaction) -> Result<T, E>,
                isolation: Option<IsolationLevel>,
                access: Option<AccessMode>,
            ) -> Result<T, TransactionError<E>> {
                let transaction = self.begin_with_config(isolation, access).await?;
                match work(&transaction).await {
                    Ok(value) => Ok(transaction.commit().await.map(|()| value)?),
                    Err(error) => {
                        transaction.rollback().await?;
                        Err(TransactionError::Transaction(error))
                    }
                }
            }
        }
    )*};
}

connection!(SecuredPool, SecuredDatabase, SecuredDatabaseTransaction);
transactions!(SecuredPool, SecuredDatabase, SecuredDatabaseTransaction);

fn query_error(error: sqlx::Error) -> DbErr {
    orm_error(error, DbErr::Query)
}

fn orm_error(error: sqlx::Error, otherwise: fn(RuntimeErr) -> DbErr) -> DbErr {
    match error {
        sqlx::Error::PoolTimedOut => DbErr::ConnectionAcquire(ConnAcquireErr::Timeout),
        sqlx::Error::PoolClosed => DbErr::ConnectionAcquire(ConnAcquireErr::ConnectionClosed),
        _ => otherwise(RuntimeErr::SqlxError(error.into())),
    }
}

/// SeaORM's error, on its own or as that of a transaction.
pub(crate) fn orm_error_in<'e>(error: &'e (dyn Error + 'static)) -> Option<&'e DbErr> {
    match error.downcast_ref::<TransactionError<DbErr>>() {
        Some(TransactionError::Connection(error) | TransactionError::Transaction(error)) => Some(error),
        None => error.downcast_ref(),
    }
}

/// The sqlx error inside an error of SeaORM's.
pub(super) fn sqlx_error_in<'e>(error: &'e (dyn Error + 'static)) -> Option<&'e sqlx::Error> {
    match orm_error_in(error)? {
        DbErr::Exec(RuntimeErr::SqlxError(error)) | DbErr::Query(RuntimeErr::SqlxError(error)) => Some(error),
        _ => None,
    }
}
