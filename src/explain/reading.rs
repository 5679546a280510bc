//! The tests that a condition is made of, and the values that they read.

use std::collections::HashSet;
use std::sync::Arc;

use crate::rule::{Condition, Moment, Operand, Origin, Path, Related, Step, Term, Test};

/// A part of a condition that is not made of others by `and`, `or` and `not`.
pub(crate) struct Leaf<'c> {
    pub condition: &'c Condition,
    /// The relations that lead from the rule's row to the one that it is about.
    pub within: Vec<Step>,
    /// Whether it stands under an odd number of `not`s.
    #[cfg_attr(not(feature = "cli"), expect(dead_code, reason = "only warnings ask"))]
    pub negated: bool,
}

/// In the order written. An `exists` or `count` is followed by the leaves of its own condition.
pub(crate) fn leaves(condition: &Condition) -> Vec<Leaf<'_>> {
    let (mut leaves, mut shared) = (Vec::new(), HashSet::new());
    let mut waiting = vec![(condition, Vec::<Step>::new(), false)];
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
                    waiting.push((condition, [within.as_slice(), &path.steps].concat(), negated));
                }
                leaves.push(Leaf { condition, within, negated });
            }
        }
    }
    leaves
}

fn operands(condition: &Condition) -> Vec<&Operand> {
    match condition {
        Condition::Compare(comparison) => match &comparison.test {
            Test::Order(_, right) => vec![&comparison.left, right],
            _ => vec![&comparison.left],
        },
        _ => Vec::new(),
    }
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

pub(crate) fn readings(condition: &Condition) -> Vec<Reading> {
    leaves(condition).iter().flat_map(Leaf::readings).collect()
}

impl Leaf<'_> {
    pub fn readings(&self) -> Vec<Reading> {
        let whole = |path: &Path| Path { steps: [self.within.as_slice(), &path.steps].concat(), ..path.clone() };
        let mut found: Vec<_> = related(self.condition).iter().map(|rows| Reading::Rows(whole(&rows.path))).collect();
        found.extend(operands(self.condition).into_iter().filter_map(|operand| match operand {
            Operand::Path(path) => Some(Reading::Field(whole(path))),
            Operand::Principal(keys) => Some(Reading::Principal(Arc::clone(keys))),
            Operand::Now(moment) => Some(Reading::Now(moment.clone())),
            Operand::Count(_) | Operand::Literal(_) => None,
        }));
        match self.condition {
            Condition::Compare(comparison) => {
                if let Test::Within(keys) | Test::Resembles(keys) = &comparison.test {
                    found.push(Reading::Principal(Arc::clone(keys)));
                }
            }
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
            Condition::Privilege(_) | Condition::Readable(_) => found.push(Reading::Policy),
            _ => {}
        }
        found
    }
}
