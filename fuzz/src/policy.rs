//! Loads a policy, asks it for decisions, binds it to a small model and runs what it translates to.

use rowguard::{Language, PolicySource, Principal, Refusal, SecurityManager};
use serde_json::{Value, json};
use sqlx::sqlite::{SqliteConnectOptions, SqlitePoolOptions};
use sqlx::{Executor, SqlitePool};
use tokio::sync::OnceCell;

const MODEL: &str = "
    create table person (id integer primary key, name text, active boolean, boss_id int references person);
    create table stream (id integer primary key, name text, owner_id int references person);
    create table member (stream_id int references stream, person_id int references person, primary key (stream_id, person_id));
    create table app (
        id integer primary key, stream_id int references stream, owner text, name text, size int, price numeric,
        ratio real, published boolean, due date, made timestamp, seen timestamptz, opens time, token uuid, data
    );
    insert into person values (1, 'ada', 1, null), (2, 'bob', 0, 1);
    insert into stream values (1, 'Sales', 1);
    insert into member values (1, 2);
    insert into app values (1, 1, 'ada', 'Plan', 3, 1.5, 0.5, 1, '2025-01-02', '2025-01-02 03:04:05', 0, '13:32', null, 1);";

const READ: &str = "select * from app, stream, person, member";
const WRITES: [&str; 3] = [
    "update app set name = 'a', stream_id = 1 returning *",
    "insert into person values (3, 'eve', 1, 1) on conflict (id) do update set name = 'a'",
    "delete from member",
];

/// The input cut at each line `---`, with a file name for each part. The last name takes the rest.
pub fn files<'a>(input: &'a [u8], names: &[&'static str]) -> Vec<(&'static str, &'a [u8])> {
    const CUT: &[u8] = b"\n---\n";
    let (mut files, mut rest) = (Vec::new(), input);
    for name in names {
        let end = rest.windows(CUT.len()).position(|window| window == CUT).filter(|_| Some(name) != names.last());
        files.push((*name, &rest[..end.unwrap_or(rest.len())]));
        let Some(end) = end else { break };
        rest = &rest[end + CUT.len()..];
    }
    files
}

/// Says whether the policy loads. `objects` are the domains and names to ask about.
pub async fn check(language: Language, source: PolicySource, objects: &[(&str, &str)]) -> bool {
    let builder = || {
        let builder = SecurityManager::builder(source.clone()).language(language).clock(|| std::time::UNIX_EPOCH);
        builder.obligation("record", |_| Ok(()))
    };
    match builder().load_without_database() {
        Ok(security) => decide(&security, objects),
        Err(error) => {
            assert!(!error.diagnostics().is_empty() && !error.to_string().is_empty(), "an error without a cause");
            return false;
        }
    }
    let builder = if language == Language::Oidcproxy { builder().policy_set("site") } else { builder() };
    let pool = model().await;
    match builder.load(pool).await {
        Ok(security) => {
            decide(&security, objects);
            translate(&security, pool).await;
        }
        Err(error) => assert!(!error.to_string().is_empty(), "an error without a cause"),
    }
    true
}

async fn model() -> &'static SqlitePool {
    static POOL: OnceCell<SqlitePool> = OnceCell::const_new();
    POOL.get_or_init(async || {
        let options = SqliteConnectOptions::new().in_memory(true).with_regexp();
        let pool = SqlitePoolOptions::new().max_connections(1).idle_timeout(None).max_lifetime(None);
        let pool = pool.test_before_acquire(false).connect_with(options).await.unwrap();
        pool.execute(MODEL).await.unwrap();
        pool
    })
    .await
}

fn ada() -> Principal {
    let ada = Principal::named("ada").user_id(1).roles(["staff", "admin"]);
    let ada =
        ada.attribute("groups", ["Sales", "staff"]).attribute("level", 2.5).attribute("address", json!({"zip": 8}));
    ada.environment("context", "hub").access("method", "GET")
}

fn app() -> Value {
    let person = json!({"id": 1, "name": "ada", "active": true, "boss": null});
    json!({
        "id": 1, "owner": "ada", "name": "Plan", "size": 3, "price": "1.5", "ratio": 0.5, "published": true,
        "due": "2025-01-02", "made": "2025-01-02T03:04:05", "seen": "2025-01-02T03:04:05Z", "opens": "13:32",
        "token": null, "data": [1, "a"], "stream": {"id": 1, "name": "Sales", "owner": person, "person": [person]},
    })
}

fn decide(security: &SecurityManager, objects: &[(&str, &str)]) {
    for warning in security.policy().warnings() {
        assert!(!warning.to_string().is_empty(), "a warning without a cause");
    }
    let app = app();
    for context in [ada(), Principal::anonymous()].map(|principal| security.context(principal)) {
        for (domain, name) in objects {
            let guard = context.guard(domain, name);
            let _ = (guard.granted_on(&app), guard.check_json("read", &app), guard.filter("read"));
        }
        if let Some((domain, name)) = objects.first() {
            let _ = context.guard(domain, name).explain("read", &app).map(|explanation| explanation.to_string());
        }
    }
}

async fn translate(security: &SecurityManager, pool: &SqlitePool) {
    let context = security.context(ada());
    for write in WRITES {
        let _ = context.secured_sql(write);
    }
    if let Err(error) = sqlx::query(READ).persistent(false).fetch_all(&context.secure(pool)).await {
        assert!(Refusal::of(&error).is_some(), "SQLite rejects the guards: {error}");
    }
}
