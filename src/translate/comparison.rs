//! Translates one comparison, so that it holds for just the rows for which it holds in memory.

use std::sync::Arc;

use super::input::{Fit, Origin};
use super::logic::Test as SqlTest;
use super::relation::Hop;
use super::sqlite::{self, Stored};
use super::value::type_name;
use super::{Input, InputValue, Logic, Row, Translator};
use crate::model::{Affinity, Column, ColumnId, Dialect, Member, SYSTEM_SCHEMA, Scalar, TableKind, TextKind, Type};
use crate::rule::{Comparison, Matcher, Operand, Operator, Related, Test};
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
        let (dialect, mut unsettled) = (self.model.dialect, Vec::new());
        if !dialect.enforces_types && !matches!(test, Test::Null) {
            // SQLite knows no time zones.
            let is_instant =
                |operand: &Operand| matches!(operand, Operand::Path(path) if path.ty == Some(Type::Instant));
            let converts = is_instant(left) || matches!(test, Test::Order(_, right) if is_instant(right));
            if converts && *ty != Type::Instant && !sqlite::is_utc(self.zone()) {
                return None;
            }
            self.unknowns += 1;
        }
        let right = match test {
            Test::Null => Side::Value(Expr::NULL),
            Test::Order(_, right) => self.side(right, ty, row, &mut unsettled)?,
            Test::OneOf(literals) if literals.is_empty() => return Some(Logic::FALSE),
            Test::OneOf(literals) => Side::Value(Expr::bracketed(
                Form::Array,
                "ARRAY[",
                literals.iter().map(|item| literal(item, ty, dialect)).collect(),
                "]",
            )),
            Test::Matches(pattern) => {
                let (Matcher::Regex(pattern) | Matcher::Glob(pattern)) = pattern.sql(self.model).ok()?;
                Side::Value(Expr::text(pattern))
            }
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
        let converts = self.stores_numbers(&own, row);
        let holds = self.some_value(&own, row, &mut |this, a| {
            this.some_value(&right, row, &mut |this, b| {
                let passes = match (a.clone(), b) {
                    (Some(a), Some(b)) if !dialect.enforces_types => {
                        return this.sqlite_test(comparison, ty, [a, b], converts, doubt);
                    }
                    (Some(a), Some(b)) => Logic::Test(this.test(comparison, ty, a, b)),
                    _ => Logic::Constant(matches!(test, Test::Null)),
                };
                if *negated { !passes } else { passes }
            })
        });
        Some(holds.unless_unknown(Logic::any(unsettled), doubt))
    }

    /// Whether SQLite has made a number of each text there that reads as one. A view promises nothing.
    fn stores_numbers(&self, side: &Side, row: &Row) -> bool {
        let Side::Path(hops, column) = side else { return true };
        let table = &self.model[hops.last().map_or(row.table, |hop| self.ends(*hop).1)];
        let is_numeric = matches!(table[*column].affinity(), Affinity::Integer | Affinity::Real | Affinity::Numeric);
        !self.model.dialect.enforces_types && table.kind != TableKind::View && is_numeric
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
            Operand::Literal(value) => literal(value, ty, self.model.dialect),
            Operand::Principal(path) => self.input(Origin::Principal(Arc::clone(path)), ty)?.0,
            Operand::Now(moment) => self.input(Origin::Now(moment.clone()), ty)?.0,
        }))
    }

    fn input(&mut self, origin: Origin, ty: &Type) -> Option<(Expr, Fit)> {
        let (input, fit) = self.assumptions.input(Input { origin, ty: ty.clone() }, self.evaluator);
        (fit != Fit::No).then_some((Expr::Input(input), fit))
    }

    fn count(&mut self, related: &Related, row: &Row, doubt: bool) -> Expr {
        let (sources, mut conjuncts, row) = self.joined(&related.path.steps, row);
        conjuncts.extend(self.holds(&related.condition, &row, doubt).filter(super::Idiom::Lookup));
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
            self.reads.tested.insert((row.table, column));
            let (value, described) = (self.compared_column(row, column), &self.model[row.table][column]);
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

    /// For SQLite it sets a collation aside, but only where there may be one: `COLLATE` keeps an `OR` off the indexes.
    fn compared_column(&self, row: &Row, column: ColumnId) -> Expr {
        let (value, table) = (self.column(row, column), &self.model[row.table]);
        let may_be_collated = table[column].stored.collation.is_some() || table.kind == TableKind::View;
        if self.model.dialect.collates_by_operand && may_be_collated { value.collate("BINARY") } else { value }
    }

    /// Whether a column holds the value that a key gives as `text`, which [`Self::key_text`] has made.
    pub fn has_value(&self, row: &Row, column: ColumnId, text: Expr) -> Logic {
        let (value, described) = (self.compared_column(row, column), &self.model[row.table][column]);
        if !self.model.dialect.enforces_types {
            let stored = Stored { value, ty: &described.ty, zone: self.zone() };
            return Logic::test(stored.is_one_of(vec![sqlite::typed(text, &described.ty)]));
        }
        let (own, equals, wanted) =
            self.pair(value, text.cast(TypeName::of(&described.stored.base_type)), row.table, column);
        Logic::test(own.binary(equals, wanted))
    }

    /// A part of a key as text; none if it does not fit the column.
    pub fn key_text(&self, column: &Column, value: Scalar<'_>) -> Option<String> {
        let ty = if matches!(column.ty, Type::Other(_)) { &Type::TEXT } else { &column.ty };
        Some(InputValue::One(ty.convert(value, self.zone())?).text(self.model.dialect).into_owned())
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
        SqlTest { selective: is_selective(&comparison.test), correlated, ..sql.into() }
    }

    /// The comparison with its negation, taken to be `doubt` where a stored value does not fit its type.
    fn sqlite_test<'c>(
        &self,
        comparison: &'c Comparison,
        ty: &Type,
        [a, b]: [Expr; 2],
        converts: bool,
        doubt: bool,
    ) -> Logic {
        let Comparison { left, test, negated, .. } = comparison;
        let stored = |value, operand: &'c Operand| {
            let own = if let Operand::Path(path) = operand { path.ty.as_ref() } else { None };
            Stored { value, ty: own.unwrap_or(&Type::INTEGER), zone: self.zone() }
        };
        let (own, mut other) = (stored(a, left), None);
        let sql = match test {
            Test::Null => {
                let is_null = Logic::test(own.value.is("NULL"));
                return if *negated { !is_null } else { is_null };
            }
            Test::Matches(pattern) if matches!(pattern.sql(self.model), Ok(Matcher::Regex(_))) => own.matches_regex(b),
            Test::Matches(_) | Test::Resembles(_) => own.matches_glob(b),
            Test::OneOf(literals) => {
                own.is_one_of(literals.iter().map(|item| literal(item, ty, self.model.dialect)).collect())
            }
            Test::Within(_) => own.is_within(&b, ty),
            Test::Order(operator, right) if right.reads_the_row() => {
                own.comparable().op(symbol(*operator), other.insert(stored(b, right)).comparable())
            }
            Test::Order(Operator::Equal, _) => own.is_one_of(vec![b]),
            Test::Order(operator, _) if *ty == Type::Uuid => {
                own.comparable().op(symbol(*operator), sqlite::uuid_bytes(b))
            }
            Test::Order(operator, _) => own.comparable().op(symbol(*operator), b),
        };
        let correlated = other.is_some();
        let passes = Logic::Test(SqlTest { selective: is_selective(test), correlated, ..sql.into() });
        let passes = if *negated { !passes } else { passes };
        let is_equality = matches!(test, Test::OneOf(_) | Test::Within(_) | Test::Order(Operator::Equal, _));
        if doubt == *negated && !correlated && own.fits_if_it_passes(is_equality, converts) {
            return passes;
        }
        let misfits = other.iter().fold(own.misfits(), |misfits, other| misfits.or(other.misfits()));
        passes.unless_unknown(misfits, doubt)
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

fn is_selective(test: &Test) -> bool {
    matches!(test, Test::Within(_) | Test::Order(Operator::Equal, Operand::Principal(_)))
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

fn literal(value: &Scalar<'_>, ty: &Type, dialect: Dialect) -> Expr {
    match value {
        Scalar::Bool(truth) => Expr::Literal(Literal::Bool(*truth)),
        Scalar::Integer(0..) => Expr::Literal(Literal::Number(value.to_string())),
        _ if !dialect.enforces_types => sqlite::typed(Expr::text(sqlite::text_of(value)), ty),
        _ => Expr::text(value.to_string()).cast(type_name(ty)),
    }
}
