//! Prints the finished trees, and numbers the guards' parameters after the caller's.

use std::sync::atomic::AtomicBool;

use super::verify::Verifier;
use crate::rewrite::Rewritten;
use crate::rewrite::environment::Environment;
use crate::rewrite::plan::planned::Effects;
use crate::rewrite::reliance::Reliance;
use crate::rewrite::secured::{Role, Secured, Step};
use crate::sql::{Cte, Expr, Layout, Printer, Query, Refusal};
use crate::translate::Assumptions;

#[derive(Default)]
pub(in crate::rewrite) struct Draft {
    pub steps: Vec<(Query, Role)>,
    pub assumptions: Assumptions,
    pub preliminaries: Vec<Cte>,
    pub effects: Effects,
    pub reliance: Reliance,
    pub finds_extremes: bool,
    pub meets_a_rule: bool,
}

impl Draft {
    /// As a statement that only reads.
    pub fn seal(self, env: &Environment<'_>, parameters: usize, layout: Layout) -> Rewritten<Secured> {
        let Self {
            steps: mut queries,
            assumptions,
            preliminaries,
            effects,
            mut reliance,
            finds_extremes,
            meets_a_rule,
        } = self;
        let verifier = Verifier { env, finds_extremes, meets_a_rule };
        queries.iter_mut().for_each(|(query, _)| verifier.run_first(query, &preliminaries));
        let named = verifier.note_reliance(queries.iter().map(|(query, _)| query), &effects.masked, &mut reliance)?;
        let (dialect, style, mut steps, mut bound) = (env.dialect, env.style(), Vec::new(), Vec::new());
        for (query, role) in queries {
            let query = if dialect.has_search_path { verifier.verified(query, &named, &reliance) } else { query };
            let template = Printer::secured(&query, style, layout);
            let text = template.fill(|place| {
                let number = bound.iter().position(|known| *known == place).unwrap_or_else(|| {
                    bound.push(place);
                    bound.len() - 1
                });
                let typed =
                    assumptions.input_at(place).map(|input| input.typed(Expr::Param(parameters + number + 1), dialect));
                typed.map(|typed| Printer::unsecured_expression(&typed, style)).unwrap_or_default()
            });
            steps.push(Step::new((text + dialect.mark).into(), template, role));
        }
        let most = dialect.max_parameters;
        if parameters + bound.len() > most {
            return Err(Refusal::too_large(format!("with those of the rules it has more than {most} parameters")));
        }
        Ok(Secured {
            dialect,
            steps,
            assumptions,
            bound,
            denied: effects.denied,
            denials: effects.denials,
            writes: false,
            updates: false,
            discards_rows: effects.discards_rows,
            conceals_detail: effects.conceals_detail,
            quotable: effects.quotable,
            inserts_into: effects.noted,
            checks_constraints: false,
            is_command: false,
            reliance,
            has_only_fields: AtomicBool::new(false),
        })
    }
}
