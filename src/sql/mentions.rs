//! The tables and columns that a tree names.

use std::collections::BTreeSet;

use super::tree::{
    Action, Assignment, Body, Call, Conflict, Expr, Guarded, Join, JoinOn, Part, Query, Select, Source, TableName,
    Write,
};

pub(crate) struct Mentions<'t, T = Guarded> {
    tables: Vec<&'t T>,
    written: Vec<&'t Write<T>>,
    /// The names of columns, each after its qualifier.
    columns: BTreeSet<(Option<&'t str>, &'t str)>,
}

impl<T> Default for Mentions<'_, T> {
    fn default() -> Self {
        Self { tables: Vec::new(), written: Vec::new(), columns: BTreeSet::new() }
    }
}

impl<'t> Mentions<'t> {
    pub fn reads_the_query(&self, name: &str) -> bool {
        self.tables.iter().any(|table| matches!(table, Guarded::Cte(own, _) if own == name))
    }

    /// The stored tables that are read or written, each with its alias.
    pub fn stored(&self) -> impl Iterator<Item = (&'t TableName, &'t str)> {
        let read = self.tables.iter().filter_map(|table| match table {
            Guarded::Stored(name, alias) => Some((name, alias.as_str())),
            Guarded::Cte(..) | Guarded::Probed(_) => None,
        });
        read.chain(self.written.iter().map(|write| (&write.table, write.alias.as_str())))
    }
}

impl<'t, T> Mentions<'t, T> {
    /// The names that stand after this qualifier, or after none.
    pub fn columns_of(&self, qualifier: Option<&'t str>) -> impl Iterator<Item = &'t str> {
        self.columns.range((qualifier, "")..).take_while(move |(own, _)| *own == qualifier).map(|(_, name)| *name)
    }

    pub fn qualifiers(&self) -> impl Iterator<Item = &'t str> {
        self.columns.iter().filter_map(|(qualifier, _)| *qualifier)
    }

    pub fn all_columns(&self) -> impl Iterator<Item = &'t str> {
        self.columns.iter().map(|(_, name)| *name)
    }

    pub fn query(&mut self, query: &'t Query<T>) {
        let Query { with, body, order, limit, offset, recursive: _, with_ties: _, locks: _ } = query;
        with.iter().for_each(|cte| self.query(&cte.query));
        self.body(body);
        self.exprs(order.iter().chain(limit).chain(offset));
    }

    fn body(&mut self, body: &'t Body<T>) {
        match body {
            Body::Select(select) => {
                let Select { distinct, items, from, filter, group, having, windows, group_distinct: _ } = &**select;
                self.exprs(distinct.iter().flatten().chain(filter).chain(group).chain(having));
                self.exprs(items.iter().map(|item| &item.expr).chain(windows.iter().map(|(_, window)| window)));
                from.iter().for_each(|source| self.source(source));
            }
            Body::Values(rows) => self.exprs(rows.iter().flatten()),
            Body::SetOperation(left, _, right) => [left, right].into_iter().for_each(|side| self.body(side)),
            Body::Nested(query) => self.query(query),
            Body::Write(write) => self.write(write),
            Body::Command(_) => {}
        }
    }

    fn write(&mut self, write: &'t Write<T>) {
        self.written.push(write);
        self.exprs(write.returning.iter().map(|item| &item.expr));
        if let Action::Update { set, .. } = &write.action {
            self.assignments(set);
        }
        match &write.action {
            Action::Insert(insert) => {
                insert.rows.iter().for_each(|rows| self.query(rows));
                if let Some(Conflict { index, index_filter, set, filter, constraint: _ }) = insert.conflict.as_deref() {
                    self.exprs(index.iter().chain(index_filter).chain(filter));
                    self.assignments(set);
                }
            }
            Action::Update { from, filter, .. } | Action::Delete { from, filter } => {
                from.iter().for_each(|source| self.source(source));
                self.exprs(filter);
            }
        }
    }

    fn assignments(&mut self, set: &'t [Assignment<T>]) {
        for Assignment { targets, value } in set {
            self.exprs(targets.iter().flat_map(|target| &target.within).flat_map(Part::exprs).chain([value]));
        }
    }

    pub fn source(&mut self, source: &'t Source<T>) {
        match source {
            Source::Table(table) => self.tables.push(table),
            Source::Derived { query, .. } => self.query(query),
            Source::Functions { calls, .. } => self.exprs(calls),
            Source::Join(join) => {
                let Join { left, right, on, .. } = &**join;
                [left, right].into_iter().for_each(|side| self.source(side));
                if let JoinOn::Condition(condition) = on {
                    self.expr(condition);
                }
            }
        }
    }

    pub fn exprs(&mut self, exprs: impl IntoIterator<Item = &'t Expr<T>>) {
        exprs.into_iter().for_each(|expr| self.expr(expr));
    }

    pub fn expr(&mut self, expr: &'t Expr<T>) {
        match expr {
            Expr::Column(parts) => {
                if let Some((name, qualifiers)) = parts.split_last() {
                    self.columns.insert((qualifiers.last().map(String::as_str), name));
                }
            }
            Expr::Star(_)
            | Expr::Literal(_)
            | Expr::Param(_)
            | Expr::Input(_)
            | Expr::Default
            | Expr::FromCatalog(_) => {}
            Expr::And(parts) | Expr::Or(parts) => self.exprs(parts),
            Expr::Not(inner)
            | Expr::Is(inner, _)
            | Expr::Prefix(_, inner)
            | Expr::Cast(inner, _)
            | Expr::Field(inner, _) => self.expr(inner),
            Expr::Binary(left, _, right) | Expr::Quantified { left, right, .. } => self.exprs([&**left, right]),
            Expr::InList(left, items) => self.exprs(items.iter().chain([&**left])),
            Expr::Call(call) => {
                let Call { args, order, filter, over, .. } = &**call;
                self.exprs(args.iter().chain(order).chain(filter).chain(over));
            }
            Expr::Shared(inner) => self.expr(inner),
            Expr::Subquery(_, query) => self.query(query),
            Expr::Syntax(_, parts) => self.exprs(parts.iter().flat_map(Part::exprs)),
        }
    }
}
