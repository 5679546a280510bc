//! Vets an operator, and works out whether it can fail on its operands.

use super::facts::{Facts, Kind};
use super::gate::Gates;
use super::reference::Found;
use super::{Rewriter, Rewritten};
use crate::model::{Dialect, SYSTEM_SCHEMA, Type};
use crate::sql::{Expr, Form, Literal, Op, Refusal, TypeName};

pub(super) fn is_like(op: &Op) -> bool {
    matches!(op.symbol.as_str(), "~~" | "!~~" | "~~*" | "!~~*")
}

fn is_comparison(op: &Op) -> bool {
    matches!(op.symbol.as_str(), "=" | "<>" | "<" | "<=" | ">" | ">=")
}

impl Rewriter<'_> {
    /// Whether the operator is sure to be a built-in one or an extension's.
    pub(super) fn operator(&self, op: &Op) -> Rewritten<bool> {
        let routines = &self.model.routines;
        if op.schema.as_deref() == Some(SYSTEM_SCHEMA) {
            return Ok(true);
        }
        match routines.forbidden_operator(&op.symbol) {
            Some(function) => Err(Refusal::new(
                "function",
                format!("the operator `{}` may call `{function}`", op.symbol),
                "list that function in rowguard.toml if it is safe",
            )),
            None => Ok(!routines.is_custom_operator(&op.symbol)),
        }
    }

    /// Walks a form that compares `left` with each of `rights`, as `IN` and `BETWEEN` do.
    pub(super) fn compare<'e>(
        &mut self,
        left: &mut Expr,
        rights: impl IntoIterator<Item = &'e mut Expr>,
        gates: Option<&mut Gates>,
    ) -> Rewritten<Facts> {
        self.binary(left, &Op::plain("="), rights, gates)
    }

    pub(super) fn in_list(
        &mut self,
        left: &mut Expr,
        items: &mut [Expr],
        gates: Option<&mut Gates>,
    ) -> Rewritten<Facts> {
        let (references, outer) = (self.references.len(), self.frames.len().saturating_sub(1));
        let (facts, common) = self.with_common_type(left, &Op::plain("="), &mut *items, gates)?;
        // Postgres converts the items that read no row of this query to one type, an outer query's columns among them.
        let converts = items.len() > 1
            && common.fallible
            && !items.iter().all(Expr::is_constant)
            && self.references_since(references, outer).next().is_some();
        Ok(if converts { self.outcome(facts, None) } else { facts })
    }

    /// Walks `left op right` for each of `rights`.
    pub(super) fn binary<'e>(
        &mut self,
        left: &mut Expr,
        op: &Op,
        rights: impl IntoIterator<Item = &'e mut Expr>,
        gates: Option<&mut Gates>,
    ) -> Rewritten<Facts> {
        Ok(self.with_common_type(left, op, rights, gates)?.0)
    }

    /// Likewise, and the facts of converting all operands to one type.
    fn with_common_type<'e>(
        &mut self,
        left: &mut Expr,
        op: &Op,
        rights: impl IntoIterator<Item = &'e mut Expr>,
        mut gates: Option<&mut Gates>,
    ) -> Rewritten<(Facts, Facts)> {
        let known = self.operator(op)?;
        let own = self.operand(left, gates.as_deref_mut())?;
        let (mut facts, mut common, mut kind) = (own, Facts::constant(own.kind), Some(Kind::Other));
        for right in rights {
            if gates.is_some() && self.needs_numeric(left, op, right) {
                *right = right.take().cast_to("numeric");
            }
            // Beside a row, a subquery has several columns, and cannot stand alone in a gate.
            let stands_alone = !matches!((&*left, &*right), (Expr::Syntax(Form::Row, _), Expr::Subquery(..)));
            let other = self.operand(right, gates.as_deref_mut().filter(|_| stands_alone))?;
            for (float, number, expr) in [(own, other, &*right), (other, own, &*left)] {
                let may_be_numeric = number.kind == Kind::Other && !number.varies && !number.fallible;
                if let (Kind::Float, true, Some(gates)) = (float.kind, may_be_numeric && is_comparison(op), &mut gates)
                {
                    gates.check_float(expr);
                    self.failures += 1;
                }
            }
            (facts, common) = (facts.and(other), common.or(Facts::constant(other.kind)));
            kind = kind.and(match self.dialect {
                Dialect::Postgres => Kind::of_total_operator(own.kind, &op.symbol, other.kind),
                Dialect::Sqlite => super::sqlite::total_operator(&op.symbol),
            });
        }
        Ok((self.outcome(facts, kind.filter(|_| known)), common))
    }

    /// Walks `left op ANY (right)`, or `ALL`.
    pub(super) fn quantified(
        &mut self,
        left: &mut Expr,
        op: &Op,
        right: &mut Expr,
        mut gates: Option<&mut Gates>,
    ) -> Rewritten<Facts> {
        let known = self.operator(op)?;
        if gates.is_some() && self.needs_numeric(left, op, right) {
            *right = right.take().cast(TypeName { array: true, ..TypeName::built_in("numeric") });
        }
        let (own, items) = (self.operand(left, gates.as_deref_mut())?, self.operand(right, gates)?);
        let total = known && is_comparison(op) && own.kind.compares_safely_with(items.kind);
        Ok(self.outcome(own.and(items), total.then_some(Kind::Other)))
    }

    /// Whether it compares an unbounded `numeric` column with a parameter. If that were a float, Postgres would
    /// convert the column, which can overflow.
    fn needs_numeric(&self, left: &Expr, op: &Op, right: &Expr) -> bool {
        let (Expr::Column(parts), true, Expr::Param(_)) = (left, is_comparison(op), right) else { return false };
        let Ok(Found::Column(_, column)) = self.find(&mut parts.clone()) else { return false };
        column.facts.kind == Kind::Unbounded
            && self.stored_column(&column).is_some_and(|stored| stored.ty == Type::Decimal)
    }

    /// A pattern that ends in a lone backslash fails for just those texts that match it up to there.
    pub(super) fn like(
        &mut self,
        left: &mut Expr,
        op: &Op,
        pattern: &mut Expr,
        mut gates: Option<&mut Gates>,
    ) -> Rewritten<Facts> {
        let known = self.operator(op)?;
        let (text, wanted) = (self.expr(left)?, self.operand(pattern, gates.as_deref_mut())?);
        let well_formed = match (&*pattern, gates) {
            _ if !known || text.kind != Kind::Text || wanted.kind == Kind::Collated => false,
            (Expr::Literal(Literal::Text(pattern)), _) => {
                (pattern.len() - pattern.trim_end_matches('\\').len()) % 2 == 0
            }
            (_, Some(gates)) if !wanted.varies && !wanted.fallible => {
                gates.check_pattern(pattern);
                self.failures += 1;
                true
            }
            _ => false,
        };
        Ok(self.outcome(text.and(wanted), well_formed.then_some(Kind::Other)))
    }
}
