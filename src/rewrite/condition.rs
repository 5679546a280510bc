//! Keeps the caller's conditions from failing on hidden rows.
//!
//! Postgres may test a condition before our guard, and a failed cast quotes the value. So each conjunct of
//! `WHERE`, `ON` and `HAVING` is dealt with in the cheapest way that is safe:
//!
//! - One that cannot fail stays where it is, and keeps its indexes and its joins.
//! - One that can fail and reads one table moves into that table's subquery, under `CASE WHEN <guard>`.
//! - Any other puts a fence around every guarded table of the statement.
//!
//! In SQLite few things can fail, and each of them takes the fence.

use super::facts::Facts;
use super::gate::Gates;
use super::scope::Reference;
use super::{Hazard, Rewriter, Rewritten};
use crate::sql::{Expr, Ident, Literal, Op, Subquery};

/// A walked conjunct.
pub(super) struct Conjunct {
    pub expr: Expr,
    pub facts: Facts,
    references: Vec<Reference>,
    /// The name of each reference in it, whichever query we take that to belong to.
    pub names: Vec<Ident>,
    /// Whether it can be evaluated twice: it holds no volatile call and no gate.
    repeatable: bool,
    has_scans: bool,
}

impl Rewriter<'_> {
    /// Walks each conjunct of a condition, and returns them with the gates that they rely on.
    pub(super) fn conjuncts(&mut self, condition: Option<Expr>, gated: bool) -> Rewritten<(Vec<Conjunct>, Vec<Expr>)> {
        let mut gates = Gates { conjuncts: Vec::new(), unconditional: true };
        let (gated, mut conjuncts) = (gated && !self.dialect.is_sqlite(), Vec::new());
        for mut expr in condition.into_iter().flat_map(Expr::into_conjuncts) {
            let (references, unrepeatables, scans) = (self.references.len(), self.unrepeatables, self.scans.len());
            gates.unconditional = true;
            let facts = self.gated(&mut expr, gated.then_some(&mut gates))?;
            let names = self.references.iter().skip(references).map(|reference| reference.name.clone()).collect();
            let references = self.references_since(references, self.frames.len());
            let (repeatable, has_scans) = (self.unrepeatables == unrepeatables, self.scans.len() > scans);
            conjuncts.push(Conjunct {
                expr,
                facts,
                references: references.cloned().collect(),
                names,
                repeatable,
                has_scans,
            });
        }
        self.unrepeatables += gates.conjuncts.len();
        Ok((conjuncts, gates.conjuncts))
    }

    /// Secures a `WHERE` or `ON`. A conjunct on one of the scans `narrowed` may be applied to that scan alone.
    ///
    /// Gates do not work in the `ON` of an outer join, which Postgres tests row by row.
    pub(super) fn condition(
        &mut self,
        condition: Option<Expr>,
        narrowed: &[usize],
        gated: bool,
    ) -> Rewritten<Option<Expr>> {
        let (conjuncts, mut kept) = self.conjuncts(condition, gated)?;
        for conjunct in conjuncts {
            kept.extend(self.place(conjunct, narrowed));
        }
        Ok(Expr::all(kept))
    }

    /// Postgres moves a conjunct without aggregates from `HAVING` to `WHERE`.
    pub(super) fn having(&mut self, condition: Option<Expr>) -> Rewritten<Option<Expr>> {
        let (conjuncts, _) = self.conjuncts(condition, false)?;
        let kept = conjuncts.into_iter().filter_map(|conjunct| {
            if conjunct.facts.aggregated { Some(conjunct.expr) } else { self.place(conjunct, &[]) }
        });
        Ok(Expr::all(kept.collect()))
    }

    /// What remains of the conjunct in its clause.
    fn place(&mut self, conjunct: Conjunct, narrowed: &[usize]) -> Option<Expr> {
        let Conjunct { expr, facts, references, repeatable, has_scans, .. } = conjunct;
        let level = self.frames.len().checked_sub(1);
        let local: Vec<_> =
            references.iter().filter(|reference| reference.frame.is_none() || reference.frame == level).collect();
        let only_scan = local
            .first()
            .and_then(|first| first.scan)
            .filter(|scan| local.iter().all(|reference| reference.scan == Some(*scan)));
        let narrows = only_scan.is_some_and(|scan| narrowed.contains(&scan)) && !facts.aggregated;
        // In SQLite a name that seems to be an outer query's may be an alias, or belong to a table further right.
        let narrows = narrows && (local.len() == references.len() || !self.dialect.is_sqlite());
        let scan = only_scan.and_then(|scan| self.scans.get_mut(scan));
        if !facts.fallible {
            if let Some(scan) = scan.filter(|_| narrows && !has_scans) {
                scan.narrow(&expr, &references);
            }
            return Some(expr);
        }

        // A lateral subquery is merged into the query around it, whose scans then test its conditions.
        let lateral = references.iter().any(|reference| reference.lateral);
        let is_constant = local.is_empty() && repeatable && !matches!(expr, Expr::Quantified { .. });
        let (hazard, remains) = match scan.filter(|_| !lateral) {
            _ if self.dialect.is_sqlite() => (Hazard::InScan, Some(expr)),
            // It is tested once before any row, or by an outer join for each pair.
            None if is_constant && !lateral => (Hazard::AfterScan, Some(opaque(expr))),
            // A view's own conditions hide rows too, and only a fence comes after those.
            Some(scan) if scan.is_view => (Hazard::AfterScan, Some(opaque(expr))),
            Some(scan) if scan.hides_rows && narrows && scan.has_distinct_names => {
                scan.conditions.push(expr);
                (Hazard::AfterScan, None)
            }
            // The row may yet be joined to one that is hidden, and an equality would spread to that one's scan.
            Some(scan) if !scan.hides_rows => {
                (Hazard::AfterScan, Some(if stays_in_its_scan(&expr) { expr } else { opaque(expr) }))
            }
            _ if joins(&expr, repeatable) && !self.writes.unfenced => (Hazard::InScan, Some(expr)),
            _ => (Hazard::InScan, Some(opaque(expr))),
        };
        self.risk(hazard);
        remains
    }
}

/// The same condition, which the planner neither tries on its statistics nor derives others from.
pub(super) fn opaque(condition: Expr) -> Expr {
    condition.coalesce(Expr::FALSE)
}

fn stays_in_its_scan(condition: &Expr) -> bool {
    match condition {
        Expr::Binary(_, op, right) => {
            op.symbol != "=" || matches!(**right, Expr::Param(_) | Expr::Literal(Literal::Text(_) | Literal::Number(_)))
        }
        _ => false,
    }
}

/// Whether Postgres can make a join of it, which is worth keeping. It estimates these without calling anything.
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
