//! In edition 2, what a write leaves must be permitted too: by a `grant save`, or else by the rules on writing.

use super::{Demand, EXEMPT, Judge, Values, Writing, values_of};
use crate::model::{ColumnId, Member, TableId};
use crate::policy::RuleList;
use crate::rewrite::denial::Denial;
use crate::rewrite::plan::planned::Stage;
use crate::rule::{Effect, Permissions};
use crate::sql::{Expr, Query, Subquery};
use crate::translate::{Carried, Logic, Old, Row, Translator};

impl<'r> Judge<'_, 'r> {
    /// `inserted` tells whether the row is, or may be, a new one.
    pub(in crate::rewrite::plan) fn check_of_what_is_left(
        &mut self,
        writing: &Writing,
        (row, old): (&Row, &Old),
        inserted: Logic,
    ) -> (Logic, Denial) {
        let operation = &writing.operation;
        // An updated link row stands for a new pair, as an inserted one does.
        let inserted = inserted.or(Logic::Constant(self.model[row.table].link.is_some()));
        let as_inserted = if inserted.is(false) { Logic::TRUE } else { self.may_leave_inserted(row) };
        let as_updated =
            if writing.demands.is_empty() { Logic::TRUE } else { self.may_leave_updated(writing, row, old) };
        let is_no_update = inserted.clone().and(Logic::Constant(!operation.updates() || operation.tells_inserts));
        let permitted = (!inserted).or(as_inserted).and(is_no_update.or(as_updated));
        (permitted, Denial::of_leaving(&self.model[row.table].entity))
    }

    /// The other languages judge `create` itself on the stored row.
    pub(in crate::rewrite::plan) fn may_leave_inserted(&mut self, row: &Row) -> Logic {
        let is_up_to_its_ends = self.model[row.table].link.is_some() && !self.rules.rules_of(row.table).named;
        if !self.needs_named_grants() || is_up_to_its_ends {
            return Logic::TRUE;
        }
        self.is_saved_or((row, &Old::Unset), &[], &|rules| {
            rules.entity_rules_decide(row, Permissions::WRITE, Effect::Grant)
        })
    }

    /// Being new permits an update, but it must not lead to a row that could not have been inserted.
    fn may_leave_updated(&mut self, writing: &Writing, row: &Row, old: &Old) -> Logic {
        let exempt: Vec<_> = writing.demands.iter().enumerate().map(|own| self.was_exempt(writing, row, own)).collect();
        let lists: Vec<_> = writing.demands.iter().filter_map(|own| self.rules_on(row.table, own)).collect();
        let is_the_rows = |demand: &Demand| !demand.columns.iter().any(|id| self.has_a_say(row.table, *id));
        // Where one demand is for the entity's grant anyway, the others need not ask again.
        let sure = writing.demands.iter().position(|demand| !demand.has_exemptions && is_the_rows(demand));
        let again = self.is_saved_or((row, old), &lists, &|rules| {
            let each = writing.demands.iter().zip(&exempt).enumerate();
            Logic::all(each.map(|(place, (demand, exempt))| {
                exempt.clone().or(is_met(rules, row, demand, sure.is_some_and(|sure| sure != place)))
            }))
        });
        match self.rules.is_new(row) {
            never if never.is(false) => again,
            is_new => again.or(is_new.and(self.is_saved_or((row, &Old::Unset), &[], &|_| Logic::FALSE))),
        }
    }

    /// Whether a `grant save` decides, or else `writes` holds, which goes by the entity's rules and by those of `paths`.
    fn is_saved_or(
        &mut self,
        (row, old): (&Row, &Old),
        paths: &[&RuleList],
        writes: &dyn Fn(&mut Translator<'_>) -> Logic,
    ) -> Logic {
        let entity = &self.rules.rules_of(row.table).entity;
        let is_personal = self.rules.speak_of_the_principal(entity, Permissions::SAVE)
            || paths.iter().chain([&entity]).any(|rules| self.rules.speak_of_the_principal(rules, Permissions::WRITE));
        !self.fails_as_stored((row, old), is_personal, &|rules| {
            !rules.decides(entity, Permissions::SAVE, row, Effect::Grant, |_| Logic::FALSE).or(writes(rules))
        })
    }

    fn rules_on(&self, table: TableId, demand: &Demand) -> Option<&'r RuleList> {
        Some(self.rules.rules_of(table).path(self.model, Member::Column(*demand.columns.first()?)))
    }

    /// What an update of these columns may need again, with where each is met.
    pub(in crate::rewrite::plan) fn demands(&mut self, row: &Row, assigned: &[ColumnId]) -> Vec<(Logic, Demand)> {
        let (own, others): (Vec<_>, Vec<_>) = assigned.iter().partition(|id| self.has_a_say(row.table, **id));
        let has_exemptions = assigned.iter().any(|id| self.may_open(row.table, *id));
        let demands = own.into_iter().map(|id| Demand { columns: vec![id], has_exemptions: true });
        let demands = demands.chain((!others.is_empty()).then_some(Demand { columns: others, has_exemptions }));
        let mut demands: Vec<_> = demands.map(|demand| (is_met(self.rules, row, &demand, false), demand)).collect();
        // What is never met did not permit the update, unless the row is new.
        let may_be_new = self.rules.has_new_rows(row.table);
        demands.retain(|(is_met, _)| !is_met.is(true) && (may_be_new || !is_met.is(false)));
        demands
    }

    /// Whether each of its columns stays as it is, or is changed by leave of the far ends alone.
    pub(in crate::rewrite::plan) fn is_exempt(
        &mut self,
        writing: &Writing,
        demand: &Demand,
        old: &Row,
        new: Values<'_>,
    ) -> Logic {
        let columns = demand.columns.iter().filter(|_| demand.has_exemptions);
        let each =
            columns.map(|id| self.stays(&writing.operation, old, &[*id], new).or(self.is_up_to_parents(old, *id, new)));
        Logic::all(each).and(Logic::Constant(demand.has_exemptions))
    }

    fn was_exempt(&mut self, writing: &Writing, row: &Row, (place, demand): (usize, &Demand)) -> Logic {
        let digits = match &self.beside.old {
            _ if !demand.has_exemptions => return Logic::FALSE,
            Some(old) => return self.is_exempt(writing, demand, old, &values_of(self.model, row)),
            // It has been judged ahead of the write.
            None if writing.is_foreseen_only_alone && !self.rules.compares_with_old(row.table) => {
                let (written, _) = self.rules.items_of(Carried::Written);
                let count = Query::select([Expr::count()], [written], None).into_expr(Subquery::Scalar);
                return Logic::test(count.op("=", Expr::number(1)));
            }
            None if self.model.dialect.sees_its_own_writes => return Logic::TRUE,
            None if row.alias == writing.row.alias => writing.exemptions(),
            None => Expr::column(&row.alias, &Stage::column(&writing.stage, EXEMPT)),
        };
        Logic::test(
            Expr::call("substr", vec![digits, Expr::number(place + 1), Expr::number(1)]).op("=", Expr::text("1")),
        )
    }
}

fn is_met(rules: &mut Translator<'_>, row: &Row, demand: &Demand, entity_grants: bool) -> Logic {
    let by_the_entity = |rules: &mut Translator<'_>| match entity_grants {
        true => Logic::TRUE,
        false => rules.entity_rules_decide(row, Permissions::WRITE, Effect::Grant),
    };
    let Some(first) = demand.columns.first() else { return Logic::TRUE };
    let path = rules.rules_of(row.table).path(rules.model, Member::Column(*first));
    rules.decides(path, Permissions::WRITE, row, Effect::Grant, by_the_entity)
}
