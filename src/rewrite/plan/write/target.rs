//! The table being written. No subquery can take its place, so its guard and masks go into the clauses.
//!
//! What needs a mask goes by spelling alone, so it does not depend on how we resolved the names.

use crate::model::TableKind;
use crate::rewrite::Rewritten;
use crate::rewrite::analyse::needs::{Hazard, Reach};
use crate::rewrite::plan::Planner;
use crate::rewrite::plan::masks::Masks;
use crate::rewrite::plan::placement::{After, Place, Placement};
use crate::rewrite::plan::planned::{Guarded, Shield};
use crate::rewrite::plan::shape::{self, Choice};
use crate::rewrite::resolve::bound::{Matching, Term, Upsert};
use crate::sql::{Expr, Item, JoinKind, JoinOn, Query, Refusal, Source};
use crate::translate::{Row, Translated};

impl<'r> Planner<'r> {
    /// The masks of a row that is being written. They read no system column, as they may stand in a subquery.
    pub(in crate::rewrite::plan) fn target(&mut self, row: Row) -> Masks {
        let masks = self.masks(&Row { stored: false, ..row.clone() });
        masks.masked.iter().for_each(|(_, readable)| self.reads.add(&readable.reads));
        masks.on(row)
    }

    pub(in crate::rewrite::plan) fn visible(&mut self, row: &Row) -> Translated {
        let visible = self.rules.record(row, |rules| rules.visible(row));
        self.reads.add(&visible.reads);
        visible
    }

    /// Whether any of `names` could be a masked column, or the whole row, which may have columns that we do not know.
    pub(in crate::rewrite::plan) fn may_be_masked<'n>(
        &self,
        target: &Masks,
        mut names: impl Iterator<Item = &'n str>,
    ) -> bool {
        let (dialect, table) = (self.env.dialect, &self.env.model[target.row.table]);
        let masked = target.masked.iter().map(|(id, _)| table[*id].name());
        let masked = masked.chain(dialect.has_whole_rows.then_some(target.row.alias.as_str()));
        names.any(|name| masked.clone().any(|own| dialect.same_name(own, name)))
    }

    /// What makes the term see the target's masks. `in_upsert` says that the proposed row is in scope too.
    pub(super) fn shield(&self, term: &Term, target: &Masks, in_upsert: bool) -> Shield {
        // Where the names of a `WITH` query are resolved as it is used, they are the expression's too.
        let span = if self.env.dialect.resolves_names_late { term.references.and_earlier() } else { term.references };
        let references = self.resolved.references.within(span).filter(|reference| reference.is_evaluated);
        let names: Vec<_> = references.map(|reference| reference.name.as_str()).collect();
        let own = self.may_be_masked(target, names.iter().copied()).then(|| self.shadow(target, &names));
        let is_proposed = in_upsert && self.env.dialect.has_whole_rows && names.contains(&Upsert::EXCLUDED);
        let proposed = is_proposed.then(|| self.known_part_of_excluded(target));
        Shield {
            shadow: own
                .into_iter()
                .chain(proposed)
                .reduce(|own, other| own.join(JoinKind::Inner, other, JoinOn::Cross)),
            tied_to: None,
        }
    }

    /// What [`Shield::tied_to`] is for an expression that moves into a subquery.
    pub(super) fn tie(&self, row: &Row) -> Option<Expr> {
        self.env.dialect.rechecks_rows.then(|| self.env.anchor(row.table, &row.alias).evaluated())
    }

    fn shadow(&self, target: &Masks, names: &[&str]) -> Source {
        let (dialect, Row { table, alias, .. }) = (self.env.dialect, &target.row);
        let is_whole = names.contains(&alias.as_str());
        let is_named = |own: &str| names.iter().any(|name| dialect.same_name(name, own));
        let anchor = self.env.anchor(*table, alias).column_name();
        let mut items = self.masked_items(target, |own| is_whole || is_named(own) || own == anchor);
        let is_stored = self.env.model[*table].kind != TableKind::View;
        let system = dialect.offered_system_columns.iter().filter(|own| is_stored && !is_whole && is_named(own));
        items.extend(system.map(|own| Item::from(Expr::column(alias, own))));
        // Were the mask a constant, Postgres would evaluate `random()` beside it once for all rows.
        Query::select(items, [], self.tie(&target.row)).into_source(alias)
    }

    /// The proposed row without the columns that the policy does not know.
    fn known_part_of_excluded(&self, target: &Masks) -> Source {
        let (table, present) =
            (&self.env.model[target.row.table], self.env.drift.present(self.env.model, target.row.table));
        let columns = present.into_iter().map(|id| Expr::column(Upsert::EXCLUDED, table[id].name()));
        Query::select(columns, [], None).into_source(Upsert::EXCLUDED)
    }

    /// The wanted columns under their masks. Any other that has a mask is null, so that no name gets past it.
    pub(in crate::rewrite::plan) fn masked_items(&self, target: &Masks, is_wanted: impl Fn(&str) -> bool) -> Vec<Item> {
        let table = &self.env.model[target.row.table];
        let items = self.env.drift.present(self.env.model, target.row.table).into_iter().filter_map(|id| {
            let value = if is_wanted(table[id].name()) {
                self.masked(target, id)
            } else {
                target.of(id).map(|_| Expr::NULL)?
            };
            Some(value.named(table[id].name()))
        });
        items.collect()
    }

    /// Gives the guard, and has the conjuncts that can fail wait for it.
    pub(super) fn target_filter(
        &mut self,
        matching: &'r Matching,
        target: &Masks,
        reach: Reach,
    ) -> Rewritten<(Guarded<'r>, Choice<'r>)> {
        let Translated { logic: mut guard, reads } = self.visible_if_locked(&target.row);
        self.reads.add(&reads);
        guard.gather_keys_only(true);
        let choice = shape::of_target(&guard, reach);
        let guard = choice.shape.filter(guard);
        let is_alone = matching.from.is_empty();
        let meets_hidden_rows = !is_alone && self.uses.within(matching.earlier_uses).any(|own| own.hides_rows());
        for id in matching.filter.conjuncts.ids() {
            let verdict = &self.needs.conjuncts[id];
            // A gate stands outside the masks.
            let names = |operand| self.resolved.references_in(operand).into_iter().map(|own| own.name.as_str());
            let gates = verdict.gates.iter().filter(|gate| !self.may_be_masked(target, names(gate.operand)));
            let gates: Vec<_> = gates.copied().collect();
            let can_fail = verdict.can_fail || gates.len() < verdict.gates.len();
            // The view's own conditions hide rows too, and nothing can make ours wait for those.
            if can_fail && self.env.model[target.row.table].kind == TableKind::View {
                let construct = "a condition that can fail, in a write through a view,";
                return Err(Refusal::unsupported(construct, "select the keys first, and write by those"));
            }
            let mut shield = self.shield(&self.resolved.conjuncts[id], target, false);
            shield.tied_to = shield.shadow.as_ref().and_then(|_| self.tie(&target.row));
            self.placements[id] = Placement {
                gates,
                can_fail,
                place: if can_fail && guard.is_none() && meets_hidden_rows { Place::Opaque } else { Place::AsWritten },
                shield,
                after: guard.as_ref().filter(|_| can_fail).map(|guard| After { guards: guard.clone(), spared: None }),
                hazard: if can_fail && !is_alone { Hazard::InScan } else { Hazard::None },
            };
        }
        Ok((Guarded { matching, guard }, choice))
    }
}
