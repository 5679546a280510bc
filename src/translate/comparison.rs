//! Translates one comparison, so that it holds for just the rows for which it holds in memory.

use std::sync::Arc;

use super::input::{Known, Origin};
use super::key::Hop;
use super::logic::Test as SqlTest;
use super::operand::{Doubts, Side};
use super::scope::Scope;
use super::sqlite::{self, Stored};
use super::value::literal;
use super::{Input, InputValue, Logic, Row, Translator};
use crate::model::{Column, ColumnId, SYSTEM_SCHEMA, Scalar, TextKind, Type};
use crate::rule::{Comparison, Matcher, Operand, Operator, Test};
use crate::sql::{Expr, Form, Op, TypeName};

impl Translator<'_> {
    pub(super) fn compare(&mut self, comparison: &Arc<Comparison>, scope: Scope<'_>, doubt: bool) -> Logic {
        let known = if comparison.json().is_some() {
            self.compare_json(comparison, scope, doubt)
        } else if comparison.reads_the_row() {
            self.compare_row(comparison, scope, doubt)
        } else if comparison.claims().any(|claim| claim.is_of_an_item) {
            let outcome =
                self.of_the_item(Input { origin: Origin::Outcome(Known(Arc::clone(comparison))), ty: Type::Bool });
            outcome.map(|(truth, _)| Logic::test(truth.is(if doubt { "NOT FALSE" } else { "TRUE" })))
        } else {
            self.assumptions.truth(comparison, self.evaluator).map(Logic::Constant)
        };
        self.unknowns += usize::from(known.is_none());
        known.unwrap_or(Logic::Constant(doubt))
    }

    /// None if it is unknown for every row.
    fn compare_row(&mut self, comparison: &Comparison, scope: Scope<'_>, doubt: bool) -> Option<Logic> {
        let Comparison { left, test, ty, .. } = comparison;
        let (ty, mut doubts) = (ty.as_ref()?, Doubts::default());
        if !self.model.dialect.enforces_types && !matches!(test, Test::Null) {
            // SQLite knows no time zones.
            let is_instant =
                |operand: &Operand| matches!(operand, Operand::Path(path) if path.ty == Some(Type::Instant));
            if comparison.operands().any(is_instant) && *ty != Type::Instant && !sqlite::is_utc(self.zone()) {
                return None;
            }
            self.unknowns += 1;
        }
        if matches!(test, Test::OneOf(literals) if literals.is_empty()) {
            return Some(Logic::FALSE);
        }
        let right = self.right_side(test, ty, scope, &mut doubts)?;
        let own = self.side(left, ty, scope, &mut doubts)?;
        let converts = self.stores_numbers(&own);
        let holds = self.array_holds(comparison, &own, &right).unwrap_or_else(|| {
            self.some_value(&own, doubt, &mut |this, a| this.passes_against(comparison, ty, a, &right, converts, doubt))
        });
        Some(doubts.over(holds, doubt))
    }

    /// What the test compares with. None if it is unknown for every row.
    pub(super) fn right_side<'s>(
        &mut self,
        test: &'s Test,
        ty: &Type,
        scope: Scope<'s>,
        doubts: &mut Doubts,
    ) -> Option<Side<'s>> {
        let dialect = self.model.dialect;
        Some(Side::Value(match test {
            Test::Null => Expr::NULL,
            Test::Order(_, right) => return self.side(right, ty, scope, doubts),
            Test::Glob(patterns) => return self.globs(patterns, scope, doubts),
            Test::OneOf(literals) => {
                let items = literals.iter().map(|item| literal(item, ty, dialect));
                Expr::bracketed(Form::Array, "ARRAY[", items.collect(), "]")
            }
            Test::Matches(pattern) => {
                let (Matcher::Regex(pattern) | Matcher::Glob(pattern)) = pattern.sql(self.model).ok()?;
                Expr::text(pattern)
            }
            Test::Resembles(claim) => self.claim(claim, Origin::Resembling(claim.clone()), ty, doubts)?,
            Test::Within(claim) => self.claim(claim, Origin::List(claim.clone()), ty, doubts)?,
        }))
    }

    /// Whether a value of the left side passes the test, with its negation, against some value of the right.
    pub(super) fn passes_against(
        &mut self,
        comparison: &Comparison,
        ty: &Type,
        a: Option<Expr>,
        right: &Side<'_>,
        converts: bool,
        doubt: bool,
    ) -> Logic {
        let Comparison { test, negated, .. } = comparison;
        if let Test::Glob(patterns) = test {
            return a.map_or(Logic::FALSE, |text| self.fits_a_glob(text, patterns, right, doubt));
        }
        self.some_value(right, doubt, &mut |this, b| match (a.clone(), b) {
            (Some(a), Some(b)) => this.passes(comparison, ty, [a, b], converts, doubt),
            _ => Logic::Constant(matches!(test, Test::Null) != *negated),
        })
    }

    pub(super) fn passes(
        &self,
        comparison: &Comparison,
        ty: &Type,
        [a, b]: [Expr; 2],
        converts: bool,
        doubt: bool,
    ) -> Logic {
        if !self.model.dialect.enforces_types {
            return self.sqlite_test(comparison, ty, [a, b], converts, doubt);
        }
        let passes = Logic::Test(self.typed_test(comparison, ty, a, b));
        if comparison.negated { !passes } else { passes }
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

    fn typed_test(&self, comparison: &Comparison, ty: &Type, a: Expr, b: Expr) -> SqlTest {
        let op = |symbol| match ty {
            Type::Text(TextKind::Caseless(schema)) => Op::within(schema, symbol),
            _ => Op::within(SYSTEM_SCHEMA, symbol),
        };
        let correlated = matches!(&comparison.test, Test::Order(_, right) if right.reads_the_row());
        let sql = match &comparison.test {
            // `IS NULL` would look inside a composite value.
            Test::Null if matches!(ty, Type::Other(_)) => Expr::call("num_nulls", vec![a]).op("=", Expr::number(1)),
            Test::Null => a.is("NULL"),
            Test::Matches(_) | Test::Resembles(_) | Test::Glob(_) => a.cast_to("text").collate_bytewise().op("~", b),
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
            Test::Matches(_) | Test::Resembles(_) | Test::Glob(_) => own.matches_glob(b),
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

pub(super) fn is_selective(test: &Test) -> bool {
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
