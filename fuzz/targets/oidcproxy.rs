//! oidcproxy's JSON if the input begins with `{`, and otherwise the condition and target of one rule.
#![no_main]

use rowguard::{Language, PolicySource};
use rowguard_fuzz::{mutate_with, policy, run};
use serde_json::json;

/// Most changes to a whole file break its JSON, and so never reach the parser of conditions.
fn one_rule(input: &str) -> PolicySource {
    let (condition, target) = input.split_once('\n').unwrap_or((input, "True"));
    let file = json!({
        "site": {"Type": "PolicySet", "Target": "True", "PolicySets": [], "Policies": ["pages"], "Resolver": "ANY"},
        "pages": {"Type": "Policy", "Target": "True", "Rules": ["rule"], "Resolver": "AND"},
        "rule": {"Type": "Rule", "Target": target, "Condition": condition, "Effect": "GRANT"},
    });
    PolicySource::embedded([("a.json", file.to_string())])
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let source = match input.first() {
        Some(b'{') => PolicySource::embedded(policy::files(input, &["a.json", "b.json"])),
        _ => one_rule(&String::from_utf8_lossy(input)),
    };
    run(async || policy::check(Language::Oidcproxy, source, &[("resource", "site")]).await);
});

mutate_with!("../substitutions/oidcproxy.txt");
