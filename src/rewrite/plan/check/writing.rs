//! One write of the statement, and how a check finds the rows that it has written.

use crate::model::{ColumnId, Model};
use crate::rewrite::analyse::needs::{Operation, Reach, WriteNeeds};
use crate::rewrite::plan::planned::Stage;
use crate::sql::{Expr, Ident, Query, Source};
use crate::translate::{Carried, Idiom, Logic, Reads, Row, Translator};

/// Columns of a stage: whether the row is sure to be new, and whether it may be.
pub(in crate::rewrite::plan) const IS_NEW: &str = "is_new";
pub(in crate::rewrite::plan) const MAY_BE_NEW: &str = "may_be_new";
/// Likewise, the values of `old_columns` as a JSON array of texts. It is null for a row that was inserted.
pub(in crate::rewrite::plan) const OLD: &str = "old";
/// Likewise, a digit for each of its demands, which is 1 if the row was exempt from that.
pub(in crate::rewrite::plan) const EXEMPT: &str = "exempt";

/// Assigned columns with one decision on writing them, which an update needs again on the stored row.
#[derive(Clone)]
pub(in crate::rewrite::plan) struct Demand {
    pub columns: Vec<ColumnId>,
    /// Whether the update may have been permitted without it.
    pub has_exemptions: bool,
}

/// The row that an update is sure to store, as far as its demands read it.
#[derive(Clone)]
pub(in crate::rewrite::plan) struct Foreseen {
    pub row: Row,
    pub columns: Vec<ColumnId>,
    pub demands: Vec<Demand>,
}

#[derive(Clone)]
pub(in crate::rewrite::plan) struct Writing {
    /// The row as it is returned.
    pub row: Row,
    pub operation: Operation,
    pub is_one_row: bool,
    /// The name of the `WITH` query that it becomes if the statement is staged.
    pub stage: Ident,
    /// Those that its stage returns as they were before an update. None if no rule asks for that row.
    pub old_columns: Option<Vec<ColumnId>>,
    /// None where the update cannot change what permitted it, or where they are judged on a foreseen row.
    pub demands: Vec<Demand>,
    pub foreseen: Option<Foreseen>,
    /// In a script, whether its demands read what it assigns of other rows. Then exemptions count only if it changes one row.
    pub is_foreseen_only_alone: bool,
}

impl Writing {
    pub fn new(row: Row, needs: &WriteNeeds<'_>, stage: Ident) -> Self {
        Self {
            row,
            operation: needs.operation.clone(),
            is_one_row: needs.reach == Reach::OneRow,
            stage,
            old_columns: None,
            demands: Vec::new(),
            foreseen: None,
            is_foreseen_only_alone: false,
        }
    }

    pub fn has_exemptions(&self) -> bool {
        self.demands.iter().any(|demand| demand.has_exemptions)
    }

    /// Whether an assigned column is read of other rows of the table.
    pub fn assigns_what_is_read(&self, reads: &Reads) -> bool {
        reads.related.iter().any(|(read, id)| *read == self.row.table && self.operation.assigned().contains(id))
    }

    /// The setting in which `SET` leaves something for `RETURNING`.
    pub fn setting(&self, name: &str) -> Expr {
        Expr::text(format!("rowguard.{name}_{}", self.stage))
    }

    /// For `RETURNING`, the digits of [`EXEMPT`].
    pub fn exemptions(&self) -> Expr {
        Expr::call("current_setting", vec![self.setting(EXEMPT), Expr::TRUE])
    }

    pub fn may_change(&self, column: ColumnId, model: &Model) -> bool {
        let follows = model[self.row.table][column].follows_from_others;
        self.operation.assigned.as_ref().is_some_and(|set| follows || set.contains(&column))
    }

    /// Whether a row that the write returns was inserted; `doubt` where that cannot be told.
    pub fn inserted(&self, doubt: bool) -> Logic {
        // An upsert locks the row that it updates, and the lock shows in the new version.
        self.inserted_if(doubt, || Logic::test(Expr::column(&self.row.alias, "xmax").op("=", Expr::number(0))))
    }

    /// Likewise, where `test` tells it of an upsert's row.
    pub fn inserted_if(&self, doubt: bool, test: impl FnOnce() -> Logic) -> Logic {
        match (self.operation.inserts(), self.operation.updates(), self.operation.tells_inserts) {
            (true, true, true) => test(),
            (true, true, false) => Logic::Constant(doubt),
            (inserts, ..) => Logic::Constant(inserts),
        }
    }

    /// The rows that its stage returns, or those of them that have a flag.
    pub fn staged(&self, items: Vec<Expr>, flag: Option<&str>) -> Query {
        let filter = flag.map(|flag| Expr::column(&self.stage, &Stage::column(&self.stage, flag)));
        Query::select(items, [Source::cte(&self.stage)], filter)
    }

    /// Likewise, under a fresh name.
    pub fn staged_rows(&self, flag: Option<&str>, rules: &mut Translator<'_>) -> (Source, Row) {
        let row = Row { alias: rules.fresh_name(), ..self.row.clone() };
        (self.staged(vec![Expr::star()], flag).into_source(&row.alias), row)
    }

    /// In a script, the table's rows for which `wanted` holds, which is told whether the statement inserted the row.
    pub fn rows_where(&self, rules: &mut Translator<'_>, wanted: impl FnOnce(Logic) -> Logic) -> (Query, Row) {
        let (stored, row) = rules.stored(self.row.table, false);
        let list = if self.operation.updates() { Carried::Inserted } else { Carried::Written };
        let is_inserted = rules.is_listed(&rules.identity(&row), list);
        (Query::select([Expr::star()], [stored], wanted(is_inserted).filter(Idiom::Lookup)), row)
    }

    pub fn inserted_rows(&self, rules: &mut Translator<'_>) -> (Source, Row) {
        if !rules.model.dialect.sees_its_own_writes {
            return self.staged_rows(Some(IS_NEW), rules);
        }
        let (rows, row) = self.rows_where(rules, |is_inserted| is_inserted);
        (rows.into_source(&row.alias), row)
    }
}
