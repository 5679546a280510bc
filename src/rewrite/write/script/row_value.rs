//! `SET (a, b) = (SELECT …)`. A select list takes one value at a time, and SQLite has no lateral join.

use crate::rewrite::Rewritten;
use crate::sql::{Action, Assignment, Cte, Expr, Insert, Query, Refusal, Source, Subquery, TableName, Write};

const MAX_COLUMNS: usize = 32;

/// Gives each column a copy of the subquery. Returns whether there was one.
pub(super) fn split(write: &mut Write) -> Rewritten<bool> {
    let set = match &mut write.action {
        Action::Update { set, .. } => set,
        Action::Insert(Insert { conflict: Some(conflict), .. }) => &mut conflict.set,
        _ => return Ok(false),
    };
    let before = set.len();
    *set = std::mem::take(set).into_iter().map(each_column).collect::<Rewritten<Vec<_>>>()?.concat();
    Ok(set.len() > before)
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
        let value = Query::select([Expr::column(&table.name, column)], [Source::Named(table.clone(), None)], None);
        Assignment {
            targets: vec![target],
            value: Query { with: vec![cte.clone()], ..value }.into_expr(Subquery::Scalar),
        }
    });
    Ok(assignments.collect())
}
