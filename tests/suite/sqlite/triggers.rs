//! Triggers, which on SQLite run before the checks on the stored row.

use sqlx::Executor;

use super::{database, expect, run, secured};

const PROJECTS: &str = "
    create table project (id integer primary key, owner int, size int, secret text, label text as (upper(secret)));
    create table ban (queue_id int references queue (project_id) on delete cascade, project_id int references project);
    create table member (id integer primary key, project_id int references project, person int, touched int);
    create table seat (id integer primary key, project_id int references project, person int, touched int);
    create table queue (project_id int unique, person int);
    insert into project values (1, 1, 0, 'mine'), (2, 2, 0, 'hidden'); insert into member values (1, 1, 1, 0);";

#[tokio::test]
async fn what_its_triggers_write_earns_an_insert_nothing() {
    let rules = "entityManager(Member): grant create; entity(Member): grant access;
        entity(Project): grant access if owner == 1 or relSeat.person == 1 or relMember.person == 1;
        deny access if exists(relBan); entity(Member): deny save if relProject.size > 9;";
    let (refused, denied) =
        ("refused: an insert into `Member` under a rule that reads…", "denied: access(write) Member.relProject");
    for (body, expected) in [
        ("insert into seat values (null, new.project_id, new.person, 0)", refused),
        ("select replace('a', 'b', 'c'); replace into [SEAT] values (null, new.project_id, new.person, 0)", refused),
        ("insert into member select null, new.project_id, 1, 1 where new.touched = 0", refused),
        ("insert into queue values (new.project_id, new.person)", refused),
        ("update project set size = max(1, 2), OWNER = new.person", refused),
        ("update project set (size, owner) = (1, new.person)", refused),
        ("update or ignore project set owner = new.person", refused),
        ("update project set rowid = -rowid", refused),
        ("delete from seat", refused),
        ("delete from queue", refused),
        ("update seat set project_id = new.project_id", refused),
        ("update member set id = -id", refused),
        ("update project set secret = ''", refused),
        ("update or replace project set size = 1", refused),
        ("update or ignore project set (size) = (1) from queue, seat s", denied),
        (
            "update project set size = (select count(*) from member where project_id = project.id) where owner > 0",
            denied,
        ),
        ("update member set touched = 1 where id = new.id", denied),
        ("select 1 from seat", denied),
    ] {
        let pool = database(&format!(
            "{PROJECTS} create trigger own after insert on Member begin {body}; end;
             create trigger next after insert on queue begin insert into seat values (null, new.project_id, 1, 0); end;
             create trigger shares after update of secret on project begin delete from seat; end;
             create trigger moves after update of person on member begin delete from seat; end;
             create trigger unrelated after delete on member begin delete from project; end"
        ))
        .await;
        expect(&secured(&pool, rules).await, &[("insert into member values (2, 2, 1, 0)", expected)]).await;
    }
}

#[tokio::test]
async fn an_upsert_does_not_read_what_its_triggers_have_written() {
    let pool = database(&format!(
        "{PROJECTS} create trigger own after insert on queue begin update project set owner = 1; end;
         create unique index once on queue (person); insert into queue values (1, 1)"
    ))
    .await;
    let rules = "entity(Queue): grant access; entity(Project): grant access if owner == 1;";
    let upsert = "insert into queue values (2, 2), (1, 1) on conflict (person)
                  do update set project_id = (select json_extract('1', secret) from project where id = 2)";
    expect(&secured(&pool, rules).await, &[(upsert, "refused: an upsert of several rows…")]).await;
}

#[tokio::test]
async fn what_an_update_trigger_writes_opens_no_further_row_to_an_upsert() {
    let trigger = "create trigger opens after update on member begin update project set secret = 'open'; end";
    let pool = database(&format!("{PROJECTS} insert into member values (2, 2, 2, 0); {trigger}")).await;
    let rules = "entity(Member): grant access if relProject.label in ('MINE', 'OPEN');";
    let upsert = "insert into member (id) values (1), (2) on conflict (id) do update set touched = 1 returning person";
    expect(&secured(&pool, rules).await, &[(upsert, "refused: an upsert of several rows…")]).await;
}

#[tokio::test]
async fn a_trigger_before_an_upsert_does_not_open_the_conflicting_row() {
    let rules = "entity(Project): grant access if relSeat.person == 1;";
    let upsert =
        "insert into project (id, owner) values (2, 1) on conflict (id) do update set size = 1 returning secret";
    for (timing, expected) in
        [("before", "refused: an upsert under a rule…"), ("", "refused: an upsert under a rule…"), ("after", "0 rows")]
    {
        let trigger = "insert on project begin insert into seat values (null, new.id, new.owner, 0); end";
        let pool = database(&format!("{PROJECTS} create trigger own {timing} {trigger}")).await;
        expect(&secured(&pool, rules).await, &[(upsert, expected)]).await;
    }
}

#[tokio::test]
async fn a_rowid_that_is_used_again_brings_no_rights() {
    let pool = database(
        "create table note (id integer primary key, name text unique, owner int); insert into note values (1, 'old', 1);
         create trigger one_each before insert on note begin delete from note where name <> new.name; end;
         create table letter (id integer primary key, owner int); create table request (owner int);
         create table memo (id integer primary key autoincrement, owner int);
         create trigger notify after insert on request begin
             insert into letter (owner) values (new.owner); insert into memo (owner) values (new.owner);
         end",
    )
    .await;
    let rules = "entityManager(Letter, Memo, Request): grant create; entity(*): grant access, delete if owner == 1;";
    let reused = "insert into letter (owner) values (1);; delete from letter;; insert into request values (2);;
                  select * from letter";
    expect(
        &secured(&pool, rules).await,
        &[
            ("insert into note values (1, 'new', 1) on conflict (name) do update set owner = 1", "denied: create Note"),
            ("insert into memo (owner) values (2);; select owner from memo", "1 rows | 2"),
            (reused, "1 rows | 1 rows | 1 rows | 0 rows"),
        ],
    )
    .await;
}

#[tokio::test]
async fn a_trigger_that_raises_keeps_no_part_of_a_write_and_skips_no_check() {
    let pool = database(
        "create table log (n int); create table doc (owner int);
         create trigger fails before insert on log when new.n = 2 begin select raise(fail, 'no'); end",
    )
    .await;
    let rules = "entityManager(*): grant create; entity(*): grant access; entity(Doc): deny save unless owner == 1;";
    let db = secured(&pool, rules).await;
    assert_eq!(run(&db, "insert into log values (1), (2)").await, "error 1811: no");

    pool.execute("create temp trigger skips after insert on doc begin select raise(ignore); end").await.unwrap();
    // Whether it runs before `RETURNING` depends on the address of the connection.
    let outcome = run(&db, "insert into doc values (2)").await;
    assert!(outcome.starts_with("refused: a write whose rows") || outcome == "denied: save Doc", "{outcome}");
    assert_eq!(run(&pool, "select count(*) from (select * from log union all select * from doc)").await, "0");
}
