//! What a database has to supply for the handles to work on it.

use std::sync::Arc;

use futures_util::future::BoxFuture;
use futures_util::stream::BoxStream;
use futures_util::{TryStreamExt, future};
use sea_query_sqlx::SqlxBinder;
use sqlx::error::DatabaseError;
use sqlx::{Describe, Either, Error, Execute, Pool, SqlStr};

use super::new_keys::NewKeys;
use crate::catalog::AnyPool;
use crate::context::Session;
use crate::model::catalog::Table;
use crate::model::{Dialect, Qualified};
use crate::rewrite::{Secured, Values};

/// A database that rowguard secures: sqlx's `Postgres`, and with the feature `sqlite` its `Sqlite`.
#[expect(private_bounds, reason = "only this crate can add a database")]
pub trait Backend: sqlx::Database + Driver {}

pub(crate) type Step<DB> = Either<<DB as sqlx::Database>::QueryResult, <DB as sqlx::Database>::Row>;
pub(crate) type Steps<'c, DB> = BoxStream<'c, Result<Step<DB>, Error>>;

pub(crate) trait Driver: sqlx::Database {
    const DIALECT: Dialect;
    #[cfg(feature = "sea-orm")]
    const ORM_BACKEND: sea_orm::DbBackend;

    /// A secured statement with all its values.
    type Ready: Send;

    /// Gives the secured statement a copy of the caller's arguments, and the guards' after those.
    fn ready(
        caller: &Outgoing<Self>,
        secured: (&Arc<Secured>, &Values<'_>),
        session: &Session,
        new_keys: Option<&NewKeys>,
    ) -> Result<Self::Ready, Error>;

    fn send_secured<'c>(line: &'c mut Line<'_, Self>, ready: Self::Ready) -> Steps<'c, Self>;

    /// Whether the error may come of a table whose columns are no longer those that the statement was secured for.
    fn may_be_drift(error: &dyn DatabaseError) -> bool;

    /// Those of the tables that exist, as they are now.
    fn shapes<'c>(
        connection: &'c mut Self::Connection,
        tables: &'c [Qualified],
    ) -> BoxFuture<'c, Result<Vec<Table>, Error>>;

    /// The functions that `value.name` could call, for these names.
    fn field_functions<'c>(
        _: &'c mut Self::Connection,
        _: &'c [String],
    ) -> BoxFuture<'c, Result<Vec<Qualified>, Error>> {
        Box::pin(future::ok(Vec::new()))
    }

    fn send_as_it_is(wire: Wire<'_, Self>, outgoing: Outgoing<Self>) -> Steps<'_, Self>;

    /// The error of a secured transaction's commit, without what a deferred constraint may quote.
    fn concealed_at_commit(error: Error) -> Error {
        error
    }

    fn prepare<'c>(
        connection: &'c mut Self::Connection,
        sql: SqlStr,
        parameters: &'c [Self::TypeInfo],
    ) -> BoxFuture<'c, Result<Self::Statement, Error>>;

    /// It leaves open which columns can be null, since a mask can make any of them so.
    fn description(statement: &Self::Statement) -> Describe<Self>;

    /// What sea-query makes of the statement for this database.
    fn built(statement: &impl SqlxBinder) -> Result<Outgoing<Self>, Error>;

    fn bound(sql: String, values: sea_query::Values) -> Result<Outgoing<Self>, Error>;

    /// Whether each column is true.
    fn truths(row: &Self::Row) -> Result<Vec<bool>, Error>;

    fn erased(pool: &Pool<Self>) -> AnyPool;

    #[cfg(feature = "sea-orm")]
    fn orm_row(row: Self::Row) -> sea_orm::QueryResult;

    #[cfg(feature = "sea-orm")]
    fn orm_result(result: Self::QueryResult) -> sea_orm::ExecResult;
}

/// The pool or connection beneath a handle.
pub(crate) enum Wire<'c, DB: sqlx::Database> {
    Pool(&'c Pool<DB>),
    /// A connection that only the handle has used since it left the pool.
    Own(&'c mut DB::Connection),
    /// The application's connection, on which it may have sent a `BEGIN` that sqlx does not know of.
    Lent(&'c mut DB::Connection),
}

/// A connection for as long as one statement takes.
pub(crate) enum Line<'c, DB: sqlx::Database> {
    Pooled(sqlx::pool::PoolConnection<DB>),
    Own(&'c mut DB::Connection),
    Lent(&'c mut DB::Connection),
}

impl<'c, DB: sqlx::Database> Wire<'c, DB> {
    pub(super) async fn line(self) -> Result<Line<'c, DB>, Error> {
        Ok(match self {
            // It holds all that connecting takes, which each statement's stream would otherwise be as large as.
            Self::Pool(pool) => Line::Pooled(Box::pin(pool.acquire()).await?),
            Self::Own(connection) => Line::Own(connection),
            Self::Lent(connection) => Line::Lent(connection),
        })
    }
}

impl<DB: sqlx::Database> Line<'_, DB> {
    pub fn connection(&mut self) -> &mut DB::Connection {
        match self {
            Self::Pooled(connection) => connection,
            Self::Own(connection) | Self::Lent(connection) => connection,
        }
    }
}

/// A statement as it goes to sqlx.
pub(crate) struct Outgoing<DB: sqlx::Database> {
    pub sql: SqlStr,
    pub arguments: Option<DB::Arguments>,
    pub persistent: bool,
}

impl<DB: sqlx::Database> Outgoing<DB> {
    pub fn of<'q>(mut query: impl Execute<'q, DB>) -> Result<Self, Error> {
        Ok(Self {
            arguments: query.take_arguments().map_err(Error::Encode)?,
            persistent: query.persistent(),
            sql: query.sql(),
        })
    }
}

impl<DB: sqlx::Database> Execute<'_, DB> for Outgoing<DB> {
    fn sql(self) -> SqlStr {
        self.sql
    }

    fn statement(&self) -> Option<&DB::Statement> {
        None
    }

    fn take_arguments(&mut self) -> Result<Option<DB::Arguments>, sqlx::error::BoxDynError> {
        Ok(self.arguments.take())
    }

    fn persistent(&self) -> bool {
        self.persistent
    }
}

/// The first row. It reads them all, since an error may follow it.
pub(super) async fn first_row<DB: sqlx::Database>(steps: Steps<'_, DB>) -> Result<Option<DB::Row>, Error> {
    steps.try_fold(None, |first, step| future::ready(Ok(first.or(step.right())))).await
}

/// The parts of [`Driver`] that read the same for each database, but for their types.
macro_rules! as_sqlx_does {
    ($builder:expr, $variant:ident) => {
        fn send_as_it_is(wire: Wire<'_, Self>, outgoing: Outgoing<Self>) -> Steps<'_, Self> {
            match wire {
                Wire::Pool(pool) => sqlx::Executor::fetch_many(pool, outgoing),
                Wire::Own(connection) | Wire::Lent(connection) => sqlx::Executor::fetch_many(connection, outgoing),
            }
        }

        fn prepare<'c>(
            connection: &'c mut Self::Connection,
            sql: sqlx::SqlStr,
            parameters: &'c [Self::TypeInfo],
        ) -> futures_util::future::BoxFuture<'c, Result<Self::Statement, sqlx::Error>> {
            sqlx::Executor::prepare_with(connection, sql, parameters)
        }

        fn description(statement: &Self::Statement) -> sqlx::Describe<Self> {
            use sqlx::Statement;
            sqlx::Describe {
                columns: statement.columns().to_vec(),
                parameters: statement.parameters().map(|parameters| parameters.map_left(<[_]>::to_vec)),
                nullable: vec![None; statement.columns().len()],
            }
        }

        fn built(statement: &impl sea_query_sqlx::SqlxBinder) -> Result<Outgoing<Self>, sqlx::Error> {
            let (sql, values) = statement.build_sqlx($builder);
            Self::bound(sql, values.0)
        }

        fn bound(sql: String, values: sea_query::Values) -> Result<Outgoing<Self>, sqlx::Error> {
            Outgoing::of(sqlx::query_with(sqlx::AssertSqlSafe(sql), sea_query_sqlx::SqlxValues(values)))
        }

        fn truths(row: &Self::Row) -> Result<Vec<bool>, sqlx::Error> {
            use sqlx::Row;
            (0..row.len()).map(|place| Ok(row.try_get::<Option<bool>, _>(place)? == Some(true))).collect()
        }

        fn erased(pool: &sqlx::Pool<Self>) -> $crate::catalog::AnyPool {
            $crate::catalog::AnyPool::$variant(pool.clone())
        }

        #[cfg(feature = "sea-orm")]
        fn orm_row(row: Self::Row) -> sea_orm::QueryResult {
            row.into()
        }

        #[cfg(feature = "sea-orm")]
        fn orm_result(result: Self::QueryResult) -> sea_orm::ExecResult {
            result.into()
        }
    };
}

pub(super) use as_sqlx_does;
