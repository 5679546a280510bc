//! The model, from SQLite's catalog.

use sqlx::Executor;

use super::{ann, database, expect, load, run, secured};

#[tokio::test]
async fn keys_and_relations_are_found_however_they_are_declared() {
    let pool = database(
        "create table [Line Item] ('a' int, \"b\" int, open boolean, primary key (b, a)) without rowid;
         create table note (id int, x int, y int, foreign key (X, Y) references [line item]);
         create table orphan (id int, gone_id int references gone);
         create table tag (id integer primary key desc, /* , collate nocase */ name text check (name <> ',' collate nocase)) strict;
         insert into [Line Item] values (1, 2, 1), (2, 1, 0);
         insert into note values (1, 2, 1), (2, 1, 2);
         insert into tag values (7, 'a')",
    )
    .await;
    let rules = "entity(Note): grant access if relY.open;
        entity(Tag): grant access if pk == 7; entityPath(Tag, name): deny access if pk == 8;";
    expect(
        &secured(&pool, rules).await,
        &[
            ("select id from note", "1"),
            ("select count(*) from tag where name = 'A'", "0"),
            // With `DESC` the key is a column of its own.
            ("select rowid from tag", "refused: the system column…"),
        ],
    )
    .await;
}

#[tokio::test]
async fn what_lies_behind_virtual_tables_is_no_entity() {
    let pool = database(
        "create virtual table search using fts5(body); insert into search values ('open'), ('secret');
         create table counted (id integer primary key autoincrement); create table odd ([true] int);
         create table gone (a); create view broken as select * from gone; drop table gone;",
    )
    .await;
    let rules = "entity(*): grant access; entity(Search): deny access if body == 'secret';";
    let security = load(&pool, rules, "entity.Search.types.body = 'text'").await.unwrap();
    expect(
        &security.context(ann()).secure(&pool),
        &[
            ("select * from search", "open"),
            ("select * from search('secret')", "refused: `search(…)` in `FROM`…"),
            ("select search from search", "error 1: no such column…"),
            ("select * from search_content", "refused: the policy knows no table…"),
            ("select * from sqlite_sequence", "refused: the policy knows no table…"),
            ("select * from broken", "refused: the policy knows no table…"),
            ("select * from odd", "refused: the policy knows no table…"),
            ("delete from search", "refused: a write to a view or a virtual table…"),
        ],
    )
    .await;
}

#[tokio::test]
async fn a_reload_reads_the_catalog_again() {
    let pool = database("create table doc (id int); insert into doc values (1)").await;
    let security = load(&pool, "entity(*): grant access;", "functions = ['changes', 'slugify']").await.unwrap();
    let db = security.context(ann()).secure(&pool);
    pool.execute("alter table doc add column n int default 5").await.unwrap();
    assert_eq!(run(&db, "select *, changes() from doc").await, "1,1");
    assert_eq!(security.policy().warnings()[0].message(), "the database has no function `slugify`");
    assert!(run(&db, "select slugify('a')").await.starts_with("refused"));
    security.reload().await.unwrap();
    assert_eq!(run(&db, "select * from doc").await, "1,5");
}

#[tokio::test]
async fn a_database_in_utf16_is_turned_down() {
    let pool = database("pragma encoding = 'UTF-16le'; create table doc (id int)").await;
    let error = load(&pool, "", "").await.unwrap_err();
    assert!(format!("{error:?}").contains("the database's encoding is UTF-16le"), "{error:?}");
}
