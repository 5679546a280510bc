//! What an evaluation is in the middle of.

use std::collections::BTreeMap;

use crate::rule::{Permissions, Question};

#[derive(Default)]
pub(super) struct Trail {
    /// The action that was asked for, and the type of the object in question.
    pub action: Option<String>,
    pub kind: String,
    /// Each privilege that is being decided: the object's address, the action, and the rules that count.
    pub open: Vec<(usize, Permissions, Option<usize>)>,
    pub questions: usize,
    /// The outcome of each shared condition, by its address.
    pub shared: BTreeMap<usize, Option<bool>>,
    /// What `may` has found of each object, by its address, within the outermost `may`.
    pub answers: BTreeMap<(usize, Question), Option<bool>>,
    pub is_within_a_may: bool,
}
