//! Gets a statement and its values to the same server session, even through a pooler.
//!
//! sqlx parses a statement in one round trip and binds it in the next. In between, PgBouncer in transaction mode may
//! switch sessions, and the values would then run whichever unnamed statement another principal left there, with
//! that principal's guards. So a statement that may be unnamed gets a transaction of its own.

use std::future::ready;

use async_stream::try_stream;
use futures_util::future::BoxFuture;
use futures_util::stream::{self, BoxStream};
use futures_util::{FutureExt, StreamExt, TryStreamExt};
use sqlx::postgres::{PgRow, PgStatement, PgTypeInfo};
use sqlx::{Connection, Describe, Error, Execute, Executor, PgConnection, PgPool, Postgres, Row, SqlStr};

use super::sender::{Outgoing, Step};

/// The pool or connection beneath a handle.
#[derive(Debug)]
pub(super) enum Wire<'c> {
    Pool(&'c PgPool),
    /// A connection that only the handle has used since it left the pool.
    Own(&'c mut PgConnection),
    /// The application's connection, on which it may have sent a `BEGIN` that sqlx does not know of.
    Lent(&'c mut PgConnection),
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Purpose {
    Read,
    Write,
    /// It may be a statement that cannot run in a transaction, or that begins one.
    Privileged,
}

impl<'c> Wire<'c> {
    pub fn steps(self, outgoing: Outgoing, purpose: Purpose) -> BoxStream<'c, Result<Step, Error>> {
        match self {
            Self::Pool(pool) => Box::pin(try_stream! {
                let mut connection = pool.acquire().await?;
                for await step in Wire::Own(&mut connection).steps(outgoing, purpose) {
                    yield step?;
                }
            }),
            Self::Own(connection) | Self::Lent(connection)
                if connection.is_in_transaction()
                    || purpose == Purpose::Privileged
                    || !outgoing.may_be_unnamed_on(connection) =>
            {
                connection.fetch_many(outgoing)
            }
            Self::Own(connection) => in_a_transaction(connection, outgoing, purpose),
            Self::Lent(connection) => Box::pin(try_stream! {
                let steps = if has_begun(connection).await? {
                    connection.fetch_many(outgoing)
                } else {
                    in_a_transaction(connection, outgoing, purpose)
                };
                for await step in steps {
                    yield step?;
                }
            }),
        }
    }
}

fn in_a_transaction(
    connection: &mut PgConnection,
    outgoing: Outgoing,
    purpose: Purpose,
) -> BoxStream<'_, Result<Step, Error>> {
    Box::pin(try_stream! {
        let mut transaction = connection.begin().await?;
        // A write commits before its first row is seen, as the caller may drop the stream after that.
        let (mut held_back, mut outcome) = (Vec::new(), Ok(()));
        for await step in transaction.fetch_many(outgoing) {
            match step {
                Ok(step) if purpose == Purpose::Write => held_back.push(step),
                Ok(step) => yield step,
                Err(error) => outcome = Err(error),
            }
        }
        match outcome {
            Ok(()) => transaction.commit().await?,
            Err(error) => {
                transaction.rollback().await.ok();
                Err(error)?;
            }
        }
        for step in held_back {
            yield step;
        }
    })
}

/// Whether the server has a transaction open. The two times are equal only in a transaction's first statement.
async fn has_begun(connection: &mut PgConnection) -> Result<bool, Error> {
    let sql = "select pg_catalog.transaction_timestamp() operator(pg_catalog.<>) pg_catalog.statement_timestamp()";
    connection.fetch_one(sql).await?.try_get(0)
}

/// The first row. It reads them all, since an error may follow it.
pub(super) async fn first_row(steps: BoxStream<'_, Result<Step, Error>>) -> Result<Option<PgRow>, Error> {
    steps.try_fold(None, |first, step| ready(Ok(first.or(step.right())))).await
}

/// For reads, and for describing.
impl<'c> Executor<'c> for Wire<'c> {
    type Database = Postgres;

    fn fetch_many<'e, 'q: 'e, E>(self, query: E) -> BoxStream<'e, Result<Step, Error>>
    where
        'c: 'e,
        E: 'q + Execute<'q, Postgres>,
    {
        match Outgoing::of(query) {
            Ok(outgoing) => self.steps(outgoing, Purpose::Read),
            Err(error) => stream::iter([Err(error)]).boxed(),
        }
    }

    fn fetch_optional<'e, 'q: 'e, E>(self, query: E) -> BoxFuture<'e, Result<Option<PgRow>, Error>>
    where
        'c: 'e,
        E: 'q + Execute<'q, Postgres>,
    {
        first_row(self.fetch_many(query)).boxed()
    }

    fn prepare_with<'e>(self, sql: SqlStr, parameters: &'e [PgTypeInfo]) -> BoxFuture<'e, Result<PgStatement, Error>>
    where
        'c: 'e,
    {
        match self {
            Self::Pool(pool) => pool.prepare_with(sql, parameters),
            Self::Own(connection) | Self::Lent(connection) => connection.prepare_with(sql, parameters),
        }
    }

    fn describe<'e>(self, sql: SqlStr) -> BoxFuture<'e, Result<Describe<Postgres>, Error>>
    where
        'c: 'e,
    {
        match self {
            Self::Pool(pool) => pool.describe(sql),
            Self::Own(connection) | Self::Lent(connection) => connection.describe(sql),
        }
    }
}
