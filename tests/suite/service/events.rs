//! What goes to `tracing`.

use std::cell::RefCell;
use std::io;
use std::sync::Once;

use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use super::blog::{RULES, ada, database};

thread_local!(static WRITTEN: RefCell<Option<Vec<u8>>> = const { RefCell::new(None) });

/// Keeps the events of a thread that has asked for them.
struct Recorder;

impl io::Write for Recorder {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        WRITTEN.with_borrow_mut(|written| written.iter_mut().for_each(|written| written.extend(bytes)));
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// The subscriber is global because `tracing` caches, for all threads, that nobody listens to a call site.
async fn events(work: impl Future) -> Vec<String> {
    static SUBSCRIBED: Once = Once::new();
    SUBSCRIBED.call_once(|| {
        let lines = tracing_subscriber::fmt::layer().without_time().with_ansi(false).with_writer(|| Recorder);
        tracing_subscriber::registry().with(lines).with(Targets::new().with_target("rowguard", Level::TRACE)).init();
    });
    WRITTEN.set(Some(Vec::new()));
    work.await;
    String::from_utf8(WRITTEN.take().unwrap()).unwrap().lines().map(|line| line.trim().to_owned()).collect()
}

#[tokio::test]
async fn rewrites_denials_refusals_and_privileged_uses_are_reported_without_values() {
    let database = database().await;
    let security = database.load(RULES).await;
    let db = security.context(ada().attribute("token", "s3cret")).secure(&database.pool);
    let privileged = security.privileged().secure(&database.pool);
    let rewrote = |writes| format!(r#"DEBUG rowguard: rewrote a statement principal="ada" writes={writes}"#);
    let denied = |details| format!(r#"INFO rowguard: denied a write principal="ada" {details}"#);

    for (handle, sql, expected) in [
        (&db, "select * from post where title in ($1, 's3cret')", vec![rewrote(false)]),
        (
            &db,
            "insert into post (author_id, title) values (2, $1)",
            vec![rewrote(true), denied(r#"entity="Post" permission="save" rule="module.acl:9""#)],
        ),
        (
            &db,
            "insert into author (name) values ($1)",
            vec![rewrote(true), denied(r#"entity="Author" permission="create""#)],
        ),
        (&privileged, "select $1, 's3cret'", vec!["INFO rowguard: sent a privileged statement".into()]),
    ] {
        assert_eq!(events(sqlx::query(sql).bind("s3cret").execute(handle)).await, expected, "{sql}");
    }

    for sql in ["select s3cret($1)", "select * from s3cret", "select 's3cret' 's3cret'", "set role s3cret"] {
        let events = events(sqlx::query(sql).bind("s3cret").execute(&db)).await;
        let [event] = events.as_slice() else { panic!("{sql}: {events:?}") };
        assert!(event.starts_with(r#"WARN rowguard: refused a statement principal="ada" reason="#), "{event}");
        assert!(!event.contains("s3cret"), "{event}");
    }

    let check = async { security.privileged().guard("entity", "Post").check("delete") };
    assert_eq!(events(check).await, ["INFO rowguard: granted a privileged check"]);
}

#[tokio::test]
async fn a_reload_is_reported_and_so_is_the_cause_of_its_failure() {
    let database = database().await;
    let security = database.load("entity(Tag): grant access if name == 'rust';").await;
    assert_eq!(events(security.reload()).await, ["INFO rowguard: reloaded the policy rules=1"]);

    database.run("alter table tag drop name").await;
    let reported = events(security.reload()).await.concat();
    assert!(reported.starts_with("ERROR rowguard: kept the last good policy"), "{reported}");
    assert!(reported.contains("module.acl:1"), "{reported}");

    database.pool.close().await;
    assert!(events(security.reload()).await.concat().contains("closed pool"));
}
