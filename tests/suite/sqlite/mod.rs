//! What is SQLite's own. The oracle, the property tests and those of SeaORM run on both databases.

mod catalog;
mod reads;
mod transactions;
mod triggers;
mod upserts;
mod values;
mod writes;

use futures_util::TryStreamExt;
use rowguard::{LoadError, Principal, SecuredPool, SecurityManager};
use sqlx::{AssertSqlSafe, Column, Either, Executor, Row, Sqlite, SqlitePool};

use crate::support::{describe, in_memory, policy, try_load};

/// It has one connection, so that each statement meets what the last one left there.
async fn database(setup: &str) -> SqlitePool {
    in_memory(setup, 1).await
}

async fn load(pool: &SqlitePool, rules: &str, config: &str) -> Result<SecurityManager, LoadError> {
    try_load(pool, policy(rules, config)).await
}

fn ann() -> Principal {
    Principal::named("ann").user_id(1)
}

async fn secured(pool: &SqlitePool, rules: &str) -> SecuredPool<Sqlite> {
    load(pool, rules, "").await.unwrap().context(ann()).secure(pool)
}

/// The names of the columns, and the rows as in `1,a; 2,NULL`. Without rows, the count or the error.
async fn labelled(executor: impl Executor<'_, Database = Sqlite>, sql: &str) -> (Vec<String>, String) {
    let steps: Vec<_> = match executor.fetch_many(AssertSqlSafe(sql)).try_collect().await {
        Ok(steps) => steps,
        Err(error) => return (Vec::new(), describe(&error)),
    };
    let (mut names, mut lines) = (Vec::new(), Vec::new());
    for step in steps {
        match step {
            Either::Left(done) if lines.is_empty() => lines.push(format!("{} rows", done.rows_affected())),
            Either::Left(_) => {}
            Either::Right(row) => {
                names = row.columns().iter().map(|column| column.name().to_owned()).collect();
                let value = |place| row.try_get_unchecked::<Option<String>, _>(place).unwrap().unwrap_or("NULL".into());
                lines.push((0..row.len()).map(value).collect::<Vec<_>>().join(","));
            }
        }
    }
    (names, lines.join("; "))
}

async fn run(executor: impl Executor<'_, Database = Sqlite>, sql: &str) -> String {
    labelled(executor, sql).await.1
}

/// Runs each case in a transaction that is rolled back. `;;` separates its statements, and ` | ` their outcomes.
async fn expect(db: &SecuredPool<Sqlite>, cases: &[(&str, &str)]) {
    let mut wrong = Vec::new();
    for (script, expected) in cases {
        let (mut transaction, mut outcomes) = (db.begin().await.unwrap(), Vec::new());
        for sql in script.split(";;") {
            outcomes.push(run(&mut *transaction, sql).await);
        }
        let outcomes = outcomes.join(" | ");
        if !expected.strip_suffix('…').map_or(outcomes == *expected, |start| outcomes.starts_with(start)) {
            wrong.push(format!("{script}\n  expected {expected}\n     found {outcomes}"));
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}
