//! Translates a test on an attribute.

use std::sync::Arc;

use super::input::{Fit, Origin};
use super::logic::{Test, related};
use super::outline::{Operation, Plan, Planned};
use super::sqlite::{Stored, json_items};
use super::value::type_name;
use super::{Input, Logic, Row, Translator};
use crate::model::{Member, SYSTEM_SCHEMA, TextKind, Type};
use crate::rule::{AttributeTest, Strict, Term, Verb};
use crate::sql::{Expr, Op, Query, Source};

impl Translator<'_> {
    pub(super) fn attribute(&mut self, test: &Arc<AttributeTest>, row: &Row, doubt: bool) -> Logic {
        let Plan { outline, operand } = Plan::of(test, self.evaluator);
        let is_list = matches!(outline.operation, Operation::OneOf | Operation::Globs);
        let (dialect, zone) = (self.model.dialect, self.zone());
        let ty = operand.as_ref().map_or(Type::TEXT, |(ty, _)| ty.clone());
        let input = Input { origin: Origin::Attribute(Planned(Arc::clone(test)), is_list), ty };
        let is_given = [&test.left, &test.right].iter().any(|term| matches!(term, Term::Given(..)));
        let operand = match operand {
            _ if is_given => {
                let (place, fit) = self.assumptions.input(input.clone(), self.evaluator);
                if fit != Fit::Planned(outline) {
                    return Logic::Constant(doubt);
                }
                Expr::Input(place)
            }
            Some((_, value)) => input.typed(Expr::text(value.text(dialect)), dialect),
            None => Expr::NULL,
        };
        let when_absent = Logic::Constant(outline.when_absent.unwrap_or(doubt));
        let Some(path) = test.left.path().or(test.right.path()) else { return when_absent };
        let (Some(Member::Column(column)), Some(own)) = (path.steps.last().and_then(|step| step.member), &path.ty)
        else {
            return Logic::Constant(doubt);
        };

        self.unknowns += usize::from(!dialect.enforces_types);
        let globs = if outline.operation == Operation::Globs { self.fresh_name() } else { String::new() };
        let passes = |value: Expr| {
            let stored = Stored { value: value.clone(), ty: own, zone };
            let sql = match outline.operation {
                Operation::Always(truth) => {
                    return Logic::Constant(truth.unwrap_or(doubt)).and(!Logic::test(value.is("NULL")));
                }
                operation if !dialect.enforces_types => {
                    compared_in_sqlite(&stored, operation, operand.clone(), &input.ty, &globs)
                }
                operation => compared(value.clone(), own, operation, operand.clone(), &input.ty),
            };
            let test = Logic::Test(Test { selective: is_given && outline.operation == Operation::OneOf, ..sql.into() });
            let test = if outline.negated { (!test).and(!Logic::test(value.is("NULL"))) } else { test };
            if !dialect.enforces_types { test.unless_unknown(stored.misfits(), doubt) } else { test }
        };
        let by_item = test.on_array && matches!(test.verb, Verb::Loose(_) | Verb::Strict(Strict::In));
        let moves = self.moves(path);
        let mut some = |passes: &dyn Fn(Expr) -> Logic| {
            self.along(&moves, column, row, &mut |this, value| match value {
                Some(array) if by_item => this.some_item(array, passes),
                Some(value) => passes(value),
                None => Logic::FALSE,
            })
        };
        let passing = some(&passes);
        if when_absent.is(false) { passing } else { passing.or(!some(&|value| !Logic::test(value.is("NULL")))) }
    }

    fn some_item(&mut self, array: Expr, passes: &dyn Fn(Expr) -> Logic) -> Logic {
        let alias = self.fresh_name();
        let items = Source::function("unnest", array, &alias);
        related(items, Vec::new(), false, passes(Expr::column(&alias, &alias)))
    }
}

/// A column of the type `own` against an operand of the type `ty`.
fn compared(column: Expr, own: &Type, operation: Operation, operand: Expr, ty: &Type) -> Expr {
    let plain = *own == Type::Text(TextKind::Plain) && operation == Operation::OneOf;
    let column = if *ty == Type::TEXT && !plain { column.cast(type_name(ty)).collate_bytewise() } else { column };
    match operation {
        Operation::OneOf => column.any(Op::within(SYSTEM_SCHEMA, "="), operand),
        Operation::Operator(symbol) => column.op(symbol, operand),
        Operation::Regex => column.op("~", operand),
        Operation::StartsWith => Expr::call("starts_with", vec![column, operand]),
        Operation::IsStartOf => Expr::call("starts_with", vec![operand, column]),
        Operation::Always(_) | Operation::Globs => Expr::FALSE,
    }
}

/// Likewise for SQLite. `alias` is a name that is free.
fn compared_in_sqlite(column: &Stored<'_>, operation: Operation, operand: Expr, ty: &Type, alias: &str) -> Expr {
    let starts = |whole: Expr, start: Expr| Expr::call("instr", vec![whole, start]).op("=", Expr::number(1));
    match operation {
        Operation::OneOf => column.is_within(&operand, ty),
        Operation::Operator(symbol) if *ty == Type::TEXT => column.text().op(symbol, operand),
        Operation::Operator(symbol) => column.comparable().op(symbol, operand),
        Operation::Regex => column.matches_regex(operand),
        Operation::Globs => {
            let matches = column.matches_glob(Expr::column(alias, "value"));
            Query::exists(json_items(operand, alias), Some(matches))
        }
        Operation::StartsWith => starts(column.text(), operand),
        Operation::IsStartOf => starts(operand, column.text()),
        Operation::Always(_) => Expr::FALSE,
    }
}
