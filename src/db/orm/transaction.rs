//! The secured handle on a SeaORM transaction.

use std::fmt;

use sea_orm::{DbErr, TransactionSession};

use super::error::query_error;
use super::runner::{AnyLevel, Runner};
use crate::db::ask::{Answers, asking};
use crate::rewrite::Question;

/// A SeaORM transaction or savepoint that runs statements as one principal, under the policy that it began with.
///
/// It rolls back when it is dropped.
pub struct SecuredDatabaseTransaction(pub(super) Box<dyn AnyLevel>);

impl SecuredDatabaseTransaction {
    pub(super) fn runner(&self) -> &dyn Runner {
        &*self.0
    }

    async fn ask(&self, question: Question<'_>) -> Result<Answers, DbErr> {
        self.0.ask(question).await.map_err(query_error)
    }

    /// Commits the transaction, or releases the savepoint.
    pub async fn commit(mut self) -> Result<(), DbErr> {
        self.0.end(true).await.map_err(query_error)
    }

    /// Rolls back the transaction, or to the savepoint.
    pub async fn rollback(mut self) -> Result<(), DbErr> {
        self.0.end(false).await.map_err(query_error)
    }
}

asking!(for SecuredDatabaseTransaction, DbErr);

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
