//! The table being written. No subquery can take its place, so its guard and masks go into the clauses.

use super::unnamed_columns;
use crate::rewrite::condition::opaque;
use crate::rewrite::scope::{Columns, Namespace, Relation};
use crate::rewrite::{Hazard, Rewriter, Rewritten};
use crate::sql::{Expr, Item, Query, Source, Subquery};
use crate::translate::{Logic, Row, Shape};

pub(super) struct Target {
    pub row: Row,
    /// For each column, where it may be read.
    pub readable: Vec<Logic>,
}

impl Rewriter<'_> {
    pub(super) fn target(&mut self, row: &Row) -> Target {
        Target { readable: self.readable_columns(&Row { stored: false, ..row.clone() }), row: row.clone() }
    }

    pub(super) fn target_names(&self, target: &Target, name: &str) -> Namespace {
        let table = target.row.table;
        let unaliased = name == self.model[table].id.name;
        Namespace::of(Relation {
            name: name.to_owned(),
            columns: self.table_columns(table, None),
            table: Some(table),
            scan: None,
            unaliased,
        })
    }

    /// The masked row under the target's own name, if any of `names` could be a masked column or the whole row.
    ///
    /// It goes by spelling alone, so it does not depend on how we resolved the names.
    pub(super) fn shadow<'n>(&self, target: &Target, mut names: impl Iterator<Item = &'n String>) -> Option<Source> {
        let columns = &self.model[target.row.table].columns;
        let is_masked = |name: &str| {
            columns.iter().zip(&target.readable).any(|(column, readable)| column.name() == name && !readable.is(true))
        };
        names.any(|name| *name == target.row.alias || is_masked(name)).then(|| {
            let values = self.masked(&target.row, target.readable.clone());
            let items = values.into_iter().zip(columns).map(|(value, column)| value.named(column.name()));
            Query::select(items, [], None).into_source(&target.row.alias)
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
        let (mut fallible, mut pinned) = (Vec::new(), Vec::new());
        for mut conjunct in conjuncts {
            pinned.extend(conjunct.expr.pinned_column().cloned());
            behind(
                &mut conjunct.expr,
                self.shadow(target, conjunct.references.iter().map(|reference| &reference.name)),
            );
            if conjunct.facts.fallible { fallible.push(conjunct.expr) } else { kept.push(conjunct.expr) }
        }
        if !alone && !fallible.is_empty() {
            self.risk(Hazard::InScan);
        }
        let table = &self.model[target.row.table];
        let by_key =
            !table.key.is_empty() && table.key.iter().all(|id| pinned.iter().any(|name| name == table[*id].name()));
        let guard = self.guards.visible(&target.row).filter(if by_key { Shape::Lookup } else { Shape::Filter });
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
        Ok(match (self.guards.visible(&target.row).filter(Shape::Lookup), filter) {
            (Some(guard), Some(filter)) => Some(filter.only_if(guard)),
            (guard, filter) => guard.or(filter),
        })
    }

    /// Walks `RETURNING`. Each `*` is spelled out, because the stored table may have gained a column.
    pub(super) fn returning(&mut self, items: &mut Vec<Item>, target: &Target) -> Rewritten<Columns> {
        let mut columns = Columns::default();
        for mut item in std::mem::take(items) {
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
}

/// Evaluates the expression where `shadow` hides the stored row.
pub(super) fn behind(expr: &mut Expr, shadow: Option<Source>) {
    if let Some(shadow) = shadow {
        // As an item of its own, `t.*` would be several columns.
        let value = if expr.expands() {
            Expr::bracketed(crate::sql::Form::Choice("coalesce"), "COALESCE(", vec![expr.take()], ")")
        } else {
            expr.take()
        };
        *expr = Query::select([value], [shadow], None).into_expr(Subquery::Scalar);
    }
}
