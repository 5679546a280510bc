//! Makes the handles sqlx executors.

use futures_util::future::BoxFuture;
use futures_util::stream::BoxStream;
use sqlx::postgres::{PgRow, PgStatement, PgTypeInfo};
use sqlx::{Describe, Execute, Executor, Postgres, SqlStr};

use super::sender::Step;
use super::{SecuredConnection, SecuredPool};

/// `$handle` has a method `parts`, which gives its sender and the executor beneath it.
macro_rules! executor {
    ($handle:ty) => {
        impl<'c> Executor<'c> for $handle {
            type Database = Postgres;

            fn fetch_many<'e, 'q: 'e, E>(self, query: E) -> BoxStream<'e, Result<Step, sqlx::Error>>
            where
                'c: 'e,
                E: 'q + Execute<'q, Postgres>,
            {
                let (sender, executor) = self.parts();
                sender.fetch_many(executor, query)
            }

            fn fetch_optional<'e, 'q: 'e, E>(self, query: E) -> BoxFuture<'e, Result<Option<PgRow>, sqlx::Error>>
            where
                'c: 'e,
                E: 'q + Execute<'q, Postgres>,
            {
                let (sender, executor) = self.parts();
                sender.fetch_optional(executor, query)
            }

            fn prepare_with<'e>(
                self,
                sql: SqlStr,
                parameters: &'e [PgTypeInfo],
            ) -> BoxFuture<'e, Result<PgStatement, sqlx::Error>>
            where
                'c: 'e,
            {
                let (sender, executor) = self.parts();
                Box::pin(async move { executor.prepare_with(sender.describable(sql)?, parameters).await })
            }

            fn describe<'e>(self, sql: SqlStr) -> BoxFuture<'e, Result<Describe<Postgres>, sqlx::Error>>
            where
                'c: 'e,
            {
                let (sender, executor) = self.parts();
                Box::pin(async move { executor.describe(sender.describable(sql)?).await })
            }
        }
    };
}

executor!(&'c SecuredPool);
executor!(&'c mut SecuredConnection<'_>);
#[cfg(feature = "sea-orm")]
executor!(&'c super::SecuredDatabase);
