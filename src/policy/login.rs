//! A policy reduced to one principal.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, OnceLock};

use serde_json::Value;

use super::{CompiledRule, Policy, Principal, RuleList, SubjectSet};
use crate::rule::Permissions;

#[derive(Debug)]
pub(crate) struct Login {
    pub policy: Arc<Policy>,
    pub principal: Arc<Principal>,
    pub subjects: SubjectSet,
    /// No other login in this process has the same.
    pub tag: u64,
    /// What each environment plugin gave, once it has been asked.
    pub(super) plugin_values: Mutex<BTreeMap<String, Arc<OnceLock<Value>>>>,
}

impl Login {
    pub fn new(policy: Arc<Policy>, principal: Arc<Principal>) -> Self {
        static LOGINS: AtomicU64 = AtomicU64::new(0);
        Self {
            subjects: policy.subjects.of(&principal),
            plugin_values: Mutex::default(),
            policy,
            principal,
            tag: LOGINS.fetch_add(1, Ordering::Relaxed),
        }
    }

    /// Whether the rule speaks of this permission to this principal.
    #[cfg(feature = "cli")]
    pub fn is_concerned(&self, rule: &CompiledRule, permission: Permissions) -> bool {
        rule.permissions.contains(permission) && self.subjects.is_among(&rule.audience)
    }

    /// Those of `rules` that are for this principal and permission, the deciding one first.
    pub fn rules<'a>(&'a self, rules: &'a RuleList, permission: Permissions) -> impl Iterator<Item = &'a CompiledRule> {
        rules.concerning(&self.subjects, permission)
    }
}
