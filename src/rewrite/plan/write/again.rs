//! What an update needs again on the stored row, in edition 2.
//!
//! A value that stays did not need its permission, which only `SET` can tell. It hands that on as it does the [old](super::old)
//! values.

use crate::config::Edition;
use crate::model::{ColumnId, TableId, TableKind};
use crate::rewrite::plan::Planner;
use crate::rewrite::plan::check::{Beside, Demand, EXEMPT, Findings, Judge, Values, Writing};
use crate::sql::Expr;
use crate::translate::{Idiom, Reads, Row, Translated};

impl Planner<'_> {
    pub(in crate::rewrite::plan) fn demands(&mut self, writing: &Writing) -> Vec<Demand> {
        let (row, beside, mut findings) = (&writing.row, Beside::default(), Findings::default());
        let Some(assigned) = &writing.operation.assigned else { return Vec::new() };
        if self.env.model.edition == Edition::One || self.env.model[row.table].link.is_some() {
            return Vec::new();
        }
        let Translated { logic: demands, reads } = self.rules.without_rechecks(|rules| {
            rules.record(row, |rules| Judge::new(rules, &beside, &mut findings).demands(row, assigned))
        });
        let may_differ = self.rules.has_new_rows(row.table) || self.may_change_what_is_read(writing, &reads);
        let mut demands: Vec<_> = demands.into_iter().filter(|_| may_differ).map(|(_, demand)| demand).collect();
        // A script knows the old values only ahead of the write.
        if self.env.dialect.sees_its_own_writes
            && demands.iter().any(|own| own.has_exemptions)
            && !self.foresees(writing, reads)
        {
            demands.iter_mut().for_each(|demand| demand.has_exemptions = false);
        }
        demands
    }

    fn may_change_what_is_read(&self, writing: &Writing, reads: &Reads) -> bool {
        let (model, id) = (self.env.model, writing.row.table);
        let (table, own) = (&model[id], reads.own.iter().map(|column| (id, *column)));
        let changed: Vec<_> = table.column_ids().filter(|own| writing.may_change(*own, model)).collect();
        let is_changed = |(read, column): (TableId, ColumnId)| {
            let (other, name) = (&model[read], model[read][column].name());
            let is_assigned = model.counterpart((read, column), id).is_some_and(|own| changed.contains(&own));
            let is_the_same = read == id || model.overlap(id, read);
            table.sets_on_update(other, name) || is_the_same && (is_assigned || other.kind == TableKind::View)
        };
        // A tenant's table may have triggers of its own, a row may move to another partition, and a key may cascade.
        let has_surprises = table.kind == TableKind::View
            || self.env.tenants.is_some()
            || table.kind == TableKind::Partitioned && self.rules.rules_of(id).asks_its_children()
            || model.with_those_beneath(id).any(|table| !table.updates_as_told);
        let moves_others = self.resolved.has_several_writes() || changed.iter().any(|own| table[*own].finds_rows);
        has_surprises
            || moves_others && !reads.tables.is_empty()
            || own.chain(reads.related.iter().chain(&reads.tested).copied()).any(is_changed)
    }

    /// For `SET`. It is always true.
    pub(super) fn note_exemptions(&mut self, row: &Row, new: Values<'_>, writing: &Writing) -> Option<Expr> {
        if !writing.has_exemptions() || self.env.dialect.sees_its_own_writes {
            return None;
        }
        let (beside, mut findings) = (Beside::default(), Findings::default());
        let mut judge = Judge::new(&mut self.rules, &beside, &mut findings);
        let digits = writing.demands.iter().map(|demand| {
            let is_exempt = judge.is_exempt(writing, demand, row, new).sql(Idiom::Lookup);
            Expr::case([(is_exempt, Expr::text("1"))], Some(Expr::text("0")))
        });
        let digits = Expr::call("concat", digits.collect());
        Some(Expr::call("set_config", vec![writing.setting(EXEMPT), digits, Expr::TRUE]).evaluated())
    }
}
