//! What a policy is made of, for the tools that look at all of it.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::{CompiledRule, Policy, RuleList, TableRules};
use crate::model::Member;
use crate::rule::{DomainId, Name, Obligation, Permissions, Question, Subject};

impl Policy {
    /// The sections that select by name alone.
    pub(crate) fn named_sections(&self) -> impl Iterator<Item = (DomainId, &[Name], &[Arc<CompiledRule>])> {
        self.sections.iter().map(|section| (section.domain, section.selectors.as_slice(), section.rules.as_slice()))
    }

    /// The roles and names that rules are for, sorted.
    pub(crate) fn all_subjects(&self) -> Vec<Subject> {
        let roles = self.subjects.roles.keys().cloned().map(Subject::Role);
        let mut all: Vec<_> = roles.chain(self.subjects.names.keys().cloned().map(Subject::Principal)).collect();
        all.sort();
        all
    }

    /// All that the rules ask with `may`, at any depth.
    pub(crate) fn questions_behind(&self, rules: &RuleList, permission: Permissions) -> BTreeSet<Question> {
        let (mut found, mut waiting) = (BTreeSet::new(), vec![(rules, permission)]);
        while let Some((rules, permission)) = waiting.pop() {
            let rules = rules.iter().filter(|rule| rule.permissions.contains(permission));
            let asked = rules.flat_map(|rule| rule.condition.delegations()).filter_map(|own| own.leaf.question());
            waiting
                .extend(asked.filter(|own| found.insert(*own)).map(|(table, own)| (&self.rules_of(table).entity, own)));
        }
        found
    }

    pub(crate) fn obligations_of(&self, policy_set: &str) -> &[Obligation] {
        self.obligations.get(policy_set).map_or(&[], Vec::as_slice)
    }
}

impl TableRules {
    /// The fields and relations that have rules of their own.
    pub fn members(&self) -> impl Iterator<Item = Member> {
        self.paths.keys().copied()
    }
}
