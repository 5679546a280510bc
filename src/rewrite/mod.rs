//! Turns the caller's statement into a secured one.
//!
//! Each table becomes a subquery that holds only the rows and fields that the principal may read, so no clause of
//! the caller's can name anything else. The database is free to merge that subquery back and run the caller's
//! conditions first; `condition` sees to it that none that could fail does.

mod cache;
mod call;
mod condition;
mod denial;
mod expr;
mod facts;
mod form;
mod function_source;
mod gate;
mod operator;
mod page;
mod query;
mod reach;
mod reference;
mod scan;
mod scope;
mod secured;
mod source;
mod sqlite;
mod subquery;
#[cfg(feature = "cli")]
pub(crate) mod usage;
mod write;

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use crate::model::{Dialect, Model, TableId};
use crate::policy::Evaluator;
use crate::sql::{self, Ident, Printer, Refusal};
use crate::translate::Translator;
pub(crate) use cache::Cache;
pub use denial::Denial;
use scan::Scan;
use scope::{Columns, Frame, Reference};
use secured::Role;
pub(crate) use secured::{Secured, Values};
pub use write::Action;
pub(crate) use write::Question;

/// Enough for the deepest statement that the parser takes, in a debug build. Only what is used gets mapped.
const STACK_BYTES: usize = 128 << 20;

type Rewritten<T> = Result<T, Refusal>;

/// What shapes a secured statement besides its text and the principal.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Circumstances {
    /// How many values the caller binds.
    pub parameters: usize,
    /// Within a transaction, the tables in which it may have new rows.
    pub new_rows: Option<Arc<BTreeSet<TableId>>>,
}

impl Circumstances {
    /// For a statement that is only shown, whatever parameters it has.
    pub const UNBOUND: Self = Self { parameters: usize::MAX, new_rows: None };
}

/// How early an expression that can fail may meet a row.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Hazard {
    /// Only once all joins are done.
    None,
    /// As soon as the row leaves its table's scan, so no guard may wait for a join.
    AfterScan,
    /// Within the scan, so each guarded table needs a fence.
    InScan,
}

struct Rewriter<'a> {
    model: &'a Model,
    dialect: Dialect,
    guards: Translator<'a>,
    in_transaction: bool,
    /// The open query levels, the innermost last.
    frames: Vec<Frame>,
    /// The `WITH` queries in scope, likewise.
    ctes: Vec<(Ident, Columns)>,
    /// How many of those, from the first on, may not be read here.
    closed_ctes: usize,
    scans: Vec<Scan>,
    /// How many items of `FROM` and `WITH` clauses have been met.
    row_sources: usize,
    /// Every reference to a column so far. An expression's own are those added while it was walked.
    references: Vec<Reference>,
    /// How many expressions that can fail have been met.
    failures: usize,
    /// How many calls of volatile functions, and how many gates, have been met: what must not be copied.
    unrepeatables: usize,
    /// How many of those are calls.
    volatiles: usize,
    /// For SQLite, the calls that are tried before the statement.
    trials: Vec<sql::Expr>,
    hazard: Hazard,
    writes: write::Writes,
}

impl<'a> Rewriter<'a> {
    fn new(evaluator: &'a Evaluator<'a>, circumstances: &'a Circumstances, prefix: &'a str) -> Rewritten<Self> {
        static NO_TABLES: BTreeSet<TableId> = BTreeSet::new();
        let Some(model) = &evaluator.login.policy.model else {
            return Err(Refusal::new("no model", "the policy was loaded without a database", "load it with one"));
        };
        Ok(Self {
            model,
            dialect: model.dialect,
            guards: Translator::new(model, evaluator, circumstances.new_rows.as_deref().unwrap_or(&NO_TABLES), prefix),
            in_transaction: circumstances.new_rows.is_some(),
            frames: Vec::new(),
            ctes: Vec::new(),
            closed_ctes: 0,
            scans: Vec::new(),
            row_sources: 0,
            references: Vec::new(),
            failures: 0,
            unrepeatables: 0,
            volatiles: 0,
            trials: Vec::new(),
            hazard: Hazard::None,
            writes: write::Writes::default(),
        })
    }

    fn risk(&mut self, hazard: Hazard) {
        // SQLite promises no order among a query's conditions, so only a fence will do.
        self.hazard = self.hazard.max(if self.dialect.is_sqlite() { Hazard::InScan } else { hazard });
    }
}

/// A start for the names that the rewriter adds, which no name of the statement and no column has.
fn free_prefix(taken: &HashSet<String>, evaluator: &Evaluator<'_>) -> String {
    let tables = || evaluator.login.policy.model.iter().flat_map(|model| model.table_ids().map(|id| &model[id]));
    let starts_a_column = |prefix: &str| {
        let mut starts = tables().flat_map(|table| &table.columns).filter_map(|column| column.name().split_once('_'));
        starts.any(|(start, _)| start.eq_ignore_ascii_case(prefix))
    };
    let mut prefixes = std::iter::once("rg".to_owned()).chain((1..).map(|number: usize| format!("rg{number}")));
    prefixes.find(|prefix| !taken.contains(prefix) && !starts_a_column(prefix)).unwrap_or_default() + "_"
}

fn on_a_large_stack<T>(work: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(STACK_BYTES, STACK_BYTES, work)
}

fn secure(text: &str, evaluator: &Evaluator<'_>, circumstances: &Circumstances) -> Rewritten<Secured> {
    on_a_large_stack(|| {
        let statement = sql::parse(text, evaluator.login.policy.dialect())?;
        // A further `$n` would read the guards' values.
        if statement.parameters > circumstances.parameters {
            let cause = format!(
                "it has `${}`, but the values bound to it number {}",
                statement.parameters, circumstances.parameters
            );
            return Err(Refusal::new("unbound parameter", cause, "bind a value for each parameter"));
        }
        let prefix = free_prefix(&statement.prefixes, evaluator);
        let mut rewriter = Rewriter::new(evaluator, circumstances, &prefix)?;
        let steps = rewriter.statement(statement.query)?;
        rewriter.finish(
            steps,
            if *circumstances == Circumstances::UNBOUND { statement.parameters } else { circumstances.parameters },
        )
    })
}

/// The statement printed anew without guards, which has the same parameters and columns as the secured one.
pub(crate) fn for_description(text: &str, evaluator: &Evaluator<'_>) -> Rewritten<String> {
    on_a_large_stack(|| {
        let statement = sql::parse(text, evaluator.login.policy.dialect())?;
        secure(text, evaluator, &Circumstances::UNBOUND)?;
        Ok(Printer::unsecured(&statement.query, evaluator.login.policy.dialect()))
    })
}
