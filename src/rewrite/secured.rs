//! A statement that is ready to be sent. Only the rewriter makes one, and the database handles take nothing else.

use std::sync::Arc;

use super::{Denial, Rewriter, Rewritten};
use crate::model::TableId;
use crate::policy::Evaluator;
use crate::sql::{Expr, Printer, Query, Refusal, Template};
use crate::translate::{Assumptions, Input, InputValue};

/// Postgres takes no more parameters than this.
const MAX_PARAMETERS: usize = u16::MAX as usize;

#[derive(Debug)]
pub(crate) struct Secured {
    /// With the guards' parameters numbered after the caller's.
    text: Arc<str>,
    template: Template,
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
    /// The tables in which it notes new rows.
    pub inserts_into: Vec<TableId>,
}

/// The values of a secured statement's inputs, for one principal at one instant.
pub(crate) type Values<'a> = Vec<Option<InputValue<'a>>>;

impl Rewriter<'_> {
    pub(super) fn finish(mut self, query: &Query, parameters: usize) -> Rewritten<Secured> {
        let scans = self.guarded_scans();
        let template = Printer::secured(query, &scans)?;
        let assumptions = self.guards.assumptions;
        let mut bound = Vec::new();
        let text = template.fill(|place| {
            let number = bound.iter().position(|known| *known == place).unwrap_or_else(|| {
                bound.push(place);
                bound.len() - 1
            });
            let parameter = Expr::Param(parameters + number + 1);
            assumptions
                .input_at(place)
                .map(|input| Printer::unsecured_expression(&input.typed(parameter)))
                .unwrap_or_default()
        });
        if parameters + bound.len() > MAX_PARAMETERS {
            return Err(Refusal::too_large(format!(
                "with those of the rules it has more than {MAX_PARAMETERS} parameters"
            )));
        }
        Ok(Secured {
            text: text.into(),
            template,
            assumptions,
            bound,
            writes: self.writes.any(),
            denied: self.writes.denied,
            denials: self.writes.denials,
            discards_rows: self.writes.discards_rows,
            conceals_detail: self.writes.conceals_detail,
            inserts_into: self.writes.noted,
        })
    }
}

impl Secured {
    /// None if the statement was shaped for a principal or an instant that differs from this one.
    pub fn values<'a>(&self, evaluator: &Evaluator<'a>) -> Option<Values<'a>> {
        self.assumptions.values(evaluator)
    }

    pub fn text(&self) -> &Arc<str> {
        &self.text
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
        self.template.fill(|place| {
            let known = self.assumptions.input_at(place).zip(values.get(place).and_then(Option::as_ref));
            known.map(|(input, value)| input.inlined(value)).unwrap_or_default()
        })
    }

    /// The denial behind an error that one of the statement's checks raised.
    pub fn denial(&self, message: &str) -> Option<&Denial> {
        self.denials.get(super::denial::number_in(message)?)
    }

    /// Roughly the bytes that it takes.
    pub(super) fn size(&self) -> usize {
        2 * self.text.len() + 512
    }
}
