//! oidcproxy's policy sets, decided in memory.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use rowguard::Decision::{Deny, Grant, NoRule};
use rowguard::{Decision, PolicySource, Principal, SecurityManager};
use serde_json::{Value, json};

use super::{errors, json_policy, load, oidc_condition, oidc_policy, oidc_rule, oidc_set};
use crate::support::NOW;

fn decide(security: &SecurityManager, subject: Value, object: Value) -> Decision {
    security.context(Principal::from_claims(subject)).guard("resource", "set").check_on("", &object).unwrap()
}

#[test]
fn conditions_mean_what_they_do_in_python() {
    let subject =
        json!({"sub": "ada", "email": "ada@x.org", "age": 19, "groups": ["/group1"], "address": {"city": "Bern"}});
    for (condition, expected) in [
        ("True", Grant),
        (r#""abcde" startswith "ab""#, Grant),
        ("'01:02:03' matches '[0-9]{2}:[0-9]{2}:[0-9]{2}'", Grant),
        ("'/group1' in subject.groups", Grant),
        ("subject.age > 18", Grant),
        ("subject.age < 18", Deny),
        ("subject.email in object.allowed", Grant),
        (r#"subject.address.city in ["Basel", "Bern"] and subject.sub == 'ada'"#, Grant),
        ("subject.age == '19'", Deny),
        ("99999999999999999999999 > subject.age", Grant),
        ("99999999999999999999999 == 99999999999999999999998", Deny),
        ("99999999999999999999999 startswith '1'", Deny),
        ("subject.Email", Deny),
        ("True or False and False", Grant),
        ("True or subject.missing", Deny),
        ("exists subject.missing or exists subject.age", Grant),
        ("True or subject.age startswith '1'", Deny),
        (r"'a\tb\101' == 'a\x09b\u0041' and r'\d' == '\d'", Grant),
    ] {
        let security = load(json_policy(&oidc_condition(condition)));
        assert_eq!(decide(&security, subject.clone(), json!({"allowed": ["ada@x.org"]})), expected, "{condition}");
    }
}

#[test]
fn and_lets_a_rule_restrict_a_folder_where_any_does_not() {
    for (resolver, others_on_admin) in [("ANY", Grant), ("AND", Deny)] {
        let security = load(PolicySource::embedded([
            ("sets.json", json!({"set": oidc_set("ANY", &["site"]), "site": oidc_policy(resolver, &["open", "admin"])}).to_string()),
            ("rules.json", json!({"open": oidc_rule("True", "True"), "admin": oidc_rule("object.url startswith '/admin'", "subject.email startswith 'admin@'")}).to_string()),
        ]));
        let ask = |email: &str, url: &str| decide(&security, json!({"email": email}), json!({"url": url}));
        assert_eq!(
            [ask("admin@x", "/admin/a"), ask("bob@x", "/public"), ask("bob@x", "/admin/a")],
            [Grant, Grant, others_on_admin]
        );
    }
}

#[test]
fn resolvers_skip_no_rule_and_stop_at_an_error() {
    for (resolver, rules, expected) in [
        ("ANY", "", NoRule),
        ("AND", "skips missing", NoRule),
        ("AND", "skips grants", Grant),
        ("ANY", "denies grants", Grant),
        ("AND", "grants denies", Deny),
        ("ANY", "grants fails", Grant),
        ("ANY", "fails grants", Deny),
        ("ANY", "forbids", Deny),
    ] {
        let security = load(json_policy(&json!({
            "set": oidc_set("ANY", &["policy"]),
            "policy": oidc_policy(resolver, &rules.split_whitespace().collect::<Vec<_>>()),
            "grants": oidc_rule("True", "True"),
            "denies": oidc_rule("True", "False"),
            "skips": oidc_rule("False", "True"),
            "missing": oidc_rule("subject.x", "True"),
            "fails": oidc_rule("1 < 'a'", "True"),
            "forbids": {"Type": "Rule", "Target": "True", "Condition": "False", "Effect": "DENY"},
        })));
        assert_eq!(decide(&security, json!({}), json!({})), expected, "{resolver} of {rules}");
    }
}

#[test]
fn a_plugin_runs_only_when_it_is_read_and_once_for_a_context() {
    let calls = Arc::new(AtomicUsize::new(0));
    let counter = Arc::clone(&calls);
    let mut policy = oidc_condition(
        "environment.risk.score < 5 and environment.risk.score > 1 and environment.time == '11:00:00' and environment.time_hour == 11",
    );
    policy["rule"]["Target"] = "object.sensitive".into();
    let source = PolicySource::embedded([
        ("rules.json", policy.to_string()),
        ("rowguard.toml", "timezone = 'Europe/Zurich'".into()),
    ]);
    let security = SecurityManager::builder(source)
        .clock(|| NOW.parse::<chrono::DateTime<chrono::Utc>>().unwrap())
        .environment_plugin("risk", move |_| json!({"score": 2 + counter.fetch_add(1, Ordering::SeqCst)}))
        .load_without_database()
        .unwrap();
    let guard = security.context(Principal::anonymous()).guard("resource", "set");
    let ask =
        |sensitive: bool| (guard.check_on("", &json!({"sensitive": sensitive})).unwrap(), calls.load(Ordering::SeqCst));
    assert_eq!([ask(false), ask(true), ask(true)], [(NoRule, 0), (Grant, 1), (Grant, 1)]);
    assert_eq!((decide(&security, json!({}), json!({"sensitive": true})), calls.load(Ordering::SeqCst)), (Grant, 2));
}

#[test]
fn an_obligation_that_fails_or_is_unknown_denies() {
    for (obligation, expected) in [("record", Grant), ("obl_log", Grant), ("broken", Deny), ("unheard_of", Deny)] {
        let mut policy = oidc_condition("True");
        policy["rule"]["Obligations"] = json!([obligation]);
        policy["set"]["Obligations"] = json!(["record"]);
        let seen = Arc::new(Mutex::new(Vec::new()));
        let log = Arc::clone(&seen);
        let security = SecurityManager::builder(json_policy(&policy))
            .obligation("record", move |due| {
                log.lock().unwrap().push(format!("{} {:?} {}", due.decision, due.principal.name(), due.object));
                Ok(())
            })
            .obligation("broken", |_| Err("the disk is full".into()))
            .load_without_database()
            .unwrap();
        assert_eq!(decide(&security, json!({"sub": "ada"}), json!({"url": "/"})), expected, "{obligation}");
        assert_eq!(seen.lock().unwrap().last().unwrap(), r#"GRANT Some("ada") {"url":"/"}"#);
    }
}

#[test]
fn malformed_entities_are_errors_at_load() {
    let text = r#"{
        "loop": {"Type": "PolicySet", "Target": "True", "Resolver": "ANY", "Policies": ["nowhere", "fine"], "PolicySets": ["loop"]},
        "fine": {"Type": "Rule", "Target": "True", "Condition": "True", "Effect": "GRANT"},
        "a": {"Type": "Rule", "Target": "True", "Condition": "1 >= 1", "Effect": "GRANT"},
        "b": {"Type": "Rule", "Target": "True", "Condition": "True", "Effect": "grant"},
        "c": {"Type": "Policy", "Target": "True", "Resolver": "ANY", "Rule": []},
        "d": {"Type": "Rule", "Condition": "True", "Effect": "GRANT"},
        "e": {"Type": "Rule", "Target": "'aa' matches r'(a)\\1'", "Condition": "True", "Effect": "GRANT"}
    }"#;
    assert_eq!(
        errors(PolicySource::embedded([("rules.json", text)])),
        [
            "2: \"nowhere\": there is no policy `nowhere`",
            "2: \"fine\": `fine` is a rule, not a policy",
            "2: \"loop\": `loop` contains itself: the policy sets form a cycle",
            "4: =: unexpected `=`",
            "5: \"grant\": expected `GRANT` or `DENY`",
            "6: \"Rule\": unknown key `Rule`",
            "7: \"d\": `d` has no `Target`",
            "8: 'aa' matches r'(a)\\\\1': invalid pattern: backreferences are not supported",
        ]
    );
}

#[test]
fn sets_that_share_their_children_are_decided_in_linear_time() {
    let mut policy = oidc_condition("subject.a");
    let mut below = "set".to_owned();
    for level in 0..28 {
        policy[format!("level{level}")] = json!({"Type": "PolicySet", "Target": "True", "Resolver": "AND", "Policies": [], "PolicySets": [below, below, below]});
        below = format!("level{level}");
    }
    let context = load(json_policy(&policy)).context(Principal::anonymous().attribute("a", 1));
    assert_eq!(context.guard("resource", &below).check("").unwrap(), Grant);
}
