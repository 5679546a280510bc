//! Runs SeaORM's statements and transactions on a secured pool.

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use sea_orm::TransactionOptions;
use sqlx::Error;

use super::level::Level;
use super::runner::{Runner, Typed};
use crate::db::ask::Answers;
use crate::db::driver::{Outgoing, Steps};
use crate::db::{Backend, SecuredPool};
use crate::rewrite::Question;

impl<DB: Backend> Typed for SecuredPool<DB> {
    type Database = DB;
    type Level = Level<DB>;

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
