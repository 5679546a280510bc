//! Hides which database a handle is on, as SeaORM's own types do.

use futures_util::future::{BoxFuture, ready};
use futures_util::stream::BoxStream;
use futures_util::{FutureExt, StreamExt, TryStreamExt};
use sea_orm::{DbBackend, ExecResult, QueryResult, Statement, TransactionOptions};
use sqlx::{AssertSqlSafe, Error};

use super::SecuredDatabaseTransaction;
use super::level::Level;
use crate::db::ask::Answers;
use crate::db::driver::{Outgoing, Steps};
use crate::db::{Backend, SecuredPool};
use crate::rewrite::Question;

/// A pool or a transaction of a known database.
pub(super) trait Typed: Send + Sync {
    type Database: Backend;

    fn send(&self, outgoing: Result<Outgoing<Self::Database>, Error>) -> Steps<'_, Self::Database>;
    fn answer<'a>(&'a self, question: Question<'a>) -> BoxFuture<'a, Result<Answers, Error>>;
    fn open(&self, options: TransactionOptions) -> BoxFuture<'_, Result<Level<Self::Database>, Error>>;
}

/// The same, of any database.
pub(super) trait Runner: std::any::Any + Send + Sync {
    fn backend(&self) -> DbBackend;
    fn rows(&self, statement: Statement) -> BoxStream<'_, Result<QueryResult, Error>>;
    /// Without values, the text is sent as one that is not prepared.
    fn execute(&self, sql: String, values: Option<sea_query::Values>) -> BoxFuture<'_, Result<ExecResult, Error>>;
    fn ask<'a>(&'a self, question: Question<'a>) -> BoxFuture<'a, Result<Answers, Error>>;
    fn begin(&self, options: TransactionOptions) -> BoxFuture<'_, Result<SecuredDatabaseTransaction, Error>>;
}

impl<DB: Backend, T: Typed<Database = DB> + 'static> Runner for T {
    fn backend(&self) -> DbBackend {
        if DB::DIALECT.is_sqlite() { DbBackend::Sqlite } else { DbBackend::Postgres }
    }

    fn rows(&self, statement: Statement) -> BoxStream<'_, Result<QueryResult, Error>> {
        let outgoing = DB::bound(statement.sql, statement.values.unwrap_or(sea_query::Values(Vec::new())));
        self.send(outgoing).try_filter_map(|step| ready(Ok(step.right().map(DB::orm_row)))).boxed()
    }

    fn execute(&self, sql: String, values: Option<sea_query::Values>) -> BoxFuture<'_, Result<ExecResult, Error>> {
        let outgoing = match values {
            Some(values) => DB::bound(sql, values),
            None => Outgoing::of(AssertSqlSafe(sql)),
        };
        let total = self.send(outgoing).try_filter_map(|step| ready(Ok(step.left()))).try_collect();
        total.map(|total| total.map(DB::orm_result)).boxed()
    }

    fn ask<'a>(&'a self, question: Question<'a>) -> BoxFuture<'a, Result<Answers, Error>> {
        self.answer(question)
    }

    fn begin(&self, options: TransactionOptions) -> BoxFuture<'_, Result<SecuredDatabaseTransaction, Error>> {
        self.open(options).map(|level| Ok(SecuredDatabaseTransaction(Box::new(level?)))).boxed()
    }
}

impl<DB: Backend> Typed for SecuredPool<DB> {
    type Database = DB;

    fn send(&self, outgoing: Result<Outgoing<DB>, Error>) -> Steps<'_, DB> {
        let (sender, wire) = self.parts();
        sender.send(wire, outgoing)
    }

    fn answer<'a>(&'a self, question: Question<'a>) -> BoxFuture<'a, Result<Answers, Error>> {
        let (sender, wire) = self.parts();
        sender.ask(wire, question).boxed()
    }

    fn open(&self, options: TransactionOptions) -> BoxFuture<'_, Result<Level<DB>, Error>> {
        Box::pin(async move { Level::begin_on(self.pool.acquire().await?, self.context().session(), options).await })
    }
}

impl<DB: Backend> SecuredPool<DB> {
    pub(super) fn runner(&self) -> &dyn Runner {
        self
    }
}
