//! The secured handles on one sqlx connection or transaction.

use std::fmt;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use futures_util::future::BoxFuture;
use sqlx::pool::PoolConnection;
use sqlx::{Connection, PgConnection, Postgres, SqlSafeStr, SqlStr, Transaction};

use super::sealed::Secure;
use super::sender::Sender;
use super::wire::Wire;
use crate::context::Session;
use crate::{Refusal, SecurityContext};

pub(super) enum Held<'c> {
    Borrowed(&'c mut PgConnection),
    Pooled(PoolConnection<Postgres>),
    Transaction(Transaction<'c, Postgres>),
}

/// A connection that runs statements as one principal. `&mut SecuredConnection` is a sqlx `Executor`.
pub struct SecuredConnection<'c> {
    context: SecurityContext,
    /// Within a transaction, the policy that it began with.
    pinned: Option<Arc<Session>>,
    held: Held<'c>,
}

impl<'c> Secure for &'c mut PgConnection {
    type Handle = SecuredConnection<'c>;

    fn secure(self, context: &SecurityContext) -> Self::Handle {
        SecuredConnection::new(context, Held::Borrowed(self))
    }
}

impl<'c> Secure for &'c mut PoolConnection<Postgres> {
    type Handle = SecuredConnection<'c>;

    fn secure(self, context: &SecurityContext) -> Self::Handle {
        (&mut **self).secure(context)
    }
}

impl<'c> Secure for &'c mut Transaction<'_, Postgres> {
    type Handle = SecuredConnection<'c>;

    fn secure(self, context: &SecurityContext) -> Self::Handle {
        (&mut **self).secure(context)
    }
}

impl Held<'_> {
    fn connection(&mut self) -> &mut PgConnection {
        match self {
            Self::Borrowed(connection) => connection,
            Self::Pooled(connection) => connection,
            Self::Transaction(transaction) => transaction,
        }
    }
}

impl<'c> SecuredConnection<'c> {
    pub(super) fn new(context: &SecurityContext, mut held: Held<'c>) -> Self {
        Self {
            context: context.clone(),
            pinned: held.connection().is_in_transaction().then(|| context.session()),
            held,
        }
    }

    pub(super) fn parts(&mut self) -> (Sender, Wire<'_>) {
        let sender = Sender {
            in_transaction: self.pinned.is_some(),
            session: self.pinned.clone().unwrap_or_else(|| self.context.session()),
        };
        match &mut self.held {
            Held::Borrowed(connection) => (sender, Wire::Lent(connection)),
            held => (sender, Wire::Own(held.connection())),
        }
    }

    /// The context that the handle was made from.
    pub fn context(&self) -> &SecurityContext {
        &self.context
    }

    /// Runs `work` in a transaction or savepoint, which commits unless `work` fails, as sqlx's method of this name does.
    pub async fn transaction<F, T, E>(&mut self, work: F) -> Result<T, E>
    where
        F: for<'t> FnOnce(&'t mut SecuredTransaction<'_>) -> BoxFuture<'t, Result<T, E>>,
        E: From<sqlx::Error>,
    {
        let mut transaction = self.begin().await?;
        let result = work(&mut transaction).await;
        match result {
            Ok(_) => transaction.commit().await?,
            Err(_) => transaction.rollback().await?,
        }
        result
    }

    /// Begins a transaction, or within one a savepoint.
    pub async fn begin(&mut self) -> Result<SecuredTransaction<'_>, sqlx::Error> {
        Ok(SecuredTransaction::new(&self.context, self.held.connection().begin().await?, self.pinned.clone()))
    }

    /// Begins a transaction with a statement such as `BEGIN ISOLATION LEVEL SERIALIZABLE`.
    pub async fn begin_with(&mut self, statement: impl SqlSafeStr) -> Result<SecuredTransaction<'_>, sqlx::Error> {
        Ok(SecuredTransaction::new(
            &self.context,
            self.held.connection().begin_with(only_begins(statement)?).await?,
            None,
        ))
    }
}

impl fmt::Debug for SecuredConnection<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SecuredConnection").field("context", &self.context).finish_non_exhaustive()
    }
}

/// A transaction or savepoint that runs statements as one principal. Run them on `&mut *transaction`.
///
/// It rolls back when it is dropped. A denial by the database aborts it, as any failed statement does; to carry
/// on after one, run the write in a savepoint.
#[derive(Debug)]
pub struct SecuredTransaction<'c>(SecuredConnection<'c>);

impl<'c> SecuredTransaction<'c> {
    pub(super) fn new(
        context: &SecurityContext,
        transaction: Transaction<'c, Postgres>,
        outer: Option<Arc<Session>>,
    ) -> Self {
        let pinned = Some(outer.unwrap_or_else(|| context.session()));
        Self(SecuredConnection { context: context.clone(), pinned, held: Held::Transaction(transaction) })
    }

    /// Commits the transaction, or releases the savepoint.
    pub async fn commit(self) -> Result<(), sqlx::Error> {
        self.into_inner()?.commit().await
    }

    /// Rolls back the transaction, or to the savepoint.
    pub async fn rollback(self) -> Result<(), sqlx::Error> {
        self.into_inner()?.rollback().await
    }

    fn into_inner(self) -> Result<Transaction<'c, Postgres>, sqlx::Error> {
        match self.0.held {
            Held::Transaction(transaction) => Ok(transaction),
            Held::Borrowed(_) | Held::Pooled(_) => {
                Err(sqlx::Error::InvalidArgument("the transaction's connection was replaced".into()))
            }
        }
    }
}

impl<'c> Deref for SecuredTransaction<'c> {
    type Target = SecuredConnection<'c>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl DerefMut for SecuredTransaction<'_> {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.0
    }
}

/// sqlx would run any text that is given to `begin_with`.
pub(super) fn only_begins(statement: impl SqlSafeStr) -> Result<SqlStr, Refusal> {
    const WORDS: &[&str] = &[
        "begin",
        "start",
        "work",
        "transaction",
        "isolation",
        "level",
        "serializable",
        "repeatable",
        "read",
        "committed",
        "uncommitted",
        "write",
        "only",
        "not",
        "deferrable",
    ];
    let statement = statement.into_sql_str();
    let mut words = statement
        .as_str()
        .trim()
        .trim_end_matches(';')
        .split([' ', '\t', '\n', '\r', ','])
        .filter(|word| !word.is_empty());
    if words.all(|word| WORDS.iter().any(|known| known.eq_ignore_ascii_case(word))) {
        return Ok(statement);
    }
    Err(Refusal::unsupported("a text that does more than begin a transaction", "send the rest on the transaction"))
}
