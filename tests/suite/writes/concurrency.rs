//! The row that was checked is the row that is written, whatever becomes of other transactions or of the caller.

use std::time::Duration;

use sqlx::{AssertSqlSafe, Executor, Postgres, Transaction};

use super::world::World;
use crate::support::outcome;

const WAITING: &str = "from pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'";

async fn until_a_statement_waits(world: &World) {
    for _ in 0..10_000 {
        if world.stored(&format!("select count(*) {WAITING}")).await == "1" {
            return;
        }
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
    panic!("no statement waits for a lock");
}

/// An open transaction that has run `change`.
async fn rival(world: &World, change: &str) -> Transaction<'static, Postgres> {
    let mut rival = world.database.pool.begin().await.unwrap();
    rival.execute(AssertSqlSafe(change)).await.unwrap();
    rival
}

/// How `write` ends if it finds doc 1 as it was, and another transaction commits `change` before it can write.
async fn race(world: &World, isolation: &str, change: &str, write: &str) -> String {
    world.reset().await;
    let rival = rival(world, &format!("update doc set {change} where id = 1")).await;
    let mut own = world.db.begin_with(AssertSqlSafe(format!("begin isolation level {isolation}"))).await.unwrap();
    let (outcome, ()) = tokio::join!(outcome(&mut *own, write), async {
        until_a_statement_waits(world).await;
        rival.commit().await.unwrap();
    });
    own.commit().await.unwrap();
    outcome
}

const WRITES: [(&str, &str); 6] = [
    ("update doc set n = 0 where id = 1", "denied: access(write) Doc.n"),
    (
        "update doc set (title, n) = (select title, 0) from project p where p.id = project_id and n = 1",
        "denied: access(write) Doc.title",
    ),
    (
        "with p as (insert into project values (9)) update doc set n = 0, project_id = 9 where id = 1",
        "denied: access(write) Doc.n",
    ),
    ("delete from doc where id = 1", "denied: delete Doc"),
    ("with p as (insert into project values (9)) delete from doc where id = 1", "denied: delete Doc"),
    ("insert into doc (id) values (1) on conflict (id) do update set n = 0", "denied: access(write) Doc.n"),
];
const HIDE: &str = "owner = 2";
const MAKE_READ_ONLY: &str = "owner = 2, shared = true";
const IS_UNTOUCHED: &str = "select count(*) from doc where id = 1 and n = 1";

#[tokio::test]
async fn under_read_committed_a_row_is_judged_as_the_other_transaction_left_it() {
    let world = World::docs("").await;
    for (write, denied) in WRITES {
        for (change, expected, untouched) in
            [(HIDE, "0 rows", "1"), (MAKE_READ_ONLY, denied, "1"), ("shared = true", "1 rows", "0")]
        {
            assert_eq!(race(&world, "read committed", change, write).await, expected, "{change}: {write}");
            assert_eq!(world.stored(IS_UNTOUCHED).await, untouched, "{change}: {write}");
        }
    }
}

#[tokio::test]
async fn under_repeatable_read_a_row_whose_owner_changed_is_not_written() {
    let world = World::docs("").await;
    for (write, _) in WRITES {
        for change in [HIDE, MAKE_READ_ONLY] {
            let outcome = race(&world, "repeatable read", change, write).await;
            assert!(outcome.starts_with("error 40001"), "{change}: {write}: {outcome}");
            assert_eq!(world.stored(IS_UNTOUCHED).await, "1", "{change}: {write}");
        }
    }
}

#[tokio::test]
async fn relations_and_masks_follow_the_other_transactions_change() {
    let mut world = World::docs("").await;
    world
        .rule(
            "entity(Project): grant access(read);
             entityPath(Project, relDoc): deny access(write) if id == 3;
             entity(Doc): grant access(read) if relProject.public; grant if relProject.owner == 1 or shared;
             entityPath(Doc, secret): deny access if sealed;",
        )
        .await;
    for (change, write, expected) in [
        ("project_id = 3", "update doc set n = 0 where n = 1", "0 rows"),
        ("project_id = 2", "update doc set n = 0 where n = 1", "denied: access(write) Doc.n"),
        ("project_id = 2", "delete from doc where n = 1", "denied: delete Doc"),
        (
            "project_id = 3, shared = true",
            "update doc set project_id = 2 where id = 1",
            "denied: access(write) Doc.relProject",
        ),
        ("sealed = true", "update doc set n = 0 where secret = '11'", "0 rows"),
        ("sealed = true", "update doc set n = coalesce(secret::int, 1) where id = 1", "1 rows"),
    ] {
        assert_eq!(race(&world, "read committed", change, write).await, expected, "{change}: {write}");
        assert_eq!(world.stored(IS_UNTOUCHED).await, "1", "{change}: {write}");
    }
}

#[tokio::test]
async fn a_dropped_future_or_a_lost_connection_leaves_no_unchecked_write() {
    let world = World::docs("entity(Doc): deny save if n == 13;").await;
    let before = world.dump().await;
    // It has written doc 1 when it waits for doc 2, on which its check then fails.
    let write = "update doc set n = n + 11 where id < 3";
    let lock = "select from doc where id = 2 for update";

    let holder = rival(&world, lock).await;
    tokio::select! {
        outcome = outcome(&world.db, write) => panic!("{outcome}"),
        () = until_a_statement_waits(&world) => {}
    }
    holder.rollback().await.unwrap();
    world.database.run("begin; lock table doc; commit").await;
    assert_eq!(world.dump().await, before);

    let holder = rival(&world, lock).await;
    let (lost, ()) = tokio::join!(sqlx::query(write).execute(&world.db), async {
        until_a_statement_waits(&world).await;
        world.database.run(&format!("select pg_terminate_backend(pid) {WAITING}")).await;
    });
    assert!(rowguard::Denial::of(&lost.unwrap_err()).is_none());
    holder.rollback().await.unwrap();
    assert_eq!(world.dump().await, before);
}
