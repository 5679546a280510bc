//! What a condition's names stand for in memory.

use serde_json::Value;

use super::Principal;
use crate::rule::Claim;

#[derive(Clone, Copy)]
pub(crate) struct Scope<'v> {
    pub row: &'v Value,
    /// The object that the rule is about.
    pub this: &'v Value,
    /// The object in scope, of a list of the principal's.
    pub item: Option<&'v Value>,
}

impl<'v> From<&'v Value> for Scope<'v> {
    fn from(object: &'v Value) -> Self {
        Self { row: object, this: object, item: None }
    }
}

impl Principal {
    /// The claim's value, unless it is absent or null.
    pub(crate) fn claimed<'v>(&'v self, claim: &Claim, item: Option<&'v Value>) -> Option<&'v Value> {
        if !claim.is_of_an_item {
            return self.value(&claim.keys);
        }
        claim.keys.iter().try_fold(item?, |value, key| value.get(key)).filter(|value| !value.is_null())
    }
}
