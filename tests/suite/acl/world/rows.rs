//! Random rows, flat as the tables hold them and nested as guards in memory read them.

use std::collections::BTreeMap;

use rand::Rng;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use serde_json::{Value, json};

use super::schema::{ENTITIES, FIELDS, Join, Relation, relations};
use crate::support::Engine;

/// The ids of each entity run from 1 to this.
pub const ROWS: i32 = 10;

pub struct Rows(BTreeMap<&'static str, Vec<Value>>);

impl Rows {
    pub fn draw(rng: &mut StdRng) -> Self {
        let mut tables: BTreeMap<_, Vec<_>> =
            ENTITIES.into_iter().map(|entity| (entity, (1..=ROWS).map(|id| row(rng, entity, id)).collect())).collect();
        let pairs = (1..=ROWS).flat_map(|team| (1..=ROWS).map(move |task| json!({"team_id": team, "task_id": task})));
        tables.insert("Team_task", pairs.filter(|_| rng.random_bool(0.12)).collect());
        Self(tables)
    }

    pub fn of(&self, entity: &str) -> &[Value] {
        &self.0[entity]
    }

    pub fn inserts<DB: Engine>(&self) -> String {
        let insert = |table: &str, row: &Value| {
            let cells = row.as_object().unwrap().iter().map(|(name, value)| {
                let value = literal(value);
                (name.as_str(), if DB::IS_SQLITE { in_some_form(name, value, &row["id"]) } else { value })
            });
            let (names, values): (Vec<_>, Vec<_>) = cells.unzip();
            format!("insert into {table} ({}) values ({});", names.join(", "), values.join(", "))
        };
        self.0.iter().flat_map(|(table, rows)| rows.iter().map(|row| insert(table, row))).collect()
    }

    pub fn related(&self, row: &Value, relation: &Relation) -> Vec<&Value> {
        let joins = |other: &&Value| match relation.join {
            Join::ToOne(pairs) | Join::ToMany(pairs) => {
                pairs.iter().all(|(own, theirs)| !row[own].is_null() && row[own] == other[theirs])
            }
            Join::Linked(own, theirs) => {
                self.of("Team_task").iter().any(|link| link[own] == row["id"] && link[theirs] == other["id"])
            }
        };
        self.of(relation.to).iter().filter(joins).collect()
    }

    /// The row with its relations, `depth` steps deep.
    pub fn nested(&self, entity: &str, row: &Value, depth: usize) -> Value {
        let mut object = row.clone();
        for relation in relations(entity).into_iter().filter(|_| depth > 0) {
            let mut rows = self.related(row, relation).into_iter().map(|row| self.nested(relation.to, row, depth - 1));
            object[relation.name] = if relation.is_to_one() { rows.next().into() } else { rows.collect() };
        }
        object
    }
}

fn literal(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), |text| format!("'{}'", text.replace('\'', "''")))
}

/// SQLite has several ways to store a value of some types, and the rows take turns with them.
fn in_some_form(field: &str, value: String, id: &Value) -> String {
    match (field, id.as_u64().unwrap_or(0) % 3) {
        ("token", 0) => format!("unhex({value}, '-')"),
        ("token", _) => value.to_lowercase(),
        ("seen", 0) => value.replace(' ', "T"),
        ("seen", 1) => format!("{value} || '.000'"),
        ("sent", 0) => format!("unixepoch({value})"),
        ("sent", 1) => format!("datetime({value})"),
        _ => value,
    }
}

fn row(rng: &mut StdRng, entity: &str, id: i32) -> Value {
    let mut row = json!({"id": id, "secret": id});
    for (name, kind, _) in FIELDS {
        row[name] = kind.samples().choose(rng).cloned().filter(|_| rng.random_bool(0.8)).into();
    }
    let site = |desk: i32| if desk % 2 == 0 { "north" } else { "south" };
    let mut reference = |last: i32| rng.random_bool(0.75).then(|| rng.random_range(1..=last));
    match entity {
        "Person" => {
            row["team_id"] = reference(ROWS).map(|team| if id == 1 { ROWS + 1 } else { team }).into();
            row["boss_id"] = reference(ROWS / 2).into();
        }
        "Desk" => row["site"] = site(id).into(),
        "Task" => {
            let desk = reference(ROWS / 2);
            row["owner_id"] = reference(ROWS).into();
            row["desk_id"] = desk.into();
            // Half of a composite key may be set.
            row["site"] = (id != 1).then(|| site(desk.unwrap_or(0))).into();
        }
        _ => {}
    }
    row
}
