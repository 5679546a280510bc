//! A statement that is ready to be sent. Only the rewriter makes one, and the database handles take nothing else.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::denial::{self, Denial};
use super::environment::GAP;
use super::reliance::{Reliance, WRONG_PATH};
use crate::model::{Dialect, TableId};
use crate::policy::Evaluator;
use crate::sql::{Refusal, Style, Template};
use crate::translate::{Assumptions, Carried, Input, InputValue, Values};

#[derive(Debug)]
pub(crate) struct Secured {
    pub(super) dialect: Dialect,
    /// One statement for Postgres. SQLite may need several, and a write runs them in one savepoint.
    pub steps: Vec<Step>,
    pub(super) assumptions: Assumptions,
    /// The inputs that are in the text, in the order of their parameters.
    pub(super) bound: Vec<usize>,
    /// A denial that needs no row to tell.
    pub denied: Option<Denial>,
    /// What each check in the text stands for.
    pub(super) denials: Vec<Denial>,
    pub writes: bool,
    /// Whether it may change a row that was stored before.
    pub updates: bool,
    /// Whether the rows that come back are there only for the checks.
    pub discards_rows: bool,
    /// Whether the detail of a constraint violation could quote a hidden value.
    pub conceals_detail: bool,
    /// The columns that it may quote even so.
    pub quotable: Vec<String>,
    /// The tables in which it notes new rows.
    pub inserts_into: Vec<TableId>,
    /// Whether an error may be about any write of the transaction.
    pub checks_constraints: bool,
    /// Whether it is a command such as `SET LOCAL`, which takes no values.
    pub is_command: bool,
    pub reliance: Reliance,
    /// Whether it has run while no function had the name of a doubtful field, which shows that each is a field.
    pub has_only_fields: AtomicBool,
}

#[derive(Debug)]
pub(crate) struct Step {
    /// With the guards' parameters numbered after the caller's.
    pub(super) text: Arc<str>,
    hash: u64,
    pub(super) template: Template,
    #[cfg_attr(not(feature = "sqlite"), expect(dead_code, reason = "Postgres has one step, which does all"))]
    pub role: Role,
}

/// What becomes of a step's result.
#[derive(Clone, Debug, Default)]
#[cfg_attr(not(feature = "sqlite"), expect(dead_code, reason = "Postgres has one step, which does all"))]
pub(crate) struct Role {
    /// Whether its rows are the caller's.
    pub returns: bool,
    /// Whether its count of changed rows is the caller's.
    pub counts: bool,
    /// For each of its columns, the list to which the values that are not null are added.
    pub collects: Vec<Carried>,
    /// Whether its rows are those of [`Carried::Written`] in turn, and are kept only if a later step deletes those.
    pub awaits_delete: bool,
}

impl Step {
    pub(super) fn new(text: Arc<str>, template: Template, role: Role) -> Self {
        Self { hash: hash_of(&text), text, template, role }
    }

    /// That of the text for this schema. It is the same in each process.
    pub fn hash(&self, schema: Option<&str>) -> u64 {
        schema.map_or(self.hash, |schema| hash_of((self.hash, schema)))
    }

    /// The text for a tenant's schema, if it was secured for one.
    pub fn text(&self, schema: Option<&str>) -> Arc<str> {
        schema.map_or_else(|| Arc::clone(&self.text), |schema| self.text.replace(GAP, schema).into())
    }
}

fn hash_of(value: impl Hash) -> u64 {
    BuildHasherDefault::<DefaultHasher>::default().hash_one(value)
}

impl Role {
    pub(super) const WHOLE: Self = Self { returns: true, counts: true, collects: Vec::new(), awaits_delete: false };
}

impl Secured {
    /// None if the statement was shaped for a principal or an instant that differs from this one.
    pub fn values<'a>(&self, evaluator: &Evaluator<'a>) -> Option<Values<'a>> {
        self.assumptions.values(evaluator)
    }

    /// Those for the principal and the instant that it has just been made for.
    pub fn first_values<'a>(&self, evaluator: &Evaluator<'a>) -> Result<Values<'a>, Refusal> {
        let changed = || Refusal::unsupported("a statement whose rules changed their outcome", "send it again");
        self.values(evaluator).ok_or_else(changed)
    }

    /// The guards' parameters in order.
    pub fn parameters<'s, 'a>(
        &'s self,
        values: &'s Values<'a>,
    ) -> impl Iterator<Item = (&'s Input, &'s InputValue<'a>)> {
        self.bound.iter().filter_map(|place| self.assumptions.input_at(*place).zip(values.get(*place)?.as_ref()))
    }

    /// The text with the guards' values written into it, and with the tenant's schema that `style` has.
    pub fn inlined(&self, values: &Values<'_>, style: Style<'_>) -> String {
        let inlined = |place| {
            let known = self.assumptions.input_at(place).zip(values.get(place).and_then(Option::as_ref));
            known.map(|(input, value)| input.inlined(value, style)).unwrap_or_default()
        };
        let text = self.steps.iter().map(|step| step.template.fill(inlined)).collect::<Vec<_>>().join(";\n");
        style.moved.into_iter().fold(text, |text, (_, schema)| text.replace(GAP, schema))
    }

    /// Whether the statement raised this error because the search path leads out of the tenant's schema.
    pub fn left_the_tenant(code: &str, message: &str) -> bool {
        code == "22P02" && message.contains(WRONG_PATH)
    }

    /// The denial behind an error that one of the statement's checks raised.
    pub fn denial(&self, code: &str, message: &str) -> Option<&Denial> {
        self.denials.get(denial::number_in(code, message, self.dialect)?)
    }

    /// Roughly the bytes that it takes.
    pub(super) fn size(&self) -> usize {
        self.steps.iter().map(|step| 2 * step.text.len() + 512).sum()
    }
}
