//! Draws rules and principals.

use rand::Rng;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use serde_json::{Value, json};

use super::rule::{Condition, Operand, Related, Rule, Steps};
use crate::acl::world::DEPTH;
use crate::acl::world::rows::ROWS;
use crate::acl::world::schema::{FIELDS, Kind, relations};

const SUBJECTS: [&str; 7] = ["admin", "editor", "writer", "auditor", "guest", "&ada", "&anonymous"];
const OPERATORS: [&str; 6] = ["==", "!=", "<", "<=", ">", ">="];
const WILDCARDS: [&str; 9] = ["", "*", "ab", "a?", "A_", "%b", "é*", "*'*", "?b%"];
const REGEXES: [&str; 7] = ["ab", "a", "[a-z]+", "a.|b", "(?i)éA", r"\w{2}", r".*\s"];
/// Kinds whose fields can be compared with each other.
const FAMILIES: [[Kind; 3]; 3] = [
    [Kind::Int, Kind::Numeric, Kind::Real],
    [Kind::Text, Kind::Char, Kind::Citext],
    [Kind::Date, Kind::Timestamp, Kind::Instant],
];

pub struct Draw {
    pub rng: StdRng,
    /// Whether the database can tell what the wall clock shows at a stored instant.
    pub converts_instants: bool,
    /// Those that the conditions so far use.
    pub defines: Vec<String>,
}

impl Draw {
    pub fn one<T: Clone>(&mut self, choices: &[T]) -> T {
        choices.choose(&mut self.rng).unwrap().clone()
    }

    fn chance(&mut self, probability: f64) -> bool {
        self.rng.random_bool(probability)
    }

    fn several<T>(&mut self, least: usize, most: usize, mut draw: impl FnMut(&mut Self) -> T) -> Vec<T> {
        (0..self.rng.random_range(least..=most)).map(|_| draw(self)).collect()
    }

    fn kin(&mut self, kind: Kind) -> Kind {
        FAMILIES.iter().find(|family| family.contains(&kind)).map_or(kind, |family| self.one(family))
    }

    /// In the form that `Principal` deserializes from.
    pub fn principal(&mut self) -> Value {
        let mut attributes = json!({"lists": {}});
        for (name, kind, _) in FIELDS {
            if self.chance(0.9) {
                attributes[name] = self.claim(kind);
            }
            attributes["lists"][name] =
                if self.chance(0.9) { self.several(0, 4, |draw| draw.claim(kind)).into() } else { self.claim(kind) };
        }
        json!({
            "name": self.one(&[Some("ada"), Some("ab"), Some("ab"), None]),
            "user_id": self.claim(Kind::Int),
            "roles": self.several(0, 1, |draw| draw.one(&["owner", "writer", "guest", "stranger"])),
            "attributes": attributes,
        })
    }

    /// A principal with the same roles and the same gaps but other values, for whom cached statements fit.
    pub fn twin(&mut self, principal: &Value) -> Value {
        let mut twin = principal.clone();
        for (name, kind, _) in FIELDS {
            for pointer in [format!("/attributes/{name}"), format!("/attributes/lists/{name}/0")] {
                if let Some(value) = twin.pointer_mut(&pointer).filter(|value| kind.samples().contains(value)) {
                    *value = self.one(&kind.samples());
                }
            }
        }
        twin
    }

    fn claim(&mut self, kind: Kind) -> Value {
        match self.rng.random_range(0..10) {
            0 => {
                let odd =
                    json!([null, [1], {"a": 1}, "nonsense", "2", 1.5, 10_000_000_000_i64, true, "a\0b", "' or '"]);
                self.one(odd.as_array().unwrap())
            }
            1 => {
                let kin = self.kin(kind);
                self.one(&kin.samples())
            }
            _ => self.one(&kind.samples()),
        }
    }

    pub fn rules(&mut self, entity: &'static str, of_a_path: bool) -> Vec<Rule> {
        let mut first = !of_a_path;
        self.several(1, 4, |draw| {
            let grant = draw.chance(if std::mem::take(&mut first) { 0.95 } else { 0.5 });
            let permissions: &[_] = match (grant, of_a_path) {
                (true, false) => &["", "access", "access(read)", "access(read), delete"],
                (false, false) => &["", "access", "access(read, write)", "access(write), delete"],
                (true, true) => &["", "access", "access(read)"],
                (false, true) => &["", "access", "access(write)"],
            };
            Rule {
                grant,
                permissions: draw.one(permissions),
                audience: draw
                    .chance(0.3)
                    .then(|| (draw.one(&["to", "except"]), draw.several(1, 3, |draw| draw.one(&SUBJECTS)))),
                clause: draw.chance(0.93).then(|| (draw.one(&["if", "unless"]), draw.condition(entity, DEPTH, 2))),
                stop: draw.chance(0.2),
            }
        })
    }

    /// It follows at most `depth` relations, and nests at most `size` deep.
    fn condition(&mut self, entity: &'static str, depth: usize, size: usize) -> Condition {
        let part = |draw: &mut Self| Box::new(draw.condition(entity, depth, size - 1));
        match self.rng.random_range(0..14) {
            12 | 13 => {
                let inner = self.condition(entity, depth, size);
                let name = format!("defined{}", self.defines.len());
                self.defines.push(format!("define {name} = {inner};\n"));
                Condition::Defined(name, Box::new(inner))
            }
            0 if size > 0 => Condition::Not(part(self)),
            1 if size > 0 => Condition::And(part(self), part(self)),
            2 | 3 if size > 0 => Condition::Or(part(self), part(self)),
            4 if depth > 0 => Condition::Exists(self.related(entity, depth, size)),
            5 if depth > 0 => {
                let count = Operand::Count(self.related(entity, depth, size));
                let other = match self.rng.random_range(0..5) {
                    0 => Operand::Count(self.related(entity, depth, size)),
                    1 => Operand::Principal("price", Kind::Int),
                    2 => self.field(entity, depth, Kind::Int),
                    _ => self.literal(Kind::Int),
                };
                self.compare(count, other, Kind::Int)
            }
            6 if self.chance(0.5) => self.about_keys(entity, depth),
            6 => self.without_the_row(),
            _ => self.about_a_field(entity, depth),
        }
    }

    fn steps(&mut self, mut entity: &'static str, least: usize, most: usize) -> Steps {
        self.several(least, most, |draw| {
            let step = draw.one(&relations(entity));
            entity = step.to;
            step
        })
    }

    fn related(&mut self, entity: &'static str, depth: usize, size: usize) -> Related {
        let steps = self.steps(entity, 1, depth.min(2));
        let (end, depth) = (steps.last().unwrap().to, depth - steps.len());
        Related(steps, self.chance(0.75).then(|| Box::new(self.condition(end, depth, size.saturating_sub(1)))))
    }

    fn field(&mut self, entity: &'static str, depth: usize, kind: Kind) -> Operand {
        let most = if self.chance(0.4) { 0 } else { depth };
        Operand::Field(self.steps(entity, 0, most), name_of(kind), kind)
    }

    fn literal(&mut self, kind: Kind) -> Operand {
        let (like, kind) = match kind {
            Kind::Int => (self.one(&[Kind::Int, Kind::Numeric]), Kind::Numeric),
            Kind::Date => (self.one(&[Kind::Date, Kind::Date, Kind::Timestamp]), Kind::Timestamp),
            _ => (self.kin(kind), kind),
        };
        Operand::Literal(self.one(&like.samples()), kind)
    }

    fn now(&mut self, kind: Kind) -> Operand {
        let mut shifts = self.several(0, 2, |draw| draw.one(&["date", "date", "tomorrow", "yesterday", "time"]));
        shifts.extend((kind == Kind::Time).then_some("time"));
        Operand::Now(shifts, self.offsets(), kind)
    }

    /// The samples lie around the two changes of the clocks, which are 7 months or 30 weeks apart.
    fn offsets(&mut self) -> Vec<(i32, &'static str)> {
        let lengths = [
            (1, "second"),
            (30, "minutes"),
            (1, "hour"),
            (24, "hours"),
            (1, "day"),
            (30, "weeks"),
            (7, "months"),
            (1, "year"),
        ];
        self.several(0, 2, |draw| {
            let (count, unit) = draw.one(&lengths);
            (count * draw.one(&[1, -1]), unit)
        })
    }

    fn compare(&mut self, a: Operand, b: Operand, kind: Kind) -> Condition {
        let operator = self.one(if matches!(kind, Kind::Bool | Kind::Citext) { &OPERATORS[..2] } else { &OPERATORS });
        if self.chance(0.8) { Condition::Compare(a, operator, b) } else { Condition::Compare(b, operator, a) }
    }

    fn null_test(&mut self, value: Operand) -> Condition {
        Condition::Compare(value, self.one(&OPERATORS[..2]), Operand::Null)
    }

    fn about_a_field(&mut self, entity: &'static str, depth: usize) -> Condition {
        let (name, kind, _) = self.one(&FIELDS);
        let field = self.field(entity, depth, kind);
        let is_text = matches!(kind, Kind::Text | Kind::Char | Kind::Citext | Kind::Enum);
        let is_time = matches!(kind, Kind::Date | Kind::Time | Kind::Timestamp | Kind::Instant);
        let other = match self.rng.random_range(0..14) {
            0 => return self.null_test(field),
            1 | 2 => return Condition::Within(field, name, kind),
            3 => {
                let call = self.chance(0.5);
                let items = self.several(usize::from(call), 3, |draw| match draw.rng.random_range(0..6) {
                    0 => Operand::Null,
                    1 => Operand::Principal(name, kind),
                    _ => draw.literal(kind),
                });
                return Condition::OneOf(field, items, call);
            }
            4..=7 if kind == Kind::Bool => return Condition::Flag(field),
            4 | 5 if is_text => return Condition::Like(field, self.one(&WILDCARDS)),
            6 if is_text => return Condition::Matches(field, self.one(&REGEXES)),
            7 if is_text => return Condition::Compare(field, "~=", Operand::Principal(name, Kind::Text)),
            4..=7 if is_time => self.now(kind),
            8 | 9 => {
                let kin = self.kin(kind);
                let is_comparable = self.converts_instants || (kin == Kind::Instant) == (kind == Kind::Instant);
                self.field(entity, depth, if is_comparable { kin } else { kind })
            }
            10 | 11 => Operand::Principal(name, kind),
            _ => self.literal(kind),
        };
        self.compare(field, other, kind)
    }

    fn about_keys(&mut self, entity: &'static str, depth: usize) -> Condition {
        let steps = self.steps(entity, 0, depth);
        let user = Operand::Principal("user_id", Kind::Int);
        match steps.last() {
            Some(last) if last.is_to_one() && self.chance(0.4) => self.null_test(Operand::Key(steps)),
            // Its key is composite.
            last if last.map_or(entity, |last| last.to) == "Desk" => {
                self.compare(Operand::Field(steps, "id", Kind::Int), user, Kind::Int)
            }
            None => Condition::Keys(self.several(0, 5, |draw| draw.rng.random_range(1..=ROWS))),
            Some(_) if self.chance(0.4) => Condition::Within(Operand::Key(steps), "size", Kind::Int),
            Some(_) => self.compare(Operand::Field(steps, "pk", Kind::Int), user, Kind::Int),
        }
    }

    fn without_the_row(&mut self) -> Condition {
        let kind = self.one(&[Kind::Numeric, Kind::Text, Kind::Bool, Kind::Time, Kind::Instant]);
        let claim = Operand::Principal(name_of(kind), kind);
        let value = match kind {
            _ if self.chance(0.2) => return self.null_test(claim),
            Kind::Bool => return Condition::Flag(claim),
            Kind::Text if self.chance(0.3) => return Condition::Like(claim, self.one(&WILDCARDS)),
            Kind::Text if self.chance(0.3) => Operand::Principal("name", kind),
            Kind::Time => self.now(kind),
            Kind::Instant => {
                Operand::Now(self.several(0, 2, |draw| draw.one(&["date", "tomorrow"])), self.offsets(), kind)
            }
            _ => claim,
        };
        let literal = self.literal(kind);
        self.compare(value, literal, kind)
    }
}

fn name_of(kind: Kind) -> &'static str {
    FIELDS.iter().find(|field| field.1 == kind).unwrap().0
}
