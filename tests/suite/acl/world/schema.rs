//! The entities of the random tests: each has a field of every type, and they are related in every way.

use serde_json::{Value, json};

use crate::support::Engine;

pub const ENTITIES: [&str; 4] = ["Team", "Person", "Desk", "Task"];
pub const STATES: [&str; 3] = ["new", "active", "closed"];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Int,
    Numeric,
    Real,
    Text,
    Char,
    Citext,
    Uuid,
    Enum,
    Date,
    Time,
    Timestamp,
    Instant,
    Bool,
}

/// The name, kind and Postgres type of the fields that every entity has, besides `id` and `secret`.
pub const FIELDS: [(&str, Kind, &str); 13] = [
    ("size", Kind::Int, "int"),
    ("price", Kind::Numeric, "numeric(8, 2)"),
    ("weight", Kind::Real, "real"),
    ("title", Kind::Text, r#"text collate "und-x-icu""#),
    ("code", Kind::Char, "char(4)"),
    ("email", Kind::Citext, "citext"),
    ("token", Kind::Uuid, "uuid"),
    ("state", Kind::Enum, "phase"),
    ("due", Kind::Date, "date"),
    ("opens", Kind::Time, "time"),
    ("seen", Kind::Timestamp, "timestamp"),
    ("sent", Kind::Instant, "timestamptz"),
    ("done", Kind::Bool, "bool"),
];

impl Kind {
    /// The declared type of a kind that SQLite lacks. Rules set its collations aside, so these are plain text there.
    fn stand_in_on_sqlite(self) -> Option<&'static str> {
        match self {
            Self::Text | Self::Enum => Some("text"),
            Self::Char => Some("char(4) collate rtrim"),
            Self::Citext => Some("text collate nocase"),
            _ => None,
        }
    }

    /// Few enough values for them to meet often. The times lie around Zurich's changes of the clocks in 2025.
    pub fn samples(self) -> Vec<Value> {
        let samples = match self {
            Self::Int => json!([-1, 0, 1, 2, 3]),
            Self::Numeric => json!([-1, 0.1, 1, 2.5, 3]),
            Self::Real => json!([-1, 0.1, 2.5, 3, 16777217]),
            Self::Text => json!(["", "ab", "AB", "ab ", "a_", "a%", "Éa", "éa", "it's", "a\\b", "2", "{\"$1\"}"]),
            Self::Char => json!(["", "ab", "AB", "ab  ", "b", "2"]),
            Self::Citext => json!(["ab", "AB", "aB ", "b", "it's"]),
            Self::Uuid => json!([
                "00000000-0000-0000-0000-000000000001",
                "7fffffff-0000-0000-0000-00000000000a",
                "F0000000-0000-0000-0000-00000000000B"
            ]),
            Self::Enum => json!(STATES),
            Self::Date => json!(["1970-01-01", "2025-03-29", "2025-03-30", "2025-03-31", "2025-10-26", "2025-10-27"]),
            Self::Time => json!(["00:00:00", "00:30:00", "02:30:00", "03:30:00", "23:59:59.999999"]),
            Self::Timestamp => json!([
                "1970-01-01 02:30:00",
                "2025-03-30 00:00:00",
                "2025-03-30 02:30:00",
                "2025-03-30 03:30:00",
                "2025-10-26 00:00:00",
                "2025-10-26 02:30:00",
                "2025-10-27 00:00:00"
            ]),
            Self::Instant => json!([
                "2025-03-29T23:00:00Z",
                "2025-03-30T03:30:00+02:00",
                "2025-03-30T22:00:00Z",
                "2025-10-25T22:00:00Z",
                "2025-10-26T00:30:00Z",
                "2025-10-26T01:30:00Z",
                "2025-10-26T15:00:00-08:00"
            ]),
            Self::Bool => json!([true, false]),
        };
        serde_json::from_value(samples).unwrap()
    }
}

/// How a relation finds its rows.
#[derive(Debug)]
pub enum Join {
    /// Pairs of an own column and one of the other row.
    ToOne(&'static [(&'static str, &'static str)]),
    ToMany(&'static [(&'static str, &'static str)]),
    /// The columns of `team_task` that hold the own id and the other's.
    Linked(&'static str, &'static str),
}

#[derive(Debug)]
pub struct Relation {
    pub from: &'static str,
    pub name: &'static str,
    pub to: &'static str,
    pub join: Join,
}

impl Relation {
    pub fn is_to_one(&self) -> bool {
        matches!(self.join, Join::ToOne(_))
    }
}

const fn relation(from: &'static str, name: &'static str, to: &'static str, join: Join) -> Relation {
    Relation { from, name, to, join }
}

static RELATIONS: [Relation; 10] = [
    relation("Team", "relPerson", "Person", Join::ToMany(&[("id", "team_id")])),
    relation("Team", "relTask", "Task", Join::Linked("team_id", "task_id")),
    relation("Person", "relTeam", "Team", Join::ToOne(&[("team_id", "id")])),
    relation("Person", "relBoss", "Person", Join::ToOne(&[("boss_id", "id")])),
    relation("Person", "relPerson_boss", "Person", Join::ToMany(&[("id", "boss_id")])),
    relation("Person", "relTask", "Task", Join::ToMany(&[("id", "owner_id")])),
    relation("Desk", "relTask", "Task", Join::ToMany(&[("site", "site"), ("id", "desk_id")])),
    relation("Task", "relOwner", "Person", Join::ToOne(&[("owner_id", "id")])),
    relation("Task", "relDesk", "Desk", Join::ToOne(&[("site", "site"), ("desk_id", "id")])),
    relation("Task", "relTeam", "Team", Join::Linked("task_id", "team_id")),
];

pub fn relations(entity: &str) -> Vec<&'static Relation> {
    RELATIONS.iter().filter(|relation| relation.from == entity).collect()
}

/// Each table with its own columns and its key, and its foreign keys.
const TABLES: [(&str, &str, &[&str]); 5] = [
    ("team", "primary key (id)", &[]),
    (
        "person",
        "team_id int, boss_id int, primary key (id)",
        &["(team_id) references team", "(boss_id) references person"],
    ),
    ("desk", "site text, primary key (site, id)", &[]),
    (
        "task",
        "owner_id int, site text, desk_id int, primary key (id)",
        &["(owner_id) references person", "(site, desk_id) references desk"],
    ),
    (
        "team_task",
        "team_id int, task_id int, primary key (team_id, task_id)",
        &["(team_id) references team", "(task_id) references task"],
    ),
];

/// Some people point at a team that does not exist. So on Postgres the foreign keys follow the rows, and SQLite is
/// told not to enforce them.
pub fn setup<DB: Engine>(inserts: &str) -> String {
    let fields = FIELDS
        .map(|(name, kind, sql)| format!("{name} {}, ", DB::either(sql, kind.stand_in_on_sqlite().unwrap_or(sql))));
    let common = format!("id integer not null, secret int not null, {}", fields.concat());
    let (mut tables, mut constraints) = (String::new(), String::new());
    for (table, own, keys) in TABLES {
        tables += &format!("create table {table} ({}{own}", if table == "team_task" { "" } else { &common });
        for key in keys {
            if DB::IS_SQLITE {
                tables += &format!(", foreign key {key}");
            } else {
                let validity = if table == "person" && key.ends_with("team") { "not valid" } else { "" };
                constraints += &format!("alter table {table} add foreign key {key} {validity};");
            }
        }
        tables += ");";
    }
    let prelude = DB::either(
        "create extension citext; create type phase as enum ('new', 'active', 'closed');",
        "pragma foreign_keys = off;",
    );
    let analysis = DB::either("analyze team, person, desk, task, team_task", "analyze");
    format!(
        "{prelude} {tables} {inserts} {constraints}
         create index members on person (team_id);
         create index chores on task (owner_id);
         {analysis}"
    )
}
