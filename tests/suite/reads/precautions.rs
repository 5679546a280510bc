//! Precautions against plans that Postgres could choose, and that small tables seldom bring about.

use super::office::{Office, ann};
use crate::support::{Database, outcome, policy, rows};

/// The guarded table is behind a fence.
const FENCE: &str = "OFFSET 0";
/// The guard is a filter of its table's scan, and no join that other expressions could come before.
const FILTER: &str = "ANY (ARRAY(SELECT";
/// The planner neither tries the condition on its statistics nor derives others from it.
const OPAQUE: &str = "COALESCE(";

#[tokio::test]
async fn what_can_fail_gets_its_precaution_and_nothing_else_does() {
    let office = Office::new().await;
    office.database.run("create aggregate tally(int) (sfunc = int4pl, stype = int)").await;
    let rules = "entity(Doc): grant access if relProject.relMember.user_id == principal.user_id;
        entity(Person): grant access;";
    let context = office.database.try_load(policy(rules, "functions = ['tally']")).await.unwrap().context(ann());
    for (precaution, risky, harmless) in [
        (OPAQUE, "select from doc, person p where p.id = p.pin::int", "select from doc, person p where p.pin = p.name"),
        (FILTER, "select tally(pages) from doc", "select sum(pages) from doc"),
        (
            FILTER,
            "select from doc, lateral (select 1 limit doc.pages) x",
            "select from doc, lateral (select 1 limit 1) x",
        ),
        (FILTER, "with c as (select 1 limit -1) select from doc", "with c as (select 1 limit 1) select from doc"),
        (
            FENCE,
            "select from person where id in (select title::int from doc)",
            "select from person where id in (select id from doc)",
        ),
        (
            FENCE,
            "select from doc d, lateral (select where 1 / d.pages = 1) x",
            "select from doc d, lateral (select where d.pages = 1) x",
        ),
        (
            FENCE,
            "update person set name = '' from doc where 1 / pages = 1",
            "update person set name = '' from doc where pages = 1",
        ),
    ] {
        let [risky, harmless] = [risky, harmless].map(|sql| context.secured_sql(sql).unwrap());
        assert!(risky.contains(precaution) && !harmless.contains(precaution), "{precaution}\n{risky}\n{harmless}");
    }
}

#[tokio::test]
async fn an_operator_of_the_application_can_fail_whatever_its_symbol() {
    let database = Database::new(
        "create table team (id int primary key, lead int); create table doc (id int, team_id int references team, title text);
         insert into team values (1, 1), (2, 2); insert into doc values (1, 1, '1'), (2, 2, 'secret');
         create function same(text, int) returns bool immutable language plpgsql cost 1 as 'begin return $1::int = $2; end';
         create operator = (leftarg = text, rightarg = int, function = same)",
    )
    .await;
    let db = database.secured("entity(Doc): grant access if relTeam.lead == principal.user_id;", ann()).await;
    assert_eq!(rows(&db, "select id from doc where title = 1").await, "1");
}

#[tokio::test]
async fn a_masked_key_stands_for_no_other_column() {
    let database =
        Database::new("create table doc (id int primary key, n int); insert into doc values (1, 1), (2, 2)").await;
    let db = database.secured("entity(Doc): grant access; entityPath(Doc, id): deny access if n > 0;", ann()).await;
    assert!(outcome(&db, "select n from doc group by id").await.starts_with("error 42803"));
    assert_eq!(rows(&db, "select to_json(doc) ->> 'n' from doc group by doc, id order by 1").await, "1; 2");
}

#[tokio::test]
async fn a_cached_statement_serves_only_those_for_whom_its_folded_conditions_hold() {
    let database = Database::new("create table doc (id int); insert into doc values (1)").await;
    let security = database.load("entity(Doc): grant access if principal.level > 2;").await;
    for (level, expected) in [(3, "1"), (2, "0"), (4, "1")] {
        let db = security.context(ann().attribute("level", level)).secure(&database.pool);
        assert_eq!(rows(&db, "select count(*) from doc").await, expected, "level {level}");
    }
}
