//! The driver for SQLite.

mod savepoint;
mod script;

use std::sync::Arc;

use async_stream::try_stream;
use sqlx::{Error, Executor, Sqlite};

use super::Backend;
use super::driver::{Driver, Outgoing, Steps, Wire, as_sqlx_does};
use super::new_keys::NewKeys;
use crate::model::Dialect;
use crate::rewrite::{Secured, Values};
use script::Script;

impl Backend for Sqlite {}

impl Driver for Sqlite {
    const DIALECT: Dialect = Dialect::Sqlite;

    fn send_secured<'c>(
        wire: Wire<'c, Self>,
        outgoing: Outgoing<Self>,
        (secured, values): (&Arc<Secured>, &Values<'_>),
        new_keys: Option<NewKeys>,
    ) -> Result<Steps<'c, Self>, Error> {
        let script = Script::new(outgoing, secured, values, new_keys);
        Ok(match wire {
            Wire::Pool(pool) => Box::pin(try_stream! {
                let mut connection = pool.acquire().await?;
                for await step in script.run(&mut connection) {
                    yield step?;
                }
            }),
            Wire::Own(connection) | Wire::Lent(connection) => script.run(connection),
        })
    }

    fn send_as_it_is(wire: Wire<'_, Self>, outgoing: Outgoing<Self>) -> Steps<'_, Self> {
        match wire {
            Wire::Pool(pool) => pool.fetch_many(outgoing),
            Wire::Own(connection) | Wire::Lent(connection) => connection.fetch_many(outgoing),
        }
    }

    as_sqlx_does!(sea_query::SqliteQueryBuilder, Sqlite);
}
