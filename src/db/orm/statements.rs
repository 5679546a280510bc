//! Lets SeaORM run statements on the handles.

use futures_util::future::{self, BoxFuture};
use futures_util::stream::BoxStream;
use futures_util::{StreamExt, TryStreamExt};
use sea_orm::{ConnectionTrait, DbBackend, DbErr, ExecResult, QueryResult, Statement, StreamTrait};

use super::error::{orm_error, query_error};
use super::{SecuredDatabase, SecuredDatabaseTransaction};
use crate::{Backend, SecuredPool};

/// `$handle` has a method `runner`.
macro_rules! connection {
    ($(<$database:ident>)? for $handle:ty) => {
        #[async_trait::async_trait]
        impl$(<$database: Backend>)? ConnectionTrait for $handle {
            fn get_database_backend(&self) -> DbBackend {
                self.runner().backend()
            }

            async fn execute_raw(&self, statement: Statement) -> Result<ExecResult, DbErr> {
                let values = statement.values.unwrap_or(sea_query::Values(Vec::new()));
                self.runner().execute(statement.sql, Some(values)).await.map_err(|error| orm_error(error, DbErr::Exec))
            }

            async fn execute_unprepared(&self, sql: &str) -> Result<ExecResult, DbErr> {
                self.runner().execute(sql.to_owned(), None).await.map_err(|error| orm_error(error, DbErr::Exec))
            }

            async fn query_one_raw(&self, statement: Statement) -> Result<Option<QueryResult>, DbErr> {
                // An error may follow the first row.
                let rows = self.runner().rows(statement);
                rows.try_fold(None, |first, row| future::ok(first.or(Some(row)))).await.map_err(query_error)
            }

            async fn query_all_raw(&self, statement: Statement) -> Result<Vec<QueryResult>, DbErr> {
                self.runner().rows(statement).try_collect().await.map_err(query_error)
            }
        }

        impl$(<$database: Backend>)? StreamTrait for $handle {
            type Stream<'a> = BoxStream<'a, Result<QueryResult, DbErr>>;

            fn get_database_backend(&self) -> DbBackend {
                self.runner().backend()
            }

            fn stream_raw<'a>(&'a self, statement: Statement) -> BoxFuture<'a, Result<Self::Stream<'a>, DbErr>> {
                Box::pin(async { Ok(self.runner().rows(statement).map_err(query_error).boxed()) })
            }
        }
    };
}

connection!(<DB> for SecuredPool<DB>);
connection!(for SecuredDatabase);
connection!(for SecuredDatabaseTransaction);
