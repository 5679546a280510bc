//! Binds a `SELECT`.

use std::collections::{BTreeSet, HashMap};

use super::Resolver;
use super::bound::{Body, Clause, Condition, Definition, Expr, Grouped, Item, Key, Meaning, Select, Term, Value};
use super::expr::verbatim;
use super::grouping::{item_named_by, listed_keys};
use super::namespace::{Column, Columns, Namespace};
use super::position::Around;
use super::query::{Bound, sort_keys};
use super::reference::RowUse;
use super::scope::{Role, Scope};
use crate::rewrite::Rewritten;
use crate::rewrite::ids::{ReferenceId, UseId};
use crate::sql::{self, Ident, Literal, Lock, Refusal, UNKNOWN_NAME, written};

/// Postgres takes no longer select list.
const MAX_ITEMS: usize = 1664;

/// The keys and items with a table in them. Postgres pairs those that are equal, which two subqueries with guards of
/// their own are not. So each is bound once. None where nothing is paired.
pub(super) type Repeats<'q> = Option<HashMap<&'q written::Expr, Expr>>;

impl Resolver<'_> {
    pub(super) fn select<'q>(
        &mut self,
        select: &'q written::Select,
        outer: &Scope<'_>,
        around: &Around<'q>,
    ) -> Rewritten<Bound> {
        let (mut from, names) = self.sources(&select.from, outer, around)?;
        let scope = &outer.enter(&names, Role::Query);
        let is_locking = !around.locks.is_empty() && around.is_sealed;
        let filter = Condition {
            narrows: names.unpadded.clone(),
            can_await: if is_locking { self.awaitable_uses(&names) } else { Vec::new() },
            ..self.condition(select.filter.as_ref(), Clause::Filter, scope)?
        };
        if around.inherits_a_lock || !around.locks.is_empty() {
            let above: Vec<_> = filter.conjuncts.ids().collect();
            from.iter_mut().for_each(|source| self.reduce_outer_joins(source, &above, Some(filter.level), false));
        }

        let pairs_keys = (select.distinct.is_some() || !select.group.is_empty()) && self.env.dialect.groups_strictly;
        let (repeats, first) = (&mut pairs_keys.then(HashMap::new), self.out.references.next_id());
        let grouping = self.grouping(select, scope)?;
        let (ungrouped, scope) = (&grouping.of_its_own_keys(), &scope.grouped(Some(&grouping)));
        let mut group_key = |key| self.group_key(key, &select.items, &scope.grouped(Some(ungrouped)), repeats);
        let group = select.group.iter().map(&mut group_key).collect::<Rewritten<_>>()?;
        let (items, columns) = self.items(&select.items, scope, around.is_outermost, repeats)?;
        let having = self.condition(select.having.as_ref(), Clause::Having, scope)?;
        let mut key = |key| self.sort_key(key, &columns, scope, repeats);
        let order = sort_keys(around.order, &mut key)?;
        let distinct = select.distinct.as_ref().map(|keys| keys.iter().map(key).collect()).transpose()?;
        let window = |(name, window): &'q (Ident, _)| Ok((name.clone(), self.repeated(window, scope, repeats)?));
        let windows = select.windows.iter().map(window).collect::<Rewritten<_>>()?;

        let bound = Select {
            distinct,
            items: self.without_further_columns(items, &names, scope, is_locking)?,
            from,
            filter,
            group_distinct: select.group_distinct,
            group,
            dependents: if grouping.by_key.is_empty() { Vec::new() } else { self.dependents(first, scope) },
            having,
            windows,
            outputs: columns.outputs(),
            sealed_locks: if is_locking { self.locked_uses(&names) } else { Vec::new() },
        };
        let locks = around.locks.iter().map(|lock| renamed_lock(lock, &names)).collect();
        Ok(Bound { body: Body::Select(bound.into()), order, locks, columns })
    }

    fn group_key<'q>(
        &mut self,
        key: &'q written::Expr,
        items: &[written::Item],
        scope: &Scope<'_>,
        repeats: &mut Repeats<'q>,
    ) -> Rewritten<Key> {
        let mut plain = |key| match item_named_by(key, items, scope, self.env.dialect) {
            Some(_) => Ok(Key::Output(verbatim(key)?, None)),
            None => self.repeated(key, scope, repeats).map(Key::Value),
        };
        match listed_keys(key) {
            Some(keys) => keys.iter().map(plain).collect::<Rewritten<_>>().map(Key::List),
            None => plain(key),
        }
    }

    /// A key of `ORDER BY` or `DISTINCT ON`, which may name one of the `outputs`.
    fn sort_key<'q>(
        &mut self,
        key: &'q written::Expr,
        outputs: &Columns,
        scope: &Scope<'_>,
        repeats: &mut Repeats<'q>,
    ) -> Rewritten<Key> {
        let output = match key {
            sql::Expr::Column(parts) if let [name] = parts.as_slice() => outputs.find(name, self.env.dialect),
            sql::Expr::Literal(Literal::Number(position)) if !outputs.is_open => {
                position.parse::<usize>().ok().and_then(|position| outputs.known.get(position.checked_sub(1)?))
            }
            _ => None,
        };
        if output.is_some() || matches!(key, sql::Expr::Literal(_)) {
            return Ok(Key::Output(verbatim(key)?, output.map(|column| column.value)));
        }
        self.repeated(key, scope, repeats).map(Key::Value)
    }

    fn repeated<'q>(
        &mut self,
        expr: &'q written::Expr,
        scope: &Scope<'_>,
        repeats: &mut Repeats<'q>,
    ) -> Rewritten<Expr> {
        let Some(known) = repeats else { return self.expr(expr, scope) };
        if let Some(bound) = known.get(expr) {
            return Ok(bound.clone());
        }
        let row_sources = self.row_sources;
        let bound = self.expr(expr, scope)?;
        if self.row_sources > row_sources {
            known.insert(expr, bound.clone());
        }
        Ok(bound)
    }

    fn items<'q>(
        &mut self,
        items: &'q [written::Item],
        scope: &Scope<'_>,
        is_outermost: bool,
        repeats: &mut Repeats<'q>,
    ) -> Rewritten<(Vec<Item>, Columns)> {
        let regroups = scope.frame.and_then(|frame| frame.grouping).is_some_and(|grouping| !grouping.by_key.is_empty());
        let (mut bound, mut columns) = (Vec::new(), Columns::default());
        for item in items {
            let each = match &item.expr {
                sql::Expr::Star(qualifiers) if regroups && let Some(names) = scope.spelled_star(qualifiers)? => {
                    self.spelled(names, scope)?
                }
                sql::Expr::Star(qualifiers) => vec![self.star_item(qualifiers, scope)?],
                _ => vec![self.item(item, scope, is_outermost, repeats)?],
            };
            for (item, own) in each {
                bound.push(item);
                columns.append(own)?;
            }
        }
        if columns.known.len() > MAX_ITEMS {
            return Err(Refusal::too_large(format!("a select list has more than {MAX_ITEMS} columns")));
        }
        Ok((bound, columns))
    }

    /// An item for each of the names that a `*` stands for.
    pub(super) fn spelled(&mut self, names: Vec<Vec<Ident>>, scope: &Scope<'_>) -> Rewritten<Vec<(Item, Columns)>> {
        names.into_iter().map(|parts| self.item(&sql::Expr::Column(parts).into(), scope, false, &mut None)).collect()
    }

    fn star_item(&mut self, qualifiers: &[Ident], scope: &Scope<'_>) -> Rewritten<(Item, Columns)> {
        let (first, mut columns) = (self.out.references.next_id(), Columns::default());
        if let Some(all) = scope.star(qualifiers)? {
            self.need_all(all);
            let known = all.known.iter().filter(|column| column.is_in_star);
            let handed_on = |own: &Column| Column {
                handed_on: own.origin.filter(|_| own.is_direct),
                ..Column::computed(own.name.clone(), own.value)
            };
            columns = Columns { known: known.map(handed_on).collect(), is_open: all.is_open };
        }
        let expr = Expr::Star(self.star(qualifiers, scope, RowUse::Listed)?);
        let term = Term { expr, references: self.out.references.since(first) };
        Ok((Item { term, alias: None, name: None, defines: None }, columns))
    }

    /// An item other than a `*`.
    pub(super) fn item<'q>(
        &mut self,
        item: &'q written::Item,
        scope: &Scope<'_>,
        is_outermost: bool,
        repeats: &mut Repeats<'q>,
    ) -> Rewritten<(Item, Columns)> {
        let (first, mut name) = (self.out.references.next_id(), item.name());
        let expr = match &item.expr {
            column @ sql::Expr::Column(_) => self.value(column, scope, RowUse::Typed)?,
            other => self.repeated(other, scope, repeats)?,
        };
        let term = Term { expr, references: self.out.references.since(first) };
        let mut bound = Item { term, alias: item.alias.clone(), name: None, defines: None };
        if item.expr.expands() || item.alias.is_none() && name == UNKNOWN_NAME {
            return Ok((bound, Columns::unknown()));
        }
        if !(is_outermost && self.env.dialect.names_results_by_text) {
            bound.name = Some(name.clone());
        } else if let (Expr::Column(id), None) = (&bound.term.expr, &item.alias) {
            // In a result, a rowid is named after its column, and a merged column by its text.
            let reference = &self.out.references[*id];
            name.clone_from(&reference.name);
            let mut coalesced = scope.frame.iter().flat_map(|frame| &frame.names.coalesced);
            let is_merged =
                reference.qualifier.is_none() && coalesced.any(|own| self.env.dialect.same_name(own, &name));
            bound.alias = is_merged.then(|| name.clone());
        }
        let defines = self.out.definitions.add(Definition::Computed);
        let handed_on = match bound.term.expr {
            Expr::Column(id) if self.out.references[id].level == Some(scope.level()) => {
                self.out.references[id].column()
            }
            _ => None,
        };
        let column = Column { handed_on, ..Column::computed(name, Value::Defined(defines)) };
        Ok((Item { defines: Some(defines), ..bound }, Columns::closed([column])))
    }

    /// Spells out each `*` if it would take in what a guard hands on besides its table's columns.
    fn without_further_columns(
        &mut self,
        items: Vec<Item>,
        names: &Namespace,
        scope: &Scope<'_>,
        is_locking: bool,
    ) -> Rewritten<Vec<Item>> {
        let has_system_columns = names.uses().any(|usage| !self.out.uses[usage].system_columns.is_empty());
        if !has_system_columns && !is_locking {
            return Ok(items);
        }
        let (mut spelled, mut are_all_spelled) = (Vec::new(), true);
        for item in items {
            let Expr::Star(row) = item.term.expr else {
                spelled.push(item);
                continue;
            };
            let qualifiers = Vec::from_iter(row.map(|id| self.out.references[id].name.clone()));
            match scope.spelled_star(&qualifiers)? {
                Some(names) => spelled.extend(self.spelled(names, scope)?.into_iter().map(|(item, _)| item)),
                None if has_system_columns => return Err(Refusal::of_system_column_beside_its_row()),
                None => {
                    are_all_spelled = false;
                    spelled.push(item);
                }
            }
        }
        names.uses().for_each(|usage| self.out.uses[usage].is_spelled_out = are_all_spelled);
        Ok(spelled)
    }

    /// The columns that have to join `GROUP BY`, by the references from the `first` on.
    fn dependents(&self, first: ReferenceId, scope: &Scope<'_>) -> Vec<(Vec<Ident>, UseId)> {
        let references = self.out.references.within(self.out.references.since(first));
        let own = references.filter(|reference| reference.level == Some(scope.level()));
        let keys = own.filter_map(|reference| match reference.meaning {
            Meaning::Column { grouped: Grouped::AsKey, origin: Some((usage, _)), .. } => {
                Some((reference.parts(), usage))
            }
            _ => None,
        });
        BTreeSet::from_iter(keys).into_iter().collect()
    }
}

fn renamed_lock(lock: &Lock, names: &Namespace) -> Lock {
    let renamed =
        |name: &Ident| names.relations.iter().find(|own| own.written == *name).map_or(name, |own| &own.name).clone();
    Lock { of: lock.of.iter().map(renamed).collect(), ..*lock }
}
