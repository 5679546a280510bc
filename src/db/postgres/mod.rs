//! The driver for Postgres.

mod arguments;
mod error;
mod wire;

use std::sync::Arc;

use futures_util::{StreamExt, TryStreamExt, future};
use sqlx::{Arguments, AssertSqlSafe, Error, Postgres, SqlSafeStr};

use super::Backend;
use super::driver::{Driver, Outgoing, Steps, Wire, as_sqlx_does};
use super::new_keys::NewKeys;
use crate::model::Dialect;
use crate::rewrite::{Secured, Values};
use arguments::Argument;
use wire::Purpose;

impl Backend for Postgres {}

impl Driver for Postgres {
    const DIALECT: Dialect = Dialect::Postgres;

    fn send_secured<'c>(
        wire: Wire<'c, Self>,
        mut outgoing: Outgoing<Self>,
        (secured, values): (&Arc<Secured>, &Values<'_>),
        _: Option<NewKeys>,
    ) -> Result<Steps<'c, Self>, Error> {
        match (&mut outgoing.arguments, secured.steps.as_slice()) {
            (Some(arguments), [only]) => {
                outgoing.sql = AssertSqlSafe(Arc::clone(&only.text)).into_sql_str();
                for (input, value) in secured.parameters(values) {
                    arguments.add(Argument(input, value)).map_err(Error::Encode)?;
                }
            }
            // Without arguments sqlx uses the simple protocol, whose results are text. That stays so.
            _ => outgoing.sql = AssertSqlSafe(secured.inlined(values)).into_sql_str(),
        }
        if !secured.writes {
            return Ok(wire.steps(outgoing, Purpose::Read));
        }
        let (discards, secured) = (secured.discards_rows, Arc::clone(secured));
        let steps =
            wire.steps(outgoing, Purpose::Write).try_filter(move |step| future::ready(step.is_left() || !discards));
        Ok(steps.map_err(move |cause| error::concealed(cause, Some(&secured))).boxed())
    }

    fn send_as_it_is(wire: Wire<'_, Self>, outgoing: Outgoing<Self>) -> Steps<'_, Self> {
        wire.steps(outgoing, Purpose::Privileged)
    }

    fn concealed_at_commit(error: Error) -> Error {
        error::concealed(error, None)
    }

    as_sqlx_does!(sea_query::PostgresQueryBuilder, Postgres);
}
