//! The shapes of a guard, and the choice among them. All give the same rows.
//!
//! A new shape is a variant here, a line of [`Planner::shape`], and an arm in each method of [`Shape`].

use super::Planner;
use super::page::Paging;
use super::rules::Folded;
use crate::rewrite::analyse::needs::{Hazard, Reach};
use crate::rewrite::ids::UseId;
use crate::sql::{Expr, Source};
use crate::translate::{Idiom, Logic};

#[derive(Debug)]
pub(in crate::rewrite) enum Shape<'r> {
    /// No row is left out.
    Open,
    /// Every row is.
    Empty,
    /// One row looks up its own related rows.
    Probe,
    /// The rows are found first, in a way that no index on the guard can serve.
    Lookup,
    /// The guard is a filter of the table's scan.
    Filter,
    /// The planner may turn the guard into joins.
    Join,
    Page(Paging<'r>),
    /// A walk finds the keys of all visible rows, and one scan of the index fetches those.
    Walk,
}

#[derive(Debug)]
pub(in crate::rewrite) struct Choice<'r> {
    pub shape: Shape<'r>,
    /// Why, in words for `rowguard sql --explain`.
    pub reason: &'static str,
}

impl Shape<'_> {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Open => "none",
            Self::Empty => "empty",
            Self::Probe => "probe",
            Self::Lookup => "lookup",
            Self::Filter => "filter",
            Self::Join => "join",
            Self::Page(_) => "page",
            Self::Walk => "walk",
        }
    }

    /// Whether it needs a copy of the caller's conditions that narrow the table.
    pub(super) fn narrows_its_rows(&self) -> bool {
        matches!(self, Self::Page(_))
    }

    /// Whether it would be slow if another index found the rows.
    pub(super) fn needs_a_fence(&self) -> bool {
        matches!(self, Self::Walk)
    }

    /// What to read in the place of the `stored` table, and the guard that those rows have yet to pass.
    pub(super) fn rows(
        &self,
        stored: Source,
        guard: Option<Expr>,
        narrowing: &mut Vec<Expr>,
    ) -> (Source, Option<Expr>) {
        match self {
            Self::Open | Self::Empty | Self::Probe | Self::Lookup | Self::Filter | Self::Join | Self::Walk => {
                (stored, guard)
            }
            Self::Page(paging) => (paging.visible_rows(guard, std::mem::take(narrowing)), None),
        }
    }

    pub(super) fn idiom(&self) -> Idiom {
        match self {
            Self::Probe => Idiom::Probe,
            Self::Lookup => Idiom::Lookup,
            Self::Join => Idiom::Join,
            Self::Walk => Idiom::Walk,
            Self::Open | Self::Empty | Self::Filter | Self::Page(_) => Idiom::Filter,
        }
    }

    /// The guard as a scan's condition; none if it always holds.
    pub(super) fn filter(&self, guard: Logic) -> Option<Expr> {
        let guard = guard.filter(self.idiom())?;
        Some(if matches!(self, Self::Lookup) { guard.is("TRUE") } else { guard }.shared())
    }
}

/// The choice where the guard itself or the table's key settles it.
///
/// A prepared statement soon has one plan for all principals, made for an average one. If that plan starts from the
/// guard, it reads every row of a principal who sees much, even to return one.
fn settled(guard: &Logic, reach: Reach) -> Option<Choice<'static>> {
    let (shape, reason) = match reach {
        _ if guard.is(true) => (Shape::Open, "the rules show every row"),
        _ if guard.is(false) => (Shape::Empty, "the rules show no row"),
        Reach::OneRow => (Shape::Probe, "the key leads to one row"),
        Reach::SomeRows => (Shape::Lookup, "the key leads to a list or range of rows"),
        Reach::AnyRows => return None,
    };
    Some(Choice { shape, reason })
}

/// For the table being written, whose guard goes into the statement's own `WHERE`.
pub(super) fn of_target(guard: &Logic, reach: Reach) -> Choice<'static> {
    settled(guard, reach)
        .unwrap_or(Choice { shape: Shape::Filter, reason: "a written row must be judged within its own scan" })
}

impl<'r> Planner<'r> {
    pub(super) fn shape(
        &self,
        id: UseId,
        folded: &Folded,
        hazard: Hazard,
        is_fenced: bool,
        is_awaited: bool,
    ) -> Choice<'r> {
        if let Some(choice) = settled(&folded.guard.logic, self.needs.uses[id].reach) {
            return choice;
        }
        let (shape, reason) = match self.paging(id, folded) {
            Some(paging) => (Shape::Page(paging), "the first rows of a large table are read in the order of an index"),
            None if !self.env.dialect.joins_subqueries => (Shape::Filter, "this database makes no join of a subquery"),
            // After waiting for a row, Postgres tests its new version against the same rows of all other tables that the
            // old one was joined to. Only a subquery is evaluated anew.
            None if self.resolved.uses[id].is_locked => {
                (Shape::Filter, "a locked row must be judged anew if it changes")
            }
            None if is_awaited => (Shape::Filter, "a condition that can fail waits for the guard"),
            None if folded.guard.logic.is_one_walk() && self.needs.uses[id].is_read_whole => {
                (Shape::Walk, "nothing but the rules on the tree can lead to its rows")
            }
            None if is_fenced => {
                (Shape::Join, "no key narrows the rows, and nothing that can fail is inside the fence")
            }
            None if hazard > Hazard::None => (Shape::Filter, "something can fail as soon as a row leaves its scan"),
            None => (Shape::Join, "no key narrows the rows, and nothing can fail before the joins are done"),
        };
        Choice { shape, reason }
    }
}
