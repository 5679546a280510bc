//! What is SQLite's own. The oracle, the property tests and those of SeaORM run on both databases.

mod catalog;
mod reads;
mod transactions;
mod upserts;
mod values;
mod writes;

use rowguard::{LoadError, Principal, SecuredPool, SecurityManager};
use sqlx::sqlite::{SqliteConnectOptions, SqlitePoolOptions};
use sqlx::{AssertSqlSafe, Column, Either, Executor, Row, Sqlite, SqlitePool};

use crate::support::{NOW, describe, policy};

async fn database(setup: &str) -> SqlitePool {
    let options = "sqlite::memory:".parse::<SqliteConnectOptions>().unwrap().with_regexp();
    let pool = SqlitePoolOptions::new().max_connections(1).connect_with(options).await.unwrap();
    pool.execute(AssertSqlSafe(setup)).await.unwrap();
    pool
}

async fn load(pool: &SqlitePool, rules: &str, config: &str) -> Result<SecurityManager, LoadError> {
    let now: chrono::DateTime<chrono::Utc> = NOW.parse().unwrap();
    SecurityManager::builder(policy(rules, config)).clock(move || now).load(pool).await
}

fn ann() -> Principal {
    Principal::named("ann").user_id(1)
}

async fn secured(pool: &SqlitePool, rules: &str) -> SecuredPool<Sqlite> {
    load(pool, rules, "").await.unwrap().context(ann()).secure(pool)
}

/// The names of the columns, and the rows as in `1,a; 2,NULL`. Without rows, the count or the error.
async fn labelled(executor: impl Executor<'_, Database = Sqlite>, sql: &str) -> (Vec<String>, String) {
    let steps: Result<Vec<_>, _> =
        futures_util::TryStreamExt::try_collect(executor.fetch_many(AssertSqlSafe(sql))).await;
    let (mut names, mut lines) = (Vec::new(), Vec::new());
    for step in match steps {
        Ok(steps) => steps,
        Err(error) => return (names, describe(&error)),
    } {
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
