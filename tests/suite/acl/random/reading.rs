//! A plain reading of the unreduced policy: every rule in turn, on the flat rows, as docs/acl.md describes it.

use chrono::{DateTime, Utc};
use serde_json::Value;

use super::datum::{Datum, Types};
use super::rule::{Condition, IMPLICATIONS, Operand, Related, Rule};
use crate::acl::world::rows::Rows;
use crate::acl::world::schema::{Kind, Relation};

/// In this order `and` is the least of its parts, and `or` the greatest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Truth {
    False,
    Unknown,
    True,
}

impl From<bool> for Truth {
    fn from(truth: bool) -> Self {
        if truth { Self::True } else { Self::False }
    }
}

impl Truth {
    fn not(self) -> Self {
        if self == Self::Unknown { self } else { (self == Self::False).into() }
    }

    fn any(parts: impl IntoIterator<Item = Self>) -> Self {
        parts.into_iter().max().unwrap_or(Self::False)
    }
}

pub struct Reading<'a> {
    pub rows: &'a Rows,
    pub principal: &'a Value,
    pub now: DateTime<Utc>,
    pub types: Types,
}

impl<'a> Reading<'a> {
    /// Whether the rules grant; none if no rule applies.
    pub fn decide(&self, rules: &[Rule], permission: &str, row: &'a Value) -> Option<bool> {
        let mut decision = None;
        for rule in rules.iter().filter(|rule| self.applies(rule, permission, row)) {
            decision = Some(rule.grant);
            if rule.stop {
                break;
            }
        }
        decision
    }

    fn applies(&self, rule: &Rule, permission: &str, row: &'a Value) -> bool {
        let listed = match rule.permissions {
            "" => true,
            "access" => permission != "delete",
            listed => listed.contains(permission),
        };
        let addressed = rule.audience.as_ref().is_none_or(|(word, subjects)| {
            subjects.iter().any(|subject| self.subjects().iter().any(|own| own == subject)) == (*word == "to")
        });
        let truth = || match &rule.clause {
            None => Truth::True,
            Some(("if", condition)) => self.truth(condition, row),
            Some((_, condition)) => self.truth(condition, row).not(),
        };
        listed && addressed && truth() >= if rule.grant { Truth::True } else { Truth::Unknown }
    }

    fn subjects(&self) -> Vec<String> {
        let mut subjects: Vec<String> = serde_json::from_value(self.principal["roles"].clone()).unwrap();
        for (role, implied) in IMPLICATIONS.repeat(2) {
            if subjects.iter().any(|own| own == role) {
                subjects.push(implied.into());
            }
        }
        subjects.push(format!("&{}", self.principal["name"].as_str().unwrap_or("anonymous")));
        subjects
    }

    fn claim(&self, name: &str) -> &Value {
        self.principal.get(name).unwrap_or(&self.principal["attributes"][name])
    }

    fn truth(&self, condition: &Condition, row: &'a Value) -> Truth {
        match condition {
            Condition::Not(inner) => self.truth(inner, row).not(),
            Condition::And(a, b) => self.truth(a, row).min(self.truth(b, row)),
            Condition::Or(a, b) => self.truth(a, row).max(self.truth(b, row)),
            Condition::Exists(related) => Truth::any(self.each_related(related, row)),
            Condition::Defined(_, inner) => self.truth(inner, row),
            Condition::Flag(flag) => self.some(flag, row, |value| *value == Datum::Bool(true)),
            Condition::Compare(a, operator, b) => self.compare(a, operator, b, row),
            Condition::OneOf(value, items, _) => Truth::any(items.iter().map(|to| self.compare(value, "==", to, row))),
            Condition::Keys(keys) => keys.iter().any(|key| row["id"] == *key).into(),
            Condition::Within(value, list, kind) => {
                let is_item = |item| match self.types.read(item, *kind) {
                    Some(item) => self.some(value, row, |value| self.types.order(value, &item).is_eq()),
                    None => Truth::Unknown,
                };
                self.claim("lists")[list].as_array().map_or(Truth::Unknown, |all| Truth::any(all.iter().map(is_item)))
            }
            Condition::Like(value, pattern) => {
                let letters = |text: &str| text.to_lowercase().chars().collect::<Vec<_>>();
                self.some(value, row, |value| like(&letters(value.text()), &letters(pattern)))
            }
            Condition::Matches(value, pattern) => self.some(value, row, |value| matches(value.text(), pattern)),
        }
    }

    fn some(&self, operand: &Operand, row: &'a Value, test: impl Fn(&Datum) -> bool) -> Truth {
        self.values(operand, row).map_or(Truth::Unknown, |values| values.iter().flatten().any(test).into())
    }

    fn compare(&self, a: &Operand, operator: &str, b: &Operand, row: &'a Value) -> Truth {
        if let (Operand::Principal(name, _), Operand::Null) = (a, b) {
            return (self.claim(name).is_null() == (operator == "==")).into();
        }
        let (Some(left), Some(right)) = (self.values(a, row), self.values(b, row)) else { return Truth::Unknown };
        let holds = |x: &Option<Datum>, y: &Option<Datum>| match (x, y) {
            _ if matches!(b, Operand::Null) => x.is_none() == (operator == "=="),
            (Some(x), Some(y)) => match operator {
                "==" => self.types.order(x, y).is_eq(),
                "!=" => self.types.order(x, y).is_ne(),
                "<" => self.types.order(x, y).is_lt(),
                "<=" => self.types.order(x, y).is_le(),
                ">" => self.types.order(x, y).is_gt(),
                ">=" => self.types.order(x, y).is_ge(),
                _ => x.text().to_lowercase() == y.text().to_lowercase(),
            },
            _ => operator == "!=",
        };
        left.iter().any(|x| right.iter().any(|y| holds(x, y))).into()
    }

    /// All values of an operand, some of which may be null; none if it is unknown.
    fn values(&self, operand: &Operand, row: &'a Value) -> Option<Vec<Option<Datum>>> {
        let along = |steps, column: &str, kind| {
            Some(self.ends(steps, row).iter().map(|end| self.types.read(&end[column], kind)).collect())
        };
        let value = match operand {
            Operand::Null => return Some(vec![None]),
            Operand::Key(steps) | Operand::Field(steps, "pk", _) => return along(steps, "id", Kind::Int),
            Operand::Field(steps, name, kind) => return along(steps, name, *kind),
            Operand::Count(related) => {
                let truths = Some(self.each_related(related, row)).filter(|all| !all.contains(&Truth::Unknown))?;
                Datum::Number(truths.iter().filter(|truth| **truth == Truth::True).count() as f64)
            }
            Operand::Literal(value, kind) => self.types.read(value, *kind).unwrap(),
            // A count is a 64-bit integer.
            Operand::Principal("price", Kind::Int) => self
                .types
                .read(self.claim("price"), Kind::Numeric)
                .filter(|n| matches!(n, Datum::Number(n) if n.fract() == 0.0))?,
            Operand::Principal(name, kind) => self.types.read(self.claim(name), *kind)?,
            Operand::Now(shifts, offsets, kind) => self.types.now(self.now, shifts, offsets, *kind),
        };
        Some(vec![Some(value)])
    }

    fn each_related(&self, Related(steps, condition): &Related, row: &'a Value) -> Vec<Truth> {
        let ends = self.ends(steps, row).into_iter().filter(|end| !end.is_null());
        ends.map(|end| condition.as_ref().map_or(Truth::True, |condition| self.truth(condition, end))).collect()
    }

    /// The rows at the end of a path. An unset to-one relation leads to a row of nulls.
    fn ends(&self, steps: &[&Relation], row: &'a Value) -> Vec<&'a Value> {
        let Some((step, rest)) = steps.split_first() else { return vec![row] };
        let mut next = self.rows.related(row, step);
        if next.is_empty() && step.is_to_one() {
            next.push(&Value::Null);
        }
        next.into_iter().flat_map(|row| self.ends(rest, row)).collect()
    }
}

fn like(text: &[char], pattern: &[char]) -> bool {
    match (pattern, text) {
        ([], _) => text.is_empty(),
        (['*' | '%', rest @ ..], _) => (0..=text.len()).any(|skipped| like(&text[skipped..], rest)),
        ([wanted, rest @ ..], [first, text @ ..]) => (wanted == first || "?_".contains(*wanted)) && like(text, rest),
        (_, []) => false,
    }
}

/// What each of the drawn regular expressions means.
fn matches(text: &str, pattern: &str) -> bool {
    let two = text.chars().count() == 2;
    match pattern {
        "[a-z]+" => !text.is_empty() && text.chars().all(|c| c.is_ascii_lowercase()),
        "a.|b" => two && text.starts_with('a') || text == "b",
        "(?i)éA" => text.to_lowercase() == "éa",
        r"\w{2}" => two && text.chars().all(|c| c.is_alphanumeric() || c == '_'),
        r".*\s" => text.ends_with(' '),
        plain => text == plain,
    }
}
