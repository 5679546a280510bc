//! What the library itself costs for each statement, and how much its cache holds.

use futures_util::FutureExt;
use rowguard::SecurityManager;
use sqlx::{AssertSqlSafe, PgPool};

use crate::timing::{per_call, race, timed};
use crate::world::{Rules, World, user};
use crate::{MEMORY, Outcome, table};

const POINT_READ: &str = "select id, title from doc where id = $1";
const FIRST_REWRITES: [(&str, &str); 5] = [
    ("point read", POINT_READ),
    ("page", "select * from doc order by id desc limit 20"),
    (
        "join with a subquery",
        "select p.name, count(*) from doc d join project p on p.id = d.project_id \
         where d.budget / 2 > $1 and exists (select from doc o where o.owner_id = d.owner_id) group by p.id",
    ),
    ("insert", "insert into doc values ($1, 2, 2, 'new') returning *"),
    ("update", "update doc set project_id = 2, budget = budget + 1 where id = $1"),
];

async fn closed_pool() -> PgPool {
    let pool = PgPool::connect_lazy_with(Default::default());
    pool.close().await;
    pool
}

/// A handle rewrites before it asks for a connection, which a closed pool denies at once.
fn rewrite(security: &SecurityManager, id: i32, closed: &PgPool, sql: impl sqlx::SqlSafeStr) {
    let db = security.context(user(id)).secure(closed);
    let outcome = sqlx::query(sql).bind(500_000).fetch_all(&db).now_or_never();
    assert!(matches!(outcome, Some(Err(sqlx::Error::PoolClosed))), "{outcome:?}");
}

pub async fn run(world: &World) -> Outcome {
    let (security, mut connection) = (world.security(Rules::Both).await?, world.connection().await?);
    let query = || sqlx::query(POINT_READ).bind(500_000);
    let [round_trip] =
        race(async |_| timed(async { Ok(query().fetch_all(&mut connection).await?.len()) }).await).await?;
    let closed = closed_pool().await;
    let cached = per_call(|| rewrite(&security, 1, &closed, POINT_READ));
    table("A new context and a cached rewrite", &["rowguard", "a plain point query", "share"]);
    println!("| {cached} | {round_trip} | {:.1}% |", 100.0 * cached.0 / round_trip.0);

    table("A first rewrite", &["statement", "rowguard", "rowguard / a plain point query"]);
    let (context, mut number) = (security.context(user(1)), 0);
    for (name, sql) in FIRST_REWRITES {
        context.secured_sql(sql)?;
        let first = per_call(|| {
            number += 1;
            context.secured_sql(&format!("{sql} -- {number}"))
        });
        println!("| {name} | {first} | {} |", first.over(round_trip));
    }
    Ok(())
}

pub async fn fill_the_cache(world: &World) -> Outcome {
    table("Memory that the cache holds", &["after", "statements", "principals"]);
    let fresh = [world.security(Rules::Both).await?, world.security(Rules::Both).await?];
    let (closed, mut done, mut held) = (closed_pool().await, 0, [0; 2]);
    for count in [100_000, 1_000_000] {
        for (distinct_statements, (security, held)) in [true, false].into_iter().zip(fresh.iter().zip(&mut held)) {
            let before = MEMORY.current_usage();
            for number in done..count {
                let (principal, id) = if distinct_statements { (1, number) } else { (number, 1) };
                let sql = AssertSqlSafe(format!("select title from doc where id = {id}"));
                rewrite(security, principal, &closed, sql);
            }
            *held = (*held + MEMORY.current_usage()).saturating_sub(before);
        }
        println!("| {count} distinct | {:.1} MB | {:.1} MB |", held[0] as f64 / 1e6, held[1] as f64 / 1e6);
        done = count;
    }
    Ok(())
}
