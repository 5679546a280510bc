//! What Postgres 18 adds. An older server gets the nearest thing that it has.

use super::office::ann;
use crate::support::{Database, policy, rows};

async fn database(from_18_on: &str, before: &str, rest: &str) -> Database {
    let database =
        Database::new("create table team (id int primary key, lead int); insert into team values (1, 1), (2, 2)").await;
    database.run(&format!("{}; {rest}", if database.version().await >= 18 { from_18_on } else { before })).await;
    database
}

#[tokio::test]
async fn a_generated_column_beneath_an_outer_join_meets_no_hidden_row() {
    let table = |storage: &str, hidden: &str| {
        format!(
            "create table doc (id int primary key, team_id int references team, title text,
                               n int generated always as (coalesce(title, '0')::int) {storage});
             insert into doc select id, id, case id when 1 then '7' else '{hidden}' end from team"
        )
    };
    let more = "insert into team select id, 2 from generate_series(3, 3000) id;
                insert into doc select id, id, (select title from doc where id = 2) from team where id > 2; analyze";
    let database = database(&table("virtual", "secret"), &table("stored", "8"), more).await;
    let rules = "entity(Team): grant access; entity(Doc): grant access if relTeam.lead == principal.user_id;";
    let sql = "select max(n) from (select d.n from team t left join doc d on d.id = t.id offset 0) s";
    let db = database.secured(rules, ann()).await;
    assert_eq!(rows(&db, sql).await, "7");
    assert!(rows(&db, "select d.n from team t left join doc d on d.id = t.id").await.contains('7'));
}

#[tokio::test]
async fn a_column_that_is_not_null_only_from_now_on_may_hold_a_null() {
    let table =
        "create table doc (id int primary key, team_id int references team); insert into doc values (1, 1), (2, null);
                 alter table doc add constraint c";
    let database = database(
        &format!("{table} not null team_id not valid"),
        &format!("{table} check (team_id is not null) not valid"),
        "",
    )
    .await;
    let db = database.secured("entity(Doc): grant access if exists(relTeam);", ann()).await;
    assert_eq!(rows(&db, "select id from doc").await, "1");
}

#[tokio::test]
async fn a_key_with_a_period_is_no_relation() {
    let tables = |key: &str, reference: &str| {
        format!(
            "create extension btree_gist;
             create table project (id int, valid daterange, closed bool, primary key (id, valid {key}));
             create table doc (id int primary key, project_id int, valid daterange {reference})"
        )
    };
    let period = ", foreign key (project_id, period valid) references project (id, period valid)";
    let database = database(&tables("without overlaps", period), &tables("", ""), "").await;
    let error = database.try_load(policy("entity(Doc): grant access; deny access if relProject.closed;", "")).await;
    assert!(error.unwrap_err().to_string().contains("`relProject`"));
}
