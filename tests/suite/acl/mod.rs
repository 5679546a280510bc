//! The `.acl` language, the model, and guards in memory.

mod conditions;
mod defines;
mod diagnostics;
mod files;
mod forms;
mod guards;
mod model;
mod offsets;
mod random;
mod selectors;
mod tocco;
pub mod world;

use rowguard::{Diagnostic, LoadError, PolicySource, Principal, SecurityManager};
use serde_json::Value;

use crate::support::{Database, policy, try_lines};

fn offline(rules: &str) -> SecurityManager {
    SecurityManager::builder(policy(rules, "")).load_without_database().unwrap()
}

fn with_roles(roles: &[&str]) -> Principal {
    Principal::named("kim").user_id(1).roles(roles.iter().copied())
}

/// The decision or the error, for a question of the form `domain object permission`.
fn ask(security: &SecurityManager, principal: &Principal, question: &str, object: &Value) -> String {
    let [domain, name, permission] = question.split(' ').collect::<Vec<_>>().try_into().unwrap();
    let decision = security.context(principal.clone()).guard(domain, name).check_on(permission, object);
    decision.map_or_else(|error| error.to_string(), |decision| decision.to_string())
}

/// Each diagnostic as `underlined text => message => help`.
fn summaries(diagnostics: &[Diagnostic]) -> Vec<String> {
    let parts = |d: &Diagnostic| [d.underlined(), Some(d.message()), d.help()].map(|part| part.map(String::from));
    diagnostics.iter().map(|d| parts(d).into_iter().flatten().collect::<Vec<_>>().join(" => ")).collect()
}

fn errors(source: impl Into<PolicySource>) -> Vec<String> {
    summaries(SecurityManager::builder(source).load_without_database().unwrap_err().diagnostics())
}

async fn errors_against(database: &Database, rules: &str, config: &str) -> Vec<String> {
    match database.try_load(policy(rules, config)).await {
        Err(LoadError::Policy(error)) => summaries(error.diagnostics()),
        other => panic!("{other:?}"),
    }
}

/// Reports every case that differs, not only the first.
#[track_caller]
fn assert_each(cases: impl IntoIterator<Item = (impl ToString, String, impl ToString)>) {
    let cases = cases.into_iter().map(|(case, found, wanted)| (case.to_string(), found, wanted.to_string()));
    let wrong = cases.filter(|(_, found, wanted)| found != wanted);
    let wrong: Vec<_> =
        wrong.map(|(case, found, wanted)| format!("{case}\n   found: {found}\n  wanted: {wanted}")).collect();
    assert!(wrong.is_empty(), "\n{}", wrong.join("\n"));
}

/// For each `(entity, table, condition, ids)`, a grant on that condition shows the rows with those ids.
async fn assert_rows(database: &Database, config: &str, principal: &Principal, cases: &[(&str, &str, &str, &str)]) {
    let rule = |(role, (entity, _, condition, _)): (usize, &(&str, &str, &str, &str))| {
        format!("entity({entity}): grant access to case{role} if {condition};\n")
    };
    let rules: String = cases.iter().enumerate().map(rule).collect();
    let security = database.try_load(policy(&rules, config)).await.unwrap();
    let mut outcomes = Vec::new();
    for (role, (entity, table, condition, ids)) in cases.iter().enumerate() {
        let db = security.context(principal.clone().role(format!("case{role}"))).secure(&database.pool);
        let sql = format!("select id::text from {table} order by id");
        let bound = sqlx::query_scalar::<_, String>(sqlx::AssertSqlSafe(sql.as_str())).fetch_all(&db).await;
        for found in [bound, try_lines(&db, &sql).await] {
            let found = found.map_or_else(|error| error.to_string(), |ids| ids.join(" "));
            outcomes.push((format!("{entity}: {condition}"), found, ids));
        }
    }
    assert_each(outcomes);
}
