//! Whether the expressions that are made of keywords can fail, such as `CASE`, `BETWEEN` and `ARRAY[…]`.

use super::Analyser;
use super::expr::Gates;
use super::facts::Facts;
use crate::model::Kind;
use crate::rewrite::Rewritten;
use crate::rewrite::resolve::bound::Expr;
use crate::sql::{Form, Op, Part};

impl<'r> Analyser<'r> {
    pub(super) fn syntax(
        &mut self,
        form: Form,
        parts: &'r [Part<Expr>],
        gates: Option<&mut Gates<'r>>,
    ) -> Rewritten<Facts> {
        let mut each = || self.exprs(operands(parts)).map(|each| (Facts::of_all(&each), each));
        Ok(match form {
            Form::Between => self.comparison(parts, &["<", "<=", ">", ">="], gates)?,
            Form::DistinctFrom => self.comparison(parts, &[], gates)?,
            Form::Case => self.case(parts)?,
            Form::Array => self.array(parts)?,
            Form::Choice(name) => {
                let (all, each) = each()?;
                self.choice(all, &each, if name == "coalesce" { &[] } else { &each })
            }
            Form::Row => {
                let (all, each) = each()?;
                let kind = Kind::of_row(&each);
                self.outcome(all, (kind == Kind::Row).then_some(kind)).of_kind(kind)
            }
            Form::Collate => each().map(|(all, each)| all.of_kind(collated(parts, common(&each).kind)))?,
            // A window's frame fails on an offset that is negative or null.
            Form::Clause if !parts.windows(2).any(is_unchecked_offset) => {
                let (all, each) = each()?;
                all.of_kind(if each.iter().any(|key| key.may_not_sort()) { Kind::Opaque } else { common(&each).kind })
            }
            Form::Clause | Form::Subscript => {
                let (all, _) = each()?;
                self.outcome(all, None)
            }
            Form::Session("current_date") => Facts::constant(Kind::Date),
            Form::Session("localtimestamp") => Facts::constant(Kind::Timestamp),
            Form::Session(_) => Facts::constant(Kind::Other),
            Form::Grouping => Facts { aggregated: true, ..each()?.0 },
        })
    }

    /// A form that compares its first operand with the others, by `=` or by these `symbols`.
    fn comparison(
        &mut self,
        parts: &'r [Part<Expr>],
        symbols: &[&str],
        gates: Option<&mut Gates<'r>>,
    ) -> Rewritten<Facts> {
        let mut operands = operands(parts);
        let Some(left) = operands.next() else { return Ok(Facts::default()) };
        let (facts, _) = self.binary(left, &Op::plain("="), operands, gates)?;
        let is_known = symbols.iter().all(|symbol| self.env.knows_operator(None, symbol));
        Ok(if is_known { facts } else { self.outcome(facts, None) })
    }

    fn case(&mut self, parts: &'r [Part<Expr>]) -> Rewritten<Facts> {
        let has_subject = matches!(parts.get(1), Some(Part::Expr(_)));
        let (mut results, mut tests, mut is_result) = (Vec::new(), Vec::new(), false);
        for part in parts {
            match part {
                Part::Word(word) => is_result = matches!(*word, "THEN" | "ELSE"),
                other => if is_result { &mut results } else { &mut tests }.extend(self.exprs(other.exprs())?),
            }
        }
        let operands = Facts::of_all(&results).and(Facts::of_all(&tests));
        Ok(self.choice(operands, &results, if has_subject { &tests } else { &[] }))
    }

    /// A form whose value is one of `results`, and which compares the values of `compared` to pick it.
    fn choice(&mut self, operands: Facts, results: &[Facts], compared: &[Facts]) -> Facts {
        let (result, common_type) = (common(results), common(compared));
        let is_comparable = compared.is_empty()
            || self.env.knows_operator(None, "=") && !common_type.fallible && common_type.kind != Kind::Opaque;
        self.outcome(operands, (is_comparable && !result.fallible).then_some(result.kind))
    }

    fn array(&mut self, parts: &'r [Part<Expr>]) -> Rewritten<Facts> {
        let is_nested = operands(parts).any(|item| matches!(item, Expr::Syntax(Form::Array, _)));
        let each = self.exprs(operands(parts))?;
        let (operands, item) = (Facts::of_all(&each), common(&each));
        // Items that are arrays themselves do not stack if they differ in length.
        let stacks = !operands.varies && !is_nested
            || each.iter().all(|facts| matches!(facts.kind, Kind::Integer | Kind::Text | Kind::Untyped));
        let kind =
            if matches!(item.kind, Kind::Unbounded | Kind::Uncertain | Kind::Opaque) { item.kind } else { Kind::Other };
        Ok(self.outcome(operands, (stacks && !item.fallible).then_some(kind)))
    }
}

fn operands(parts: &[Part<Expr>]) -> impl Iterator<Item = &Expr> {
    parts.iter().flat_map(Part::exprs)
}

fn is_unchecked_offset(pair: &[Part<Expr>]) -> bool {
    matches!(pair, [Part::Expr(offset), Part::Word("PRECEDING" | "FOLLOWING")] if !offset.is_count())
}

/// The type that Postgres converts all the values to, and whether the conversion can fail.
fn common(values: &[Facts]) -> Facts {
    let kinds = values.iter().map(|value| Facts::constant(value.kind));
    let common = kinds.fold(Facts::constant(Kind::Untyped), Facts::or);
    if common.kind == Kind::Untyped { common.of_kind(Kind::Text) } else { common }
}

/// The kind of `value COLLATE name`. Any but the built-in collations may be one that `LIKE` fails on.
fn collated(parts: &[Part<Expr>], kind: Kind) -> Kind {
    let name = if let Some(Part::Name(name)) = parts.last() { name.last() } else { None };
    if name.is_some_and(|name| matches!(name.as_str(), "C" | "POSIX" | "default")) { kind } else { Kind::Collated }
}
