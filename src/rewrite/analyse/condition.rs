//! Judges each conjunct of a condition: whether it can fail, and whose rows it reads.

use super::Analyser;
use super::expr::Gates;
use super::needs::{Risk, Side, Subject, Verdict};
use crate::model::{Kind, Type};
use crate::rewrite::Rewritten;
use crate::rewrite::ids::{ConjunctId, UseId};
use crate::rewrite::resolve::bound::{Clause, Condition, Expr, Meaning, Reference};
use crate::sql::{Literal, Op, Subquery};

impl<'r> Analyser<'r> {
    pub(super) fn condition(&mut self, condition: &'r Condition) -> Rewritten<()> {
        for id in condition.conjuncts.ids() {
            self.out.conjuncts[id] = self.conjunct(id, condition)?;
        }
        self.tally.unrepeatables +=
            self.out.conjuncts.within(condition.conjuncts).map(|own| own.gates.len()).sum::<usize>();
        Ok(())
    }

    fn conjunct(&mut self, id: ConjunctId, condition: &'r Condition) -> Rewritten<Verdict<'r>> {
        let (term, before, risks) = (&self.resolved.conjuncts[id], self.tally, self.out.risks.len());
        let mut gates = Gates { list: Vec::new(), depth: condition.level + 1, is_unconditional: true };
        let takes_gates = condition.clause.takes_gates() && self.env.dialect.orders_conditions;
        let facts = self.gated(&term.expr, takes_gates.then_some(&mut gates))?;
        let is_repeatable = self.tally.unrepeatables == before.unrepeatables;

        let read: Vec<_> =
            self.resolved.references.within(term.references).filter(|own| own.reaches(gates.depth)).collect();
        let local: Vec<_> =
            read.iter().copied().filter(|own| own.level.is_none_or(|level| level == condition.level)).collect();
        let only = only_use(&local);
        // A name that seems to be an outer query's may be an alias, or belong to a table further right.
        let is_certain = local.len() == read.len() || !self.env.dialect.resolves_names_late;
        let narrowed = only.filter(|own| condition.narrows.contains(own) && !facts.aggregated && is_certain);
        if let Some(usage) = narrowed.filter(|_| !facts.fallible && self.tally.uses == before.uses) {
            self.out.uses[usage].narrowing.push(id);
        }
        let subject = match only {
            // A lateral subquery is merged into the query around it, whose scans then test its conditions.
            _ if read.iter().any(|reference| reference.is_lateral) => Subject::Several,
            // So is a view's definition.
            Some(usage) if self.resolved.uses[usage].view.is_some() => Subject::Several,
            Some(usage) => Subject::One(usage, narrowed.is_some()),
            None if local.is_empty() && is_repeatable && !matches!(term.expr, Expr::Quantified { .. }) => {
                Subject::NoRow
            }
            None => Subject::Several,
        };
        self.out.risks.push(Risk::Conjunct(id));
        Ok(Verdict {
            // Postgres moves a conjunct without aggregates from `HAVING` to `WHERE`.
            can_fail: facts.fallible && !(condition.clause == Clause::Having && facts.aggregated),
            gates: gates.list,
            subject,
            stays_in_its_scan: stays_in_its_scan(&term.expr),
            joins: joins(&term.expr, is_repeatable) && !condition.is_in_a_change,
            plain_side: self.plain_side(&term.expr),
            level: condition.level,
            can_await: &condition.can_await,
            risks: risks..self.out.risks.len(),
        })
    }

    fn plain_side(&mut self, condition: &Expr) -> Option<Side> {
        let Expr::Binary(left, op, right) = condition else { return None };
        let sides = [(left, Side::Left), (right, Side::Right)].into_iter().filter(|_| op.symbol == "=");
        let is_known = self.knows(op);
        sides.filter(|_| is_known).find_map(|(operand, side)| self.is_plain_key(operand).then_some(side))
    }

    fn is_plain_key(&mut self, operand: &Expr) -> bool {
        let Expr::Column(id) = operand else { return false };
        let Meaning::Column { value, origin, .. } = self.resolved.references[*id].meaning else { return false };
        let is_uuid =
            origin.is_some_and(|(usage, id)| self.env.model[self.resolved.uses[usage].table][id].ty == Type::Uuid);
        let facts = self.facts_of(value);
        !facts.fallible && !self.has_oids && (is_uuid || matches!(facts.kind, Kind::Integer | Kind::Text))
    }
}

/// The use of which all are direct columns.
fn only_use(references: &[&Reference]) -> Option<UseId> {
    references.first()?.owner().filter(|first| references.iter().all(|reference| reference.owner() == Some(*first)))
}

fn stays_in_its_scan(condition: &Expr) -> bool {
    match condition {
        Expr::Binary(_, op, right) => {
            op.symbol != "=" || matches!(**right, Expr::Param(_) | Expr::Literal(Literal::Text(_) | Literal::Number(_)))
        }
        _ => false,
    }
}

/// Postgres estimates these without calling anything.
fn joins(condition: &Expr, without_gates: bool) -> bool {
    let equality = |op: &Op| op.symbol == "=";
    let is_constant = |expr: &Expr| matches!(expr, Expr::Literal(_) | Expr::Param(_));
    match condition {
        Expr::Binary(left, op, right) => equality(op) && !is_constant(left) && !is_constant(right),
        Expr::Quantified { op, all: false, right, .. } => {
            equality(op) && matches!(**right, Expr::Subquery(Subquery::Rows, _))
        }
        // An anti join tests a gate for each pair of rows, which is too late.
        Expr::Not(inner) => without_gates && matches!(**inner, Expr::Subquery(Subquery::Exists, _)),
        other => matches!(other, Expr::Subquery(Subquery::Exists, _)),
    }
}
