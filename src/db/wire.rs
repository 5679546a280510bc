//! Gets a statement and its values to the same server session, even through a pooler.
//!
//! sqlx parses a statement in one round trip and binds it in the next. In between, PgBouncer in transaction mode may
//! switch sessions, and the values would then run whichever unnamed statement another principal left there, with
//! that principal's guards. So a statement that may be unnamed gets a transaction of its own.

use std::future::ready;

use futures_util::future::BoxFuture;
use futures_util::stream::{self, BoxStream};
use futures_util::{FutureExt, StreamExt, TryStreamExt};
use sqlx::postgres::{PgRow, PgStatement, PgTypeInfo};
use sqlx::{Connection, Describe, Error, Execute, Executor, PgConnection, PgPool, Postgres, Row, SqlStr};
use tokio::sync::mpsc;

use super::sender::{Outgoing, Step};

/// How many rows a stream reads before they are asked for.
const READ_AHEAD: usize = 32;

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

type Outlet = mpsc::Sender<Result<Step, Error>>;

impl<'c> Wire<'c> {
    pub fn steps(self, outgoing: Outgoing, purpose: Purpose) -> BoxStream<'c, Result<Step, Error>> {
        match self {
            Self::Own(connection) | Self::Lent(connection) if connection.is_in_transaction() => {
                connection.fetch_many(outgoing)
            }
            wire => {
                let (outlet, mut steps) = mpsc::channel(READ_AHEAD);
                let work = async move {
                    if let Err(error) = wire.run(outgoing, purpose, &outlet).await {
                        outlet.send(Err(error)).await.ok();
                    }
                };
                let work = work.into_stream().filter_map(|()| ready(None));
                stream::select(work, stream::poll_fn(move |context| steps.poll_recv(context))).boxed()
            }
        }
    }

    async fn run(self, outgoing: Outgoing, purpose: Purpose, outlet: &Outlet) -> Result<(), Error> {
        let mut pooled;
        let (connection, lent) = match self {
            Self::Pool(pool) => {
                pooled = pool.acquire().await?;
                (&mut *pooled, false)
            }
            Self::Own(connection) => (connection, false),
            Self::Lent(connection) => (connection, true),
        };
        let exposed = purpose != Purpose::Privileged && outgoing.may_be_unnamed_on(connection);
        if !exposed || lent && has_begun(connection).await? {
            return pass_on(connection.fetch_many(outgoing), outlet).await;
        }
        let mut transaction = connection.begin().await?;
        let steps = transaction.fetch_many(outgoing);
        // A write commits before its first row is seen, as the caller may drop the stream after that.
        let held_back = match purpose {
            Purpose::Write => steps.try_collect().await,
            _ => pass_on(steps, outlet).await.map(|()| Vec::new()),
        };
        match held_back {
            Ok(steps) => {
                transaction.commit().await?;
                pass_on(stream::iter(steps).map(Ok).boxed(), outlet).await
            }
            Err(error) => {
                transaction.rollback().await.ok();
                Err(error)
            }
        }
    }
}

async fn pass_on(mut steps: BoxStream<'_, Result<Step, Error>>, outlet: &Outlet) -> Result<(), Error> {
    while let Some(step) = steps.try_next().await? {
        outlet.send(Ok(step)).await.ok();
    }
    Ok(())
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
