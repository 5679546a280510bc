//! Tables under `FOR UPDATE` and its kin.
//!
//! Behind a fence no index gives the order of the rows, so the conditions that can fail repeat the guard instead.

use super::Planner;
use super::placement::{After, Place};
use crate::model::TableKind;
use crate::rewrite::analyse::needs::Hazard;
use crate::rewrite::ids::UseId;
use crate::sql::Expr;
use crate::translate::{Idiom, Row};

impl Planner<'_> {
    /// Whether a row may be tested again. An upsert locks its row before it evaluates anything.
    pub(super) fn may_recheck(&self) -> bool {
        let locks = self.resolved.uses.values().any(|usage| usage.is_locked);
        self.env.dialect.rechecks_rows && (locks || self.needs.writes.values().any(|write| !write.operation.inserts()))
    }

    /// Makes what could fail within a scan wait for the locked rows' guards, and spares each use for which all of it does.
    pub(super) fn await_locked_guards(&mut self) {
        // For each risk within a scan, the uses for which it waits.
        let exposed = self.needs.risks.iter().map(|risk| (self.hazard_of(*risk) == Hazard::InScan).then(Vec::new));
        let mut awaited: Vec<Option<Vec<UseId>>> = exposed.collect();
        for (id, verdict) in self.needs.conjuncts.iter().filter(|(_, verdict)| !verdict.can_await.is_empty()) {
            let (within, place) =
                (awaited.get_mut(verdict.risks.clone()).unwrap_or_default(), self.placements[id].place);
            if matches!(place, Place::Inside(_)) || within.iter().all(Option::is_none) {
                continue;
            }
            let guards = verdict.can_await.iter().filter_map(|usage| Some((*usage, self.guard_by_alias(*usage)?)));
            let (uses, guards): (Vec<_>, Vec<_>) = guards.unzip();
            within.iter_mut().flatten().for_each(|known| known.extend(&uses));
            let spared = verdict.plain_side.filter(|_| place == Place::AsWritten);
            self.placements[id].after = Expr::all(guards).map(|guards| After { guards, spared });
        }
        // A conjunct that the analysis has missed is among no query's risks.
        let all_are_judged = self.needs.conjuncts.values().all(|verdict| !verdict.risks.is_empty());
        let has_a_view = self.resolved.uses.values().any(|usage| usage.view.is_some());
        for locking in self.needs.locks.iter().filter(|_| all_are_judged && !has_a_view) {
            for usage in locking.uses {
                let mut exposed = awaited.get(locking.risks.clone()).unwrap_or(&awaited).iter().flatten();
                let is_a_table = self.env.model[self.resolved.uses[*usage].table].kind != TableKind::View;
                self.uses[*usage].is_spared = is_a_table && exposed.all(|known| known.contains(usage));
            }
        }
    }

    /// The guard as the caller's query can name it. None if there is none, or it cannot be named there.
    fn guard_by_alias(&mut self, id: UseId) -> Option<Expr> {
        let (usage, folded) = (&self.resolved.uses[id], &mut self.uses[id]);
        if self.env.model[usage.table].kind == TableKind::View || !folded.hides_rows() {
            return None;
        }
        let row = Row { alias: usage.alias.clone(), stored: false, ..folded.masks.row.clone() };
        let guard = self.rules.record(&row, |rules| rules.visible(&row));
        let is_plain = |column: &_| {
            let name = self.env.model[usage.table][*column].name();
            let has_its_name = usage.fields.iter().any(|field| field.id == *column && *field.name == *name);
            has_its_name && usage.has_distinct_names && folded.masks.of(*column).is_none()
        };
        if guard.reads.own.iter().all(is_plain) {
            folded.columns.extend(guard.reads.own);
            return Some(guard.logic.sql(Idiom::Lookup));
        }
        // It reads what the caller sees masked or renamed, so the subquery hands it on as a column.
        (usage.is_spelled_out && !usage.is_used_whole).then(|| {
            let name = self.env.name_of("shown", id);
            if folded.extras.iter().all(|item| item.name() != name) {
                folded.extras.push(folded.guard.logic.clone().sql(Idiom::Lookup).named(&name));
            }
            Expr::column(&usage.alias, &name)
        })
    }
}
