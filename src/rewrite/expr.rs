//! Walks an expression: secures its subqueries, vets what it calls, and works out whether it can fail.

use super::facts::{Facts, Kind};
use super::{Hazard, Rewriter, Rewritten};
use crate::model::SYSTEM_SCHEMA;
use crate::sql::{Body, Expr, Form, Literal, Op, Part, Query, Refusal, Subquery, TypeName};

/// Conjuncts that read no row, and fail at once where the statement would fail at some row.
///
/// Postgres tests such a conjunct before it scans anything. Behind one, `status = $1::mood` cannot fail for a
/// hidden row, and so can use its index like any other comparison.
pub(super) struct Gates {
    pub conjuncts: Vec<Expr>,
    /// Whether an operand here is evaluated whatever the rest of the condition is.
    pub unconditional: bool,
}

impl Rewriter<'_> {
    pub(super) fn expr(&mut self, expr: &mut Expr) -> Rewritten<Facts> {
        self.gated(expr, None)
    }

    pub(super) fn exprs<'e>(&mut self, exprs: impl IntoIterator<Item = &'e mut Expr>) -> Rewritten<Facts> {
        exprs.into_iter().try_fold(Facts::default(), |facts, expr| Ok(facts.and(self.expr(expr)?)))
    }

    /// Walks an expression that a plan may evaluate between a table's scan and the joins above it.
    pub(super) fn early(&mut self, expr: &mut Expr) -> Rewritten<Facts> {
        let facts = self.expr(expr)?;
        self.evaluated_early(facts);
        Ok(facts)
    }

    pub(super) fn evaluated_early(&mut self, facts: Facts) {
        if facts.fallible && facts.varies && !facts.aggregated {
            self.risk(Hazard::AfterScan);
        }
    }

    /// `facts`, for an operation that can fail unless `total` gives its kind.
    pub(super) fn outcome(&mut self, facts: Facts, total: Option<Kind>) -> Facts {
        self.failures += usize::from(total.is_none());
        // The result of what we do not know may be a number of any length.
        total.map_or(Facts { fallible: true, kind: Kind::Unbounded, ..facts }, |kind| facts.of_kind(kind))
    }

    pub(super) fn gated(&mut self, expr: &mut Expr, mut gates: Option<&mut Gates>) -> Rewritten<Facts> {
        match expr {
            Expr::Column(_) | Expr::Star(_) => self.reference(expr, false),
            Expr::Literal(literal) => Ok(Facts::constant(Kind::of_literal(literal))),
            Expr::Param(_) | Expr::Input(_) | Expr::Default | Expr::FromCatalog(_) => Ok(Facts::default()),
            Expr::And(parts) | Expr::Or(parts) => {
                gates.iter_mut().for_each(|gates| gates.unconditional = false);
                parts
                    .iter_mut()
                    .try_fold(Facts::default(), |facts, part| Ok(facts.and(self.gated(part, gates.as_deref_mut())?)))
            }
            Expr::Not(inner) | Expr::Is(inner, _) => Ok(self.gated(inner, gates)?.of_kind(Kind::Other)),
            Expr::Prefix(op, inner) => {
                let signed =
                    self.operator(op)? && op.symbol == "-" && matches!(**inner, Expr::Literal(Literal::Number(_)));
                let facts = self.expr(inner)?;
                Ok(self.outcome(facts, signed.then_some(facts.kind)))
            }
            Expr::Binary(left, op, right) if matches!(op.symbol.as_str(), "~~" | "!~~" | "~~*" | "!~~*") => {
                self.like(left, op, right, gates)
            }
            Expr::Binary(left, op, right) => self.binary(left, op, vec![right], gates),
            Expr::Quantified { left, op, right, .. } => {
                let facts = self.binary(left, op, vec![right], gates)?;
                Ok(if is_comparison(op) { facts } else { self.outcome(facts, None) })
            }
            Expr::InList(left, items) => self.binary(left, &Op::plain("="), items.iter_mut().collect(), gates),
            Expr::Cast(inner, ty) => self.cast(inner, ty),
            Expr::Call(call) => self.call(call),
            Expr::Field(inner, name) => {
                let column = matches!((&**inner, &name), (Expr::Column(parts), Some(name)) if self.is_column_of_row(parts, name));
                name.iter().filter(|_| !column).try_for_each(|name| self.field(name))?;
                let facts = self.expr(inner)?;
                Ok(self.outcome(facts, None))
            }
            Expr::Subquery(kind, query) => self.subquery(*kind, query),
            Expr::Syntax(form, parts) => self.syntax(*form, parts, gates),
        }
    }

    fn is_column_of_row(&self, row: &[String], name: &str) -> bool {
        matches!(self.find(&mut row.to_vec()), Ok(super::reference::Found::Row(_, relation)) if relation.columns.find(name).is_some())
    }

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

    /// An operand that is the same for every row does not count as fallible once it has a gate.
    fn operand(&mut self, expr: &mut Expr, gates: Option<&mut Gates>) -> Rewritten<Facts> {
        let (references, unrepeatables, level) = (self.references.len(), self.unrepeatables, self.frames.len());
        let facts = self.expr(expr)?;
        let reads_outside =
            self.references.iter().skip(references).any(|reference| reference.frame.is_none_or(|frame| frame < level));
        let repeatable = self.unrepeatables == unrepeatables
            && !reads_outside
            && !facts.aggregated
            && !matches!(expr, Expr::Subquery(Subquery::Rows, _));
        match gates {
            Some(gates) if gates.unconditional && facts.fallible && repeatable => {
                gates.conjuncts.push(expr.clone().evaluated());
                // Its conversion to the other side's type cannot depend on a row.
                Ok(Facts::constant(if facts.kind == Kind::Unbounded && !is_numeric_cast(expr) {
                    Kind::Other
                } else {
                    facts.kind
                }))
            }
            _ => Ok(facts),
        }
    }

    fn binary(
        &mut self,
        left: &mut Expr,
        op: &Op,
        rights: Vec<&mut Expr>,
        mut gates: Option<&mut Gates>,
    ) -> Rewritten<Facts> {
        let known = self.operator(op)?;
        let own = self.operand(left, gates.as_deref_mut())?;
        let (mut facts, mut kind) = (own, Some(Kind::Other));
        for right in rights {
            // A float on this side would make Postgres convert the column, which can overflow.
            if own.kind == Kind::Unbounded
                && !own.fallible
                && is_comparison(op)
                && matches!(right, Expr::Param(_))
                && gates.is_some()
            {
                self.as_numeric(right, left);
            }
            let other = self.operand(right, gates.as_deref_mut())?;
            facts = facts.and(other);
            kind = kind.and(Kind::of_total_operator(own.kind, &op.symbol, other.kind));
        }
        Ok(self.outcome(facts, kind.filter(|_| known)))
    }

    /// Casts a parameter that is compared with a `numeric` column.
    fn as_numeric(&self, parameter: &mut Expr, column: &Expr) {
        let Expr::Column(parts) = column else { return };
        if let Ok(super::reference::Found::Column(_, column)) = self.find(&mut parts.clone())
            && let Some((scan, id)) = column.origin
            && self.scans.get(scan).is_some_and(|scan| self.model[scan.table][id].ty == crate::model::Type::Decimal)
        {
            *parameter = parameter.take().cast_to("numeric");
        }
    }

    /// A pattern that ends in a lone backslash fails for just those texts that match it up to there.
    fn like(
        &mut self,
        left: &mut Expr,
        op: &Op,
        pattern: &mut Expr,
        mut gates: Option<&mut Gates>,
    ) -> Rewritten<Facts> {
        let known = self.operator(op)?;
        let (text, wanted) = (self.expr(left)?, self.operand(pattern, gates.as_deref_mut())?);
        let well_formed = match (&*pattern, gates) {
            _ if !known || text.kind != Kind::Text => false,
            (Expr::Literal(Literal::Text(pattern)), _) => {
                (pattern.len() - pattern.trim_end_matches('\\').len()) % 2 == 0
            }
            (_, Some(gates)) if !wanted.varies && !wanted.fallible => {
                let pattern = pattern.clone().cast_to("text");
                let length = |text: Expr| Expr::call("length", vec![text]);
                let trailing =
                    length(pattern.clone()).op("-", length(Expr::call("rtrim", vec![pattern, Expr::text("\\")])));
                let ending = Expr::call("repeat", vec![Expr::text("\\"), trailing.op("%", Expr::number(2))]);
                gates.conjuncts.push(Expr::text("x").op("~~", ending).evaluated());
                self.failures += 1;
                true
            }
            _ => false,
        };
        Ok(self.outcome(text.and(wanted), well_formed.then_some(Kind::Other)))
    }

    pub(super) fn type_name(&self, ty: &mut TypeName) {
        if ty.schema.is_none() {
            ty.schema = self.model.schema_of_type(&ty.name).map(str::to_owned);
        }
    }

    fn cast(&mut self, inner: &mut Expr, ty: &mut TypeName) -> Rewritten<Facts> {
        self.type_name(ty);
        let (facts, kind) = (self.expr(inner)?, Kind::of_type(ty));
        let built_in = ty.schema.as_deref() == Some(SYSTEM_SCHEMA);
        let total = match (facts.kind, kind) {
            // Postgres reads a constant while it parses the statement, though a domain's check comes later.
            (Kind::Untyped, _) if matches!(inner, Expr::Literal(_)) => {
                built_in || self.model.is_enum(ty.schema.as_deref(), &ty.name)
            }
            (_, Kind::Text) => true,
            (Kind::Integer, _) => {
                built_in
                    && !ty.array
                    && ty.modifiers.is_empty()
                    && matches!(ty.name.as_str(), "int8" | "numeric" | "float8")
            }
            _ => false,
        };
        Ok(self.outcome(facts, total.then_some(kind)).of_kind(kind))
    }

    fn syntax(&mut self, form: Form, parts: &mut [Part], gates: Option<&mut Gates>) -> Rewritten<Facts> {
        let compares = matches!(form, Form::Choice("nullif" | "greatest" | "least"))
            || form == Form::Case && matches!(parts.get(1), Some(Part::Expr(_)));
        let is_result: Vec<_> = parts
            .windows(2)
            .filter(|pair| matches!(pair, [_, Part::Expr(_)]))
            .map(|pair| matches!(pair, [Part::Word("THEN" | "ELSE"), _]))
            .collect();
        let mut operands = parts.iter_mut().flat_map(Part::exprs_mut);
        if let (Form::Between | Form::DistinctFrom, Some(left)) =
            (form, matches!(form, Form::Between | Form::DistinctFrom).then(|| operands.next()).flatten())
        {
            let custom = ["<", "<=", ">", ">="].iter().try_fold(false, |custom, symbol| {
                Ok(form == Form::Between && !self.operator(&Op::plain(symbol))? || custom)
            })?;
            let facts = self.binary(left, &Op::plain("="), operands.collect(), gates)?;
            return Ok(if custom { self.outcome(facts, None) } else { facts });
        }
        let aggregating = self.aggregate(form == Form::Grouping);
        let each = operands.map(|operand| self.expr(operand)).collect::<Rewritten<Vec<_>>>()?;
        self.stop_aggregating(aggregating);
        let all = each.iter().fold(Facts::default(), |all, facts| all.and(*facts));
        let either = |wanted: &dyn Fn(usize) -> bool| {
            each.iter()
                .enumerate()
                .filter(|(place, _)| wanted(*place))
                .fold(Facts::constant(Kind::Untyped), |either, (_, facts)| either.or(Facts::constant(facts.kind)))
        };
        let result = either(&|place| form != Form::Case || is_result.get(place) == Some(&true));
        let compared = either(&|place| form != Form::Case || is_result.get(place) != Some(&true));
        let comparable =
            !compares || self.operator(&Op::plain("="))? && !compared.fallible && compared.kind != Kind::Opaque;
        let kind = if result.kind == Kind::Untyped { Kind::Text } else { result.kind };
        Ok(match form {
            Form::Case | Form::Choice(_) => self.outcome(all, (comparable && !result.fallible).then_some(kind)),
            // Arrays that differ in length do not stack.
            Form::Array => {
                let scalars = !all.varies
                    || each.iter().all(|facts| matches!(facts.kind, Kind::Integer | Kind::Text | Kind::Untyped));
                self.outcome(
                    all,
                    (scalars && !result.fallible).then_some(if kind == Kind::Unbounded { kind } else { Kind::Other }),
                )
            }
            Form::Row => {
                let plain = each.iter().all(|facts| !matches!(facts.kind, Kind::Opaque | Kind::Unbounded));
                all.of_kind(if plain { Kind::Other } else { Kind::Opaque })
            }
            Form::Collate | Form::Clause => all.of_kind(kind),
            Form::Session(_) => all,
            Form::Grouping => Facts { aggregated: true, ..all },
            Form::Subscript | Form::Between | Form::DistinctFrom => self.outcome(all, None),
        })
    }

    fn subquery(&mut self, kind: Subquery, query: &mut Query) -> Rewritten<Facts> {
        let failures = self.failures;
        let columns = self.query(query, false)?;
        let values = columns
            .known
            .iter()
            .map(|column| column.facts)
            .reduce(|a, b| a.and(b).of_kind(Kind::Opaque.min_of(a.kind, b.kind)));
        let values = values.filter(|_| !columns.open).unwrap_or(Facts::UNKNOWN);
        // `x IN (SELECT f(y) …)` becomes a join, and `x = f(y)` a condition of the scan of `y`.
        if kind == Subquery::Rows && values.fallible {
            self.risk(Hazard::InScan);
        }
        let single = kind != Subquery::Scalar || has_one_row_at_most(query, self);
        let stacks = kind != Subquery::Array || matches!(values.kind, Kind::Integer | Kind::Text);
        let own = if kind == Subquery::Exists { Kind::Other } else { values.kind };
        let total = single && stacks && self.failures == failures;
        Ok(self.outcome(Facts::column(own), total.then_some(own)).of_kind(own))
    }
}

impl Kind {
    /// The kind of a row of two values, which is `self` unless both compare safely with anything.
    fn min_of(self, a: Self, b: Self) -> Self {
        if a.compares_safely_with(Self::Other) && b.compares_safely_with(Self::Other) { Self::Other } else { self }
    }
}

fn is_comparison(op: &Op) -> bool {
    matches!(op.symbol.as_str(), "=" | "<>" | "<" | "<=" | ">" | ">=")
}

fn is_numeric_cast(expr: &Expr) -> bool {
    matches!(expr, Expr::Cast(..))
}

fn has_one_row_at_most(query: &Query, rewriter: &Rewriter<'_>) -> bool {
    let limited =
        !query.with_ties && matches!(&query.limit, Some(Expr::Literal(Literal::Number(limit))) if limit == "1");
    let Body::Select(select) = &query.body else { return limited };
    let is_aggregate =
        |expr: &Expr| matches!(expr, Expr::Call(call) if call.over.is_none() && rewriter.is_aggregate(call));
    limited || select.group.is_empty() && select.items.iter().all(|item| is_aggregate(&item.expr))
}
