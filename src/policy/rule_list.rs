//! The rules about one object, arranged so that the first that applies decides.

use std::sync::Arc;

use super::{CompiledRule, SubjectSet};
use crate::rule::Permissions;

#[derive(Clone, Debug, Default)]
pub(crate) struct RuleList(Vec<Arc<CompiledRule>>);

impl RuleList {
    pub const EMPTY: Self = Self(Vec::new());

    /// From rules as they were written: the last mask that applies decides, or else the first `and stop` rule, or else
    /// the last rule.
    pub fn new(written: Vec<Arc<CompiledRule>>) -> Self {
        let (masks, rules): (Vec<_>, Vec<_>) = written.into_iter().partition(|rule| rule.mask.is_some());
        let (stopping, others): (Vec<_>, Vec<_>) = rules.into_iter().partition(|rule| rule.stop);
        Self(masks.into_iter().rev().chain(stopping).chain(others.into_iter().rev()).collect())
    }

    pub fn only(&self, wanted: impl Fn(&CompiledRule) -> bool) -> Self {
        Self(self.0.iter().filter(|rule| wanted(rule)).cloned().collect())
    }

    /// Those with the permission, and with no other.
    pub(super) fn about(&self, permission: Permissions) -> Self {
        let rules = self.0.iter().filter(|rule| rule.permissions.contains(permission));
        Self(
            rules.map(|rule| Arc::new(CompiledRule { permissions: permission, ..CompiledRule::clone(rule) })).collect(),
        )
    }

    /// These rules, and `fallback` where they give no decision.
    pub fn or(&self, fallback: &Self) -> Self {
        Self([self.0.as_slice(), &fallback.0].concat())
    }

    /// Undoes [`or`](Self::or).
    #[cfg(feature = "cli")]
    pub fn without_fallback(&self, fallback: &Self) -> Self {
        Self(self.0.iter().take(self.0.len().saturating_sub(fallback.0.len())).cloned().collect())
    }

    /// All of them, the deciding one first.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &Arc<CompiledRule>> {
        self.0.iter()
    }

    /// The rules that speak of this permission to this principal.
    pub fn concerning<'a>(
        &'a self,
        subjects: &'a SubjectSet,
        permission: Permissions,
    ) -> impl Iterator<Item = &'a CompiledRule> {
        self.0
            .iter()
            .map(Arc::as_ref)
            .filter(move |rule| rule.permissions.contains(permission) && subjects.is_among(&rule.audience))
    }
}
