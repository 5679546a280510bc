//! Checks in memory: subjects, selectors, registered domains, and the objects that the application supplies.

use rowguard::{Decision, Domain, Principal, SecurityManager};
use serde::Serialize;
use serde_json::{Value, json};

use super::{ask, assert_each, offline, with_roles};
use crate::support::{Database, policy};

#[test]
fn subjects_are_roles_with_all_they_imply_and_names() {
    let security = offline(
        "role chief implies lead; role lead implies staff, 'night shift';
         reports(a): grant to staff;
         reports(b): grant except lead, &anonymous;
         reports(c): grant to &kim@example.org, 'night shift';",
    );
    let cases = [
        (with_roles(&["chief"]), "GRANT NO_RULE GRANT"),
        (with_roles(&["staff"]), "GRANT GRANT NO_RULE"),
        (with_roles(&["Chief", "anonymous"]), "NO_RULE GRANT NO_RULE"),
        (Principal::named("kim@example.org"), "NO_RULE GRANT GRANT"),
        (Principal::anonymous(), "NO_RULE NO_RULE NO_RULE"),
    ];
    assert_each(cases.map(|(who, wanted)| {
        let each =
            ["a", "b", "c"].map(|name| ask(&security, &who, &format!("reports {name} generateReport"), &Value::Null));
        (format!("{who:?}"), each.join(" "), wanted)
    }));
}

#[test]
fn selectors_take_lists_and_wildcards() {
    let security =
        offline("entity(Note, Order*): grant; entityPath(*, secret_*, relOwner): deny; reports(sales.*): grant;");
    let cases = [
        ("entity note delete", "GRANT"),
        ("entity OrderLine access", "GRANT"),
        ("entity Note save", "NO_RULE"),
        ("entity Notebook read", "NO_RULE"),
        ("entityPath Note.title write", "GRANT"),
        ("entityPath Note.secret_key read", "DENY"),
        ("entityPath Note.owner_id read", "DENY"),
        ("reports sales.q1 generateReport", "GRANT"),
        ("reports salesq1 generateReport", "NO_RULE"),
        ("report a generateReport", "unknown domain `report`; did you mean `reports`?"),
        ("entity Note delet", "the domain `entity` has no permission `delet`; did you mean `delete`?"),
        ("entityPath Note read", "`Note` is not a path; name it as in `User.email`"),
    ];
    assert_each(
        cases.map(|(question, wanted)| (question, ask(&security, &with_roles(&[]), question, &Value::Null), wanted)),
    );
}

#[test]
fn a_domain_is_registered_in_code_or_in_the_settings() {
    let rules = "exports(*): grant if rows <= 10; deny schedule;";
    let config = "[[domain]]\nname = 'exports'\npermissions = ['run', 'schedule']\nconditions = true";
    let in_code = SecurityManager::builder(policy(rules, ""))
        .domain(Domain::new("exports", ["run", "schedule"]).with_conditions());
    for builder in [in_code, SecurityManager::builder(policy(rules, config))] {
        let security = builder.load_without_database().unwrap();
        let answer = |question, rows| ask(&security, &with_roles(&[]), question, &json!({"rows": rows}));
        assert_eq!(answer("exports a run", 10), "GRANT");
        assert_eq!(answer("exports a run", 11), "NO_RULE");
        assert_eq!(answer("exports a schedule", 10), "DENY");
    }
}

#[test]
fn a_guard_reads_any_value_that_serializes() {
    #[derive(Serialize)]
    #[serde(rename_all = "camelCase")]
    struct Note {
        author_id: i32,
        is_draft: bool,
        tags: Vec<Value>,
    }
    let security =
        offline("entity(Note): grant if relAuthor.pk == principal.user_id or not is_draft and count(relTags) > 0;");
    let guard = security.context(with_roles(&[])).guard("entity", "Note");
    let check =
        |author_id, is_draft| guard.check_on("read", &Note { author_id, is_draft, tags: vec![json!({})] }).unwrap();
    assert_eq!([check(1, true), check(2, true), check(2, false)], [Decision::Grant, Decision::NoRule, Decision::Grant]);
}

#[tokio::test]
async fn data_that_is_missing_or_does_not_fit_is_an_error() {
    let database = Database::new(
        "create table team (id int primary key, open bool);
         create table note (id int primary key, team_id int references team, size int)",
    )
    .await;
    let rules = "entity(Note): grant; deny if size > 5 or relTeam.open;\nentity(Team): grant unless exists(relNote);";
    let missing =
        |line, path, name| format!("the rule at module.acl:{line} needs `{path}`, and the object has no `{name}`");
    let misfit = "the object's value does not fit `size > 5` in the rule at module.acl:1";
    let cases = [
        ("Note", json!({"size": 1, "team": {"open": false}}), "GRANT".to_owned()),
        ("Note", json!({"size": null, "team_id": null}), "GRANT".into()),
        ("Note", json!({"size": "6"}), "DENY".into()),
        ("Note", json!({"team": null}), missing(1, "size", "size")),
        ("Note", json!(null), missing(1, "size", "size")),
        ("Note", json!({"size": 1}), missing(1, "relTeam.open", "relTeam")),
        ("Note", json!({"size": 1, "team_id": 3}), missing(1, "relTeam.open", "open")),
        ("Note", json!({"size": "big", "team": null}), misfit.into()),
        ("Note", json!({"size": {}, "team": null}), misfit.into()),
        ("Team", json!({"relNote": []}), "GRANT".into()),
        ("Team", json!({"id": 1}), missing(2, "relNote", "relNote")),
    ];
    for security in [offline(rules), database.load(rules).await] {
        assert_each(cases.iter().map(|(entity, object, wanted)| {
            (object, ask(&security, &with_roles(&[]), &format!("entity {entity} read"), object), wanted)
        }));
    }
}

#[tokio::test]
async fn the_key_is_not_mistaken_for_a_column_called_pk() {
    let database = Database::new("create table note (id int primary key, pk int)").await;
    let security = database.load("entity(Note): grant if KEYS(1);").await;
    let answer = |note| ask(&security, &with_roles(&[]), "entity Note read", &note);
    assert_eq!([answer(json!({"id": 1, "pk": 2})), answer(json!({"id": 2, "pk": 1}))], ["GRANT", "NO_RULE"]);
}
