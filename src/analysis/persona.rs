//! Whom a report is about: a principal, or anyone who has some roles.

use std::collections::BTreeSet;
use std::sync::Arc;

use serde_json::Value;

use super::constants::compared_with;
use super::fact::Fact;
use super::target::{ANY_RESOURCE, Access, Target};
use crate::explain::reading::{Reading, leaves, readings};
use crate::policy::{ANONYMOUS, Evaluator, Login, RuleList, Truth};
use crate::rule::{Condition, Origin, Permissions, ResourceFilter, Subject, Term};
use crate::{Policy, Principal};

/// The name of a principal whom no rule names.
const SOMEONE: &str = "(someone)";

#[derive(Clone)]
pub(crate) struct Persona {
    pub label: String,
    pub principal: Arc<Principal>,
    /// If it stands for anyone who is these subjects, whatever their other values.
    pub(super) subjects: Option<Vec<Subject>>,
}

impl Persona {
    pub fn exactly(label: impl Into<String>, principal: Principal) -> Self {
        Self { label: label.into(), principal: Arc::new(principal), subjects: None }
    }

    pub fn anyone_who_is(subjects: &[Subject]) -> Self {
        let (mut principal, mut labels) = (Principal::named(SOMEONE), Vec::new());
        for subject in subjects {
            let label;
            (principal, label) = match subject {
                Subject::Role(role) => (principal.role(role), format!("role {role}")),
                Subject::Principal(name) => (principal.renamed(name), format!("&{name}")),
            };
            labels.push(label);
        }
        let label = if labels.is_empty() { "logged in".into() } else { labels.join(" + ") };
        Self { label, principal: Arc::new(principal), subjects: Some(subjects.to_vec()) }
    }

    /// The anonymous principal, anyone who has logged in, and each role and name that the policies mention.
    pub fn all_in(policies: &[&Policy]) -> Vec<Self> {
        let mut subjects: BTreeSet<_> = policies.iter().flat_map(|policy| policy.all_subjects()).collect();
        subjects.remove(&Subject::Principal(ANONYMOUS.into()));
        let is_roles = |term: &Term| matches!(term, Term::Given(origin, keys) if is_roles(*origin, keys));
        subjects.extend(policies.iter().flat_map(|policy| compared_with(policy, is_roles)).map(Subject::Role));
        let first = [Self::exactly(ANONYMOUS, Principal::anonymous()), Self::anyone_who_is(&[])];
        first.into_iter().chain(subjects.into_iter().map(|subject| Self::anyone_who_is(&[subject]))).collect()
    }

    pub(super) fn in_policy(&self, policy: &Arc<Policy>) -> Viewpoint {
        Viewpoint {
            login: Login::new(Arc::clone(policy), Arc::clone(&self.principal)),
            is_exact: self.subjects.is_none(),
        }
    }
}

fn is_roles(origin: Origin, keys: &[String]) -> bool {
    origin == Origin::Principal && matches!(keys, [key] if key.eq_ignore_ascii_case("roles"))
}

/// A persona under one policy.
pub(super) struct Viewpoint {
    pub login: Login,
    is_exact: bool,
}

impl Viewpoint {
    /// Whether the fact holds, if the persona and the target settle that.
    pub fn knows(&self, fact: &Fact, target: &Target) -> Option<bool> {
        let principal = &self.login.principal;
        match fact {
            Fact::Is(Subject::Role(role)) => Some(principal.roles.contains(role)),
            Fact::Is(Subject::Principal(name)) => Some(principal.name().unwrap_or(ANONYMOUS) == name),
            Fact::Holds(_, condition) => self.truth(condition, target).map(|truth| truth == Some(true)),
            Fact::IsUnknown(condition) => self.truth(condition, target).map(|truth| truth.is_none()),
            Fact::Other => None,
        }
    }

    fn truth(&self, condition: &Condition, target: &Target) -> Option<Truth> {
        if !self.is_exact && matches!(condition, Condition::Compare(_) | Condition::Exists(_)) {
            return None;
        }
        let kind = Some(target.object.as_str()).filter(|kind| *kind != ANY_RESOURCE);
        let read = readings(condition);
        let lacks =
            |read: &Reading| matches!(read, Reading::Principal(keys) if self.login.principal.value(keys).is_none());
        match condition {
            Condition::Identifies(filter) => return covers(filter, kind?).map(Some),
            Condition::Compare(_) if matches!(read.as_slice(), [Reading::Field(_), last] if lacks(last)) => {
                return Some(None);
            }
            _ => {}
        }
        let is_known = |read: &Reading| match read {
            Reading::Kind => kind.is_some(),
            Reading::Given(Origin::Access, _) | Reading::Field(_) | Reading::Rows(_) | Reading::Policy => false,
            Reading::Given(origin, keys) => self.is_exact || is_roles(*origin, keys),
            Reading::Principal(_) | Reading::Now(_) => self.is_exact,
        };
        if !read.iter().all(is_known) {
            return None;
        }
        let mut evaluator = Evaluator::new(&self.login);
        if read.iter().any(|read| matches!(read, Reading::Kind)) {
            evaluator = evaluator.asked(&*self.login.policy.select("resource", kind?).ok()?, &target.permission);
        }
        evaluator.truth(condition, &Value::Null).ok()
    }

    /// Whether all whom the persona stands for have the same rows, so that a count means something.
    pub fn has_one_count(&self, access: &Access) -> bool {
        let reads = |rules: &RuleList| self.is_impersonal(rules, Permissions::READ);
        let policy = &self.login.policy;
        let mut beneath = policy.model.iter().zip(access.view).flat_map(|(model, view)| &model[view].beneath);
        self.is_exact
            || self.is_impersonal(&access.rules, access.permission)
                && access.row_rules.iter().all(reads)
                && beneath.all(|table| policy.rules_of(*table).lists().all(reads))
    }

    fn is_impersonal(&self, rules: &RuleList, permission: Permissions) -> bool {
        let behind = self.login.policy.questions_behind(rules, permission).into_iter();
        let mut all =
            behind.map(|(table, own)| (&self.login.policy.rules_of(table).entity, own)).chain([(rules, permission)]);
        all.all(|(rules, permission)| self.reads_no_value(rules, permission))
    }

    fn reads_no_value(&self, rules: &RuleList, permission: Permissions) -> bool {
        let policy = &self.login.policy;
        let rules = self.login.rules(rules, permission);
        let conditional = rules.take_while(|rule| !matches!(rule.condition, Condition::Constant(true)));
        conditional.flat_map(|rule| leaves(&rule.condition)).all(|leaf| match (leaf.condition, &policy.model) {
            (Condition::Readable(relation), Some(model)) => {
                let end = policy.rules_of(model[*relation].from);
                let path = end.path(model, crate::model::Member::Relation(*relation));
                [&end.entity, path].iter().all(|rules| self.is_impersonal(rules, Permissions::READ))
            }
            (Condition::Refuses(kin), _) => !kin.is_personal,
            _ => leaf.readings().iter().all(|read| match read {
                Reading::Given(origin, keys) => *origin != Origin::Principal || is_roles(*origin, keys),
                other => !matches!(other, Reading::Principal(_)),
            }),
        })
    }
}

/// Whether a filter takes all resources of the type, or none; no answer if it depends on the id.
fn covers(filter: &ResourceFilter, kind: &str) -> Option<bool> {
    let (text, start) = (filter.text.to_lowercase(), format!("{kind}_").to_lowercase());
    let head = text.split('*').next().unwrap_or_default();
    if text.ends_with('*') && filter.pattern.matches(&start) {
        return Some(true);
    }
    (!head.starts_with(&start) && !start.starts_with(head)).then_some(false)
}
