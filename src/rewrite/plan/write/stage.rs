//! Stages a statement whose checks need the rows that it writes itself.
//!
//! No part of a statement sees what another part stores. So each write becomes a `WITH` query that returns its
//! rows, and the checks run over those in the `OFFSET` of the result, which Postgres always evaluates.

use std::collections::BTreeSet;

use crate::model::{ColumnId, Route, SYSTEM_SCHEMA, TableId, TableKind};
use crate::rewrite::Rewritten;
use crate::rewrite::ids::ById;
use crate::rewrite::plan::Planner;
use crate::rewrite::plan::check::{Beside, Checks, EXEMPT, IS_NEW, MAY_BE_NEW, OLD, Writing};
use crate::rewrite::plan::planned::{Course, Stage};
use crate::sql::{Body, Expr, Form, Item, Op, Query, Refusal, Subquery};
use crate::translate::{Change, Idiom, Logic, Row, Translated};

/// The columns that the stages return of each table.
type Returned = BTreeSet<(TableId, ColumnId)>;

impl<'r> Planner<'r> {
    /// `checks` are those on each write's stored row, as they are without a stage. `uses_fresh_values` says that
    /// `RETURNING` hands a value that only the write brings out to something that can fail, or to another write.
    pub(super) fn staged(
        &mut self,
        writings: &[Writing],
        checks: &[Translated<Checks>],
        uses_fresh_values: bool,
    ) -> Rewritten<Course<'r>> {
        if self.resolved.writes.values().flat_map(|write| &write.returning).any(|item| item.term.expr.expands()) {
            return Err(Refusal::of_unnamed_columns());
        }
        let returned = self.returned_columns(writings, checks);
        let beside = self.beside_stages(writings, &returned)?;
        let (mut stages, mut steps) = (ById::default(), Vec::new());
        for writing in writings {
            let flag =
                |(name, doubt)| writing.inserted(doubt).sql(Idiom::Lookup).named(Stage::column(&writing.stage, name));
            let columns = self.columns_among(&returned, &writing.row).into_iter().map(Item::from);
            let old = self.old_values(writing).map(|values| values.named(Stage::column(&writing.stage, OLD)));
            let exempt =
                writing.has_exemptions().then(|| writing.exemptions().named(Stage::column(&writing.stage, EXEMPT)));
            stages.add(Stage {
                name: writing.stage.clone(),
                items: columns
                    .chain([(IS_NEW, false), (MAY_BE_NEW, true)].map(flag))
                    .chain(old)
                    .chain(exempt)
                    .collect(),
            });

            let (rows, row) = writing.staged_rows(None, &mut self.rules);
            let inserted = writing.inserted_if(true, || {
                Logic::test(Expr::column(&row.alias, &Stage::column(&writing.stage, MAY_BE_NEW)))
            });
            let checks = self.judge(&row, &beside, |judge| judge.checks_after(writing, &row, inserted))?;
            if let Some(check) = self.enforce(checks.logic, &row, writing) {
                steps.push(Query::select([Expr::count()], [rows], Some(check)).into_expr(Subquery::Scalar).evaluated());
            }
        }
        // An error there would come before these checks, and could quote the value.
        if uses_fresh_values && !steps.is_empty() {
            let construct =
                "a masked or computed field in `RETURNING` that is put to use before the write has been checked";
            return Err(Refusal::unsupported(construct, "return the field as it is, from a statement with one write"));
        }
        steps.extend(writings.iter().filter_map(|writing| self.note_staged_rows(writing)));
        Ok(Course::Staged { stages, steps: Expr::all(steps) })
    }

    /// The columns of the written tables that are read from the stages.
    fn returned_columns(&mut self, writings: &[Writing], checks: &[Translated<Checks>]) -> Returned {
        let (model, are_read) = (self.env.model, self.findings.need_written_rows);
        let mut returned = self.findings.inserted_columns.clone();
        for (writing, Translated { reads, .. }) in writings.iter().zip(checks) {
            let (id, table) = (writing.row.table, &model[writing.row.table]);
            let key = if are_read || self.needs_noting(writing) { table.key.as_slice() } else { &[] };
            let referenced = table.relations.iter().flat_map(|relation| match model[*relation].route {
                Route::ToMany(key) if are_read && writing.operation.inserts() => model[key].references.as_slice(),
                _ => &[],
            });
            let own = reads.own.iter().chain(key).chain(referenced).copied().chain(self.env.anchor_column(id));
            returned.extend(own.map(|column| (id, column)).chain(reads.related.iter().copied()));
        }
        returned
    }

    fn columns_among(&self, returned: &Returned, row: &Row) -> Vec<Expr> {
        let own = returned.iter().filter(|(table, _)| *table == row.table).map(|(_, id)| self.rules.column(row, *id));
        let places = ["tableoid", "ctid"].into_iter().filter(|_| self.rules.rules_of(row.table).asks_its_children());
        own.chain(places.map(|name| Expr::column(&row.alias, name))).collect()
    }

    /// The rows that a stage returns, or those of them that have a flag, with only the table's columns.
    fn stored_by(&self, writing: &Writing, flag: Option<&str>, returned: &Returned) -> Query {
        writing.staged(self.columns_among(returned, &Row { alias: writing.stage.clone(), ..writing.row.clone() }), flag)
    }

    fn beside_stages<'w>(&mut self, writings: &'w [Writing], returned: &Returned) -> Rewritten<Beside<'w>> {
        let mut beside = Beside { writings, ..Beside::default() };
        for table in self.findings.reread.clone() {
            let (after, (stored, row)) = (self.outcome_of(table, writings, returned)?, self.rules.stored(table, false));
            let before = Query::select(self.columns_among(returned, &row), [stored], None);
            beside.outcomes.push((table, after.clone()));
            beside.earlier.changes.push(Change { table, before, after });
        }
        let inserts = writings.iter().filter(|writing| writing.operation.inserts());
        beside.earlier.inserted =
            inserts.map(|own| (own.row.table, self.stored_by(own, Some(IS_NEW), returned))).collect();
        Ok(beside)
    }

    /// The table's rows as the statement leaves them.
    fn outcome_of(&mut self, table: TableId, writings: &[Writing], returned: &Returned) -> Rewritten<Query> {
        let (described, own) =
            (&self.env.model[table], || writings.iter().filter(|writing| writing.row.table == table));
        let entity = &described.entity;
        if described.kind == TableKind::Parent {
            let construct = format!("a write to `{entity}`, which has children, under a rule that reads its rows,");
            return Err(Refusal::unsupported(
                &construct,
                "send that write as a statement of its own, or use a privileged handle",
            ));
        }
        let ((stored, row), mut untouched) = (self.rules.stored(table, false), Vec::new());
        for writing in own().filter(|writing| writing.operation.replaces_rows()) {
            let operation = &writing.operation;
            let changes =
                |id: &ColumnId| operation.assigned().contains(id) || operation.updates() && described[*id].is_derived();
            if !described.key_is_unique || described.key.iter().any(changes) {
                let construct = format!(
                    "a change to `{entity}` that leaves no key to go by, under a rule that reads other rows of it,"
                );
                return Err(Refusal::unsupported(&construct, "leave the key as it is, or use a privileged handle"));
            }
            untouched.push(!self.is_written_by(writing, &row));
        }
        let before = Query::select(self.columns_among(returned, &row), [stored], Expr::all(untouched)).body;
        let written = own().filter(|writing| !writing.operation.deletes());
        Ok(written.map(|writing| self.stored_by(writing, None, returned).body).fold(before, Body::union_all).into())
    }

    fn is_written_by(&mut self, writing: &Writing, row: &Row) -> Expr {
        let (rows, written) = writing.staged_rows(None, &mut self.rules);
        let key = &self.env.model[row.table].key;
        let key_of = |row: &Row| key.iter().map(|id| self.rules.column(row, *id).cast_to("text")).collect::<Vec<_>>();
        let keys = Query::select(key_of(&written), [rows], None).into_expr(Subquery::Rows);
        Expr::bracketed(Form::Row, "(", key_of(row), ")").any(Op::within(SYSTEM_SCHEMA, "="), keys)
    }
}
