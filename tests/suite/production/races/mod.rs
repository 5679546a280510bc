//! Generated races of two transactions, in a fixed order of steps.
//!
//! The other transaction changes some tasks, the statement runs until it ends or waits, and the other then ends. Each race
//! is run twice: secured, and plain with the rules' decisions stored in the rows, where Postgres cannot miss a change.

mod cases;

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};

use futures_util::TryStreamExt;
use rand::prelude::*;
use rowguard::{Principal, SecurityContext};
use sqlx::{AssertSqlSafe, Connection, Either, Executor, PgConnection, Postgres, Row};

use crate::support::{Cells, Database, describe, rows, run, try_lines};
use cases::*;

/// Commits or rolls back `rival` once `statement` waits for it, or has ended without.
pub async fn ending_when_awaited<T>(
    rival: &mut PgConnection,
    end: &str,
    statement: impl Future<Output = T>,
) -> (T, bool) {
    let has_ended = std::cell::Cell::new(false);
    let statement = async {
        let outcome = statement.await;
        has_ended.set(true);
        outcome
    };
    tokio::join!(statement, async {
        let blocks =
            "select exists (select from pg_locks where not granted and pg_backend_pid() = any(pg_blocking_pids(pid)))";
        let mut is_awaited = false;
        while !has_ended.get() && !is_awaited {
            is_awaited = rival.fetch_one(sqlx::query(blocks)).await.unwrap().get(0);
        }
        run::<Postgres>(rival, end).await;
        is_awaited
    })
}

#[derive(Debug)]
struct Race {
    table: &'static str,
    guard: (&'static str, &'static str),
    limit: (&'static str, &'static str),
    change: String,
    rival_ends: &'static str,
    begin: String,
    statement: String,
}

#[derive(Debug, PartialEq)]
struct Outcome {
    answer: Result<Vec<String>, String>,
    stored: Vec<String>,
    locked: BTreeSet<String>,
    waited: bool,
}

impl Race {
    fn new(random: &mut StdRng) -> Self {
        let mut pick = |list: &[&'static str]| *list.choose(random).unwrap();
        let (statements, table) = ([READS, WRITES].concat(), pick(&["task", "task", "kept"]));
        Self {
            table,
            change: pick(CHANGES).replace("{rows}", pick(ROWS)),
            rival_ends: pick(&["commit", "commit", "commit", "commit", "rollback"]),
            begin: format!("begin isolation level {}; {}", pick(ISOLATION), pick(PLANS)),
            statement: pick(&statements)
                .replace("{filter}", pick(FILTERS))
                .replace("{lock}", pick(LOCKS))
                .replace("{t}", table),
            guard: *GUARDS.choose(random).unwrap(),
            limit: *LIMITS.choose(random).unwrap(),
        }
    }

    fn rules(&self) -> String {
        let (guard, limit) = (self.guard.0, self.limit.0);
        format!(
            "{COMMON_RULES} entity(Task, Kept): {guard} deny access(write), delete if {limit};
             entityPath(Task, body): deny access if {limit}; entityPath(Kept, body): deny access if {limit};"
        )
    }

    /// The statements, and then one that stores the decisions in each row that it has changed.
    fn with_decisions(&self, statements: &str) -> String {
        let decided = format!("(({}) is true, ({}) is not true)", self.guard.1, self.limit.1);
        format!("{statements}; update {{t}} t set (shown, writable) = {decided} where (shown, writable) <> {decided}")
            .replace("{t}", self.table)
    }

    async fn stored(&self, connection: &mut PgConnection) -> Vec<String> {
        try_lines(connection, &format!("select * from {} order by id", self.table)).await.unwrap()
    }

    /// The rows as the other transaction alone leaves them.
    async fn undisturbed(&self, rival: &mut PgConnection) -> Vec<String> {
        let change = format!(
            "{}; commit; begin; {}; {}",
            self.with_decisions(DATA),
            self.with_decisions(&self.change),
            self.rival_ends
        );
        run::<Postgres>(rival, &format!("begin; {change}")).await;
        self.stored(rival).await
    }

    async fn run(&self, [own, rival]: &mut [PgConnection; 2], context: &SecurityContext) -> Outcome {
        let decisions = match context.principal() {
            Some(_) => ["true", "true", "true", "t.body"],
            None => ["t.shown", "p.shown", "o.id <> 2", "case when t.writable then t.body end"],
        };
        let placeholders = ["{shown}", "{p.shown}", "{o.shown}", "{body}"].into_iter().zip(decisions);
        let sql = placeholders.fold(self.statement.clone(), |sql, (from, to)| sql.replace(from, to));

        run::<Postgres>(rival, &self.with_decisions(DATA)).await;
        run::<Postgres>(rival, &format!("begin; {}", self.with_decisions(&self.change))).await;
        let mut transaction = own.begin_with(AssertSqlSafe(self.begin.clone())).await.unwrap();
        let mut db = context.secure(&mut transaction);
        let steps = db.fetch_many(sqlx::query(AssertSqlSafe(sql))).try_collect::<Vec<_>>();
        let (steps, waited) = ending_when_awaited(rival, self.rival_ends, steps).await;
        drop(db);
        // A lock calls a row that was deleted an updated one.
        let answer =
            steps.map_err(|error| describe(&error).replace("concurrent delete", "concurrent update")).map(|steps| {
                let lines = steps.iter().map(|step| match step {
                    Either::Left(done) => format!("{} rows", done.rows_affected()),
                    Either::Right(row) => {
                        format!("{:?}", (0..row.len()).map(|place| row.exact(place)).collect::<Vec<_>>())
                    }
                });
                Vec::from_iter(lines.collect::<BTreeSet<_>>())
            });
        let locked = format!(
            "select id from {0} except select * from (select id from {0} for update skip locked) free",
            self.table
        );
        // Postgres reports an error before it lets go of the locks.
        let locked = try_lines(&mut *rival, &locked).await.unwrap().into_iter().filter(|_| answer.is_ok()).collect();
        transaction.commit().await.unwrap();
        Outcome { answer, stored: self.stored(rival).await, locked, waited }
    }
}

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().unwrap())
}

#[tokio::test]
async fn a_statement_that_waits_for_a_row_judges_its_new_version() {
    let (seed, count) = (setting("ROWGUARD_SEED", 1), setting("ROWGUARD_CASES", 400));
    let (database, mut random) = (Database::new(SCHEMA).await, StdRng::seed_from_u64(seed));
    let mut connections =
        [database.pool.acquire().await.unwrap().detach(), database.pool.acquire().await.unwrap().detach()];
    assert_eq!(rows(&mut connections[0], "select set_config('jit', 'off', false)").await, "off");
    let (mut policies, mut tally, mut wrong) = (BTreeMap::new(), BTreeMap::<&str, u64>::new(), Vec::new());
    for number in 0..count {
        let race = Race::new(&mut random);
        if number % 200 == 0 {
            database.run("vacuum analyze task, kept, project, member").await;
        }
        let security = match policies.entry(race.rules()) {
            Entry::Occupied(loaded) => loaded.into_mut(),
            Entry::Vacant(missing) => missing.insert(database.load(&race.rules()).await),
        };
        let plain = race.run(&mut connections, &security.privileged()).await;
        let secured = race.run(&mut connections, &security.context(Principal::named("ada").user_id(1))).await;

        // The last two columns are the decisions.
        let undisturbed = race.undisturbed(&mut connections[1]).await;
        let is_forbidden = undisturbed.iter().any(|row| row.ends_with(",f") && !plain.stored.contains(row));
        let is_denied = secured.answer.as_ref().is_err_and(|error| error.starts_with("denied"));
        // Of a denial and a serialization failure on two rows, either may come first.
        let fails_anyway = plain.answer.is_err() && secured.answer.is_err();
        let is_right = match is_forbidden {
            true => is_denied && secured.stored == undisturbed,
            false => {
                (secured.answer == plain.answer || fails_anyway && is_denied)
                    && secured.stored == plain.stored
                    && secured.locked.is_subset(&plain.locked)
                    && (plain.waited || !secured.waited)
            }
        };
        let failure = plain.answer.as_ref().err();
        assert!(failure.is_none_or(|error| error.starts_with("error 40001")), "{race:#?}\n{plain:?}");
        let seen = [("waited", secured.waited), ("were denied", is_denied), ("failed to serialize", failure.is_some())];
        seen.into_iter().for_each(|(kind, happened)| *tally.entry(kind).or_default() += u64::from(happened));
        wrong
            .extend((!is_right).then(|| format!("case {number}: {race:#?}\n  plain: {plain:?}\nsecured: {secured:?}")));
    }
    println!("{count} races from seed {seed}: {tally:?}, {} wrong", wrong.len());
    assert!(wrong.is_empty(), "{} wrong, such as\n{}", wrong.len(), wrong[..wrong.len().min(4)].join("\n"));
    assert!(tally["waited"] > count / 3 && tally.values().all(|times| *times > 0), "{tally:?}");
}
