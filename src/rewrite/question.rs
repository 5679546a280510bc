//! Asks the database what a principal may do to some rows.

use std::collections::HashSet;

use serde::Serialize;
use serde_json::Value;

use super::action::{Action, json_of};
use super::emit::Draft;
use super::environment::{Circumstances, Environment};
use super::plan::answer::{Answer, answer};
use super::secured::{Role, Secured};
use super::{Rewritten, model_of, on_a_large_stack};
use crate::policy::Evaluator;
use crate::sql::Layout;

/// Which of `actions` the principal may take on each row.
pub(crate) struct Question<'q> {
    pub entity: &'q str,
    pub keys: Vec<Value>,
    pub actions: &'q [Action],
}

impl<'q> Question<'q> {
    pub fn new(entity: &'q str, keys: impl IntoIterator<Item: Serialize>, actions: &'q [Action]) -> Self {
        Self { entity, keys: keys.into_iter().map(json_of).collect(), actions }
    }

    /// A query with a row for each key that holds `true` and then the answers, and the text to bind as its `$1`.
    pub fn query(&self, evaluator: &Evaluator<'_>, circumstances: &Circumstances) -> Rewritten<(Secured, String)> {
        let env = &Environment::new(model_of(evaluator)?, circumstances, &HashSet::new());
        on_a_large_stack(|| {
            let Answer { query, bound, assumptions } = answer(self.entity, &self.keys, self.actions, evaluator, env)?;
            let draft = Draft { steps: vec![(query, Role::WHOLE)], assumptions, ..Draft::default() };
            Ok((draft.seal(env, 1, Layout::Compact)?, bound))
        })
    }
}
