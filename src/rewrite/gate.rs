//! Gates: conjuncts that read no row, and fail at once where the statement would fail at some row.
//!
//! Postgres tests such a conjunct before it scans anything. Behind one, `status = $1::mood` cannot fail for a
//! hidden row, and so can use its index like any other comparison.

use super::facts::{Facts, Kind};
use super::{Rewriter, Rewritten};
use crate::sql::{Expr, Subquery};

/// The gates of one clause.
pub(super) struct Gates {
    pub conjuncts: Vec<Expr>,
    /// Whether an operand here is evaluated whatever the rest of the condition is.
    pub unconditional: bool,
}

impl Gates {
    fn evaluate(&mut self, value: Expr) {
        self.conjuncts.push(value.evaluated());
    }

    /// Fails if the `LIKE` pattern ends in a lone backslash.
    pub fn check_pattern(&mut self, pattern: &Expr) {
        let (pattern, backslash) = (pattern.clone().cast_to("text"), || Expr::text("\\"));
        let length = |text: Expr| Expr::call("length", vec![text]);
        let trailing = length(pattern.clone()).op("-", length(Expr::call("rtrim", vec![pattern, backslash()])));
        let ending = Expr::call("repeat", vec![backslash(), trailing.op("%", Expr::number(2))]);
        self.evaluate(Expr::text("x").op("~~", ending));
    }

    /// Fails if the number is too large to be compared with a float.
    pub fn check_float(&mut self, number: &Expr) {
        self.evaluate(number.clone().coalesce(Expr::NULL.cast_to("float8")));
    }
}

impl Rewriter<'_> {
    /// Walks an operand. One that is the same for every row does not count as fallible once it has a gate.
    pub(super) fn operand(&mut self, expr: &mut Expr, gates: Option<&mut Gates>) -> Rewritten<Facts> {
        let (references, unrepeatables, level) = (self.references.len(), self.unrepeatables, self.frames.len());
        let facts = self.expr(expr)?;
        let Some(gates) = gates.filter(|gates| gates.unconditional && facts.fallible) else { return Ok(facts) };
        let reads_a_row = facts.aggregated || self.references_since(references, level).next().is_some();
        let is_one_value = !matches!(expr, Expr::Subquery(Subquery::Rows, _));
        // A gate stands outside the masks, whichever query we take a name to belong to.
        let mut names = self.references.iter().skip(references).map(|reference| &reference.name);
        let may_be_masked = names.any(|name| self.writes.masked_names.contains(name));
        if reads_a_row || may_be_masked || !is_one_value || self.unrepeatables > unrepeatables {
            return Ok(facts);
        }
        gates.evaluate(expr.clone());
        // Only a cast tells that it is a `numeric`. Otherwise it is taken for what a parameter is.
        let unknown = matches!(facts.kind, Kind::Unbounded | Kind::Uncertain) && !matches!(expr, Expr::Cast(..));
        Ok(Facts::constant(if unknown { Kind::Other } else { facts.kind }))
    }
}
