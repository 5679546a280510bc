//! Qlik Sense's rules, decided in memory.

use rowguard::{PolicySource, Principal, SecurityManager};
use serde_json::{Value, json};

use super::{errors, json_policy, load, sense_rule};

const READ: u32 = 2;

fn granted(security: &SecurityManager, principal: Principal, kind: &str, resource: Value) -> String {
    security.context(principal).guard("resource", kind).granted_on(&resource).unwrap().join(" ")
}

fn member_of(group: &str) -> Principal {
    Principal::named("mne").attribute("group", [group])
}

#[test]
fn a_stream_is_for_the_groups_that_its_rule_names() {
    let condition =
        "resource.name = \"Quarterly results\"\r\n and (user.group = \"finance\" or user.group = \"management\")";
    let security = load(json_policy(&json!([sense_rule("Stream_*", 6, condition)])));
    let of = |group, kind| granted(&security, member_of(group), kind, json!({"name": "Quarterly results"}));
    assert_eq!(
        [of("Finance", "Stream"), of("management", "stream"), of("sales", "Stream"), of("finance", "App")],
        ["read update", "read update", "", ""]
    );
}

#[test]
fn each_bit_is_its_action() {
    let names = "create,read,update,delete,export,publish,change owner,change role,export data,access offline,distribute,duplicate,approve";
    for (bit, name) in names.split(',').enumerate() {
        let security = load(json_policy(&json!([sense_rule("*", 1 << bit, "")])));
        assert_eq!(granted(&security, Principal::anonymous(), "App", json!({})), name.replace(' ', ""));
    }
}

#[test]
fn a_filter_is_a_wildcard_over_type_and_id() {
    let resources = [
        ("App", json!({"id": "a1"})),
        ("App.Object", json!({"id": "o1"})),
        ("Stream", json!({})),
        ("TransientObject", json!({"name": "QmcSection_App"})),
    ];
    for (filter, expected) in [
        ("*", [true, true, true, true]),
        ("App*", [true, true, false, false]),
        ("app_*", [true, false, false, false]),
        ("App_A1, Stream_*", [true, false, true, false]),
        ("App_a2,App.Object_*", [false, true, false, false]),
        ("QmcSection_App,QmcSection_Task", [false, false, false, true]),
    ] {
        let security = load(json_policy(&json!([sense_rule(filter, READ, "true")])));
        assert_eq!(
            resources.clone().map(|(kind, resource)| granted(&security, member_of("x"), kind, resource) == "read"),
            expected,
            "{filter}"
        );
    }
}

#[test]
fn context_category_and_disabled_decide_which_rules_count() {
    let rule = |actions, key: &str, value: Value| {
        let mut rule = sense_rule("*", actions, "");
        rule[key] = value;
        rule
    };
    let source = json_policy(&json!([
        rule(1, "ruleContext", json!("BothQlikSenseAndQMC")),
        rule(2, "ruleContext", json!(1)),
        rule(4, "ruleContext", json!("QMCOnly")),
        rule(8, "disabled", json!(true)),
        rule(16, "category", json!("Sync")),
    ]));
    let security = load(source.clone());
    let within = |context: &str| granted(&security, member_of("x").environment("context", context), "App", json!({}));
    assert_eq!(
        [within("hub"), within("QMC"), granted(&security, member_of("x"), "App", json!({}))],
        ["read create", "update create", "read create"]
    );
    let preview = SecurityManager::builder(source).preview_disabled_rules().load_without_database().unwrap();
    assert_eq!(granted(&preview, member_of("x"), "App", json!({})), "read delete create");
}

#[test]
fn functions_properties_and_the_environment() {
    let user = || Principal::named("ada").attribute("@Dept", ["HR", "IT"]).environment("os", "Windows");
    let app = json!({"owner": {"id": "ada"}, "streams": [], "stream": {"name": "s"}, "@Dept": ["it"], "@Level": null});
    for (condition, expected) in [
        ("user.IsAnonymous()", false),
        ("resource.IsOwned() and resource.owner = user", true),
        ("resource.stream.IsOwned()", false),
        ("resource.Streams.Empty() and resource.@Level.Empty() and !resource.stream.Empty()", true),
        ("user.@dept=resource.@Dept", true),
        (r#"user.environment.os like "win*" and environment.os = "windows""#, true),
        (r#"resource.resourcetype = "App" or user.a = "b" and user.c = "d""#, true),
    ] {
        let security = load(json_policy(&json!([sense_rule("App_*", READ, condition)])));
        assert_eq!(granted(&security, user(), "App", app.clone()) == "read", expected, "{condition}");
    }
    let security = load(json_policy(&json!([sense_rule("*", READ, "user.IsAnonymous()")])));
    assert_eq!(granted(&security, Principal::anonymous(), "App", json!({})), "read");
}

#[test]
fn has_privilege_asks_all_rules_and_a_cycle_grants_nothing() {
    let security = load(json_policy(&json!([
        sense_rule("App.Object_*", READ, r#"resource.app.HasPrivilege("read")"#),
        sense_rule("App_*", READ, r#"resource.streams.HasPrivilege("Read") or resource.HasPrivilege("update")"#),
        sense_rule("App_*", 4, r#"resource.HasPrivilege("read")"#),
        sense_rule("App_*", 8, r#"!resource.HasPrivilege("delete")"#),
        sense_rule("Stream_*", READ, "resource.name = user.group"),
    ])));
    let app = json!({"streams": [{"name": "a"}, {"name": "b"}]});
    assert_eq!(granted(&security, member_of("b"), "App", app.clone()), "read update");
    assert_eq!(granted(&security, member_of("c"), "App", app.clone()), "");
    assert_eq!(granted(&security, member_of("a"), "App.Object", json!({"app": app})), "read");
    assert_eq!(granted(&security, member_of("a"), "App.Object", json!({"app": null})), "");
}

#[test]
fn a_bad_rule_is_an_error_at_its_place_in_the_file() {
    let text = r#"[
        {"resourceFilter": "*", "actions": 2, "rule": "user.a = \"é\u00e9\"\r\n OR true"},
        {"resourceFilter": "*", "actions": 2, "rules": "false"},
        {"resourceFilter": "*", "actions": "read"},
        {"actions": 2},
        {"resourceFilter": "*", "actions": 2, "ruleContext": 7, "disabled": true},
        {"resourceFilter": "*", "actions": 2, "rule": "false", "rule": ""},
        {"resourceFilter": "*", "actions": 2, "category": "Securty"},
        {"resourceFilter": "*", "actions": 2, "Rule": "", "rule": "false"}
    ]"#;
    assert_eq!(
        errors(PolicySource::embedded([("rules.json", text)])),
        [
            "2: OR: operators are lower case",
            "3: \"rules\": unknown key `rules`",
            "4: \"read\": expected a sum of action bits, such as 2 for read",
            "5: {\"actions\": 2}: this rule has no `resourceFilter`",
            "6: 7: expected 0 or `BothQlikSenseAndQMC`, 1 or `QlikSenseOnly`, 2 or `QMCOnly`",
            "7: \"rule\": the key `rule` is there twice",
            "8: \"Securty\": unknown category `Securty`",
            "9: \"rule\": the key `rule` is there twice",
        ]
    );
    assert_eq!(
        errors(PolicySource::embedded([("rules.json", "[\n{,}]")])),
        ["2: : this is not valid JSON: key must be a string"]
    );
}
