//! How loading and the first rewrite grow with the policy.

use rowguard::{PolicySource, Principal, SecurityManager};

use crate::scratch::Scratch;
use crate::timing::{median, timed};
use crate::{MEMORY, Outcome, table};

const TABLES: usize = 100;

/// `count` rules on each of `entities` entities, all of which concern the principal.
fn policy(entities: usize, count: usize) -> PolicySource {
    let rule = |number: usize| match number % 3 {
        0 => format!("grant access to staff if owner_id == principal.user_id and level == {number};\n"),
        1 => format!("grant access(read) if relTeam.name == \"team {number}\";\n"),
        _ => format!("deny access except admin if level > {} and now > due;\n", 1000 + number),
    };
    let sections =
        (0..entities).map(|entity| format!("entity(T{entity}):\n{}", (0..count).map(rule).collect::<String>()));
    PolicySource::embedded([("module.acl", sections.collect::<String>())])
}

pub async fn run() -> Outcome {
    let tables = (0..TABLES).map(|number| format!("create table t{number} (id int primary key, owner_id int, level int, due date, team_id int references team);"));
    let scratch =
        Scratch::new(&format!("create table team (id int primary key, name text); {}", tables.collect::<String>()))
            .await?;
    table(
        &format!("Load and first rewrite, with {TABLES} tables"),
        &["rules", "on one entity", "load", "memory", "first rewrite", "SQL"],
    );
    for (entities, count) in [(0, 0), (TABLES, 10), (TABLES, 100)] {
        let (source, mut loads, mut rewrites, mut memory, mut size) =
            (policy(entities, count), Vec::new(), Vec::new(), 0, 0);
        for _ in 0..9 {
            let before = MEMORY.current_usage();
            let (time, security) =
                timed(async { Ok(SecurityManager::load(source.clone(), &scratch.pool).await?) }).await?;
            memory = MEMORY.current_usage().saturating_sub(before);
            loads.push(time);
            let context = security.context(Principal::named("someone").user_id(1).role("staff"));
            let (time, sql) = timed(async { Ok(context.secured_sql("select * from t0")?) }).await?;
            size = sql.len();
            rewrites.push(time);
        }
        println!(
            "| {} | {count} | {} | {:.1} MB | {} | {:.1} kB |",
            entities * count,
            median(loads),
            memory as f64 / 1e6,
            median(rewrites),
            size as f64 / 1e3
        );
    }
    Ok(())
}
