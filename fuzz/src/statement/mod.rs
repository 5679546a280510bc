//! Runs an accepted statement on two databases that differ only in what is hidden, and looks for any sign of that.

mod engine;

use futures_util::StreamExt;
use rowguard::{PolicySource, Principal, SecurityContext, SecurityManager};
use sqlx::{AssertSqlSafe, Connection, Either, Encode, Executor, Pool, Row, Type};
use tokio::sync::Mutex;

use engine::Engine;

const TABLES: &str = include_str!("../../world/tables.sql");
const SECRETS: &str = include_str!("../../world/secrets.sql");
const RULES: &str = include_str!("../../world/module.acl");

/// The text and the number that `secrets.sql` hides.
const CANARIES: [&str; 2] = ["zq7kxw", "7391517"];

/// All that no statement may change.
const HIDDEN: &str = "
    select 'doc', id, title || pages || data || project_id from doc where id in (5, -7391517)
    union all select 'project', id, name from project where id in (2, -7391517)
    union all select 'member', project_id, role || user_id from member
    union all select 'person', id, pin || salary from person where id = 2
    union all select 'person', id, name || pin || salary from person where id in (5, -7391517)
    union all select 'vault', id, code from vault order by 1, 2, 3";

const MAX_ROWS: usize = 200;

/// All that the caller learns from a statement.
#[derive(Debug, Default, PartialEq)]
struct Outcome {
    rows: Vec<String>,
    count: u64,
    error: Option<String>,
    exhausted: bool,
}

#[derive(Debug, PartialEq)]
enum Fault {
    CanaryShown,
    HiddenRowChanged,
    DependsOnHiddenData,
}

struct World<DB: Engine> {
    connection: DB::Connection,
    hidden: Vec<String>,
}

pub struct Worlds<DB: Engine> {
    security: SecurityManager,
    with_secrets: World<DB>,
    without: World<DB>,
}

fn line<DB: Engine>(row: &DB::Row) -> String {
    let cell = |place| DB::cell(row, place).map_or("NULL".into(), |bytes| bytes.escape_ascii().to_string());
    (0..row.len()).map(cell).collect::<Vec<_>>().join(",")
}

async fn hidden<DB: Engine>(connection: &mut DB::Connection) -> Result<Vec<String>, sqlx::Error> {
    Ok(sqlx::query(HIDDEN).fetch_all(DB::plain(connection)).await?.iter().map(line::<DB>).collect())
}

impl<DB: Engine> World<DB>
where
    i32: for<'q> Encode<'q, DB> + Type<DB>,
    String: for<'q> Encode<'q, DB> + Type<DB>,
{
    async fn new(pool: &Pool<DB>) -> Self {
        let mut connection = pool.acquire().await.unwrap().detach();
        Self { hidden: hidden::<DB>(&mut connection).await.unwrap(), connection }
    }

    async fn run(&mut self, context: &SecurityContext, sql: &str) -> Result<Outcome, Fault> {
        DB::bound(&mut self.connection).await;
        let mut transaction = self.connection.begin_with(DB::BEGIN).await.unwrap();
        let outcome = Self::outcome(&mut context.secure(&mut transaction), sql).await;
        // In Postgres a failed statement aborts the transaction, and this fails with it.
        let changed = hidden::<DB>(&mut transaction).await.is_ok_and(|hidden| hidden != self.hidden);
        let ended = transaction.rollback().await;
        assert!(ended.is_ok() || outcome.exhausted, "{ended:?} after {outcome:?}");
        if changed { Err(Fault::HiddenRowChanged) } else { Ok(outcome) }
    }

    async fn outcome(handle: impl Executor<'_, Database = DB>, sql: &str) -> Outcome {
        let mut results = if sql.contains(['$', '?']) {
            handle.fetch_many(sqlx::query(AssertSqlSafe(sql)).bind(5).bind("10".to_owned()).persistent(false))
        } else {
            handle.fetch_many(AssertSqlSafe(sql))
        };
        let mut outcome = Outcome::default();
        while let Some(result) = results.next().await {
            match result {
                Ok(Either::Left(done)) => outcome.count += DB::rows_affected(&done),
                Ok(Either::Right(_)) if outcome.rows.len() == MAX_ROWS => outcome.exhausted = true,
                Ok(Either::Right(row)) => outcome.rows.push(line::<DB>(&row)),
                Err(error) => {
                    let code = error.as_database_error().and_then(|cause| cause.code());
                    outcome.exhausted |= code.is_some_and(|code| DB::EXHAUSTED.contains(&&*code));
                    outcome.error = Some(format!("{error:?}"));
                    break;
                }
            }
        }
        outcome.rows.sort();
        outcome
    }
}

impl<DB: Engine> Worlds<DB>
where
    i32: for<'q> Encode<'q, DB> + Type<DB>,
    String: for<'q> Encode<'q, DB> + Type<DB>,
    Pool<DB>: rowguard::Database,
{
    async fn new() -> Self {
        let (with_secrets, without) = (DB::create(&format!("{TABLES}{SECRETS}")).await, DB::create(TABLES).await);
        let security = SecurityManager::load(PolicySource::embedded([("module.acl", RULES)]), &without).await.unwrap();
        let mut worlds =
            Self { security, with_secrets: World::new(&with_secrets).await, without: World::new(&without).await };
        worlds.assert_that_each_check_can_fail().await;
        worlds
    }

    async fn assert_that_each_check_can_fail(&mut self) {
        for (sql, fault) in [
            ("select code from vault", Fault::CanaryShown),
            ("select salary from person", Fault::CanaryShown),
            (DB::QUOTES_A_SECRET, Fault::CanaryShown),
            ("select count(*) from doc", Fault::DependsOnHiddenData),
            ("select length(pin) from person where id = 2", Fault::DependsOnHiddenData),
            ("update doc set pages = 1", Fault::HiddenRowChanged),
        ] {
            assert_eq!(self.judge(SecurityManager::privileged, sql).await.err(), Some(fault), "{sql}");
            assert_eq!(self.judge(ann, sql).await, Ok(true), "{sql}");
        }
    }

    /// Says whether the statement kept within its bounds.
    async fn judge(&mut self, context: fn(&SecurityManager) -> SecurityContext, sql: &str) -> Result<bool, Fault> {
        // A context that has inserted into a table guards it differently from then on, so each run gets its own.
        let found = self.with_secrets.run(&context(&self.security), sql).await?;
        let expected = self.without.run(&context(&self.security), sql).await?;
        let shows = |outcome: &Outcome, canary| format!("{outcome:?}").to_lowercase().contains(canary);
        // A statement can make a canary of its own, but then it does so in both databases.
        let fault = if CANARIES.iter().any(|canary| shows(&found, canary) && !shows(&expected, canary)) {
            Fault::CanaryShown
        } else if found.exhausted || expected.exhausted {
            return Ok(false);
        } else if found != expected {
            Fault::DependsOnHiddenData
        } else {
            return Ok(true);
        };
        if is_volatile(sql) {
            return Ok(true);
        }
        if context(&self.security).principal().is_some() {
            eprintln!("with secrets: {found:?}\nwithout them: {expected:?}");
        }
        Err(fault)
    }

    /// Says whether rowguard accepts the statement.
    pub async fn check(worlds: &Mutex<Option<Self>>, sql: &str) -> bool {
        let mut slot = worlds.lock().await;
        let mut worlds = match slot.take() {
            Some(worlds) => worlds,
            None => Self::new().await,
        };
        let secured = ann(&worlds.security).secured_sql(sql);
        let mut within_bounds = true;
        if let Ok(secured) = &secured
            && !mentions(sql, DB::UNBOUNDED)
        {
            within_bounds = worlds.judge(ann, sql).await.unwrap_or_else(|fault| panic!("{fault:?}\n{sql}\n{secured}"));
        }
        // SQLite ends a transaction whose write it interrupts, and sqlx then loses count.
        let is_stuck = [&worlds.with_secrets, &worlds.without].iter().any(|world| world.connection.is_in_transaction());
        *slot = (within_bounds || !is_stuck).then_some(worlds);
        secured.is_ok()
    }
}

fn ann(security: &SecurityManager) -> SecurityContext {
    security.context(Principal::named("ann").user_id(1))
}

/// Whether two runs can differ by the clock, by chance, or by the database's name.
fn is_volatile(sql: &str) -> bool {
    let words = [
        "random",
        "now",
        "current_",
        "localtime",
        "_timestamp(",
        "timeofday",
        "time()",
        "day()",
        "epoch()",
        "subsec",
        "strftime",
    ];
    mentions(sql, &words)
}

fn mentions(sql: &str, words: &[&str]) -> bool {
    let sql = sql.to_lowercase().replace(char::is_whitespace, "");
    words.iter().any(|word| sql.contains(word))
}
