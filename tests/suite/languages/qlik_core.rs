//! Qlik Core's rules, decided in memory.

use rowguard::{Decision, PolicySource, Principal, SecurityManager};
use serde_json::{Value, json};

use super::{core, errors, load};

fn granted(security: &SecurityManager, claims: Value, kind: &str, resource: Value) -> String {
    security.context(Principal::from_claims(claims)).guard("resource", kind).granted_on(&resource).unwrap().join(" ")
}

fn holds(condition: &str) -> bool {
    let security = load(core(&format!(r#"({condition}) and resource._actions = "read""#), ""));
    let user = json!({
        "sub": "john-doe", "name": "John Doe", "country": "uk", "region": "us-east", "deployment": "us-west-2", "employeeType": "developer",
        "tags": ["research", "Labs"], "custom": {"country": "sweden"}, "admin": true, "guest": "false", "level": 3, "none": [], "odd": "a*b\\",
    });
    let resource = json!({
        "id": "7", "country": "uk", "org": "uk", "owner": "John-Doe", "published": false, "description": "My custom description",
        "_objecttype": "field", "app": {"owner": "john-doe"}, "labels": ["labs", "x"], "creator": {"id": "john-doe"},
    });
    granted(&security, user, "App.Object", resource) == "read"
}

#[test]
fn operators_compare_as_documented() {
    for (true_ones, false_ones) in [
        (&[r#"!(resource.country = "SE")"#][..], &[r#"!(resource.country = "UK")"#, r#"!user.country = "uk""#][..]),
        (
            &[
                r#"(user.country = "UK") && (user.id = "john-doe")"#,
                r#"(user.country = "UK") and (user.id = "john-doe")"#,
            ],
            &[
                r#"(user.country = "SE") && (user.id = "john-doe")"#,
                r#"(user.country = "UK") and (user.id = "bill-smith")"#,
            ],
        ),
        (
            &[
                r#"(user.country = "UK") || (user.id = "john-doe")"#,
                r#"(user.country = "UK") || (user.id = "bill-smith")"#,
                r#"(user.country = "SE") or (user.id = "john-doe")"#,
            ],
            &[
                r#"(user.country = "SE") or (user.id = "bill-smith")"#,
                r#"(user.country = "SE") || (user.id = "bill-smith")"#,
            ],
        ),
        (&["true or false and false"], &["!false and false"]),
        (
            &[
                r#"user.country = "UK""#,
                r#"user.country = "uk""#,
                r#"user.country = {"se", "us", "uk"}"#,
                r#"("uk")=(user.country)"#,
            ],
            &[r#"user.country = "United Kingdom""#, r#"user.country = {"se", "dk", "ca"}"#, r#"user.country = "u*""#],
        ),
        (
            &[r#"user.country == "uk""#, r#"user.country == {"se", "uk", "ca"}"#],
            &[r#"user.country == "UK""#, r#"user.country == {"SE", "UK", "CA"}"#],
        ),
        (
            &[r#"resource.org != "SE""#, r#"resource.org != {"SE", "UK", "uk"}"#],
            &[r#"resource.org != "UK""#, r#"resource.org != {"uk", "UK"}"#],
        ),
        (
            &[r#"user.country !== "UK""#, r#"user.country !== {"uk", "UK", "se"}"#],
            &[r#"resource.org !== "uk""#, r#"resource.org !== {"uk"}"#],
        ),
        (
            &[
                r#"user.region like "us-*""#,
                r#"user.region like "US-*""#,
                r#"user.region like "??-*""#,
                r#"user.odd like "a\*b\\""#,
            ],
            &[
                r#"user.region like "us-?""#,
                r#"user.region like "uk-*""#,
                r#"user.region like "us\*""#,
                r#"user.region like "us_%""#,
            ],
        ),
        (
            &[r#"user.deployment matches "us-[^-]+-(1|2)""#, r#"user.region matches "US-\w+""#],
            &[r#"user.region matches "us-[^-]+-(1|2)""#, r#"user.region matches "us""#],
        ),
        (
            &[
                r#"user.id = "john-doe" and user.employeeType = "developer" and user.custom.country = "sweden""#,
                r#"resource.description = "My custom description""#,
                r#"resource._objecttype = "field" or resource._objecttype = "my-generic-object""#,
                r#"resource.app.owner = "john-doe""#,
                r#"USER.EMPLOYEETYPE = "developer" and Resource._ResourceType = "app.object" and user.name = "john doe""#,
                "resource.owner = user and resource.creator = user and user.tags = resource.labels",
                r#"resource.published = "false" and user.admin and user.level = "3" and resource.id = 7 and resource.owner = {"x", user}"#,
            ],
            &["user.guest", "user.missing", "resource.owner == user", r#"resource._resourcetype = "App""#],
        ),
    ] {
        true_ones.iter().for_each(|condition| assert!(holds(condition), "{condition}"));
        false_ones.iter().for_each(|condition| assert!(!holds(condition), "{condition}"));
    }
}

#[test]
fn an_absent_attribute_of_the_user_never_helps_through_an_inequality() {
    for condition in [
        r#"user.x = "a""#,
        r#"resource.x like "*""#,
        "resource.x = user.x",
        r#"user.x != "a""#,
        r#"!(user.x != "a")"#,
        r#"user.none != "a""#,
        "resource.x != user.x",
    ] {
        assert!(!holds(condition), "{condition}");
    }
    assert!(holds(r#"resource.x != "a""#));
    let security =
        load(core(r#"resource._actions = "read""#, r#"user.role != "admin" and resource._actions = "read""#));
    assert_eq!(granted(&security, json!({"sub": "a"}), "App", json!({})), "");
    assert_eq!(granted(&security, json!({"sub": "a", "role": "admin"}), "App", json!({})), "read");
}

#[test]
fn actions_accumulate_and_a_deny_takes_away_only_its_own() {
    let allow = r#"
        # Comments and blank lines are passed over.

        user.id = "ada-lovelace" and resource._resourcetype = "App" and resource._actions = {"create", "update", "read"}
        user.country = "uk" and resource._actions = {"read", "update"}
        user.roles = {"developer"} and resource._actions = {"create"}
        resource._actions = "delete" and user.country = "nowhere"
        user.id = "root" and resource._actions = {"*"}
        user.id = "loader" && resource._objecttype = "variable" && resource._action = "Export Data"
        (user.id = "left" and resource._actions = "read") or (user.id = "right" and resource._actions = "delete")"#;
    let security = load(core(allow, r#"resource.locked and resource._actions = {"update", "purge"}"#));
    let of = |claims, resource| granted(&security, claims, "App", resource);
    assert_eq!(of(json!({"sub": "ada-lovelace"}), json!({})), "read update create");
    assert_eq!(of(json!({"sub": "x", "country": "uk"}), json!({})), "read update");
    assert_eq!(
        of(json!({"sub": "x", "country": "uk", "roles": ["developer"]}), json!({"locked": true})),
        "read create"
    );
    assert_eq!(of(json!({"sub": "loader"}), json!({"_objecttype": "variable"})), "exportdata");
    assert_eq!(
        [of(json!({"sub": "left"}), json!({})), of(json!({"sub": "right"}), json!({})), of(json!({}), json!({}))],
        ["read", "delete", ""]
    );

    let root = security.context(Principal::named("root")).guard("resource", "App");
    let decide = |action| root.check_on(action, &json!({"locked": true})).unwrap();
    assert_eq!(
        ["export data", "anything else", "UPDATE", "purge"].map(decide),
        [Decision::Grant, Decision::Grant, Decision::Deny, Decision::Deny]
    );
    assert_eq!(security.policy().rule_count(), 8);
}

#[test]
fn has_privilege_sees_earlier_rules_on_the_resource_and_all_on_its_app() {
    let allow = r#"
        resource.HasPrivilege("create") and resource._actions = "export"
        user.country = "uk" and resource._resourcetype = "App.Object" and resource._actions = "create"
        resource._resourcetype = "App.Object" and resource.HasPrivilege("create") and resource._actions = {"read", "update"}
        resource.app.HasPrivilege("reload") and resource._actions = "delete"
        resource._resourcetype = "App" and resource.owner = user and resource._actions = "reload""#;
    let security = load(core(allow, r#"resource.frozen and resource._actions = {"create", "reload"}"#));
    let of = |resource| granted(&security, json!({"sub": "ada", "country": "uk"}), "App.Object", resource);
    assert_eq!(of(json!({})), "read update create");
    assert_eq!(of(json!({"frozen": true, "app": {"owner": "ada"}})), "delete");
    assert_eq!(of(json!({"frozen": true, "app": {"owner": "ada", "frozen": true}})), "");
}

#[test]
fn every_bad_rule_is_reported_with_its_line() {
    let allow = "user.a = \"x\" AND resource._actions = \"read\"\nusr.a = 1\n\nresource.Owned()\nuser.a matches \"(\"\n!(resource._actions = \"read\")\n(user.a\nuser.a = “x”";
    assert_eq!(
        errors(core(allow, "user.a = 1")),
        [
            "1: AND: operators are lower case",
            "2: usr: unknown attribute `usr`",
            "4: resource.Owned(): unknown function `Owned`",
            "5: user.a matches \"(\": invalid pattern: unclosed group",
            "6: resource._actions = \"read\": `resource._actions` cannot stand under `!`",
            "7: : expected `)`, found the end of the rule",
            "8: “: curly quotes do not make a string",
            "1: user.a = 1: this rule names no actions, so it would deny nothing",
        ]
    );
    assert_eq!(errors(core(&"(".repeat(100_000), "")), ["1: (: brackets nest more than 64 deep"]);
}

#[tokio::test]
async fn naming_the_allow_file_keeps_the_deny_file_and_a_reload_rereads_both() {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, text: &str| std::fs::write(folder.path().join(name), text).unwrap();
    write("allow.txt", r#"resource._actions = {"read", "update"}"#);
    write("Deny.txt", r#"resource._actions = "update""#);
    let security = load(PolicySource::from(folder.path().join("allow.txt")));
    assert_eq!(granted(&security, json!({}), "App", json!({})), "read");
    write("Deny.txt", r#"resource._actions = "read""#);
    security.reload().await.unwrap();
    assert_eq!(granted(&security, json!({}), "App", json!({})), "update");
}

#[test]
fn each_side_of_a_deny_names_its_actions() {
    let deny = r#"user.blocked or resource.locked and resource._actions = "read""#;
    assert_eq!(
        errors(core("", deny)),
        [format!("1: {deny}: a side of an `or` names no actions, so it would deny nothing")]
    );
    let deny = r#"(user.blocked or resource.locked) and resource._actions = "read""#;
    let security = load(core(r#"resource._actions = {"read", "update"}"#, deny));
    assert_eq!(granted(&security, json!({"blocked": true}), "App", json!({})), "update");
}

#[test]
fn an_allow_file_of_any_name_keeps_the_deny_file_beside_it() {
    let folder = tempfile::tempdir().unwrap();
    for (name, actions) in [
        ("rules.txt", r#"{"read", "update"}"#),
        ("deny.txt", r#""update""#),
        ("shop_allow.txt", r#"{"read", "update", "delete"}"#),
        ("shop_deny.txt", r#""read""#),
    ] {
        std::fs::write(folder.path().join(name), format!("resource._actions = {actions}")).unwrap();
    }
    let of = |name: &str| granted(&load(folder.path().join(name).into()), json!({}), "App", json!({}));
    assert_eq!([of("rules.txt"), of("shop_allow.txt")], ["read", "delete"]);
}

#[test]
fn a_deny_file_is_neither_passed_over_nor_taken_for_an_allow_file() {
    let rule = r#"resource._actions = "read""#;
    for name in ["deny.txt.txt", "deny", "deny_rules.txt", "deny (1).txt", "Denied.txt", "deny.txt.rtf"] {
        assert_eq!(
            errors(PolicySource::embedded([("allow.txt", rule), (name, rule)])),
            [format!("0: : `{name}` is not read, so its rules have no effect")]
        );
    }
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("denied.txt"), rule).unwrap();
    assert_eq!(granted(&load(folder.path().join("denied.txt").into()), json!({}), "App", json!({})), "");
}

#[test]
fn the_case_of_a_plugins_key_does_not_count() {
    let deny = r#"user.environment.OffSite and resource._actions = "read"
                  user.environment.Time_Hour like "*" and resource._actions = "update""#;
    let security = SecurityManager::builder(core(r#"resource._actions = {"read", "update", "delete"}"#, deny))
        .environment_plugin("offsite", |_| true)
        .load_without_database()
        .unwrap();
    assert_eq!(granted(&security, json!({}), "App", json!({})), "delete");
}

#[test]
fn a_deny_is_neither_empty_nor_hidden_in_a_comment() {
    let deny = r#"resource._actions = """#;
    assert_eq!(errors(core("", deny)), [format!("1: {deny}: this rule names no actions, so it would deny nothing")]);
    for end in ['\r', '\u{85}', '\u{2028}'] {
        let deny = format!(r#"# no updates{end}resource._actions = "update""#);
        let security = load(core(r#"resource._actions = {"read", "update"}"#, &deny));
        assert_eq!(granted(&security, json!({}), "App", json!({})), "read", "{end:?}");
    }
}
