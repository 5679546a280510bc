//! Random policies, principals and rows: the database, the guards in memory and a plain reading must agree.

mod datum;
mod draw;
mod reading;
mod rule;

use std::fmt;
use std::sync::{Arc, Mutex};

use chrono::{DateTime, Utc};
use chrono_tz::Tz;
use rand::SeedableRng;
use rand::rngs::StdRng;
use rowguard::{SecurityContext, SecurityManager};
use serde_json::Value;

use super::world::rows::ROWS;
use super::world::schema::ENTITIES;
use super::world::{Agreed, World, same};
use crate::support::{Engine, on_both, policy};
use datum::Types;
use draw::Draw;
use reading::Reading;
use rule::{IMPLICATIONS, Rule};

const POLICIES: usize = 25;
/// Each is followed by a twin.
const PRINCIPALS: usize = 3;
/// Around Zurich's changes of the clocks: a day before the skipped hour, just after it, and the repeated hour twice.
const CLOCKS: [&str; 6] = [
    "2025-03-29T01:30:00Z",
    "2025-03-30T01:30:00Z",
    "2025-03-30T22:30:00Z",
    "2025-10-26T00:30:00Z",
    "2025-10-26T01:30:00Z",
    "2025-10-26T23:00:00Z",
];

/// The rules about one entity, and about its field `secret`.
struct Sections {
    entity: &'static str,
    rows: Vec<Rule>,
    secret: Vec<Rule>,
}

impl fmt::Display for Sections {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "entity({}):", self.entity)?;
        self.rows.iter().try_for_each(|rule| writeln!(f, "    {rule}"))?;
        writeln!(f, "entityPath({}, secret):", self.entity)?;
        self.secret.iter().try_for_each(|rule| writeln!(f, "    {rule}"))
    }
}

impl Sections {
    /// The readable rows, and those of them whose secret shows.
    async fn check<DB: Engine>(
        &self,
        world: &World<DB>,
        context: &SecurityContext,
        reading: &Reading<'_>,
    ) -> Result<[usize; 2], String> {
        let Self { entity, rows, secret } = self;
        let expect = |found: Vec<i32>, what: &str, granted: &dyn Fn(&Value) -> Option<bool>| -> Agreed {
            let ids = (1..).zip(world.rows.of(entity)).filter(|(_, row)| granted(row) == Some(true));
            same((what, found), ("the plain reading", ids.map(|(id, _)| id).collect()))
        };
        let readable =
            expect(world.readable(context, entity).await?, "read", &|row| reading.decide(rows, "read", row))?;
        for permission in ["write", "delete"] {
            let found = world.permitted(context, entity, permission).await?;
            expect(found, permission, &|row| reading.decide(rows, permission, row))?;
        }
        let guard = context.guard("entityPath", &format!("{entity}.secret"));
        let on_the_path = |permission| {
            expect(world.in_memory(&guard, entity, permission)?, "the path's guard", &|row| {
                reading.decide(secret, permission, row).or_else(|| reading.decide(rows, permission, row))
            })
        };
        on_the_path("write")?;
        let open = on_the_path("read")?.into_iter().filter(|id| readable.contains(id)).collect();
        let shown = world.secured(context, &format!("select secret from {entity} where secret > 0 order by 1")).await?;
        Ok([readable.len(), same(("the guards", open), ("the secured handle", shown))?.len()])
    }
}

on_both!(sql_memory_and_a_plain_reading_agree);

/// Set `ROWGUARD_SEED` to try other cases.
async fn sql_memory_and_a_plain_reading_agree<DB: Engine>() {
    let seed = std::env::var("ROWGUARD_SEED").map_or(1, |seed| seed.parse().unwrap());
    let mut draw = Draw { rng: StdRng::seed_from_u64(seed), converts_instants: true, defines: Vec::new() };
    let world = World::<DB>::new(&mut draw.rng).await;
    let roles = IMPLICATIONS.map(|(role, implied)| format!("role {role} implies {implied};\n")).concat();
    let clock = Arc::new(Mutex::new(DateTime::<Utc>::UNIX_EPOCH));
    let mut counts = Vec::new();

    for number in 0..POLICIES {
        // SQLite knows no time zones, so it compares instants with other times only in UTC.
        let zone = if DB::IS_SQLITE && number % 2 == 0 { Tz::UTC } else { Tz::Europe__Zurich };
        draw.converts_instants = !DB::IS_SQLITE || zone == Tz::UTC;
        let types = Types { zone, of_sqlite: DB::IS_SQLITE };
        let all = ENTITIES.map(|entity| Sections {
            entity,
            rows: draw.rules(entity, false),
            secret: draw.rules(entity, true),
        });
        let defines = std::mem::take(&mut draw.defines).concat();
        let text = roles.clone() + &all.each_ref().map(Sections::to_string).concat() + &defines;
        let time = Arc::clone(&clock);
        let builder = SecurityManager::builder(policy(&text, &format!("timezone = '{zone}'")));
        let security = builder.clock(move || *time.lock().unwrap()).load(&world.pool).await.unwrap();

        let mut principal = Value::Null;
        for turn in 0..2 * PRINCIPALS {
            principal = if turn % 2 == 0 { draw.principal() } else { draw.twin(&principal) };
            let now = draw.one(&CLOCKS).parse().unwrap();
            *clock.lock().unwrap() = now;
            let context = security.context(serde_json::from_value(principal.clone()).unwrap());
            let reading = Reading { rows: &world.rows, principal: &principal, now, types };
            for sections in &all {
                let checked = sections.check(&world, &context, &reading).await;
                counts.push(
                    checked.unwrap_or_else(|fault| {
                        panic!("{fault}\n{sections}{defines}at {now} in {zone}, for {principal}")
                    }),
                );
            }
        }
    }

    let percent = |test: fn(&[usize; 2]) -> bool| 100 * counts.iter().filter(|case| test(case)).count() / counts.len();
    let (empty, full) = (percent(|[rows, _]| *rows == 0), percent(|[rows, _]| *rows == ROWS as usize));
    let masked = percent(|[rows, shown]| 0 < *shown && shown < rows);
    println!("{} cases: {empty}% empty, {full}% full, {masked}% masked in part", counts.len());
    assert!(empty > 0 && full > 0 && empty + full < 65 && masked >= 10);
}
