//! The `SET` clause, which carries the checks on the row before the change.

use super::target::{Target, behind, one_value};
use crate::model::{Column, ColumnId, Dialect, Table};
use crate::rewrite::{Rewriter, Rewritten};
use crate::sql::{
    Alias, Assignment, Body, Cte, Expr, Form, Ident, Item, Join, JoinKind, JoinOn, Literal, Part, Query, Refusal,
    Source, Subquery, TypeName,
};

impl Rewriter<'_> {
    /// Walks the assignments and adds their checks. Returns the assigned columns.
    pub(super) fn assignments(&mut self, set: &mut Vec<Assignment>, target: &Target) -> Rewritten<Vec<ColumnId>> {
        let (row, table) = (&target.row, &self.model[target.row.table]);
        let assigned = self.assigned_columns(set, table)?;
        for assignment in set.iter_mut() {
            for own in &mut assignment.targets {
                own.within
                    .iter_mut()
                    .flat_map(Part::exprs_mut)
                    .try_for_each(|subscript| self.masked_expr(subscript, target))?;
            }
            self.assigned_value(assignment, target)?;
        }

        let new = self.guards.fresh_name();
        // The column's length or precision may round a value to another key, so the checks read it as it is stored.
        let dialect = self.dialect;
        let value = |id: ColumnId| match &table[id] {
            column if assigned.contains(&id) => as_stored(Expr::column(&new, column.name()), column, dialect),
            column => Expr::column(&row.alias, column.name()),
        };
        let (checks, watched) = self.checks_before(row, &assigned, &value)?;
        if let Some(check) = self.enforce(checks, row) {
            let mut carriers = take_carriers(set, table, &watched);
            let (computed, names) = self.computed(&mut carriers, table, &watched)?;
            let values = names.iter().map(|name| Expr::column(&new, name));
            let value = Query::select(values, [computed.into_source(&new)], Some(check)).into_expr(Subquery::Scalar);
            let targets = carriers.into_iter().flat_map(|carrier| carrier.targets).collect();
            set.insert(0, Assignment { targets, value });
        }
        Ok(assigned)
    }

    pub(super) fn assigned_columns(&self, set: &[Assignment], table: &Table) -> Rewritten<Vec<ColumnId>> {
        let mut assigned = Vec::new();
        for own in set.iter().flat_map(|assignment| &assignment.targets) {
            let column = table.column(&own.column).ok_or_else(|| self.unknown_column(&own.column))?;
            // SQLite would take the last value, whichever was checked.
            if self.dialect.is_sqlite() && assigned.contains(&column) {
                return Err(Refusal::unsupported(&format!("a second assignment to `{}`", own.column), "keep only one"));
            }
            assigned.push(column);
        }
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

    /// Exactly one row with the carriers' values, and the names of its columns. With none, no check would run.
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
                    self.join_row(&mut from, *query, carrier.targets.len())
                }
                value => vec![value],
            };
            for (own, value) in carrier.targets.iter().zip(values) {
                let id = table.column(&own.column).ok_or_else(|| self.unknown_column(&own.column))?;
                let whole = own.within.is_empty();
                let name = if whole { table[id].name().to_owned() } else { self.guards.fresh_name() };
                let value = match self.dialect {
                    Dialect::Postgres => carried(value, &table[id], whole, watched.contains(&id))?,
                    Dialect::Sqlite => value,
                };
                items.push(value.named(name));
            }
        }
        let names = items.iter().map(Item::name).collect();
        Ok((Query::select(items, from, None).fenced(), names))
    }

    /// Adds the subquery of `(a, b) = (SELECT …)` to `from`, and returns its columns: null if it has no row.
    fn join_row(&mut self, from: &mut Option<Source>, query: Query, width: usize) -> Vec<Expr> {
        // As a `WITH` query it still runs only once if it does not read the row.
        let name = self.guards.fresh_name();
        let with = vec![Cte { materialized: Some(true), ..query.into_cte(name.clone()) }];
        let query =
            Box::new(Query { with, ..Query::select([Expr::Star(Vec::new())], [Source::Cte(name, None)], None) });
        let columns = (0..width).map(|_| (self.guards.fresh_name(), None)).collect();
        let alias = Alias { name: self.guards.fresh_name(), columns };
        let values = alias.columns.iter().map(|(name, _)| Expr::column(&alias.name, name)).collect();
        let one_row = || Query::from(Body::Select(Box::default())).into_source(&self.guards.fresh_name());
        *from = Some(Source::Join(Box::new(Join {
            left: from.take().unwrap_or_else(one_row),
            kind: JoinKind::Left,
            right: Source::Derived { lateral: false, query, alias: Some(alias) },
            on: JoinOn::Condition(Expr::TRUE),
            alias: None,
        })));
        values
    }
}

/// An assigned value as its column will hold it.
pub(super) fn as_stored(value: Expr, column: &Column, dialect: Dialect) -> Expr {
    match dialect {
        Dialect::Postgres => value.cast(TypeName::from_catalog(&column.stored.declared_type)),
        Dialect::Sqlite => crate::translate::as_stored(value, column.affinity()),
    }
}

/// The assignments that move into the subquery with the checks.
///
/// The values that a check reads must be computed once, for it and for the row. If it reads none, any will do.
fn take_carriers(set: &mut Vec<Assignment>, table: &Table, watched: &[ColumnId]) -> Vec<Assignment> {
    let is_watched = |assignment: &mut Assignment| {
        assignment.targets.iter().any(|own| table.column(&own.column).is_some_and(|id| watched.contains(&id)))
    };
    let mut carriers: Vec<_> = set.extract_if(.., is_watched).collect();
    if carriers.is_empty() {
        let awkwardness = |assignment: &Assignment| {
            let partial = assignment.targets.iter().any(|own| !own.within.is_empty());
            (partial, matches!(assignment.value, Expr::Default), assignment.targets.len())
        };
        let easiest = set.iter().map(awkwardness).zip(0..).min();
        carriers.extend(easiest.map(|(_, place)| set.remove(place)));
    }
    carriers
}

/// An assigned value as an item of a select list, where it no longer takes its type from the column.
fn carried(value: Expr, column: &Column, whole: bool, watched: bool) -> Rewritten<Expr> {
    let needs_its_type = watched
        || matches!(
            value,
            Expr::Default | Expr::Literal(Literal::Null | Literal::Text(_)) | Expr::Syntax(Form::Row, _)
        );
    if needs_its_type && !whole {
        let way_out = "cast the value to its type, or assign the whole column";
        return Err(Refusal::unsupported("this assignment to a part of a column", way_out));
    }
    let value = match value {
        Expr::Default if column.stored.generated => {
            let construct = "`DEFAULT` for a generated column that is a key or the only one assigned";
            return Err(Refusal::unsupported(construct, "leave the column out"));
        }
        Expr::Default => column.stored.default.clone().map_or(Expr::NULL, Expr::FromCatalog),
        value => value,
    };
    let ty = match column.stored.base_type.name.as_str() {
        // Its fields say what a constant means: `'2'` may be years.
        "interval" => TypeName::from_catalog(&column.stored.declared_type),
        // Without its length: a cast would cut a value that the assignment is to reject.
        _ => TypeName::of(&column.stored.base_type),
    };
    Ok(one_value(if needs_its_type { value.cast(ty) } else { value }))
}
