//! A row is new until the transaction that inserted it ends, and entity rules count as a grant for it.

use super::world::{World, transcript, user};
use crate::support::{outcome, rows};

/// A row that the rules alone would hide from user 1.
const INSERT: &str = "insert into doc (id, owner) values (10, 2)";
const SELECT: &str = "select id from doc where id > 3 order by id";

#[tokio::test]
async fn a_new_row_can_be_read_changed_linked_to_and_deleted() {
    let world = World::docs("").await;
    world
        .script(&[
            (INSERT, "1 rows"),
            (SELECT, "1 rows -> 10"),
            ("update doc set title = 'x' where id > 3 returning secret", "1 rows -> classified"),
            ("insert into doc (id) values (4), (10) on conflict (id) do update set n = 1 returning id", "1 rows -> 10"),
            ("update doc set n = 1 where id = 3", "denied: access(write) Doc.n"),
            ("insert into project values (9, 2)", "1 rows"),
            ("update doc set owner = 2, shared = true where id = 1", "1 rows"),
            ("update doc set project_id = 9 where id = 1", "1 rows"),
            ("update doc set project_id = 3 where id = 10", "denied: access(write) Doc.relProject"),
            ("update doc set sealed = true where id = 10 returning secret", "1 rows -> NULL"),
            ("update doc set secret = 'x' where id = 10", "denied: access(write) Doc.secret"),
            ("delete from doc where id > 3", "1 rows"),
        ])
        .await;
}

#[tokio::test]
async fn only_the_rows_that_a_statement_inserted_are_new() {
    let world = World::docs("").await;
    world
        .script(&[
            ("insert into doc (id, owner) values (3, 2), (4, 2), (10, 2) on conflict do nothing", "1 rows"),
            (
                "insert into doc (id, owner) values (1, 2), (4, 2), (11, 2) on conflict (id) do update set owner = 2",
                "2 rows",
            ),
            ("with i as (insert into doc (id, owner) values (12, 2)) select 1 limit 0", "0 rows"),
            ("insert into project values (4, 2)", "1 rows"),
            ("select id from doc order by id", "5 rows -> 2; 3; 10; 11; 12"),
            ("delete from doc where id = 3", "denied: delete Doc"),
        ])
        .await;
}

#[tokio::test]
async fn a_row_is_new_only_to_its_own_transaction_and_principal() {
    let world = World::docs("").await;
    let mut connection = world.db.acquire().await.unwrap();
    let mut transaction = connection.begin().await.unwrap();
    assert_eq!(outcome(&mut *transaction, INSERT).await, "1 rows");
    transaction.commit().await.unwrap();
    assert_eq!(rows(&mut *connection, SELECT).await, "");
    assert_eq!(outcome(&mut *connection, "insert into doc (id, owner) values (11, 2)").await, "1 rows");
    assert_eq!(rows(&mut *connection.begin().await.unwrap(), SELECT).await, "");

    let security = world.database.load(super::world::RULES).await;
    let [first, second] = [1, 3].map(|id| security.context(user(id)));
    let mut shared = world.database.pool.begin().await.unwrap();
    for (context, id) in [(&first, 12), (&second, 13)] {
        let insert = format!("insert into doc (id, owner) values ({id}, 2)");
        assert_eq!(outcome(&mut context.secure(&mut shared), &insert).await, "1 rows");
    }
    assert_eq!(rows(&mut first.secure(&mut shared), SELECT).await, "12");
    assert_eq!(rows(&mut second.secure(&mut shared), SELECT).await, "13");
}

#[tokio::test]
async fn a_rollback_to_a_savepoint_forgets_the_rows_that_were_new_in_it() {
    let world = World::docs("").await;
    let mut transaction = world.db.begin().await.unwrap();
    let mut kept = transaction.begin().await.unwrap();
    assert_eq!(outcome(&mut *kept, "insert into doc (id, owner) values (11, 2)").await, "1 rows");
    kept.commit().await.unwrap();
    let mut undone = transaction.begin().await.unwrap();
    assert_eq!(outcome(&mut *undone, INSERT).await, "1 rows");
    assert_eq!(rows(&mut *undone, SELECT).await, "10; 11");
    undone.rollback().await.unwrap();

    world.database.run(INSERT).await;
    assert_eq!(rows(&mut *transaction, SELECT).await, "11");
    assert_eq!(outcome(&mut *transaction, "delete from doc where id = 10").await, "0 rows");
}

#[tokio::test]
async fn no_other_row_can_take_the_key_of_a_new_one() {
    let denied = "denied: access(write) Doc.id";
    let world = World::docs("").await;
    world
        .script(&[
            (INSERT, "1 rows"),
            ("delete from doc where id = 10", "1 rows"),
            ("update doc set id = 10 where id = 1", denied),
            ("update doc set id = 9.6 where id = 1", denied),
            ("insert into doc (id) values (1) on conflict (id) do update set id = 10", denied),
            (INSERT, "1 rows"),
            ("update doc set id = id where id = 10", "1 rows"),
            ("update doc set id = 11 where id = 10", "1 rows"),
            (SELECT, "0 rows"),
            ("update doc set id = 10 where id = 1", denied),
            ("update doc set id = 12 where id = 1", "1 rows"),
        ])
        .await;
}

#[tokio::test]
async fn new_rows_are_told_by_a_unique_key_of_any_type() {
    let schema = r#"
        create table pair (a text, b timestamptz, mine bool, primary key (a, b));
        create table code (id varchar(3) primary key, mine bool);
        create table keyless (id int, mine bool);
        create table lax (id int primary key deferrable, mine bool);
        create table derived (n int, mine bool, id int generated always as (n * 2) stored primary key);"#;
    let data =
        "insert into pair values ('x', '2020-01-01'), ('\"],\\', '2021-01-01'); insert into code values ('old', true);";
    let world = World::new(schema, data, "entityManager(*): grant create; entity(*): grant if mine;").await;
    world
        .script(&[
            ("insert into pair values ('\"],\\', '2020-01-01')", "1 rows"),
            ("select a, b::date from pair", "1 rows -> \"],\\,2020-01-01"),
            ("insert into code values ('new')", "1 rows"),
            ("delete from code where id = 'new'", "1 rows"),
            ("update code set id = 'new  '", "denied: access(write) Code.id"),
            ("insert into keyless values (1) returning id", "1 rows -> 1"),
            ("insert into lax values (1)", "1 rows"),
            ("insert into derived values (1)", "1 rows"),
            ("select id from keyless union all select id from lax union all select id from derived", "0 rows"),
        ])
        .await;
}

#[tokio::test]
async fn a_deleted_row_in_an_old_snapshot_does_not_pass_for_the_new_one() {
    let world = World::docs("").await;
    let mut transaction = world.db.begin_with("begin isolation level repeatable read").await.unwrap();
    assert_eq!(rows(&mut *transaction, SELECT).await, "");
    world.database.run("delete from doc where id = 4").await;
    assert_eq!(outcome(&mut *transaction, "insert into doc (id, owner) values (4, 2)").await, "1 rows");
    assert_eq!(transcript(&mut *transaction, "select title from doc where id = 4").await, "1 rows -> untitled");
}

#[tokio::test]
async fn nor_does_it_where_privileges_on_columns_keep_xmin_out_of_reach() {
    let mut world = World::docs("").await;
    world.database.run("grant select (id) on doc to public").await;
    world.rule(super::world::RULES).await;
    let mut transaction = world.db.begin_with("begin isolation level repeatable read").await.unwrap();
    assert_eq!(rows(&mut *transaction, SELECT).await, "");
    world.database.run("delete from doc where id = 4").await;
    assert_eq!(outcome(&mut *transaction, "insert into doc (id, owner) values (4, 2), (5, 2)").await, "2 rows");
    assert_eq!(rows(&mut *transaction, "select id from doc where id > 3").await, "5");
}
