//! `SET (a, b) = (SELECT …)` in a script, where a select list takes one value at a time and there is no lateral join.

use crate::rewrite::Rewritten;
use crate::sql::written::{Assignment, Cte, Expr, Query, Source};
use crate::sql::{Named, Refusal, Subquery, TableName};

const MAX_COLUMNS: usize = 32;

/// The assignments with a copy of such a subquery for each column. None if there is none.
pub(super) fn split(set: &[Assignment]) -> Rewritten<Option<Vec<Assignment>>> {
    if set.iter().all(|assignment| assignment.targets.len() == 1) {
        return Ok(None);
    }
    Ok(Some(set.iter().cloned().map(each_column).collect::<Rewritten<Vec<_>>>()?.concat()))
}

fn each_column(assignment: Assignment) -> Rewritten<Vec<Assignment>> {
    let (Expr::Subquery(_, row), 2..) = (&assignment.value, assignment.targets.len()) else {
        return Ok(vec![assignment]);
    };
    if assignment.targets.len() > MAX_COLUMNS {
        return Err(Refusal::too_large(format!("one subquery is assigned to over {MAX_COLUMNS} columns")));
    }
    let columns: Vec<_> = (1..=assignment.targets.len()).map(|number| format!("assigned {number}")).collect();
    let table = TableName { schema: None, name: "assigned row".into(), only: false };
    // Materialized, so that each copy takes the same plan and so the same first row.
    let cte = Cte { columns: columns.clone(), materialized: Some(true), ..row.clone().into_cte(table.name.clone()) };
    let assignments = assignment.targets.into_iter().zip(&columns).map(|(target, column)| {
        let value = Query::select(
            [Expr::column(&table.name, column)],
            [Source::Table(Named { table: table.clone(), alias: None })],
            None,
        );
        Assignment {
            targets: vec![target],
            value: Query { with: vec![cte.clone()], ..value }.into_expr(Subquery::Scalar),
        }
    });
    Ok(assignments.collect())
}
