//! Whether an operator can fail on its operands, and the gates that keep it from doing so.

use super::Analyser;
use super::expr::Gates;
use super::facts::Facts;
use super::needs::{Gate, GateTest};
use crate::model::Kind;
use crate::rewrite::Rewritten;
use crate::rewrite::resolve::bound::Expr;
use crate::sql::{Form, Literal, Op, Subquery};

impl<'r> Analyser<'r> {
    pub(super) fn knows(&self, op: &Op) -> bool {
        self.env.knows_operator(op.schema.as_deref(), &op.symbol)
    }

    /// An operand that is the same for every row does not count as fallible once it has a gate. It may be a `ctid`.
    fn operand(&mut self, expr: &'r Expr, gates: Option<&mut Gates<'r>>) -> Rewritten<Facts> {
        let before = self.tally;
        let facts = self.value(expr, None)?;
        let Some(gates) = gates.filter(|gates| gates.is_unconditional && facts.fallible) else { return Ok(facts) };
        let reads_a_row =
            facts.aggregated || self.resolved.references_in(expr).iter().any(|own| own.reaches(gates.depth));
        let is_one_value = !matches!(expr, Expr::Subquery(Subquery::Rows, _)) && !matches!(facts.kind, Kind::Place(_));
        if reads_a_row || !is_one_value || self.tally.unrepeatables > before.unrepeatables {
            return Ok(facts);
        }
        gates.list.push(Gate { operand: expr, test: GateTest::Evaluates });
        // Only a cast tells that it is a `numeric`. Otherwise it is taken for what a parameter is.
        let is_unknown = matches!(facts.kind, Kind::Unbounded | Kind::Uncertain) && !matches!(expr, Expr::Cast(..));
        Ok(Facts::constant(if is_unknown { Kind::Other } else { facts.kind }))
    }

    /// `left op right` for each of `rights`, and the facts of converting all operands to one type.
    pub(super) fn binary(
        &mut self,
        left: &'r Expr,
        op: &Op,
        rights: impl IntoIterator<Item = &'r Expr>,
        mut gates: Option<&mut Gates<'r>>,
    ) -> Rewritten<(Facts, Facts)> {
        let own = self.operand(left, gates.as_deref_mut())?;
        let (mut facts, mut common, mut kind) = (own, Facts::constant(own.kind), Some(Kind::Other));
        for right in rights {
            // Beside a row, a subquery has several columns, and cannot stand alone in a gate.
            let stands_alone = !matches!((left, right), (Expr::Syntax(Form::Row, _), Expr::Subquery(..)));
            let other = self.operand(right, gates.as_deref_mut().filter(|_| stands_alone))?;
            refuse_lone_place(own, op, other)?;
            for (float, number, operand) in [(own, other, right), (other, own, left)] {
                let may_be_numeric = number.kind == Kind::Other && !number.varies && !number.fallible;
                if let (Kind::Float, true, Some(gates)) = (float.kind, may_be_numeric && op.compares(), &mut gates) {
                    gates.list.push(Gate { operand, test: GateTest::FitsAFloat });
                    self.tally.failures += 1;
                }
            }
            (facts, common) = (facts.and(other), common.or(Facts::constant(other.kind)));
            kind = kind.and(match &self.env.dialect.lenient {
                None => Kind::of_total_operator(own.kind, &op.symbol, other.kind),
                Some(lenient) => (!lenient.failing_operators.contains(&&*op.symbol)).then_some(Kind::Other),
            });
        }
        Ok((self.outcome(facts, kind.filter(|_| self.knows(op))), common))
    }

    pub(super) fn in_list(
        &mut self,
        left: &'r Expr,
        items: &'r [Expr],
        reads_an_outer_row: bool,
        gates: Option<&mut Gates<'r>>,
    ) -> Rewritten<Facts> {
        let (facts, common) = self.binary(left, &Op::plain("="), items, gates)?;
        // Postgres converts the items that read no row of this query to one type, an outer query's columns among them.
        let converts = items.len() > 1 && common.fallible && !items.iter().all(Expr::is_constant) && reads_an_outer_row;
        Ok(if converts { self.outcome(facts, None) } else { facts })
    }

    /// `left op ANY (right)`, or `ALL`.
    pub(super) fn quantified(
        &mut self,
        left: &'r Expr,
        op: &Op,
        right: &'r Expr,
        mut gates: Option<&mut Gates<'r>>,
    ) -> Rewritten<Facts> {
        let (own, items) = (self.operand(left, gates.as_deref_mut())?, self.operand(right, gates)?);
        refuse_lone_place(own, op, items)?;
        let is_total = self.knows(op) && op.compares() && own.kind.compares_safely_with(items.kind);
        Ok(self.outcome(own.and(items), is_total.then_some(Kind::Other)))
    }

    /// A pattern that ends in a lone backslash fails for just those texts that match it up to there.
    pub(super) fn like(
        &mut self,
        left: &'r Expr,
        op: &Op,
        pattern: &'r Expr,
        mut gates: Option<&mut Gates<'r>>,
    ) -> Rewritten<Facts> {
        let (text, wanted) = (self.expr(left)?, self.operand(pattern, gates.as_deref_mut())?.unless_a_place()?);
        let is_well_formed = match (pattern, gates) {
            _ if !self.knows(op) || text.kind != Kind::Text || wanted.kind == Kind::Collated => false,
            (Expr::Literal(Literal::Text(pattern)), _) => {
                (pattern.len() - pattern.trim_end_matches('\\').len()) % 2 == 0
            }
            (_, Some(gates)) if !wanted.varies && !wanted.fallible => {
                gates.list.push(Gate { operand: pattern, test: GateTest::IsAPattern });
                self.tally.failures += 1;
                true
            }
            _ => false,
        };
        Ok(self.outcome(text.and(wanted), is_well_formed.then_some(Kind::Other)))
    }
}

fn refuse_lone_place(left: Facts, op: &Op, right: Facts) -> Rewritten<()> {
    if left.kind == right.kind && op.compares() {
        Ok(())
    } else {
        left.unless_a_place().and(right.unless_a_place()).map(drop)
    }
}
