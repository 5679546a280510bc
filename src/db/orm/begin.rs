//! Lets SeaORM begin transactions and savepoints on the handles.

use std::fmt::{Debug, Display};
use std::pin::Pin;

use sea_orm::{AccessMode, DbErr, IsolationLevel, TransactionError, TransactionOptions, TransactionTrait};

use super::error::query_error;
use super::{SecuredDatabase, SecuredDatabaseTransaction};
use crate::{Backend, SecuredPool};

/// `$handle` has a method `runner`.
macro_rules! transactions {
    ($(<$database:ident>)? for $handle:ty) => {
        #[async_trait::async_trait]
        impl$(<$database: Backend>)? TransactionTrait for $handle {
            type Transaction = SecuredDatabaseTransaction;

            async fn begin(&self) -> Result<Self::Transaction, DbErr> {
                self.begin_with_config(None, None).await
            }

            async fn begin_with_config(
                &self,
                isolation: Option<IsolationLevel>,
                access: Option<AccessMode>,
            ) -> Result<Self::Transaction, DbErr> {
                let options = TransactionOptions { isolation_level: isolation, access_mode: access, ..Default::default() };
                self.begin_with_options(options).await
            }

            async fn begin_with_options(&self, options: TransactionOptions) -> Result<Self::Transaction, DbErr> {
                self.runner().begin(options).await.map(SecuredDatabaseTransaction).map_err(query_error)
            }

            async fn transaction<F, T, E>(&self, work: F) -> Result<T, TransactionError<E>>
            where
                F: for<'c> FnOnce(&'c Self::Transaction) -> Work<'c, T, E> + Send,
                T: Send,
                E: Display + Debug + Send,
            {
                self.transaction_with_config(work, None, None).await
            }

            async fn transaction_with_config<F, T, E>(
                &self,
                work: F,
                isolation: Option<IsolationLevel>,
                access: Option<AccessMode>,
            ) -> Result<T, TransactionError<E>>
            where
                F: for<'c> FnOnce(&'c Self::Transaction) -> Work<'c, T, E> + Send,
                T: Send,
                E: Display + Debug + Send,
            {
                let transaction = self.begin_with_config(isolation, access).await?;
                let result = work(&transaction).await;
                finish(transaction, result).await
            }
        }

        impl$(<$database: Backend>)? $handle {
            /// Runs `work` in a transaction, which commits unless `work` fails.
            pub async fn transaction_async<F, T, E>(&self, work: F) -> Result<T, TransactionError<E>>
            where
                F: AsyncFnOnce(&SecuredDatabaseTransaction) -> Result<T, E>,
                E: Display + Debug,
            {
                self.transaction_with_config_async(work, None, None).await
            }

            /// As [`transaction_async`](Self::transaction_async), with an isolation level and access mode.
            pub async fn transaction_with_config_async<F, T, E>(
                &self,
                work: F,
                isolation: Option<IsolationLevel>,
                access: Option<AccessMode>,
            ) -> Result<T, TransactionError<E>>
            where
                F: AsyncFnOnce(&SecuredDatabaseTransaction) -> Result<T, E>,
                E: Display + Debug,
            {
                let transaction = self.begin_with_config(isolation, access).await?;
                let result = work(&transaction).await;
                finish(transaction, result).await
            }
        }
    };
}

transactions!(<DB> for SecuredPool<DB>);
transactions!(for SecuredDatabase);
transactions!(for SecuredDatabaseTransaction);

type Work<'c, T, E> = Pin<Box<dyn Future<Output = Result<T, E>> + Send + 'c>>;

async fn finish<T, E: Display + Debug>(
    transaction: SecuredDatabaseTransaction,
    result: Result<T, E>,
) -> Result<T, TransactionError<E>> {
    match result {
        Ok(_) => transaction.commit().await?,
        Err(_) => transaction.rollback().await?,
    }
    result.map_err(TransactionError::Transaction)
}
