//! Lets SeaORM run statements on the handles.

use std::future::ready;

use futures_util::future::BoxFuture;
use futures_util::stream::BoxStream;
use futures_util::{StreamExt, TryStreamExt};
use sea_orm::{ConnectionTrait, DbBackend, DbErr, ExecResult, QueryResult, Statement, StreamTrait};
use sea_query_sqlx::SqlxValues;
use sqlx::postgres::PgQueryResult;
use sqlx::{AssertSqlSafe, Execute, Executor, Postgres};

use super::error::{orm_error, query_error};
use super::{SecuredDatabase, SecuredDatabaseTransaction};
use crate::SecuredPool;
use crate::db::sender::Step;
use crate::db::wire::first_row;

type Steps<'a> = BoxStream<'a, Result<Step, sqlx::Error>>;

fn query(statement: Statement) -> impl Execute<'static, Postgres> {
    sqlx::query_with(
        AssertSqlSafe(statement.sql),
        SqlxValues(statement.values.unwrap_or(sea_query::Values(Vec::new()))),
    )
}

fn rows(steps: Steps<'_>) -> BoxStream<'_, Result<QueryResult, DbErr>> {
    steps.try_filter_map(|step| ready(Ok(step.right().map(QueryResult::from)))).map_err(query_error).boxed()
}

async fn executed(steps: Steps<'_>) -> Result<ExecResult, DbErr> {
    let total = steps.try_filter_map(|step| ready(Ok(step.left()))).try_collect::<PgQueryResult>().await;
    total.map(ExecResult::from).map_err(|error| orm_error(error, DbErr::Exec))
}

/// Each `$handle` has a method `fetch_many`.
macro_rules! connection {
    ($($handle:ty),*) => {$(
        #[async_trait::async_trait]
        impl ConnectionTrait for $handle {
            fn get_database_backend(&self) -> DbBackend {
                DbBackend::Postgres
            }

            async fn execute_raw(&self, statement: Statement) -> Result<ExecResult, DbErr> {
                executed(self.fetch_many(query(statement))).await
            }

            async fn execute_unprepared(&self, sql: &str) -> Result<ExecResult, DbErr> {
                executed(self.fetch_many(AssertSqlSafe(sql.to_owned()))).await
            }

            async fn query_one_raw(&self, statement: Statement) -> Result<Option<QueryResult>, DbErr> {
                let row = first_row(self.fetch_many(query(statement))).await.map_err(query_error)?;
                Ok(row.map(QueryResult::from))
            }

            async fn query_all_raw(&self, statement: Statement) -> Result<Vec<QueryResult>, DbErr> {
                rows(self.fetch_many(query(statement))).try_collect().await
            }
        }

        impl StreamTrait for $handle {
            type Stream<'a> = BoxStream<'a, Result<QueryResult, DbErr>>;

            fn get_database_backend(&self) -> DbBackend {
                DbBackend::Postgres
            }

            fn stream_raw<'a>(&'a self, statement: Statement) -> BoxFuture<'a, Result<Self::Stream<'a>, DbErr>> {
                Box::pin(async { Ok(rows(self.fetch_many(query(statement)))) })
            }
        }
    )*};
}

connection!(SecuredPool, SecuredDatabase, SecuredDatabaseTransaction);
