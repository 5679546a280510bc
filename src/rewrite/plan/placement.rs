//! Keeps the caller's conditions from failing on hidden rows.
//!
//! Each conjunct of `WHERE`, `ON` and `HAVING` is dealt with in the cheapest way that is safe:
//!
//! - One that cannot fail stays where it is, and keeps its indexes and its joins.
//! - One that can fail and reads one table moves into that table's subquery, under `CASE WHEN <guard>`.
//! - Any other puts a fence around every guarded table of the statement.
//!
//! Where the database promises no order among conditions, only the fence will do.

use super::Planner;
use super::planned::Shield;
use crate::rewrite::analyse::needs::{Gate, Hazard, Risk, Side, Subject, Verdict};
use crate::rewrite::ids::UseId;
use crate::sql::Expr;

#[derive(Debug)]
pub(in crate::rewrite) struct Placement<'r> {
    /// They go before all conjuncts of the clause.
    pub gates: Vec<Gate<'r>>,
    pub can_fail: bool,
    pub place: Place,
    pub shield: Shield,
    /// The guards for which it waits where it stands.
    pub after: Option<After>,
    pub hazard: Hazard,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::rewrite) enum Place {
    AsWritten,
    /// Where it was, but so that the planner neither tries it on its statistics nor derives others from it.
    Opaque,
    /// Within the guarded subquery, which tests it on visible rows only.
    Inside(UseId),
}

#[derive(Debug)]
pub(in crate::rewrite) struct After {
    pub guards: Expr,
    /// The side of an equality that need not wait, so that it can still be hashed or use its index.
    pub spared: Option<Side>,
}

impl Planner<'_> {
    pub(super) fn place_conjuncts(&mut self) {
        self.placements = self.needs.conjuncts.map(|_, verdict| {
            let (hazard, place) = self.place(verdict);
            let (gates, can_fail) = (verdict.gates.clone(), verdict.can_fail);
            Placement { gates, can_fail, place, shield: Shield::default(), after: None, hazard }
        });
    }

    fn place(&self, verdict: &Verdict<'_>) -> (Hazard, Place) {
        match verdict.subject {
            _ if !verdict.can_fail => (Hazard::None, Place::AsWritten),
            _ if !self.env.dialect.orders_conditions => (Hazard::InScan, Place::AsWritten),
            Subject::NoRow => (Hazard::AfterScan, Place::Opaque),
            // A view's own conditions hide rows too, and only a fence comes after those.
            Subject::One(usage, _) if self.uses[usage].is_view => (Hazard::AfterScan, Place::Opaque),
            // The row may yet be joined to one that is hidden, and an equality would spread to that one's scan.
            Subject::One(usage, _) if !self.uses[usage].hides_rows() => {
                (Hazard::AfterScan, if verdict.stays_in_its_scan { Place::AsWritten } else { Place::Opaque })
            }
            Subject::One(usage, true) if self.resolved.uses[usage].has_distinct_names => {
                (Hazard::AfterScan, Place::Inside(usage))
            }
            _ if verdict.joins => (Hazard::InScan, Place::AsWritten),
            _ => (Hazard::InScan, Place::Opaque),
        }
    }

    pub(super) fn hazard_of(&self, risk: Risk) -> Hazard {
        match risk {
            Risk::Certain(hazard, _) if self.env.dialect.orders_conditions => hazard,
            Risk::Certain(..) => Hazard::InScan,
            Risk::Conjunct(id) => self.placements[id].hazard,
        }
    }

    /// The worst of the statement, with its first cause.
    pub(super) fn hazard(&self) -> Option<(Hazard, Risk)> {
        let risks = self.placements.iter().map(|(id, _)| Risk::Conjunct(id)).chain(self.needs.risks.iter().copied());
        let computes = self.uses.iter().any(|(id, folded)| {
            let conditions = folded.masks.masked.iter().map(|(_, own)| own).chain([&folded.guard]);
            conditions.flat_map(|own| &own.reads.own).any(|column| self.needs.uses[id].fallible.contains(column))
        });
        let risks = risks
            .chain(computes.then_some(Risk::Certain(Hazard::InScan, "a view's rule reads a column that can fail")));
        let risks = risks.map(|risk| (self.hazard_of(risk), risk)).filter(|(hazard, _)| *hazard > Hazard::None);
        risks.min_by_key(|(hazard, _)| std::cmp::Reverse(*hazard))
    }
}
