//! Outer joins that pad a locked table with nulls.
//!
//! Postgres locks such a table only if a condition rejects the padding, which makes the join an inner one. It no longer sees
//! that once the condition waits for a guard, so the join is made an inner one here.

use super::Resolver;
use super::bound::{Expr, JoinOn, Meaning, Reference, Source, Value};
use crate::rewrite::ids::{ConjunctId, UseId};
use crate::sql::{Form, JoinKind, Part};

impl Resolver<'_> {
    /// Each row of `source` has to pass the conjuncts `above`, whose frame has this level.
    pub(super) fn reduce_outer_joins(&mut self, source: &mut Source, above: &[ConjunctId], level: usize) {
        let Source::Join(join) = source else { return };
        let [pads_left, pads_right] =
            [(&join.left, JoinKind::Right), (&join.right, JoinKind::Left)].map(|(side, kind)| {
                let rejects = |id: &ConjunctId| self.rejects(&self.out.conjuncts[*id].expr, side, level);
                (join.kind == kind || join.kind == JoinKind::Full) && !above.iter().any(rejects)
            });
        join.kind = match (pads_left, pads_right) {
            (false, false) => JoinKind::Inner,
            (false, true) => JoinKind::Left,
            (true, false) => JoinKind::Right,
            (true, true) => JoinKind::Full,
        };
        let own = if let JoinOn::Condition(own) = &join.on { own.conjuncts.ids().collect() } else { Vec::new() };
        let with_own = [above, &own].concat();
        for (side, is_padded, is_kept) in
            [(&mut join.left, pads_left, pads_right), (&mut join.right, pads_right, pads_left)]
        {
            self.uses_of(side).into_iter().for_each(|usage| self.out.uses[usage].is_padded |= is_padded);
            self.reduce_outer_joins(side, if is_kept { above } else { &with_own }, level);
        }
    }

    fn uses_of(&self, source: &Source) -> Vec<UseId> {
        match source {
            Source::Table(usage) => vec![*usage],
            Source::Derived { query, .. } => self.out.queries[*query].uses.ids().collect(),
            Source::Join(join) => [self.uses_of(&join.left), self.uses_of(&join.right)].concat(),
            Source::Cte { .. } | Source::Functions { .. } => Vec::new(),
        }
    }

    /// Whether the condition cannot be true where all columns of `side` are null.
    fn rejects(&self, condition: &Expr, side: &Source, level: usize) -> bool {
        let is_null = |value: &Expr| self.is_null(value, side, level);
        match condition {
            Expr::And(parts) => parts.iter().any(|part| self.rejects(part, side, level)),
            Expr::Or(parts) => parts.iter().all(|part| self.rejects(part, side, level)),
            Expr::Is(value, "NOT NULL" | "TRUE" | "FALSE" | "NOT UNKNOWN") => is_null(value),
            Expr::Not(inner) if let Expr::Is(value, "NULL") = &**inner => is_null(value),
            Expr::Quantified { left, op, all: false, .. } if op.compares() => is_null(left),
            other => is_null(other),
        }
    }

    fn is_null(&self, value: &Expr, side: &Source, level: usize) -> bool {
        let is_null = |value: &Expr| self.is_null(value, side, level);
        match value {
            Expr::Column(id) => {
                let reference = &self.out.references[*id];
                reference.level == Some(level) && self.is_a_column_of(reference, side)
            }
            Expr::Not(inner) | Expr::Cast(inner, _) | Expr::Prefix(_, inner) => is_null(inner),
            Expr::And(parts) | Expr::Or(parts) => parts.iter().all(is_null),
            // An array joined with a null is that array.
            Expr::Binary(_, op, _) if op.symbol == "||" => false,
            Expr::Binary(left, op, right) => {
                self.env.knows_operator(op.schema.as_deref(), &op.symbol) && (is_null(left) || is_null(right))
            }
            Expr::InList { left, .. } => is_null(left),
            Expr::Syntax(Form::Between | Form::Collate, parts) => {
                parts.iter().flat_map(Part::exprs).take(1).any(is_null)
            }
            Expr::Call(call) => call.is_strict && call.args.iter().any(is_null),
            _ => false,
        }
    }

    fn is_a_column_of(&self, reference: &Reference, side: &Source) -> bool {
        match (side, &reference.meaning) {
            (Source::Join(join), _) => {
                [&join.left, &join.right].into_iter().any(|own| self.is_a_column_of(reference, own))
            }
            (Source::Table(usage), Meaning::Column { origin: Some((own, _)), .. }) => own == usage,
            (Source::Derived { alias, query, .. }, Meaning::Column { value, origin: None, .. }) => {
                let mut outputs = self.out.queries[*query].outputs.values.iter();
                match &reference.qualifier {
                    Some(name) => *name == alias.name,
                    None => matches!(value, Value::Defined(_)) && outputs.any(|own| own == value),
                }
            }
            _ => false,
        }
    }
}
