//! Rules as the random test draws them, and their `.acl` text.

use std::fmt::{self, Display, Formatter};

use serde_json::Value;

use crate::acl::world::schema::{Kind, Relation};

/// With a cycle, and a role that rules never name.
pub const IMPLICATIONS: [(&str, &str); 5] =
    [("owner", "admin"), ("admin", "editor"), ("admin", "auditor"), ("editor", "writer"), ("writer", "editor")];

pub type Steps = Vec<&'static Relation>;

pub struct Rule {
    pub grant: bool,
    pub permissions: &'static str,
    /// `to` or `except`, and the subjects.
    pub audience: Option<(&'static str, Vec<&'static str>)>,
    /// `if` or `unless`, and the condition.
    pub clause: Option<(&'static str, Condition)>,
    pub stop: bool,
}

pub enum Condition {
    Not(Box<Self>),
    And(Box<Self>, Box<Self>),
    Or(Box<Self>, Box<Self>),
    Exists(Related),
    /// A use of the define with this name.
    Defined(String, Box<Self>),
    /// A bare boolean.
    Flag(Operand),
    Compare(Operand, &'static str, Operand),
    /// Written as `IN(a, b)` if the flag is set, and else as `a in (b)`.
    OneOf(Operand, Vec<Operand>, bool),
    Keys(Vec<i32>),
    /// The principal's list of this name.
    Within(Operand, &'static str, Kind),
    Like(Operand, &'static str),
    Matches(Operand, &'static str),
}

pub struct Related(pub Steps, pub Option<Box<Condition>>);

/// The kind of a literal, a principal's value or `now` is that which it takes from the other side.
pub enum Operand {
    Null,
    Field(Steps, &'static str, Kind),
    /// A path that ends in a relation.
    Key(Steps),
    Count(Related),
    Literal(Value, Kind),
    Principal(&'static str, Kind),
    /// With its steps, and then its offsets.
    Now(Vec<&'static str>, Vec<(i32, &'static str)>, Kind),
}

fn joined(items: impl IntoIterator<Item = impl ToString>, separator: &str) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(separator)
}

fn names(steps: &Steps) -> impl Iterator<Item = &'static str> {
    steps.iter().map(|step| step.name)
}

impl Display for Rule {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", if self.grant { "grant" } else { "deny" }, self.permissions)?;
        if let Some((word, subjects)) = &self.audience {
            write!(f, " {word} {}", subjects.join(", "))?;
        }
        if let Some((word, condition)) = &self.clause {
            write!(f, " {word} {condition}")?;
        }
        f.write_str(if self.stop { " and stop;" } else { ";" })
    }
}

/// It has only the parentheses that precedence calls for.
impl Display for Condition {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let factor = |part: &Self| if matches!(part, Self::Or(..)) { format!("({part})") } else { part.to_string() };
        match self {
            Self::Not(inner) if matches!(**inner, Self::And(..)) => write!(f, "not ({inner})"),
            Self::Not(inner) => write!(f, "not {}", factor(inner)),
            Self::And(a, b) => write!(f, "{} and {}", factor(a), factor(b)),
            Self::Or(a, b) => write!(f, "{a} or {b}"),
            Self::Exists(related) => write!(f, "exists({related})"),
            Self::Defined(name, _) => f.write_str(name),
            Self::Flag(flag) => flag.fmt(f),
            Self::Compare(a, operator, b) => write!(f, "{a} {operator} {b}"),
            Self::OneOf(value, items, true) => write!(f, "IN({value}, {})", joined(items, ", ")),
            Self::OneOf(value, items, false) => write!(f, "{value} in ({})", joined(items, ", ")),
            Self::Keys(keys) => write!(f, "KEYS({})", joined(keys, ", ")),
            Self::Within(value, list, _) => write!(f, "{value} in principal.lists.{list}"),
            Self::Like(value, pattern) => write!(f, "{value} ~= \"{pattern}\""),
            Self::Matches(value, pattern) => write!(f, "{value} matches \"{pattern}\""),
        }
    }
}

impl Display for Related {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(&joined(names(&self.0), "."))?;
        self.1.iter().try_for_each(|condition| write!(f, " where {condition}"))
    }
}

impl Display for Operand {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Null => f.write_str("null"),
            Self::Field(steps, name, _) => f.write_str(&joined(names(steps).chain([*name]), ".")),
            Self::Key(steps) => f.write_str(&joined(names(steps), ".")),
            Self::Count(related) => write!(f, "count({related})"),
            Self::Literal(value, Kind::Time) => write!(f, "time:{value}"),
            Self::Literal(Value::String(day), Kind::Timestamp) if day.len() == 10 => write!(f, "date:'{day}'"),
            Self::Literal(value, Kind::Timestamp | Kind::Instant) => write!(f, "datetime:{value}"),
            Self::Literal(value, _) => value.fmt(f),
            Self::Principal(name, _) => write!(f, "principal.{name}"),
            Self::Now(shifts, offsets, _) => {
                f.write_str(&joined(["now"].iter().chain(shifts), "."))?;
                offsets.iter().try_for_each(|(count, unit)| write!(f, " {count:+} {unit}"))
            }
        }
    }
}
