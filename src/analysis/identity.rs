//! Numbers conditions so that two have the same number only if they mean the same, wherever they were written.

use std::collections::HashMap;
use std::sync::Arc;

use crate::Policy;
use crate::rule::{Comparison, Condition, DomainId, Operand, Path, Permissions, Related, Root, Term, Test};

#[derive(Default)]
pub(super) struct Identities {
    numbers: HashMap<String, usize>,
    /// Shared conditions, and policies, by their address.
    by_address: HashMap<usize, usize>,
}

impl Identities {
    pub fn of(&mut self, condition: &Condition, policy: &Policy) -> usize {
        let mut each = |parts: &[Condition]| parts.iter().map(|part| self.of(part, policy)).collect::<Vec<_>>();
        let text = match condition {
            Condition::All(parts) => format!("all {:?}", each(parts)),
            Condition::Any(parts) => format!("any {:?}", each(parts)),
            Condition::Not(inner) => format!("not {}", self.of(inner, policy)),
            Condition::First(cases) => {
                format!(
                    "first {:?}",
                    cases.iter().map(|(when, then)| (self.of(when, policy), then)).collect::<Vec<_>>()
                )
            }
            Condition::Shared(inner) => {
                let address = Arc::as_ptr(inner).addr();
                let number = self.by_address.get(&address).copied().unwrap_or_else(|| self.of(inner, policy));
                self.by_address.insert(address, number);
                return number;
            }
            Condition::Compare(comparison) => self.comparison(comparison, policy),
            Condition::Exists(related) => format!("exists {}", self.related(related, policy)),
            Condition::Attribute(test) => format!("{:?} {:?}", [&test.left, &test.right].map(term), test.verb),
            // Whoever reasons about it looks at the rules behind it.
            Condition::May(_) => format!("may {:?}", condition.question()),
            Condition::Refuses(kin) => {
                let rules = policy.rules_of(kin.table).of_kin(kin).iter();
                let rules: Vec<_> = rules.map(|rule| (rule.span.text(), self.of(&rule.condition, policy))).collect();
                format!("{kin:?} {rules:?}")
            }
            Condition::Has(field) => format!("has {}", path(field)),
            Condition::Identifies(filter) => format!("filter {:?}", filter.text),
            Condition::Privilege(asked) => {
                let (actions, rules) = (actions(asked.permission, policy), self.of_all_rules(policy));
                format!("privilege {} {actions:?} {:?} {rules}", path(&asked.path), asked.rules)
            }
            Condition::Constant(_) | Condition::Unknown | Condition::Readable(_) => format!("{condition:?}"),
        };
        self.number(text)
    }

    fn number(&mut self, text: String) -> usize {
        let next = self.numbers.len();
        *self.numbers.entry(text).or_insert(next)
    }

    /// A privilege can rest on any rule of the policy.
    fn of_all_rules(&mut self, policy: &Policy) -> usize {
        let address = std::ptr::from_ref(policy).addr();
        if let Some(known) = self.by_address.get(&address) {
            return *known;
        }
        // The privileges within these rules stand for the same rules again.
        self.by_address.insert(address, usize::MAX);
        let rules = policy.named_sections().flat_map(|(.., rules)| rules);
        let rules =
            rules.map(|rule| (rule.effect, actions(rule.permissions, policy), self.of(&rule.condition, policy)));
        let text = format!("{:?}", rules.collect::<Vec<_>>());
        let number = self.number(text);
        self.by_address.insert(address, number);
        number
    }

    fn comparison(&mut self, comparison: &Comparison, policy: &Policy) -> String {
        let test = match &comparison.test {
            Test::Order(operator, right) => format!("{operator:?} {}", self.operand(right, policy)),
            Test::Glob(patterns) => format!("glob {}", self.operand(patterns, policy)),
            other => format!("{other:?}"),
        };
        format!("{} {} {test}", self.operand(&comparison.left, policy), comparison.negated)
    }

    fn operand(&mut self, operand: &Operand, policy: &Policy) -> String {
        match operand {
            Operand::Path(own) => path(own),
            Operand::Count(related) => format!("count {}", self.related(related, policy)),
            other => format!("{other:?}"),
        }
    }

    fn related(&mut self, related: &Related, policy: &Policy) -> String {
        format!("{} {}", path(&related.path), self.of(&related.condition, policy))
    }
}

/// Policies number the actions that they name differently.
fn actions(permissions: Permissions, policy: &Policy) -> (bool, Vec<&String>) {
    let domain = &policy.domains[DomainId::RESOURCE];
    let has = |name: &&String| domain.permission(name).is_ok_and(|one| permissions.contains(one));
    (permissions == Permissions::ALL, domain.permissions.iter().filter(has).collect())
}

pub(super) fn path(path: &Path) -> String {
    let steps = path.steps.iter().map(|step| (step.member.ok_or(&step.name), step.repeats));
    let root = if let Root::Entity(table, _) = path.root { format!("{table:?}") } else { format!("{:?}", path.root) };
    format!("{root} {:?} {:?}", steps.collect::<Vec<_>>(), path.inside)
}

fn term(term: &Term) -> String {
    term.path().map_or_else(|| format!("{term:?}"), path)
}
