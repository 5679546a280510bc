//! What a query and its body need to know of their surroundings.

use crate::sql::{Lock, written};

/// Where a query stands.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Position {
    Statement,
    /// In the statement's own `WITH`.
    Beside,
    /// It gives the rows of an insert.
    Inserted,
    /// In the `FROM` of a query that locks it.
    Locked,
    Inner,
}

/// What a `SELECT` needs to know of the query whose body it is.
#[derive(Default)]
pub(super) struct Around<'q> {
    pub order: &'q [written::Expr],
    pub locks: &'q [Lock],
    pub inherits_a_lock: bool,
    pub is_outermost: bool,
    /// Whether no outer condition can reach its tables.
    pub is_sealed: bool,
}

impl Around<'_> {
    pub fn locks(&self, name: &str) -> bool {
        self.inherits_a_lock
            || self.locks.iter().any(|lock| lock.of.is_empty() || lock.of.iter().any(|own| own == name))
    }
}
