//! The caller's expressions.

use super::Emitter;
use crate::rewrite::ids::{QueryId, ReferenceId};
use crate::rewrite::plan::planned::Shield;
use crate::rewrite::resolve::bound::{self, Grouped, Meaning, RowCast};
use crate::sql::{Call, Cte, Expr, Form, Query, Source, Subquery, TypeName};

impl Emitter<'_> {
    pub fn expr(&self, expr: &bound::Expr) -> Expr {
        self.tied(expr, None)
    }

    pub(super) fn exprs(&self, exprs: &[bound::Expr]) -> Vec<Expr> {
        exprs.iter().map(|expr| self.expr(expr)).collect()
    }

    /// The expression where the shield hides the stored row.
    pub(super) fn shielded(&self, expr: &bound::Expr, shield: &Shield) -> Expr {
        behind(self.tied(expr, shield.tied_to.as_ref()), shield)
    }

    /// See [`Shield::tied_to`].
    fn tied(&self, expr: &bound::Expr, tie: Option<&Expr>) -> Expr {
        let one = |operand: &bound::Expr| self.tied(operand, tie);
        let (boxed, all) =
            (|operand| Box::new(one(operand)), |operands: &[bound::Expr]| operands.iter().map(one).collect());
        match expr {
            bound::Expr::Column(id) => self.reference(*id, Expr::Column),
            bound::Expr::Star(Some(id)) => self.reference(*id, Expr::Star),
            bound::Expr::Star(None) => Expr::star(),
            bound::Expr::Literal(literal) => Expr::Literal(literal.clone()),
            bound::Expr::Param(number) => Expr::Param(*number),
            bound::Expr::Default => Expr::Default,
            bound::Expr::And(parts) => Expr::And(all(parts)),
            bound::Expr::Or(parts) => Expr::Or(all(parts)),
            bound::Expr::Not(inner) => !one(inner),
            bound::Expr::Is(inner, words) => one(inner).is(words),
            bound::Expr::Prefix(op, inner) => Expr::Prefix(op.clone(), boxed(inner)),
            bound::Expr::Binary(left, op, right) => one(left).binary(op.clone(), one(right)),
            bound::Expr::Quantified { left, op, all, right } => {
                Expr::Quantified { left: boxed(left), op: op.clone(), all: *all, right: boxed(right) }
            }
            bound::Expr::InList { left, items, .. } => Expr::InList(boxed(left), all(items)),
            bound::Expr::Cast(inner, ty) => Expr::Cast(boxed(inner), ty.clone()),
            bound::Expr::Call(call) => Expr::Call(Box::new(Call {
                schema: call.schema.clone(),
                name: call.name.clone(),
                distinct: call.distinct,
                args: all(&call.args),
                order: all(&call.order),
                within_group: call.within_group,
                filter: call.filter.as_ref().map(one),
                over: call.over.as_ref().map(one),
            })),
            bound::Expr::Field(inner, name) => Expr::Field(boxed(inner), name.clone()),
            bound::Expr::Subquery(usage, id) => {
                match tie.filter(|_| self.resolved.queries[*id].reads_no_row && *usage != Subquery::Rows) {
                    Some(tie) => self.run_once(self.query(*id), ("tied", *id), Some(tie.clone())).into_expr(*usage),
                    None => self.query(*id).into_expr(*usage),
                }
            }
            bound::Expr::Syntax(form, parts) => Expr::Syntax(*form, parts.iter().map(|part| part.map(one)).collect()),
        }
    }

    /// The query, to be run once for all rows. One that reads the row would keep its result when Postgres rechecks that.
    pub(super) fn run_once(&self, query: Query, (word, id): (&str, QueryId), filter: Option<Expr>) -> Query {
        let name = self.env.name_of(word, id);
        let rows = Query::select([Expr::star()], [Source::cte(&name)], filter);
        Query { with: vec![Cte { materialized: Some(true), ..query.into_cte(name) }], ..rows }
    }

    fn reference(&self, id: ReferenceId, form: fn(Vec<String>) -> Expr) -> Expr {
        if let Some((usage, inherited)) = self.respelled {
            let (usage, column) = (&self.resolved.uses[usage], inherited.columns.get(&id));
            let field = usage.fields.iter().find(|field| Some(&field.id) == column);
            return field.map_or(Expr::NULL, |field| Expr::column(&usage.alias, &field.name));
        }
        let reference = &self.resolved.references[id];
        let plain = form(reference.parts());
        match &reference.meaning {
            Meaning::Column { origin: Some((usage, id)), grouped: Grouped::ByAggregate, .. }
                if self.plan.guards[*usage].keeps_its_key =>
            {
                let column = &self.env.model[self.resolved.uses[*usage].table][*id];
                aggregated(plain, TypeName::from_catalog(&column.stored.declared_type))
            }
            Meaning::System(_, Some(usage)) => {
                Expr::column(&self.resolved.uses[*usage].alias, &self.env.name_of(&reference.name, *usage))
            }
            Meaning::Row(row) if let Some(cast) = &row.cast => self.of_its_tables_type(plain, &reference.name, cast),
            Meaning::Column { .. } | Meaning::System(_, None) | Meaning::Row(_) | Meaning::Unknown => plain,
        }
    }

    /// A column that the policy does not know is null in it.
    fn of_its_tables_type(&self, row: Expr, relation: &str, cast: &RowCast) -> Expr {
        let is_aggregated = cast.depends_on.is_some_and(|usage| self.plan.guards[usage].keeps_its_key);
        if !is_aggregated && !cast.is_typed {
            return row;
        }
        let ty = || TypeName::of(&self.env.model[cast.table].id);
        let is_present = Expr::call("num_nulls", vec![row.clone()]).op("=", Expr::number(0));
        let field = |name: &Option<String>| name.as_ref().map_or(Expr::NULL, |name| Expr::column(relation, name));
        let row = cast
            .fields
            .as_ref()
            .map_or(row, |fields| Expr::bracketed(Form::Row, "ROW(", fields.iter().map(field).collect(), ")"));
        // A plain cast would turn the null of an outer join into a row of nulls.
        let mut typed = row.cast(ty()).only_if(is_present);
        if is_aggregated {
            typed = aggregated(typed, ty());
        }
        if cast.spreads { Expr::Field(typed.into(), None) } else { typed }
    }
}

/// The one value of a group, whatever its type.
fn aggregated(value: Expr, ty: TypeName) -> Expr {
    Expr::call("min", vec![value.cast_to("text")]).cast(ty)
}

pub(super) fn behind(expr: Expr, shield: &Shield) -> Expr {
    let Some(shadow) = &shield.shadow else { return expr };
    Query::select([if expr.expands() { expr.one_value() } else { expr }], [shadow.clone()], None)
        .into_expr(Subquery::Scalar)
}
