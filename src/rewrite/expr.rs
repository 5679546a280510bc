//! Walks an expression: secures its subqueries, vets what it calls, and works out whether it can fail.

use super::facts::{Facts, Kind};
use super::gate::Gates;
use super::operator::is_like;
use super::reference::Found;
use super::{Hazard, Rewriter, Rewritten};
use crate::model::SYSTEM_SCHEMA;
use crate::sql::{Expr, Ident, Literal, TypeName};

impl Rewriter<'_> {
    pub(super) fn expr(&mut self, expr: &mut Expr) -> Rewritten<Facts> {
        self.gated(expr, None)
    }

    pub(super) fn exprs<'e>(&mut self, exprs: impl IntoIterator<Item = &'e mut Expr>) -> Rewritten<Facts> {
        exprs.into_iter().try_fold(Facts::default(), |facts, expr| Ok(facts.and(self.expr(expr)?)))
    }

    /// Walks an expression that a plan may evaluate between a table's scan and the joins above it.
    pub(super) fn early(&mut self, expr: &mut Expr) -> Rewritten<()> {
        let facts = self.repeated(expr)?;
        self.evaluated_early(facts);
        Ok(())
    }

    pub(super) fn evaluated_early(&mut self, facts: Facts) {
        if facts.fallible && (facts.varies || self.dialect.is_sqlite()) && !facts.aggregated {
            self.risk(Hazard::AfterScan);
        }
    }

    /// `facts`, for an operation that can fail unless `total` gives its kind.
    pub(super) fn outcome(&mut self, facts: Facts, total: Option<Kind>) -> Facts {
        self.failures += usize::from(total.is_none());
        total.map_or(Facts { fallible: true, kind: Kind::Uncertain, ..facts }, |kind| facts.of_kind(kind))
    }

    /// Walks an expression in a clause that may take gates.
    pub(super) fn gated(&mut self, expr: &mut Expr, mut gates: Option<&mut Gates>) -> Rewritten<Facts> {
        match expr {
            Expr::Column(_) | Expr::Star(_) => self.reference(expr, false),
            Expr::Literal(literal) => Ok(Facts::constant(Kind::of_literal(literal))),
            Expr::Param(_) | Expr::Input(_) | Expr::Default | Expr::FromCatalog(_) => Ok(Facts::default()),
            Expr::And(parts) | Expr::Or(parts) => {
                if let Some(gates) = &mut gates {
                    gates.unconditional = false;
                }
                parts
                    .iter_mut()
                    .try_fold(Facts::default(), |facts, part| Ok(facts.and(self.gated(part, gates.as_deref_mut())?)))
            }
            Expr::Not(inner) | Expr::Is(inner, _) => Ok(self.gated(inner, gates)?.of_kind(Kind::Other)),
            Expr::Prefix(op, inner) => {
                let signed =
                    self.operator(op)? && op.symbol == "-" && matches!(**inner, Expr::Literal(Literal::Number(_)));
                let facts = self.expr(inner)?;
                Ok(self.outcome(facts, (signed || self.dialect.is_sqlite()).then_some(facts.kind)))
            }
            Expr::Binary(left, op, right) if is_like(op) => self.like(left, op, right, gates),
            Expr::Binary(left, op, right) => self.binary(left, op, [&mut **right], gates),
            Expr::Quantified { left, op, right, .. } => self.quantified(left, op, right, gates),
            Expr::InList(left, items) => self.in_list(left, items, gates),
            Expr::Cast(inner, ty) => self.cast(inner, ty),
            Expr::Call(call) => self.call(call),
            Expr::Field(inner, name) => self.field_of(inner, name.as_ref()),
            Expr::Subquery(kind, query) => self.subquery(*kind, query),
            Expr::Syntax(form, parts) => self.syntax(*form, parts, gates),
        }
    }

    fn field_of(&mut self, value: &mut Expr, name: Option<&Ident>) -> Rewritten<Facts> {
        if let Some(name) = name
            && !self.is_row_with(value, name)
        {
            self.field(name)?;
        }
        let facts = self.expr(value)?;
        Ok(self.outcome(facts, None))
    }

    /// Only a table's row is sure to be one. That of a function in `FROM` may be a plain value.
    fn is_row_with(&self, value: &Expr, column: &str) -> bool {
        let Expr::Column(parts) = value else { return false };
        let Ok(Found::Row(_, row)) = self.find(&mut parts.clone()) else { return false };
        row.table.is_some() && row.columns.find(column, self.dialect).is_some()
    }

    /// Pins a type to the schema in which it was found at load.
    pub(super) fn type_name(&self, ty: &mut TypeName) {
        if ty.schema.is_none() {
            ty.schema = self.model.schema_of_type(&ty.name).map(str::to_owned);
        }
    }

    fn cast(&mut self, inner: &mut Expr, ty: &mut TypeName) -> Rewritten<Facts> {
        self.type_name(ty);
        let facts = self.expr(inner)?;
        let kind = match (facts.kind, Kind::of_type(ty)) {
            (Kind::Collated, Kind::Text) => Kind::Collated,
            (_, kind) => kind,
        };
        let built_in = ty.schema.as_deref() == Some(SYSTEM_SCHEMA);
        let total = match (facts.kind, kind) {
            _ if self.dialect.is_sqlite() => true,
            // Postgres reads a constant while it parses the statement, though a domain's check comes later.
            (Kind::Untyped, _) if matches!(inner, Expr::Literal(_)) => {
                built_in || self.model.is_enum(ty.schema.as_deref(), &ty.name)
            }
            (_, Kind::Text | Kind::Collated) => true,
            (Kind::Integer, _) => {
                let holds_any_integer = matches!(ty.name.as_str(), "int8" | "numeric" | "float8");
                built_in && holds_any_integer && !ty.array && ty.modifiers.is_empty()
            }
            _ => false,
        };
        Ok(self.outcome(facts, total.then_some(kind)).of_kind(kind))
    }
}
