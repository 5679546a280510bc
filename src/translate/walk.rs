//! Follows a table's relation to itself for any number of steps, with `WITH RECURSIVE`. `UNION` ends it on a cycle.
//!
//! A few rows each walk along the relation until they find what they need. For many, one walk goes the other way, from
//! the rows that have it.

use std::collections::BTreeSet;

use super::key::Hop;
use super::logic::{Test, related};
use super::relation::{AtRow, Joined, Move};
use super::{Holding, Idiom, Logic, Row, Translator};
use crate::model::{RelationId, SYSTEM_SCHEMA, TableId, Type};
use crate::rule::Question;
use crate::sql::{Body, Expr, Ident, Item, Op, Query, Source, Subquery};

/// A search along a relation. Its conditions read no row but `row`.
pub(super) struct Walk {
    pub relation: RelationId,
    /// Each row that it comes to.
    pub row: Row,
    pub is_a_goal: Logic,
    /// Whether to go on from it, if it is none.
    pub leads_on: Logic,
    /// If it finds the rows for which some rules grant, those, and what an unknown answer is taken for.
    pub answers: Option<(Question, bool)>,
}

impl<'a> Translator<'a> {
    /// A row of a table, under a name for which a source is yet to be made.
    pub(super) fn some_row(&mut self, table: TableId) -> Row {
        Row { stored: false, ..Row::stored(table, self.fresh_name()) }
    }

    /// Whether `inner` holds for the row, or for one that the relation leads to.
    pub(super) fn closure(&mut self, relation: RelationId, row: &Row, inner: AtRow<'_, 'a>) -> Logic {
        let own = inner(self, row);
        if own.is(true) {
            return own;
        }
        let (names, other) = (self.names, self.some_row(row.table));
        let is_a_goal = self.without_rechecks(|this| inner(this, &other));
        if self.reads_rows_outside(&is_a_goal, &other, names) {
            let (source, other) = self.all_rows(row.table, other.alias, true);
            let is_reached = self.is_reached(&other, relation, row, false).correlated();
            return own.or(related(source, Vec::new(), false, is_reached.and(inner(self, &other))));
        }
        let walk = Walk { relation, row: other, is_a_goal, leads_on: Logic::TRUE, answers: None };
        let few = own.or(self.leads_to_a_goal(&walk, row));
        self.or_all_at_once(few, &walk, row)
    }

    /// Whether the walk finds a goal in one step or more.
    pub(super) fn leads_to_a_goal(&mut self, walk: &Walk, row: &Row) -> Logic {
        if walk.is_a_goal.is(false) {
            return Logic::FALSE;
        }
        if self.outlook.is_some() && !self.is_rechecked {
            return self.walk_from(walk, row);
        }
        let moves: Vec<_> = self.hops(walk.relation).into_iter().map(Move::Hop).collect();
        let ends = self.hops(walk.relation).last().map(|hop| self.columns_at(reversed(*hop))).unwrap_or_default();
        let backwards = self.across(&moves, row, &mut |this, next| this.is_found_backwards(walk, next, &ends));
        if self.is_rechecked { backwards } else { Logic::Either(Box::new([self.walk_from(walk, row), backwards])) }
    }

    /// `few`, which holds where the row is or leads to a goal, with the form that says so of many rows.
    pub(super) fn or_all_at_once(&mut self, few: Logic, walk: &Walk, row: &Row) -> Logic {
        let is_as_stored = row.stored && !row.may_be_newer && self.outlook.is_none();
        match self.identifying(row.table).filter(|_| is_as_stored && !matches!(few, Logic::Constant(_))) {
            Some(names) => Logic::Either(Box::new([few, self.is_found_backwards(walk, row, &names)])),
            None => few,
        }
    }

    fn walk_from(&mut self, walk: &Walk, row: &Row) -> Logic {
        let (hops, trail, found) = (self.hops(walk.relation), self.some_row(row.table), self.fresh_name());
        let (carried, next) =
            (self.carried(row.table, hops.first().copied(), &[]), self.step(&hops, &trail, &walk.row, true));
        hops.first().into_iter().for_each(|hop| self.note_followed(*hop, row));
        // It is true at a goal, false on the way, and null at a dead end.
        let cases = [(&walk.is_a_goal, Expr::TRUE), (&walk.leads_on, Expr::FALSE)];
        let state = Expr::case(cases.map(|(when, then)| (when.clone().sql(Idiom::Probe), then)), None);
        let with = |row: &Row, state: Expr| self.items(row, &carried).into_iter().chain([state.named(&found)]);
        let is_found = Expr::column(&trail.alias, &found);
        let first = Query::select(with(row, Expr::FALSE), [], None);
        let goes_on = Logic::test(!is_found.clone()).and(next.condition);
        let next = Query::select(with(&walk.row, state), next.sources, goes_on.filter(Idiom::Probe));
        related(all_of(&trail.alias, first, next).into_source(&trail.alias), Vec::new(), false, Logic::test(is_found))
    }

    /// Whether a walk back from the goals comes to a row that has the same values in these columns.
    fn is_found_backwards(&mut self, walk: &Walk, row: &Row, names: &[Ident]) -> Logic {
        let hops: Vec<_> = self.hops(walk.relation).into_iter().rev().map(reversed).collect();
        let (trail, carried) = (self.some_row(row.table), self.carried(row.table, hops.first().copied(), names));
        let items = self.items(&walk.row, &carried);
        let (goals, _) = self.all_rows(row.table, walk.row.alias.clone(), true);
        let idiom = if self.model.dialect.joins_subqueries { Idiom::Join } else { Idiom::Filter };
        let mut first = Query::select(items.clone(), [goals], walk.is_a_goal.clone().filter(idiom));
        // Postgres clears a table for all the rows that it expects, even if the walk never runs.
        if self.is_rechecked && matches!(self.holding, Holding::Unless(_)) {
            (first, _) = self.as_a_list(first, row.table, &carried);
        }
        let next = self.step(&hops, &trail, &walk.row, true);
        let next = Query::select(items, next.sources, next.condition.and(walk.leads_on.clone()).filter(Idiom::Lookup));
        let (rows, keys) = self.as_a_list(all_of(&trail.alias, first, next), row.table, names);
        let rows =
            self.ahead_of_rechecks(rows, walk.answers.map(|(question, doubt)| (question, doubt, names.to_vec())));
        self.is_among(row, names, rows, false).listed_in(keys.filter(|_| !self.is_rechecked))
    }

    /// Postgres takes a walk for a hundred times its first step, and a large set for one that it cannot hash. An array's
    /// items it always hashes, or looks up one by one. Gives that array too, if an index can be searched by it.
    fn as_a_list(&mut self, rows: Query, table: TableId, names: &[Ident]) -> (Query, Option<Expr>) {
        let table = &self.model[table];
        let is_plain =
            |name: &&Ident| table.column_spelled(name).is_some_and(|id| !matches!(table[id].ty, Type::Other(_)));
        let Some(name) = names.first().filter(is_plain).filter(|_| names.len() == 1 && self.model.dialect.has_arrays)
        else {
            return (rows, None);
        };
        let alias = self.fresh_name();
        let list = Query::select([Expr::column(&alias, name)], [rows.into_source(&alias)], None)
            .into_expr(Subquery::Array)
            .shared();
        let items = Source::function("unnest", list.clone(), &alias);
        let is_indexed = table
            .column_spelled(name)
            .is_some_and(|id| table[id].stored.indexed && !matches!(table[id].ty, Type::Enum(_)));
        (Query::select([Expr::column(&alias, &alias).named(name)], [items], None), is_indexed.then_some(list))
    }

    /// Whether `row` has the key of one that the relation leads to from `start`, or of that one `itself`.
    pub(super) fn is_reached(&mut self, row: &Row, relation: RelationId, start: &Row, itself: bool) -> Logic {
        let (table, hops) = (&self.model[row.table], self.hops(relation));
        let key: Vec<Ident> = table.key.iter().map(|column| table[*column].name().to_owned()).collect();
        let carried = self.carried(row.table, hops.first().copied(), &key);
        let [trail, each, near] = [(); 3].map(|()| self.some_row(row.table));
        let (neighbours, next) = (self.step(&hops, start, &near, false), self.step(&hops, &trail, &each, true));
        let is_a_neighbour = neighbours.condition;
        let (mut first, mut onward) = (self.items(&near, &carried), self.items(&each, &carried));
        let (first, rest, filter) = if !self.is_rechecked {
            (Query::select(first, neighbours.sources, is_a_neighbour.filter(Idiom::Lookup)), Vec::new(), Logic::TRUE)
        } else {
            // The walk may read no row, so it starts from each and remembers which.
            let mut is_its_trail = vec![is_a_neighbour];
            for id in &table.key {
                let origin = self.fresh_name();
                let (own, equals, other) =
                    self.pair(self.column(&near, *id), Expr::column(&trail.alias, &origin), row.table, *id);
                first.push(self.column(&near, *id).named(&origin));
                onward.push(Expr::column(&trail.alias, &origin).into());
                is_its_trail.push(Logic::test(own.binary(equals, other)));
            }
            let (all, _) = self.all_rows(row.table, near.alias.clone(), true);
            (Query::select(first, [all], None), neighbours.sources, Logic::all(is_its_trail))
        };
        let walk =
            all_of(&trail.alias, first, Query::select(onward, next.sources, next.condition.filter(Idiom::Lookup)));
        let sources = [self.ahead_of_rechecks(walk, None).into_source(&trail.alias)].into_iter().chain(rest);
        let mut body = Query::select(self.items(&trail, &key), sources, filter.filter(Idiom::Lookup)).body;
        if itself {
            body = body.union_all(Query::select(self.items(start, &key), [], None).body);
        }
        // As an array of keys, so that it is the walk that leads.
        Logic::test(self.is_among(row, &key, body.into(), true).sql(Idiom::Filter))
    }

    /// The tables from `start` to `end`, which gets its source here. `is_a_trail` if `start` is a `WITH` query to read.
    fn step(&mut self, hops: &[Hop], start: &Row, end: &Row, is_a_trail: bool) -> Joined {
        let mut joined = Joined::at(start);
        joined.sources.extend(is_a_trail.then(|| Source::cte(&start.alias)));
        for (place, hop) in (1..).zip(hops) {
            let alias = if place == hops.len() { end.alias.clone() } else { self.fresh_name() };
            joined = self.join_hop(*hop, joined, alias);
        }
        joined
    }

    /// The names of the columns that a hop needs of the row that it starts from.
    fn columns_at(&self, hop: Hop) -> Vec<Ident> {
        let key = &self.model[hop.key];
        let (table, columns): (_, Vec<_>) = if hop.upward {
            (key.child, key.deciding_columns().collect())
        } else {
            (key.parent, key.references.iter().collect())
        };
        columns.into_iter().map(|id| self.model[table][*id].name().to_owned()).collect()
    }

    /// The columns that a walk carries from step to step. Looking back, a step also asks whether its row is new.
    fn carried(&self, table: TableId, hop: Option<Hop>, wanted: &[Ident]) -> Vec<Ident> {
        let table = &self.model[table];
        let key = table.key.iter().filter(|_| self.looks_back).map(|id| table[*id].name().to_owned());
        let needed = hop.into_iter().flat_map(|hop| self.columns_at(hop)).chain(key).chain(wanted.iter().cloned());
        BTreeSet::from_iter(needed).into_iter().collect()
    }

    /// The names that tell the table's rows apart, as conditions see them now.
    pub(super) fn identifying(&self, table: TableId) -> Option<Vec<Ident>> {
        let is_replaced = self.outlook.iter().flat_map(|own| &own.stand_ins).any(|(own, _)| *own == table)
            || self.earlier().is_some_and(|earlier| earlier.changes.iter().any(|change| change.table == table));
        let table = &self.model[table];
        if !table.identity.is_empty() && !is_replaced {
            return Some(table.identity.clone());
        }
        table.key_is_unique.then(|| table.key.iter().map(|id| table[*id].name().to_owned()).collect())
    }

    /// Each so that it is compared exactly. One may be the rowid.
    pub(super) fn items(&self, row: &Row, names: &[Ident]) -> Vec<Item> {
        let value = |name: &Ident| match self.model[row.table].column_spelled(name) {
            Some(id) => self.compared_column(row, id),
            None => Expr::column(&row.alias, name),
        };
        names.iter().map(|name| value(name).named(name)).collect()
    }

    /// Whether one of `rows` has the row's values in the columns of these names.
    pub(super) fn is_among(&mut self, row: &Row, names: &[Ident], rows: Query, are_few: bool) -> Logic {
        let (table, alias) = (&self.model[row.table], self.fresh_name());
        let pair = |(name, Item { expr: own, .. }): (&Ident, Item)| match table.column_spelled(name) {
            Some(id) => self.pair(own, Expr::column(&alias, name), row.table, id),
            None => (own, Op::within(SYSTEM_SCHEMA, "="), Expr::column(&alias, name)),
        };
        let pairs: Vec<_> = names.iter().zip(self.items(row, names)).map(pair).collect();
        // Without joins, only a list of keys is gathered once for all rows.
        let selective = are_few || !self.model.dialect.joins_subqueries;
        let found =
            related(rows.into_source(&alias), pairs, true, Logic::Test(Test { selective, ..Expr::TRUE.into() }));
        if selective { found } else { found.in_a_set() }
    }
}

fn reversed(hop: Hop) -> Hop {
    Hop { upward: !hop.upward, ..hop }
}

/// The rows of a walk that has this name.
fn all_of(name: &str, first: Query, next: Query) -> Query {
    let steps = Query::from(Body::SetOperation(first.body.into(), "UNION", next.body.into()));
    Query {
        recursive: true,
        with: vec![steps.into_cte(name.into())],
        ..Query::select([Expr::star()], [Source::cte(name)], None)
    }
}
