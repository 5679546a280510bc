//! Keeps clear of two faults in Postgres's recheck of a row that another transaction has changed.
//!
//! A subquery that reads no row, and that only rechecks need, has lost its value by the second. So it is made to read one.
//!
//! A recheck also shares the rows of each `WITH` query with the statement around it. One that reads the row would still
//! answer for its old version, and a recursive one that a recheck has to finish may stop after its first step. So such
//! queries read no row here, and the statement runs them to their end before it touches any.

use super::{Logic, Row, Translator};
use crate::sql::{Cte, Expr, Query, Source, Subquery};

impl Translator<'_> {
    /// Always true, but it makes the subquery that it stands in read the row.
    pub(super) fn tie(&mut self, row: &Row) -> Logic {
        let table = &self.model[row.table];
        let anchor = table.key.iter().copied().chain(table.column_ids()).next();
        let Some(anchor) = anchor.filter(|_| self.is_rechecked) else { return Logic::TRUE };
        self.outward_reads += 1;
        Logic::test(self.column(row, anchor).evaluated()).correlated()
    }

    /// The rows of a query that has a `WITH` and reads no row.
    pub(super) fn ahead_of_rechecks(&mut self, rows: Query) -> Query {
        if !self.is_rechecked {
            return rows;
        }
        let name = self.fresh_name();
        let read = Query::select([Expr::star()], [Source::cte(&name)], None);
        self.preliminaries.push(Cte { materialized: Some(true), ..rows.into_cte(name) });
        read
    }

    /// For what goes into such a query.
    pub(super) fn without_rechecks<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let is_rechecked = std::mem::take(&mut self.is_rechecked);
        let result = work(self);
        self.is_rechecked = is_rechecked;
        result
    }
}

/// A condition that is true once it has run each of the queries to its end. None if there are none.
pub(crate) fn have_run(queries: &[Cte]) -> Option<Expr> {
    let counted = |query: &Cte| Query::select([Expr::count()], [Source::cte(&query.name)], None);
    Expr::all(queries.iter().map(|query| counted(query).into_expr(Subquery::Scalar).evaluated()).collect())
}
