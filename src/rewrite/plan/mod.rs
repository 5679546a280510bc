//! Stage 3: folds the rules to the principal, and decides how the statement enforces them.
//!
//! Each use of a table gets a guard of some [shape](shape::Shape), each of the caller's conjuncts a place at which it meets
//! no hidden row, and each write its checks. The SQL of all that rowguard adds is made here. The caller's own expressions
//! are only pointed at.

pub(super) mod answer;
mod check;
mod fence;
pub(super) mod guard;
pub(super) mod hold;
mod lock;
mod masks;
mod page;
pub(super) mod placement;
pub(super) mod planned;
mod rules;
mod script;
pub(super) mod shape;
#[cfg(test)]
mod tests;
mod write;

use std::collections::BTreeSet;

use super::Rewritten;
use super::analyse::needs::{Hazard, Needs, Risk};
use super::environment::Environment;
use super::ids::{ById, ConjunctId, UseId, WriteId};
use super::resolve::bound::Resolved;
use crate::model::{ColumnId, TableId};
use crate::policy::Evaluator;
use crate::sql::Cte;
use crate::translate::{Assumptions, Reads, Translator};
use check::Findings;
use guard::Guard;
use hold::Hold;
use placement::Placement;
use planned::{Course, Effects, PlannedWrite};
use rules::Folded;

pub(super) struct Plan<'r> {
    pub guards: ById<UseId, Guard<'r>>,
    pub placements: ById<ConjunctId, Placement<'r>>,
    pub writes: ById<WriteId, PlannedWrite<'r>>,
    pub course: Course<'r>,
    /// The worst of the statement, and the first thing that causes it.
    pub hazard: Option<(Hazard, Risk)>,
    pub effects: Effects,
    pub assumptions: Assumptions,
    /// The `WITH` queries that guards may read, and that must have run before any row is touched.
    pub preliminaries: Vec<Cte>,
    /// It goes before those.
    pub hold: Option<Hold<'r>>,
}

pub(super) fn plan<'r>(
    resolved: &'r Resolved,
    needs: &'r Needs<'r>,
    evaluator: &'r Evaluator<'r>,
    env: &'r Environment<'r>,
) -> Rewritten<Plan<'r>> {
    let mut planner = Planner {
        resolved,
        needs,
        env,
        rules: translator(evaluator, env),
        uses: ById::default(),
        narrowed: ById::default(),
        placements: ById::default(),
        reads: Reads::default(),
        findings: Findings::default(),
        effects: Effects::default(),
    };
    planner.rules.is_rechecked = planner.may_recheck();
    planner.offer_to_hold();
    planner.fold_rules()?;
    planner.place_conjuncts();
    let (writes, course) = if env.dialect.sees_its_own_writes { planner.script() } else { planner.writes_in_place() }?;
    planner.await_locked_guards();
    let hazard = planner.hazard();
    let guards = planner.guards(hazard.map_or(Hazard::None, |(hazard, _)| hazard));
    let hold = planner.hold();
    let Planner { placements, effects, rules, .. } = planner;
    Ok(Plan {
        guards,
        placements,
        writes,
        course,
        hazard,
        effects,
        assumptions: rules.assumptions,
        preliminaries: rules.preliminaries.queries,
        hold,
    })
}

struct Planner<'r> {
    resolved: &'r Resolved,
    needs: &'r Needs<'r>,
    env: &'r Environment<'r>,
    rules: Translator<'r>,
    uses: ById<UseId, Folded>,
    /// Once those have become guards, whether each hides rows, and which columns it masks.
    narrowed: ById<UseId, (bool, Vec<ColumnId>)>,
    placements: ById<ConjunctId, Placement<'r>>,
    /// What the conditions that run with a write read.
    reads: Reads,
    findings: Findings,
    effects: Effects,
}

fn translator<'r>(evaluator: &'r Evaluator<'r>, env: &'r Environment<'r>) -> Translator<'r> {
    static NO_TABLES: BTreeSet<TableId> = BTreeSet::new();
    Translator::new(env.model, evaluator, env.new_rows.unwrap_or(&NO_TABLES), &env.prefix)
}
