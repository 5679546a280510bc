//! Random writes under random policies end as a model in memory says, and leave the data that it leaves.

mod model;
mod text;

use std::collections::BTreeMap;

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

use super::world::user;
use crate::support::{Database, Engine, on_both, outcome, policy, rows, run};
use model::Permission::{Delete, Read, Save};
use model::{Change, Condition, Data, Filter, Item, Judge, ME, Path, Permission, Policy, Rule, Table, Write};

const POLICIES: u64 = 40;
const WRITES_PER_POLICY: i32 = 40;
const TABLES: [Table; 3] = [Table::List, Table::Task, Table::Tag];
/// The keys of the rows that each table starts with.
const IDS: [i32; 4] = [1, 2, 3, 4];

/// With whether its policies are of edition 2.
struct Dice(StdRng, bool);

impl Dice {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        *choices.choose(&mut self.0).unwrap()
    }

    fn chance(&mut self, probability: f64) -> bool {
        self.0.random_bool(probability)
    }

    fn value(&mut self) -> Option<i32> {
        self.pick(&[None, Some(0), Some(ME), Some(ME), Some(2), Some(3)])
    }

    fn id(&mut self, table: Table, data: &Data) -> i32 {
        self.pick(&data.items.keys().filter(|key| key.0 == table).map(|key| key.1).collect::<Vec<_>>())
    }

    fn list(&mut self, data: &Data) -> Option<i32> {
        let present: Vec<_> = data.items.keys().filter(|key| key.0 == Table::List).map(|key| Some(key.1)).collect();
        self.pick(&[&present[..], &[None]].concat())
    }

    fn item(&mut self, table: Table, data: &Data) -> Item {
        Item { owner: self.value(), n: self.value(), list: self.list(data).filter(|_| table == Table::Task) }
    }

    fn data(&mut self) -> Data {
        let mut data = Data::default();
        for (table, id) in TABLES.into_iter().flat_map(|table| IDS.map(|id| (table, id))) {
            data.items.insert((table, id), self.item(table, &data));
        }
        data.links = (0..6).map(|_| (self.pick(&IDS), self.pick(&IDS))).collect();
        data
    }

    fn rule(&mut self, table: Table, path: Option<Path>, grants: bool) -> Rule {
        const ACCESS: &[Permission] = &[Read, Permission::Write];
        const ALL: &[Permission] = &[Read, Permission::Write, Delete];
        let permissions = match (grants, path) {
            (true, None) if self.1 && self.chance(0.15) => &[Save],
            (true, None) => self.pick(&[ALL, ALL, ACCESS, &[Read], &[Delete]]),
            (true, Some(_)) => self.pick(&[ACCESS, &[Read]]),
            (false, None) => self.pick(&[ACCESS, &[Permission::Write], &[Delete], &[Save], &[Save]]),
            (false, Some(_)) => self.pick(&[ACCESS, &[Permission::Write]]),
        };
        let bound = self.pick(&[0, 1, 2]);
        let related = if table == Table::Task { Condition::ListIsMine } else { Condition::HasTaskAbove(bound) };
        let conditions =
            [Condition::Always, Condition::Mine, Condition::NotMine, Condition::Above(bound), related, related];
        Rule { table, path, grants, permissions, condition: self.pick(&conditions), stop: self.chance(0.1) }
    }

    fn policy(&mut self) -> Policy {
        let mut rules = Vec::new();
        for table in TABLES {
            if self.chance(0.6) {
                rules.push(Rule {
                    permissions: &[Read],
                    condition: Condition::Always,
                    stop: false,
                    ..self.rule(table, None, true)
                });
            }
            let relations: &[Path] = if table == Table::Task { &[Path::List, Path::Tags] } else { &[Path::Tasks] };
            let paths = [&[Path::Owner, Path::N], relations].concat();
            for place in 0..5 {
                let path = (place > 2).then(|| self.pick(&paths));
                let grants = place == 0 || self.chance(0.5);
                rules.push(self.rule(table, path, grants));
            }
        }
        if self.1 && self.chance(0.8) {
            rules.push(Rule {
                permissions: &[Read, Permission::Write],
                ..self.rule(Table::Task, Some(Path::Tags), true)
            });
        }
        Policy { rules, creatable: TABLES.into_iter().filter(|_| self.chance(0.85)).collect(), is_of_edition_2: self.1 }
    }

    fn changes(&mut self, table: Table, data: &Data) -> Vec<Change> {
        let owner = if self.chance(0.6) { Change::Owner(self.value()) } else { Change::OwnerFromN };
        let mut changes = vec![owner, Change::N(self.value())];
        changes.extend((table == Table::Task).then(|| Change::List(self.list(data))));
        let count = self.pick(&[1, 1, 2]);
        changes.choose_multiple(&mut self.0, count).copied().collect()
    }

    /// `fresh` and the number after it are keys that no row has had.
    fn write(&mut self, data: &Data, fresh: i32) -> (&'static str, Write) {
        let table = self.pick(&[Table::List, Table::Task, Table::Task, Table::Tag]);
        let filters = [Filter::Ids(self.id(table, data), self.id(table, data)), Filter::Above(self.pick(&[1, 2]))];
        let filter = self.pick(&filters);
        let kind = self.pick(&["insert", "upsert", "update", "update", "update", "delete", "link", "unlink"]);
        // No table runs empty.
        let kind = if kind == "delete" && could_match_all(table, filter, data) { "insert" } else { kind };
        let write = match kind {
            "insert" | "upsert" => {
                let ids = [if kind == "insert" { fresh } else { self.id(table, data) }, fresh + 1];
                let rows = ids[..self.pick(&[1, 2])].iter().map(|id| (*id, self.item(table, data))).collect();
                let on_conflict = if kind == "insert" { Vec::new() } else { self.changes(table, data) };
                Write::Insert { table, rows, supplies_n: self.chance(0.6), on_conflict }
            }
            "update" => Write::Update(table, self.changes(table, data), filter),
            "delete" => Write::Delete(table, filter),
            "link" => Write::Link(self.id(Table::Task, data), self.id(Table::Tag, data)),
            _ => Write::Unlink { task: self.id(Table::Task, data) },
        };
        (kind, write)
    }
}

fn could_match_all(table: Table, filter: Filter, data: &Data) -> bool {
    data.items.iter().filter(|(key, _)| key.0 == table).all(|((_, id), item)| match filter {
        Filter::Ids(a, b) => [a, b].contains(id),
        Filter::Above(bound) => item.n > Some(bound),
    })
}

/// The writes under one policy, and the data that the model expects.
struct Series {
    seed: u64,
    dice: Dice,
    policy: Policy,
    data: Data,
}

impl Series {
    fn new(seed: u64, is_of_edition_2: bool) -> Self {
        let mut dice = Dice(StdRng::seed_from_u64(seed), is_of_edition_2);
        Self { seed, policy: dice.policy(), data: dice.data(), dice }
    }

    fn draw(&mut self, step: i32) -> (&'static str, Write) {
        self.dice.write(&self.data, 10 + 2 * step)
    }

    /// Compares a write's outcome and the data after it with the model's, and says how it ended.
    fn check<DB: Engine>(&mut self, write: &Write, outcome: &str, stored: &str) -> &'static str {
        let Self { seed, policy, data, .. } = self;
        let (sql, acl) = (text::sql::<DB>(write), text::acl(policy));
        let case = format!("seed {seed}: {sql}\n{outcome}\n{acl}{}\nnew: {:?}", text::inserts(data), data.new);
        let may_be_refused = DB::IS_SQLITE
            && matches!(write, Write::Insert { rows, on_conflict, .. } if rows.len() > 1 && !on_conflict.is_empty());
        let ending = match Judge(policy, data).run(write) {
            _ if may_be_refused && outcome.starts_with("refused: an upsert of several rows") => "refused",
            Some((count, after)) => {
                assert_eq!(outcome, format!("{count} rows"), "{case}");
                *data = after;
                if count == 0 { "matched nothing" } else { "written" }
            }
            None => {
                assert!(outcome.starts_with("denied"), "{case}");
                "denied"
            }
        };
        assert_eq!(stored, text::inserts(data), "{case}");
        ending
    }
}

on_both!(random_writes_agree_with_a_model_of_the_rules);

async fn random_writes_agree_with_a_model_of_the_rules<DB: Engine>() {
    compare::<DB>(false).await;
}

on_both!(random_writes_agree_with_a_model_of_edition_2);

async fn random_writes_agree_with_a_model_of_edition_2<DB: Engine>() {
    compare::<DB>(true).await;
}

/// Set `ROWGUARD_SEED` to try other cases, and `ROWGUARD_CASES` for more.
async fn compare<DB: Engine>(is_of_edition_2: bool) {
    let cases = std::env::var("ROWGUARD_CASES").map_or(0, |cases| cases.parse().unwrap());
    let config = if is_of_edition_2 { "edition = 2\nentity.Everything.trusted = true" } else { "" };
    let first_seed = std::env::var("ROWGUARD_SEED").map_or(0, |seed| seed.parse().unwrap());
    let database = Database::<DB>::create(&text::schema::<DB>()).await;
    let mut connection = database.pool.acquire().await.unwrap();
    let mut tally = BTreeMap::<_, usize>::new();
    let steps: Vec<_> = (0..WRITES_PER_POLICY).collect();
    let (alone, together) = steps.split_at(steps.len() / 2);
    for seed in first_seed..first_seed + (POLICIES << u64::from(is_of_edition_2)).max(cases / WRITES_PER_POLICY as u64)
    {
        let mut series = Series::new(seed, is_of_edition_2);
        let context = database.try_load(policy(&text::acl(&series.policy), config)).await.unwrap().context(user(ME));
        let reset = format!("delete from task; delete from list; delete from tag; {}", text::inserts(&series.data));
        run::<DB>(&mut connection, &reset).await;

        for step in alone {
            let (kind, write) = series.draw(*step);
            let outcome = outcome(&mut context.secure(&mut connection), &text::sql::<DB>(&write)).await;
            let stored = rows(DB::plain(&mut connection), text::DUMP).await;
            *tally.entry((kind, series.check::<DB>(&write, &outcome, &stored))).or_default() += 1;
            series.data.new.clear();
        }

        // On Postgres rows stay new from one handle on the transaction to the next. On SQLite the handle keeps them.
        let mut transaction = database.pool.begin().await.unwrap();
        for steps in together.chunks(DB::either(1, together.len())) {
            let mut handle = context.secure(&mut transaction);
            for step in steps {
                let (kind, write) = series.draw(*step);
                let mut savepoint = handle.begin().await.unwrap();
                let outcome = outcome(&mut *savepoint, &text::sql::<DB>(&write)).await;
                if outcome.ends_with(" rows") { savepoint.commit().await } else { savepoint.rollback().await }.unwrap();
                let stored = rows(&mut handle, text::DUMP).await;
                *tally.entry((kind, series.check::<DB>(&write, &outcome, &stored))).or_default() += 1;
            }
        }
        transaction.rollback().await.unwrap();
    }

    println!("{tally:?}");
    for kind in ["insert", "upsert", "update", "delete", "link", "unlink"] {
        for ending in ["written", "denied"] {
            assert!(tally[&(kind, ending)] >= 20, "{tally:#?}");
        }
    }
    assert!(tally[&("update", "matched nothing")] >= 20, "{tally:#?}");
}
