//! A write neither uses, returns nor quotes what the principal may not read.

use sqlx::postgres::PgDatabaseError;
use sqlx::{AssertSqlSafe, Executor};

use super::world::{RULES, World};

#[tokio::test]
async fn a_masked_field_is_null_in_every_clause() {
    let upsert = "insert into doc (id) values (2) on conflict (id) do update set";
    let cases = [
        ("update doc set n = 0 where secret = 'masked'", "0 rows"),
        ("update doc set n = 0 where secret is null returning id", "1 rows -> 2"),
        ("update doc set n = 0 where public.doc.secret like 'm%'", "0 rows"),
        ("update doc set n = 0 where doc::text like '%masked%'", "0 rows"),
        ("update doc set n = 0 where (doc).secret = 'masked' or to_jsonb(doc.*) ->> 'secret' = 'masked'", "0 rows"),
        ("update doc set n = 0 where exists (select from project where secret = 'masked')", "0 rows"),
        (
            "update doc set n = 0 where exists (select from (select doc.*) q (a, b, c, d, e) where e = 'masked')",
            "0 rows",
        ),
        ("update doc set n = 0 from (values ('masked')) v (guess) where guess = secret", "0 rows"),
        ("delete from doc d where d.secret = 'masked'", "0 rows"),
        ("delete from doc using doc other where other.secret = 'masked' and doc.id = 1", "0 rows"),
        ("update doc set title = coalesce(secret, '-') where id < 3 returning title", "2 rows -> -; 11"),
        (
            "update doc set (n, tags) = (select length(secret), array[secret]) where id = 2 returning n, tags",
            "1 rows -> NULL,{NULL}",
        ),
        ("update doc set n = 0, tags[coalesce(length(secret), 1)] = 'a' where id = 2 returning tags", "1 rows -> {a}"),
        ("update doc set project_id = length(secret) where id = 2 returning project_id", "1 rows -> NULL"),
        ("insert into doc (tags) select array[secret] from doc where id = 2 returning tags", "1 rows -> {NULL}"),
        (&format!("{upsert} n = length(doc.secret) returning n"), "1 rows -> NULL"),
        (&format!("{upsert} n = 0 where doc.secret = 'masked'"), "0 rows"),
        (&format!("{upsert} n = 0 returning secret"), "1 rows -> NULL"),
        ("update doc set n = 0 where id < 3 returning secret, (select upper(secret))", "2 rows -> 11,11; NULL,NULL"),
        ("delete from doc where id = 2 returning *", "1 rows -> 2,1,1,2,NULL,t,f,draft,2,NULL"),
        ("delete from doc where id = 2 returning doc", "1 rows -> (2,1,1,2,,t,f,draft,2,)"),
        ("with d as (delete from doc where id = 2 returning *) select secret from d", "1 rows -> NULL"),
        ("update doc set secret = 'x' where id = 2", "denied: access(write) Doc.secret"),
    ];
    World::docs("").await.expect(&cases).await;
}

#[tokio::test]
async fn returning_masks_the_row_as_the_write_leaves_it() {
    let cases = [
        ("update doc set sealed = true where id = 1 returning secret", "1 rows -> NULL"),
        ("update doc set sealed = false where id = 2 returning secret", "1 rows -> masked"),
        ("update doc set sealed = false, owner = 2 where id = 2 returning title, secret", "1 rows -> 2,NULL"),
        ("insert into doc (owner) values (2) returning secret", "1 rows -> classified"),
        ("insert into doc (sealed) values (true) returning secret", "1 rows -> NULL"),
        ("insert into doc (sealed, secret) values (true, default)", "1 rows"),
        ("insert into doc (sealed, secret) values (false, 'a'), (true, 'b')", "denied: access(write) Doc.secret"),
        ("insert into doc (sealed, secret) values (true, null)", "denied: access(write) Doc.secret"),
        ("insert into doc values (10, null, 1, 'a', 'b', true)", "denied: access(write) Doc.secret"),
    ];
    World::docs("").await.expect(&cases).await;
}

#[tokio::test]
async fn a_parent_that_the_same_statement_stores_lifts_no_mask() {
    let with_project = |write: &str| format!("with p as (insert into project values (9, 2)) {write} returning secret");
    let world = World::docs("entityPath(Doc, secret): deny access if relProject.owner == 2;").await;
    world
        .expect(&[
            (&with_project("update doc set project_id = 9 where id = 1"), "1 rows -> NULL"),
            (
                &with_project("insert into doc (project_id) values (9), (1), (null)"),
                "3 rows -> NULL; classified; classified",
            ),
            (&with_project("update doc set n = 0 where id = 1"), "1 rows -> 11"),
        ])
        .await;
}

#[tokio::test]
async fn a_hidden_value_never_makes_a_write_fail() {
    let cases = [
        ("update doc set n = 0 where title::int = 1", "1 rows"),
        ("update doc set n = 0 where id = 4 and title::int = 1", "0 rows"),
        ("update doc set n = 0 where secret::int = 11", "1 rows"),
        ("update doc set n = title::int + secret::int where id <> 3", "2 rows"),
        ("update doc set n = 0 where 1 / (n - 4) = 5", "0 rows"),
        ("update doc set n = 0 from project p where title::int = p.id and p.id = 1", "1 rows"),
        ("update project set owner = 1 from doc d where d.title::int = project.id and project.id = 1", "1 rows"),
        ("delete from doc where title::int in (select id from project where owner = 1)", "1 rows"),
        ("delete from doc where id <> 3 returning title::int, secret::int", "2 rows -> 1,11; 2,NULL"),
        ("insert into doc (n) select title::int from doc order by id", "3 rows"),
    ];
    let mut world = World::docs("").await;
    world.expect(&cases).await;
    // Behind a relation the guard costs more than the caller's condition, which Postgres would then test first.
    world.rule(&RULES.replace("grant access(read) if shared", "grant access(read) if relProject.public")).await;
    world.expect(&cases).await;
}

#[tokio::test]
async fn a_violated_constraint_quotes_no_hidden_value() {
    let schema = "
        create table account (id int primary key, name text not null unique, pin text, n int check (n > 0), unique (n, pin));
        create table beneath (id int primary key, name text not null, pin text);
        create view outline as select id, name from beneath;
        create table room (id int primary key, during int4range, exclude using gist (during with &&));
        create table booking (id int primary key, room_id int not null references room on delete set null, note text);";
    let data = "
        insert into account values (1, 'a', 'masked', 1), (2, 'b', 'masked', 2);
        insert into beneath values (1, 'a', 'masked');
        insert into room values (1, '[1,5)'), (2, '[700,777)');
        insert into booking values (1, 1, 'masked');";
    let rules =
        "entity(Account, Outline): grant; entityPath(Account, pin): deny access; entity(Room): grant if id == 1;";
    let world = World::new(schema, data, rules).await;
    for (sql, code, hidden) in [
        ("update account set name = null", "23502", "masked"),
        ("update account set n = 0", "23514", "masked"),
        ("update account set n = 2 where id = 1", "23505", "masked"),
        ("update outline set name = null", "23502", "masked"),
        ("delete from room where id = 1", "23502", "masked"),
        ("update room set during = '[1,1000)' where id = 1", "23P01", "777)"),
    ] {
        let plain = world.database.pool.execute(AssertSqlSafe(sql)).await.unwrap_err();
        assert!(format!("{plain:?}").contains(hidden), "{plain:?}");
        let error = world.db.execute(AssertSqlSafe(sql)).await.unwrap_err();
        assert!(!format!("{error} {error:?}").contains(hidden), "{error:?}");
        let [plain, error] = [&plain, &error].map(|error| error.as_database_error().unwrap());
        assert_eq!(error.code().unwrap(), code);
        assert_eq!(
            (error.kind(), error.constraint(), error.message()),
            (plain.kind(), plain.constraint(), plain.message())
        );
    }

    let taken = world.db.execute("update account set name = 'b' where id = 1").await.unwrap_err();
    let detail = taken.as_database_error().unwrap().downcast_ref::<PgDatabaseError>().detail();
    assert_eq!(detail, Some("Key (name)=(b) already exists."));
}
