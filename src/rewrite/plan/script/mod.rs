//! Plans a write as a few statements that run in one savepoint, for a database whose subqueries see its own writes.
//!
//! SQLite writes row by row, so no check may run in the midst of a write. Those on the row before the change run while
//! the rows are found, before the first is touched. The write then hands the identities of its rows to a statement that
//! checks them as stored, and to one that computes `RETURNING`. No other transaction can write in between.

mod ahead;
mod earning;
mod insert;
mod matching;

use super::Planner;
use super::check::{Beside, Checks, Judge, Writing};
use super::planned::{Course, PlannedWrite, Statement, Step};
use crate::rewrite::Rewritten;
use crate::rewrite::ids::{ById, WriteId};
use crate::rewrite::resolve::bound::{Action, Write};
use crate::rewrite::secured::Role;
use crate::sql::{Expr, Item, JoinKind, JoinOn, Query, Source};
use crate::translate::{Carried, Idiom, Logic, Reads, Row, Translator};

/// The statement's one write.
struct Scripted<'r> {
    id: WriteId,
    write: &'r Write,
    writing: Writing,
}

impl<'r> Planner<'r> {
    pub(super) fn script(&mut self) -> Rewritten<(ById<WriteId, PlannedWrite<'r>>, Course<'r>)> {
        let mut planned = ById::default();
        let Some((id, write)) = self.resolved.writes.iter().next() else { return Ok((planned, Course::Plain)) };
        for folded in self.uses.within(write.earlier_uses) {
            let masks = folded.masks.masked.iter().map(|(_, readable)| readable);
            masks.chain([&folded.guard]).for_each(|condition| self.reads.add(&condition.reads));
        }
        let row = Row { stored: false, ..Row::stored(write.table, &write.alias) };
        let mut writing = Writing::new(row, &self.needs.writes[id], String::new());
        writing.is_one_row &= writing.operation.inserts();
        self.set_demands(&mut writing);
        let scripted = &Scripted { id, write, writing };
        let (own, course) = match &write.action {
            Action::Insert(insert) => self.script_of_insert(scripted, insert),
            Action::Update(matching, set) => self.script_of_update(scripted, matching, set),
            Action::Delete(matching) => self.script_of_delete(scripted, matching),
        }?;
        planned.add(own);
        Ok((planned, course))
    }

    /// The steps of an insert or update: the write, the check of its rows as stored, and `RETURNING`.
    ///
    /// Gives them after what the write hands on, which is `collected` and the identities of its rows.
    fn write_and_look_back(
        &self,
        scripted: &Scripted<'r>,
        check: Option<Query>,
        returned: Option<Statement<'r>>,
        mut collected: Vec<(Carried, Expr)>,
    ) -> (Vec<Item>, Vec<Step<'r>>) {
        if check.is_some() || returned.is_some() || !collected.is_empty() {
            collected.push((Carried::Written, self.rules.identity_by(scripted.write.table, unqualified).encoded()));
        }
        let (collects, items): (Vec<_>, Vec<_>) = collected.into_iter().unzip();
        let role = Role { counts: true, collects, ..Role::default() };
        let mut steps = vec![Step { statement: Statement::Write(scripted.id), role, has_the_callers_with: true }];
        steps.extend(check.map(|check| Step::own(check, Role::default())));
        let role = Role { returns: true, ..Role::default() };
        steps.extend(returned.map(|statement| Step { statement, role, has_the_callers_with: false }));
        (items.into_iter().map(Item::from).collect(), steps)
    }

    /// The written rows as they are stored now, beside the items of their list, whose name is returned too.
    fn written_rows(&mut self, stored: Source, row: &Row) -> (Source, String) {
        let (list, items) = self.rules.items_of(Carried::Written);
        let on = JoinOn::Condition(self.rules.identity(row).is_item(&Expr::column(&items, "value")));
        (list.join(JoinKind::Left, stored, on), items)
    }

    /// The query that fails unless each written row passes its checks as stored, none if none can fail, and what it reads.
    fn check_of_written(&mut self, scripted: &Scripted<'r>, beside: &Beside<'_>) -> Rewritten<(Option<Query>, Reads)> {
        let (writing, (stored, row)) = (&scripted.writing, self.rules.stored(scripted.write.table, false));
        let checks = self.judge(&row, beside, |judge| {
            let inserted = was_inserted(writing, &row, true, judge.rules);
            let checks = judge.checks_after(writing, &row, inserted);
            with_presence(checks, &row, judge)
        })?;
        self.deny_if_hopeless(self.needs.writes[scripted.id].surely_inserts, &checks.logic);
        let check = self.enforce(checks.logic, &row, writing);
        let query =
            |check| Query::select([Expr::call("count", vec![check])], [self.written_rows(stored, &row).0], None);
        Ok((check.map(query), checks.reads))
    }

    /// `RETURNING` as a query on the written rows.
    fn returned(&mut self, Scripted { write, writing, .. }: &Scripted<'r>) -> Option<Statement<'r>> {
        write.returning.first()?;
        let (table, (stored, row)) = (&self.env.model[write.table], self.rules.stored(write.table, false));
        let mut masks = self.target(row.clone());
        if !writing.operation.deletes() && !masks.masked.is_empty() {
            // For an inserted row, entity rules count as a grant.
            let shown =
                self.rules.record(&row, |rules| was_inserted(writing, &row, false, rules).or(rules.visible(&row)));
            masks = masks.keep_unless(&shown);
        }
        let has_star = write.returning.iter().any(|item| item.term.expr.expands());
        let names = || write.returning.iter().flat_map(|item| self.resolved.names(item.term.references));
        let mut values = self.masked_items(&masks, |own| has_star || names().any(|name| table.same_name(name, own)));
        values.extend(values.is_empty().then(|| Expr::NULL.named(self.env.name("nothing"))));
        let (rows, list) = self.written_rows(stored, &row);
        let rows = Query::select(values, [rows], is_there(&row, &self.rules).filter(Idiom::Lookup));
        let rows = Query { order: vec![Expr::column(&list, "key")], ..rows }.fenced();
        Some(Statement::Returning(&write.returning, rows.into_source(&table.id.name.to_ascii_lowercase())))
    }
}

/// A trigger may have taken the row away from under its identity, and then no check may pass.
fn with_presence(mut checks: Checks, row: &Row, judge: &Judge<'_, '_>) -> Checks {
    if checks.iter().any(|(permitted, _)| !permitted.is(true)) {
        checks.insert(0, (is_there(row, judge.rules), judge.save_denial(row)));
    }
    checks
}

fn is_there(row: &Row, rules: &Translator<'_>) -> Logic {
    Logic::all(rules.identity(row).values.into_iter().map(|value| !Logic::test(value.is("NULL"))))
}

/// Whether a stored row is one that the statement inserted; `doubt` where that cannot be told.
fn was_inserted(writing: &Writing, row: &Row, doubt: bool, rules: &mut Translator<'_>) -> Logic {
    writing.inserted_if(doubt, || rules.is_listed(&rules.identity(row), Carried::Inserted))
}

/// `RETURNING` does not know the table by its alias.
fn unqualified(column: &str) -> Expr {
    Expr::Column(vec![column.to_owned()])
}
