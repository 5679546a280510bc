//! What may or may not hold of a principal and a row, as one variable of a formula.

use crate::rule::{Condition, Subject};

/// Which of several rows a condition is about.
pub(super) type RowNumber = usize;

pub(super) enum Fact {
    Is(Subject),
    Holds(RowNumber, Condition),
    IsUnknown(Condition),
    /// Something that the rules in question do not settle.
    Other,
}
