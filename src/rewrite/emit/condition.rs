//! The caller's conditions, with each conjunct where the plan has put it.

use super::Emitter;
use crate::rewrite::analyse::needs::{Gate, GateTest, Side};
use crate::rewrite::ids::ConjunctId;
use crate::rewrite::plan::placement::{After, Place};
use crate::rewrite::resolve::bound::{Clause, Condition};
use crate::sql::Expr;

impl Emitter<'_> {
    pub(super) fn condition(&self, condition: &Condition) -> Option<Expr> {
        Expr::all(self.conjuncts(condition))
    }

    /// The gates, and then what remains in the clause.
    pub(super) fn conjuncts(&self, condition: &Condition) -> Vec<Expr> {
        let gates = self.plan.placements.within(condition.conjuncts).flat_map(|placement| &placement.gates);
        let mut ids: Vec<_> = condition.conjuncts.ids().collect();
        ids.sort_by_key(|id| condition.clause == Clause::Target && self.plan.placements[*id].can_fail);
        gates.map(|gate| self.gate(gate)).chain(ids.into_iter().filter_map(|id| self.placed(id))).collect()
    }

    fn placed(&self, id: ConjunctId) -> Option<Expr> {
        let placement = &self.plan.placements[id];
        let shielded = || self.shielded(&self.resolved.conjuncts[id].expr, &placement.shield);
        let conjunct = match placement.place {
            Place::AsWritten => shielded(),
            Place::Opaque => shielded().coalesce(Expr::FALSE),
            Place::Inside(_) => return None,
        };
        let Some(After { guards, spared }) = &placement.after else { return Some(conjunct) };
        Some(match (conjunct, spared) {
            (Expr::Binary(left, op, right), Some(Side::Left)) => left.binary(op, right.only_if(guards.clone())),
            (Expr::Binary(left, op, right), Some(Side::Right)) => left.only_if(guards.clone()).binary(op, *right),
            (conjunct, _) => conjunct.only_if(guards.clone()),
        })
    }

    fn gate(&self, gate: &Gate<'_>) -> Expr {
        let operand = self.expr(gate.operand);
        let value = match gate.test {
            GateTest::Evaluates => operand,
            GateTest::FitsAFloat => operand.coalesce(Expr::NULL.cast_to("float8")),
            GateTest::IsAPattern => {
                let (pattern, backslash) = (operand.cast_to("text"), || Expr::text("\\"));
                let length = |text: Expr| Expr::call("length", vec![text]);
                let trailing = length(pattern.clone()).op("-", length(Expr::call("rtrim", vec![pattern, backslash()])));
                Expr::text("x").op("~~", Expr::call("repeat", vec![backslash(), trailing.op("%", Expr::number(2))]))
            }
        };
        value.evaluated()
    }
}
