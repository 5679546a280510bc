//! The items of an array column. SQLite keeps them as JSON.

use super::comparison::is_selective;
use super::logic::{Test as SqlTest, related};
use super::operand::{AtValue, Side};
use super::{Logic, Translator, json_items};
use crate::model::{TextKind, Type};
use crate::rule::{Comparison, Inside, Operand, Operator, Test};
use crate::sql::{Expr, Form, Source, TypeName};

impl<'a> Translator<'a> {
    /// Whether `test` holds for some item; `doubt` for what is neither null nor an array.
    pub(super) fn some_element(&mut self, array: Expr, ty: &Type, doubt: bool, test: AtValue<'_, 'a>) -> Logic {
        let (items, item) = self.elements(array.clone(), ty);
        let holds = related(items, Vec::new(), false, test(self, Some(item)));
        if self.model.dialect.has_arrays {
            return holds;
        }
        self.unknowns += 1;
        let is_odd = (!Logic::test(array.clone().is("NULL"))).and(Logic::test(if_an_array(array).is("NULL")));
        holds.or(is_odd.and(Logic::Constant(doubt)))
    }

    /// The items as rows, and the value in each.
    pub(super) fn elements(&mut self, array: Expr, ty: &Type) -> (Source, Expr) {
        let alias = self.fresh_name();
        if self.model.dialect.has_arrays {
            return (Source::function("unnest", array, &alias), Expr::column(&alias, &alias));
        }
        // SQLite would give these as texts and numbers. An empty blob fits no type.
        let odd: &[&str] = if *ty == Type::Bool { &["array", "object"] } else { &["array", "object", "true", "false"] };
        let is_odd = Expr::column(&alias, "type").among(odd.iter().copied().map(Expr::text));
        let nothing = Expr::call("zeroblob", vec![Expr::number(0)]);
        (json_items(if_an_array(array), &alias), Expr::case([(is_odd, nothing)], Some(Expr::column(&alias, "value"))))
    }

    /// The comparison as an overlap of arrays, which a GIN index can serve. None where that would mean something else.
    pub(super) fn array_holds(&mut self, comparison: &Comparison, own: &Side<'_>, right: &Side<'_>) -> Option<Logic> {
        let (Side::Field(field), Side::Value(right)) = (own, right) else { return None };
        let (path, stored) = (field.path, &self.column_of(field).stored);
        let is_exact = path.ty == comparison.ty && !matches!(path.ty, Some(Type::Text(TextKind::Collated)));
        if !(self.model.dialect.has_arrays && path.inside == Inside::Items && is_exact) || comparison.negated {
            return None;
        }
        let wanted = match &comparison.test {
            Test::Order(Operator::Equal, _) => Expr::bracketed(Form::Array, "ARRAY[", vec![right.clone()], "]"),
            Test::OneOf(_) | Test::Within(_) => right.clone(),
            _ => return None,
        };
        let (wanted, selective) = (wanted.cast(TypeName::of(&stored.base_type)), is_selective(&comparison.test));
        let correlated = comparison.operands().skip(1).any(Operand::reads_the_row);
        Some(self.some_whole(field, &mut |_, array| {
            let overlaps = |array: Expr| SqlTest { selective, correlated, ..array.op("&&", wanted.clone()).into() };
            array.map_or(Logic::FALSE, |array| Logic::Test(overlaps(array)))
        }))
    }
}

/// `json_each` fails on what is no JSON.
fn if_an_array(value: Expr) -> Expr {
    let is_an_array = Expr::call("json_type", vec![value.clone()]).op("=", Expr::text("array"));
    value.clone().only_if(is_an_array).only_if(Expr::call("json_valid", vec![value]))
}
