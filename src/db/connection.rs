//! The secured handles on one sqlx connection or transaction.

use std::fmt;
use std::ops::{Deref, DerefMut};

use futures_util::future::BoxFuture;
use sqlx::pool::PoolConnection;
use sqlx::{Connection, Postgres, SqlSafeStr, SqlStr, Transaction};

use super::Backend;
use super::driver::Wire;
use super::new_keys::NewKeys;
use super::sealed::Secure;
use super::sender::Sender;
use crate::{Refusal, SecurityContext};

pub(super) enum Held<'c, DB: Backend> {
    Borrowed(&'c mut DB::Connection),
    Pooled(PoolConnection<DB>),
    Transaction(Transaction<'c, DB>, Level),
}

/// The new keys of a transaction or savepoint. They go when it is dropped, as its rows do.
pub(super) struct Level {
    keys: NewKeys,
    committed: bool,
}

impl Drop for Level {
    fn drop(&mut self) {
        self.keys.end(self.committed);
    }
}

/// A connection that runs statements as one principal. `&mut SecuredConnection` is a sqlx `Executor`.
pub struct SecuredConnection<'c, DB: Backend = Postgres> {
    context: SecurityContext,
    /// Within a transaction, the policy that it began with and its new rows.
    pinned: Option<Sender>,
    held: Held<'c, DB>,
}

impl<'c> Secure for &'c mut sqlx::PgConnection {
    type Handle = SecuredConnection<'c>;

    fn secure(self, context: &SecurityContext) -> Self::Handle {
        SecuredConnection::new(context, Held::Borrowed(self))
    }
}

#[cfg(feature = "sqlite")]
impl<'c> Secure for &'c mut sqlx::SqliteConnection {
    type Handle = SecuredConnection<'c, sqlx::Sqlite>;

    fn secure(self, context: &SecurityContext) -> Self::Handle {
        SecuredConnection::new(context, Held::Borrowed(self))
    }
}

impl<'c, DB: Backend> Secure for &'c mut PoolConnection<DB> {
    type Handle = SecuredConnection<'c, DB>;

    fn secure(self, context: &SecurityContext) -> Self::Handle {
        SecuredConnection::new(context, Held::Borrowed(&mut **self))
    }
}

impl<'c, DB: Backend> Secure for &'c mut Transaction<'_, DB> {
    type Handle = SecuredConnection<'c, DB>;

    fn secure(self, context: &SecurityContext) -> Self::Handle {
        SecuredConnection::new(context, Held::Borrowed(&mut **self))
    }
}

impl<DB: Backend> Held<'_, DB> {
    fn connection(&mut self) -> &mut DB::Connection {
        match self {
            Self::Borrowed(connection) => connection,
            Self::Pooled(connection) => connection,
            Self::Transaction(transaction, _) => transaction,
        }
    }
}

impl<'c, DB: Backend> SecuredConnection<'c, DB> {
    pub(super) fn new(context: &SecurityContext, mut held: Held<'c, DB>) -> Self {
        Self {
            context: context.clone(),
            pinned: held.connection().is_in_transaction().then(|| Sender::for_a_transaction(context.session())),
            held,
        }
    }

    /// None once the transaction is over. On SQLite, one that was dropped seems open for a moment, even to `new`.
    fn pinned(&mut self) -> Option<Sender> {
        if !self.held.connection().is_in_transaction() {
            self.pinned = None;
        }
        self.pinned.clone()
    }

    pub(super) fn parts(&mut self) -> (Sender, Wire<'_, DB>) {
        let sender = self.pinned().unwrap_or_else(|| Sender::outside_a_transaction(self.context.session()));
        match &mut self.held {
            Held::Borrowed(connection) => (sender, Wire::Lent(&mut **connection)),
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
        F: for<'t> FnOnce(&'t mut SecuredTransaction<'_, DB>) -> BoxFuture<'t, Result<T, E>>,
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
    ///
    /// ```
    #[doc = crate::doctests::demo!(ben)]
    /// let mut transaction = ben.secure(&pool).begin().await?;
    ///
    /// // In a savepoint, a denial leaves the transaction usable.
    /// let mut savepoint = transaction.begin().await?;
    /// assert!(sqlx::query("update person set salary = 99000 where id = 2").execute(&mut *savepoint).await.is_err());
    /// savepoint.rollback().await?;
    ///
    /// sqlx::query("update person set name = 'Ben' where id = 2").execute(&mut *transaction).await?;
    /// transaction.commit().await?;
    /// # Ok(()) }
    /// ```
    pub async fn begin(&mut self) -> Result<SecuredTransaction<'_, DB>, sqlx::Error> {
        let outer = self.pinned();
        let keys = outer.as_ref().and_then(|sender| sender.new_keys.clone()).unwrap_or_default();
        let transaction = keys.abandon_if_dropped(self.held.connection().begin()).await?;
        Ok(SecuredTransaction::new(&self.context, transaction, outer))
    }

    /// Begins a transaction with a statement such as `BEGIN ISOLATION LEVEL SERIALIZABLE`. Within one, it is an error.
    pub async fn begin_with(&mut self, statement: impl SqlSafeStr) -> Result<SecuredTransaction<'_, DB>, sqlx::Error> {
        let (statement, connection) = (only_begins(statement)?, self.held.connection());
        if connection.is_in_transaction() {
            // Waits for the rollback of a transaction that was dropped.
            connection.ping().await?;
        }
        // sqlx gives the same error, but also rolls back the open transaction, whose rows would still count as new.
        if connection.is_in_transaction() {
            return Err(sqlx::Error::InvalidSavePointStatement);
        }
        Ok(SecuredTransaction::new(&self.context, connection.begin_with(statement).await?, None))
    }
}

impl<DB: Backend> fmt::Debug for SecuredConnection<'_, DB> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SecuredConnection").field("context", &self.context).finish_non_exhaustive()
    }
}

/// A transaction or savepoint that runs statements as one principal. Run them on `&mut *transaction`.
///
/// It rolls back when it is dropped. In Postgres a denial by the database aborts it, as any failed statement does; to carry
/// on after one, run the write in a savepoint.
#[derive(Debug)]
pub struct SecuredTransaction<'c, DB: Backend = Postgres>(SecuredConnection<'c, DB>);

impl<'c, DB: Backend> SecuredTransaction<'c, DB> {
    pub(super) fn new(context: &SecurityContext, transaction: Transaction<'c, DB>, outer: Option<Sender>) -> Self {
        let sender = outer.unwrap_or_else(|| Sender::for_a_transaction(context.session()));
        let keys = sender.new_keys.clone().unwrap_or_default();
        keys.begin();
        let held = Held::Transaction(transaction, Level { keys, committed: false });
        Self(SecuredConnection { context: context.clone(), pinned: Some(sender), held })
    }

    /// Commits the transaction, or releases the savepoint.
    pub async fn commit(self) -> Result<(), sqlx::Error> {
        let sender = Sender::outside_a_transaction(self.0.context.session());
        let (transaction, mut level) = self.into_inner()?;
        transaction.commit().await.map_err(|error| sender.failed_commit::<DB>(error))?;
        level.committed = true;
        Ok(())
    }

    /// Rolls back the transaction, or to the savepoint.
    pub async fn rollback(self) -> Result<(), sqlx::Error> {
        self.into_inner()?.0.rollback().await
    }

    fn into_inner(self) -> Result<(Transaction<'c, DB>, Level), sqlx::Error> {
        match self.0.held {
            Held::Transaction(transaction, level) => Ok((transaction, level)),
            Held::Borrowed(_) | Held::Pooled(_) => {
                Err(sqlx::Error::InvalidArgument("the transaction's connection was replaced".into()))
            }
        }
    }
}

impl<'c, DB: Backend> Deref for SecuredTransaction<'c, DB> {
    type Target = SecuredConnection<'c, DB>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl<DB: Backend> DerefMut for SecuredTransaction<'_, DB> {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.0
    }
}

/// sqlx would run any text that is given to `begin_with`.
pub(super) fn only_begins(statement: impl SqlSafeStr) -> Result<SqlStr, Refusal> {
    const WORDS: &str = "begin start work transaction isolation level serializable repeatable read committed \
        uncommitted write only not deferrable deferred immediate exclusive";
    let statement = statement.into_sql_str();
    let mut words = statement
        .as_str()
        .trim()
        .trim_end_matches(';')
        .split([' ', '\t', '\n', '\r', ','])
        .filter(|word| !word.is_empty());
    if words.all(|word| WORDS.split(' ').any(|known| known.eq_ignore_ascii_case(word))) {
        return Ok(statement);
    }
    Err(Refusal::unsupported("a text that does more than begin a transaction", "send the rest on the transaction"))
}
