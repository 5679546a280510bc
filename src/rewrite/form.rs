//! Walks the expressions that are made of keywords, such as `CASE`, `BETWEEN` and `ARRAY[…]`.

use super::facts::{Facts, Kind};
use super::gate::Gates;
use super::{Rewriter, Rewritten};
use crate::sql::{Expr, Form, Op, Part};

impl Rewriter<'_> {
    pub(super) fn syntax(&mut self, form: Form, parts: &mut [Part], gates: Option<&mut Gates>) -> Rewritten<Facts> {
        match form {
            Form::Between => self.comparison(parts, &["<", "<=", ">", ">="], gates),
            Form::DistinctFrom => self.comparison(parts, &[], gates),
            Form::Case => self.case(parts),
            Form::Choice(name) => {
                let each = self.each(parts)?;
                let compared = if name == "coalesce" { &[] } else { each.as_slice() };
                self.choice(all(&each), &each, compared)
            }
            Form::Array => self.array(parts),
            Form::Row => {
                let each = self.each(parts)?;
                let kind = Kind::of_row(&each);
                Ok(self.outcome(all(&each), (kind == Kind::Row).then_some(kind)).of_kind(kind))
            }
            Form::Collate => self.each(parts).map(|each| all(&each).of_kind(collated(parts, common(&each).kind))),
            // A window's frame fails on an offset that is negative or null.
            Form::Clause if parts.windows(2).any(is_unchecked_offset) => {
                self.each(parts).map(|each| self.outcome(all(&each), None))
            }
            Form::Clause => self.each(parts).map(|each| all(&each).of_kind(common(&each).kind)),
            Form::Session(name) => Ok(Facts::constant(match name {
                "current_date" => Kind::Date,
                "localtimestamp" => Kind::Timestamp,
                _ => Kind::Other,
            })),
            Form::Subscript => self.each(parts).map(|each| self.outcome(all(&each), None)),
            Form::Grouping => {
                let aggregating = self.aggregate(true);
                let each = self.each(parts)?;
                self.stop_aggregating(aggregating);
                Ok(Facts { aggregated: true, ..all(&each) })
            }
        }
    }

    fn each(&mut self, parts: &mut [Part]) -> Rewritten<Vec<Facts>> {
        operands(parts).map(|operand| self.expr(operand)).collect()
    }

    /// A form that compares its first operand with the others, by `=` or by these `symbols`.
    fn comparison(&mut self, parts: &mut [Part], symbols: &[&str], gates: Option<&mut Gates>) -> Rewritten<Facts> {
        let mut known = true;
        for symbol in symbols {
            known &= self.operator(&Op::plain(symbol))?;
        }
        let mut operands = operands(parts);
        let Some(left) = operands.next() else { return Ok(Facts::default()) };
        let facts = self.compare(left, operands, gates)?;
        Ok(if known { facts } else { self.outcome(facts, None) })
    }

    fn case(&mut self, parts: &mut [Part]) -> Rewritten<Facts> {
        let has_subject = matches!(parts.get(1), Some(Part::Expr(_)));
        let (mut results, mut tests, mut is_result) = (Vec::new(), Vec::new(), false);
        for part in parts {
            match part {
                Part::Word(word) => is_result = matches!(*word, "THEN" | "ELSE"),
                Part::Expr(result) if is_result => results.push(self.expr(result)?),
                other => tests.extend(self.each(std::slice::from_mut(other))?),
            }
        }
        self.choice(all(&results).and(all(&tests)), &results, if has_subject { &tests } else { &[] })
    }

    /// A form whose value is one of `results`, and which compares the values of `compared` to pick it.
    fn choice(&mut self, operands: Facts, results: &[Facts], compared: &[Facts]) -> Rewritten<Facts> {
        let (result, common_type) = (common(results), common(compared));
        let comparable = compared.is_empty()
            || self.operator(&Op::plain("="))? && !common_type.fallible && common_type.kind != Kind::Opaque;
        Ok(self.outcome(operands, (comparable && !result.fallible).then_some(result.kind)))
    }

    fn array(&mut self, parts: &mut [Part]) -> Rewritten<Facts> {
        let is_nested = operands(parts).any(|item| matches!(item, Expr::Syntax(Form::Array, _)));
        let each = self.each(parts)?;
        let (operands, item) = (all(&each), common(&each));
        // Items that are arrays themselves do not stack if they differ in length.
        let stacks = !operands.varies && !is_nested
            || each.iter().all(|facts| matches!(facts.kind, Kind::Integer | Kind::Text | Kind::Untyped));
        let kind =
            if matches!(item.kind, Kind::Unbounded | Kind::Uncertain | Kind::Opaque) { item.kind } else { Kind::Other };
        Ok(self.outcome(operands, (stacks && !item.fallible).then_some(kind)))
    }
}

fn operands(parts: &mut [Part]) -> impl Iterator<Item = &mut Expr> {
    parts.iter_mut().flat_map(Part::exprs_mut)
}

fn is_unchecked_offset(pair: &[Part]) -> bool {
    matches!(pair, [Part::Expr(offset), Part::Word("PRECEDING" | "FOLLOWING")] if !offset.is_count())
}

fn all(operands: &[Facts]) -> Facts {
    operands.iter().copied().fold(Facts::default(), Facts::and)
}

/// The type that Postgres converts all the values to, and whether the conversion can fail.
fn common(values: &[Facts]) -> Facts {
    let kinds = values.iter().map(|value| Facts::constant(value.kind));
    let common = kinds.fold(Facts::constant(Kind::Untyped), Facts::or);
    if common.kind == Kind::Untyped { common.of_kind(Kind::Text) } else { common }
}

/// The kind of `value COLLATE name`. Any but the built-in collations may be one that `LIKE` fails on.
fn collated(parts: &[Part], kind: Kind) -> Kind {
    let name = if let Some(Part::Name(name)) = parts.last() { name.last() } else { None };
    if name.is_some_and(|name| matches!(name.as_str(), "C" | "POSIX" | "default")) { kind } else { Kind::Collated }
}
