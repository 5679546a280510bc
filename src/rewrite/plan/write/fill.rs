//! Gives the policy's defaults to the columns that an insert leaves out.

use crate::model::TableId;
use crate::rewrite::Rewritten;
use crate::rewrite::denial::Denial;
use crate::rewrite::plan::Planner;
use crate::rewrite::plan::planned::Filling;
use crate::rewrite::resolve::bound::{Body, Expr, Insert};
use crate::sql::Refusal;

impl Planner<'_> {
    pub(super) fn fillings(&mut self, insert: &Insert, table: TableId) -> Rewritten<Vec<Filling>> {
        let (described, mut fillings) = (&self.env.model[table], Vec::new());
        let rows = match insert.rows.map(|rows| &self.resolved.queries[rows].body) {
            Some(Body::Values(rows, _)) => rows.as_slice(),
            _ => &[],
        };
        let is_default = |value: &Expr| matches!(value, Expr::Default);
        for (id, fill) in &self.rules.rules_of(table).fills {
            let (column, place) = (&described[*id], insert.columns.iter().position(|(_, own)| own == id));
            if place.is_some() && rows.iter().any(|row| row.iter().any(Expr::expands) && row.iter().any(is_default)) {
                let construct = "`DEFAULT` beside `row.*`, in a table whose rules have a default,";
                return Err(Refusal::unsupported(construct, "list the values"));
            }
            if place.is_some_and(|place| !rows.iter().filter_map(|row| row.get(place)).any(is_default)) {
                continue;
            }
            self.effects.masked.insert((table, *id));
            match self.rules.stored_value(&fill.value, column) {
                Some(value) => fillings.push(Filling {
                    name: column.name().to_owned(),
                    label: self.rules.fresh_name(),
                    place,
                    value,
                }),
                None => {
                    let denial = Denial::new(
                        &described.entity,
                        Some(column.name().to_owned()),
                        "create",
                        Some(fill.span.to_string()),
                    );
                    self.effects.denied.get_or_insert(denial.because("the principal has no value for its default"));
                }
            }
        }
        Ok(fillings)
    }
}
