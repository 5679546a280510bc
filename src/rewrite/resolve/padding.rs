//! Outer joins that pad a locked table with nulls.
//!
//! Postgres locks such a table only if a condition rejects the padding, which makes the join an inner one. It no longer sees
//! that once the condition waits for a guard, so the join is made an inner one here.

use super::Resolver;
use super::bound::{Body, Expr, Join, JoinOn, Meaning, Reference, Source, Value};
use crate::model::ColumnId;
use crate::rewrite::ids::{ConjunctId, QueryId, UseId};
use crate::sql::{Form, JoinKind, Part};

impl Resolver<'_> {
    /// Each row of `source` has to pass the conjuncts `above`. `level` is that of its frame, if those stand in it.
    pub(super) fn reduce_outer_joins(
        &mut self,
        source: &mut Source,
        above: &[ConjunctId],
        level: Option<usize>,
        is_padded: bool,
    ) {
        match source {
            Source::Join(join) => self.reduce(join, above, level, is_padded),
            Source::Table(usage) => {
                self.out.uses[*usage].is_padded = is_padded;
                let view = self.out.uses[*usage].view.as_ref().map(|view| view.query);
                view.into_iter().for_each(|query| self.reduce_within(query, above, is_padded));
            }
            Source::Derived { query, .. } => self.reduce_within(*query, above, is_padded),
            Source::Cte { .. } | Source::Functions { .. } => {}
        }
    }

    fn reduce_within(&mut self, id: QueryId, above: &[ConjunctId], is_padded: bool) {
        let query = &mut self.out.queries[id];
        let is_whole = query.limit.is_none() && query.offset.is_none();
        let Body::Select(select) = &mut query.body else { return };
        let is_whole = is_whole
            && select.distinct.is_none()
            && select.group.is_empty()
            && !select.items.iter().any(|item| looks_across_rows(&item.term.expr));
        let mut from = std::mem::take(&mut select.from);
        let above = if is_whole { above } else { &[] };
        from.iter_mut().for_each(|source| self.reduce_outer_joins(source, above, None, is_padded));
        if let Body::Select(select) = &mut self.out.queries[id].body {
            select.from = from;
        }
    }

    fn reduce(&mut self, join: &mut Join, above: &[ConjunctId], level: Option<usize>, is_padded: bool) {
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
        for (side, pads, is_kept) in [(&mut join.left, pads_left, pads_right), (&mut join.right, pads_right, pads_left)]
        {
            self.reduce_outer_joins(side, if is_kept { above } else { &with_own }, level, is_padded || pads);
        }
    }

    /// Whether the condition cannot be true where all columns of `side` are null.
    fn rejects(&self, condition: &Expr, side: &Source, level: Option<usize>) -> bool {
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

    fn is_null(&self, value: &Expr, side: &Source, level: Option<usize>) -> bool {
        let is_null = |value: &Expr| self.is_null(value, side, level);
        match value {
            Expr::Column(id) => self.is_a_column_of(&self.out.references[*id], side, level),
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

    fn is_a_column_of(&self, reference: &Reference, side: &Source, level: Option<usize>) -> bool {
        match (side, &reference.meaning) {
            (Source::Join(join), _) => {
                [&join.left, &join.right].into_iter().any(|own| self.is_a_column_of(reference, own, level))
            }
            (Source::Table(usage), Meaning::Column { origin, .. }) => {
                let beneath = |(own, id): &(UseId, ColumnId)| self.out.uses[*own].view.as_ref()?.columns.get(id)?.1;
                std::iter::successors(*origin, beneath).any(|(own, _)| own == *usage)
            }
            (Source::Derived { alias, query, .. }, Meaning::Column { value, origin: None, .. }) => {
                let mut outputs = self.out.queries[*query].outputs.values.iter();
                let is_named =
                    reference.qualifier.as_ref() == Some(&alias.name) && level.is_some() && level == reference.level;
                is_named || matches!(value, Value::Defined(_)) && outputs.any(|own| own == value)
            }
            _ => false,
        }
    }
}

fn looks_across_rows(expr: &Expr) -> bool {
    expr.has(|own| matches!(own, Expr::Call(call) if call.is_aggregate || call.over.is_some()))
}
