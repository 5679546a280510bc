//! Keeps all conditions from outside a guarded subquery from being tested before its own.

use crate::sql::{Alias, Expr, Form, Ident, JoinKind, JoinOn, Query, Source};

#[derive(Debug)]
pub(in crate::rewrite) enum Fence {
    /// The subquery is planned and run by itself. A lock then holds for every row that it reads.
    Offset,
    /// The subquery is merged, so that a lock waits for all conditions. But each of its columns also reads one row of this
    /// name, which an outer join on no condition adds only to the subquery's finished rows.
    Join(Ident),
}

impl Fence {
    /// `names` are those of the query's columns.
    pub(super) fn around(&self, query: Query, names: impl Iterator<Item = Ident>) -> Query {
        let Self::Join(passed) = self else { return query.fenced() };
        let mut rows = Alias::new(&format!("{passed}_rows"));
        let items = names.enumerate().map(|(place, name)| {
            let own = format!("{passed}_{place}");
            let value = Expr::column(&rows.name, &own);
            rows.columns.push((own, None));
            // With the value in both branches, the column keeps its length and its domain.
            Expr::case([(Expr::column(passed, passed), value.clone())], Some(value)).named(name)
        });
        let items: Vec<_> = items.collect();
        // A lock passes over a function, but would reach a subquery, and fail on the nullable side.
        let one_row = Source::function("unnest", Expr::bracketed(Form::Array, "ARRAY[", vec![Expr::TRUE], "]"), passed);
        let rows = Source::Derived { lateral: false, query: query.into(), alias: Some(rows) };
        Query::select(items, [rows.join(JoinKind::Left, one_row, JoinOn::Condition(Expr::TRUE))], None)
    }
}
