//! Keeps clear of two faults in Postgres's recheck of a row that another transaction has changed.
//!
//! A subquery that reads no row, and that only rechecks need, has lost its value by the second. So it is made to read one.
//!
//! A recheck also shares the rows of each `WITH` query with the statement around it. One that reads the row would still
//! answer for its old version, and a recursive one that a recheck has to finish may stop after its first step. So such
//! queries read no row here, and the statement runs them to their end before it touches any.

use super::{Logic, Row, Translator};
use crate::rule::Question;
use crate::sql::{Cte, Expr, Ident, Query, Source, Subquery};

/// The `WITH` queries that rechecked conditions read. Whoever uses those must run these first.
#[derive(Default)]
pub(crate) struct Preliminaries {
    pub queries: Vec<Cte>,
    /// How often a condition has read one.
    reads: usize,
    /// The name of each that others can share, and whether it is left empty if the rows are held.
    shared: Vec<((Purpose, bool), Ident)>,
}

/// The rules whose answer a query has, what an unknown one is taken for, and the columns that it gives.
pub(super) type Purpose = (Question, bool, Vec<Ident>);

/// Whether the statement has locked its rows beforehand and found them unchanged, so that none will be rechecked.
#[derive(Clone, Default)]
pub(crate) enum Holding {
    #[default]
    Never,
    /// This says so. It reads no row, and is false where a recheck has lost its value.
    If(Expr),
    /// Likewise, for a condition that counts only if that is false.
    Unless(Expr),
}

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
    pub(super) fn ahead_of_rechecks(&mut self, mut rows: Query, purpose: Option<Purpose>) -> Query {
        if !self.is_rechecked {
            return rows;
        }
        self.preliminaries.reads += 1;
        let read = |name: &str| Query::select([Expr::star()], [Source::cte(name)], None);
        let is_gated = matches!(self.holding, Holding::Unless(_));
        let key = purpose.filter(|_| self.outlook.is_none()).map(|purpose| (purpose, is_gated));
        if let Some((_, name)) = self.preliminaries.shared.iter().find(|(own, _)| Some(own) == key.as_ref()) {
            return read(name);
        }
        let name = self.fresh_name();
        if let Holding::Unless(are_held) = &self.holding {
            rows = Query::select([Expr::star()], [rows.fenced().into_source(&name)], Some(!are_held.clone()));
        }
        self.preliminaries.shared.extend(key.map(|key| (key, name.clone())));
        self.preliminaries.queries.push(Cte { materialized: Some(true), ..rows.into_cte(name.clone()) });
        read(&name)
    }

    /// For what goes into such a query.
    pub fn without_rechecks<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let is_rechecked = std::mem::take(&mut self.is_rechecked);
        let result = work(self);
        self.is_rechecked = is_rechecked;
        result
    }

    /// What `work` gives. If that needs such a query, `if_held` takes its place for rows that are held.
    pub fn unless_held(
        &mut self,
        work: impl FnOnce(&mut Self) -> Logic,
        if_held: impl FnOnce(&mut Self) -> Logic,
    ) -> Logic {
        let (Holding::If(are_held), true) = (&self.holding, self.is_rechecked) else { return work(self) };
        let (are_held, reads) = (are_held.clone(), self.preliminaries.reads);
        self.holding = Holding::Unless(are_held.clone());
        let rechecked = work(self);
        self.holding = Holding::If(are_held.clone());
        if self.preliminaries.reads == reads {
            return rechecked;
        }
        let are_held = Logic::test(are_held);
        are_held.clone().and(self.without_rechecks(if_held)).or((!are_held).and(rechecked))
    }

    /// Whether any condition depends on the rows being held.
    pub fn needs_holding(&self) -> bool {
        self.preliminaries.reads > 0
    }
}

/// A condition that is true once it has run each of the queries to its end. None if there are none.
pub(crate) fn have_run(queries: &[Cte]) -> Option<Expr> {
    let counted = |query: &Cte| Query::select([Expr::count()], [Source::cte(&query.name)], None);
    Expr::all(queries.iter().map(|query| counted(query).into_expr(Subquery::Scalar).evaluated()).collect())
}
