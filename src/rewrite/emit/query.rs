//! The caller's queries, with a guard in the place of each table.

use super::Emitter;
use crate::rewrite::ids::{ConjunctId, QueryId, UseId};
use crate::rewrite::resolve::bound::{self, Key};
use crate::sql::{Body, Cte, Expr, Form, Guarded, Item, Join, JoinOn, Query, Select, Source};

impl Emitter<'_> {
    pub(super) fn query(&self, id: QueryId) -> Query {
        let bound = &self.resolved.queries[id];
        let query = Query {
            recursive: bound.recursive,
            with: self.with(bound),
            body: self.body(&bound.body),
            order: bound.order.iter().map(|own| self.key(&own.key).sorted(&own.direction)).collect(),
            limit: bound.limit.as_ref().map(|limit| self.expr(limit)),
            with_ties: bound.with_ties,
            offset: bound.offset.as_ref().map(|offset| self.expr(offset)),
            locks: bound.locks.clone(),
        };
        if self.needs.runs_once[id] { self.run_once(query, ("once", id), None) } else { query }
    }

    pub(super) fn with(&self, query: &bound::Query) -> Vec<Cte> {
        let cte = |cte: &bound::Cte| Cte {
            columns: cte.columns.clone(),
            materialized: cte.materialized,
            traversal: cte.traversal.clone(),
            ..self.query(cte.query).into_cte(cte.name.clone())
        };
        query.with.iter().map(cte).collect()
    }

    fn body(&self, body: &bound::Body) -> Body {
        match body {
            bound::Body::Select(select) => self.select(select).into(),
            bound::Body::Values(rows, _) => Body::Values(rows.iter().map(|row| self.exprs(row)).collect()),
            bound::Body::SetOperation(left, operation, right, _) => {
                Body::SetOperation(self.body(left).into(), operation, self.body(right).into())
            }
            bound::Body::Nested(query) => Body::Nested(self.query(*query).into()),
            bound::Body::Write(write) => Body::Write(self.write(*write).into()),
            bound::Body::Command(command) => Body::Command(command.clone()),
        }
    }

    fn select(&self, select: &bound::Select) -> Select {
        let mut group = self.keys(&select.group);
        for (parts, _) in select.dependents.iter().filter(|(_, usage)| self.plan.guards[*usage].keeps_its_key) {
            if !group.iter().any(|key| matches!(key, Expr::Column(own) if own == parts)) {
                group.push(Expr::Column(parts.clone()));
            }
        }
        Select {
            distinct: select.distinct.as_ref().map(|keys| self.keys(keys)),
            items: select.items.iter().map(|item| self.item(item)).collect(),
            from: self.sources(&select.from),
            filter: self.condition(&select.filter),
            group_distinct: select.group_distinct,
            group,
            having: self.condition(&select.having),
            windows: select.windows.iter().map(|(name, window)| (name.clone(), self.expr(window))).collect(),
        }
    }

    pub(super) fn item(&self, item: &bound::Item) -> Item {
        let own = Item { expr: self.expr(&item.term.expr), alias: item.alias.clone() };
        match &item.name {
            Some(name) if own.name() != *name => Item { alias: Some(name.clone()), ..own },
            _ => own,
        }
    }

    fn keys(&self, keys: &[Key]) -> Vec<Expr> {
        keys.iter().map(|key| self.key(key)).collect()
    }

    fn key(&self, key: &Key) -> Expr {
        match key {
            Key::Value(expr) => self.expr(expr),
            Key::Output(label, _) => label.clone(),
            Key::List(keys) => Expr::bracketed(Form::Row, "(", self.keys(keys), ")"),
        }
    }

    pub(super) fn sources(&self, sources: &[bound::Source]) -> Vec<Source> {
        sources.iter().map(|source| self.source(source)).collect()
    }

    fn guarded(&self, id: UseId) -> Source {
        let (guard, conjunct) = (&self.plan.guards[id], |own: ConjunctId| &self.resolved.conjuncts[own].expr);
        let inherited =
            guard.inherited.iter().map(|own| Self { respelled: Some((id, own)), ..*self }.expr(conjunct(own.conjunct)));
        guard.source(|own| self.expr(conjunct(own)), inherited.collect(), || self.definition(id))
    }

    /// That of a view, with the view's names for its columns.
    fn definition(&self, id: UseId) -> Query {
        let (usage, name) = (&self.resolved.uses[id], self.env.name_of("view", id));
        let Some(view) = &usage.view else { return Query::select([Expr::NULL], [], Some(Expr::FALSE)) };
        if !view.needs_a_with {
            return self.query(view.query);
        }
        let columns = self.env.model[usage.table].columns.iter().map(|column| column.name().to_owned()).collect();
        let rows = Query::select([Expr::star()], [Source::cte(&name)], None);
        Query { with: vec![Cte { columns, ..self.query(view.query).into_cte(name) }], ..rows }
    }

    fn source(&self, source: &bound::Source) -> Source {
        match source {
            bound::Source::Table(usage) => self.guarded(*usage),
            bound::Source::Cte { name, alias, .. } => Source::Table(Guarded::Cte(name.clone(), alias.clone())),
            bound::Source::Derived { lateral, query, alias } => {
                Source::Derived { lateral: *lateral, query: self.query(*query).into(), alias: Some(alias.clone()) }
            }
            bound::Source::Functions { calls, ordinality, alias } => {
                Source::Functions { calls: self.exprs(calls), ordinality: *ordinality, alias: Some(alias.clone()) }
            }
            bound::Source::Join(join) => Source::Join(Box::new(Join {
                left: self.source(&join.left),
                kind: join.kind,
                right: self.source(&join.right),
                on: match &join.on {
                    bound::JoinOn::Cross => JoinOn::Cross,
                    bound::JoinOn::Natural => JoinOn::Natural,
                    bound::JoinOn::Using(columns, alias) => JoinOn::Using(columns.clone(), alias.clone()),
                    bound::JoinOn::Condition(condition) => {
                        JoinOn::Condition(self.condition(condition).unwrap_or(Expr::TRUE))
                    }
                },
                alias: join.alias.clone(),
            })),
        }
    }
}
