//! What a write needs, as conditions on rows. Where they go in the statement is not decided here.

mod left;
mod named;
mod old;
mod permission;
mod relation;
mod staying;
mod stored;
mod writing;

use std::collections::BTreeSet;
use std::rc::Rc;

use super::Planner;
use crate::config::Edition;
use crate::model::{ColumnId, Model, TableId};
use crate::rewrite::Rewritten;
use crate::rewrite::denial::{self, Denial};
use crate::sql::{Expr, Query, Refusal};
use crate::translate::{Earlier, Idiom, Logic, Outlook, Reads, Row, Translated, Translator};
pub(super) use writing::{Demand, EXEMPT, Foreseen, IS_NEW, MAY_BE_NEW, OLD, Writing};

/// Each condition that must hold, with the denial if it does not.
pub(super) type Checks = Vec<(Logic, Denial)>;
/// A row's columns as a write leaves them.
pub(super) type Values<'v> = &'v dyn Fn(ColumnId) -> Expr;

/// What a check can see of its statement's own writes.
#[derive(Default)]
pub(super) struct Beside<'b> {
    /// Those whose rows it can read.
    pub writings: &'b [Writing],
    /// How it sees their tables, unless that is as they are stored.
    pub outlook: Option<Rc<Outlook>>,
    /// Likewise for the rules on the row as stored: what the statement leaves of each table, and what it finds.
    pub outcomes: Vec<(TableId, Query)>,
    pub earlier: Earlier,
    /// Whether those rules are judged ahead of the write, and so only against what it finds.
    pub looks_ahead: bool,
    /// Ahead of an update, the row that it is about to change.
    pub old: Option<Row>,
}

/// What the checks so far need of the statement.
#[derive(Default)]
pub(super) struct Findings {
    /// Whether one needs the rows that the statement itself writes.
    pub need_written_rows: bool,
    /// The columns that they read of the rows that it inserts.
    pub inserted_columns: BTreeSet<(TableId, ColumnId)>,
    /// The tables that it writes and that a check on a stored row reads.
    pub reread: BTreeSet<TableId>,
    /// Why one cannot be made.
    pub refusal: Option<Refusal>,
}

/// Translates checks.
pub(super) struct Judge<'j, 'r> {
    pub rules: &'j mut Translator<'r>,
    pub model: &'r Model,
    beside: &'j Beside<'j>,
    findings: &'j mut Findings,
    /// What counts as read, of the translations that it has recorded apart.
    also_reads: Reads,
}

impl<'j, 'r> Judge<'j, 'r> {
    pub fn new(rules: &'j mut Translator<'r>, beside: &'j Beside<'j>, findings: &'j mut Findings) -> Self {
        Self { model: rules.model, rules, beside, findings, also_reads: Reads::default() }
    }

    fn is_of_edition_2(&self) -> bool {
        self.model.edition == Edition::Two
    }
}

impl<'r> Planner<'r> {
    /// The checks on `row` that `work` gives, but for those that cannot fail.
    pub(super) fn judge(
        &mut self,
        row: &Row,
        beside: &Beside<'_>,
        work: impl FnOnce(&mut Judge<'_, 'r>) -> Checks,
    ) -> Rewritten<Translated<Checks>> {
        let mut also_reads = Reads::default();
        let mut checks = self.rules.record_with(beside.outlook.clone(), row, |rules| {
            let mut judge = Judge::new(rules, beside, &mut self.findings);
            let checks = work(&mut judge);
            also_reads = judge.also_reads;
            checks
        });
        checks.reads.add(&also_reads);
        checks.logic.retain(|(permitted, _)| !permitted.is(true));
        self.findings.refusal.take().map_or(Ok(checks), Err)
    }

    pub(super) fn explained(&self, denial: Denial) -> Denial {
        let policy = self.rules.policy();
        if policy.edition == Edition::Two && policy.knows_relations() { denial.with_its_rule() } else { denial }
    }

    /// An expression that is true, or raises the denial of the first check that fails. None if there are none.
    pub(super) fn enforce(&mut self, checks: Checks, row: &Row, writing: &Writing) -> Option<Expr> {
        let idiom =
            if writing.is_one_row && !self.resolved.has_several_writes() { Idiom::Probe } else { Idiom::Lookup };
        let mut failures = Vec::new();
        for (permitted, denial) in checks {
            failures.push(((!permitted).sql(idiom), self.effects.denials.len()));
            self.effects.denials.push(self.explained(denial));
        }
        (!failures.is_empty())
            .then(|| denial::raise(failures, self.env.anchor(row.table, &row.alias), self.env.dialect).shared())
    }
}

/// The row's columns as they are.
fn values_of<'v>(model: &'v Model, row: &'v Row) -> impl Fn(ColumnId) -> Expr + 'v {
    move |column| Expr::column(&row.alias, model[row.table][column].name())
}
