//! Keeps clear of two faults in Postgres's recheck of a row that another transaction has changed.
//!
//! A subquery that reads no row, and that only rechecks need, has lost its value by the second. And a `WITH` query
//! that does read the row is not run anew, so it would still answer for the row's old version.

use super::logic::related;
use super::{Logic, Row, Translator};
use crate::model::{SYSTEM_SCHEMA, TableKind};
use crate::sql::{Expr, Op};

/// When the conditions that are being translated may be tested again.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Rechecks {
    #[default]
    Never,
    /// Only if the one row that the statement locks or writes has changed.
    OfOneRow,
    Always,
}

impl Translator<'_> {
    /// Always true, but it makes the subquery that it stands in read the row.
    pub(super) fn tie(&mut self, row: &Row) -> Logic {
        let table = &self.model[row.table];
        let anchor = table.key.iter().copied().chain(table.column_ids()).next();
        let Some(anchor) = anchor.filter(|_| self.rechecks != Rechecks::Never) else { return Logic::TRUE };
        self.outward_reads += 1;
        Logic::test(self.column(row, anchor).evaluated()).correlated()
    }

    /// Whether this is no recheck; none if that cannot be told.
    pub(super) fn is_the_first_test(&mut self) -> Option<Logic> {
        let row =
            self.judged.clone().filter(|row| row.may_be_newer && row.stored && self.rechecks == Rechecks::OfOneRow)?;
        let table = &self.model[row.table];
        if table.kind == TableKind::View || table.has_column_grants {
            return None;
        }
        self.outward_reads += 1;
        // The statement's snapshot does not hold a newer version.
        let (source, seen) = self.stored(row.table, false);
        let same =
            |name| (Expr::column(&row.alias, name), Op::within(SYSTEM_SCHEMA, "="), Expr::column(&seen.alias, name));
        Some(related(source, ["ctid", "tableoid"].map(same).into(), false, Logic::TRUE))
    }

    /// For what goes into a `WITH` query, which no recheck runs.
    pub(super) fn without_rechecks<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let rechecks = std::mem::take(&mut self.rechecks);
        let result = work(self);
        self.rechecks = rechecks;
        result
    }
}
