//! Gets a statement and its values to the same server session, even through a pooler.
//!
//! sqlx parses a statement in one round trip and binds it in the next. In between, PgBouncer in transaction mode may
//! switch sessions, where the values would meet whichever unnamed statement another principal left there. So a
//! statement that is not prepared under a name gets a transaction of its own.

use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering};

use async_stream::try_stream;
use sqlx::{Connection, Error, Executor, PgConnection, Postgres, Row, SqlStr};

use crate::db::driver::{Line, Outgoing, Steps};
use crate::manager::Engine;

/// Once a connection is found to keep no statements, so many of those that have none are taken to be like it.
const SENDS_UNTIL_THE_NEXT_TRY: u8 = 63;

pub(super) fn steps<'c>(
    line: &'c mut Line<'_, Postgres>,
    mut outgoing: Outgoing<Postgres>,
    writes: bool,
    engine: Arc<Engine>,
) -> Steps<'c, Postgres> {
    let (is_lent, connection) = (matches!(line, Line::Lent(_)), line.connection());
    if outgoing.arguments.is_none() || outgoing.persistent && connection.cached_statements_size() > 0 {
        return connection.fetch_many(outgoing);
    }
    Box::pin(try_stream! {
        // Only if it is told that the statement is unnamed does sqlx parse it again after looking up an enum.
        outgoing.persistent = outgoing.persistent && keeps_statements(connection, &engine.unprepared_sends).await?;
        let steps = if outgoing.persistent || connection.is_in_transaction() || is_lent && has_begun(connection).await? {
            connection.fetch_many(outgoing)
        } else {
            in_a_transaction(connection, outgoing, writes)
        };
        for await step in steps {
            yield step?;
        }
    })
}

/// sqlx does not tell whether its statement cache is off, only that it is empty. A wrong no costs only time.
async fn keeps_statements(connection: &mut PgConnection, unprepared_sends: &AtomicU8) -> Result<bool, Error> {
    if unprepared_sends.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |left| left.checked_sub(1)).is_ok() {
        return Ok(false);
    }
    // Parsing a query would take the transaction's snapshot, after which its isolation level could not be set.
    (&mut *connection).prepare(SqlStr::from_static("SHOW server_version")).await?;
    let keeps = connection.cached_statements_size() > 0;
    unprepared_sends.store(if keeps { 0 } else { SENDS_UNTIL_THE_NEXT_TRY }, Ordering::Relaxed);
    Ok(keeps)
}

fn in_a_transaction(connection: &mut PgConnection, outgoing: Outgoing<Postgres>, writes: bool) -> Steps<'_, Postgres> {
    Box::pin(try_stream! {
        let mut transaction = connection.begin().await?;
        // A write commits before its first row is seen, as the caller may drop the stream after that.
        let (mut held_back, mut outcome) = (Vec::new(), Ok(()));
        for await step in transaction.fetch_many(outgoing) {
            match step {
                Ok(step) if writes => held_back.push(step),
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
