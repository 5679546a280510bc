//! Works out whether an expression can fail.

use super::Analyser;
use super::facts::Facts;
use super::needs::{Gate, Hazard};
use crate::model::{Kind, SYSTEM_SCHEMA};
use crate::rewrite::Rewritten;
use crate::rewrite::ids::{QueryId, ReferenceId};
use crate::rewrite::resolve::bound::{Body, Expr, Meaning, Outputs, Query};
use crate::sql::{Literal, Subquery, TypeName};

/// The gates of one conjunct.
pub(super) struct Gates<'r> {
    pub list: Vec<Gate<'r>>,
    /// How many frames are open.
    pub depth: usize,
    /// Whether an operand here is evaluated whatever the rest of the condition is.
    pub is_unconditional: bool,
}

impl<'r> Analyser<'r> {
    pub(super) fn expr(&mut self, expr: &'r Expr) -> Rewritten<Facts> {
        self.gated(expr, None)
    }

    pub(super) fn exprs(&mut self, exprs: impl IntoIterator<Item = &'r Expr>) -> Rewritten<Vec<Facts>> {
        exprs.into_iter().map(|expr| self.expr(expr)).collect()
    }

    /// For an expression in a clause that may take gates.
    pub(super) fn gated(&mut self, expr: &'r Expr, gates: Option<&mut Gates<'r>>) -> Rewritten<Facts> {
        self.value(expr, gates)?.unless_a_place()
    }

    /// Likewise, for a caller that deals with a `ctid` itself.
    pub(super) fn value(&mut self, expr: &'r Expr, mut gates: Option<&mut Gates<'r>>) -> Rewritten<Facts> {
        match expr {
            Expr::Column(id) | Expr::Star(Some(id)) => self.reference(*id),
            Expr::Literal(literal) => Ok(Facts::constant(Kind::of_literal(literal))),
            Expr::Star(None) | Expr::Param(_) | Expr::Default => Ok(Facts::default()),
            Expr::And(parts) | Expr::Or(parts) => {
                gates.iter_mut().for_each(|gates| gates.is_unconditional = false);
                parts
                    .iter()
                    .try_fold(Facts::default(), |facts, part| Ok(facts.and(self.gated(part, gates.as_deref_mut())?)))
            }
            Expr::Not(inner) | Expr::Is(inner, _) => Ok(self.gated(inner, gates)?.of_kind(Kind::Other)),
            Expr::Prefix(op, inner) => {
                let is_signed =
                    self.knows(op) && op.symbol == "-" && matches!(**inner, Expr::Literal(Literal::Number(_)));
                let facts = self.expr(inner)?;
                Ok(self.outcome(facts, (is_signed || self.env.dialect.lenient.is_some()).then_some(facts.kind)))
            }
            Expr::Binary(left, op, right) if op.is_like() => self.like(left, op, right, gates),
            Expr::Binary(left, op, right) => Ok(self.binary(left, op, [&**right], gates)?.0),
            Expr::Quantified { left, op, right, .. } => self.quantified(left, op, right, gates),
            Expr::InList { left, items, reads_an_outer_row } => self.in_list(left, items, *reads_an_outer_row, gates),
            Expr::Cast(inner, ty) => self.cast(inner, ty),
            Expr::Call(call) => self.call(call),
            Expr::Field(inner, _) => self.expr(inner).map(|facts| self.outcome(facts, None)),
            Expr::Subquery(usage, query) => {
                let facts = self.subqueries[*query].map_or_else(|| self.subquery(*usage, *query), Ok)?;
                Ok(*self.subqueries[*query].insert(facts))
            }
            Expr::Syntax(form, parts) => self.syntax(*form, parts, gates),
        }
    }

    fn reference(&mut self, id: ReferenceId) -> Rewritten<Facts> {
        let reference = &self.resolved.references[id];
        let facts = match &reference.meaning {
            Meaning::Column { value, origin, .. } => {
                let (facts, stored) = (
                    self.facts_of(*value),
                    origin.map(|(usage, id)| &self.env.model[self.resolved.uses[usage].table][id]),
                );
                self.has_oids |=
                    facts.kind == Kind::Opaque && stored.is_none_or(|own| Kind::is_oid(&own.stored.base_type.name));
                facts
            }
            Meaning::System(table, _) => {
                self.has_oids |= reference.name == "tableoid";
                Facts::column(match reference.name.as_str() {
                    "ctid" => Kind::Place(*table),
                    "tableoid" => Kind::Opaque,
                    _ => Kind::Other,
                })
            }
            Meaning::Row(row) => {
                if row.is_one_value {
                    self.refuse_places(&row.values)?;
                }
                let fallible = row.values.iter().any(|value| self.facts_of(*value).fallible);
                Facts { fallible, ..Facts::column(Kind::Opaque) }
            }
            Meaning::Unknown => Facts::UNKNOWN,
        };
        self.tally.failures += usize::from(facts.fallible);
        Ok(facts)
    }

    fn cast(&mut self, inner: &'r Expr, ty: &TypeName) -> Rewritten<Facts> {
        self.has_oids |= Kind::is_oid(&ty.name);
        let facts = self.expr(inner)?;
        let kind = match (facts.kind, Kind::of_type(ty)) {
            (Kind::Collated, Kind::Text) => Kind::Collated,
            (_, kind) => kind,
        };
        let is_built_in = ty.schema.as_deref() == Some(SYSTEM_SCHEMA);
        let is_total = match (facts.kind, kind) {
            _ if self.env.dialect.lenient.is_some() => true,
            // Postgres reads a constant while it parses the statement, though a domain's check comes later.
            (Kind::Untyped, _) if matches!(inner, Expr::Literal(_)) => {
                is_built_in || self.env.model.is_enum(ty.schema.as_deref(), &ty.name)
            }
            (_, Kind::Text | Kind::Collated) => true,
            (Kind::Integer, _) => {
                let holds_any_integer = matches!(ty.name.as_str(), "int8" | "numeric" | "float8");
                is_built_in && holds_any_integer && !ty.array && ty.modifiers.is_empty()
            }
            _ => false,
        };
        Ok(self.outcome(facts, is_total.then_some(kind)).of_kind(kind))
    }

    fn subquery(&mut self, usage: Subquery, id: QueryId) -> Rewritten<Facts> {
        let (before, query) = (self.tally, &self.resolved.queries[id]);
        self.nested(id)?;
        if usage != Subquery::Exists && query.outputs.values.len() > 1 {
            self.refuse_places(&query.outputs.values)?;
        }
        let value = self.value_of(&query.outputs);
        // `x IN (SELECT f(y) …)` becomes a join, and `x = f(y)` a condition of the scan of `y`.
        if usage == Subquery::Rows && value.fallible {
            self.risk(Hazard::InScan, "the column of a subquery after `IN` or `ANY` can fail");
        }
        let (kind, takes_any_rows) = match usage {
            Subquery::Exists => (Kind::Other, true),
            Subquery::Rows => (value.kind, true),
            Subquery::Scalar => {
                (value.kind, self.env.dialect.scalar_subquery_takes_any_rows || has_one_row_at_most(query))
            }
            // Items that are arrays themselves do not stack if they differ in length.
            Subquery::Array if matches!(value.kind, Kind::Integer | Kind::Text) => (Kind::Other, true),
            Subquery::Array => (value.kind, matches!(value.kind, Kind::Place(_))),
        };
        let is_total = takes_any_rows && self.tally.failures == before.failures;
        Ok(self.outcome(Facts::column(kind), is_total.then_some(kind)).of_kind(kind))
    }

    /// The facts of a subquery's only column, or of the row that its columns make.
    fn value_of(&mut self, outputs: &Outputs) -> Facts {
        match self.each_of(&outputs.values).as_slice() {
            _ if outputs.is_open => Facts::UNKNOWN,
            [] => Facts::UNKNOWN,
            [only] => *only,
            several => Facts::of_all(several).of_kind(Kind::of_row(several)),
        }
    }
}

fn has_one_row_at_most(query: &Query) -> bool {
    let is_limited =
        !query.with_ties && matches!(&query.limit, Some(Expr::Literal(Literal::Number(limit))) if limit == "1");
    let Body::Select(select) = &query.body else { return is_limited };
    let is_aggregate = |expr: &Expr| matches!(expr, Expr::Call(call) if call.is_aggregate);
    is_limited || select.group.is_empty() && select.items.iter().all(|item| is_aggregate(&item.term.expr))
}
