//! Binds a `WHERE`, `ON` or `HAVING`, conjunct by conjunct.

use super::Resolver;
use super::bound::{Clause, Condition, Expr, Meaning};
use super::namespace::Namespace;
use super::scope::Scope;
use crate::model::{Kind, Type};
use crate::rewrite::Rewritten;
use crate::rewrite::ids::UseId;
use crate::sql::{Form, Part, TypeName, written};

impl Resolver<'_> {
    /// The condition, as one that narrows no use and can await none.
    pub(super) fn condition(
        &mut self,
        condition: Option<&written::Expr>,
        clause: Clause,
        scope: &Scope<'_>,
    ) -> Rewritten<Condition> {
        let written = condition.map(written::Expr::conjuncts).unwrap_or_default();
        let terms = written.into_iter().map(|conjunct| self.term(conjunct, scope)).collect::<Rewritten<Vec<_>>>()?;
        let first = self.out.conjuncts.next_id();
        for mut term in terms {
            if clause.takes_gates() {
                self.type_parameters(&mut term.expr);
            }
            self.out.conjuncts.add(term);
        }
        Ok(Condition {
            clause,
            conjuncts: self.out.conjuncts.since(first),
            level: scope.level(),
            narrows: Vec::new(),
            can_await: Vec::new(),
            is_in_a_change: scope.is_in_a_change,
        })
    }

    pub(super) fn locked_uses(&self, names: &Namespace) -> Vec<UseId> {
        names.uses().filter(|usage| self.out.uses[*usage].is_locked).collect()
    }

    /// A guard does not hold for the nulls of an outer join.
    pub(super) fn awaitable_uses(&self, names: &Namespace) -> Vec<UseId> {
        Some(self.locked_uses(names))
            .filter(|locked| locked.iter().all(|own| names.unpadded.contains(own)))
            .unwrap_or_default()
    }

    /// Makes a parameter that is compared with an unbounded `numeric` column one too. If it were a float, Postgres would
    /// convert the column, which can overflow.
    fn type_parameters(&self, condition: &mut Expr) {
        match condition {
            Expr::And(parts) | Expr::Or(parts) => parts.iter_mut().for_each(|part| self.type_parameters(part)),
            Expr::Not(inner) | Expr::Is(inner, _) => self.type_parameters(inner),
            Expr::Binary(left, op, right) if op.compares() => self.type_as(left, [&mut **right], false),
            Expr::Quantified { left, op, right, .. } if op.compares() => self.type_as(left, [&mut **right], true),
            Expr::InList { left, items, .. } => self.type_as(left, items, false),
            Expr::Syntax(Form::Between | Form::DistinctFrom, parts) => {
                let mut operands = parts.iter_mut().flat_map(Part::exprs_mut);
                operands.next().into_iter().for_each(|left| self.type_as(left, &mut operands, false));
            }
            _ => {}
        }
    }

    fn type_as<'e>(&self, left: &Expr, others: impl IntoIterator<Item = &'e mut Expr>, array: bool) {
        let Expr::Column(id) = left else { return };
        let Meaning::Column { origin: Some(origin), .. } = self.out.references[*id].meaning else { return };
        let column = self.stored_column(origin);
        for other in others.into_iter().filter(|_| column.kind == Kind::Unbounded && column.ty == Type::Decimal) {
            if let Expr::Param(number) = *other {
                *other =
                    Expr::Cast(Expr::Param(number).into(), TypeName { array, ..TypeName::built_in("numeric") }.into());
            }
        }
    }
}
