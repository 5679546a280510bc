//! `rowguard init` and `rowguard model`

use super::{Project, demo_database};
use crate::support::Database;

const SAVED: &str = "acl/rowguard.model.json";

#[tokio::test]
async fn the_starter_policy_passes_every_tool() {
    let database = demo_database().await;
    let project = Project::new(Some(&database));
    let transcript = project.transcript(&["model", "init", "check --deny-warnings", "fmt --check", "test", "init"]);
    insta::assert_snapshot!(
        [transcript, project.read("acl/module.acl"), project.read("acl/rowguard.test.toml")].join("\n")
    );

    let rules = project.read("acl/module.acl");
    project.write(
        "acl/module.acl",
        rules.replace("// grant", "grant").replace("// entityPath", "entityPath").replace("//     deny", "deny"),
    );
    project.assert_ends("check", 0, "ok: 14 rules");
}

#[tokio::test]
async fn odd_names_do_not_break_the_starter_policy() {
    let database = Database::new(
        r#"create table "a ""b"" c" (id int primary key, "pass word token" text); create table "x
           entity(*): grant;" (id int); create table "grant" (id int); create schema other; create table other."grant" (id int);"#,
    )
    .await;
    let project = Project::new(Some(&database));
    assert_eq!(project.run("init").status, 0);
    project.assert_ends("check", 0, "ok: 6 rules, 1 warning");
    assert_eq!(project.run("test").status, 0);
}

#[tokio::test]
async fn a_saved_model_stands_in_only_where_no_database_is_given() {
    let database = demo_database().await;
    database.run("create type mood as enum ('a'); create table diary (mood mood, extra json); create function peek() returns int return 1").await;
    let (online, offline) = (Project::demo(Some(&database)), Project::demo(None));
    offline.assert_ends("sql select", 2, "rowguard model --save");
    assert_eq!(online.run("model --save").stdout, format!("wrote {SAVED}\n"));
    let saved = online.read(SAVED);
    assert!(saved.len() < 20_000 && saved.lines().count() < 150, "{saved}");
    offline.write(SAVED, &saved);

    for (sql, status) in [
        ("select lower(name), count(*), 'a'::mood, now()::date from person group by 1", 0),
        ("update task set title = 'x' where id = 1", 0),
        ("select peek()", 3),
        ("select pg_read_file('x')", 3),
        ("select * from pg_class", 3),
    ] {
        let [live, saved] =
            [&online, &offline].map(|project| project.run_with_input("sql - --as ben --user-id 2 --role staff", sql));
        assert_eq!((saved.status, saved.stdout), (status, live.stdout), "{sql}");
    }
    assert_eq!(offline.json("check"), online.json("check"));
    assert_eq!(offline.json("model"), online.json("model"));
    offline.assert_ends("query select", 2, "no database is given");
    offline.assert_ends("model --save", 2, "no database is given");

    online.run("model --save");
    assert_eq!(online.read(SAVED), saved);
    database.run("analyze").await;
    assert_eq!(offline.json("check"), online.json("check"));
    database.run("alter table diary add extra2 int").await;
    online.assert_ends("check", 0, "warning[stale-model]");
    database.run("alter table task drop due").await;
    online.assert_ends("check", 2, "no field `due`");

    offline.write(SAVED, saved.replacen("\"version\": 1", "\"version\": 2", 1));
    offline.assert_ends("check", 2, "has version 2");
    offline.write(SAVED, &saved[..200]);
    offline.assert_ends("check", 2, "is not a saved model");
}

#[test]
fn version_1_of_the_saved_model_stays_readable() {
    let project = Project::with_rules(None, "entity(Note): grant if sise > 1;");
    project.write(
        SAVED,
        r#"{"version": 1, "search_path": ["pg_catalog", "public"], "other_relations": [], "operators": [],
            "tables": [{"id": {"schema": "public", "name": "note"}, "kind": "table", "key": [], "foreign_keys": [],
              "columns": [{"name": "size", "base_type": {"schema": "pg_catalog", "name": "int4"}, "declared_type": "integer"}]}],
            "types": [{"schema": "pg_catalog", "names": ["int4"]}],
            "functions": [{"schema": "pg_catalog", "aggregate": true, "immutable": true, "names": ["count"]}]}"#,
    );
    project.assert_ends("check", 2, "did you mean `size`?");
}
