//! `rowguard test`

use super::{DEMO_TESTS, Project, demo_database};
use crate::support::rows;

const FILE: &str = "acl/rowguard.test.toml";

#[tokio::test]
async fn tests_report_failures_and_unreached_rules_and_leave_nothing_behind() {
    let database = demo_database().await;
    let project = Project::demo(Some(&database));
    let passing = project.transcript(&["test"]);
    assert_eq!(project.run("test --deny-unreached").status, 1);
    project.edit("acl/projects/entity.acl", "deny access(write) if due < now.date;", "");
    project.edit("acl/base/module.acl", "deny access(write) except director;", "");
    project.edit("acl/billing/module.acl", "deny access except accountant", "deny access to staff");
    project.edit(FILE, "count = 5", "count = 4");
    insta::assert_snapshot!(passing + "\n" + &project.transcript(&["test"]));
    assert_eq!(project.json("test")["tests"][0]["passed"], false);
    assert_eq!(rows(&database.pool, "select count(*), (select sum(salary) from person) from task").await, "4,375000");

    project.write("acl/seed.sql", "delete from task; commit;");
    project.write(FILE, DEMO_TESTS.replacen("version = 1", "version = 1\nseed_files = ['seed.sql']", 1));
    project.assert_ends("test", 2, "a seed cannot commit");
    assert_eq!(rows(&database.pool, "select count(*) from task").await, "4");
}

#[tokio::test]
async fn an_error_is_never_the_expected_outcome() {
    let database = demo_database().await;
    let project = Project::demo(Some(&database));
    for (test, status) in [
        ("query = 'select * from pg_authid'\nexpect = 'REFUSED'", 0),
        ("query = 'select * from pg_authid'\nexpect = 'DENY'", 1),
        ("query = 'select 1 / 0'\nexpect = 'DENY'", 1),
        ("query = 'delete from task'\nexpect = 'DENY'", 1),
        ("query = \"select 1.50, true, date '2025-01-02', ''\"\nrows = [[1.5, true, 2025-01-02, '']]", 0),
        ("query = \"select ''\"\nrows = [[{}]]", 1),
        ("query = 'select 1, 2'\nrows = [1]", 1),
        ("object = 'Task'\nkey = 999\nexpect = 'NO_RULE'", 1),
        ("object = 'Project_member'\nkey = [1, 2]\nexpect = 'DENY'", 0),
        ("object = 'Project'\nattributes = {published = true}\nexpect = 'GRANT'", 0),
        ("object = 'Project'\nexpect = 'NO_RULE'", 1),
    ] {
        project.write(FILE, format!("version = 1\n[[test]]\nname = 'n'\nas = 'anonymous'\n{test}"));
        let run = project.run("test");
        assert_eq!(run.status, status, "{test}\n{run:?}");
    }
}

#[test]
fn a_faulty_test_file_is_an_error_that_names_the_cause() {
    let project = Project::demo(None);
    for (from, to, cause) in [
        ("version = 1", "", "begin it with `version = 1`"),
        ("version = 1", "version = 2\nnew = true", "reads test files of version 1"),
        ("expect =", "expcet =", "did you mean `expect`?"),
        ("\"DENY\"", "\"DENIED\"", "cannot expect `DENIED`"),
        ("\"DENY\"", "“DENY”", "curly quotes"),
        ("as = \"ben\"", "as = \"benn\"", "did you mean `ben`?"),
        ("count = 5", "", "exactly one of `rows`, `count` and `expect`"),
        ("key = 100", "query = 'select 1'", "either an `object` or a `query`"),
        ("10:00:00Z", "10:00:00", "with its offset"),
    ] {
        project.write(FILE, DEMO_TESTS.replace(from, to));
        project.assert_ends("test", 2, cause);
    }
    project.write(FILE, DEMO_TESTS);
    project.assert_ends("test", 1, "a query needs a database");
    project.write(FILE, "version = 1");
    project.assert_ends("test", 2, "there are no tests");
}

#[test]
fn the_other_languages_are_tested_in_memory() {
    for (example, test) in [
        ("qlik_core", "object = 'App'\naction = 'reload'\nattributes = {owner = 'kim'}"),
        ("qlik_sense", "object = 'App'\naction = 'delete'\nenvironment = {context = 'qmc'}"),
        ("oidcproxy", "object = 'site'\nattributes = {path = '/'}\naccess = {method = 'GET'}"),
    ] {
        let project = Project::new(None);
        project.copy(format!("{}/examples/{example}/policy", env!("CARGO_MANIFEST_DIR")).as_ref(), "acl");
        let file = format!(
            "version = 1\nprincipal.kim.roles = ['Administrator']\n[[test]]\nname = 'n'\nas = 'kim'\n{test}\nexpect = 'GRANT'"
        );
        project.write(FILE, file);
        project.assert_ends("test", 0, "1 passed, 0 failed; 1 of");
    }
}

#[tokio::test]
async fn qlik_rules_on_tables_work_in_every_tool() {
    let database = crate::support::Database::new(
        "create table stream (id int primary key, name text); create table app (id int primary key, stream_id int references stream);
         insert into stream values (1, 'sales'), (2, 'hr'); insert into app values (10, 1), (20, 2), (30, null);",
    )
    .await;
    let project = Project::new(Some(&database));
    for folder in ["acl", "old"] {
        project.copy(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/qlik_sense/policy").as_ref(), folder);
    }
    let test = "version = 1\nprincipal.kim.attributes.group = 'sales'\n[[test]]\nname = 'n'\nas = 'kim'\nquery = 'select id from app'\nrows = [10]";
    project.write(FILE, test);
    project.assert_ends("test", 0, "1 passed, 0 failed; 1 of 3 rules");
    project.assert_ends("explain App 10 --as kim --attr group=sales", 0, "resource.stream.name = \"sales\"");

    project.edit("acl/rules.json", "user.group = resource.name", "user.group != resource.name");
    let report = project.json("diff @/old @/acl");
    let of_kim = report["changes"]
        .as_array()
        .unwrap()
        .iter()
        .filter(|change| change["principal"] == "kim" && change["object"] == "App");
    let keys: Vec<_> = of_kim.map(|change| format!("{} {}", change["change"], change["keys"])).collect();
    assert_eq!(keys, [r#""gain" ["20"]"#, r#""loss" ["10"]"#]);
}

#[tokio::test]
async fn an_expected_refusal_shows_its_reason() {
    let project = Project::with_rules(None, "").on_sqlite("create table note (id int)").await;
    let test = "[[test]]\nname = 'a'\nas = 'anonymous'\nquery = 'select * from nite'\nexpect = 'REFUSED'";
    project.write(FILE, format!("version = 1\n{test}"));
    project.assert_ends("test", 0, "ok    a\n      statement refused: ");
}
