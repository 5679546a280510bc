//! Hides which database a handle is on, as SeaORM's own types do.

use futures_util::future::{BoxFuture, ready};
use futures_util::stream::BoxStream;
use futures_util::{FutureExt, StreamExt, TryStreamExt};
use sea_orm::{DbBackend, ExecResult, QueryResult, Statement, TransactionOptions};
use sqlx::{AssertSqlSafe, Error};

use crate::db::Backend;
use crate::db::ask::Answers;
use crate::db::driver::{Outgoing, Steps};
use crate::rewrite::Question;

/// A pool or a transaction of a known database.
pub(super) trait Typed: Send + Sync {
    type Database: Backend;
    type Level: AnyLevel;

    fn send(&self, outgoing: Result<Outgoing<Self::Database>, Error>) -> Steps<'_, Self::Database>;
    fn answer<'a>(&'a self, question: Question<'a>) -> BoxFuture<'a, Result<Answers, Error>>;
    fn open(&self, options: TransactionOptions) -> BoxFuture<'_, Result<Self::Level, Error>>;
}

/// The same, of any database.
pub(super) trait Runner: std::any::Any + Send + Sync {
    fn backend(&self) -> DbBackend;
    fn rows(&self, statement: Statement) -> BoxStream<'_, Result<QueryResult, Error>>;
    /// Without values, the text is sent as one that is not prepared.
    fn execute(&self, sql: String, values: Option<sea_query::Values>) -> BoxFuture<'_, Result<ExecResult, Error>>;
    fn ask<'a>(&'a self, question: Question<'a>) -> BoxFuture<'a, Result<Answers, Error>>;
    fn begin(&self, options: TransactionOptions) -> BoxFuture<'_, Result<Box<dyn AnyLevel>, Error>>;
}

/// A transaction or savepoint of any database.
pub(super) trait AnyLevel: Runner {
    fn end(&mut self, commit: bool) -> BoxFuture<'_, Result<(), Error>>;
}

impl<DB: Backend, T: Typed<Database = DB> + 'static> Runner for T {
    fn backend(&self) -> DbBackend {
        DB::ORM_BACKEND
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

    fn begin(&self, options: TransactionOptions) -> BoxFuture<'_, Result<Box<dyn AnyLevel>, Error>> {
        self.open(options).map(|level| Ok(Box::new(level?) as Box<dyn AnyLevel>)).boxed()
    }
}
