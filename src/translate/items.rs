//! Goes through a list of objects in the principal.
//!
//! The list is one parameter, with what the condition needs of each object. So the SQL is the same for any length.

use super::input::{Fit, Origin};
use super::logic::related;
use super::operand::Doubts;
use super::scope::Scope;
use super::{Input, Logic, Translator};
use crate::model::Type;
use crate::rule::{Claim, Condition};
use crate::sql::{Expr, Ident, Source};

/// A list that is being gone through.
pub(super) struct List {
    alias: Ident,
    /// What has been asked of each object.
    inputs: Vec<Input>,
}

impl<'a> Translator<'a> {
    pub(super) fn some_item_of(&mut self, list: &Claim, condition: &Condition, scope: Scope<'_>, doubt: bool) -> Logic {
        let mut doubts = Doubts::default();
        let Some((items, holds)) = self.items_where(list, condition, scope, doubt, &mut doubts) else {
            self.unknowns += 1;
            return Logic::Constant(doubt);
        };
        doubts.over(related(items, Vec::new(), false, holds), doubt)
    }

    /// The objects as rows, and for which of them the condition holds. None if there is no such list.
    pub(super) fn items_where(
        &mut self,
        list: &Claim,
        condition: &Condition,
        scope: Scope<'_>,
        doubt: bool,
        doubts: &mut Doubts,
    ) -> Option<(Source, Logic)> {
        let alias = self.fresh_name();
        self.lists.push(List { alias, inputs: Vec::new() });
        let holds = self.holds(condition, scope, doubt);
        let List { alias, inputs } = self.lists.pop()?;
        // All rows in there lie outside the object.
        let holds = holds.correlated().and(self.tie(scope.this));
        let objects = self.claim(list, Origin::Items(list.clone(), inputs), &Type::TEXT, doubts)?;
        let source = match self.model.dialect.enforces_types {
            true => Source::function("jsonb_array_elements", objects.cast_to("jsonb"), &alias),
            false => super::json_items(objects, &alias),
        };
        Some((source, holds))
    }

    /// An input that is made from the claim. None if it is of no use for any row.
    pub(super) fn claim(&mut self, claim: &Claim, origin: Origin, ty: &Type, doubts: &mut Doubts) -> Option<Expr> {
        if !claim.is_of_an_item {
            return self.input(origin, ty, doubts);
        }
        let (value, is_in_part) = self.of_the_item(Input { origin, ty: ty.clone() })?;
        doubts.wholly.push(Logic::test(value.clone().is("NULL")));
        doubts.unless_it_holds.push(is_in_part);
        Some(value)
    }

    pub(super) fn input(&mut self, origin: Origin, ty: &Type, doubts: &mut Doubts) -> Option<Expr> {
        let (input, fit) = self.assumptions.input(Input { origin, ty: ty.clone() }, self.evaluator);
        if fit == Fit::InPart {
            self.unknowns += 1;
            doubts.unless_it_holds.push(Logic::TRUE);
        }
        (fit != Fit::No).then_some(Expr::Input(input))
    }

    /// Its value for the object in scope, which is null if it has none that fits, and whether it fits only in part.
    pub(super) fn of_the_item(&mut self, input: Input) -> Option<(Expr, Logic)> {
        let List { alias, inputs } = self.lists.last_mut()?;
        let place = inputs.iter().position(|known| *known == input).unwrap_or(inputs.len());
        let cell = |place: usize| Expr::column(alias, "value").op("->>", Expr::number(place));
        let value = input.typed(cell(2 * place), self.model.dialect);
        let is_a_list = matches!(input.origin, Origin::List(_) | Origin::Globs(_) | Origin::Items(..));
        let is_in_part = Logic::Constant(is_a_list).and(!Logic::test(cell(2 * place + 1).is("NULL")));
        inputs.extend((place == inputs.len()).then_some(input));
        self.unknowns += 1;
        self.outward_reads += 1;
        Some((value, is_in_part))
    }
}
