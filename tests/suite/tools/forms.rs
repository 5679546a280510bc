//! Defines, offsets and `with` in the author's tools.

use super::Project;
use crate::support::Database;

const FILE: &str = "acl/module.acl";
const RULES: &str = "\
define recent = day > now.date - 30 days;
define usable = recent
    or size > 1;

entity(* with day):
    grant access(read) to staff if usable;
";

#[test]
fn they_are_laid_out() {
    let untidy = "define  recent=day>now.date-30days;define usable=recent\nor size>1;entity(*  with day):grant access(read) to staff if usable;";
    let project = Project::with_rules(None, untidy);
    assert_eq!(project.run("fmt").status, 0);
    assert_eq!(project.read(FILE), RULES);
}

#[tokio::test]
async fn a_change_to_a_define_or_a_selector_is_a_change_of_access() {
    let database = Database::new(
        "create table note (id int primary key, day date, size int); create table bill (id int primary key, size int);
         insert into note values (1, '2025-12-20', 0), (2, '2025-11-01', 0);",
    )
    .await;
    let project = Project::with_rules(Some(&database), RULES);
    project.write("old/module.acl", RULES);
    assert!(project.run("explain Note 1 --as kim --role staff").stdout.starts_with("GRANT"));
    assert!(project.run("explain Note 2 --as kim --role staff").stdout.contains("2025-11-01"));
    assert!(project.run("audit --format csv").stdout.lines().any(|line| line.contains("staff") && line.contains(",1")));
    for (from, to, widens) in [
        ("size > 1", "1 < size", false),
        ("size > 1", "size > 2", false),
        ("size > 1", "size > 0", true),
        ("30 days", "60 days", true),
    ] {
        project.write(FILE, RULES.replace(from, to));
        assert_eq!(project.run("diff @/old @/acl").status, i32::from(widens), "{to}");
    }
}

#[test]
fn without_a_model_a_narrower_deny_may_widen_access() {
    let project = Project::with_rules(None, "entity(*): grant; entity(* with secret): deny;");
    project.write("old/module.acl", "entity(*): grant; entity(*): deny;");
    assert_eq!(project.run("diff @/old @/acl").status, 1);
}
