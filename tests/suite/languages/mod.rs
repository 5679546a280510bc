//! Qlik Core, Qlik Sense and oidcproxy.

mod http;
mod oidcproxy;
mod qlik_core;
mod qlik_sense;
mod random;
mod statements;
mod third_party;
mod warnings;

use rowguard::{PolicyError, PolicySource, SecurityManager};
use serde_json::{Value, json};

fn core(allow: &str, deny: &str) -> PolicySource {
    PolicySource::embedded([("allow.txt", allow), ("deny.txt", if deny.is_empty() { "# none" } else { deny })])
}

fn json_policy(json: &Value) -> PolicySource {
    PolicySource::embedded([("rules.json", format!("{json:#}"))])
}

fn sense_rule(filter: &str, actions: u32, condition: &str) -> Value {
    json!({"name": "a rule", "category": "Security", "resourceFilter": filter, "actions": actions, "rule": condition, "ruleContext": 0, "disabled": false})
}

fn oidc_rule(target: &str, condition: &str) -> Value {
    json!({"Type": "Rule", "Target": target, "Condition": condition, "Effect": "GRANT"})
}

fn oidc_policy(resolver: &str, rules: &[impl serde::Serialize]) -> Value {
    json!({"Type": "Policy", "Target": "True", "Resolver": resolver, "Rules": rules})
}

fn oidc_set(resolver: &str, policies: &[impl serde::Serialize]) -> Value {
    json!({"Type": "PolicySet", "Target": "True", "Resolver": resolver, "Policies": policies, "PolicySets": []})
}

/// The policy set `set`, with one rule.
fn oidc_condition(condition: &str) -> Value {
    json!({"set": oidc_set("ANY", &["policy"]), "policy": oidc_policy("ANY", &["rule"]), "rule": oidc_rule("True", condition)})
}

fn load(source: PolicySource) -> SecurityManager {
    SecurityManager::builder(source).load_without_database().unwrap()
}

/// Each error as `line: underlined text: message`.
fn faults(error: &PolicyError) -> Vec<String> {
    let shown = |fault: &rowguard::Diagnostic| {
        format!("{}: {}: {}", fault.line().unwrap_or(0), fault.underlined().unwrap_or_default(), fault.message())
    };
    error.diagnostics().iter().map(shown).collect()
}

fn errors(source: PolicySource) -> Vec<String> {
    faults(&SecurityManager::builder(source).load_without_database().unwrap_err())
}
