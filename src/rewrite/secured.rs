//! A statement that is ready to be sent. Only the rewriter makes one, and the database handles take nothing else.

use std::sync::Arc;

use super::{Denial, Rewriter, Rewritten};
use crate::model::{Dialect, TableId};
use crate::policy::Evaluator;
use crate::sql::{Expr, Printer, Query, Refusal, Template};
use crate::translate::{Assumptions, Carried, Input, InputValue};

#[derive(Debug)]
pub(crate) struct Secured {
    dialect: Dialect,
    /// One statement for Postgres. SQLite may need several, and a write runs them in one savepoint.
    pub steps: Vec<Step>,
    assumptions: Assumptions,
    /// The inputs that are in the text, in the order of their parameters.
    bound: Vec<usize>,
    /// A denial that needs no row to tell.
    pub denied: Option<Denial>,
    /// What each check in the text stands for.
    denials: Vec<Denial>,
    pub writes: bool,
    /// Whether the rows that come back are there only for the checks.
    pub discards_rows: bool,
    /// Whether the detail of a constraint violation could quote a hidden value.
    pub conceals_detail: bool,
    /// The columns that it may quote even so.
    pub quotable: Vec<String>,
    /// The tables in which it notes new rows.
    pub inserts_into: Vec<TableId>,
}

#[derive(Debug)]
pub(crate) struct Step {
    /// With the guards' parameters numbered after the caller's.
    pub text: Arc<str>,
    template: Template,
    #[cfg_attr(not(feature = "sqlite"), expect(dead_code, reason = "Postgres has one step, which does all"))]
    pub role: Role,
}

/// What becomes of a step's result.
#[derive(Debug, Default)]
#[cfg_attr(not(feature = "sqlite"), expect(dead_code, reason = "Postgres has one step, which does all"))]
pub(crate) struct Role {
    /// Whether its rows are the caller's.
    pub returns: bool,
    /// Whether its count of changed rows is the caller's.
    pub counts: bool,
    /// For each of its columns, the list to which the values that are not null are added.
    pub collects: Vec<Carried>,
}

impl Role {
    pub(super) const WHOLE: Self = Self { returns: true, counts: true, collects: Vec::new() };
}

/// The values of a secured statement's inputs, for one principal at one instant.
pub(crate) type Values<'a> = Vec<Option<InputValue<'a>>>;

impl Rewriter<'_> {
    pub(super) fn finish(mut self, queries: Vec<(Query, Role)>, parameters: usize) -> Rewritten<Secured> {
        let (scans, dialect) = (self.guarded_scans(), self.dialect);
        let assumptions = self.guards.assumptions;
        let (mut bound, mut steps) = (Vec::new(), Vec::new());
        for (query, role) in queries {
            let template = Printer::secured(&query, &scans, dialect)?;
            let text = template.fill(|place| {
                let number = bound.iter().position(|known| *known == place).unwrap_or_else(|| {
                    bound.push(place);
                    bound.len() - 1
                });
                let parameter = Expr::Param(parameters + number + 1);
                let typed = assumptions.input_at(place).map(|input| input.typed(parameter, dialect));
                typed.map(|typed| Printer::unsecured_expression(&typed, dialect)).unwrap_or_default()
            });
            steps.push(Step { text: text.into(), template, role });
        }
        let most = dialect.max_parameters();
        if parameters + bound.len() > most {
            return Err(Refusal::too_large(format!("with those of the rules it has more than {most} parameters")));
        }
        Ok(Secured {
            dialect,
            steps,
            assumptions,
            bound,
            writes: self.writes.any(),
            denied: self.writes.denied,
            denials: self.writes.denials,
            discards_rows: self.writes.discards_rows,
            conceals_detail: self.writes.conceals_detail,
            quotable: self.writes.quotable,
            inserts_into: self.writes.noted,
        })
    }
}

impl Secured {
    /// None if the statement was shaped for a principal or an instant that differs from this one.
    pub fn values<'a>(&self, evaluator: &Evaluator<'a>) -> Option<Values<'a>> {
        self.assumptions.values(evaluator)
    }

    /// The guards' parameters in order.
    pub fn parameters<'s, 'a>(
        &'s self,
        values: &'s Values<'a>,
    ) -> impl Iterator<Item = (&'s Input, &'s InputValue<'a>)> {
        self.bound.iter().filter_map(|place| self.assumptions.input_at(*place).zip(values.get(*place)?.as_ref()))
    }

    /// The text with the guards' values written into it.
    pub fn inlined(&self, values: &Values<'_>) -> String {
        let inlined = |place| {
            let known = self.assumptions.input_at(place).zip(values.get(place).and_then(Option::as_ref));
            known.map(|(input, value)| input.inlined(value, self.dialect)).unwrap_or_default()
        };
        self.steps.iter().map(|step| step.template.fill(inlined)).collect::<Vec<_>>().join(";\n")
    }

    /// The denial behind an error that one of the statement's checks raised.
    pub fn denial(&self, code: &str, message: &str) -> Option<&Denial> {
        self.denials.get(super::denial::number_in(code, message, self.dialect)?)
    }

    /// Roughly the bytes that it takes.
    pub(super) fn size(&self) -> usize {
        self.steps.iter().map(|step| 2 * step.text.len() + 512).sum()
    }
}
