//! Translates one comparison, so that it holds for just the rows for which it holds in memory.

use std::sync::Arc;

use super::input::{Fit, Origin};
use super::logic::Test as SqlTest;
use super::relation::Hop;
use super::{Input, Logic, Row, Translator};
use crate::model::{ColumnId, Member, SYSTEM_SCHEMA, Scalar, TextKind, Type};
use crate::rule::{Comparison, Operand, Operator, Related, Test};
use crate::sql::{Expr, Form, Literal, Op, Query, Subquery, TypeName};

/// What holds of a value; `None` is the null of an unset relation.
pub(super) type AtValue<'f, 'a> = &'f mut dyn FnMut(&mut Translator<'a>, Option<Expr>) -> Logic;

/// The values of one side of a comparison.
enum Side {
    Path(Vec<Hop>, ColumnId),
    Value(Expr),
}

impl<'a> Translator<'a> {
    pub(super) fn compare(&mut self, comparison: &Arc<Comparison>, row: &Row, doubt: bool) -> Logic {
        let known = if comparison.left.reads_the_row() {
            self.compare_row(comparison, row, doubt)
        } else {
            self.assumptions.truth(comparison, self.evaluator).map(Logic::Constant)
        };
        self.unknowns += usize::from(known.is_none());
        known.unwrap_or(Logic::Constant(doubt))
    }

    /// None if it is unknown for every row.
    fn compare_row(&mut self, comparison: &Comparison, row: &Row, doubt: bool) -> Option<Logic> {
        let Comparison { left, test, negated, ty, .. } = comparison;
        let ty = ty.as_ref()?;
        let mut unsettled = Vec::new();
        let right = match test {
            Test::Null => Side::Value(Expr::NULL),
            Test::Order(_, right) => self.side(right, ty, row, &mut unsettled)?,
            Test::OneOf(literals) if literals.is_empty() => return Some(Logic::FALSE),
            Test::OneOf(literals) => Side::Value(Expr::bracketed(
                Form::Array,
                "ARRAY[",
                literals.iter().map(|item| literal(item, ty)).collect(),
                "]",
            )),
            Test::Matches(pattern) => Side::Value(Expr::text(pattern.sql().ok()?)),
            Test::Resembles(path) => Side::Value(self.input(Origin::Resembling(Arc::clone(path)), ty)?.0),
            Test::Within(path) => {
                let (list, fit) = self.input(Origin::List(Arc::clone(path)), ty)?;
                if fit == Fit::InPart {
                    self.unknowns += 1;
                    if doubt {
                        return Some(Logic::TRUE);
                    }
                }
                Side::Value(list)
            }
        };
        let own = self.side(left, ty, row, &mut unsettled)?;
        let holds = self.some_value(&own, row, &mut |this, a| {
            this.some_value(&right, row, &mut |this, b| {
                let passes = match (a.clone(), b) {
                    (Some(a), Some(b)) => Logic::Test(this.test(comparison, ty, a, b)),
                    _ => Logic::Constant(matches!(test, Test::Null)),
                };
                if *negated { !passes } else { passes }
            })
        });
        let unsettled = Logic::any(unsettled);
        Some(if doubt { unsettled.or(holds) } else { (!unsettled).and(holds) })
    }

    fn side(&mut self, operand: &Operand, ty: &Type, row: &Row, unsettled: &mut Vec<Logic>) -> Option<Side> {
        Some(Side::Value(match operand {
            Operand::Path(path) => {
                let Some(Member::Column(column)) = path.steps.last()?.member else { return None };
                return Some(Side::Path(self.hops(&path.steps), column));
            }
            Operand::Count(related) => {
                let unknowns = self.unknowns;
                let sure = self.count(related, row, false);
                if self.unknowns > unknowns {
                    unsettled.push(Logic::test(sure.clone().op("<>", self.count(related, row, true))));
                }
                sure
            }
            Operand::Literal(value) => literal(value, ty),
            Operand::Principal(path) => self.input(Origin::Principal(Arc::clone(path)), ty)?.0,
            Operand::Now(moment) => self.input(Origin::Now(moment.clone()), ty)?.0,
        }))
    }

    fn input(&mut self, origin: Origin, ty: &Type) -> Option<(Expr, Fit)> {
        let (input, fit) = self.assumptions.input(Input { origin, ty: ty.clone() }, self.evaluator);
        (fit != Fit::No).then_some((Expr::Input(input), fit))
    }

    fn count(&mut self, related: &Related, row: &Row, doubt: bool) -> Expr {
        let (mut sources, mut conjuncts, mut row) = (Vec::new(), Vec::new(), row.clone());
        for hop in self.hops(&related.path.steps) {
            let (source, next) = self.far_side(hop);
            conjuncts.extend(self.join(hop, &row, &next));
            sources.push(source);
            row = next;
        }
        conjuncts.extend(self.holds(&related.condition, &row, doubt).filter(super::Shape::Lookup));
        Query::select([Expr::count()], sources, Expr::all(conjuncts)).into_expr(Subquery::Scalar)
    }

    fn some_value(&mut self, side: &Side, row: &Row, test: AtValue<'_, 'a>) -> Logic {
        match side {
            Side::Value(value) => test(self, Some(value.clone())),
            Side::Path(hops, column) => self.along(hops, *column, row, test),
        }
    }

    pub(super) fn along(&mut self, hops: &[Hop], column: ColumnId, row: &Row, test: AtValue<'_, 'a>) -> Logic {
        let Some((hop, rest)) = hops.split_first() else {
            let (value, described) = (self.column(row, column), &self.model[row.table][column]);
            // Postgres finds no `=` for a domain over an enum.
            let value = match &described.ty {
                Type::Enum(known) if described.stored.is_domain => value.cast(TypeName::of(&known.id)),
                _ => value,
            };
            let tested = test(self, Some(value));
            return if described.stored.indexed { tested.on_an_index() } else { tested };
        };
        if let Some(copy) = self.copy_of(*hop, column).filter(|_| rest.is_empty()) {
            return self.along(&[], copy, row, test);
        }
        let when_unset = if hops.iter().all(|hop| hop.upward) { test(self, None) } else { Logic::FALSE };
        if when_unset.is(true) {
            return !self.hop(*hop, row, &mut |this, next| !this.along(rest, column, next, test));
        }
        let when_set = self.hop(*hop, row, &mut |this, next| this.along(rest, column, next, test));
        if when_unset.is(false) {
            return when_set;
        }
        when_set.or(when_unset.and(!self.hop(*hop, row, &mut |_, _| Logic::TRUE)))
    }

    /// The foreign-key column that holds the same value as the parent's column, which saves the lookup.
    pub(super) fn copy_of(&self, hop: Hop, column: ColumnId) -> Option<ColumnId> {
        let key = &self.model[hop.key];
        let ([own], [referenced]) = (key.columns.as_slice(), key.references.as_slice()) else { return None };
        if !self.is_vouched_for(hop) || *referenced != column {
            return None;
        }
        // Keys of these types are equal only when they are the same.
        match (&self.model[key.child][*own].ty, &self.model[key.parent][column].ty) {
            (Type::Integer { .. }, Type::Integer { .. })
            | (Type::Uuid, Type::Uuid)
            | (Type::Text(TextKind::Plain), Type::Text(TextKind::Plain)) => Some(*own),
            _ => None,
        }
    }

    fn test(&self, comparison: &Comparison, ty: &Type, a: Expr, b: Expr) -> SqlTest {
        let op = |symbol| match ty {
            Type::Text(TextKind::Caseless(schema)) => Op::within(schema, symbol),
            _ => Op::within(SYSTEM_SCHEMA, symbol),
        };
        let correlated = matches!(&comparison.test, Test::Order(_, right) if right.reads_the_row());
        let sql = match &comparison.test {
            // `IS NULL` would look inside a composite value.
            Test::Null if matches!(ty, Type::Other(_)) => Expr::call("num_nulls", vec![a]).op("=", Expr::number(1)),
            Test::Null => a.is("NULL"),
            Test::Matches(_) | Test::Resembles(_) => a.cast_to("text").collate_bytewise().op("~", b),
            Test::OneOf(_) | Test::Within(_) => self.converted(a, &comparison.left, ty, false).any(op("="), b),
            Test::Order(operator, right) => {
                let bytewise = correlated || *operator != Operator::Equal;
                let b = if correlated { self.converted(b, right, ty, bytewise) } else { b };
                self.converted(a, &comparison.left, ty, bytewise).binary(op(symbol(*operator)), b)
            }
        };
        let selective =
            matches!(comparison.test, Test::Within(_) | Test::Order(Operator::Equal, Operand::Principal(_)));
        SqlTest { selective, correlated, ..sql.into() }
    }

    /// A field in the comparison's type, where Postgres would not get there by itself or not in the same way.
    fn converted(&self, value: Expr, operand: &Operand, ty: &Type, bytewise: bool) -> Expr {
        let Operand::Path(path) = operand else { return value };
        match (ty, &path.ty) {
            (Type::Timestamp, Some(Type::Instant)) => {
                Expr::call("timezone", vec![Expr::text(self.evaluator.login.policy.zone.name()), value])
            }
            (Type::Text(TextKind::Collated), _) => value.cast_to("text").collate_bytewise(),
            (Type::Text(TextKind::Plain | TextKind::Padded), _) if bytewise => value.collate_bytewise(),
            _ => value,
        }
    }
}

fn symbol(operator: Operator) -> &'static str {
    match operator {
        Operator::Equal => "=",
        Operator::Less => "<",
        Operator::LessOrEqual => "<=",
        Operator::Greater => ">",
        Operator::GreaterOrEqual => ">=",
    }
}

fn literal(value: &Scalar<'_>, ty: &Type) -> Expr {
    match value {
        Scalar::Bool(truth) => Expr::Literal(Literal::Bool(*truth)),
        Scalar::Integer(0..) => Expr::Literal(Literal::Number(value.to_string())),
        _ => Expr::text(value.to_string()).cast(type_name(ty)),
    }
}

/// The SQL type of a value that is compared in `ty`.
pub(super) fn type_name(ty: &Type) -> TypeName {
    TypeName::built_in(match ty {
        Type::Bool => "bool",
        Type::Integer { bits: 16 } => "int2",
        Type::Integer { bits: 32 } => "int4",
        Type::Integer { .. } => "int8",
        Type::Decimal => "numeric",
        Type::Real => "float4",
        Type::Double => "float8",
        Type::Text(TextKind::Plain | TextKind::Collated) | Type::Other(_) => "text",
        Type::Text(TextKind::Padded) => "bpchar",
        Type::Text(TextKind::Caseless(schema)) => {
            return TypeName { schema: Some(schema.to_string()), name: "citext".into(), ..TypeName::default() };
        }
        Type::Uuid => "uuid",
        Type::Enum(known) => return TypeName::of(&known.id),
        Type::Date => "date",
        Type::Time => "time",
        Type::Timestamp => "timestamp",
        Type::Instant => "timestamptz",
    })
}
