//! What an update needs again on the stored row, in edition 2.
//!
//! Where that row can be foreseen, `SET` judges it. Elsewhere `RETURNING` does. A value that stays did not need its permission,
//! which only `SET` can tell, so it hands that on as it does the [old](super::old) values.

use std::collections::BTreeSet;

use crate::config::Edition;
use crate::model::{ColumnId, Route, TableId, TableKind};
use crate::rewrite::Rewritten;
use crate::rewrite::plan::Planner;
use crate::rewrite::plan::check::{Beside, Checks, Demand, EXEMPT, Findings, Foreseen, Judge, Values, Writing};
use crate::rule::{Effect, Permissions};
use crate::sql::{Expr, Query, Source};
use crate::translate::{Idiom, Logic, Old, Reads, Row, Translated};

impl Planner<'_> {
    pub(in crate::rewrite::plan) fn set_demands(&mut self, writing: &mut Writing) {
        let (row, beside, mut findings) = (&writing.row.clone(), Beside::default(), Findings::default());
        let Some(assigned) = &writing.operation.assigned else { return };
        if self.env.model.edition == Edition::One || self.env.model[row.table].link.is_some() {
            return;
        }
        let entity = &self.rules.rules_of(row.table).entity;
        let Translated { logic: demands, mut reads } = self.rules.without_rechecks(|rules| {
            rules.record(row, |rules| Judge::new(rules, &beside, &mut findings).demands(row, assigned))
        });
        if demands.is_empty() || !self.rules.has_new_rows(row.table) && !self.may_change_what_is_read(writing, &reads) {
            return;
        }
        let saves = self.rules.without_rechecks(|rules| {
            rules.record(row, |rules| rules.decides(entity, Permissions::SAVE, row, Effect::Grant, |_| Logic::FALSE))
        });
        reads.add(&saves.reads);
        reads.own.extend(saves.reads.own);

        let mut demands: Vec<_> = demands.into_iter().map(|(_, demand)| demand).collect();
        if self.env.dialect.sees_its_own_writes {
            // A script knows the old values only ahead of the write.
            writing.is_foreseen_only_alone = writing.assigns_what_is_read(&reads);
            let may_be_alone = writing.is_one_row || !writing.operation.inserts();
            let foresees =
                !self.follows_from_the_write(writing, &reads) && (may_be_alone || !writing.is_foreseen_only_alone);
            demands.iter_mut().for_each(|demand| demand.has_exemptions &= foresees);
        } else if let Some(columns) = self.columns_to_foresee(writing, &demands, reads) {
            let row = Row { alias: self.rules.fresh_name(), may_be_newer: true, ..row.clone() };
            writing.foreseen = Some(Foreseen { row, columns, demands });
            return;
        }
        writing.demands = demands;
    }

    /// Whether more than its assignments decides what an update stores.
    fn has_surprises(&self, id: TableId) -> bool {
        let (model, kind) = (self.env.model, self.env.model[id].kind);
        // A tenant's table may have triggers of its own, and a row may move to another partition.
        kind == TableKind::View
            || self.env.tenants.is_some()
            || kind == TableKind::Partitioned && self.rules.rules_of(id).asks_its_children()
            || model.with_those_beneath(id).any(|table| !table.updates_as_told)
    }

    /// Whether related rows may change by another write or a cascade.
    fn moves_others(&self, writing: &Writing) -> bool {
        let (model, id) = (self.env.model, writing.row.table);
        let relations = model.with_those_beneath(id).flat_map(|table| &table.relations);
        let mut referenced = relations.filter_map(|own| match model[*own].route {
            Route::ToMany(key) => Some(&model[key]),
            _ => None,
        });
        let changes =
            |table, column| model.counterpart((table, column), id).is_some_and(|own| writing.may_change(own, model));
        self.resolved.has_several_writes()
            || referenced.any(|key| key.references.iter().any(|own| changes(key.parent, *own)))
    }

    fn may_change_what_is_read(&self, writing: &Writing, reads: &Reads) -> bool {
        let (model, id) = (self.env.model, writing.row.table);
        let is_changed = |(read, column): (TableId, ColumnId)| {
            let (other, name) = (&model[read], model[read][column].name());
            let is_assigned = model.counterpart((read, column), id).is_some_and(|own| writing.may_change(own, model));
            let is_the_same = read == id || model.overlap(id, read);
            model[id].sets_on_update(other, name) || is_the_same && (is_assigned || other.kind == TableKind::View)
        };
        let own = reads.own.iter().map(|column| (id, *column));
        self.has_surprises(id)
            || self.moves_others(writing) && !reads.tables.is_empty()
            || own.chain(reads.related.iter().chain(&reads.tested).copied()).any(is_changed)
    }

    /// None unless the assigned values tell all that the demands read of the stored row, and related rows stay as they are.
    fn columns_to_foresee(&self, writing: &Writing, demands: &[Demand], reads: Reads) -> Option<Vec<ColumnId>> {
        let (model, id, operation) = (self.env.model, writing.row.table, &writing.operation);
        let exemptible = demands.iter().filter(|own| own.has_exemptions).flat_map(|own| &own.columns);
        let mut columns: BTreeSet<_> = exemptible.clone().chain(&reads.own).copied().collect();
        // A subquery is tied to the row by it.
        columns.extend(self.env.anchor_column(id));
        for key in model.keys_of(id).map(|key| &model[key]) {
            if exemptible.clone().any(|column| key.deciding_columns().any(|own| own == column)) {
                columns.extend(key.deciding_columns());
            }
        }
        let is_told = |column: &ColumnId| {
            let own = &model[id][*column];
            let is_made = own.follows_from_others || own.stored.generated && operation.assigned().contains(column);
            !is_made && own.stored.deterministic_collation && !operation.assigned_in_part.contains(column)
        };
        let is_unsure = operation.inserts()
            || self.has_surprises(id)
            || self.rules.has_new_rows(id)
            || self.rules.compares_with_old(id)
            || self.rules.rules_of(id).asks_its_children()
            || self.moves_others(writing) && !reads.tables.is_empty()
            || reads.tables.iter().any(|read| *read == id || model.overlap(id, *read));
        (!is_unsure && columns.iter().all(is_told)).then(|| columns.into_iter().collect())
    }

    /// For `SET`, where `old` is the row before the change.
    pub(super) fn check_of_foreseen(&mut self, old: &Row, writing: &Writing) -> Rewritten<Checks> {
        let Some(Foreseen { row, demands, .. }) = &writing.foreseen else { return Ok(Checks::new()) };
        let writing = Writing { demands: demands.clone(), ..writing.clone() };
        let beside = Beside { old: Some(old.clone()), ..Beside::default() };
        let checks = self.judge(row, &beside, |judge| {
            vec![judge.check_of_what_is_left(&writing, (row, &Old::Unset), Logic::FALSE)]
        })?;
        self.reads.add(&checks.reads);
        Ok(checks.logic)
    }

    pub(super) fn foreseen_row(&self, Foreseen { row, columns, .. }: &Foreseen, new: Values<'_>) -> Source {
        let items = columns.iter().map(|id| new(*id).named(self.env.model[row.table][*id].name()));
        Query::select(items, [], None).into_lateral(&row.alias)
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
