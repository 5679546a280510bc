//! Upserts, of which SQLite does not say which rows they inserted.

use sqlx::Executor;

use super::writes::office;
use super::{database, expect, secured};

#[tokio::test]
async fn an_upsert_judges_each_row_by_what_became_of_it() {
    let (pool, db) = office().await;
    // The last inserted rowid is that of an older row, which an update must not make new.
    pool.execute("delete from doc where id = 5; insert into doc values (5, 1, 4, 'shared', 'secret', 0)")
        .await
        .unwrap();
    expect(
        &db,
        &[
            ("insert into doc (id) values (5) on conflict do update set locked = 1;; delete from doc where id = 5", "1 rows | denied: delete Doc"),
            ("insert into doc (id, locked) values (6, 1) on conflict do update set locked = 1;; delete from doc where id = 6", "1 rows | 1 rows"),
            ("insert into doc (id) values (2) on conflict do update set title = json(secret) returning id", "0 rows"),
            ("insert into doc as d (id) values (5) on conflict do update set title = d.SECRET returning title", "NULL"),
            ("insert into doc (id) values (5) on conflict do update set title = 'x' where secret = 'secret'", "0 rows"),
            ("insert into doc (id) values (5) on conflict do update set (title, owner) = (select secret, 4) returning title", "NULL"),
            ("insert into doc (id) values (5) on conflict do update set title = (select doc.secret from (select 1) doc)", "refused: the policy knows no column…"),
            ("with c as (select secret) insert into doc (id) values (5) on conflict do update set title = (select * from c)", "refused: the policy knows no column…"),
            ("insert into doc (id, secret) values (1, 'a'), (7, 'b') on conflict (id) do update set id = excluded.id, secret = excluded.secret returning secret", "a; b"),
            ("insert into doc (id, folder_id) values (1, 2) on conflict do update set title = 'kept' returning folder_id", "1"),
            ("insert into doc (title) values ('shared') on conflict do update set id = 6, locked = 1;; delete from doc where id = 6", "1 rows | denied: delete Doc"),
            ("with c as (select value from (select 1 secret), ((select 1) join json_each(json_array(secret)) on 1))
              insert into doc (id) values (5) on conflict do update set title = (select * from c) returning title", "NULL"),
            ("insert into doc (id) values (7), (7) on conflict do update set title = 'x'", "refused: an upsert that writes one row twice…"),
            ("insert into doc (id) values (5), (1) on conflict do update set title = secret", "refused: an upsert of several rows…"),
        ],
    )
    .await;
}

#[tokio::test]
async fn an_update_to_the_last_inserted_rowid_makes_no_row_new() {
    let (pool, db) = office().await;
    pool.execute("insert into doc (id) values (6); delete from doc where id = 6").await.unwrap();
    let script =
        "insert into doc (id) values (5) on conflict do update set id = 6, locked = 1;; delete from doc where id = 6";
    expect(&db, &[(script, "1 rows | denied: delete Doc")]).await;
}

#[tokio::test]
async fn an_upsert_is_refused_where_it_could_read_rows_that_are_not_checked_yet() {
    let several = "insert into doc (id) values (7), (1) on conflict do update set title = (select max(title) from doc)";
    expect(&office().await.1, &[(several, "refused: an upsert of several rows…")]).await;

    let pool =
        database("create table node (id int primary key, up_id int references node, open boolean) without rowid").await;
    let db = secured(&pool, "entityManager(Node): grant create; entity(Node): grant access if open;").await;
    let upsert = "insert into node values (1, 1, 1) on conflict do update set open = 1";
    expect(&db, &[(upsert, "refused: an upsert that leaves no rowid to go by…")]).await;
}

#[tokio::test]
async fn an_upsert_does_not_find_a_row_by_a_masked_field() {
    let pool = database(
        "create table tag (id integer primary key, tag text unique, pin text unique, n int);
         insert into tag values (1, 'a', '11', 0), (2, 'b', '22', 0)",
    )
    .await;
    let rules = "entity(Tag): grant access; deny save if n == 9; entityPath(Tag, pin): deny access unless id == 1;";
    let upsert = |target| {
        format!("insert into tag (tag, pin) values ('a', '11'), ('b', '22') on conflict {target} returning id")
    };
    expect(
        &secured(&pool, rules).await,
        &[
            (&upsert("(pin) do update set n = 1"), "1"),
            (&upsert("(tag) do update set n = length(tag)"), "1; 2"),
            (&upsert("do update set n = 1"), "refused: `DO UPDATE` on a conflict that may be on a masked field…"),
        ],
    )
    .await;
}
