//! Random queries over random policies, each compared with the plain query on the principal's copy.
//!
//! `ROWGUARD_CASES` sets how many, and `ROWGUARD_SEED` the seed of the first policy.

mod conditions;
mod dialect;
mod dice;
mod extra;
mod productions;
mod queries;
mod views;
mod world;

use sqlx::{AssertSqlSafe, Executor};

use super::answer::Answer;
use crate::support::{Database, on_both, policy, run};
use dialect::Dialect;
use dice::Dice;
use views::Views;
use world::World;

const CASES_PER_PLANNER: u64 = 20;
const MAX_REPORTED: usize = 5;

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().unwrap_or_else(|_| panic!("{name} is not a number")))
}

async fn answer<DB: Dialect>(executor: impl Executor<'_, Database = DB>, sql: &str) -> Answer {
    let has_parameters = sql.split(['$', '?']).skip(1).any(|rest| rest.starts_with(char::is_numeric));
    let rows = if has_parameters { executor.fetch_all(DB::bound(sql)) } else { executor.fetch_all(AssertSqlSafe(sql)) };
    let answer = Answer::of(rows.await);
    // A mask has to state the collation of `s`, and SQLite reports no declared type beneath a `COLLATE`.
    if DB::IS_SQLITE { answer.without_type("TEXT") } else { answer }
}

on_both!(random_queries_give_what_they_give_on_the_copy);

async fn random_queries_give_what_they_give_on_the_copy<DB: Dialect>() {
    compare::<DB>(false).await;
}

on_both!(random_queries_through_views_give_what_they_give_on_the_copy);

async fn random_queries_through_views_give_what_they_give_on_the_copy<DB: Dialect>() {
    compare::<DB>(true).await;
}

async fn compare<DB: Dialect>(has_views: bool) {
    let (cases, first_seed) = (setting("ROWGUARD_CASES", 600), setting("ROWGUARD_SEED", 1));
    // Loading a policy costs as much as some fifty queries.
    let per_policy = if cases > 5000 { 200 } else { 60 };
    let database = Database::<DB>::create(&world::schema::<DB>()).await;
    let (mut real, mut copy) = (database.pool.acquire().await.unwrap(), database.pool.acquire().await.unwrap());
    run::<DB>(&mut copy, &world::copy::<DB>()).await;

    let (mut done, mut with_rows, mut errors, mut too_large, mut differences) = (0, 0, 0, 0, Vec::new());
    for seed in first_seed..first_seed + cases.div_ceil(per_policy) {
        let dice = Dice::new(seed);
        let (mut world, mut config) = (World::new::<DB>(&dice), world::config());
        if has_views {
            let Views { rules, config: types, setup: [of_the_real, of_the_copy] } = Views::new::<DB>(&dice);
            run::<DB>(&mut real, &of_the_real).await;
            world.rules += &rules;
            world.setup += &of_the_copy;
            config = format!("edition = 2\nentity.report.trusted = true\n{types}{config}");
        }
        run::<DB>(&mut copy, &world.setup).await;
        run::<DB>(&mut real, DB::ANALYSIS).await;
        let context = database.try_load(policy(&world.rules, &config)).await.unwrap().context(world::principal());
        let mut settings = String::new();
        for case in 0..per_policy.min(cases - done) {
            if case % CASES_PER_PLANNER == 0 {
                settings = DB::planner(&dice);
                run::<DB>(&mut real, &settings).await;
            }
            let sql = if case % 20 == 1 { extra::query(&dice) } else { queries::statement(&dice, DB::IS_SQLITE) };
            let sql = if has_views { views::through_views(&sql) } else { sql };
            let mut secured = context.secure(&mut real);
            let (expected, mut found) = tokio::join!(answer(DB::plain(&mut copy), &sql), answer(&mut secured, &sql));
            drop(secured);
            if let Some([off, on]) = DB::KNOWN_FAULT.filter(|_| found != expected && !matches!(found, Answer::Error(_)))
            {
                run::<DB>(&mut real, off).await;
                found = answer(&mut context.secure(&mut real), &sql).await;
                run::<DB>(&mut real, on).await;
                eprintln!("seed {seed}, case {case} was run again after `{off}`");
            }
            done += 1;
            // With all their guards, a few name more tables than SQLite takes beside a `WITH`.
            if matches!(&found, Answer::Error(message) if message.ends_with("nested too deep")) {
                too_large += 1;
                continue;
            }
            with_rows += u64::from(expected.has_rows());
            errors += u64::from(matches!(expected, Answer::Error(_)));
            if found != expected {
                eprintln!("seed {seed}, case {case} differs: {sql}");
                eprintln!("  expected {:.250}\n     found {:.250}", format!("{expected:?}"), format!("{found:?}"));
                let World { rules, setup } = &world;
                differences.push(format!("seed {seed}\n{rules}{setup}\n{settings}\n{sql}\n{expected:?}\n{found:?}"));
            }
            if done % 5000 == 0 {
                eprintln!("{done} cases, {} differ", differences.len());
            }
        }
    }
    eprintln!(
        "{done} cases: {with_rows} with rows, {errors} with an error, {too_large} too large, {} differ",
        differences.len()
    );
    differences.truncate(MAX_REPORTED);
    assert!(differences.is_empty(), "{}", differences.join("\n\n"));
    assert!(with_rows * 3 > done && errors * 10 < done && too_large * 100 < done, "too few cases test anything");
}
