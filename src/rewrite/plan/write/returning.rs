//! The masks of `RETURNING`.
//!
//! It sees the row as the write leaves it, but all other rows as they were, and it runs before the statement is known
//! to succeed. A mask that is judged on a state which never comes to be must not let its field out.

use std::collections::BTreeSet;

use crate::model::{Column, Route, TableId};
use crate::rewrite::plan::Planner;
use crate::rewrite::plan::check::Writing;
use crate::rewrite::plan::masks::Masks;
use crate::rewrite::resolve::bound::Term;
use crate::translate::Translated;

impl Planner<'_> {
    /// Those of the row as the write leaves it.
    pub(super) fn returned_masks(&mut self, writing: &Writing) -> Masks {
        let (row, operation, model) = (&writing.row, &writing.operation, self.env.model);
        let mut masks = self.target(row.clone());
        if !operation.deletes() {
            self.mask_computed_columns(&mut masks, writing);
        }
        if operation.deletes() || masks.masked.is_empty() {
            return masks;
        }
        let mut read: BTreeSet<_> = masks.masked.iter().flat_map(|(_, own)| &own.reads.tables).copied().collect();
        let mut shown = self.rules.record(row, |_| writing.inserted(false));
        if operation.updates() {
            let visible = self.visible(row);
            if self.changes_what_is_read(writing, &visible) {
                read.extend(&visible.reads.tables);
            }
            shown = shown.or(visible);
        }
        if self.masks_mix_old_and_new(writing, &masks, &read) {
            shown = false.into();
        }
        // A parent may be another row of the same insert, or missing, which a constraint is yet to notice. That
        // holds too for a mask that reads only the foreign key.
        let is_read = |column: &_| masks.masked.iter().any(|(_, own)| own.reads.own.contains(column));
        for key in model.keys_of(row.table) {
            let (described, reads_the_parent) = (&model[key], read.contains(&model[key].parent));
            let is_inserted = operation.inserts() && described.parent == row.table;
            let mut changed = described.deciding_columns().filter(|column| writing.may_change(**column, model));
            if reads_the_parent && is_inserted
                || changed.any(|own| reads_the_parent || described.enforced && is_read(own))
            {
                shown = shown.and(self.rules.record(row, |rules| rules.has_its_parent(key, row)));
            }
        }
        masks.keep_unless(&shown)
    }

    /// A view computes columns from other rows, which the changed row may only now point at.
    fn mask_computed_columns(&mut self, masks: &mut Masks, writing: &Writing) {
        let table = &self.env.model[writing.row.table];
        for id in table.column_ids().filter(|id| table[*id].stored.computed && !writing.operation.gives(*id)) {
            let shown = if self.resolved.has_several_writes() { false.into() } else { self.visible(&writing.row) };
            masks.narrow(id, &shown);
        }
    }

    /// Whether the masks, which `read` these tables, meet both a changed row and other rows that may change with it.
    fn masks_mix_old_and_new(&self, writing: &Writing, masks: &Masks, read: &BTreeSet<TableId>) -> bool {
        let (model, table, lifts) = (self.env.model, writing.row.table, self.may_lift(writing, masks));
        if self.resolved.has_several_writes() {
            let computes = model[table].columns.iter().any(|column| column.stored.computed);
            return (lifts || writing.operation.inserts()) && (computes || !read.is_empty());
        }
        let cascades = model[table].relations.iter().any(|relation| match model[*relation].route {
            Route::ToMany(key) | Route::Linked { near: key, .. } => {
                model[key].references.iter().any(|column| writing.may_change(*column, model))
            }
            Route::ToOne(_) => false,
        });
        lifts && read.iter().any(|read| cascades || *read == table || model.overlap(table, *read))
    }

    fn may_lift(&self, writing: &Writing, masks: &Masks) -> bool {
        masks.masked.iter().any(|(_, readable)| self.changes_what_is_read(writing, readable))
    }

    fn changes_what_is_read(&self, writing: &Writing, condition: &Translated) -> bool {
        condition.reads.own.iter().any(|column| writing.may_change(*column, self.env.model))
    }

    /// Whether the term can reach a value that only the write brings out.
    pub(super) fn reaches_fresh_value(&self, term: &Term, writing: &Writing, masks: &Masks) -> bool {
        let names = || self.resolved.names(term.references);
        let mut computed = self.env.model[writing.row.table].columns.iter().filter(|column| column.stored.computed);
        let is_named = |column: &Column| names().any(|name| name == column.name() || name == writing.row.alias);
        !writing.operation.deletes() && computed.any(is_named)
            || self.may_be_masked(masks, names()) && self.may_lift(writing, masks)
    }
}
