//! Random queries over random policies, each compared with the plain query on the principal's copy.
//!
//! `ROWGUARD_CASES` sets how many, and `ROWGUARD_SEED` the seed of the first policy.

mod dice;
mod queries;
mod world;

use sqlx::{AssertSqlSafe, Executor, PgConnection, Postgres};

use super::answer::Answer;
use crate::support::Database;
use dice::Dice;
use world::World;

const CASES_PER_PLANNER: u64 = 20;
const MAX_REPORTED: usize = 5;

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().unwrap_or_else(|_| panic!("{name} is not a number")))
}

/// Settings that push the planner towards other plans.
fn planner(dice: &Dice) -> String {
    let methods = ["seqscan", "indexscan", "bitmapscan", "hashjoin", "mergejoin", "nestloop", "hashagg", "material"];
    let mut settings: Vec<_> = methods.iter().map(|method| format!("enable_{method} = {}", !dice.one_in(4))).collect();
    settings.push(format!("plan_cache_mode = {}", dice.pick(&["force_generic_plan", "force_custom_plan"])));
    settings.push(format!("join_collapse_limit = {}", dice.pick(&[1, 5, 5])));
    settings.push(format!("cpu_operator_cost = {}", dice.pick(&[0.0, 0.0025, 0.0025, 1.0])));
    // The plans are parallel ones, but the leader runs them alone, as starting workers takes long.
    let (cost, size) = if dice.one_in(5) { (0, 0) } else { (1000, 1024) };
    settings.push(format!("parallel_setup_cost = {cost}; set min_parallel_table_scan_size = {size}"));
    settings.iter().map(|setting| format!("set {setting};")).collect()
}

async fn answer(executor: impl Executor<'_, Database = Postgres>, sql: &str) -> Answer {
    let sql_text = AssertSqlSafe(sql);
    Answer::of(if sql.contains('$') {
        sqlx::query(sql_text).bind(2).bind("%1%").bind([1, 3, 5, 7]).bind(2.5).fetch_all(executor).await
    } else {
        executor.fetch_all(sql_text).await
    })
}

async fn run(connection: &mut PgConnection, sql: &str) {
    connection.execute(AssertSqlSafe(sql)).await.unwrap_or_else(|error| panic!("{sql}\n{error}"));
}

#[tokio::test]
async fn random_queries_give_what_they_give_on_the_copy() {
    let (cases, first_seed) = (setting("ROWGUARD_CASES", 600), setting("ROWGUARD_SEED", 1));
    // Loading a policy costs as much as some fifty queries.
    let per_policy = if cases > 5000 { 200 } else { 60 };
    let database = Database::new(&world::schema()).await;
    let (mut real, mut copy) = (database.pool.acquire().await.unwrap(), database.pool.acquire().await.unwrap());
    run(&mut real, "set jit = off; set max_parallel_workers = 0; set parallel_tuple_cost = 0").await;
    run(&mut copy, "set jit = off; set search_path = copy").await;

    let (mut done, mut with_rows, mut errors, mut differences) = (0, 0, 0, Vec::new());
    for seed in first_seed..first_seed + cases.div_ceil(per_policy) {
        let dice = Dice::new(seed);
        let world = World::new(&dice);
        run(&mut real, &world.setup).await;
        let context = database.load(&world.rules).await.context(world::principal());
        let mut settings = String::new();
        for case in 0..per_policy.min(cases - done) {
            if case % CASES_PER_PLANNER == 0 {
                settings = planner(&dice);
                run(&mut real, &settings).await;
            }
            let sql = queries::statement(&dice);
            let mut secured = context.secure(&mut *real);
            let (expected, mut found) = tokio::join!(answer(&mut *copy, &sql), answer(&mut secured, &sql));
            drop(secured);
            // Postgres 15.18 can prune a DEFAULT partition that holds matching rows, in plain SQL too.
            if found != expected && !matches!(found, Answer::Error(_)) {
                run(&mut real, "set enable_partition_pruning = off; discard plans").await;
                found = answer(&mut context.secure(&mut *real), &sql).await;
                run(&mut real, "reset enable_partition_pruning; discard plans").await;
                eprintln!("seed {seed}, case {case} was run again without partition pruning");
            }
            done += 1;
            with_rows += u64::from(expected.has_rows());
            errors += u64::from(matches!(expected, Answer::Error(_)));
            if found != expected {
                eprintln!("seed {seed}, case {case} differs: {sql}\n  {:.150}", format!("{found:?}"));
                let rules = &world.rules;
                differences.push(format!("seed {seed}\n{rules}{settings}\n{sql}\n{expected:?}\n{found:?}"));
            }
            if done % 5000 == 0 {
                eprintln!("{done} cases, {} differ", differences.len());
            }
        }
    }
    eprintln!("{done} cases: {with_rows} with rows, {errors} with an error, {} differ", differences.len());
    differences.truncate(MAX_REPORTED);
    assert!(differences.is_empty(), "{}", differences.join("\n\n"));
    assert!(with_rows * 3 > done && errors * 10 < done, "too few cases test anything");
}
