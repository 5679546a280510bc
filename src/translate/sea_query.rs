//! A guard's SQL as a sea-query condition.

use std::fmt::Write;

use sea_query::{Condition, Expr as SeaExpr};

use super::{Idiom, Logic, Translator, have_run};
use crate::sql::{Expr, Printer, Query, Style, Subquery};

impl Translator<'_> {
    /// The principal's values become the condition's own, so sea-query binds them with the statement's.
    pub fn into_sea_query(self, mut logic: Logic, style: Style<'_>) -> Condition {
        // A row is rechecked only after it has passed, and by then these have run.
        if let Some(have_run) = have_run(&self.preliminaries.queries) {
            logic.gather_keys_only(false);
            let answer = Query::select([logic.sql(Idiom::Lookup)], [], Some(have_run));
            logic = Logic::test(Query { with: self.preliminaries.queries, ..answer }.into_expr(Subquery::Scalar));
        }
        let values = self.assumptions.values(self.evaluator).unwrap_or_default();
        let (dialect, mut parts) = (self.model.dialect, Vec::new());
        // `Filter` keeps the guard in the table's scan, though here the caller's conditions can still run first.
        for (text, input) in Printer::expression(&logic.sql(Idiom::Filter), style).pieces() {
            parts.push(SeaExpr::cust(text.to_owned()));
            let Some(place) = input else { continue };
            let (Some(input), Some(Some(value))) = (self.assumptions.input_at(place), values.get(place)) else {
                return Condition::any();
            };
            for (text, hole) in Printer::expression(&input.typed(Expr::Input(place), dialect), style).pieces() {
                parts.push(SeaExpr::cust(text.to_owned()));
                parts.extend(hole.map(|_| SeaExpr::val(value.text(dialect).into_owned())));
            }
        }
        // Our text stays out of the template, in which sea-query would look for parameters.
        let template = (1..=parts.len()).fold(String::new(), |mut template, number| {
            let _ =
                if dialect.prefers_question_marks { write!(template, "? ") } else { write!(template, "${number} ") };
            template
        });
        Condition::all().add(SeaExpr::cust_with_exprs(template, parts))
    }
}
