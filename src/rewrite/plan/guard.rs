//! The guarded subquery that takes the place of one use of a table.
//!
//! It holds only the rows and fields that the principal may read, so no clause of the caller's can name anything else.
//! The database is free to merge it back and run the caller's conditions first, unless it is fenced.

use super::Planner;
use super::fence::Fence;
use super::placement::Place;
use super::rules::Folded;
use super::shape::Choice;
use crate::model::{ColumnId, TableKind};
use crate::rewrite::analyse::needs::{Hazard, Inherited};
use crate::rewrite::ids::{ById, ConjunctId, UseId};
use crate::sql::{Expr, Ident, Item, Query, Source, TableName};

#[derive(Debug)]
pub(in crate::rewrite) struct Guard<'r> {
    pub choice: Choice<'r>,
    /// None if a condition from outside may be tested before it.
    pub fence: Option<Fence>,
    /// The caller's conjuncts that it repeats, so that they find the indexes.
    pub repeated: &'r [ConjunctId],
    /// Likewise of those on views, which have to be spelled with its own names.
    pub inherited: Vec<&'r Inherited>,
    /// Those that have moved into it, to be tested on visible rows only.
    pub waiting: Vec<ConjunctId>,
    /// The columns that it gives and masks.
    pub masked: Vec<ColumnId>,
    /// Whether no column of the table's key is masked, so that the others still follow from it.
    pub keeps_its_key: bool,
    /// None if it always holds.
    condition: Option<Expr>,
    /// None for a view that follows its tables.
    stored: Option<Source>,
    /// The name by which its rules know the row.
    row: Ident,
    items: Vec<Item>,
    alias: &'r str,
    /// The name of the guard as a column.
    flag: Ident,
}

impl<'r> Planner<'r> {
    pub(super) fn guards(&mut self, hazard: Hazard) -> ById<UseId, Guard<'r>> {
        let mut waiting = self.uses.map(|_, _| Vec::new());
        for (id, placement) in self.placements.iter() {
            if let Place::Inside(usage) = placement.place {
                waiting[usage].push(id);
            }
        }
        let rechecks = self.may_recheck();
        self.narrowed =
            self.uses.map(|_, own| (own.hides_rows(), own.masks.masked.iter().map(|(id, _)| *id).collect()));
        let uses = std::mem::take(&mut self.uses);
        uses.into_map(|id, folded| self.guard((id, folded), std::mem::take(&mut waiting[id]), hazard, rechecks))
    }

    fn guard(
        &self,
        (id, folded): (UseId, Folded),
        waiting: Vec<ConjunctId>,
        hazard: Hazard,
        rechecks: bool,
    ) -> Guard<'r> {
        let (usage, needs) = (&self.resolved.uses[id], &self.needs.uses[id]);
        // A view may be a join, whose guard is then no filter of a single scan.
        let is_at_risk = hazard
            >= if self.env.model[usage.table].kind == TableKind::View { Hazard::AfterScan } else { Hazard::InScan };
        let is_fenced = folded.hides_rows() && is_at_risk && !folded.is_spared;
        let choice = self.shape(id, &folded, hazard, is_fenced, !waiting.is_empty());
        let needs_a_fence = choice.shape.needs_a_fence();
        let repeats = (is_fenced && !needs_a_fence || choice.shape.narrows_its_rows()) && usage.has_distinct_names;

        let mut condition = folded.guard.logic;
        if rechecks {
            // An array of keys is a subquery that reads no row. `Shield::tied_to` says why none may stand in another.
            condition.gather_keys_only(!needs.is_run_for_each_row);
        }
        let condition = if waiting.is_empty() {
            choice.shape.filter(condition)
        } else {
            Some(condition.sql(choice.shape.idiom()).shared())
        };
        let fields = || usage.fields.iter().filter(|field| folded.columns.contains(&field.id));
        let items = fields().map(|field| self.masked(&folded.masks, field.id).named(&*field.name));
        let mut items: Vec<_> = items.chain(folded.extras).collect();
        if items.is_empty() && self.env.dialect.select_needs_an_item {
            items.push(Expr::NULL.named(self.env.name_of("nothing", id)));
        }
        let (table, named) = (&self.env.model[usage.table], &self.env.model[usage.named].id);
        let is_open = |(view, column): &(UseId, ColumnId)| !self.narrowed[*view].1.contains(column);
        Guard {
            choice,
            fence: (is_fenced || needs_a_fence).then(|| match usage.is_locked && !usage.is_padded {
                true => Fence::Join(self.env.name_of("passed", id)),
                false => Fence::Offset,
            }),
            repeated: if repeats { &needs.narrowing } else { &[] },
            inherited: needs.inherited.iter().filter(|own| repeats && own.passes.iter().all(is_open)).collect(),
            waiting,
            masked: fields().map(|field| field.id).filter(|id| folded.masks.of(*id).is_some()).collect(),
            keeps_its_key: table.key.iter().all(|id| folded.masks.of(*id).is_none()),
            condition,
            stored: usage
                .view
                .is_none()
                .then(|| Source::stored(TableName::of(named, usage.only), &folded.masks.row.alias)),
            row: folded.masks.row.alias.clone(),
            items,
            alias: &usage.alias,
            flag: self.env.name_of("visible", id),
        }
    }
}

impl Guard<'_> {
    /// The subquery. `conjunct` gives one of the caller's, `inherited` those on views, and `definition` the query of a view.
    pub fn source(
        &self,
        conjunct: impl Fn(ConjunctId) -> Expr,
        inherited: Vec<Expr>,
        definition: impl FnOnce() -> Query,
    ) -> Source {
        let (shape, alias) = (&self.choice.shape, self.alias);
        let mut filters: Vec<_> = self.repeated.iter().map(|id| conjunct(*id)).chain(inherited).collect();
        let stored = self.stored.clone().unwrap_or_else(|| definition().into_source(&self.row));
        let (rows, guard) = shape.rows(stored, self.condition.clone(), &mut filters);
        let items = self.items.iter().cloned();
        let mut query = if self.waiting.is_empty() {
            Query::select(items, [rows], guard)
        } else {
            // The guard becomes a column, which the caller's conditions can wait for.
            let visible = || Expr::column(alias, &self.flag);
            filters.insert(0, visible());
            filters.extend(self.waiting.iter().map(|id| conjunct(*id).only_if(visible())));
            Query::select(items.chain([guard.unwrap_or(Expr::TRUE).named(&self.flag)]), [rows], None)
        };
        if let Some(filter) = Expr::all(filters) {
            let columns = self.items.iter().map(|item| Expr::column(alias, &item.name()));
            query = Query::select(columns, [query.into_source(alias)], Some(filter));
        }
        let fenced = |query: Query, fence: &Fence| fence.around(query, self.items.iter().map(Item::name));
        self.fence.iter().fold(query, fenced).into_source(alias)
    }
}
