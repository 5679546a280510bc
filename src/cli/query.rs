//! `rowguard query`

use clap::Args;
use futures_util::TryStreamExt;
use sqlx::postgres::PgRow;
use sqlx::{
    AssertSqlSafe, Column, Either, Executor, PgExecutor, Row, SqlSafeStr, SqlStr, Statement, TypeInfo, ValueRef,
};

use super::options::{not_an_option, statement};
use super::output::{Cell, Format, counted, print, print_rows};
use super::{Options, Outcome};

/// Run one read or write as the principal
#[derive(Args)]
#[command(after_help = "Example:\n  rowguard query --as jane --user-id 3 --role sales 'select count(*) from invoice'")]
pub(super) struct Query {
    /// The statement, or `-` to read it from standard input
    #[arg(value_name = "SQL", allow_hyphen_values = true, value_parser = not_an_option)]
    statement: String,
}

impl Query {
    pub async fn run(self, options: &Options) -> Outcome {
        let sql = AssertSqlSafe(statement(self.statement)?).into_sql_str();
        let (catalog, pool) = options.live_schema().await?;
        let security = options.compile(&options.policy, Some(&catalog), None)?;
        let db = security.context(options.principal()).secure(&pool);

        // Nothing is printed until the statement has succeeded.
        let (rows, affected) = execute(&db, sql.clone()).await?;
        let header = match rows.first() {
            Some(row) => names(row.columns()),
            None => names(db.prepare(sql).await?.columns()),
        };
        match (header.is_empty() && rows.is_empty(), options.format) {
            (true, Format::Table) => print(format_args!("{} affected", counted(affected, "row")))?,
            (true, format) => {
                print_rows(format, &["rows_affected".into()], &[vec![Cell::Number(affected.to_string())]])?
            }
            (false, format) => print_rows(format, &header, &rows.iter().map(cells).collect::<Result<Vec<_>, _>>()?)?,
        }
        Ok(())
    }
}

/// The rows of a statement, and how many it returned or changed.
pub(super) async fn execute(database: impl PgExecutor<'_>, sql: SqlStr) -> Result<(Vec<PgRow>, u64), sqlx::Error> {
    let (mut rows, mut affected) = (Vec::new(), 0);
    let mut steps = database.fetch_many(sql);
    while let Some(step) = steps.try_next().await? {
        match step {
            Either::Left(done) => affected += done.rows_affected(),
            Either::Right(row) => rows.push(row),
        }
    }
    Ok((rows, affected))
}

fn names(columns: &[impl Column]) -> Vec<String> {
    columns.iter().map(|column| column.name().to_owned()).collect()
}

/// A row that came by the simple protocol, and so as text.
pub(super) fn cells(row: &PgRow) -> Result<Vec<Cell>, sqlx::Error> {
    let cell = |place: usize| {
        let value = row.try_get_raw(place)?;
        if value.is_null() {
            return Ok(Cell::Null);
        }
        let text = value.as_str().map_err(sqlx::Error::Decode)?.to_owned();
        Ok(match value.type_info().name() {
            "BOOL" => Cell::Bool(text == "t"),
            "INT2" | "INT4" | "INT8" | "NUMERIC" | "FLOAT4" | "FLOAT8" => Cell::Number(text),
            "JSON" | "JSONB" => Cell::Json(text),
            _ => Cell::Text(text),
        })
    };
    (0..row.len()).map(cell).collect()
}
