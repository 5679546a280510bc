//! `rowguard decide` agrees with statements, or says why it may not.

use serde_json::json;

use super::Project;

const SCHEMA: &str = "create table note (id integer primary key); create table tag (id integer primary key)";

#[track_caller]
fn assert_decides(project: &Project, options: &str, request: &str, status: i32, cause: &str) {
    let run = project.run_with_input(format!("decide --request - {options}").trim_end(), request);
    assert!(run.status == status && format!("{}{}", run.stdout, run.stderr).contains(cause), "{request}: {run:?}");
}

fn with_sets(sets: &[(&str, &str)]) -> Project {
    let entities = sets.iter().flat_map(|(id, effect)| {
        let (policy, rule) = (format!("{id}.policy"), format!("{id}.rule"));
        [
            (id.to_string(), json!({"Type": "PolicySet", "Target": "True", "PolicySets": [], "Policies": [policy], "Resolver": "ANY"})),
            (policy, json!({"Type": "Policy", "Target": "True", "Rules": [rule], "Resolver": "ANY"})),
            (rule, json!({"Type": "Rule", "Target": "True", "Condition": "True", "Effect": effect})),
        ]
    });
    let project = Project::new(None);
    project.write("acl/sets.json", serde_json::Value::Object(entities.collect()).to_string());
    project.write("acl/rowguard.toml", format!("entity.Note.policy_set = '{}'", sets[0].0));
    project
}

#[tokio::test]
async fn an_entity_keeps_its_own_policy_set() {
    let offline = with_sets(&[("shut", "DENY"), ("open", "GRANT")]);
    let online = with_sets(&[("shut", "DENY"), ("open", "GRANT")]).on_sqlite(SCHEMA).await;
    for project in [&offline, &online] {
        assert_decides(project, "--policy-set open", r#"{"resource": {"type": "Note"}}"#, 1, "DENY");
        assert_decides(project, "--policy-set open", r#"{"resource": {"type": "Tag"}}"#, 0, "GRANT");
        assert_decides(project, "--policy-set open", "{}", 0, "GRANT");
        assert_decides(project, "--policy-set shut", r#"{"resource": {"type": "open"}}"#, 1, "DENY");
    }
    online.run_on_sqlite("insert into tag values (1)").await;
    online.assert_ends("explain Tag 1 --policy-set open", 0, "GRANT");
}

#[test]
fn a_type_falls_to_the_only_set_unless_entities_have_sets() {
    let project = with_sets(&[("open", "GRANT")]);
    assert_decides(&project, "", "{}", 0, "GRANT");
    assert_decides(&project, "", r#"{"resource": {"type": "Tag"}}"#, 2, "`Tag` is no policy set");
    project.write("acl/rowguard.toml", "");
    assert_decides(&project, "", r#"{"resource": {"type": "Tag"}}"#, 0, "GRANT");
}

#[test]
fn a_doubtful_request_is_refused_or_draws_a_note() {
    let rules = "entity(*): grant access; entity(audit.Event): deny; entity(Note): deny if secret;
                 entityPath(Tag, name): deny; entityPath(Note, title): grant;";
    let project = Project::with_rules(None, rules);
    for (resource, status, cause) in [
        ("{}", 0, "has no `resource.type`"),
        (r#"{"type": "Tag"}"#, 0, "without `--database` or a saved model"),
        (r#"{"type": "Tag.name"}"#, 1, "DENY"),
        (r#"{"type": "audit.Event"}"#, 1, "DENY"),
        (r#"{"type": "Note.title", "attributes": {"secret": true, "size": 1.5}}"#, 0, "may not read this row"),
        (r#"{"type": "Note", "attributes": {"secret": true, "secret": false}}"#, 2, "`secret` is there twice"),
        (
            r#"{"type": "Note", "attributes": {"a": [{"Secret": true, "secret": false}]}}"#,
            2,
            "both `Secret` and `secret`",
        ),
    ] {
        assert_decides(&project, "", &format!(r#"{{"resource": {resource}}}"#), status, cause);
    }
}
