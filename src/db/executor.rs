//! Makes the handles sqlx executors.

use futures_util::TryFutureExt;
use futures_util::future::BoxFuture;
use sqlx::{Describe, Error, Execute, Executor, SqlStr};

use super::driver::{Outgoing, Steps, first_row};
use super::{Backend, SecuredConnection, SecuredPool};

/// `$handle` has a method `parts`, which gives its sender and its wire.
macro_rules! executor {
    ($handle:ty) => {
        impl<'c, DB: Backend> Executor<'c> for $handle {
            type Database = DB;

            fn fetch_many<'e, 'q: 'e, E>(self, query: E) -> Steps<'e, DB>
            where
                'c: 'e,
                E: 'q + Execute<'q, DB>,
            {
                let (sender, wire) = self.parts();
                sender.send(wire, Outgoing::of(query))
            }

            fn fetch_optional<'e, 'q: 'e, E>(self, query: E) -> BoxFuture<'e, Result<Option<DB::Row>, Error>>
            where
                'c: 'e,
                E: 'q + Execute<'q, DB>,
            {
                Box::pin(first_row::<DB>(self.fetch_many(query)))
            }

            fn prepare_with<'e>(
                self,
                sql: SqlStr,
                parameters: &'e [DB::TypeInfo],
            ) -> BoxFuture<'e, Result<DB::Statement, Error>>
            where
                'c: 'e,
            {
                let (sender, wire) = self.parts();
                Box::pin(async move {
                    let sql = sender.describable::<DB>(sql)?;
                    DB::prepare(wire.line().await?.connection(), sql, parameters).await
                })
            }

            fn describe<'e>(self, sql: SqlStr) -> BoxFuture<'e, Result<Describe<DB>, Error>>
            where
                'c: 'e,
            {
                // sqlx's own would run the unguarded text on SQLite, and report the types of a hidden row's values.
                Box::pin(self.prepare_with(sql, &[]).map_ok(|statement| DB::description(&statement)))
            }
        }
    };
}

executor!(&'c SecuredPool<DB>);
executor!(&'c mut SecuredConnection<'_, DB>);
