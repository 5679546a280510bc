//! `rowguard diff`

use super::{Project, demo_database};
use crate::support::Database;

#[tokio::test]
async fn changes_come_with_counts_and_keys() {
    let database = demo_database().await;
    let project = Project::demo(Some(&database));
    project.copy(&project.path("acl"), "old");
    let same = project.transcript(&["diff @/old @/acl"]);
    project.edit("acl/projects/entity.acl", "if published;", "if published or budget < 100000;");
    project.edit("acl/projects/entity.acl", "grant create to staff", "grant create to director");
    insta::assert_snapshot!(same + "\n" + &project.transcript(&["diff @/old @/acl"]));
}

/// Each change as `who gain permission object`, then each doubt.
fn changes(project: &Project, file: &str, old: &str, new: &str) -> Vec<String> {
    project.write(&format!("old/{file}"), old);
    project.write(&format!("acl/{file}"), new);
    let run = project.run("diff @/old @/acl --format json");
    let report: serde_json::Value = serde_json::from_str(&run.stdout).unwrap_or_else(|_| panic!("{run:?}"));
    let changes = report["changes"].as_array().unwrap().iter();
    let changes = changes.map(|change| {
        ["principal", "change", "permission", "object"].map(|key| change[key].as_str().unwrap()).join(" ")
    });
    let lines: Vec<_> = changes.chain(report["doubts"].as_array().unwrap().iter().map(|_| "doubt".into())).collect();
    assert_eq!(run.status, i32::from(lines.iter().any(|line| line.contains(" gain ") || line == "doubt")));
    lines
}

#[tokio::test]
async fn access_widens_even_where_no_row_shows_it() {
    let database = Database::new(
        "create table team (id int primary key); create table note (id int primary key, size int, body text, team_id int references team);
         create table team_pin (team_id int references team, note_id int references note);",
    )
    .await;
    let project = Project::new(Some(&database));
    let read = |rest: &str| format!("entity(Note): grant access(read) {rest};");
    for (old, new, expected) in [
        (read("to a if size > 1"), "entity(note):\n// moved\n grant access(read) to a if 1 < size;".into(), &[][..]),
        (read("to a if size > 1"), read("to a if size > 2"), &["role a loss read Note"]),
        (read("to a if size > 1"), read("to a if size >= 1"), &["role a gain read Note"]),
        (read("to a if size in (1, 2)"), read("to a if size == 1"), &["role a loss read Note"]),
        (read("to a if size > 1"), read("to a if size > 1 and body != null"), &["role a loss read Note"]),
        (read("to a"), format!("role b implies a; {}", read("to a")), &["role b gain read Note"]),
        (read("to a; deny to b"), read("to a"), &["role a + role b gain read Note"]),
        (read("to &kim; deny to &lee"), "entity(Note): deny to &lee; grant access(read) to &kim;".into(), &[]),
        // Without a user id, the deny applies and neither grant does.
        (
            read("to a if size == principal.user_id or size != principal.user_id"),
            read("to a"),
            &["role a gain read Note"],
        ),
        (String::new(), "entityPath(Note, body): grant access(read) to a;".into(), &["role a gain read Note.body"]),
        (read("to a; deny save to a if size > 1"), read("to a"), &["role a gain save Note"]),
        (read("to a; entityPath(Note, body): deny"), read("to a"), &["role a gain read Note.body"]),
        (
            format!("entity(Team): grant access to a; {}", read("to a; deny access(write)")),
            format!("entity(Team): grant access to a; {}", read("to a")),
            &["role a gain write Note"],
        ),
        (
            "reports(a*): grant to x; reports(*b): deny;".into(),
            "reports(*b): deny; reports(a*): grant to x;".into(),
            &["role x gain generateReport a*b"],
        ),
    ] {
        assert_eq!(changes(&project, "module.acl", &old, &new), expected, "{old}\n{new}");
    }
    assert!(
        changes(&project, "module.acl", "entity(Team_pin): deny;", "")
            .contains(&"logged in gain delete Team_pin".into())
    );
    assert_eq!(changes(&project, "module.acl", "", ""), [""; 0]);
    assert_eq!(changes(&project, "rowguard.toml", "", "timezone = 'Asia/Tokyo'"), ["doubt"]);
}

#[tokio::test]
async fn an_old_policy_may_name_columns_that_are_gone() {
    let database = Database::new("create table note (id int primary key)").await;
    let found = changes(
        &Project::new(Some(&database)),
        "module.acl",
        "entity(Note): grant access(read) to a if gone;",
        "entity(Note): grant access(read) to a;",
    );
    assert_eq!(found, ["role a gain read Note"]);
}

#[test]
fn without_a_model_an_entity_that_loses_its_rules_is_in_doubt() {
    assert_eq!(
        changes(&Project::new(None), "module.acl", "entity(Team_pin): grant access(read) if false;", ""),
        ["doubt"]
    );
}

#[test]
fn the_other_languages_are_compared_too() {
    let core = |role: &str| {
        format!(r#"user.roles = {role} and resource._resourcetype = "App" and resource._actions = "read""#)
    };
    let sense = |actions: u8| {
        format!(r#"[{{"name": "r", "resourceFilter": "App_*", "actions": {actions}, "rule": "user.roles = \"a\""}}]"#)
    };
    let oidc = |condition: &str, obligations: &str| {
        format!(
            r#"{{"s": {{"Type": "PolicySet", "Target": "True", "PolicySets": [], "Policies": ["p"], "Resolver": "ANY"}},
                "p": {{"Type": "Policy", "Target": "True", "Rules": ["r"], "Resolver": "ANY"}},
                "r": {{"Type": "Rule", "Target": "True", "Condition": "{condition}", "Effect": "GRANT", "Obligations": [{obligations}]}}}}"#
        )
    };
    for (file, old, new, expected) in [
        ("allow.txt", core("\"a\""), core("\"b\""), &["role b gain read App", "role a loss read App"][..]),
        ("allow.txt", core("\"a\""), format!("# moved\n{}", core("\"a\"")), &[]),
        ("rules.json", sense(2), sense(6), &["role a gain update App"]),
        ("rules.json", sense(6), sense(2), &["role a loss update App"]),
        (
            "site.json",
            oidc("subject.age > 18", ""),
            oidc("True", ""),
            &["anonymous gain request s", "logged in gain request s"],
        ),
        ("site.json", oidc("True", "\"pay\""), oidc("True", ""), &["doubt"]),
    ] {
        assert_eq!(changes(&Project::new(None), file, &old, &new), expected, "{old}\n{new}");
    }
}
