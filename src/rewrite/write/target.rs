//! The table being written. No subquery can take its place, so its guard and masks go into the clauses.

use super::{Plan, unnamed_columns};
use crate::model::{ColumnId, ForeignKeyId, TableKind};
use crate::rewrite::condition::opaque;
use crate::rewrite::reach::{Reach, guard_sql};
use crate::rewrite::reference::Found;
use crate::rewrite::scope::{Columns, Namespace, Relation};
use crate::rewrite::{Hazard, Rewriter, Rewritten};
use crate::sql::{Expr, Form, Item, Printer, Query, Refusal, Source, Subquery};
use crate::translate::{Logic, Row, Shape};

pub(super) struct Target {
    pub row: Row,
    /// For each column, where it may be read.
    pub readable: Vec<Logic>,
}

impl Target {
    pub fn has_masks(&self) -> bool {
        self.readable.iter().any(|readable| !readable.is(true))
    }

    /// A changed row may be one that no read would show, and then nothing must come out from under a mask.
    pub fn keep_masks_unless(&mut self, shown: &Logic) {
        for readable in self.readable.iter_mut().filter(|readable| !readable.is(true)) {
            *readable = readable.clone().and(shown.clone());
        }
    }
}

impl Rewriter<'_> {
    pub(super) fn target(&mut self, row: &Row) -> Target {
        Target { readable: self.readable_columns(&Row { stored: false, ..row.clone() }), row: row.clone() }
    }

    /// The row as the write leaves it, for `RETURNING`.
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
            shown = shown.or(visible);
            read.extend(also_read);
        }
        // A mask cannot judge by a parent that the same statement stores.
        let model = self.model;
        for key in model.keys_of(plan.row.table) {
            let parent = model[key].parent;
            let may_be_stored_now = self.writes.several || parent == plan.row.table;
            if may_be_stored_now && model[key].enforced && read.contains(&parent) {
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
                *readable = readable.clone().and(self.guards.visible(&plan.row));
            }
        }
        target
    }

    /// Whether an update changes a column of the row that a mask reads. Related rows it sees as they were.
    pub(super) fn may_lift_a_mask(&self, plan: &Plan, target: &Target) -> bool {
        let Some(assigned) = &plan.assigned else { return false };
        let text = |expr: Expr| Printer::unsecured_expression(&expr, self.dialect);
        let masks = text(Expr::And(target.readable.iter().map(|mask| mask.clone().sql(Shape::Lookup)).collect()));
        let changes = |id: &ColumnId| assigned.contains(id) || self.follows_from_others(plan.row.table, *id);
        self.model[plan.row.table]
            .column_ids()
            .filter(changes)
            .any(|id| masks.contains(&text(self.guards.column(&plan.row, id))))
    }

    /// Whether the foreign key is not set, or points at a row from before the statement.
    fn parent_was_there(&mut self, key: ForeignKeyId, row: &Row) -> Logic {
        let values = self.guards.columns(row, &self.model[key].columns);
        let (rows, parent) = self.guards.stored(self.model[key].parent, false);
        let found = self.guards.parent_among(key, &values, rows, &parent, Logic::TRUE);
        Logic::any(values.into_iter().map(|value| Logic::test(value.is("NULL")))).or(found)
    }

    pub(super) fn target_names(&self, target: &Target, name: &str) -> Namespace {
        let table = target.row.table;
        let unaliased = self.dialect.same_name(name, &self.model[table].id.name);
        Namespace::of(Relation {
            name: name.to_owned(),
            columns: self.table_columns(table, None),
            table: Some(table),
            scan: None,
            unaliased,
        })
    }

    /// Whether any of `names` could be a masked column or the whole row.
    ///
    /// It goes by spelling alone, so it does not depend on how we resolved the names.
    pub(super) fn may_be_masked<'n>(&self, target: &Target, mut names: impl Iterator<Item = &'n String>) -> bool {
        let table = &self.model[target.row.table];
        let is_masked = |name: &str| {
            let mut columns = table.columns.iter().zip(&target.readable);
            columns.any(|(column, readable)| table.same_name(column.name(), name) && !readable.is(true))
        };
        names.any(|name| *name == target.row.alias || is_masked(name))
    }

    /// The masked row under the target's own name, if an expression with these names needs it.
    fn shadow<'n>(&self, target: &Target, names: impl Iterator<Item = &'n String>) -> Option<Source> {
        let columns = &self.model[target.row.table].columns;
        // SQLite resolves the names of a `WITH` query where it is used, so they are the expression's too.
        let all_so_far = self.references.iter().filter(|_| self.dialect.is_sqlite()).map(|reference| &reference.name);
        (self.may_be_masked(target, names) || self.may_be_masked(target, all_so_far)).then(|| {
            let values = self.masked(&target.row, target.readable.clone());
            let items = values.into_iter().zip(columns).map(|(value, column)| value.named(column.name()));
            // Were the mask a constant, Postgres would evaluate `random()` beside it once for all rows.
            let for_each_row = (!self.dialect.is_sqlite()).then(|| self.anchor(&target.row).evaluated());
            Query::select(items, [], for_each_row).into_source(&target.row.alias)
        })
    }

    pub(super) fn shadow_since(&self, target: &Target, references: usize) -> Option<Source> {
        self.shadow(target, self.references.iter().skip(references).map(|reference| &reference.name))
    }

    /// Walks an expression, and makes it see the target's masks.
    pub(super) fn masked_expr(&mut self, expr: &mut Expr, target: &Target) -> Rewritten<()> {
        let references = self.references.len();
        self.expr(expr)?;
        behind(expr, self.shadow_since(target, references));
        Ok(())
    }

    /// The guard, the conjuncts that cannot fail, and the others under `CASE WHEN <guard>`.
    pub(super) fn target_filter(&mut self, filter: Option<Expr>, target: &Target) -> Rewritten<Option<Expr>> {
        let alone = self.frames.last().is_some_and(|frame| frame.names.relations.len() == 1);
        let (conjuncts, mut kept) = self.conjuncts(filter, true)?;
        let (mut fallible, mut reach) = (Vec::new(), Reach::default());
        for mut conjunct in conjuncts {
            reach.note(&conjunct.expr);
            behind(&mut conjunct.expr, self.shadow(target, conjunct.names.iter()));
            if conjunct.facts.fallible { fallible.push(conjunct.expr) } else { kept.push(conjunct.expr) }
        }
        // The view's own conditions hide rows too, and nothing can make ours wait for those.
        if self.model[target.row.table].kind == TableKind::View && !fallible.is_empty() {
            let construct = "a condition that can fail, in a write through a view,";
            return Err(Refusal::unsupported(construct, "select the keys first, and write by those"));
        }
        if !alone && !fallible.is_empty() {
            self.risk(Hazard::InScan);
        }
        let shape = reach.shape(&self.model[target.row.table]).filter(|_| alone).unwrap_or(Shape::Filter);
        self.writes.one_row = shape == Shape::Probe;
        let guard = guard_sql(self.guards.visible(&target.row), shape);
        kept.extend(fallible.into_iter().map(|conjunct| match &guard {
            Some(guard) => conjunct.only_if(guard.clone()),
            None if alone || self.scans.iter().all(|scan| !scan.hides_rows) => conjunct,
            None => opaque(conjunct),
        }));
        Ok(Expr::all(guard.into_iter().chain(kept).collect()))
    }

    /// The `WHERE` of `DO UPDATE`, which passes over a hidden row without evaluating anything of the caller's.
    pub(super) fn conflict_filter(&mut self, mut filter: Option<Expr>, target: &Target) -> Rewritten<Option<Expr>> {
        filter.iter_mut().try_for_each(|filter| self.masked_expr(filter, target))?;
        let mut visible = self.guards.visible(&target.row);
        // The conflict is found in the table behind a view, among the rows that the view hides too.
        if self.model[target.row.table].kind == TableKind::View {
            // Only then may the guard have the view compute its columns.
            let shown = self.shown_by_view(&target.row);
            visible =
                Logic::test(visible.filter(Shape::Lookup).into_iter().fold(shown, |shown, guard| guard.only_if(shown)));
        }
        Ok(match (visible.filter(Shape::Lookup), filter) {
            (Some(guard), Some(filter)) => Some(filter.only_if(guard)),
            (guard, filter) => guard.or(filter),
        })
    }

    /// Whether the view shows this row. A view has no key, so all its plain columns are compared, as text.
    fn shown_by_view(&mut self, row: &Row) -> Expr {
        let (rows, shown) = self.guards.stored(row.table, false);
        let same = self.model[row.table].columns.iter().filter(|column| !column.stored.computed).map(|column| {
            let [ours, theirs] = [row, &shown]
                .map(|row| Expr::call("quote_nullable", vec![Expr::column(&row.alias, column.name()).cast_to("text")]));
            ours.collate_bytewise().op("=", theirs)
        });
        Query::select([Expr::number(1)], [rows], Expr::all(same.collect())).into_expr(Subquery::Exists)
    }

    /// Walks `RETURNING`. Each `*` is spelled out, because the stored table may have gained a column.
    pub(super) fn returning(&mut self, items: &mut Vec<Item>, target: &Target) -> Rewritten<Columns> {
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
                let (references, name) = (self.references.len(), item.name());
                columns.append(self.item(&mut item)?)?;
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

/// Evaluates the expression where `shadow` hides the stored row.
pub(super) fn behind(expr: &mut Expr, shadow: Option<Source>) {
    if let Some(shadow) = shadow {
        let value = if expr.expands() { one_value(expr.take()) } else { expr.take() };
        *expr = Query::select([value], [shadow], None).into_expr(Subquery::Scalar);
    }
}

/// The same value, for a select list: `t.*` stays one column, and a function that returns a set is an error.
pub(super) fn one_value(value: Expr) -> Expr {
    Expr::bracketed(Form::Choice("coalesce"), "COALESCE(", vec![value], ")")
}
