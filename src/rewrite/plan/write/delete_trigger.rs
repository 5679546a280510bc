//! A checked delete before which a trigger runs.
//!
//! The trigger can act on a row and then skip it, as a soft delete does, and `RETURNING` is too late for that row. So the
//! check goes into `WHERE`, where it must meet only the rows that the statement matches.

use crate::model::{ColumnId, Interception, TableKind};
use crate::rewrite::Rewritten;
use crate::rewrite::ids::WriteId;
use crate::rewrite::plan::Planner;
use crate::rewrite::plan::check::{Beside, Writing};
use crate::rewrite::plan::planned::{EarlyCheck, Found};
use crate::rewrite::resolve::bound::{Joined, Matching};
use crate::sql::{Expr, Form, Item, Query, Refusal};
use crate::translate::Row;

impl Planner<'_> {
    pub(super) fn check_before_triggers(
        &mut self,
        id: WriteId,
        matching: &Matching,
        writing: &Writing,
        beside: &Beside<'_>,
    ) -> Rewritten<Option<EarlyCheck>> {
        let row = &writing.row;
        if !self.env.model.is_intercepted(row.table, Interception::DeleteTrigger) {
            return Ok(None);
        }
        let checks = self.judge(row, beside, |judge| judge.checks_of_delete(row))?;
        let Some(check) = self.enforce(checks.logic, row, writing) else { return Ok(None) };
        if self.env.model[row.table].kind == TableKind::View {
            let construct = "a checked delete before which a trigger runs, through a view,";
            return Err(Refusal::unsupported(construct, "select the keys first, and delete from the table by those"));
        }
        if matching.from.is_empty() && !self.needs.writes[id].may_differ {
            return Ok(Some(EarlyCheck { check, found: None }));
        }
        let Some(joined) = &matching.joined else {
            let construct =
                "a checked delete before which a trigger runs, with a whole row or `USING` in an outer join,";
            return Err(Refusal::unsupported(construct, "join with `ON`, and name the columns"));
        };
        Ok(Some(EarlyCheck { check, found: Some(self.found(id, row, joined)) }))
    }

    /// Another transaction may change a row's key before its turn comes. A lateral subquery keeps the values that it had
    /// before, even in a recheck.
    fn found(&self, id: WriteId, row: &Row, joined: &[Joined]) -> Found {
        let (name, mut items) = (self.env.name_of("found", id), Vec::new());
        let mut carry = |value: Expr| {
            let own = format!("{name}_{}", items.len());
            items.push(value.named(&own));
            Expr::column(&name, &own)
        };
        let (table, first) = (&self.env.model[row.table], self.env.name_of("first", id));
        let own = |name: &str| Expr::column(&row.alias, name);
        let is_unchanged = Expr::And(["tableoid", "ctid"].map(|name| own(name).op("=", carry(own(name)))).into());
        let key = if table.key_is_unique { table.key.as_slice() } else { &[] };
        let first_name = |id: &ColumnId| format!("{first}_{}", key.iter().take_while(|own| *own != id).count());
        let first_key = (!key.is_empty() && !table.deletes_without_locks).then(|| {
            let values = key.iter().map(|id| own(table[*id].name()).named(first_name(id)));
            Query::select(values, [], None).fenced().into_lateral(&first)
        });
        let same_key = key.iter().map(|id| {
            let mut pair = |found: Expr| self.rules.pair(own(table[*id].name()), carry(found), row.table, *id);
            let (value, equals, newest) = pair(own(table[*id].name()));
            // An array of arrays would be taken apart.
            if first_key.is_none() || table[*id].stored.base_type.name.starts_with('_') {
                return value.binary(equals, newest);
            }
            let (.., earlier) = pair(Expr::column(&first, &first_name(id)));
            value.any(equals, Expr::bracketed(Form::Array, "ARRAY[", vec![earlier, newest], "]"))
        });
        let is_same = Expr::all(same_key.collect()).unwrap_or_else(|| is_unchanged.clone());
        let stand_ins = joined.iter().map(|Joined { name, columns, is_a_value }| {
            let mut columns: Vec<Item> = columns.iter().map(|own| carry(Expr::column(name, own)).named(own)).collect();
            columns.extend(is_a_value.then(|| carry(Expr::Column(vec![name.clone()])).named(name)));
            Query::select(columns, [], None).into_lateral(name)
        });
        let stand_ins = stand_ins.collect();
        Found { name, items, first_key, stand_ins, is_same, is_unchanged }
    }
}
