//! Binds an expression.

use super::Resolver;
use super::bound::{Expr, Term};
use super::position::Position;
use super::reference::RowUse;
use super::scope::Scope;
use crate::model::SYSTEM_SCHEMA;
use crate::rewrite::Rewritten;
use crate::sql::{self, Form, Ident, Op, Part, Refusal, TypeName, written};

impl Resolver<'_> {
    pub(super) fn expr(&mut self, expr: &written::Expr, scope: &Scope<'_>) -> Rewritten<Expr> {
        self.value(expr, scope, RowUse::Record)
    }

    pub(super) fn exprs(&mut self, exprs: &[written::Expr], scope: &Scope<'_>) -> Rewritten<Vec<Expr>> {
        exprs.iter().map(|expr| self.expr(expr, scope)).collect()
    }

    pub(super) fn optional(&mut self, expr: Option<&written::Expr>, scope: &Scope<'_>) -> Rewritten<Option<Expr>> {
        expr.map(|expr| self.expr(expr, scope)).transpose()
    }

    pub(super) fn term(&mut self, expr: &written::Expr, scope: &Scope<'_>) -> Rewritten<Term> {
        let first = self.out.references.next_id();
        Ok(Term { expr: self.expr(expr, scope)?, references: self.out.references.since(first) })
    }

    /// An item of `ROW(…)` or `VALUES`, where `t.*` stands for the row's columns.
    pub(super) fn listed(&mut self, expr: &written::Expr, scope: &Scope<'_>) -> Rewritten<Expr> {
        self.value(expr, scope, if expr.expands() { RowUse::Spread } else { RowUse::Record })
    }

    pub(super) fn value(&mut self, expr: &written::Expr, scope: &Scope<'_>, usage: RowUse) -> Rewritten<Expr> {
        Ok(match expr {
            sql::Expr::Column(parts) => Expr::Column(self.column(parts, scope, usage)?),
            sql::Expr::Star(qualifiers) => Expr::Star(self.star(qualifiers, scope, usage)?),
            sql::Expr::Literal(literal) => Expr::Literal(literal.clone()),
            sql::Expr::Param(number) => Expr::Param(*number),
            sql::Expr::Default => Expr::Default,
            sql::Expr::Input(_) | sql::Expr::FromCatalog(_) | sql::Expr::Shared(_) => return Err(misplaced()),
            sql::Expr::And(parts) => Expr::And(self.exprs(parts, scope)?),
            sql::Expr::Or(parts) => Expr::Or(self.exprs(parts, scope)?),
            sql::Expr::Not(inner) => Expr::Not(self.expr(inner, scope)?.into()),
            sql::Expr::Is(inner, words) => Expr::Is(self.expr(inner, scope)?.into(), words),
            sql::Expr::Prefix(op, inner) => Expr::Prefix(self.operator(op)?, self.expr(inner, scope)?.into()),
            sql::Expr::Binary(left, op, right) => {
                let op = self.operator(op)?;
                let own = self.beside(left, right.is_constant(), scope)?;
                Expr::Binary(own.into(), op, self.beside(right, left.is_constant(), scope)?.into())
            }
            sql::Expr::Quantified { left, op, all, right } => Expr::Quantified {
                op: self.operator(op)?,
                left: self.expr(left, scope)?.into(),
                all: *all,
                right: self.expr(right, scope)?.into(),
            },
            sql::Expr::InList(left, items) => self.in_list(left, items, scope)?,
            sql::Expr::Cast(inner, ty) => Expr::Cast(self.expr(inner, scope)?.into(), self.type_name(ty).into()),
            sql::Expr::Call(call) => Expr::Call(self.call(call, scope)?.into()),
            sql::Expr::Field(inner, name) => self.field(inner, name.as_ref(), scope)?,
            sql::Expr::Subquery(kind, query) => Expr::Subquery(*kind, self.query(query, scope, Position::Inner)?.0),
            sql::Expr::Syntax(form, parts) => Expr::Syntax(*form, self.syntax(*form, parts, scope)?),
        })
    }

    /// An operand of a comparison. A constant takes its type from a whole row, and a `record` would give it none.
    fn beside(&mut self, operand: &written::Expr, a_constant: bool, scope: &Scope<'_>) -> Rewritten<Expr> {
        let is_typed = a_constant && matches!(operand, sql::Expr::Column(_));
        self.value(operand, scope, if is_typed { RowUse::Typed } else { RowUse::Record })
    }

    fn in_list(&mut self, left: &written::Expr, items: &[written::Expr], scope: &Scope<'_>) -> Rewritten<Expr> {
        self.vet_symbol("=")?;
        let first = self.out.references.next_id();
        let own = self.beside(left, items.iter().any(written::Expr::is_constant), scope)?;
        let items = items.iter().map(|item| self.beside(item, left.is_constant(), scope)).collect::<Rewritten<_>>()?;
        let mut references = self.out.references.within(self.out.references.since(first));
        Ok(Expr::InList {
            left: own.into(),
            items,
            reads_an_outer_row: references.any(|own| own.reaches(scope.level())),
        })
    }

    fn field(&mut self, value: &written::Expr, name: Option<&Ident>, scope: &Scope<'_>) -> Rewritten<Expr> {
        // Only a table's row is sure to be one. That of a function in `FROM` may be a plain value.
        let row = if let sql::Expr::Column(parts) = value { scope.row(parts) } else { None };
        let has = |name: &str| {
            row.is_some_and(|row| row.table.is_some() && row.columns.find(name, self.env.dialect).is_some())
        };
        if let Some(name) = name.filter(|name| !has(name)) {
            scope.vet_field(name)?;
            self.out.reliance.doubtful_fields.insert(name.clone());
        }
        Ok(Expr::Field(self.value(value, scope, RowUse::Fields)?.into(), name.cloned()))
    }

    fn syntax(&mut self, form: Form, parts: &[written::Part], scope: &Scope<'_>) -> Rewritten<Vec<Part<Expr>>> {
        let symbols: &[&str] = match form {
            Form::Between => &["<", "<=", ">", ">=", "="],
            Form::Choice("coalesce") => &[],
            Form::DistinctFrom | Form::Choice(_) => &["="],
            Form::Case if matches!(parts.get(1), Some(Part::Expr(_))) => &["="],
            _ => &[],
        };
        symbols.iter().try_for_each(|symbol| self.vet_symbol(symbol))?;
        let mut constants = parts.iter().flat_map(Part::exprs).map(written::Expr::is_constant);
        let (first_is_constant, another_is_constant) = (constants.next() == Some(true), constants.any(|is| is));

        let mut bound = Vec::new();
        for part in parts {
            let is_result = matches!(bound.last(), Some(Part::Word("THEN" | "ELSE")));
            let beside_a_constant = if bound.is_empty() { another_is_constant } else { first_is_constant };
            bound.push(part.try_map(|operand| match form {
                Form::Between | Form::DistinctFrom => self.beside(operand, beside_a_constant, scope),
                Form::Choice(_) | Form::Array => self.value(operand, scope, RowUse::Typed),
                Form::Case if is_result => self.value(operand, scope, RowUse::Typed),
                Form::Row => self.listed(operand, scope),
                Form::Grouping => self.expr(operand, &scope.grouped(None)),
                _ => self.expr(operand, scope),
            })?);
        }
        Ok(bound)
    }

    fn operator(&self, op: &Op) -> Rewritten<Op> {
        if op.schema.as_deref() != Some(SYSTEM_SCHEMA) {
            self.vet_symbol(&op.symbol)?;
        }
        Ok(op.clone())
    }

    pub(super) fn vet_symbol(&self, symbol: &str) -> Rewritten<()> {
        let Some(function) = self.env.model.routines.forbidden_operator(symbol) else { return Ok(()) };
        let cause = format!("the operator `{symbol}` may call `{function}`");
        Err(Refusal::new("function", cause, "list that function in rowguard.toml if it is safe"))
    }

    /// Pins a type to the schema in which it was found at load.
    pub(super) fn type_name(&mut self, ty: &TypeName) -> TypeName {
        let schema =
            self.schema(ty.schema.as_ref()).or_else(|| self.env.model.schema_of_type(&ty.name).map(str::to_owned));
        TypeName { schema, ..ty.clone() }
    }
}

/// An expression of only words, names and constants, which reads no row.
pub(super) fn verbatim(expr: &written::Expr) -> Rewritten<sql::Expr> {
    match expr {
        sql::Expr::Column(parts) => Ok(sql::Expr::Column(parts.clone())),
        sql::Expr::Literal(literal) => Ok(sql::Expr::Literal(literal.clone())),
        sql::Expr::Syntax(form, parts) => Ok(sql::Expr::Syntax(*form, verbatim_parts(parts)?)),
        _ => Err(misplaced()),
    }
}

pub(super) fn verbatim_parts(parts: &[written::Part]) -> Rewritten<Vec<Part>> {
    parts.iter().map(|part| part.try_map(verbatim)).collect()
}

/// For what the parser never makes.
fn misplaced() -> Refusal {
    Refusal::unsupported("an expression in this position", "please report the statement as a bug")
}
