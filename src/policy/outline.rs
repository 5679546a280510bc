//! What a policy is made of, for the tools that look at all of it.

use std::sync::Arc;

use super::{CompiledRule, Policy, TableRules};
use crate::model::Member;
use crate::rule::{DomainId, Name, Obligation, Subject};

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
