//! The `SET` clause, which carries the checks on the row before the change.

use super::target::{Target, behind};
use crate::model::{ColumnId, Table};
use crate::rewrite::reference::unknown_column;
use crate::rewrite::{Rewriter, Rewritten};
use crate::sql::{
    Alias, Assignment, Body, Expr, Ident, Item, Join, JoinKind, JoinOn, Literal, Part, Query, Refusal, Source,
    Subquery, TypeName,
};

impl Rewriter<'_> {
    /// Walks the assignments and adds their checks. Returns the assigned columns.
    pub(super) fn assignments(&mut self, set: &mut Vec<Assignment>, target: &Target) -> Rewritten<Vec<ColumnId>> {
        let (row, table) = (&target.row, &self.model[target.row.table]);
        let mut assigned = Vec::new();
        for assignment in set.iter_mut() {
            for own in &mut assignment.targets {
                assigned.push(table.column(&own.column).ok_or_else(|| unknown_column(&own.column))?);
                own.within
                    .iter_mut()
                    .flat_map(Part::exprs_mut)
                    .try_for_each(|subscript| self.masked_expr(subscript, target))?;
            }
            self.assigned_value(assignment, target)?;
        }

        let new = self.guards.fresh_name();
        let value =
            |id: ColumnId| Expr::column(if assigned.contains(&id) { &new } else { &row.alias }, table[id].name());
        let (checks, watched) = self.checks_before(row, &assigned, &value)?;
        let Some(check) = self.enforce(checks, row) else {
            return Ok(assigned);
        };

        // The values that a check reads must be computed once, for it and for the row. If it reads none, any will do.
        let watches = |assignment: &Assignment| {
            assignment.targets.iter().any(|own| table.column(&own.column).is_some_and(|id| watched.contains(&id)))
        };
        let (mut carriers, others): (Vec<_>, Vec<_>) = std::mem::take(set).into_iter().partition(watches);
        *set = others;
        if carriers.is_empty() {
            let awkwardness = |assignment: &Assignment| {
                (
                    assignment.targets.iter().any(|own| !own.within.is_empty()),
                    matches!(assignment.value, Expr::Default),
                    assignment.targets.len(),
                )
            };
            let easiest =
                set.iter().enumerate().min_by_key(|(_, assignment)| awkwardness(assignment)).map(|(place, _)| place);
            carriers.extend(easiest.map(|place| set.remove(place)));
        }
        let (computed, names) = self.computed(&mut carriers, table, &watched)?;
        let values =
            Query::select(names.iter().map(|name| Expr::column(&new, name)), [computed.into_source(&new)], Some(check));
        set.insert(
            0,
            Assignment {
                targets: carriers.into_iter().flat_map(|carrier| carrier.targets).collect(),
                value: values.into_expr(Subquery::Scalar),
            },
        );
        Ok(assigned)
    }

    fn assigned_value(&mut self, assignment: &mut Assignment, target: &Target) -> Rewritten<()> {
        let references = self.references.len();
        self.expr(&mut assignment.value)?;
        match (self.shadow_since(target, references), &mut assignment.value) {
            (Some(shadow), Expr::Subquery(_, row)) if assignment.targets.len() > 1 => {
                let name = self.guards.fresh_name();
                let own = Source::Derived { lateral: true, query: row.clone(), alias: Some(Alias::new(&name)) };
                **row = Query::select([Expr::Star(vec![name])], [shadow, own], None);
            }
            (shadow, value) => behind(value, shadow),
        }
        Ok(())
    }

    /// One row with the carriers' values, and the names of its columns.
    fn computed(
        &mut self,
        carriers: &mut [Assignment],
        table: &Table,
        watched: &[ColumnId],
    ) -> Rewritten<(Query, Vec<Ident>)> {
        let (mut items, mut from): (Vec<Item>, Option<Source>) = (Vec::new(), None);
        for carrier in carriers {
            let values = match carrier.value.take() {
                Expr::Subquery(_, query) if carrier.targets.len() > 1 => {
                    // A subquery with no row sets its columns to null, so the check has to run then too.
                    let alias = Alias {
                        name: self.guards.fresh_name(),
                        columns: carrier.targets.iter().map(|_| (self.guards.fresh_name(), None)).collect(),
                    };
                    let values = alias.columns.iter().map(|(name, _)| Expr::column(&alias.name, name)).collect();
                    let left = from.take().unwrap_or_else(|| {
                        Query::from(Body::Select(Box::default())).into_source(&self.guards.fresh_name())
                    });
                    let right = Source::Derived { lateral: false, query, alias: Some(alias) };
                    from = Some(Source::Join(Box::new(Join {
                        left,
                        kind: JoinKind::Left,
                        right,
                        on: JoinOn::Condition(Expr::TRUE),
                        alias: None,
                    })));
                    values
                }
                value => vec![value],
            };
            for (own, value) in carrier.targets.iter().zip(values) {
                let id = table.column(&own.column).ok_or_else(|| unknown_column(&own.column))?;
                let column = &table[id].stored;
                // In a subquery a constant would be text, rather than take the column's type.
                let untyped = matches!(value, Expr::Default | Expr::Literal(Literal::Null | Literal::Text(_)));
                if !own.within.is_empty() && (untyped || watched.contains(&id)) {
                    return Err(Refusal::unsupported(
                        "this assignment to a part of a column",
                        "cast the value to its type, or assign the whole column",
                    ));
                }
                let value = match value {
                    Expr::Default if column.generated => {
                        return Err(Refusal::unsupported(
                            "setting only a generated column",
                            "assign another column as well",
                        ));
                    }
                    Expr::Default => column.default.clone().map_or(Expr::NULL, Expr::FromCatalog),
                    value => value,
                };
                // Without its length: a cast would cut a value that the assignment is to reject.
                let value =
                    if untyped || watched.contains(&id) { value.cast(TypeName::of(&column.base_type)) } else { value };
                items.push(value.named(if own.within.is_empty() {
                    own.column.clone()
                } else {
                    self.guards.fresh_name()
                }));
            }
        }
        let names = items.iter().map(Item::name).collect();
        Ok((Query::select(items, from, None).fenced(), names))
    }
}
