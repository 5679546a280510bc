//! Turns the caller's statement into a secured one, in four stages. Each is a function from one value to the next:
//!
//! ```text
//! text ─parse─▶ tree ─resolve─▶ Resolved ─analyse─▶ Needs ─plan─▶ Plan ─emit─▶ Secured
//!                     names to tables     what can fail,    rules folded,      text, parameters,
//!                     and columns         what narrows      guards shaped,     how to read
//!                                         each table        checks placed      its errors
//! ```
//!
//! Only `plan` knows the principal. Reads and writes take the same way.

#![cfg_attr(not(feature = "cli"), allow(dead_code, reason = "only `explain` reads the reasons that a plan gives"))]

mod action;
mod analyse;
mod cache;
mod denial;
mod drift;
mod emit;
mod environment;
#[cfg(feature = "cli")]
mod explain;
mod ids;
mod plan;
mod question;
mod reliance;
mod resolve;
mod secured;
mod stack;
#[cfg(test)]
mod tests;
mod unsecured;
#[cfg(feature = "cli")]
pub(crate) mod usage;

use crate::model::Model;
use crate::policy::Evaluator;
use crate::sql::{self, Layout, Refusal};
pub(crate) use crate::translate::Values;
pub use action::Action;
use analyse::needs::Needs;
pub(crate) use cache::Cache;
pub use denial::Denial;
pub(crate) use drift::Drift;
pub(crate) use environment::Circumstances;
use environment::Environment;
#[cfg(feature = "cli")]
pub(crate) use explain::explained;
use plan::Plan;
pub(crate) use question::Question;
pub(crate) use reliance::Reliance;
use resolve::bound::Resolved;
pub(crate) use secured::Secured;
pub(crate) use stack::on_a_large_stack;
pub(crate) use unsecured::{columns_in, for_description};

type Rewritten<T> = Result<T, Refusal>;

fn secure(text: &str, evaluator: &Evaluator<'_>, circumstances: &Circumstances) -> Rewritten<Secured> {
    planned(text, evaluator, circumstances, |stages| emit::emit(stages, Layout::Compact))
}

/// The secured statement with the principal's values written into it. No cache keeps it.
#[cfg(feature = "cli")]
pub(crate) fn inlined(text: &str, evaluator: &Evaluator<'_>) -> Rewritten<String> {
    let secured = secure(text, evaluator, &Circumstances::default())?;
    Ok(secured.inlined(&secured.first_values(evaluator)?, evaluator.login.policy.dialect().into()))
}

/// Takes the statement through the first three stages, and hands what they made to `last`.
fn planned<T>(
    text: &str,
    evaluator: &Evaluator<'_>,
    circumstances: &Circumstances,
    last: impl FnOnce(Stages<'_>) -> Rewritten<T>,
) -> Rewritten<T> {
    on_a_large_stack(|| {
        let statement = sql::parse(text, evaluator.login.policy.dialect())?;
        let parameters = circumstances.parameters_of(&statement)?;
        let env = &Environment::new(model_of(evaluator)?, circumstances, &statement.prefixes);

        let resolved = &resolve::resolve(&statement.query, env)?;
        let needs = &analyse::analyse(resolved, env)?;
        let plan = plan::plan(resolved, needs, evaluator, env)?;
        last(Stages { env, parameters, resolved, needs, plan })
    })
}

struct Stages<'s> {
    env: &'s Environment<'s>,
    /// How many values the caller binds.
    parameters: usize,
    resolved: &'s Resolved,
    needs: &'s Needs<'s>,
    plan: Plan<'s>,
}

fn model_of<'e>(evaluator: &Evaluator<'e>) -> Rewritten<&'e Model> {
    evaluator.login.policy.model.as_ref().ok_or_else(Refusal::without_a_model)
}
