//! Whether the caller's own conditions already lead to a few rows, by the table's key.

use super::Analyser;
use super::needs::{Inherited, Reach};
use crate::model::TableId;
use crate::rewrite::ids::{ConjunctId, ReferenceId};
use crate::rewrite::resolve::bound::Expr;
use crate::sql::{Form, Part};

impl Analyser<'_> {
    pub(super) fn reach(
        &self,
        table: TableId,
        conjuncts: impl Iterator<Item = ConjunctId>,
        inherited: &[Inherited],
    ) -> Reach {
        let (table, held) = (&self.env.model[table], |id: ConjunctId| held(&self.resolved.conjuncts[id].expr));
        let own =
            conjuncts.filter_map(held).map(|(id, reach)| (table.column(&self.resolved.references[id].name), reach));
        let inherited = inherited
            .iter()
            .filter_map(|own| held(own.conjunct).map(|(id, reach)| (own.columns.get(&id).copied(), reach)));
        let held: Vec<_> = own.chain(inherited).collect();
        let all_held = |fits: fn(Reach) -> bool| {
            table.key.iter().all(|column| held.iter().any(|(id, reach)| fits(*reach) && *id == Some(*column)))
        };
        match table.key.is_empty() {
            false if all_held(|reach| reach == Reach::OneRow) => Reach::OneRow,
            false if all_held(|_| true) => Reach::SomeRows,
            _ => Reach::AnyRows,
        }
    }
}

/// The column that the condition holds to one value or to some.
fn held(condition: &Expr) -> Option<(ReferenceId, Reach)> {
    let is_value = |expr: &Expr| !matches!(expr, Expr::Column(_) | Expr::Subquery(..));
    let (column, reach): (&Expr, _) = match condition {
        Expr::Binary(left, op, right) if op.symbol == "=" && is_value(right) => (left, Reach::OneRow),
        Expr::Binary(left, op, right) if op.symbol == "=" && is_value(left) => (right, Reach::OneRow),
        Expr::Quantified { left, op, all: false, right } if op.symbol == "=" && is_value(right) => {
            (left, Reach::SomeRows)
        }
        Expr::InList { left, .. } => (left, Reach::SomeRows),
        Expr::Syntax(Form::Between, parts) if let [Part::Expr(left), Part::Word("BETWEEN"), ..] = parts.as_slice() => {
            (left, Reach::SomeRows)
        }
        _ => return None,
    };
    if let Expr::Column(id) = column { Some((*id, reach)) } else { None }
}
