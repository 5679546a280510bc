//! `INSERT` in a script, and which of an upsert's rows it inserted.

use std::rc::Rc;

use super::{Scripted, unqualified};
use crate::model::TableId;
use crate::rewrite::Rewritten;
use crate::rewrite::plan::Planner;
use crate::rewrite::plan::check::{Beside, Writing};
use crate::rewrite::plan::planned::{Course, PlannedWrite, Step};
use crate::rewrite::resolve::bound::Insert;
use crate::rewrite::secured::Role;
use crate::sql::{Expr, Query};
use crate::translate::{Carried, Change, Earlier, Idiom, Logic, Old, Outlook};

fn last_rowid() -> Expr {
    Expr::call("last_insert_rowid", Vec::new())
}

impl<'r> Planner<'r> {
    pub(super) fn script_of_insert(
        &mut self,
        scripted: &Scripted<'r>,
        insert: &'r Insert,
    ) -> Rewritten<(PlannedWrite<'r>, Course<'r>)> {
        let (writing, table) = (&scripted.writing, scripted.write.table);
        let target = self.target(writing.row.clone());
        let action = self.insert(insert, &target, writing, &Beside::default())?;
        let midway = self.midway(scripted, &target);
        let beside = self.without_inserted_rows(writing);
        let (check, reads) = self.check_of_written(scripted, &beside)?;
        self.reads.tested.extend(&reads.tested);
        self.refuse_to_earn(writing, midway, check.is_some().then_some(&reads.tables))?;

        let (returned, notes) = (self.returned(scripted), self.needs_noting(writing));
        let (mut steps, mut collected, mut is_inserted) = (Vec::new(), Vec::new(), Logic::TRUE);
        if writing.operation.tells_inserts && (notes || check.is_some() || returned.is_some()) {
            // A row is new if it has just become the last inserted one. That may have been an older row's rowid too.
            steps.push(self.step_for_last_before(table));
            let own = self.rules.identity_by(table, unqualified);
            is_inserted =
                Logic::test(own.equals(vec![last_rowid()])).and(!self.rules.is_listed(&own, Carried::LastBefore));
            collected.push((Carried::Inserted, own.encoded().only_if(is_inserted.clone().sql(Idiom::Lookup))));
        }
        if notes {
            let described = &self.env.model[table];
            let key = described.key.iter().map(|id| unqualified(described[*id].name())).collect();
            let key = self.rules.key(table, key).encoded();
            collected
                .push((Carried::New(table), is_inserted.filter(Idiom::Lookup).into_iter().fold(key, Expr::only_if)));
            self.effects.noted.push(table);
        }
        let (collected, own) = self.write_and_look_back(scripted, check, returned, collected);
        steps.extend(own);
        Ok((
            PlannedWrite { collected, ..PlannedWrite::new(writing.row.alias.clone(), action) },
            Course::Script { matched: None, steps },
        ))
    }

    /// The check of the stored rows runs after the write, but judges related rows without those that it has added.
    fn without_inserted_rows<'w>(&mut self, writing: &'w Writing) -> Beside<'w> {
        let (rules, table) = (&mut self.rules, writing.row.table);
        let stand_ins = vec![(table, writing.rows_where(rules, |is_inserted| !is_inserted).0)];
        let (after, inserted) = (writing.rows_where(rules, |_| Logic::TRUE).0, writing.rows_where(rules, |is| is).0);
        // Where it cannot be told which rows were inserted, none that was written counts as an earlier one.
        let mut inserts = writing.clone();
        inserts.operation.assigned.take_if(|_| !writing.operation.tells_inserts);
        let change = Change { table, before: inserts.rows_where(rules, |is_inserted| !is_inserted).0, after };
        Beside {
            writings: std::slice::from_ref(writing),
            outlook: Some(Rc::new(Outlook { stand_ins, earlier: None, old: Old::Unset })),
            earlier: Earlier { changes: vec![change], inserted: vec![(table, inserted)] },
            ..Beside::default()
        }
    }

    /// Finds the row, if any, that has the connection's last rowid before the write.
    fn step_for_last_before(&mut self, table: TableId) -> Step<'r> {
        let (stored, row) = self.rules.stored(table, false);
        let older = self.rules.identity(&row);
        let older = Query::select([older.encoded()], [stored], Some(older.equals(vec![last_rowid()])));
        Step::own(older, Role { collects: vec![Carried::LastBefore], ..Role::default() })
    }
}
