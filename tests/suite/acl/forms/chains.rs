//! Rules that lean on one another through many entities.

use rowguard::Principal;

use crate::acl::errors_against;
use crate::support::{Database, Engine, on_both, outcome, rows};

/// Row `n` of each table points at the rows `n` and `n + 1` of the one before. Row 30 points at itself twice.
fn tables(count: usize) -> String {
    let numbers = "with recursive s (n) as (select 1 union select n + 1 from s where n < 30)";
    let first =
        format!("create table e0 (id int primary key, owner int); insert into e0 {numbers} select n, n / 25 from s;");
    let further = (1..=count).map(|own| {
        format!(
            "create table e{own} (id int primary key, a_id int references e{0}, b_id int references e{0}, n int);
             insert into e{own} {numbers} select n, n, case when n < 30 then n + 1 else n end, 0 from s;",
            own - 1
        )
    });
    first + &further.collect::<String>()
}

fn rules(count: usize, each: &str) -> String {
    let further = (1..=count).map(|own| format!("entity(E{own}): {each}\n"));
    format!("entity(E0): grant access if owner == principal.user_id;\n{}", further.collect::<String>())
}

on_both!(twenty_entities_that_each_delegate_twice_give_sql_that_grows_linearly);

async fn twenty_entities_that_each_delegate_twice_give_sql_that_grows_linearly<DB: Engine>() {
    let database = Database::<DB>::create(&tables(20)).await;
    for (each, visible) in [
        ("grant access if may(write, relA) or may(write, relB);", "5,30"),
        ("grant access if may(write, relA) and may(write, relB);", "25,30"),
        ("grant access if may(write, relB); deny access unless may(read, relA);", "25,30"),
        ("grant access(read) if may(read, relB); grant access if may(write, relB);", "5,30"),
    ] {
        let security = database.load(&rules(20, each)).await;
        let context = security.context(Principal::named("ada").user_id(1));
        let sizes = [12, 16, 20].map(|own| context.secured_sql(&format!("select id from e{own}")).unwrap().len());
        let [first, second] = [sizes[1] - sizes[0], sizes[2] - sizes[1]];
        assert!(4 * second < 5 * first && sizes[2] < 50_000, "{each}: {sizes:?}");
        let db = context.secure(&database.pool);
        assert_eq!(rows(&db, "select min(id), max(id) from e20").await, visible, "{each}");
        assert_eq!(rows(&db, "select count(*) from e20 where id = 4").await, "0");
        assert_eq!(outcome(&db, "update e20 set n = 1 where id in (4, 26)").await, "1 rows", "{each}");
        let without_an_id = security.context(Principal::named("kim")).secure(&database.pool);
        assert_eq!(rows(&without_an_id, "select count(*) from e20").await, "0");
    }
}

#[tokio::test]
async fn a_chain_is_refused_past_its_limits() {
    let database = Database::new(&tables(66)).await;
    let db = database.secured(&rules(64, "grant access if may(read, relA);"), Principal::named("ada").user_id(1)).await;
    assert_eq!(rows(&db, "select count(*) from e64").await, "6");
    assert_eq!(
        errors_against(&database, &rules(66, "grant access if may(read, relA);"), "").await,
        ["may(read, relA) => `may` leads through more than 64 entities in a row"]
    );

    let views: String = (0..12).map(|own| format!("create view v{own} as select * from e1;")).collect();
    database.run(&views).await;
    let config = (1..12).map(|own| {
        format!("entity.V{own}.relations.relA = {{ to = 'V{}', columns = ['a_id'], references = ['id'] }}\n", own - 1)
    });
    let rules = (1..12).map(|own| format!("entity(V{own}): grant if may(read, relA) and may(read, relA);"));
    let found = errors_against(&database, &rules.collect::<String>(), &config.collect::<String>()).await;
    assert!(found[0].contains("is spelled out more than 1000 times"), "{found:?}");
}
