//! Locks a few rows ahead of their statement, so that it need not be ready for a recheck.
//!
//! In a recheck a rule can walk a tree only from the top, once for all rows. But a row that is locked and has not changed
//! since the statement began is never rechecked, and can walk up from itself. The other form remains for when one has changed.

use super::Planner;
use crate::model::Member;
use crate::rewrite::analyse::needs::Pinned;
use crate::rule::Permissions;
use crate::sql::{Cte, Expr, Ident, Query, Source, Subquery, TableName};
use crate::translate::{Holding, Idiom, Logic, Row, Translated, Translator};

/// A `WITH` query with the key of each visible row that the statement matches, and whether that is held.
pub(in crate::rewrite) struct Hold<'r> {
    pub pinned: &'r Pinned<'r>,
    name: Ident,
    guard: Option<Expr>,
    stored: Source,
    columns: Vec<Expr>,
    is_held: Expr,
}

impl<'r> Planner<'r> {
    /// Lets the conditions that are yet to be translated rely on it.
    pub(super) fn offer_to_hold(&mut self) {
        let Some(pinned) = &self.needs.pinned else { return };
        let (table, row) = (&self.env.model[pinned.table], Row::stored(pinned.table, pinned.alias));
        let terms = self.resolved.conjuncts.within(pinned.filter.conjuncts);
        let mut names = terms.flat_map(|term| self.resolved.names(term.references));
        // The caller's conditions meet the stored row there.
        let is_open = |name: &str| {
            let Some(id) = table.column(name) else { return false };
            self.rules.record(&row, |rules| rules.path_denies(&row, Member::Column(id), Permissions::READ)).is(false)
        };
        if names.all(is_open) {
            let name = self.env.name("held");
            let lost =
                Query::select([Expr::TRUE], [Source::cte(&name)], Some(Expr::column(&name, &name).is("NOT TRUE")));
            let lost = Query { limit: Some(Expr::number(1)), ..lost }.into_expr(Subquery::Scalar);
            self.rules.holding = Holding::If(lost.is("NULL").shared());
        }
    }

    /// Whether a row that the statement locks or writes is visible.
    pub(super) fn visible_if_locked(&mut self, row: &Row) -> Translated {
        let name = self.env.name("held");
        self.rules.record(row, |rules| {
            let is_found = |rules: &mut Translator<'_>| {
                let same_key = same_key(rules, row, &Row { alias: name.clone(), ..row.clone() });
                Logic::test(Query::exists(Source::cte(&name), same_key))
            };
            rules.unless_held(|rules| rules.visible(row), is_found)
        })
    }

    /// None if no condition relies on it.
    pub(super) fn hold(&mut self) -> Option<Hold<'r>> {
        let is_needed = matches!(self.rules.holding, Holding::If(_)) && self.rules.needs_holding();
        let pinned = self.needs.pinned.as_ref().filter(|_| is_needed)?;
        let (table, name) = (&self.env.model[pinned.table], self.env.name("held"));
        let row = Row::stored(pinned.table, pinned.alias);
        let guard = self.rules.without_rechecks(|rules| rules.record(&row, |rules| rules.visible(&row)));

        let (stored, newest) = self.rules.stored(pinned.table, pinned.only);
        let version = |row: &Row| Expr::column(&row.alias, "ctid");
        let locked = Query::select([version(&newest)], [stored], same_key(&self.rules, &newest, &row));
        let locked = Query { locks: vec![pinned.lock.clone()], ..locked }.into_expr(Subquery::Scalar);
        Some(Hold {
            pinned,
            name,
            guard: guard.logic.filter(Idiom::Probe),
            stored: Source::stored(TableName::of(&table.id, pinned.only), pinned.alias),
            columns: self.rules.columns(&row, &table.key),
            is_held: locked.op("=", version(&row)),
        })
    }
}

fn same_key(rules: &Translator<'_>, row: &Row, other: &Row) -> Option<Expr> {
    let same = rules.model[row.table].key.iter().map(|id| {
        let (own, equals, other) = rules.pair(rules.column(row, *id), rules.column(other, *id), row.table, *id);
        own.binary(equals, other)
    });
    Expr::all(same.collect())
}

impl Hold<'_> {
    /// `conjuncts` and `limit` are the caller's. A select list is evaluated only for the rows that pass them.
    pub fn query(&self, conjuncts: Vec<Expr>, limit: Option<Expr>) -> Cte {
        let items = self.columns.iter().cloned().map(Into::into).chain([self.is_held.clone().named(&self.name)]);
        let filter = Expr::all(conjuncts.into_iter().chain(self.guard.clone()).collect());
        let rows = Query { limit, ..Query::select(items, [self.stored.clone()], filter) };
        Cte { materialized: Some(true), ..rows.into_cte(self.name.clone()) }
    }
}
