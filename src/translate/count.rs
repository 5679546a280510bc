//! Translates `count(…)`.

use super::operand::{Doubts, Side};
use super::relation::{Joined, Move};
use super::scope::Scope;
use super::{Idiom, Logic, Translator};
use crate::model::Member;
use crate::rule::{Inside, Related, Root};
use crate::sql::{Expr, Query, Source, Subquery};

impl Translator<'_> {
    /// None if it is unknown for every row. It is unknown where the condition is for some related row.
    pub(super) fn count(&mut self, related: &Related, scope: Scope<'_>, doubts: &mut Doubts) -> Option<Expr> {
        if related.path.inside == Inside::Items {
            let array = Side::Field(self.field(&related.path, scope)?);
            doubts.wholly.push(self.some_value(&array, true, &mut |_, _| Logic::FALSE));
        }
        let (unknowns, mut own) = (self.unknowns, Doubts::default());
        let sure = self.count_with(related, scope, false, &mut own)?;
        doubts.wholly.extend(own.wholly.into_iter().chain(own.unless_it_holds));
        if self.unknowns > unknowns {
            let possible = self.count_with(related, scope, true, &mut Doubts::default())?;
            doubts.wholly.push(Logic::test(sure.clone().op("<>", possible)));
        }
        Some(sure)
    }

    fn count_with(&mut self, related: &Related, scope: Scope<'_>, doubt: bool, doubts: &mut Doubts) -> Option<Expr> {
        if let Root::List(list) = &related.path.root {
            let (items, holds) = self.items_where(list, &related.condition, scope, doubt, doubts)?;
            return Some(counted(vec![items], holds));
        }
        let start = Joined::at(self.start_of(&related.path, scope));
        Some(self.count_along(&self.moves(&related.path), start, related, scope, doubt))
    }

    fn count_along(
        &mut self,
        moves: &[Move],
        joined: Joined,
        related: &Related,
        scope: Scope<'_>,
        doubt: bool,
    ) -> Expr {
        let Related { path, condition } = related;
        match moves.split_first() {
            // The row at hand counts as it is, and not as its table has it.
            Some((&first @ Move::Repeat(_), rest)) if joined.sources.is_empty() => {
                let (start, is_there) = (joined.row.clone(), joined.condition.clone());
                let mut others = self.join_by(first, joined);
                let same = self.model[start.table].key.iter().map(|id| {
                    let (a, equals, b) =
                        self.pair(self.compared_column(&start, *id), self.column(&others.row, *id), start.table, *id);
                    Logic::test(a.binary(equals, b))
                });
                others.condition = others.condition.and(!Logic::all(same));
                let itself =
                    self.count_along(rest, Joined { condition: is_there, ..Joined::at(&start) }, related, scope, doubt);
                itself.op("+", self.count_along(rest, others, related, scope, doubt))
            }
            Some((first, rest)) => {
                let joined = self.join_by(*first, joined);
                self.count_along(rest, joined, related, scope, doubt)
            }
            None => {
                let Joined { mut sources, condition: joins, row } = joined;
                let holds = match (path.steps.last().and_then(|step| step.member), &path.ty) {
                    (Some(Member::Column(column)), Some(ty)) => {
                        self.reads.tested.insert((row.table, column));
                        let (items, item) = self.elements(self.column(&row, column), ty);
                        sources.push(items);
                        !Logic::test(item.is("NULL"))
                    }
                    _ => self.holds(condition, scope.at(&row, path), doubt),
                };
                counted(sources, joins.and(holds))
            }
        }
    }
}

fn counted(sources: Vec<Source>, condition: Logic) -> Expr {
    Query::select([Expr::count()], sources, condition.filter(Idiom::Lookup)).into_expr(Subquery::Scalar)
}
