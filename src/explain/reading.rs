//! The tests that a condition is made of, and the values that they read.

use std::collections::HashSet;
use std::sync::Arc;

use crate::rule::{Claim, Condition, Moment, Operand, Origin, Path, Related, Root, Term};

/// A part of a condition that is not made of others by `and`, `or` and `not`.
pub(crate) struct Leaf<'c> {
    pub condition: &'c Condition,
    /// The way to the row that it is about.
    pub within: Path,
    /// Whether it stands under an odd number of `not`s.
    #[cfg_attr(not(feature = "cli"), expect(dead_code, reason = "only warnings ask"))]
    pub negated: bool,
}

/// In the order written. An `exists` or `count` is followed by the leaves of its own condition.
pub(crate) fn leaves(condition: &Condition) -> Vec<Leaf<'_>> {
    let (mut leaves, mut shared) = (Vec::new(), HashSet::new());
    let mut waiting = vec![(condition, Path::new(Vec::new()), false)];
    while let Some((condition, within, negated)) = waiting.pop() {
        let beside = |part| (part, within.clone(), negated);
        match condition {
            Condition::Constant(_) | Condition::Unknown => {}
            Condition::Not(inner) => waiting.push((inner, within, !negated)),
            Condition::All(parts) | Condition::Any(parts) => waiting.extend(parts.iter().rev().map(beside)),
            Condition::First(cases) => waiting.extend(cases.iter().rev().map(|(when, _)| beside(when))),
            Condition::Shared(inner) => waiting.extend(shared.insert(Arc::as_ptr(inner)).then(|| beside(inner))),
            _ => {
                for Related { path, condition } in related(condition) {
                    waiting.push((condition, whole(&within, path), negated));
                }
                leaves.push(Leaf { condition, within, negated });
            }
        }
    }
    leaves
}

/// The path from the rule's row, or from another root, where it stands `within` those rows.
fn whole(within: &Path, path: &Path) -> Path {
    match path.root {
        Root::Row => {
            Path { root: within.root.clone(), steps: [within.steps.as_slice(), &path.steps].concat(), ..path.clone() }
        }
        Root::This => Path { root: Root::Row, ..path.clone() },
        _ => path.clone(),
    }
}

fn operands(condition: &Condition) -> Vec<&Operand> {
    if let Condition::Compare(comparison) = condition { comparison.operands().collect() } else { Vec::new() }
}

fn related(condition: &Condition) -> Vec<&Related> {
    if let Condition::Exists(related) = condition {
        return vec![related];
    }
    let counted = operands(condition).into_iter().filter_map(|operand| match operand {
        Operand::Count(related) => Some(related.as_ref()),
        _ => None,
    });
    counted.collect()
}

/// A value that a condition depends on.
pub(crate) enum Reading {
    /// A field, from the rule's own row.
    Field(Path),
    /// The rows at the end of relations.
    Rows(Path),
    Principal(Arc<[String]>),
    Given(Origin, Arc<[String]>),
    Now(Moment),
    /// The object's type.
    Kind,
    /// Other decisions of the policy.
    Policy,
}

#[cfg(feature = "cli")]
pub(crate) fn readings(condition: &Condition) -> Vec<Reading> {
    leaves(condition).iter().flat_map(Leaf::readings).collect()
}

impl Leaf<'_> {
    /// How it is written, if it is a `may` that starts from the rule's own row.
    pub fn as_a_may(&self) -> Option<String> {
        let (asked, way) = match self.condition {
            Condition::Exists(related) => (&related.condition, format!(", {}", related.path.text())),
            other => (other, String::new()),
        };
        let Condition::May(may) = asked else { return None };
        let word = may.permission.delegated_word()?;
        (self.within.root == Root::Row && self.within.steps.is_empty()).then(|| format!("may({word}{way})"))
    }

    pub fn readings(&self) -> Vec<Reading> {
        let whole = |path: &Path| whole(&self.within, path);
        // The values of an object in a list count as that list.
        let claimed = |claim: &Claim| (!claim.is_of_an_item).then(|| Reading::Principal(Arc::clone(&claim.keys)));
        let rows = related(self.condition).into_iter().filter_map(|rows| match &rows.path.root {
            Root::List(list) => claimed(list),
            _ => Some(Reading::Rows(whole(&rows.path))),
        });
        let mut found: Vec<_> = rows.collect();
        found.extend(operands(self.condition).into_iter().filter_map(|operand| match operand {
            Operand::Path(path) => Some(Reading::Field(whole(path))),
            Operand::Now(moment) => Some(Reading::Now(moment.clone())),
            Operand::Principal(_) | Operand::Count(_) | Operand::Literal(_) => None,
        }));
        match self.condition {
            Condition::Compare(comparison) => found.extend(comparison.claims().filter_map(claimed)),
            Condition::Attribute(test) => {
                found.extend([&test.left, &test.right].into_iter().filter_map(|term| match term {
                    Term::Field(path) => Some(Reading::Field(whole(path))),
                    Term::Given(origin, keys) => Some(Reading::Given(*origin, Arc::clone(keys))),
                    Term::Kind => Some(Reading::Kind),
                    Term::Constant(_) => None,
                }));
            }
            Condition::Identifies(filter) => {
                found.extend([Reading::Kind, Reading::Field(Path::attribute("id", &filter.span))]);
            }
            Condition::Has(field) => found.push(Reading::Field(whole(field))),
            Condition::Privilege(_) | Condition::Readable(_) | Condition::Refuses(_) | Condition::May(_) => {
                found.push(Reading::Policy)
            }
            _ => {}
        }
        found
    }
}
