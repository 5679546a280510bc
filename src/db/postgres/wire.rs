//! Gets a statement and its values to the same server session, even through a pooler.
//!
//! sqlx parses a statement in one round trip and binds it in the next. In between, PgBouncer in transaction mode may
//! switch sessions, and the values would then run whichever unnamed statement another principal left there, with
//! that principal's guards. So a statement that may be unnamed gets a transaction of its own.

use async_stream::try_stream;
use sqlx::{Connection, Error, Executor, PgConnection, Postgres, Row};

use crate::db::driver::{Outgoing, Steps, Wire};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Purpose {
    Read,
    Write,
    /// It may be a statement that cannot run in a transaction, or that begins one.
    Privileged,
}

impl<'c> Wire<'c, Postgres> {
    pub(super) fn steps(self, outgoing: Outgoing<Postgres>, purpose: Purpose) -> Steps<'c, Postgres> {
        match self {
            Self::Pool(pool) => Box::pin(try_stream! {
                let mut connection = pool.acquire().await?;
                for await step in Wire::<Postgres>::Own(&mut connection).steps(outgoing, purpose) {
                    yield step?;
                }
            }),
            Self::Own(connection) | Self::Lent(connection)
                if connection.is_in_transaction()
                    || purpose == Purpose::Privileged
                    || !may_be_unnamed(&outgoing, connection) =>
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

/// sqlx does not tell whether its statement cache is off, only that it is empty.
fn may_be_unnamed(outgoing: &Outgoing<Postgres>, connection: &PgConnection) -> bool {
    outgoing.arguments.is_some() && (!outgoing.persistent || connection.cached_statements_size() == 0)
}

fn in_a_transaction(
    connection: &mut PgConnection,
    outgoing: Outgoing<Postgres>,
    purpose: Purpose,
) -> Steps<'_, Postgres> {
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
