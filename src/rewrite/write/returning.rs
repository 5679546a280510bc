//! `RETURNING` on Postgres.
//!
//! It sees the row as the write leaves it, but all other rows as they were, and it runs before the statement is known
//! to succeed. A mask that is judged on a state which never comes to be must not let its field out.

use std::collections::BTreeSet;

use super::Plan;
use super::target::{Target, behind};
use crate::model::{Column, ColumnId, ForeignKeyId, Route, TableId};
use crate::rewrite::reference::Found;
use crate::rewrite::scope::Columns;
use crate::rewrite::{Rewriter, Rewritten};
use crate::sql::{Expr, Item, Printer, Query, Refusal, Subquery, Write};
use crate::translate::{Logic, Row, Shape};

impl Rewriter<'_> {
    /// The row as the write leaves it.
    pub(super) fn returned_target(&mut self, plan: &Plan) -> Target {
        if plan.deletes() {
            return self.target(&plan.row);
        }
        let (mut target, mut read) = self.with_tables_read(|this| this.changed_target(plan));
        if !target.has_masks() {
            return target;
        }
        let mut shown = self.inserted(plan, false);
        if plan.assigned.is_some() {
            let (visible, also_read) = self.with_tables_read(|this| this.guards.visible(&plan.row));
            if self.changes_what_is_read(plan, std::slice::from_ref(&visible)) {
                read.extend(also_read);
            }
            shown = shown.or(visible);
        }
        if self.masks_mix_old_and_new(plan, &target, &read) {
            shown = Logic::FALSE;
        }
        // A parent may be another row of the same insert, or missing, which a constraint is yet to notice.
        let model = self.model;
        for key in model.keys_of(plan.row.table).filter(|key| read.contains(&model[*key].parent)) {
            let is_inserted = plan.supplied.is_some() && model[key].parent == plan.row.table;
            if is_inserted || model[key].columns.iter().any(|column| self.may_change(plan, *column)) {
                shown = shown.and(self.parent_was_there(key, &plan.row));
            }
        }
        target.keep_masks_unless(&shown);
        target
    }

    /// A view computes columns from other rows, which the changed row may only now point at. So those get a mask.
    fn changed_target(&mut self, plan: &Plan) -> Target {
        let (mut target, table) = (self.target(&plan.row), &self.model[plan.row.table]);
        for (id, readable) in table.column_ids().zip(&mut target.readable) {
            if table[id].stored.computed && !plan.gives(id) {
                let shown = if self.writes.several { Logic::FALSE } else { self.guards.visible(&plan.row) };
                *readable = readable.clone().and(shown);
            }
        }
        target
    }

    /// Whether the masks, which `read` these tables, meet both a changed row and other rows that may change with it.
    fn masks_mix_old_and_new(&self, plan: &Plan, target: &Target, read: &BTreeSet<TableId>) -> bool {
        let (model, table) = (self.model, plan.row.table);
        let lifts = self.changes_what_is_read(plan, &target.readable);
        if self.writes.several {
            let computes = model[table].columns.iter().any(|column| column.stored.computed);
            return (lifts || plan.supplied.is_some()) && (computes || !read.is_empty());
        }
        let cascades = model[table].relations.iter().any(|relation| match model[*relation].route {
            Route::ToMany(key) | Route::Linked { near: key, .. } => {
                model[key].references.iter().any(|column| self.may_change(plan, *column))
            }
            Route::ToOne(_) => false,
        });
        lifts && read.iter().any(|read| cascades || *read == table || model.overlap(table, *read))
    }

    fn may_change(&self, plan: &Plan, column: ColumnId) -> bool {
        let changes = |set: &Vec<_>| set.contains(&column) || self.follows_from_others(plan.row.table, column);
        plan.assigned.as_ref().is_some_and(changes)
    }

    /// Whether an update changes a column of the row that one of the conditions reads.
    fn changes_what_is_read(&self, plan: &Plan, conditions: &[Logic]) -> bool {
        let text = |expr: Expr| Printer::unsecured_expression(&expr, self.dialect);
        let all = text(Expr::And(conditions.iter().map(|own| own.clone().sql(Shape::Lookup)).collect()));
        let mut changed = self.model[plan.row.table].column_ids().filter(|id| self.may_change(plan, *id));
        changed.any(|id| all.contains(&text(self.guards.column(&plan.row, id))))
    }

    /// Whether the references from the `first` on can reach a value that only the write brings out.
    fn reaches_fresh_value(&self, plan: &Plan, target: &Target, first: usize) -> bool {
        let names = || self.references.iter().skip(first).map(|reference| &reference.name);
        let mut computed = self.model[plan.row.table].columns.iter().filter(|column| column.stored.computed);
        let is_named = |column: &Column| names().any(|name| name == column.name() || *name == plan.row.alias);
        !plan.deletes() && computed.any(is_named)
            || self.may_be_masked(target, names()) && self.changes_what_is_read(plan, &target.readable)
    }

    /// Whether the foreign key is not set, or points at a row from before the statement.
    fn parent_was_there(&mut self, key: ForeignKeyId, row: &Row) -> Logic {
        let values = self.guards.columns(row, &self.model[key].columns);
        let (rows, parent) = self.guards.stored(self.model[key].parent, false);
        let found = self.guards.parent_among(key, &values, rows, &parent, Logic::TRUE);
        Logic::any(values.into_iter().map(|value| Logic::test(value.is("NULL")))).or(found)
    }

    /// Walks `RETURNING`. Each `*` is spelled out, because the stored table may have gained a column.
    ///
    /// `feeds_writes` says that another write may read it.
    pub(super) fn returning(
        &mut self,
        items: &mut Vec<Item>,
        plan: &Plan,
        target: &Target,
        feeds_writes: bool,
    ) -> Rewritten<Columns> {
        let mut columns = Columns::default();
        for mut item in std::mem::take(items) {
            if matches!(&item.expr, Expr::Field(row, None) if self.is_whole_target(row, target)) {
                item.expr = Expr::Star(vec![target.row.alias.clone()]);
            }
            let spelled = match &mut item.expr {
                Expr::Star(qualifiers) => {
                    self.star(qualifiers)?.1.ok_or_else(unnamed_columns)?.into_iter().map(Item::from).collect()
                }
                _ => vec![item],
            };
            for mut item in spelled {
                let (references, failures, name) = (self.references.len(), self.failures, item.name());
                let is_plain = matches!(item.expr, Expr::Column(_));
                columns.append(self.item(&mut item)?)?;
                let is_put_to_use = feeds_writes || self.failures > failures && !is_plain;
                self.writes.uses_fresh_values |= is_put_to_use && self.reaches_fresh_value(plan, target, references);
                match (self.shadow_since(target, references), &mut item.expr) {
                    (None, _) => {}
                    (shadow, Expr::Field(row, None)) => behind(row, shadow),
                    (shadow, expr) => {
                        behind(expr, shadow);
                        item.alias = Some(name);
                    }
                }
                items.push(item);
            }
        }
        // They come from a list of rows that is complete before any condition meets it.
        columns.known.iter_mut().for_each(|column| column.facts.fallible = false);
        Ok(columns)
    }

    fn is_whole_target(&self, expr: &Expr, target: &Target) -> bool {
        match expr {
            Expr::Star(parts) => parts.last() == Some(&target.row.alias),
            Expr::Column(parts) => {
                matches!(self.find(&mut parts.clone()), Ok(Found::Row(_, relation)) if relation.name == target.row.alias)
            }
            _ => false,
        }
    }
}

/// The check rides on the first column, so the result has the columns of the plain statement, and none comes before it.
pub(super) fn check_in_returning(write: &mut Write, check: Expr) -> Rewritten<()> {
    if write.returning.is_empty() {
        write.returning.push(check.into());
        return Ok(());
    }
    let item = write.returning.first_mut().filter(|item| !item.expr.expands()).ok_or_else(unnamed_columns)?;
    item.alias = Some(item.name());
    item.expr = Query::select([item.expr.take()], [], Some(check)).into_expr(Subquery::Scalar);
    Ok(())
}

pub(super) fn unnamed_columns() -> Refusal {
    Refusal::unsupported("a `RETURNING` list whose columns are not known", "name each column")
}
