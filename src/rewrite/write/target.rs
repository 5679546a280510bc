//! The table being written. No subquery can take its place, so its guard and masks go into the clauses.

use crate::model::TableKind;
use crate::rewrite::condition::opaque;
use crate::rewrite::reach::{Reach, guard_sql};
use crate::rewrite::scope::{Namespace, Relation};
use crate::rewrite::{Hazard, Rewriter, Rewritten};
use crate::sql::{Expr, Form, Query, Refusal, Source, Subquery};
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
        names.any(|name| self.masked_names(target).any(|masked| self.dialect.same_name(masked, name)))
    }

    /// Those of the masked columns, and on Postgres that of the whole row, which may have columns that we do not know.
    fn masked_names<'t>(&'t self, target: &'t Target) -> impl Iterator<Item = &'t str> {
        let columns = self.model[target.row.table].columns.iter().zip(&target.readable);
        let masked = columns.filter(|(_, readable)| !readable.is(true)).map(|(column, _)| column.name());
        masked.chain((!self.dialect.is_sqlite()).then_some(target.row.alias.as_str()))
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
        self.writes.masked_names = self.masked_names(target).map(str::to_owned).collect();
        let (conjuncts, mut kept) = self.conjuncts(filter, true)?;
        self.writes.masked_names.clear();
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
