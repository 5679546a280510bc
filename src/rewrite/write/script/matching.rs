//! `UPDATE` and `DELETE` on SQLite. A plain secured read finds their rows and computes their values.

use super::{Steps, statement};
use crate::rewrite::scope::Frame;
use crate::rewrite::write::Plan;
use crate::rewrite::write::assignment::as_stored;
use crate::rewrite::{Rewriter, Rewritten, Role};
use crate::sql::{Assignment, Cte, Expr, Ident, Item, Query, Source, Write};
use crate::translate::{Carried, Logic, Row};

/// The rows that a write matches, as a `WITH` query that is complete before anything reads it.
pub(super) struct Matched {
    cte: Cte,
    identity: Vec<Expr>,
    /// One for each value that was asked for.
    values: Vec<Expr>,
}

impl Matched {
    fn source(&self) -> Source {
        Source::Cte(self.cte.name.clone(), None)
    }
}

impl Rewriter<'_> {
    /// Moves the caller's clauses into the query that is returned, and makes the update of `row` take its results.
    pub(super) fn update_by_identity(
        &mut self,
        target: Source,
        (set, from, filter): (&mut Vec<Assignment>, &mut Vec<Source>, &mut Option<Expr>),
        row: &Row,
        plan: &Plan,
    ) -> Rewritten<Cte> {
        let (table, assigned) = (&self.model[row.table], plan.assigned.as_deref().unwrap_or_default());
        let values = set.iter_mut().map(|assignment| assignment.value.take()).collect();
        let matched = self.matched(target, std::mem::take(from), filter.take(), values)?;

        let dialect = self.dialect;
        let new = |id| match assigned.iter().zip(&matched.values).find(|(column, _)| **column == id) {
            Some((_, value)) => as_stored(value.clone(), &table[id], dialect),
            None => Expr::column(&row.alias, table[id].name()),
        };
        let (checks, _) = self.checks_before(row, assigned, &new)?;
        // With a `FROM`, SQLite computes the values of all rows before it changes one.
        let mut check = self.enforce(checks, row);
        for (assignment, value) in set.iter_mut().zip(&matched.values) {
            assignment.value = check.take().into_iter().fold(value.clone(), Expr::only_if);
        }
        *from = vec![matched.source()];
        *filter = Some(self.guards.identity(row).equals(matched.identity));
        Ok(matched.cte)
    }

    pub(super) fn steps_of_update(&mut self, write: Query, plan: &Plan, returning: Vec<Item>) -> Rewritten<Steps> {
        self.writes.plans.push(plan.clone());
        let (stored, row) = self.guards.stored(plan.row.table, false);
        let checks = self.checks_after(plan, &row, Logic::FALSE);
        let check = self.check_of_written(checks, stored, &row);
        let returned = self.returned(plan, returning, |_, _| Logic::FALSE)?;
        Ok(self.write_and_look_back(write, check, returned, (plan, Vec::new())))
    }

    /// `write` deletes the rows whose identities the first step collects.
    pub(super) fn steps_of_delete(
        &mut self,
        write: Write,
        (mut with, matched): (Vec<Cte>, Matched),
        plan: &Plan,
        returning: Vec<Item>,
    ) -> Rewritten<Steps> {
        self.writes.plans.push(plan.clone());
        let (stored, row) = self.guards.stored(plan.row.table, false);
        let checks = self.checks_of_delete(&row);
        let (check, identity) = (self.enforce(checks, &row), self.guards.identity(&row));
        let items = std::iter::once(identity.encoded()).chain(check);
        let found = Query::select(items, [matched.source(), stored], Some(identity.equals(matched.identity)));
        with.push(matched.cte);
        let found = Query { with, ..found };
        let mut steps = vec![(found, Role { collects: vec![Carried::Written], ..Role::default() })];

        // The masks judge the rows as they were, so those are read before they go.
        let returned = self.returned(plan, returning, |_, _| Logic::FALSE)?;
        steps.extend(returned.map(|returned| (returned, Role { returns: true, ..Role::default() })));
        steps.push((statement(write, Vec::new()), Role { counts: true, ..Role::default() }));
        Ok(steps)
    }

    pub(super) fn matched(
        &mut self,
        target: Source,
        from: Vec<Source>,
        filter: Option<Expr>,
        values: Vec<Expr>,
    ) -> Rewritten<Matched> {
        let (scan, mut from) = (self.scans.len(), std::iter::once(target).chain(from).collect::<Vec<_>>());
        let names = self.sources(&mut from)?;
        let narrowed = names.unpadded.clone();
        self.frames.push(Frame { names, ..Frame::default() });
        let filter = self.condition(filter, &narrowed, false)?;
        let mut items = Vec::new();
        for mut value in values {
            self.of_one_row(&mut value)?;
            items.push(value.named(self.guards.fresh_name()));
        }
        self.frames.pop();

        let name = self.guards.fresh_name();
        let column = |own: Ident| Expr::column(&name, &own);
        let (values, mut identity) = (items.iter().map(Item::name).map(column).collect(), Vec::new());
        if let Some(scan) = self.scans.get_mut(scan) {
            for value in self.guards.identity(&scan.row).values {
                let own = self.guards.fresh_name();
                scan.extras.push(value.named(&own));
                items.push(Expr::column(&scan.alias, &own).into());
                identity.push(column(own));
            }
        }
        let cte = Cte { materialized: Some(true), ..Query::select(items, from, filter).into_cte(name) };
        Ok(Matched { cte, identity, values })
    }
}
