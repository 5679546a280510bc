//! Policies that are far deeper or longer than any real one work, or get an error that names the limit.

use rowguard::{PolicySource, Principal, SecurityManager};
use serde_json::json;

use crate::support::{Database, Engine, on_both, policy, rows};

fn nested(open: &str, innermost: &str, close: &str, depth: usize) -> String {
    format!("{}{innermost}{}", open.repeat(depth), close.repeat(depth))
}

fn acl(condition: &str) -> PolicySource {
    policy(&format!("entity(Node): grant access if {condition};"), "")
}

fn core(rule: &str) -> PolicySource {
    PolicySource::embedded([("allow.txt", rule)])
}

fn sense(rule: &str) -> PolicySource {
    PolicySource::embedded([("a.json", json!([{"resourceFilter": "*", "actions": 2, "rule": rule}]).to_string())])
}

fn oidcproxy(condition: &str) -> PolicySource {
    let file = json!({"r": {"Type": "Rule", "Target": "True", "Condition": condition, "Effect": "GRANT"}});
    PolicySource::embedded([("a.json", file.to_string())])
}

/// The messages with their help; empty if it loads.
fn errors(source: PolicySource) -> Vec<String> {
    let error = SecurityManager::builder(source).load_without_database().err();
    let diagnostics = error.iter().flat_map(|error| error.diagnostics());
    diagnostics.map(|d| [d.message()].into_iter().chain(d.help()).collect::<Vec<_>>().join("; ")).collect()
}

#[test]
fn what_would_grow_faster_than_its_text_loads_up_to_a_limit() {
    const COUNTS: &str = "counts nest too deep here; write `exists(…)` for `count(…) > 0`";
    const STEPS: &str = "a path has at most 32 steps, with those of each `exists` and `count` around it";
    const BRACKETS: &str = "brackets nest more than 64 deep";
    type Sized = fn(usize) -> PolicySource;
    let cases: &[(Sized, usize, &str)] = &[
        (|n| acl(&nested("count(relA where ", "a", ") > 1", n)), 4, COUNTS),
        (|n| acl(&nested("1 < count(relA where exists(relB where ", "a", "))", n)), 4, COUNTS),
        (|n| acl(&nested("KEYS(count(relA where ", "a", "))", n)), 4, COUNTS),
        (|n| acl(&nested("count(relA where ", "a", ") in (1, 2, 3, 4)", n)), 4, COUNTS),
        (|n| acl(&nested("count(relA where ", "a", ") in (a, b, null, 1)", n)), 2, COUNTS),
        (|n| acl(&nested("IN(count(relA where ", "a", "), a, b, principal.c)", n)), 2, COUNTS),
        (|n| acl(&nested("exists(relA.relB where ", "true", ")", n)), 16, STEPS),
        (|n| acl(&format!("count(relA where {}a) > 1", "relA.".repeat(n))), 30, STEPS),
        (|n| acl(&format!("{}a", "relA.".repeat(n))), 31, "a path has at most 32 steps"),
        (|n| oidcproxy(&format!("object{}", ".a".repeat(n))), 32, "an attribute has at most 32 keys"),
        (|n| sense(&format!("# it's\n{}", nested("(", "true", ")", n))), 64, BRACKETS),
        (|n| sense(&nested("( # )\n", "true", ")", n)), 64, BRACKETS),
        (
            |n| core(&vec!["resource._actions = 'read'"; n].join(" and ")),
            64,
            "a rule names its actions at most 64 times",
        ),
        (|n| sense(&format!("user.a = {{{}'b'}}", "user.b, ".repeat(n))), 64, "a list has at most 64 attributes"),
    ];
    for (case, (sized, limit, error)) in cases.iter().enumerate() {
        assert_eq!(errors(sized(*limit)), [""; 0], "case {case}");
        assert_eq!(errors(sized(limit + 1)), [*error], "case {case}");
    }
}

#[test]
fn a_bracket_in_a_qlik_comment_does_not_nest() {
    let brackets = "(".repeat(100);
    assert_eq!(errors(core(&format!("# {brackets}\nresource._actions = 'read' # {brackets}"))), [""; 0]);
}

#[test]
fn a_very_long_name_gets_no_suggestion() {
    let (known, misspelt) = ("a".repeat(200_000), "a".repeat(199_999));
    let file = json!({known: {"Type": "Policy", "Target": "True", "Rules": [misspelt], "Resolver": "ANY"}});
    let errors = errors(PolicySource::embedded([("a.json", file.to_string())]));
    assert!(errors == [format!("there is no rule `{misspelt}`")], "{:.100}", errors.join("\n"));
}

async fn conditions_at_the_limits_find_their_rows<DB: Engine>() {
    let setup = "create table node (id int primary key, size int, up_id int references node);
        insert into node values (1, 1, 1), (2, 2, 2)";
    let database = Database::<DB>::create(setup).await;
    // SQLite has a limit of its own on the depth of an expression.
    let steps = DB::either(31, 20);
    for condition in [
        nested("count(relNode_up where ", "size > 1", ") > 0", 4),
        nested("exists(relUp where ", "size > 1", ")", steps),
        format!("{}size > 1", "relUp.".repeat(steps)),
    ] {
        let context = database.try_load(acl(&condition)).await.unwrap().context(Principal::named("ada"));
        assert_eq!(rows(&context.secure(&database.pool), "select id from node").await, "2", "{condition}");
    }
}

on_both!(conditions_at_the_limits_find_their_rows);
