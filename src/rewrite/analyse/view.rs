//! Hands what narrows a view on to its tables, so that their guards are planned as if the caller had named those.

use std::collections::BTreeMap;

use super::Analyser;
use super::needs::{Inherited, Page};
use super::page::keeps_its_rows;
use crate::model::ColumnId;
use crate::rewrite::ids::{ConjunctId, UseId};
use crate::rewrite::resolve::bound::{Body, Expr, Key, Select, Source, View};

impl<'r> Analyser<'r> {
    /// The views around the use have had their turn.
    pub(super) fn hand_on(&mut self, id: UseId) {
        let Some(view) = &self.resolved.uses[id].view else { return };
        let query = &self.resolved.queries[view.query];
        let Body::Select(select) = &query.body else { return };
        let picks_rows = query.limit.is_some()
            || query.offset.is_some()
            || select.distinct.as_ref().is_some_and(|keys| !keys.is_empty())
            || select
                .items
                .iter()
                .any(|item| item.term.expr.has(|own| matches!(own, Expr::Call(call) if call.over.is_some())));
        if picks_rows {
            return;
        }
        let own = self.out.uses[id].narrowing.iter().filter_map(|conjunct| self.as_inherited(*conjunct));
        for inherited in own.chain(self.out.uses[id].inherited.iter().cloned()).collect::<Vec<_>>() {
            if let Some((usage, inherited)) = self.beneath(inherited, (id, view), select) {
                self.out.uses[usage].inherited.push(inherited);
            }
        }
        if let [Source::Table(usage)] = *select.from {
            let is_filtered = select.filter.conjuncts.ids().len() > 0;
            // A function may be an aggregate, or give a set.
            let calls = select.items.iter().any(|item| item.term.expr.has(|own| matches!(own, Expr::Call(_))));
            let is_all = !is_filtered && !calls && query.order.is_empty() && keeps_its_rows(query, select);
            self.out.uses[usage].page = self.page_beneath((id, view), usage).filter(|_| is_all);
            self.out.uses[usage].is_read_whole =
                self.out.uses[id].is_read_whole && !is_filtered && self.out.uses[usage].inherited.is_empty();
        }
    }

    /// None if the conjunct has a name that is no column of the view's.
    fn as_inherited(&self, conjunct: ConjunctId) -> Option<Inherited> {
        let term = &self.resolved.conjuncts[conjunct];
        let columns = term.references.ids().map(|id| {
            let reference = &self.resolved.references[id];
            let is_local = reference.level == Some(self.out.conjuncts[conjunct].level);
            Some((id, reference.column().filter(|_| is_local)?.1))
        });
        let columns =
            columns.collect::<Option<_>>().filter(|_| !term.expr.has(|own| matches!(own, Expr::Subquery(..))))?;
        Some(Inherited { conjunct, columns, passes: Vec::new() })
    }

    fn beneath(
        &self,
        mut inherited: Inherited,
        (id, view): (UseId, &View),
        select: &Select,
    ) -> Option<(UseId, Inherited)> {
        let (mut only, mut columns) = (None, BTreeMap::new());
        for (reference, column) in inherited.columns {
            let (usage, own) = view.columns.get(&column)?.1.filter(|own| self.is_kept_apart(*own, select))?;
            if *only.get_or_insert(usage) != usage {
                return None;
            }
            inherited.passes.push((id, column));
            columns.insert(reference, own);
        }
        let usage =
            only.filter(|own| select.filter.narrows.contains(own) && self.resolved.uses[*own].has_distinct_names)?;
        Some((usage, Inherited { columns, ..inherited }))
    }

    /// Whether rows that a condition tells apart by the column go into different rows of the result.
    fn is_kept_apart(&self, column: (UseId, ColumnId), select: &Select) -> bool {
        let is_it = |key: &Key| matches!(key, Key::Value(Expr::Column(id)) if self.resolved.references[*id].column() == Some(column));
        let is_plain = |key: &Key| matches!(key, Key::Value(Expr::Column(_)));
        let is_an_aggregate = |own: &Expr| matches!(own, Expr::Call(call) if call.is_aggregate);
        let merges_rows = select.distinct.is_some() || !select.group.is_empty();
        // Values that are equal need not be the same.
        let ty = &self.env.model[self.resolved.uses[column.0].table][column.1].ty;
        let is_exact = self.env.dialect.enforces_types && ty.is_exact();
        match select.group.as_slice() {
            _ if merges_rows && !is_exact => false,
            [] => !select.items.iter().any(|item| item.term.expr.has(is_an_aggregate)),
            keys => keys.iter().all(is_plain) && keys.iter().any(is_it),
        }
    }

    fn page_beneath(&self, (id, view): (UseId, &View), usage: UseId) -> Option<Page<'r>> {
        let (own, mut page) = (&self.out.uses[id], self.out.uses[id].page.clone()?);
        for (column, _) in &mut page.order {
            *column = view.columns.get(column)?.1.filter(|(own, _)| *own == usage)?.1;
        }
        page.views.push(id);
        let has_all_conjuncts = self.out.uses[usage].inherited.len() == own.narrowing.len() + own.inherited.len();
        (has_all_conjuncts && self.can_page(usage, &page)).then_some(page)
    }
}
