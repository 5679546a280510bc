//! What the analysis finds.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::model::{ColumnId, Interception, Model, TableId};
use crate::rewrite::ids::{ById, ConjunctId, QueryId, ReferenceId, UseId, WriteId};
use crate::rewrite::resolve::bound::{Call, Condition, Expr, Resolved, Term};
use crate::sql::Lock;

#[derive(Debug)]
pub(in crate::rewrite) struct Needs<'r> {
    pub uses: ById<UseId, UseNeeds<'r>>,
    pub conjuncts: ById<ConjunctId, Verdict<'r>>,
    pub writes: ById<WriteId, WriteNeeds<'r>>,
    /// For each query, whether it has to be run once for all rows.
    pub runs_once: ById<QueryId, bool>,
    /// All that could fail before the joins are done, in the order of the statement.
    pub risks: Vec<Risk>,
    pub locks: Vec<Locking<'r>>,
    pub pinned: Option<Pinned<'r>>,
    /// The calls of `like` and `glob` whose pattern has to be tried before the statement.
    pub trials: Vec<&'r Call>,
    /// Whether it calls `min` or `max`.
    pub finds_extremes: bool,
}

impl Needs<'_> {
    /// Takes the worst of each part, so that one that the analysis misses is fenced.
    pub(super) fn before_analysis(resolved: &Resolved) -> Self {
        Self {
            uses: resolved.uses.map(|_, _| UseNeeds::default()),
            conjuncts: resolved.conjuncts.map(|_, _| Verdict { can_fail: true, ..Verdict::default() }),
            writes: resolved.writes.map(|_, _| WriteNeeds::default()),
            runs_once: resolved.queries.map(|_, _| false),
            risks: Vec::new(),
            locks: Vec::new(),
            pinned: None,
            trials: Vec::new(),
            finds_extremes: false,
        }
    }
}

#[derive(Debug, Default)]
pub(in crate::rewrite) struct UseNeeds<'r> {
    /// Those that the caller may read.
    pub columns: Vec<ColumnId>,
    /// The conjuncts on it alone that cannot fail.
    pub narrowing: Vec<ConjunctId>,
    /// Likewise, those on the views through which it is read.
    pub inherited: Vec<Inherited>,
    /// For a view, the columns whose values may fail to be computed.
    pub fallible: Vec<ColumnId>,
    pub reach: Reach,
    /// The page, if that is all that the caller reads of it.
    pub page: Option<Page<'r>>,
    /// Whether it is the statement's only source of rows, and no condition can use one of its indexes.
    pub is_read_whole: bool,
    /// Whether it stands in a subquery that reads a row of the query around it.
    pub is_run_for_each_row: bool,
}

/// A conjunct on a view, of whose rows it leaves out just those that come of the rows that it leaves out of this use.
#[derive(Clone, Debug)]
pub(in crate::rewrite) struct Inherited {
    pub conjunct: ConjunctId,
    /// The column of this use that each of its names comes to.
    pub columns: BTreeMap<ReferenceId, ColumnId>,
    /// The views' columns on the way, none of which may be masked.
    pub passes: Vec<(UseId, ColumnId)>,
}

/// How far the caller's own conditions lead by the table's key.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(in crate::rewrite) enum Reach {
    OneRow,
    /// To a list of values, or a range with two ends.
    SomeRows,
    #[default]
    AnyRows,
}

/// The first rows in some order.
#[derive(Clone, Debug)]
pub(in crate::rewrite) struct Page<'r> {
    /// Each sort column with its direction. An index gives that of the first.
    pub order: Vec<(ColumnId, &'r [&'static str])>,
    pub limit: crate::sql::Expr,
    pub offset: Option<crate::sql::Expr>,
    /// The views through which it is read, whose own rules must neither hide a row nor mask a field.
    pub views: Vec<UseId>,
}

/// How early an expression that can fail may meet a row.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::rewrite) enum Hazard {
    /// Only once all joins are done.
    #[default]
    None,
    /// As soon as the row leaves its table's scan, so no guard may wait for a join.
    AfterScan,
    /// Within the scan, so each guarded table needs a fence.
    InScan,
}

#[derive(Clone, Copy, Debug)]
pub(in crate::rewrite) enum Risk {
    /// With its cause.
    Certain(Hazard, &'static str),
    /// Its hazard depends on where the plan puts it.
    Conjunct(ConjunctId),
}

/// What was found of one conjunct.
#[derive(Debug, Default)]
pub(in crate::rewrite) struct Verdict<'r> {
    /// Whether it can fail on a row before that is grouped, even behind its gates.
    pub can_fail: bool,
    pub gates: Vec<Gate<'r>>,
    pub subject: Subject,
    /// Whether the planner derives no condition on another table from it.
    pub stays_in_its_scan: bool,
    /// Whether Postgres can make a join of it, which is worth keeping.
    pub joins: bool,
    /// For an equality, the side that is a column which fits whichever type it is compared in.
    pub plain_side: Option<Side>,
    /// That of its frame.
    pub level: usize,
    pub can_await: &'r [UseId],
    /// The places of the risks within it, and of its own.
    pub risks: Range<usize>,
}

/// Which rows of its query a conjunct reads.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(in crate::rewrite) enum Subject {
    /// It is tested once before any row, or by an outer join for each pair.
    NoRow,
    /// Those of one use, and whether it can be applied to that use alone.
    One(UseId, bool),
    #[default]
    Several,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::rewrite) enum Side {
    Left,
    Right,
}

/// A conjunct that reads no row, and fails at once where the statement would fail at some row.
///
/// Postgres tests it before it scans anything. Behind one, `status = $1::mood` cannot fail for a hidden row, and so can use
/// its index like any other comparison.
#[derive(Clone, Copy, Debug)]
pub(in crate::rewrite) struct Gate<'r> {
    pub operand: &'r Expr,
    pub test: GateTest,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::rewrite) enum GateTest {
    Evaluates,
    /// It is a `LIKE` pattern, and does not end in a lone backslash.
    IsAPattern,
    /// It is a number, and not too large to be compared with a float.
    FitsAFloat,
}

/// A query that locks these uses, and that no outer condition can reach.
#[derive(Debug)]
pub(in crate::rewrite) struct Locking<'r> {
    pub uses: &'r [UseId],
    /// The places of the risks in its `FROM` and `WHERE`.
    pub risks: Range<usize>,
}

/// The only rows that the statement locks or changes, if it finds them by their key and by conditions that can be repeated.
#[derive(Debug)]
pub(in crate::rewrite) struct Pinned<'r> {
    pub table: TableId,
    pub only: bool,
    pub alias: &'r str,
    pub filter: &'r Condition,
    pub limit: Option<&'r Expr>,
    /// One that the statement takes anyway, and under which no other transaction can change them.
    pub lock: Lock,
}

#[derive(Debug, Default)]
pub(in crate::rewrite) struct WriteNeeds<'r> {
    pub operation: Operation,
    /// For an insert, by its `VALUES`.
    pub reach: Reach,
    /// Whether it is an insert that stores at least one row unless it fails.
    pub surely_inserts: bool,
    /// Whether its conditions may match other rows each time that they run.
    pub may_differ: bool,
    /// The items of `RETURNING` whose values something that can fail, or another write, may be given.
    pub put_to_use: Vec<&'r Term>,
    /// Whether a rule of Postgres's makes other statements of it.
    pub meets_a_rule: bool,
}

/// What a write does to its table.
#[derive(Clone, Debug, Default)]
pub(in crate::rewrite) struct Operation {
    /// For an insert, the columns that it supplies.
    pub supplied: Option<Vec<ColumnId>>,
    /// For an update or an upsert that updates, the columns that it assigns.
    pub assigned: Option<Vec<ColumnId>>,
    /// Those of them of which it assigns only an item or a field.
    pub assigned_in_part: Vec<ColumnId>,
    /// For an upsert that updates, whether the database can tell which rows it inserted.
    pub tells_inserts: bool,
}

impl Operation {
    pub fn inserts(&self) -> bool {
        self.supplied.is_some()
    }

    pub fn updates(&self) -> bool {
        self.assigned.is_some()
    }

    pub fn deletes(&self) -> bool {
        !self.inserts() && !self.updates()
    }

    /// Whether it changes or deletes rows that were there before.
    pub fn replaces_rows(&self) -> bool {
        !self.inserts() || self.updates()
    }

    pub fn assigned(&self) -> &[ColumnId] {
        self.assigned.as_deref().unwrap_or_default()
    }

    /// Whether the statement gives the column its value.
    pub fn gives(&self, column: ColumnId) -> bool {
        self.supplied.iter().chain(&self.assigned).any(|columns| columns.contains(&column))
    }

    /// Whether it meets the first of these as an insert, the second as an update or the third as a delete.
    pub fn meets(&self, interceptions: [Interception; 3], table: TableId, model: &Model) -> bool {
        let mut events = [self.inserts(), self.updates(), self.deletes()].into_iter().zip(interceptions);
        events.any(|(happens, by)| happens && model.is_intercepted(table, by))
    }
}
