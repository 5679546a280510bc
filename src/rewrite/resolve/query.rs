//! Binds a query: its `WITH`, its body, and the clauses around them.

use super::Resolver;
use super::bound::{Body, Cte, Definition, Key, Query, SortKey, Value};
use super::expr::{verbatim, verbatim_parts};
use super::namespace::{Column, Columns, Namespace};
use super::position::{Around, Position};
use super::scope::{Defined, Role, Scope};
use super::setting;
use crate::model::Kind;
use crate::rewrite::Rewritten;
use crate::rewrite::ids::QueryId;
use crate::sql::{self, Lock, Part, Refusal, written};

/// A body, with those clauses around it that see its names.
pub(super) struct Bound {
    pub body: Body,
    pub order: Vec<SortKey>,
    pub locks: Vec<Lock>,
    pub columns: Columns,
}

impl Resolver<'_> {
    pub(super) fn query(
        &mut self,
        query: &written::Query,
        outer: &Scope<'_>,
        position: Position,
    ) -> Rewritten<(QueryId, Columns)> {
        let (uses, references) = (self.out.uses.next_id(), self.out.references.next_id());
        let (with, defined) = self.with(query, outer, position)?;
        let scope = &outer.with(&defined);
        let is_outermost = matches!(position, Position::Statement | Position::Inserted);
        let may_write =
            position == Position::Statement || position == Position::Beside && !self.env.dialect.sees_its_own_writes;
        let Bound { body, order, locks, columns } = match &query.body {
            sql::Body::Select(select) => {
                let around = Around {
                    order: &query.order,
                    locks: &query.locks,
                    inherits_a_lock: position == Position::Locked,
                    is_outermost,
                    is_sealed: is_outermost || query.limit.is_some() || query.offset.is_some(),
                };
                self.select(select, scope, &around)?
            }
            sql::Body::Write(write) if may_write => {
                let (write, columns) = self.write(write, scope, is_outermost)?;
                self.sorted(Body::Write(write), columns, query, scope)?
            }
            other => {
                let (body, columns) = self.body(other, scope)?;
                self.sorted(body, columns, query, scope)?
            }
        };
        let (limit, offset) =
            (self.optional(query.limit.as_ref(), scope)?, self.optional(query.offset.as_ref(), scope)?);
        let references = self.out.references.since(references);
        let bound = Query {
            recursive: query.recursive,
            with,
            body,
            order,
            limit,
            with_ties: query.with_ties,
            offset,
            locks,
            outputs: columns.outputs(),
            is_outermost,
            is_in_a_change: scope.is_in_a_change,
            reads_no_row: !self.out.references.within(references).any(|own| own.reaches(scope.depth())),
            uses: self.out.uses.since(uses),
            references,
        };
        Ok((self.out.queries.add(bound), columns))
    }

    /// The `WITH` queries, and their names and columns.
    fn with(
        &mut self,
        query: &written::Query,
        scope: &Scope<'_>,
        position: Position,
    ) -> Rewritten<(Vec<Cte>, Vec<Defined>)> {
        self.count_row_sources(query.with.len())?;
        let (resolves_late, mut defined, mut with) = (self.env.dialect.resolves_names_late, Vec::new(), Vec::new());
        if query.recursive || resolves_late {
            defined.extend(query.with.iter().map(|cte| (cte.name.clone(), self.declared_columns(cte, Value::Unknown))));
        }
        // A name in one may be resolved in `DO UPDATE`, where the stored row is in scope.
        let no_names = Namespace::default();
        let scope =
            if resolves_late && updates_on_conflict(query) { &scope.enter(&no_names, Role::Stored) } else { scope };
        let position = if position == Position::Statement { Position::Beside } else { Position::Inner };
        for (place, cte) in query.with.iter().enumerate() {
            // Its own rows come from a work table, into which no condition is moved.
            if let Some((_, columns)) = defined.get_mut(place) {
                *columns = self.declared_columns(cte, Value::Given(Kind::Other));
            }
            let (id, columns) = self.query(&cte.query, &scope.with(&defined), position)?;
            let mut columns = self.renamed(columns, cte.columns.iter());
            for name in &cte.traversal_columns {
                columns.known.push(Column { is_in_star: false, ..Column::computed(name.as_str(), Value::Unknown) });
                columns.append(Columns::unknown())?;
            }
            match defined.get_mut(place) {
                Some(known) => known.1 = columns,
                None => defined.push((cte.name.clone(), columns)),
            }
            let (name, columns, traversal) = (cte.name.clone(), cte.columns.clone(), verbatim_parts(&cte.traversal)?);
            with.push(Cte { name, columns, materialized: cte.materialized, query: id, traversal });
        }
        Ok((with, defined))
    }

    /// The columns of a recursive query, as far as they show before it is resolved.
    fn declared_columns(&mut self, cte: &written::Cte, value: Value) -> Columns {
        let items = cte.query.body.first_items();
        let named = items.iter().filter(|item| !item.expr.expands()).map(|item| Column::computed(item.name(), value));
        let is_open = items.is_empty() || items.iter().any(|item| item.expr.expands());
        let known = named.chain(is_open.then(|| Column::computed("", value))).collect();
        self.renamed(Columns { known, is_open }, cte.columns.iter())
    }

    /// Adds the `ORDER BY` of a body that has only its result to sort by.
    fn sorted(&mut self, body: Body, columns: Columns, query: &written::Query, scope: &Scope<'_>) -> Rewritten<Bound> {
        let names = Namespace { columns, ..Namespace::default() };
        let (scope, by_label) = (&scope.enter(&names, Role::Query), self.env.dialect.sorts_compounds_by_label);
        let order = sort_keys(&query.order, |key| match key.without_collation() {
            sql::Expr::Column(_) if by_label => Ok(Key::Output(verbatim(key)?, None)),
            _ => self.expr(key, scope).map(Key::Value),
        })?;
        Ok(Bound { body, order, locks: query.locks.clone(), columns: names.columns })
    }

    fn body(&mut self, body: &written::Body, scope: &Scope<'_>) -> Rewritten<(Body, Columns)> {
        match body {
            sql::Body::Select(select) => {
                self.select(select, scope, &Around::default()).map(|own| (own.body, own.columns))
            }
            sql::Body::Nested(query) => {
                self.query(query, scope, Position::Inner).map(|(id, columns)| (Body::Nested(id), columns))
            }
            sql::Body::Values(rows) => self.values(rows, scope),
            sql::Body::SetOperation(left, operation, right) => {
                let ((left, mut columns), (right, others)) = (self.body(left, scope)?, self.body(right, scope)?);
                let is_aligned = !columns.is_open && !others.is_open;
                for (place, column) in columns.known.iter_mut().enumerate() {
                    let other = others.known.get(place).filter(|_| is_aligned).map_or(Value::Unknown, |own| own.value);
                    column.value = self.one_of(vec![column.value, other]);
                }
                if columns.is_open {
                    columns.append(Columns::unknown())?;
                }
                Ok((Body::SetOperation(left.into(), operation, right.into(), columns.outputs()), columns))
            }
            sql::Body::Command(command) => {
                command.setting.as_deref().map_or(Ok(()), setting::vet)?;
                let (parts, setting) = (verbatim_parts(&command.parts)?, command.setting.clone());
                let command = sql::Command { parts, setting, checks_constraints: command.checks_constraints };
                Ok((Body::Command(command.into()), Columns::default()))
            }
            sql::Body::Write(_) => {
                Err(Refusal::unsupported("a write in a nested `WITH`", "put it in the statement's own `WITH`"))
            }
        }
    }

    fn values(&mut self, rows: &[Vec<written::Expr>], scope: &Scope<'_>) -> Rewritten<(Body, Columns)> {
        let row = |row: &Vec<written::Expr>| row.iter().map(|value| self.listed(value, scope)).collect();
        let bound = rows.iter().map(row).collect::<Rewritten<_>>()?;
        let width = rows.iter().map(Vec::len).max().unwrap_or(0);
        let defined: Vec<_> = (0..width).map(|_| self.out.definitions.add(Definition::Computed)).collect();
        let column = |(id, number): (_, usize)| Column::computed(format!("column{number}"), Value::Defined(id));
        let columns = match rows.iter().flatten().any(written::Expr::expands) {
            true => Columns::unknown(),
            false => Columns::closed(defined.iter().copied().zip(1..).map(column)),
        };
        Ok((Body::Values(bound, defined), columns))
    }
}

/// Binds the value of each sort key with `bind`.
pub(super) fn sort_keys<'q>(
    order: &'q [written::Expr],
    mut bind: impl FnMut(&'q written::Expr) -> Rewritten<Key>,
) -> Rewritten<Vec<SortKey>> {
    let sort_key = |key: &'q written::Expr| {
        let (value, direction) = match key {
            sql::Expr::Syntax(sql::Form::Clause, parts)
                if let [Part::Expr(value), direction @ ..] = parts.as_slice() =>
            {
                (value, direction)
            }
            value => (value, [].as_slice()),
        };
        let words = direction.iter().filter_map(|part| if let Part::Word(word) = part { Some(*word) } else { None });
        Ok(SortKey { key: bind(value)?, direction: words.collect() })
    };
    order.iter().map(sort_key).collect()
}

fn updates_on_conflict(query: &written::Query) -> bool {
    let sql::Body::Write(write) = &query.body else { return false };
    matches!(&write.action, sql::Action::Insert(insert) if insert.conflict.iter().any(|conflict| !conflict.set.is_empty()))
}
