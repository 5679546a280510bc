//! Edition 2, beside edition 1 on the same rules.

mod families;
mod links;
mod rows;
mod views;

use rowguard::{Principal, SecuredPool};

use crate::support::{Database, Engine, on_both, outcome, policy, rows};

const SECOND: &str = "edition = 2\n";

async fn secured<DB: Engine>(database: &Database<DB>, rules: &str, config: &str) -> SecuredPool<DB> {
    let security = database.try_load(policy(rules, config)).await.unwrap();
    security.context(Principal::named("ada").user_id(1).attribute("tenant", 1)).secure(&database.pool)
}

/// How the last of the statements ends, in a transaction that is rolled back.
async fn ending<DB: Engine>(db: &SecuredPool<DB>, statements: &str) -> String {
    let (mut transaction, mut last) = (db.begin().await.unwrap(), "0 rows".to_owned());
    for sql in statements.split(';') {
        assert!(last.ends_with(" rows"), "{statements}: {last}");
        last = outcome(&mut *transaction, sql).await;
    }
    transaction.rollback().await.unwrap();
    last
}

/// Each case has its statements, and the start of their endings in edition 1 and in edition 2.
async fn expect<DB: Engine>(database: &Database<DB>, rules: &str, cases: &[(&str, &str, &str)]) {
    let (first, second) = (secured(database, rules, "").await, secured(database, rules, SECOND).await);
    for (sql, before, after) in cases {
        let endings = [ending(&first, sql).await, ending(&second, sql).await];
        assert!(endings[0].starts_with(before) && endings[1].starts_with(after), "{sql}\n{endings:?}");
    }
}

on_both!(the_tables_on_its_page_hold);

async fn the_tables_on_its_page_hold<DB: Engine>() {
    let page = include_str!("../../../docs/editions.md");
    let blocks = |tag| page.split("```").filter_map(|block| block.strip_prefix(tag)).collect::<String>();
    let database = Database::<DB>::create(&blocks("sql\n")).await;
    let cells = page.lines().filter_map(|line| line.strip_prefix("| `")?.strip_suffix(" |")?.split_once("` | "));
    let cases: Vec<_> = cells.map(|(sql, outcomes)| (sql, Vec::from_iter(outcomes.split(" | ")))).collect();
    assert_eq!(cases.len(), 8);
    for (edition, config) in ["", SECOND].into_iter().enumerate() {
        let db = secured(&database, &blocks("acl\n"), config).await;
        for (sql, outcomes) in &cases {
            let found = if sql.starts_with("select") { rows(&db, sql).await } else { ending(&db, sql).await };
            assert!(found.starts_with(&outcomes[edition].replace("stored", "1 rows")), "{sql}: {found}");
        }
    }
}
