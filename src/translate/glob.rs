//! Translates `glob`. A pattern that is too long is never run.

use super::input::Origin;
use super::logic::{Test, related};
use super::operand::{Doubts, Side};
use super::scope::Scope;
use super::sqlite::Stored;
use super::value::{glob_for, glob_replacements};
use super::{Logic, Translator, json_items};
use crate::model::{SYSTEM_SCHEMA, Type};
use crate::rule::{MAX_PATTERN_BYTES, Operand};
use crate::sql::{Expr, Op};

impl<'a> Translator<'a> {
    /// The patterns: a literal or the principal's list as the database takes them, or else a field.
    pub(super) fn globs<'s>(
        &mut self,
        patterns: &'s Operand,
        scope: Scope<'s>,
        doubts: &mut Doubts,
    ) -> Option<Side<'s>> {
        match patterns {
            Operand::Principal(claim) => {
                self.claim(claim, Origin::Globs(claim.clone()), &Type::TEXT, doubts).map(Side::Value)
            }
            Operand::Literal(glob) => Some(Side::Value(Expr::text(glob_for(&glob.to_string(), self.model.dialect)?))),
            _ => {
                let side = self.side(patterns, &Type::TEXT, scope, doubts)?;
                self.unknowns += 1;
                doubts.unless_it_holds.push(self.some_glob(&side, true, &mut |_, _| Logic::FALSE));
                Some(side)
            }
        }
    }

    pub(super) fn fits_a_glob(&mut self, text: Expr, patterns: &Operand, side: &Side<'_>, doubt: bool) -> Logic {
        let (dialect, misfits) = (self.model.dialect, self.is_no_text(&text));
        let bytewise = || text.clone().cast_to("text").collate_bytewise();
        let fits = |pattern: Expr| match dialect.has_regex_operator {
            true => bytewise().op("~~", pattern),
            false => Expr::call("glob", vec![pattern, text.clone()]),
        };
        let holds = match (patterns, side) {
            (Operand::Principal(_), Side::Value(list)) if dialect.has_arrays => {
                Logic::test(bytewise().any(Op::within(SYSTEM_SCHEMA, "~~"), list.clone()))
            }
            (Operand::Principal(_), Side::Value(list)) => {
                let alias = self.fresh_name();
                related(
                    json_items(list.clone(), &alias),
                    Vec::new(),
                    false,
                    Logic::test(fits(Expr::column(&alias, "value"))),
                )
            }
            (_, Side::Value(pattern)) => Logic::test(fits(pattern.clone())),
            _ => self.some_glob(side, false, &mut |_, glob| {
                let replace = |glob, (from, to): &(&str, &str)| {
                    Expr::call("replace", vec![glob, Expr::text(*from), Expr::text(*to)])
                };
                let pattern = glob_replacements(dialect).iter().fold(glob, replace);
                Logic::Test(Test { correlated: true, ..fits(pattern).into() })
            }),
        };
        holds.unless_unknown(misfits, doubt)
    }

    /// Whether `test` holds for some pattern in the field; `doubt` for one that is too long or no text.
    fn some_glob(&mut self, side: &Side<'_>, doubt: bool, test: &mut dyn FnMut(&mut Self, Expr) -> Logic) -> Logic {
        let mut of_text = |this: &mut Self, text: Expr| {
            let text = if this.model.dialect.enforces_types { text.cast_to("text").collate_bytewise() } else { text };
            let length = Expr::call("octet_length", vec![text.clone()]);
            let [is_short, is_long] =
                ["<=", ">"].map(|order| length.clone().op(order, Expr::number(MAX_PATTERN_BYTES)));
            let is_odd = this.is_no_text(&text).or(Logic::test(is_long));
            test(this, text.only_if(is_short)).unless_unknown(is_odd, doubt)
        };
        match side {
            Side::Field(field) if field.path.is_json() => self.some_json(field, doubt, &mut |this, node| {
                let is_odd = (!node.is_null()).and(!node.is(&Type::TEXT));
                of_text(this, node.value(&Type::TEXT)).or(is_odd.and(Logic::Constant(doubt)))
            }),
            _ => self.some_value(side, doubt, &mut |this, text| text.map_or(Logic::FALSE, |text| of_text(this, text))),
        }
    }

    fn is_no_text(&self, value: &Expr) -> Logic {
        let stored = Stored { value: value.clone(), ty: &Type::TEXT, zone: self.zone() };
        if self.model.dialect.enforces_types { Logic::FALSE } else { stored.misfits() }
    }
}
