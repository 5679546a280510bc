//! A transaction and its savepoints, which share one connection.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use futures_util::future::BoxFuture;
use futures_util::{TryStreamExt, future};
use sea_orm::TransactionOptions;
use sqlx::pool::PoolConnection;
use sqlx::{AssertSqlSafe, Connection, Error, SqlSafeStr};
use sqlx_core::transaction::TransactionManager;
use tokio::sync::{Mutex, MutexGuard};

use super::runner::{AnyLevel, Typed};
use crate::context::Session;
use crate::db::Backend;
use crate::db::ask::Answers;
use crate::db::driver::{Outgoing, Steps, Wire};
use crate::db::new_keys::NewKeys;
use crate::db::sender::Sender;
use crate::rewrite::Question;

/// The transaction, or one of its savepoints. It rolls back when it is dropped.
pub(super) struct Level<DB: Backend> {
    link: Arc<Link<DB>>,
    open: bool,
}

struct Link<DB: Backend> {
    session: Arc<Session>,
    new_keys: NewKeys,
    connection: Mutex<PoolConnection<DB>>,
    /// Rollbacks that are due for dropped levels. `drop` cannot wait for the connection.
    abandoned: AtomicUsize,
}

impl<DB: Backend> Link<DB> {
    async fn lock(&self) -> MutexGuard<'_, PoolConnection<DB>> {
        let mut connection = self.connection.lock().await;
        roll_back_abandoned(&mut connection, &self.abandoned, &self.new_keys);
        connection
    }

    fn sender(&self) -> Sender {
        Sender { session: Arc::clone(&self.session), new_keys: Some(self.new_keys.clone()) }
    }
}

impl<DB: Backend> Drop for Link<DB> {
    fn drop(&mut self) {
        roll_back_abandoned(self.connection.get_mut(), &self.abandoned, &self.new_keys);
    }
}

fn roll_back_abandoned<DB: Backend>(connection: &mut PoolConnection<DB>, abandoned: &AtomicUsize, keys: &NewKeys) {
    for _ in 0..abandoned.swap(0, Ordering::AcqRel) {
        DB::TransactionManager::start_rollback(connection);
        keys.end(false);
    }
}

impl<DB: Backend> Level<DB> {
    pub async fn begin_on(
        connection: PoolConnection<DB>,
        session: Arc<Session>,
        options: TransactionOptions,
    ) -> Result<Self, Error> {
        let link =
            Link { session, new_keys: NewKeys::default(), connection: Mutex::new(connection), abandoned: 0.into() };
        Self::begin_within(&Arc::new(link), options).await
    }

    /// Like SeaORM itself, it passes over the options that the database does not have.
    async fn begin_within(link: &Arc<Link<DB>>, options: TransactionOptions) -> Result<Self, Error> {
        let (mut connection, has_levels) = (link.lock().await, DB::DIALECT.has_isolation_levels);
        let mode = options.sqlite_transaction_mode.filter(|_| !has_levels && !connection.is_in_transaction());
        let statement = mode.map(|mode| AssertSqlSafe(format!("BEGIN {}", mode.sqlite_keyword())).into_sql_str());
        DB::TransactionManager::begin(&mut connection, statement).await?;
        link.new_keys.begin();
        let level = Self { link: Arc::clone(link), open: true };

        let isolation = options.isolation_level.map(|level| format!("ISOLATION LEVEL {level}"));
        let modes: Vec<_> = isolation.into_iter().chain(options.access_mode.map(|mode| mode.to_string())).collect();
        if !modes.is_empty() && has_levels {
            let outgoing = Outgoing::of(AssertSqlSafe(format!("SET TRANSACTION {}", modes.join(" "))))?;
            DB::send_as_it_is(Wire::Own(&mut **connection), outgoing).try_for_each(|_| future::ok(())).await?;
        }
        Ok(level)
    }
}

impl<DB: Backend> Typed for Level<DB> {
    type Database = DB;
    type Level = Self;

    fn send(&self, outgoing: Result<Outgoing<DB>, Error>) -> Steps<'_, DB> {
        Box::pin(async_stream::stream! {
            let mut connection = self.link.lock().await;
            for await step in self.link.sender().send(Wire::Own(&mut **connection), outgoing) {
                yield step;
            }
        })
    }

    fn answer<'a>(&'a self, question: Question<'a>) -> BoxFuture<'a, Result<Answers, Error>> {
        Box::pin(async { self.link.sender().ask::<DB>(Wire::Own(&mut **self.link.lock().await), question).await })
    }

    fn open(&self, options: TransactionOptions) -> BoxFuture<'_, Result<Self, Error>> {
        Box::pin(Self::begin_within(&self.link, options))
    }
}

impl<DB: Backend> AnyLevel for Level<DB> {
    fn end(&mut self, commit: bool) -> BoxFuture<'_, Result<(), Error>> {
        Box::pin(async move {
            let mut connection = self.link.lock().await;
            if commit {
                let committed = DB::TransactionManager::commit(&mut connection).await;
                committed.map_err(|error| self.link.sender().failed_commit::<DB>(error))?;
            } else {
                DB::TransactionManager::rollback(&mut connection).await?;
            }
            self.link.new_keys.end(commit);
            self.open = false;
            Ok(())
        })
    }
}

impl<DB: Backend> Drop for Level<DB> {
    fn drop(&mut self) {
        self.link.abandoned.fetch_add(usize::from(self.open), Ordering::AcqRel);
    }
}
