//! What the library itself costs for each statement, and how much its cache holds.

use sqlx::{AssertSqlSafe, Executor};

use crate::timing::{per_call, race, timed};
use crate::world::{Rules, World, user};
use crate::{MEMORY, Outcome, table};

const POINT_READ: &str = "select id, title from doc where id = $1";

pub async fn run(world: &World) -> Outcome {
    let (security, mut connection) = (world.security(Rules::Both).await?, world.connection().await?);
    let query = || sqlx::query(POINT_READ).bind(500_000);
    let [round_trip] =
        race(async |_| timed(async { Ok(query().fetch_all(&mut connection).await?.len()) }).await).await?;
    // A handle rewrites when it makes the stream, and sends only when that is polled.
    let rewrite = per_call(|| drop(security.context(user(1)).secure(world.pool()).fetch_many(query())));
    table("A new context and a cached rewrite", &["rowguard", "a plain point query", "share"]);
    println!("| {rewrite} | {round_trip} | {:.1}% |", 100.0 * rewrite.0 / round_trip.0);
    Ok(())
}

pub async fn fill_the_cache(world: &World) -> Outcome {
    table("Memory that the cache holds", &["after", "statements", "principals"]);
    let fresh = [world.security(Rules::Both).await?, world.security(Rules::Both).await?];
    let (mut done, mut held) = (0, [0; 2]);
    for count in [100_000, 1_000_000] {
        for (distinct_statements, (security, held)) in [true, false].into_iter().zip(fresh.iter().zip(&mut held)) {
            let before = MEMORY.current_usage();
            for number in done..count {
                let (principal, id) = if distinct_statements { (1, number) } else { (number, 1) };
                let sql = AssertSqlSafe(format!("select title from doc where id = {id}"));
                drop(security.context(user(principal)).secure(world.pool()).fetch_many(sqlx::query(sql)));
            }
            *held = (*held + MEMORY.current_usage()).saturating_sub(before);
        }
        println!("| {count} distinct | {:.1} MB | {:.1} MB |", held[0] as f64 / 1e6, held[1] as f64 / 1e6);
        done = count;
    }
    Ok(())
}
