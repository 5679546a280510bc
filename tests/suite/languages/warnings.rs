//! Rules that load, but would grant more than they say.

use rowguard::{PolicySource, SecurityManager};
use serde_json::json;

use super::{core, json_policy, load, oidc_condition, sense_rule};
use crate::support::Database;

const SCHEMA: &str = "
    create type state as enum ('Draft', 'Final');
    create table documents (id int primary key, level int, secret bool, due date, state state, title text, tags text[]);
    create table shelf (id int primary key, level text);";
const ALLOW_ALL: &str = r#"resource._actions = "*""#;

fn warnings(security: &SecurityManager) -> String {
    let shown = |warning: &rowguard::Diagnostic| match warning.help() {
        Some(help) if help.starts_with("did you mean") => format!("{}; {help}", warning.message()),
        _ => warning.message().to_owned(),
    };
    security.policy().warnings().iter().map(shown).collect::<Vec<_>>().join("\n")
}

fn denying(condition: &str) -> PolicySource {
    core(ALLOW_ALL, &format!(r#"{condition} and resource._actions = "read""#))
}

#[test]
fn an_empty_deny_file_and_rules_in_a_file_that_is_not_read() {
    for (name, text, expected) in [
        ("deny.txt", "", "`deny.txt` is empty, so it denies nothing"),
        ("deny.txt", "# none", ""),
        ("blocked.txt", ALLOW_ALL, "`blocked.txt` is not read, so its rules have no effect"),
        ("readme.txt", "End each rule with resource._actions.", ""),
        ("shop_allow.txt", ALLOW_ALL, ""),
        ("deny.toml", "", ""),
    ] {
        assert_eq!(warnings(&load(PolicySource::embedded([("allow.txt", ALLOW_ALL), (name, text)]))), expected);
    }
}

#[test]
fn a_denied_action_that_nothing_asks_for() {
    let unasked = |action| format!("no statement asks for `{action}`, and no allow rule names it");
    for (allowed, denied, expected) in [
        ("*", "write", unasked("write") + "; did you mean `update`?"),
        ("*", "raed", unasked("raed") + "; did you mean `read`?"),
        ("update", "alter", unasked("alter")),
        ("*", "purge", String::new()),
        ("write", "write", String::new()),
        ("read", "reload", String::new()),
        ("write", "*", String::new()),
    ] {
        let rule = |action| format!(r#"resource._actions = "{action}""#);
        assert_eq!(warnings(&load(core(&rule(allowed), &rule(denied)))), expected, "{denied}");
    }
}

#[test]
fn a_condition_that_cannot_hold_whatever_the_tables() {
    const SPLIT: &str = "an accent here is a character of its own";
    let title = "\"Gro\u{308}ße\"";
    for (source, expected) in [
        (denying(r#"resource._resourcetype = "Doc*""#), "`=` takes `*` as it stands, and no type has one"),
        (
            denying(r#"resource.HasPrivilege("update")"#),
            "this is never true in a deny rule, as no allow rule comes before it",
        ),
        (denying(r#"resource.app.HasPrivilege("update")"#), ""),
        (denying(&format!("resource.title = {title}")), SPLIT),
        (core(&format!("{ALLOW_ALL} # {title}"), ""), ""),
        (json_policy(&json!([sense_rule("*", 2, &format!("resource.title != {title}"))])), SPLIT),
        (json_policy(&oidc_condition(&format!("object.title != {title}"))), SPLIT),
    ] {
        assert_eq!(warnings(&load(source)), expected);
    }
}

#[test]
fn a_key_that_no_sense_export_has() {
    for (key, value) in [("enabled", json!(false)), ("effect", json!("deny")), ("conditions", json!("false"))] {
        let mut rule = sense_rule("*", 2, "");
        rule[key] = value;
        assert_eq!(warnings(&load(json_policy(&json!([rule])))), format!("the key `{key}` is ignored"));
    }
}

#[test]
fn a_deny_that_no_policy_set_leads_to() {
    let mut policy = oidc_condition("True");
    policy["spare"] = policy["rule"].clone();
    policy["stop"] = json!({"Type": "Rule", "Target": "True", "Condition": "True", "Effect": "DENY"});
    assert_eq!(warnings(&load(json_policy(&policy))), "no policy set leads to `stop`, so it denies nothing");
    policy["policy"]["Rules"] = json!(["stop", "rule"]);
    assert_eq!(warnings(&load(json_policy(&policy))), "");
}

#[tokio::test]
async fn a_type_that_no_table_has() {
    const MISSPELT: &str = "no table has the type `Documnt`; did you mean `Document`?";
    let database = Database::new(SCHEMA).await;
    let sense = |filter, condition| json_policy(&json!([sense_rule(filter, 2, condition)]));
    let node = r#"resource._resourcetype = "Node" and resource._actions = "read""#;
    for (source, expected) in [
        (denying(r#"resource._resourcetype = {"Shelf", "Documnt"}"#), MISSPELT),
        (denying(r#"resource._resourcetype = "Node""#), "no table has the type `Node`"),
        (denying(r#"resource._resourcetype like "Dok*""#), "no table has a type that fits this pattern"),
        (denying(r#"resource._resourcetype like "Doc*""#), ""),
        (core(node, node), ""),
        (sense("*", r#"resource.resourcetype != "Paper""#), "no table has the type `Paper`"),
        (sense("*", r#"!(resource.resourcetype = "Paper")"#), "no table has the type `Paper`"),
        (sense("Documnt_*", ""), MISSPELT),
        (sense("Document_*, Doc*, ReloadTask_*, QmcSection_App", ""), ""),
    ] {
        assert_eq!(warnings(&database.try_load(source).await.unwrap()), expected);
    }
}

#[tokio::test]
async fn a_value_that_its_column_never_equals() {
    let database = Database::new(SCHEMA).await;
    for (condition, expected) in [
        (r#"resource.secret = "yes""#, r#"`secret` is a boolean, so it never equals `"yes"`"#),
        (r#"resource.due != "01/01/2025""#, r#"`due` is a date, so it never equals `"01/01/2025"`"#),
        (r#"resource.state = {"draft", "done"}"#, r#"`state` is the enum `state`, so it never equals `"done"`"#),
        (
            r#"resource._resourcetype = "Document" and resource.level = "high""#,
            r#"`level` is an integer, so it never equals `"high"`"#,
        ),
        (r#"resource.level = "high""#, ""),
        (r#"resource.secret and resource.id = "1" and resource.due = "2025-01-01" and resource.tags = 1"#, ""),
    ] {
        assert_eq!(warnings(&database.try_load(denying(condition)).await.unwrap()), expected);
    }
    let never = |action| format!("in SQL the action is `read`, `update`, `delete` or `create`, and never `{action}`");
    for (condition, expected) in [
        ("object.level != '1'", r#"`level` is an integer, so it never equals `"1"`"#.to_owned()),
        ("'true' == object.secret", r#"`secret` is a boolean, so it never equals `"true"`"#.into()),
        ("object.title in ['a', 1]", "`title` is text, so it never equals `1`".into()),
        ("1 in object.tags", "`tags` is text, so it never equals `1`".into()),
        ("object.level == 1 and object.secret == 1 and object.state == 'Draft' and 'a' in object.tags", String::new()),
        ("access.action == 'Read'", never("Read") + "; did you mean `read`?"),
        ("access.action in ['read', 'write', 'export']", never("write") + "; did you mean `update`?"),
    ] {
        let policy = oidc_condition(condition);
        let source = PolicySource::embedded([
            ("sets.json", policy.to_string()),
            ("rowguard.toml", "entity.Document.policy_set = 'set'".into()),
        ]);
        assert_eq!(warnings(&database.try_load(source).await.unwrap()), expected);
    }
}
