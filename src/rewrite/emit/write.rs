//! The caller's writes, with their checks.

use super::Emitter;
use super::expr::behind;
use crate::rewrite::ids::{ById, QueryId, WriteId};
use crate::rewrite::plan::planned::{self, EarlyCheck, Filling, Found, Guarded, Shield, Stage, Upsert};
use crate::rewrite::resolve::bound;
use crate::sql::{Action, Body, Conflict, Cte, Expr, Insert, Item, Lock, Query, Source, Subquery, TableName, Write};

impl Emitter<'_> {
    pub(super) fn write(&self, id: WriteId) -> Write {
        let (bound, planned) = (&self.resolved.writes[id], &self.plan.writes[id]);
        let table = TableName::of(&self.env.model[bound.named].id, bound.only);
        let action = match &planned.action {
            planned::Action::Insert(insert, fillings, upsert) => {
                Action::Insert(fillings.iter().fold(self.insert(insert, upsert.as_ref()), filled))
            }
            planned::Action::Update(rows, set) => Action::Update {
                set: self.set(set),
                from: self.sources(&rows.matching.from),
                filter: self.filter(rows),
            },
            planned::Action::Delete(rows, early) => self.delete(rows, early.as_ref(), &table, &planned.alias),
            planned::Action::Finished(action) => action.clone(),
        };
        let mut returning: Vec<_> =
            planned.returning.iter().map(|(item, shield)| self.returned(item, shield)).collect();
        match (planned.check.clone(), returning.first_mut()) {
            (Some(check), Some(first)) => first.only_after(check),
            (check, _) => returning.extend(check.map(Item::from)),
        }
        returning.extend(planned.collected.iter().cloned());
        Write { table, alias: planned.alias.clone(), resolution: bound.resolution, action, returning }
    }

    fn insert(&self, insert: &bound::Insert, upsert: Option<&Upsert<'_>>) -> Insert {
        let conflict = insert.conflict.as_ref().map(|conflict| Conflict {
            constraint: conflict.constraint.clone(),
            index: self.exprs(&conflict.index),
            index_filter: conflict.index_filter.as_ref().map(|filter| self.expr(filter)),
            set: upsert.map(|upsert| self.set(&upsert.set)).unwrap_or_default(),
            filter: upsert.and_then(|Upsert { guard, filter, .. }| match filter {
                Some(own) => Some(guard.iter().cloned().fold(self.shielded(own.expr, &own.shield), Expr::only_if)),
                None => guard.clone(),
            }),
        });
        Insert {
            columns: insert.columns.iter().map(|(name, _)| name.clone()).collect(),
            overriding: insert.overriding,
            rows: insert.rows.map(|rows| self.query(rows).into()),
            conflict: conflict.map(Box::new),
        }
    }

    fn filter(&self, Guarded { matching, guard }: &Guarded<'_>) -> Option<Expr> {
        Expr::all(guard.iter().cloned().chain(self.conjuncts(&matching.filter)).collect())
    }

    fn delete(&self, rows: &Guarded<'_>, early: Option<&EarlyCheck>, table: &TableName, alias: &str) -> Action {
        let (from, filter) = (self.sources(&rows.matching.from), self.filter(rows));
        let Some(EarlyCheck { check, found }) = early else { return Action::Delete { from, filter } };
        let Some(Found { name, items, first_key, stand_ins, is_same, is_unchanged }) = found else {
            let check = filter.iter().cloned().fold(check.clone(), Expr::only_if);
            return Action::Delete { from, filter: Expr::all(filter.into_iter().chain([check]).collect()) };
        };
        // The condition is tested again only for a row that has changed since it was found.
        let sources = [Source::stored(table.clone(), alias)].into_iter().chain(first_key.clone()).chain(from);
        let locks = first_key.iter().map(|_| Lock { strength: "UPDATE", of: vec![alias.into()], wait: None }).collect();
        let found = Query { locks, ..Query::select(items.clone(), sources, filter.clone()).fenced() };
        let matches = Expr::case([(is_unchanged.clone(), Expr::TRUE)], Some(filter.unwrap_or(Expr::TRUE)));
        Action::Delete {
            from: [found.into_source(name)].into_iter().chain(stand_ins.iter().cloned()).collect(),
            filter: Some(Expr::And(vec![is_same.clone(), check.clone().only_if(matches).only_if(is_same.clone())])),
        }
    }

    fn returned(&self, item: &bound::Item, shield: &Shield) -> Item {
        let item = self.item(item);
        match item.expr {
            _ if shield.shadow.is_none() => item,
            Expr::Field(row, None) => Expr::Field(behind(*row, shield).into(), None).into(),
            _ => Item { alias: Some(item.name()), expr: behind(item.expr, shield) },
        }
    }

    /// The statement with each write in a stage, and the `steps` in the `OFFSET` of its result.
    pub(super) fn staged(&self, stages: &ById<WriteId, Stage>, steps: Option<Expr>) -> Query {
        let (root, mut query) = (self.resolved.root, self.query(self.resolved.root));
        let (recursive, mut with) = (std::mem::take(&mut query.recursive), Vec::new());
        for (mut cte, bound) in std::mem::take(&mut query.with).into_iter().zip(&self.resolved.queries[root].with) {
            with.extend(self.split(&mut cte.query, bound.query, stages));
            with.push(cte);
        }
        with.extend(self.split(&mut query, root, stages));
        let result = Query::select([Expr::star()], [query.into_source(&self.env.name("result"))], None);
        Query { recursive, with, offset: steps.map(|steps| Expr::number(0).only_if(steps)), ..result }
    }

    /// Moves the query's write to its stage, and leaves in its place a query for the caller's own columns.
    fn split(&self, query: &mut Query, id: QueryId, stages: &ById<WriteId, Stage>) -> Option<Cte> {
        let (Body::Write(write), bound::Body::Write(id)) = (&mut query.body, &self.resolved.queries[id].body) else {
            return None;
        };
        let (stage, mut shown) = (&stages[*id], Vec::new());
        for (place, item) in write.returning.iter_mut().enumerate() {
            let own = Stage::column(&stage.name, place);
            shown.push(Expr::column(&stage.name, &own).named(item.name()));
            item.alias = Some(own);
        }
        write.returning.extend(stage.items.iter().cloned());
        let own = Query::select(shown, [Source::cte(&stage.name)], None);
        Some(std::mem::replace(query, own).into_cte(stage.name.clone()))
    }
}

fn filled(mut insert: Insert, Filling { name, label, place, value }: &Filling) -> Insert {
    insert.columns.extend(place.is_none().then(|| name.clone()));
    let rows = insert.rows.get_or_insert_with(|| Box::new(Body::Values(vec![Vec::new()]).into()));
    let mut waiting = vec![&mut rows.body];
    while let Some(body) = waiting.pop() {
        match (body, place) {
            (Body::Values(rows), Some(place)) => {
                let given = rows.iter_mut().filter_map(|row| row.get_mut(*place));
                given.filter(|own| matches!(own, Expr::Default)).for_each(|own| *own = value.clone());
            }
            (Body::Values(rows), None) => rows.iter_mut().for_each(|row| row.push(value.clone())),
            (Body::Select(select), None) => select.items.push(value.clone().named(label)),
            (Body::SetOperation(left, _, right), _) => waiting.extend([&mut **left, right]),
            (Body::Nested(query), _) => waiting.push(&mut query.body),
            _ => {}
        }
    }
    insert
}

impl Item {
    /// Makes it wait for a check, which is true or fails. It keeps its name.
    pub(super) fn only_after(&mut self, check: Expr) {
        self.alias = Some(self.name());
        self.expr = Query::select([self.expr.take()], [], Some(check)).into_expr(Subquery::Scalar);
    }
}
