//! `old`, `default`, `mask`, polymorphic relations and `may` in writes.

mod defaults;
mod delegation;
mod old;
mod partial_masks;
mod polymorphic;

use rowguard::Principal;

use crate::support::{Database, Engine, describe, policy, try_lines};

fn ada() -> Principal {
    Principal::named("ada").user_id(1)
}

/// Runs each line's statements in a transaction that is rolled back, and compares the last one's rows or the first error.
async fn assert_ends<DB: Engine>(
    setup: &str,
    [rules, config]: [&str; 2],
    principal: Principal,
    cases: &[(&str, &str)],
) {
    let database = Database::<DB>::create(setup).await;
    let db = database.try_load(policy(rules, config)).await.unwrap().context(principal).secure(&database.pool);
    let mut wrong = Vec::new();
    for (statements, expected) in cases {
        let (mut transaction, mut found) = (db.begin().await.unwrap(), Ok(Vec::new()));
        for sql in statements.split("; ") {
            if found.is_ok() {
                found = try_lines(&mut *transaction, sql).await;
            }
        }
        transaction.rollback().await.unwrap();
        let found = found.map_or_else(|error| describe(&error), |lines| lines.join("; "));
        if found != *expected && !(expected.starts_with("refused") && found.starts_with(expected)) {
            wrong.push(format!("{statements}\n   found: {found}\n  wanted: {expected}"));
        }
    }
    assert!(wrong.is_empty(), "\n{}", wrong.join("\n"));
}
