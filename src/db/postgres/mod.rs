//! The driver for Postgres.

mod arguments;
mod error;
mod seal;
mod wire;

use std::sync::Arc;

use futures_util::future::BoxFuture;
use futures_util::{StreamExt, TryStreamExt, future};
use sqlx::error::DatabaseError;
use sqlx::{Arguments, AssertSqlSafe, Error, PgConnection, Postgres, SqlSafeStr};

use super::Backend;
use super::driver::{Driver, Line, Outgoing, Steps, Wire, as_sqlx_does};
use super::new_keys::NewKeys;
use crate::catalog::postgres::{read_functions, read_shapes};
use crate::context::Session;
use crate::manager::Engine;
use crate::model::catalog::Table;
use crate::model::{Dialect, Qualified};
use crate::rewrite::{Secured, Values};
use arguments::Argument;

/// A column is missing, or a row does not fit its table's type.
const OF_DRIFT: &[&str] = &["42703", "42846"];

pub(crate) struct Ready {
    outgoing: Outgoing<Postgres>,
    secured: Arc<Secured>,
    engine: Arc<Engine>,
}

impl Backend for Postgres {}

impl Driver for Postgres {
    const DIALECT: Dialect = Dialect::Postgres;
    #[cfg(feature = "sea-orm")]
    const ORM_BACKEND: sea_orm::DbBackend = sea_orm::DbBackend::Postgres;

    type Ready = Ready;

    fn ready(
        caller: &Outgoing<Self>,
        (secured, values): (&Arc<Secured>, &Values<'_>),
        session: &Session,
        _: Option<&NewKeys>,
    ) -> Result<Ready, Error> {
        let outgoing = match (caller.arguments.clone(), secured.steps.as_slice()) {
            // Binding any value takes the transaction's snapshot, after which `SET TRANSACTION` is too late.
            (Some(mut arguments), [only]) if !secured.is_command => {
                let further = values.len() + seal::DIGITS;
                arguments.reserve(further, further * 16);
                for (input, value) in secured.parameters(values) {
                    arguments.add(Argument(input, value)).map_err(Error::Encode)?;
                }
                let (text, hash) = (only.text(session.tenant()), only.hash(session.tenant()));
                let persistent = seal::add(&mut arguments, hash)? && caller.persistent;
                Outgoing { sql: AssertSqlSafe(text).into_sql_str(), arguments: Some(arguments), persistent }
            }
            // Without arguments sqlx uses the simple protocol, whose results are text. That stays so.
            _ => {
                let text = secured.inlined(values, session.style()?);
                Outgoing { sql: AssertSqlSafe(text).into_sql_str(), arguments: None, persistent: false }
            }
        };
        Ok(Ready { outgoing, secured: Arc::clone(secured), engine: Arc::clone(&session.engine) })
    }

    fn send_secured<'c>(line: &'c mut Line<'_, Self>, Ready { outgoing, secured, engine }: Ready) -> Steps<'c, Self> {
        let discards = secured.discards_rows;
        let steps = wire::steps(line, outgoing, secured.writes, engine);
        let steps = steps.try_filter(move |step| future::ready(step.is_left() || !discards));
        steps.map_err(move |cause| error::of_statement(cause, &secured)).boxed()
    }

    fn may_be_drift(error: &dyn DatabaseError) -> bool {
        error.code().is_some_and(|code| OF_DRIFT.contains(&&*code))
    }

    fn shapes<'c>(
        connection: &'c mut PgConnection,
        tables: &'c [Qualified],
    ) -> BoxFuture<'c, Result<Vec<Table>, Error>> {
        Box::pin(read_shapes(connection, tables))
    }

    fn field_functions<'c>(
        connection: &'c mut PgConnection,
        names: &'c [String],
    ) -> BoxFuture<'c, Result<Vec<Qualified>, Error>> {
        Box::pin(read_functions(connection, names))
    }

    fn concealed_at_commit(error: Error) -> Error {
        error::concealed(error, None)
    }

    as_sqlx_does!(sea_query::PostgresQueryBuilder, Postgres);
}
