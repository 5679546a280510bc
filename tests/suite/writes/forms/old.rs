//! `old` in `save` rules.

use rand::prelude::*;
use rowguard::Principal;
use serde_json::json;

use super::{ada, assert_ends};
use crate::production::races::ending_when_awaited;
use crate::support::{Database, Engine, on_both, outcome, rows, run};

const TABLES: &str = "
    create table desk (id int primary key, owner int);
    create table article (id integer primary key, stage int not null default 0, desk_id int references desk, title text);
    insert into desk values (1, 1), (2, 2);
    insert into article values (1, 0, 1, 'a'), (2, 1, 1, 'b'), (3, 2, 2, 'c');";
const OPEN: &str = "entityManager(*): grant create; entity(*): grant access; entity(Article):";
const STEPWISE: &str =
    "deny save if old == null and stage != 0; deny save if old.stage == 0 and stage == 2 or stage < old.stage;";
const DENIED: &str = "denied: save Article";

on_both!(
    each_row_is_compared_with_its_own_old_version,
    old_has_relations_and_rules,
    the_last_of_its_kind_is_kept,
    random_writes_take_only_permitted_steps
);

async fn each_row_is_compared_with_its_own_old_version<DB: Engine>() {
    let upsert = |values: &str| {
        format!(
            "insert into article (id, stage) values {values} on conflict (id) do update set stage = excluded.stage returning id"
        )
    };
    let cases = [
        ("update article set stage = stage + 1 where id < 3; select stage from article order by id", "1; 2; 2"),
        ("update article set stage = 2", DENIED),
        ("update article set stage = 2, id = 9 where id = 1", DENIED),
        ("update article set stage = 2, id = 9 where id = 2 returning id, stage", "9,2"),
        ("update article set stage = d.owner + 1 from desk d where d.id = desk_id and article.id = 1", DENIED),
        ("update article set title = 'x' where id = 3 returning stage", "2"),
        ("insert into article (id, stage) values (4, 1)", DENIED),
        ("insert into article (id) values (4); update article set stage = 2 where id = 4", DENIED),
        (&upsert("(2, 2), (4, 0), (1, 1)"), "2; 4; 1"),
        (&upsert("(2, 2), (4, 2)"), DENIED),
        (&upsert("(4, 0), (1, 2)"), DENIED),
    ];
    assert_ends::<DB>(TABLES, [&format!("{OPEN} {STEPWISE}"), ""], ada(), &cases).await;
}

async fn old_has_relations_and_rules<DB: Engine>() {
    for rule in [
        "deny save unless old.relDesk.owner == principal.user_id or old.desk_id == desk_id;",
        "deny save unless may(delete, old.relDesk) or old.relDesk == relDesk; entity(Desk): grant delete if owner == principal.user_id;",
        "deny save if exists(old where desk_id != this.desk_id and count(relDesk where owner == principal.user_id) == 0);",
    ] {
        let cases = [
            ("update article set desk_id = 2 where id = 1 returning id", "1"),
            ("update article set desk_id = 1 where id = 3", DENIED),
            ("update article set desk_id = 2; select count(*) from article where desk_id = 2", "3"),
        ];
        assert_ends::<DB>(TABLES, [&format!("{OPEN} {rule}"), ""], ada(), &cases).await;
    }
}

async fn the_last_of_its_kind_is_kept<DB: Engine>() {
    let rule = "deny save if old.desk_id == 1 and not exists(Article where desk_id == 1);";
    let cases = [
        ("update article set desk_id = 2 where title = 'a' returning id", "1"),
        ("update article set desk_id = 2 where id = 1; update article set desk_id = 2 where id = 2", DENIED),
        ("update article set desk_id = 2 where id = id + 0", DENIED),
    ];
    assert_ends::<DB>(TABLES, [&format!("{OPEN} {rule}"), ""], ada(), &cases).await;
}

/// The model is a list of stages. The same steps are judged in memory.
async fn random_writes_take_only_permitted_steps<DB: Engine>() {
    let database = Database::<DB>::create(TABLES).await;
    let db = database
        .secured(&format!("{OPEN} {STEPWISE} default stage = principal.first;"), ada().attribute("first", 0))
        .await;
    let (guard, mut random) = (db.context().guard("entity", "Article"), StdRng::seed_from_u64(1));
    for _ in 0..150 {
        let before: Vec<_> = (0..4).map(|_| random.random_bool(0.7).then(|| random.random_range(0..3))).collect();
        let stored = (0..)
            .zip(&before)
            .filter_map(|(id, stage)| Some(format!("insert into article (id, stage) values ({id}, {});", (*stage)?)));
        database.run(&format!("delete from article; {}", stored.collect::<String>())).await;
        let (low, stage, kind) = (random.random_range(0..3), random.random_range(0..3), random.random_range(0..3));
        let (high, update) = (low + 1, format!("on conflict (id) do update set stage = {stage}"));
        let (sql, inserted) = match kind {
            0 => (format!("update article set stage = {stage} where id in ({low}, {high})"), None),
            1 => (format!("insert into article (id) values ({low}), ({high}) {update}"), Some(0)),
            _ => (
                format!("insert into article (id, stage) values ({low}, {stage}), ({high}, {stage}) {update}"),
                Some(stage),
            ),
        };
        let steps = before[low..=high].iter().filter_map(|old| Some((*old, old.map(|_| stage).or(inserted)?)));
        let is_permitted = |(old, new): (Option<i32>, i32)| {
            let permitted = old.map_or(new == 0, |old| new >= old && (old, new) != (0, 2));
            let object = json!({"stage": new, "old": old.map(|stage| json!({"stage": stage}))});
            assert_eq!(guard.check_on("save", &object).unwrap() != rowguard::Decision::Deny, permitted);
            permitted
        };
        let expected = if steps.clone().all(is_permitted) { format!("{} rows", steps.count()) } else { DENIED.into() };
        assert_eq!(outcome(&db, &sql).await, expected, "{before:?} {sql}");
    }
}

#[tokio::test]
async fn old_is_the_version_that_another_transaction_has_left() {
    let database = Database::new(TABLES).await;
    let db = database.secured(&format!("{OPEN} {STEPWISE}"), Principal::anonymous()).await;
    for sql in [
        "update article set stage = 2 where id = 2",
        "insert into article values (2) on conflict (id) do update set stage = 2",
    ] {
        for (before, meanwhile, expected) in [(1, 0, DENIED), (0, 1, "1 rows")] {
            database.run(&format!("update article set stage = {before}")).await;
            let mut rival = database.pool.acquire().await.unwrap();
            run::<sqlx::Postgres>(&mut rival, &format!("begin; update article set stage = {meanwhile}")).await;
            assert_eq!(
                ending_when_awaited(&mut rival, "commit", outcome(&db, sql)).await,
                (expected.into(), true),
                "{sql}"
            );
        }
    }
}

#[tokio::test]
async fn the_new_row_is_the_one_that_a_trigger_leaves() {
    let trigger =
        "create function publish() returns trigger language plpgsql as 'begin new.stage = 2; return new; end';
        create trigger publish before update of title on article for each row execute function publish();";
    let database = Database::new(&format!("{TABLES} {trigger}")).await;
    let db = database.secured(&format!("{OPEN} {STEPWISE}"), ada()).await;
    assert_eq!(outcome(&db, "update article set title = 'x' where id = 1").await, DENIED);
    assert_eq!(rows(&db, "update article set title = 'x' where id = 2 returning stage").await, "2");
    assert!(outcome(&db, "select current_setting('rowguard.old_rg_stage0')").await.starts_with("refused"));

    for (column, expected) in [("stage", "refused"), ("desk_id", "1")] {
        let trigger = format!(
            "create trigger touch after update of title on article begin update article set {column} = 2 where id = new.id; end;"
        );
        let cases = [("update article set title = 'x' where id = 1 returning id", expected)];
        assert_ends::<sqlx::Sqlite>(&format!("{TABLES} {trigger}"), [&format!("{OPEN} {STEPWISE}"), ""], ada(), &cases)
            .await;
    }
}
