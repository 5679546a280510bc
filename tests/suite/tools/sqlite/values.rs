//! How SQLite's values and types are printed, and how keys find them.

use serde_json::json;

use super::Project;

const SCHEMA: &str = "
    create table thing (id integer primary key, shown boolean, flag integer, made text, label varchar(9), anything);
    insert into thing values (1, 1, 0, '2025-01-02', 'a', x'00ff'), (2, 7, 1, null, 'b', 2.5);";
const RULES: &str = "entity(Thing): grant; entityPath(Thing, shown): deny if label == 'z';";
const TYPES: &str = "[entity.Thing]\ntypes = { flag = 'boolean', made = 'date' }";

#[tokio::test]
async fn values_are_spelled_as_psql_spells_them() {
    let project = Project::with_rules(None, RULES).on_sqlite(SCHEMA).await;
    project.write("acl/rowguard.toml", TYPES);
    for (sql, rows) in [
        ("select shown, flag, anything from thing order by id", "t,f,\\x00ff\n7,t,2.5"),
        ("select s from (select shown as s from thing where id = 1)", "t"),
        ("select x'', '', null, 1 < 2", "\\x,,,1"),
        ("select cast(x'41ff42' as text)", "A\u{fffd}B"),
        (
            "select 1.0, 0.1 + 0.2, 1e15, 123456789012345.0, 1e-5, -1e999",
            "1,0.30000000000000004,1e+15,123456789012345,1e-05,-Infinity",
        ),
        ("select -9223372036854775807 - 1", "-9223372036854775808"),
        ("select label from thing where label regexp '^b'", "b"),
    ] {
        let run = project.run_with_input("query - --format csv", sql);
        assert_eq!(run.stdout.split_once('\n').map(|(_, rows)| rows.trim_end()), Some(rows), "{sql}: {run:?}");
    }
    let run =
        project.run_with_input("query - --format json", "select shown, anything, 1e999 as big from thing limit 1");
    let printed: serde_json::Value = serde_json::from_str(&run.stdout).unwrap();
    assert_eq!(printed, json!([{"shown": true, "anything": "\\x00ff", "big": "Infinity"}]));
}

#[tokio::test]
async fn the_model_shows_the_types_that_rules_see() {
    let project = Project::with_rules(None, RULES).on_sqlite(SCHEMA).await;
    project.write("acl/rowguard.toml", TYPES);
    let expected = "\
Thing (table main.thing)
  id        integer  key
  shown     boolean  nullable
  flag      boolean  nullable, declared INTEGER
  made      date     nullable, declared TEXT
  label     text     nullable, declared varchar(9)
  anything  any      nullable
";
    assert_eq!(project.run("model").stdout, expected);
    project.edit("acl/rowguard.toml", "'date'", "'day'");
    project.assert_ends("model", 2, "unknown type `day`");
}

#[tokio::test]
async fn a_key_that_diff_prints_finds_its_row_in_explain() {
    const UUID: &str = "67e55044-10b1-426f-9247-bb680e5fe0c8";
    let cases = [
        ("uuid", "x'67e5504410b1426f9247bb680e5fe0c8'", UUID),
        ("uuid", &format!("'{UUID}'"), UUID),
        ("blob", "x'0102'", "\\x0102"),
        ("text", "'007'", "007"),
        ("", "5", "5"),
        ("", "'five'", "five"),
        ("int", "'misfit'", "misfit"),
        ("real", "1.5", "1.5"),
        ("boolean", "1", "true"),
        ("date", "'2025-01-02'", "2025-01-02"),
        ("datetime", "'2025-01-02T03:04:05'", "2025-01-02T03:04:05"),
    ];
    let tables = cases.iter().enumerate().map(|(number, (ty, value, _))| {
        format!(
            "create table t{number} (k {ty} primary key, n int); insert into t{number} values ({value}, 1), (null, 0);"
        )
    });
    let project = Project::with_rules(None, "entity(*): grant access(read) if n == 1;");
    let project = project.on_sqlite(&tables.collect::<String>()).await;
    project.write("old/module.acl", "entity(*): grant access(read) if n == 2;");
    let report = project.json("diff @/old @/acl");
    for (number, (ty, _, key)) in cases.iter().enumerate() {
        let mut changes = report["changes"].as_array().unwrap().iter();
        let gain = changes.find(|change| change["object"] == format!("T{number}") && change["change"] == "gain");
        assert_eq!(gain.unwrap()["keys"], json!([key]), "{ty}");
        project.assert_ends(&format!("explain T{number} {key}"), 0, "n = 1");
        project.assert_ends(&format!("explain T{number} 0"), 2, "has no row with the key 0");
    }
}

#[tokio::test]
async fn explain_follows_a_relation_as_its_guard_does() {
    let schema = "
        create table team (code text collate nocase primary key, boss text);
        create table player (id integer primary key, team_code int references team);
        insert into team values ('red', 'kim'), ('7', 'kim'), ('007', 'lee');
        insert into player values (1, 'RED'), (2, 7);";
    let project = Project::with_rules(None, "entity(Player): grant if relTeam.boss == principal.name;");
    let project = project.on_sqlite(schema).await;
    for key in [1, 2] {
        project.assert_ends(&format!("explain Player {key} --as lee"), 1, "relTeam.boss = \"kim\"\n");
    }
}
