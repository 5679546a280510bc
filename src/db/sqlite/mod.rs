//! The driver for SQLite.

mod savepoint;
mod script;

use std::sync::Arc;

use futures_util::future::BoxFuture;
use sqlx::error::DatabaseError;
use sqlx::{Error, Sqlite, SqliteConnection};

use super::Backend;
use super::driver::{Driver, Line, Outgoing, Steps, Wire, as_sqlx_does};
use super::new_keys::NewKeys;
use crate::catalog::sqlite::read_shapes;
use crate::context::Session;
use crate::model::catalog::Table;
use crate::model::{Dialect, Qualified};
use crate::rewrite::{Secured, Values};
use script::Script;

impl Backend for Sqlite {}

impl Driver for Sqlite {
    const DIALECT: Dialect = Dialect::Sqlite;
    #[cfg(feature = "sea-orm")]
    const ORM_BACKEND: sea_orm::DbBackend = sea_orm::DbBackend::Sqlite;

    type Ready = Script;

    fn ready(
        caller: &Outgoing<Self>,
        (secured, values): (&Arc<Secured>, &Values<'_>),
        _: &Session,
        new_keys: Option<&NewKeys>,
    ) -> Result<Script, Error> {
        Ok(Script::new(caller, secured, values, new_keys.cloned()))
    }

    fn send_secured<'c>(line: &'c mut Line<'_, Self>, script: Script) -> Steps<'c, Self> {
        script.run(line.connection())
    }

    fn may_be_drift(error: &dyn DatabaseError) -> bool {
        error.message().starts_with("no such column") || error.message().contains("has no column named")
    }

    fn shapes<'c>(
        connection: &'c mut SqliteConnection,
        tables: &'c [Qualified],
    ) -> BoxFuture<'c, Result<Vec<Table>, Error>> {
        Box::pin(read_shapes(connection, tables))
    }

    as_sqlx_does!(sea_query::SqliteQueryBuilder, Sqlite);
}
