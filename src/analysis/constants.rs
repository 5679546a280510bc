//! Finds the roles and resource types that a policy names only in its conditions.

use crate::Policy;
use crate::explain::reading::leaves;
use crate::policy::attribute::loose;
use crate::rule::{Condition, Term};

/// The constants that Qlik's and oidcproxy's rules compare some attribute with.
pub(super) fn compared_with(policy: &Policy, is_meant: impl Fn(&Term) -> bool) -> Vec<String> {
    let mut constants = Vec::new();
    for leaf in policy.named_sections().flat_map(|(.., rules)| rules).flat_map(|rule| leaves(&rule.condition)) {
        if let Condition::Attribute(test) = leaf.condition
            && let (term, Term::Constant(value)) | (Term::Constant(value), term) = (&test.left, &test.right)
            && is_meant(term)
        {
            loose::flatten(value, &[], &mut constants);
        }
    }
    constants.iter().map(ToString::to_string).collect()
}
