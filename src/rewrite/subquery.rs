//! Walks a subquery that stands in an expression.

use super::facts::{Facts, Kind};
use super::scope::Columns;
use super::{Hazard, Rewriter, Rewritten};
use crate::sql::{Body, Expr, Literal, Query, Subquery};

impl Rewriter<'_> {
    pub(super) fn subquery(&mut self, usage: Subquery, query: &mut Query) -> Rewritten<Facts> {
        let failures = self.failures;
        let value = value_of(&self.query(query, false)?);
        // `x IN (SELECT f(y) …)` becomes a join, and `x = f(y)` a condition of the scan of `y`.
        if usage == Subquery::Rows && value.fallible {
            self.risk(Hazard::InScan);
        }
        let (kind, takes_any_rows) = match usage {
            Subquery::Exists => (Kind::Other, true),
            Subquery::Rows => (value.kind, true),
            Subquery::Scalar => (value.kind, self.dialect.is_sqlite() || self.has_one_row_at_most(query)),
            // Items that are arrays themselves do not stack if they differ in length.
            Subquery::Array if matches!(value.kind, Kind::Integer | Kind::Text) => (Kind::Other, true),
            Subquery::Array => (value.kind, false),
        };
        let total = takes_any_rows && self.failures == failures;
        Ok(self.outcome(Facts::column(kind), total.then_some(kind)).of_kind(kind))
    }

    fn has_one_row_at_most(&self, query: &Query) -> bool {
        let limited =
            !query.with_ties && matches!(&query.limit, Some(Expr::Literal(Literal::Number(limit))) if limit == "1");
        let Body::Select(select) = &query.body else { return limited };
        let is_aggregate =
            |expr: &Expr| matches!(expr, Expr::Call(call) if call.over.is_none() && self.is_aggregate(call));
        limited || select.group.is_empty() && select.items.iter().all(|item| is_aggregate(&item.expr))
    }
}

/// The facts of a subquery's only column, or of the row that its columns make.
fn value_of(columns: &Columns) -> Facts {
    let each: Vec<_> = columns.known.iter().map(|column| column.facts).collect();
    match each.as_slice() {
        _ if columns.open => Facts::UNKNOWN,
        [] => Facts::UNKNOWN,
        [only] => *only,
        several => several.iter().copied().fold(Facts::default(), Facts::and).of_kind(Kind::of_row(several)),
    }
}
