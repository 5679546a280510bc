//! Makes the handles sqlx executors.

use futures_util::future::BoxFuture;
use futures_util::stream::BoxStream;
use sqlx::postgres::{PgRow, PgStatement, PgTypeInfo};
use sqlx::{Describe, Execute, Executor, Postgres, SqlStr};

use super::sender::Step;
use super::wire::first_row;
use super::{SecuredConnection, SecuredPool};

/// `$handle` has a method `parts`, which gives its sender and its wire.
macro_rules! executor {
    ($handle:ty) => {
        impl<'c> Executor<'c> for $handle {
            type Database = Postgres;

            fn fetch_many<'e, 'q: 'e, E>(self, query: E) -> BoxStream<'e, Result<Step, sqlx::Error>>
            where
                'c: 'e,
                E: 'q + Execute<'q, Postgres>,
            {
                let (sender, wire) = self.parts();
                sender.steps(wire, query)
            }

            fn fetch_optional<'e, 'q: 'e, E>(self, query: E) -> BoxFuture<'e, Result<Option<PgRow>, sqlx::Error>>
            where
                'c: 'e,
                E: 'q + Execute<'q, Postgres>,
            {
                let (sender, wire) = self.parts();
                Box::pin(first_row(sender.steps(wire, query)))
            }

            fn prepare_with<'e>(
                self,
                sql: SqlStr,
                parameters: &'e [PgTypeInfo],
            ) -> BoxFuture<'e, Result<PgStatement, sqlx::Error>>
            where
                'c: 'e,
            {
                let (sender, wire) = self.parts();
                Box::pin(async move { wire.prepare_with(sender.describable(sql)?, parameters).await })
            }

            fn describe<'e>(self, sql: SqlStr) -> BoxFuture<'e, Result<Describe<Postgres>, sqlx::Error>>
            where
                'c: 'e,
            {
                let (sender, wire) = self.parts();
                Box::pin(async move { wire.describe(sender.describable(sql)?).await })
            }
        }
    };
}

executor!(&'c SecuredPool);
executor!(&'c mut SecuredConnection<'_>);
#[cfg(feature = "sea-orm")]
executor!(&'c super::SecuredDatabase);
