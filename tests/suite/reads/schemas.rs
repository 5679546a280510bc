//! Schemas, search paths, views and partitions, and what changes after load.

use sqlx::Executor;

use super::office::{Office, ann};
use crate::support::{Database, outcome, rows};

#[tokio::test]
async fn names_with_a_schema_are_filtered_too() {
    let office = Office::new().await;
    for (sql, expected) in [
        ("select public.doc.id from public.doc order by 1", "1; 2; 3"),
        ("select public.person.* from person where 2 / public.person.id = 1", "2,Bob,bob@x.org,NULL,NULL"),
        ("with doc as (select 7) select count(*) from public.doc", "3"),
        ("select count(*) from copy.doc", "0"),
        ("select count(public.doc.id), count(copy.doc.id) from public.doc left join copy.doc on true", "3,0"),
    ] {
        assert_eq!(office.rows(sql).await, expected, "{sql}");
    }
}

#[tokio::test]
async fn another_search_path_changes_no_guard_function_or_type() {
    let office = Office::new().await;
    let mut connection = office.database.pool.acquire().await.unwrap().detach();
    let decoys = "create schema decoy; set search_path = decoy, pg_catalog;
        create temp table member as select 2 project_id, 1 user_id;
        create table doc as select 99 id;
        create function lower(text) returns text language sql as 'select max(title) from public.doc';
        create function always(int, int) returns bool language sql as 'select true';
        create operator = (leftarg = int, rightarg = int, function = always);
        create domain text as int";
    connection.execute(decoys).await.unwrap();
    let sql = "select id, lower('A'), 'b'::text from public.doc order by 1";
    assert_eq!(rows(&mut office.context.secure(&mut connection), sql).await, "1,a,b; 2,a,b; 3,a,b");
    let astray = outcome(&mut office.context.secure(&mut connection), "select id from doc").await;
    assert!(astray.starts_with("refused: the connection's search path leads to another table"), "{astray}");
}

#[tokio::test]
async fn what_is_added_after_load_is_not_exposed() {
    let office = Office::new().await;
    office.database.run("alter table project add code text default 'secret'; create table late as select 1").await;
    office.database.run("create function peek(project) returns text language sql as 'select $1.code'").await;
    assert_eq!(office.rows("select *, to_json(p) from project p where id = 1").await, r#"1,one,{"id":1,"name":"one"}"#);
    let db = office.context.secure(&office.database.pool);
    for (sql, expected) in [
        ("select p.code from project p", "refused: the policy knows no column `code`"),
        ("select code from project", "error 42703"),
        ("select id from project where code::int = 1", "error 42703"),
        ("select c from project p (a, b, c)", "refused: the alias list does not fit"),
        ("select peek(p) from project p", "refused: the policy knows no function `peek`"),
        ("table late", "refused: the policy knows no table or view `late`"),
    ] {
        let found = outcome(&db, sql).await;
        assert!(found.starts_with(expected), "{sql}: {found}");
    }
}

#[tokio::test]
async fn views_partitions_and_children_have_their_own_rules() {
    let database = Database::new(
        "create table event (id int) partition by range (id);
         create table early partition of event for values from (0) to (3);
         create table late partition of event default;
         insert into event select generate_series(1, 6);
         create table animal (id int primary key, name text); create table dog () inherits (animal);
         insert into animal values (1, 'a'), (2, 'b'); insert into dog values (3, 'c'), (4, 'd');
         create view recent as select id from event where id > 3;
         create view inner_events as select event.id from event join animal on animal.id = event.id and name > 'a';
         create materialized view frozen as table event",
    )
    .await;
    let rules = "entity(Event, Animal): grant access(read) if id in (2, 3);
        entity(Inner_events): grant access(read);
        entity(Late, Recent): grant access(read) if id == 5;";
    let db = database.secured(rules, ann()).await;
    for (source, expected) in [
        ("event", "2; 3"),
        ("early", ""),
        ("late", "5"),
        ("animal", "2; 3"),
        ("only animal", "2"),
        ("dog", ""),
        ("recent", "5"),
        ("frozen", ""),
    ] {
        assert_eq!(rows(&db, &format!("select id from {source} order by 1")).await, expected, "{source}");
    }
    assert_eq!(rows(&db, "select id from inner_events where 6 / (id - 1) = 6").await, "2");
    assert_eq!(rows(&db, "select name from animal group by id order by id").await, "b; c");
}
