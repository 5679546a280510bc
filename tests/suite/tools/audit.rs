//! `rowguard audit`

use rowguard::Principal;

use super::{Project, demo_database};
use crate::support::{Database, rows};

#[tokio::test]
async fn the_matrix_counts_the_rows_that_statements_get() {
    let database = demo_database().await;
    let project = Project::demo(Some(&database));
    insta::assert_snapshot!(project.transcript(&["audit", "audit --as cleo --user-id 3 --role staff --format csv"]));

    let security = database.try_load(project.path("acl")).await.unwrap();
    let ben = security.context(Principal::named("ben").user_id(2).role("staff")).secure(&database.pool);
    let cells = project.json("audit");
    let of_ben = cells.as_array().unwrap().iter().filter(|cell| cell["principal"] == "ben");
    let reads: Vec<_> = of_ben.filter(|cell| cell["domain"] == "entity" && cell["permission"] == "read").collect();
    assert_eq!(reads.len(), 4);
    for cell in reads {
        let sql = format!("select count(*) from {}", cell["object"].as_str().unwrap());
        assert_eq!(cell["rows"].to_string(), rows(&ben, &sql).await, "{sql}");
    }
}

#[test]
fn every_language_has_a_matrix_without_a_database() {
    let matrices = ["qlik_core", "qlik_sense", "oidcproxy"].map(|example| {
        let project = Project::new(None);
        project.copy(format!("{}/examples/{example}/policy", env!("CARGO_MANIFEST_DIR")).as_ref(), "acl");
        project.run("audit").stdout
    });
    insta::assert_snapshot!(format!("{}\n{}", Project::demo(None).run("audit").stdout, matrices.join("\n")));
}

#[tokio::test]
async fn disabled_rules_count_only_in_a_preview() {
    let database =
        Database::new("create table app (id int primary key, name text); insert into app values (1, 'a'), (2, 'b')")
            .await;
    let project = Project::new(Some(&database));
    let rule = r#"[{"name": "r", "resourceFilter": "App_*", "actions": 2, "rule": "resource.name = \"a\"", "disabled": true}]"#;
    project.write("acl/rules.json", rule);
    assert_eq!(project.json("audit --as kim")[0]["rows"], 0);
    assert_eq!(project.json("audit --as kim --preview-disabled")[0]["rows"], 1);
}

#[test]
fn the_page_escapes_names_and_loads_nothing() {
    let project = Project::with_rules(None, r#"reports("<script>a</script>"): grant to "<img src='x'>&";"#);
    assert_eq!(project.run("audit --html @/audit.html").status, 0);
    let page = project.read("audit.html");
    assert!(!page.contains("<script") && !page.contains("<img"), "{page}");
    insta::assert_snapshot!(page.replace(&format!("{}/", project.folder.path().display()), ""));
}

#[tokio::test]
async fn a_to_many_relation_has_no_line_for_reading() {
    let rules = "entity(*): grant access; entityPath(Person, relTask): deny access;";
    let cells = Project::with_rules(Some(&demo_database().await), rules).json("audit --as kim");
    let of_paths = cells.as_array().unwrap().iter().filter(|cell| cell["domain"] == "entityPath");
    assert_eq!(of_paths.map(|cell| &cell["permission"]).collect::<Vec<_>>(), ["write"]);
}

#[test]
fn options_that_say_less_than_they_seem_to_draw_a_note() {
    let project = Project::demo(None);
    project.assert_ends("audit --as ben", 0, "`--as` takes nothing from the test files");
    project.assert_ends("audit --role staff,x", 0, "`staff,x` is one role");
    project.assert_ends("audit --as=", 2, "leave the option out");
}
