//! Walks a query, and notes each place at which something that can fail may meet a row.

use super::Analyser;
use super::facts::Facts;
use super::needs::{Hazard, Locking};
use crate::model::Kind;
use crate::rewrite::Rewritten;
use crate::rewrite::ids::{DefinitionId, QueryId};
use crate::rewrite::resolve::bound::{Body, Expr, Item, Key, Select, SortKey};
use crate::sql::{Form, Literal};

impl<'r> Analyser<'r> {
    pub(super) fn query(&mut self, id: QueryId) -> Rewritten<()> {
        let query = &self.resolved.queries[id];
        self.tally.row_sources += query.with.len();
        for cte in &query.with {
            let before = self.tally;
            self.query(cte.query)?;
            if self.tally.failures > before.failures {
                self.risk(Hazard::AfterScan, "something in a `WITH` query can fail");
            }
            // A recursive query's columns are used before their kinds are known.
            if query.recursive {
                self.refuse_places(&self.resolved.queries[cte.query].outputs.values)?;
            }
        }
        match &query.body {
            Body::Select(select) => self.select(select, &query.order, query.is_outermost)?,
            body => {
                self.body(body)?;
                query.order.iter().try_for_each(|own| self.key(&own.key))?;
                let is_last = query.is_outermost && query.order.is_empty() && matches!(body, Body::Values(..));
                if !is_last && !matches!(body, Body::Write(_)) {
                    self.each_of(&query.outputs.values).into_iter().for_each(|facts| self.evaluated_early(facts));
                }
            }
        }
        for bound in query.limit.iter().chain(&query.offset) {
            let facts = self.expr(bound)?;
            // A negative one is an error.
            let is_sound =
                bound.is_count() || matches!(bound, Expr::Literal(Literal::Null)) && self.env.dialect.limit_takes_null;
            self.outcome(facts, is_sound.then_some(facts.kind));
        }
        // A lock further out would reach into the page, whose two ways are a union.
        if query.is_outermost {
            self.note_page(query);
            self.refuse_places(&query.outputs.values)?;
        }
        Ok(())
    }

    /// A subquery in an expression or in `FROM`.
    pub(super) fn nested(&mut self, id: QueryId) -> Rewritten<()> {
        let query = &self.resolved.queries[id];
        query.uses.ids().for_each(|usage| self.out.uses[usage].is_run_for_each_row |= !query.reads_no_row);
        // Run again, one that locks would pass over the rows that the write has changed, and give it more than its
        // `LIMIT`. Guards make Postgres expect few rows, and so make it likelier to choose such a plan.
        self.out.runs_once[id] =
            query.is_in_a_change && !query.locks.is_empty() && query.limit.is_some() && query.reads_no_row;
        self.query(id)
    }

    fn body(&mut self, body: &'r Body) -> Rewritten<()> {
        match body {
            Body::Select(select) => self.select(select, &[], false),
            Body::Nested(query) => self.query(*query),
            Body::Values(rows, defined) => self.values(rows, defined),
            Body::SetOperation(left, _, right, outputs) => {
                self.body(left)?;
                self.body(right)?;
                let may_not_convert = self.each_of(&outputs.values).iter().any(|facts| facts.fallible);
                self.tally.failures += usize::from(may_not_convert);
                Ok(())
            }
            Body::Write(write) => self.write(*write),
            Body::Command(_) => Ok(()),
        }
    }

    fn values(&mut self, rows: &'r [Vec<Expr>], defined: &[DefinitionId]) -> Rewritten<()> {
        let mut columns: Vec<Facts> = Vec::new();
        for (place, value) in rows.iter().flat_map(|row| row.iter().enumerate()) {
            let facts = self.expr(value)?;
            match columns.get_mut(place) {
                Some(column) => {
                    *column = column.or(facts);
                    self.tally.failures += usize::from(column.fallible);
                }
                None => columns.push(facts),
            }
        }
        // Several rows are computed by a scan of their own, but a single one is merged into the query around it.
        for (id, facts) in defined.iter().zip(columns) {
            self.definitions[*id] = Some(Facts { fallible: facts.fallible && rows.len() == 1, ..facts }.as_a_column());
        }
        Ok(())
    }

    fn select(&mut self, select: &'r Select, order: &'r [SortKey], is_outermost: bool) -> Rewritten<()> {
        let risks = self.out.risks.len();
        select.from.iter().try_for_each(|source| self.source(source))?;
        self.condition(&select.filter)?;
        if !select.sealed_locks.is_empty() {
            self.out.locks.push(Locking { uses: &select.sealed_locks, risks: risks..self.out.risks.len() });
        }
        select.group.iter().try_for_each(|key| self.key(key))?;
        select.items.iter().try_for_each(|item| self.item(item))?;
        self.condition(&select.having)?;
        let keys = || order.iter().map(|own| &own.key).chain(select.distinct.iter().flatten());
        keys().try_for_each(|key| self.key(key))?;
        select.windows.iter().try_for_each(|(_, window)| self.sorted_by(window))?;

        let outputs = self.each_of(&select.outputs.values);
        let compares_outputs = select.group.iter().any(may_name_an_output) || select.distinct.is_some();
        let has_unknown_outputs = select.outputs.is_open && select.items.iter().any(|item| item.term.expr.expands());
        if compares_outputs
            || !is_outermost
            || has_unknown_outputs
            || keys().any(|key| matches!(key, Key::Output(_, None)))
        {
            outputs.iter().for_each(|facts| self.evaluated_early(*facts));
        }
        if compares_outputs || !order.is_empty() {
            self.tally.failures += outputs.iter().filter(|facts| facts.may_not_sort()).count();
        }
        Ok(())
    }

    pub(super) fn item(&mut self, item: &'r Item) -> Rewritten<()> {
        let facts = self.value(&item.term.expr, None)?;
        // As one value, a row can fail when it is sorted or grouped.
        self.tally.failures += usize::from(facts.kind == Kind::Row);
        match item.defines {
            Some(id) => self.definitions[id] = Some(facts.as_a_column()),
            None if matches!(item.term.expr, Expr::Star(_)) => {}
            None => self.evaluated_early(facts),
        }
        Ok(())
    }

    fn key(&mut self, key: &'r Key) -> Rewritten<()> {
        match key {
            Key::Value(expr) => self.sorted_by(expr),
            Key::Output(_, value) => {
                self.each_of(value.as_slice()).into_iter().for_each(|facts| self.compared(facts));
                Ok(())
            }
            Key::List(keys) => keys.iter().try_for_each(|key| self.key(key)),
        }
    }

    fn sorted_by(&mut self, expr: &'r Expr) -> Rewritten<()> {
        self.value(expr, None).map(|facts| self.compared(facts))
    }

    fn compared(&mut self, facts: Facts) {
        self.tally.failures += usize::from(facts.may_not_sort());
        self.evaluated_early(facts);
    }
}

fn may_name_an_output(key: &Key) -> bool {
    match key {
        Key::Output(..) | Key::Value(Expr::Syntax(Form::Clause, _)) => true,
        Key::Value(_) => false,
        Key::List(keys) => keys.iter().any(may_name_an_output),
    }
}
