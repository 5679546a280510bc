//! Files that others wrote for Qlik and oidcproxy, and the results that were recorded for them.

use std::sync::{Arc, Mutex};

use rowguard::{Decision, Language, PolicyError, Principal, SecurityManager};
use serde_json::{Value, json};

use super::{json_policy, load, oidc_condition, sense_rule};
use crate::support::shared;

fn read(path: &str) -> String {
    std::fs::read_to_string(shared(path)).unwrap()
}

fn may(security: &SecurityManager, principal: Principal, action: &str, kind: &str, resource: Value) -> bool {
    security.context(principal).guard("resource", kind).check_on(action, &resource).unwrap().is_granted()
}

#[test]
#[ignore = "reads third-party files"]
fn qlik_cores_own_rules_grant_what_its_tests_assert() {
    for (file, claims, granted, others) in [
        ("empty_engine_rules", json!({"roles": ["admin"]}), "create app,read app,create app.object", ""),
        ("empty_engine_rules", json!({}), "read app,read app.object", "create app,create app.object"),
        ("reload_engine_rules", json!({"allowCreate": true}), "create app,create app.object", "reload app"),
        ("reload_engine_rules", json!({"allowReload": true}), "read app,reload app,update app", "create app"),
        (
            "reload_engine_rules",
            json!({"allowView": true}),
            "read app,read app.object",
            "create app,create app.object,reload app",
        ),
        ("rules_allow", json!({"sub": "a", "role": "copyonly"}), "read App,duplicate App,anything node", "create App"),
    ] {
        let security = load(shared(&format!("public/qlik/{file}.txt")).into());
        assert!(security.policy().warnings().is_empty(), "{file}");
        for (list, expected) in [(granted, true), (others, false)] {
            for (action, kind) in list.split(',').filter_map(|pair| pair.split_once(' ')) {
                assert_eq!(
                    may(&security, Principal::from_claims(&claims), action, kind, json!({})),
                    expected,
                    "{file}, {claims}: {action} {kind}"
                );
            }
        }
    }
}

#[test]
#[ignore = "reads third-party files"]
fn a_sense_export_loads_and_decides() {
    let security = load(shared("public/qlik/qmcutility_rules.json").into());
    assert!(security.policy().warnings().is_empty());
    let stream = || json!({"@QlikGroup": ["Sales"]});
    assert!(may(
        &security,
        Principal::named("a").attribute("group", ["QlikDesigner", "sales"]),
        "publish",
        "Stream",
        stream()
    ));
    assert!(!may(&security, Principal::named("a").attribute("group", ["QlikDesigner"]), "publish", "Stream", stream()));
    let admin = || Principal::named("a").role("RootAdmin");
    assert!(may(&security, admin().environment("context", "qmc"), "export data", "App", json!({})));
    assert!(!may(&security, admin(), "read", "App", json!({})));
}

#[test]
#[ignore = "reads third-party files"]
fn the_rules_of_a_conference_talk_load_and_do_what_it_says() {
    let text = read("public/qlik/qonnections2018_rules.md");
    let items: Vec<_> = text.lines().filter_map(|line| line.trim().strip_prefix("- ")).map(str::trim).collect();
    let quoted = |item: &str| {
        item.strip_prefix('`')?.strip_suffix('`').filter(|_| item.matches('`').count() == 2).map(String::from)
    };
    let rules: Vec<_> = items
        .windows(4)
        .filter_map(|rule| {
            let bits = ["Create", "Read", "Update", "Delete", "Export", "Publish"]
                .iter()
                .enumerate()
                .filter(|(_, action)| rule[1].contains(*action));
            let mut exported = sense_rule(&quoted(rule[0])?, bits.map(|(bit, _)| 1 << bit).sum(), &quoted(rule[2])?);
            exported["ruleContext"] = ["Both", "Hub", "QMC"].iter().position(|context| *context == rule[3])?.into();
            exported["category"] = if rule[1] == "Load Balancing" { "Sync" } else { "Security" }.into();
            Some(exported)
        })
        .collect();
    assert_eq!(rules.len(), 21);
    let security = load(json_policy(&rules.into()));
    let user = |key: &str, value: &str| Principal::named("a").attribute(key, value);
    let app = |level: Value| json!({"stream": {"name": "Sales"}, "@AppLevelManagement": level});
    assert!(may(&security, user("group", "Sales"), "read", "App", app(Value::Null)));
    assert!(!may(&security, user("group", "HR"), "read", "App", app(Value::Null)));
    assert!(!may(&security, user("group", "Sales"), "read", "App", app(json!(["Restricted"]))));
    assert!(may(
        &security,
        user("group", "Sales").attribute("role", "Executive"),
        "read",
        "App",
        app(json!(["Restricted"]))
    ));
    for (object_type, expected) in [("story", true), ("sheet", false)] {
        let object = json!({"objectType": object_type, "app": app(Value::Null)});
        assert_eq!(
            may(&security, user("role", "Consumer").environment("group", "Sales"), "create", "App.Object", object),
            expected
        );
    }
    assert!(may(
        &security,
        user("role", "Developer").environment("context", "qmc"),
        "read",
        "TransientObject",
        json!({"name": "QmcSection_Task"})
    ));
}

/// The decision on a recorded context, and the obligations that came with it.
fn replay(entities: &Value, root: &str, context: &Value) -> Result<(Option<Decision>, Vec<String>), PolicyError> {
    let due = Arc::new(Mutex::new(Vec::new()));
    let names = entities
        .as_object()
        .unwrap()
        .values()
        .flat_map(|entity| entity["Obligations"].as_array().cloned().unwrap_or_default());
    let builder = names.fold(SecurityManager::builder(json_policy(entities)), |builder, name| {
        let due = Arc::clone(&due);
        builder.obligation(name.as_str().unwrap(), move |obligation| {
            due.lock().unwrap().push(obligation.name.to_owned());
            Ok(())
        })
    });
    let access = context["access"].as_object().unwrap();
    let principal = access
        .iter()
        .fold(Principal::from_claims(&context["subject"]), |principal, (key, value)| principal.access(key, value));
    let decision = builder
        .load_without_database()?
        .context(principal)
        .guard("resource", root)
        .check_on("", &context["object"])
        .ok();
    Ok((decision, due.lock().unwrap().clone()))
}

#[test]
#[ignore = "reads third-party files"]
fn recorded_conditions_agree() {
    let recorded: Value = serde_json::from_str(&read("public/oidcproxy/recorded-conditions.json")).unwrap();
    for case in recorded["cases"].as_array().unwrap() {
        let condition = case["condition"].as_str().unwrap();
        // As a target, a missing attribute gives NO_RULE and a type error DENY, so all outcomes can be told apart.
        let mut policy = oidc_condition("True");
        policy["rule"]["Target"] = condition.into();
        let expected = match &case["result"] {
            _ if condition.contains("r'(a)") => None,
            Value::Bool(true) => Some(Decision::Grant),
            Value::String(error) if error.contains("Syntax") => None,
            Value::String(error) if !error.contains("Missing") => Some(Decision::Deny),
            _ => Some(Decision::NoRule),
        };
        assert_eq!(
            replay(&policy, "set", &recorded["context"]).ok().and_then(|(decision, _)| decision),
            expected,
            "{case}"
        );
    }
}

#[test]
#[ignore = "reads third-party files"]
fn recorded_policies_agree_but_for_the_intended_differences() {
    for line in read("public/oidcproxy/recorded-policies.jsonl").lines() {
        let case: Value = serde_json::from_str(line).unwrap();
        let (name, observed) = (case["name"].as_str().unwrap(), &case["observed"]);
        let replayed = replay(&case["entities"], case["root"].as_str().unwrap(), &case["context"]).ok();
        let decision = replayed.as_ref().and_then(|(decision, _)| *decision);
        let expected = match name {
            _ if line.contains("\"nope\"") => None,
            "lower-case effect" => None,
            "shared rule, second policy ignores it" | "type error in condition" => Some(Decision::Deny),
            "shared granting rule" | "no Description" | "seed example 1 as printed" => Some(Decision::Grant),
            _ if observed.get("error").is_some() => None,
            _ => {
                assert_eq!(json!(replayed.unwrap().1), observed["obligations"], "{name}");
                Some(observed["decision"].as_str().map_or(Decision::NoRule, |decision| {
                    if decision == "GRANT" { Decision::Grant } else { Decision::Deny }
                }))
            }
        };
        assert_eq!(decision, expected, "{name}");
    }
}

#[test]
#[ignore = "reads third-party files"]
fn oidcproxys_own_files_load_unless_they_are_broken() {
    let security = load(shared("public/oidcproxy/config-acl").into());
    assert!(security.policy().warnings().iter().all(|warning| warning.message().contains("`exists`")));
    let decide = |set: &str, claims: Value| {
        security
            .context(Principal::from_claims(claims))
            .guard("resource", &format!("com.example.policysets.{set}"))
            .check("")
            .unwrap()
    };
    assert_eq!(
        [decide("loggedIn", json!({"email": "a@b"})), decide("loggedIn", json!({})), decide("alwaysDeny", json!({}))],
        [Decision::Grant, Decision::Deny, Decision::Deny]
    );
    for file in ["broken_definitions", "broken_json", "json_no_ac_format", "missing_entity.json"] {
        let builder = SecurityManager::builder(shared(&format!("public/oidcproxy/tests-acl/{file}")))
            .language(Language::Oidcproxy);
        assert!(
            builder.load_without_database().unwrap_err().diagnostics().iter().all(|error| error.line().is_some()),
            "{file}"
        );
    }
}
