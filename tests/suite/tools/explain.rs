//! `rowguard explain` and `Guard::explain`

use rowguard::{Action, Decision, Principal, RuleOutcome, SecurityManager};
use serde_json::json;

use super::{Project, demo_database};
use crate::support::policy;

const BEN: &str = "--as ben --user-id 2 --role staff";

#[tokio::test]
async fn a_stored_row_shows_each_rule_with_its_values() {
    let database = demo_database().await;
    let project = Project::demo(Some(&database));
    let commands = [
        "Task 3 --action write",
        "Task 2",
        "Person.salary 1",
        "Project_member 3 3",
        "workload --domain reports",
        "Project 4 --format json",
    ];
    let commands = commands.map(|command| format!("explain {command} {BEN}"));
    insta::assert_snapshot!(project.transcript(&commands.each_ref().map(String::as_str)));

    project.assert_ends("explain Task 99", 2, "`Task` has no row with the key 99");
    project.assert_ends("explain Project_member 1", 2, "is `project_id` and `member_id`");
    project.assert_ends("explain Tsak 1", 2, "did you mean `Task`?");
    project.assert_ends("explain Task it's", 4, "invalid input syntax");
    Project::demo(None).assert_ends("explain Task 1", 2, "no database is given");

    let security = database.try_load(project.path("acl")).await.unwrap();
    let ben = security.context(Principal::named("ben").user_id(2).role("staff")).secure(&database.pool);
    for key in 1..=4 {
        for (name, action) in
            [("read", Action::read()), ("write", Action::update("title")), ("delete", Action::delete())]
        {
            let granted = project.run(&format!("explain Task {key} --action {name} {BEN}")).status == 0;
            assert_eq!(granted, ben.may("Task", key, action).await.unwrap(), "{name} {key}");
        }
    }
}

#[test]
fn a_request_is_explained_in_every_language() {
    let explained = [
        (
            "qlik_core",
            json!({"action": "delete", "resource": {"type": "App", "attributes": {"owner": "kim", "published": true}}}),
        ),
        ("qlik_sense", json!({"resource": {"type": "Stream", "id": "1", "attributes": {"name": "sales"}}})),
        ("oidcproxy", json!({"access": {"method": "GET"}, "resource": {"attributes": {"path": "/staff"}}})),
    ]
    .map(|(example, request)| {
        let project = Project::new(None);
        project.copy(format!("{}/examples/{example}/policy", env!("CARGO_MANIFEST_DIR")).as_ref(), "acl");
        project.run_with_input("explain --request - --as kim --attr group=sales", &request.to_string()).stdout
    });
    insta::assert_snapshot!(explained.join("\n"));
}

#[test]
fn a_guard_needs_no_more_of_the_object_to_explain_than_to_decide() {
    let rules = "entity(Note):\n grant if size > 1;\n deny to intern;\n grant if owner == principal.name;";
    let security = SecurityManager::builder(policy(rules, "")).load_without_database().unwrap();
    let guard = security.context(Principal::named("kim")).guard("entity", "Note");
    let why = guard.explain("read", &json!({"owner": "kim"})).unwrap();
    let outcomes: Vec<_> = why.rules().iter().map(|rule| rule.outcome()).collect();
    assert_eq!(outcomes, [RuleOutcome::Decided, RuleOutcome::ForOthers, RuleOutcome::NotReached]);
    assert_eq!(
        why.deciding_rule().unwrap().values().collect::<Vec<_>>(),
        [("owner", &json!("kim")), ("principal.name", &json!("kim"))]
    );
    assert!(guard.explain("read", &json!({"owner": "lee"})).unwrap_err().to_string().contains("has no `size`"));
    assert_eq!(security.privileged().guard("entity", "Note").explain("read", &()).unwrap().decision(), Decision::Grant);
}
