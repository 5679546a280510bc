//! Random rules in each language: the database must return the rows that the guard grants in memory.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rowguard::{PolicySource, Principal, SecurityManager};
use serde_json::{Value, json};

use super::{core, json_policy, oidc_policy, oidc_rule, oidc_set, sense_rule};
use crate::acl::world::rows::ROWS;
use crate::acl::world::schema::{FIELDS, Kind};
use crate::acl::world::{World, same};
use crate::support::{Engine, on_both};

/// One policy holds all cases, and the principal's attribute `case` picks one.
const CASES: usize = 40;
const PRINCIPALS: usize = 4;
const TEXTUAL: &[Kind] = &[Kind::Text, Kind::Char, Kind::Citext, Kind::Enum, Kind::Uuid, Kind::Int, Kind::Bool];

struct Draw(StdRng);

impl Draw {
    fn of<T: Clone>(&mut self, choices: &[T]) -> T {
        choices.choose(&mut self.0).unwrap().clone()
    }

    fn field(&mut self, kinds: &[Kind]) -> (&'static str, Kind) {
        let fields: Vec<_> = FIELDS.iter().filter(|(_, kind, _)| kinds.is_empty() || kinds.contains(kind)).collect();
        let (name, kind, _) = self.of(&fields);
        (name, *kind)
    }

    /// Mostly a value that the field has somewhere.
    fn value(&mut self, kind: Kind) -> Value {
        let kind = if self.0.random_bool(0.15) { self.field(&[]).1 } else { kind };
        self.of(&kind.samples())
    }

    /// An attribute for each field, named like it: one value, a list, or none.
    fn principal(&mut self, case: usize) -> Principal {
        FIELDS.iter().fold(Principal::named("ab").attribute("case", case), |principal, (name, kind, _)| {
            match self.0.random_range(0..10) {
                0 => principal,
                1..=3 => principal
                    .attribute(*name, (0..self.0.random_range(0..4)).map(|_| self.value(*kind)).collect::<Vec<_>>()),
                _ => principal.attribute(*name, self.value(*kind)),
            }
        })
    }

    /// A condition on a task, or else on a person.
    fn qlik(&mut self, on_task: bool, depth: usize) -> String {
        let path = format!(
            "resource.{}",
            self.of(if on_task {
                &["", "", "", "owner.", "team.", "owner.boss.", "desk."][..]
            } else {
                &["", "", "boss.", "tasks."]
            })
        );
        let (field, kind) = self.field(&[]);
        let constant = |value: Value| {
            format!("\"{}\"", value.as_str().map_or_else(|| value.to_string(), |text| text.replace('"', "\\\"")))
        };
        let equality = self.of(&["=", "=", "==", "!=", "!=="]);
        match self.0.random_range(if depth == 0 { 3..14 } else { 0..8 }) {
            0 => format!("!({})", self.qlik(on_task, depth - 1)),
            1 | 2 => format!(
                "({} {} {})",
                self.qlik(on_task, depth - 1),
                self.of(&["and", "or", "or"]),
                self.qlik(on_task, depth - 1)
            ),
            3 | 4 => format!("{path}{field} {equality} user.{field}"),
            5 => format!("{} {equality} {path}{field}", constant(self.value(kind))),
            6 if on_task => r#"resource.owner.HasPrivilege("read")"#.into(),
            6..=8 => {
                format!("{path}{field} {equality} {{{}, {}}}", constant(self.value(kind)), constant(self.value(kind)))
            }
            9 => format!(
                "{path}{} like \"{}\"",
                self.field(TEXTUAL).0,
                self.of(&["a*", "?b*", "*É*", "a_", "a%", "*\\\\*", "*e", "7*", "?"])
            ),
            10 => format!(
                "{path}{} matches \"{}\"",
                self.field(TEXTUAL).0,
                self.of(&["a.*", "\\w+", "[^a]*", "é.|it's", "-?\\d", "(new|TRUE)", ".*\\s"])
            ),
            11 => format!(
                "{path}{}.Empty()",
                self.of(&[field, "title", if on_task && path == "resource." { "team" } else { field }])
            ),
            12 => self
                .of(&[
                    "resource.done",
                    "resource.size != resource.price",
                    "resource.title == resource.email",
                    "resource.title = user",
                    "resource.id = user.size",
                ])
                .into(),
            _ => format!("user.{field} {equality} {}", constant(self.value(kind))),
        }
    }

    fn python(&mut self, plain: bool) -> String {
        let kinds = if plain {
            &[Kind::Int, Kind::Text, Kind::Bool, Kind::Enum, Kind::Numeric][..]
        } else {
            &[TEXTUAL, &[Kind::Numeric]].concat()
        };
        let (field, kind) = self.field(kinds);
        let own = format!("object.{}{field}", if plain { "" } else { self.of(&["", "", "owner.", "desk."]) });
        let mut constant = || match self.value(kind) {
            Value::Bool(truth) => if truth { "True" } else { "False" }.into(),
            Value::String(text) => format!("'{}'", text.replace('\\', "\\\\").replace('\'', "\\x27")),
            number => number.as_u64().unwrap_or(2).to_string(),
        };
        let (a, b) = (constant(), constant());
        let operator = self.of(&["==", "!=", "!=", "<", ">", if kind == Kind::Text { "startswith" } else { "==" }]);
        match self.0.random_range(0..11) {
            0 | 1 => format!("{own} {operator} {a}"),
            2 => format!("{own} {operator} subject.{field}"),
            3 => format!("subject.{field} {operator} {own}"),
            4 => format!("{own} in [{a}, {b}]"),
            5 => format!("{own} {} subject.{field}", self.of(&["in", "startswith", "!="])),
            6 => format!("object.title matches '{}'", self.of(&["a.*", "[A-Z]+", "\\w\\w", "(?i)é."])),
            7 => format!("{}{own}", self.of(&["", "exists "])),
            8 => format!("object.size {} object.price", self.of(&["<", "==", "!="])),
            _ => format!("{} {} {}", self.python(plain), self.of(&["and", "or", "or"]), self.python(plain)),
        }
    }

    fn core(&mut self) -> PolicySource {
        let mut files = [String::new(), String::new()];
        for case in 0..CASES {
            for (file, kind, actions) in
                [(0, "Person", "read"), (0, "Task", "update"), (0, "Task", "read"), (self.of(&[0, 1]), "Task", "read")]
            {
                let earlier = if file == 0 && actions == "read" && kind == "Task" {
                    self.of(&["", r#" or resource.HasPrivilege("update")"#])
                } else {
                    ""
                };
                let condition = self.qlik(kind == "Task", 2);
                files[file] += &format!(
                    "user.case = {case} and resource._resourcetype = \"{kind}\" and ({condition}{earlier}) and resource._actions = \"{actions}\"\n"
                );
            }
        }
        core(&files[0], &files[1])
    }

    fn sense(&mut self) -> PolicySource {
        let mut rules = Vec::new();
        for case in 0..CASES {
            for (filter, actions) in
                [("Person_*", 2), (self.of(&["Task_*", "Ta*", "Task_1*", "*k_3, Task_4"]), 2), ("Task*", 2)]
            {
                rules.push(sense_rule(
                    filter,
                    actions,
                    &format!("user.case = {case} and {}", self.qlik(filter != "Person_*", 2)),
                ));
            }
        }
        json_policy(&rules.into())
    }

    /// The even cases use only what has the same value with and without a model.
    fn oidc(&mut self) -> PolicySource {
        let mut entities = json!({"root": oidc_set("ANY", &[""; 0])});
        for case in 0..CASES {
            let policies = [0, 1].map(|policy| {
                let rules = [0, 1].map(|rule| {
                    let target = if self.0.random_bool(0.5) { "True".into() } else { self.python(case % 2 == 0) };
                    let id = format!("rule {case} {policy} {rule}");
                    entities[&id] = oidc_rule(&target, &self.python(case % 2 == 0));
                    id
                });
                let id = format!("policy {case} {policy}");
                entities[&id] = oidc_policy(self.of(&["ANY", "ANY", "AND"]), &rules);
                id
            });
            let id = format!("set {case}");
            entities[&id] = oidc_set(self.of(&["ANY", "ANY", "AND"]), &policies);
            entities[&id]["Target"] = format!("subject.case == {case}").into();
            entities["root"]["PolicySets"].as_array_mut().unwrap().push(id.into());
        }
        PolicySource::embedded([
            ("sets.json", entities.to_string()),
            ("rowguard.toml", "entity.Task.policy_set = 'root'".into()),
        ])
    }
}

async fn agree<DB: Engine>(policy: fn(&mut Draw) -> PolicySource, also_without_a_model: bool) {
    let seed = std::env::var("ROWGUARD_SEED").map_or(1, |seed| seed.parse().unwrap());
    let mut draw = Draw(StdRng::seed_from_u64(seed));
    let world = World::<DB>::new(&mut draw.0).await;
    let source = policy(&mut draw);
    let security = SecurityManager::load(source.clone(), &world.pool).await.unwrap();
    let unbound = SecurityManager::builder(source).load_without_database().unwrap();
    let mut partial = 0;
    for case in (0..CASES).flat_map(|case| [case; PRINCIPALS]) {
        let principal = draw.principal(case);
        let mut ids = world.readable(&security.context(principal.clone()), "Task").await;
        if also_without_a_model && case % 2 == 0 {
            let guard = unbound.context(principal.clone()).guard("resource", "Task");
            ids = ids.and_then(|ids| same(("the model", ids), ("no model", world.in_memory(&guard, "Task", "read")?)));
        }
        let ids = ids.unwrap_or_else(|difference| panic!("seed {seed}, case {case}, {principal:?}: {difference}"));
        partial += usize::from((1..ROWS as usize).contains(&ids.len()));
    }
    assert!(partial > CASES * PRINCIPALS / 4, "only {partial} cases show some rows but not all");
}

on_both!(
    qlik_core_gives_the_same_rows_in_memory_and_in_sql,
    qlik_sense_gives_the_same_rows_in_memory_and_in_sql,
    oidcproxy_gives_the_same_rows_in_memory_and_in_sql,
);

async fn qlik_core_gives_the_same_rows_in_memory_and_in_sql<DB: Engine>() {
    agree::<DB>(Draw::core, false).await;
}

async fn qlik_sense_gives_the_same_rows_in_memory_and_in_sql<DB: Engine>() {
    agree::<DB>(Draw::sense, false).await;
}

async fn oidcproxy_gives_the_same_rows_in_memory_and_in_sql<DB: Engine>() {
    agree::<DB>(Draw::oidc, true).await;
}
