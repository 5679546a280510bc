//! Stages a statement whose checks need the rows that it writes itself.
//!
//! No part of a statement sees what another part stores. So each write becomes a `WITH` query that returns its
//! rows, and the checks run over those in the `OFFSET` of the result, which Postgres always evaluates.

use super::permission::is_derived;
use super::returning::unnamed_columns;
use super::{Plan, write_in};
use crate::model::{ColumnId, SYSTEM_SCHEMA, TableId, TableKind};
use crate::rewrite::{Rewriter, Rewritten};
use crate::rule::{Effect, Permissions};
use crate::sql::{Body, Cte, Expr, Form, Ident, Item, Op, Query, Refusal, Source, Subquery};
use crate::translate::{Logic, Row, Shape};

/// Columns of a stage: whether the row is sure to be new, and whether it may be.
const IS_NEW: &str = "is_new";
const MAY_BE_NEW: &str = "may_be_new";

fn stored_column(place: usize) -> Ident {
    format!("stored_{place}")
}

impl Rewriter<'_> {
    /// Whether later statements of the transaction could treat the inserted rows otherwise for being new.
    pub(super) fn needs_noting(&mut self, plan: &Plan) -> bool {
        let table = &self.model[plan.row.table];
        let rules = self.guards.rules_of(plan.row.table);
        let trackable = self.in_transaction
            && self.guards.policy().knows_relations()
            && table.key_is_unique
            && !table.triggers_reuse_keys
            && !table.key.iter().any(|column| is_derived(&table[*column]))
            && (table.link.is_none() || rules.named)
            && plan.has_known_inserts();
        let mut granted = |permission| {
            self.guards.decides(&rules.entity, permission, &plan.row, Effect::Grant, |_| Logic::FALSE).is(true)
        };
        trackable && !(granted(Permissions::READ) && granted(Permissions::WRITE) && granted(Permissions::DELETE))
    }

    pub(super) fn staged(&mut self, mut query: Query) -> Rewritten<Query> {
        let plans = self.writes.plans.clone();
        let mut remaining = plans.iter();
        let (recursive, mut with) = (std::mem::take(&mut query.recursive), Vec::new());
        for mut cte in std::mem::take(&mut query.with) {
            with.extend(self.split(&mut cte.query, &mut remaining)?);
            with.push(cte);
        }
        with.extend(self.split(&mut query, &mut remaining)?);

        for table in std::mem::take(&mut self.writes.reread) {
            let outcome = self.outcome_of(table, &plans)?;
            self.writes.outcomes.push((table, outcome));
        }
        let mut steps = Vec::new();
        for plan in &plans {
            let flag = self.guards.fresh_name();
            let (rows, row) = self.returned_rows(plan, Some(&flag), None);
            let inserted = match self.inserted(plan, true) {
                known @ Logic::Constant(_) => known,
                _ => Logic::test(Expr::column(&row.alias, &flag)),
            };
            let checks = self.checks_after(plan, &row, inserted);
            if let Some(check) = self.enforce(checks, &row) {
                steps.push(Query::select([Expr::count()], [rows], Some(check)).into_expr(Subquery::Scalar).evaluated());
            }
        }
        // An error there would come before these checks, and could quote the value.
        if self.writes.uses_fresh_values && !steps.is_empty() {
            let construct =
                "a masked or computed field in `RETURNING` that is put to use before the write has been checked";
            return Err(Refusal::unsupported(construct, "return the field as it is, from a statement with one write"));
        }
        for plan in plans.iter().filter(|plan| self.needs_noting(plan)).collect::<Vec<_>>() {
            let (rows, row) = self.inserted_rows(plan);
            steps.push(self.guards.note_as_new(rows, &row).evaluated());
            self.writes.noted.push(row.table);
        }
        let result = Query::select([Expr::Star(Vec::new())], [query.into_source(&self.guards.fresh_name())], None);
        Ok(Query { recursive, with, offset: Expr::all(steps).map(|steps| Expr::number(0).only_if(steps)), ..result })
    }

    /// Moves the query's write to a stage, and leaves in its place a query for the caller's own columns.
    fn split<'p>(&mut self, query: &mut Query, plans: &mut impl Iterator<Item = &'p Plan>) -> Rewritten<Option<Cte>> {
        let Some(write) = write_in(query) else { return Ok(None) };
        let Some(plan) = plans.next() else { return Ok(None) };
        let mut shown = Vec::new();
        for (place, item) in write.returning.iter_mut().enumerate() {
            if item.expr.expands() {
                return Err(unnamed_columns());
            }
            let own = format!("returned_{place}");
            shown.push(Expr::column(&plan.stage, &own).named(item.name()));
            item.alias = Some(own);
        }
        let stored = self.model[plan.row.table]
            .column_ids()
            .enumerate()
            .map(|(place, id)| self.guards.column(&plan.row, id).named(stored_column(place)));
        write.returning.extend(stored);
        write.returning.extend(
            [(IS_NEW, false), (MAY_BE_NEW, true)]
                .map(|(name, doubt)| self.inserted(plan, doubt).sql(Shape::Lookup).named(name)),
        );
        let own = Query::select(shown, [Source::Cte(plan.stage.clone(), None)], None);
        Ok(Some(std::mem::replace(query, own).into_cte(plan.stage.clone())))
    }

    /// The rows that a stage returns, with the table's own column names.
    fn rows_of(&self, plan: &Plan, flag: Option<&Ident>, filter: Option<&str>) -> Query {
        let columns = self.model[plan.row.table].columns.iter().enumerate();
        let items =
            columns.map(|(place, column)| Expr::column(&plan.stage, &stored_column(place)).named(column.name()));
        let flag = flag.map(|flag| Expr::column(&plan.stage, MAY_BE_NEW).named(flag));
        Query::select(
            items.chain(flag),
            [Source::Cte(plan.stage.clone(), None)],
            filter.map(|flag| Expr::column(&plan.stage, flag)),
        )
    }

    fn returned_rows(&mut self, plan: &Plan, flag: Option<&Ident>, filter: Option<&str>) -> (Source, Row) {
        let row = Row { alias: self.guards.fresh_name(), ..plan.row.clone() };
        (self.rows_of(plan, flag, filter).into_source(&row.alias), row)
    }

    pub(super) fn inserted_rows(&mut self, plan: &Plan) -> (Source, Row) {
        if self.dialect.is_sqlite() {
            self.rows_inserted_so_far(plan)
        } else {
            self.returned_rows(plan, None, Some(IS_NEW))
        }
    }

    /// The table's rows as the statement leaves them.
    fn outcome_of(&mut self, table: TableId, plans: &[Plan]) -> Rewritten<Query> {
        let described = &self.model[table];
        let plans: Vec<_> = plans.iter().filter(|plan| plan.row.table == table).collect();
        if described.kind == TableKind::Parent {
            let construct =
                format!("a write to `{}`, which has children, under a rule that reads its rows,", described.entity);
            return Err(Refusal::unsupported(
                &construct,
                "send that write as a statement of its own, or use a privileged handle",
            ));
        }
        let (stored, row) = self.guards.stored(table, false);
        let mut untouched = Vec::new();
        for plan in plans.iter().filter(|plan| plan.replaces_rows()) {
            let changes = |column: &ColumnId| {
                plan.assigned.as_ref().is_some_and(|set| set.contains(column) || is_derived(&described[*column]))
            };
            if !described.key_is_unique || described.key.iter().any(changes) {
                let construct = format!(
                    "a change to `{}` that leaves no key to go by, under a rule that reads other rows of it,",
                    described.entity
                );
                return Err(Refusal::unsupported(&construct, "leave the key as it is, or use a privileged handle"));
            }
            untouched.push(!self.is_written_by(plan, &row));
        }
        let items = described.column_ids().map(|id| Item::from(self.guards.column(&row, id)));
        let before = Query::select(items, [stored], Expr::all(untouched)).body;
        let written = plans.iter().filter(|plan| !plan.deletes());
        Ok(written
            .fold(before, |all, plan| {
                Body::SetOperation(Box::new(all), "UNION ALL", Box::new(self.rows_of(plan, None, None).body))
            })
            .into())
    }

    fn is_written_by(&mut self, plan: &Plan, row: &Row) -> Expr {
        let (rows, written) = self.returned_rows(plan, None, None);
        let key = &self.model[row.table].key;
        let key_of = |row: &Row| key.iter().map(|id| self.guards.column(row, *id).cast_to("text")).collect::<Vec<_>>();
        let keys = Query::select(key_of(&written), [rows], None).into_expr(Subquery::Rows);
        Expr::bracketed(Form::Row, "(", key_of(row), ")").any(Op::within(SYSTEM_SCHEMA, "="), keys)
    }
}
