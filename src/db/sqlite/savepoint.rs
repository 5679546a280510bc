//! The savepoint of a write, or its transaction if none is open.
//!
//! If sqlx's `Transaction` is dropped while it begins, it rolls back the level around it too.

use sqlx::sqlite::SqliteTransactionManager as Manager;
use sqlx::{Connection, Error, SqlStr, SqliteConnection};
use sqlx_core::transaction::TransactionManager;

/// It rolls back when it is dropped.
pub(super) struct Savepoint<'c> {
    pub connection: &'c mut SqliteConnection,
    open: bool,
}

impl<'c> Savepoint<'c> {
    pub async fn begin(connection: &'c mut SqliteConnection) -> Result<Self, Error> {
        // A transaction that reads first may find that it can no longer write.
        let statement = (!connection.is_in_transaction()).then_some(SqlStr::from_static("BEGIN IMMEDIATE"));
        Manager::begin(connection, statement).await?;
        Ok(Self { connection, open: true })
    }

    pub async fn end(mut self, commit: bool) -> Result<(), Error> {
        if commit {
            Manager::commit(self.connection).await?
        } else {
            Manager::rollback(self.connection).await?
        };
        self.open = false;
        Ok(())
    }
}

impl Drop for Savepoint<'_> {
    fn drop(&mut self) {
        if self.open {
            Manager::start_rollback(self.connection);
        }
    }
}
