//! Stage 4: puts the caller's statement and the plan together, and prints the result.
//!
//! It decides nothing and translates no rule. The only way from a use of a table to SQL is that use's planned guard.

mod condition;
mod expr;
mod query;
mod seal;
mod set;
#[cfg(test)]
mod tests;
mod verify;
mod write;

use super::analyse::needs::{Inherited, Needs};
use super::environment::Environment;
use super::ids::UseId;
use super::plan::Plan;
use super::plan::planned::{Course, Matched, Statement, Step};
use super::reliance::Reliance;
use super::resolve::bound::{self, Resolved};
use super::secured::{Role, Secured};
use super::{Rewritten, Stages};
use crate::sql::{Body, Cte, Expr, Item, Layout, Query};
pub(super) use seal::Draft;

pub(super) fn emit(
    Stages { env, parameters, resolved, needs, plan }: Stages<'_>,
    layout: Layout,
) -> Rewritten<Secured> {
    let emitter = Emitter { resolved, needs, plan: &plan, env, respelled: None };
    let (steps, hold) = (emitter.steps(), emitter.hold());
    let command = if let bound::Body::Command(own) = &resolved.queries[resolved.root].body { Some(own) } else { None };
    let draft = Draft {
        steps,
        reliance: Reliance { defaults: plan.effects.defaults.clone(), ..resolved.reliance.clone() },
        assumptions: plan.assumptions,
        preliminaries: hold.into_iter().chain(plan.preliminaries).collect(),
        effects: plan.effects,
        finds_extremes: needs.finds_extremes,
        meets_a_rule: needs.writes.values().any(|write| write.meets_a_rule),
    };
    Ok(Secured {
        writes: needs.writes.values().len() > 0,
        updates: needs.writes.values().any(|write| write.operation.updates()),
        is_command: command.is_some(),
        checks_constraints: command.is_some_and(|own| own.checks_constraints),
        ..draft.seal(env, parameters, layout)?
    })
}

#[derive(Clone, Copy)]
pub(super) struct Emitter<'e> {
    pub resolved: &'e Resolved,
    pub needs: &'e Needs<'e>,
    pub plan: &'e Plan<'e>,
    pub env: &'e Environment<'e>,
    /// For a conjunct on a view that is repeated within a guard, that use and what the names come to there.
    pub respelled: Option<(UseId, &'e Inherited)>,
}

impl Emitter<'_> {
    /// The statements to send in the place of the caller's.
    fn steps(&self) -> Vec<(Query, Role)> {
        let own = match &self.plan.course {
            Course::Plain => vec![(self.query(self.resolved.root), Role::WHOLE)],
            Course::Staged { stages, steps } => vec![(self.staged(stages, steps.clone()), Role::WHOLE)],
            Course::Script { matched, steps } => steps.iter().map(|step| self.step(step, matched.as_ref())).collect(),
        };
        self.trial().into_iter().chain(own).collect()
    }

    fn hold(&self) -> Option<Cte> {
        let hold = self.plan.hold.as_ref()?;
        Some(hold.query(self.conjuncts(hold.pinned.filter), hold.pinned.limit.map(|limit| self.expr(limit))))
    }

    /// A statement that fails, whatever the rows, if a pattern would fail on some row.
    fn trial(&self) -> Option<(Query, Role)> {
        let on_an_empty_text = |call: &&bound::Call| {
            let args = call
                .args
                .iter()
                .enumerate()
                .map(|(place, arg)| if place == 1 { Expr::text("") } else { self.expr(arg) });
            vec![Expr::call(&call.name, args.collect())]
        };
        let rows: Vec<_> = self.needs.trials.iter().map(on_an_empty_text).collect();
        (!rows.is_empty()).then(|| (Body::Values(rows).into(), Role::default()))
    }

    fn step(&self, step: &Step<'_>, matched: Option<&Matched<'_>>) -> (Query, Role) {
        let mut query: Query = match &step.statement {
            Statement::Write(id) => Body::Write(self.write(*id).into()).into(),
            Statement::Own(query) => query.clone(),
            Statement::Returning(items, rows) => {
                Query::select(items.iter().map(|item| self.item(item)), [rows.clone()], None)
            }
        };
        if step.has_the_callers_with {
            query.with = self.with(&self.resolved.queries[self.resolved.root]);
            query.with.extend(matched.map(|matched| self.matched(matched)));
        }
        (query, step.role.clone())
    }

    fn matched(&self, Matched { name, matching, values, identity }: &Matched<'_>) -> Cte {
        let values = values.iter().map(|(value, name)| self.expr(value).named(name));
        let items: Vec<Item> = values.chain(identity.iter().cloned()).collect();
        let rows = Query::select(items, self.sources(&matching.from), self.condition(&matching.filter));
        Cte { materialized: Some(true), ..rows.into_cte(name.clone()) }
    }
}
