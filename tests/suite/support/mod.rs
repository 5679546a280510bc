//! What the tests share: scratch databases, policies from text, and results as text.

mod engine;
#[path = "../../../examples/support/scratch.rs"]
mod scratch;

use std::any::Any;
use std::path::PathBuf;
use std::process::{Command, Output, Stdio};

use chrono::{DateTime, Utc};
use rowguard::{Denial, LoadError, PolicySource, Principal, Refusal, SecuredPool, SecurityManager};
use sqlx::{AssertSqlSafe, Executor, Pool, Postgres};

pub(crate) use engine::{Cells, Engine, in_memory, on_both};

/// What the clock says, unless a test sets another.
pub const NOW: &str = "2025-12-23T10:00:00Z";

/// A database of one test's own. One of SQLite's is in memory.
pub struct Database<DB: Engine = Postgres> {
    pub pool: Pool<DB>,
    _owner: Box<dyn Any + Send + Sync>,
}

impl Database {
    pub async fn new(setup: &str) -> Self {
        Self::create(setup).await
    }

    /// The server's major version.
    pub async fn version(&self) -> u32 {
        rows(&self.pool, "select current_setting('server_version_num')::int / 10000").await.parse().unwrap()
    }

    pub fn url(&self) -> String {
        let server = std::env::var("DATABASE_URL").unwrap();
        let separator = if server.contains('?') { '&' } else { '?' };
        format!("{server}{separator}dbname={}", self.pool.connect_options().get_database().unwrap())
    }
}

impl<DB: Engine> Database<DB> {
    pub async fn create(setup: &str) -> Self {
        let (pool, _owner) = DB::create(setup).await;
        Self { pool, _owner }
    }

    /// Runs statements without any guard.
    pub async fn run(&self, sql: &str) {
        run::<DB>(&mut self.pool.acquire().await.unwrap(), sql).await;
    }

    pub async fn try_load(&self, source: impl Into<PolicySource>) -> Result<SecurityManager, LoadError> {
        try_load(&self.pool, source).await
    }

    /// Loads one `module.acl`.
    pub async fn load(&self, rules: &str) -> SecurityManager {
        self.try_load(policy(rules, "")).await.unwrap()
    }

    pub async fn secured(&self, rules: &str, principal: Principal) -> SecuredPool<DB> {
        self.load(rules).await.context(principal).secure(&self.pool)
    }
}

/// Loads a policy whose clock stands at [`NOW`].
pub async fn try_load<DB: Engine>(
    pool: &Pool<DB>,
    source: impl Into<PolicySource>,
) -> Result<SecurityManager, LoadError> {
    let now: DateTime<Utc> = NOW.parse().unwrap();
    SecurityManager::builder(source).clock(move || now).load(pool).await
}

/// Runs statements without any guard.
pub async fn run<DB: Engine>(connection: &mut DB::Connection, sql: &str) {
    DB::plain(connection).execute(AssertSqlSafe(sql)).await.unwrap_or_else(|error| panic!("{sql}\n{error}"));
}

/// A policy of one `module.acl` and a `rowguard.toml`.
pub fn policy(rules: &str, config: &str) -> PolicySource {
    PolicySource::embedded([("module.acl", rules), ("rowguard.toml", config)])
}

/// The values of a row that came as text, joined by commas; a null is `NULL`.
pub fn line(row: &impl Cells) -> String {
    let value = |place| row.text(place).unwrap_or_else(|| "NULL".into());
    (0..row.len()).map(value).collect::<Vec<_>>().join(",")
}

pub async fn try_lines<DB: Engine>(
    executor: impl Executor<'_, Database = DB>,
    sql: &str,
) -> Result<Vec<String>, sqlx::Error> {
    Ok(executor.fetch_all(AssertSqlSafe(sql)).await?.iter().map(line).collect())
}

/// The rows of a query as in `1,a; 2,NULL`.
pub async fn rows<DB: Engine>(executor: impl Executor<'_, Database = DB>, sql: &str) -> String {
    try_lines(executor, sql).await.unwrap_or_else(|error| panic!("{sql}\n{error}")).join("; ")
}

/// How a statement ends: `2 rows`, `denied: …`, `refused: …` or `error <code>: …`.
pub async fn outcome<DB: Engine>(executor: impl Executor<'_, Database = DB>, sql: &str) -> String {
    match sqlx::query(AssertSqlSafe(sql)).execute(executor).await {
        Ok(done) => format!("{} rows", DB::rows_affected(&done)),
        Err(error) => describe(&error),
    }
}

pub fn describe(error: &sqlx::Error) -> String {
    match (Denial::of(error), Refusal::of(error), error.as_database_error()) {
        (Some(denial), ..) => {
            let field = denial.field().map(|field| format!(".{field}")).unwrap_or_default();
            format!("denied: {} {}{field}", denial.permission(), denial.entity())
        }
        (_, Some(refusal), _) => refusal.to_string().replacen("statement ", "", 1),
        (.., Some(cause)) => format!("error {}: {}", cause.code().unwrap(), cause.message()),
        _ => panic!("{error}"),
    }
}

/// A path in the folder of third-party files, which only `#[ignore]`d tests read.
pub fn shared(path: &str) -> PathBuf {
    PathBuf::from(std::env::var("ROWGUARD_SHARED").expect("ROWGUARD_SHARED names the folder of third-party files"))
        .join(path)
}

#[derive(Debug)]
pub struct Run {
    pub status: i32,
    pub stdout: String,
    pub stderr: String,
}

impl From<Output> for Run {
    fn from(output: Output) -> Self {
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self { status: output.status.code().unwrap(), stdout: text(output.stdout), stderr: text(output.stderr) }
    }
}

/// Runs the `rowguard` command without `DATABASE_URL`.
pub fn rowguard(args: &[&str], stdin: &str) -> Run {
    let mut command = Command::new(env!("CARGO_BIN_EXE_rowguard"));
    let mut child = command
        .args(args)
        .env_remove("DATABASE_URL")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    // The command may end without reading it.
    let _ = std::io::Write::write_all(&mut child.stdin.take().unwrap(), stdin.as_bytes());
    child.wait_with_output().unwrap().into()
}
