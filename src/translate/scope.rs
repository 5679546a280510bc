//! What a condition's names stand for in SQL.

use super::{Logic, Row};
use crate::rule::{Path, Question, Related, Root};

#[derive(Clone, Copy)]
pub(super) struct Scope<'s> {
    pub row: &'s Row,
    /// The row that the rule is about.
    pub this: &'s Row,
    /// Whether `row` is one of those that its table offers to a path, and no version of `this`.
    pub is_related: bool,
    /// Whether the rules are those that the statement asks about, and not those behind a `may`.
    pub is_outermost: bool,
    /// What to take for the `may` by which these rules recur.
    pub inherits: Option<(Question, &'s Logic)>,
    /// Whether to leave out the grants that hold without that.
    pub only_inherits: bool,
    /// The `may`s that add nothing to these rules.
    pub implied: &'s [&'s Related],
}

impl<'s> Scope<'s> {
    pub fn of(row: &'s Row) -> Self {
        Self {
            row,
            this: row,
            is_related: false,
            is_outermost: false,
            inherits: None,
            only_inherits: false,
            implied: &[],
        }
    }

    pub fn start_of(&self, path: &Path) -> &'s Row {
        if path.root == Root::Row { self.row } else { self.this }
    }

    /// At the end of a path.
    pub fn at<'r>(self, row: &'r Row, path: &Path) -> Scope<'r>
    where
        's: 'r,
    {
        let starts_elsewhere = path.root == Root::Row && self.is_related || matches!(path.root, Root::Entity(..));
        let is_related = starts_elsewhere || path.steps.iter().any(|step| !step.repeats);
        Scope { row, is_related, ..self }
    }
}
