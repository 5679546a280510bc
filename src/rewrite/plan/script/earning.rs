//! Keeps the rows of an insert in a script, and what its triggers write, from earning it anything.
//!
//! Its checks run after the write, and `DO UPDATE` in the midst of it. Rules that read the table itself get a stand-in
//! without the new rows. Where that is not enough, the insert is refused.

use std::collections::BTreeSet;

use super::Scripted;
use crate::model::catalog::{Cause, SideEffect};
use crate::model::{ColumnId, TableId};
use crate::rewrite::Rewritten;
use crate::rewrite::plan::Planner;
use crate::rewrite::plan::check::Writing;
use crate::rewrite::plan::masks::Masks;
use crate::rewrite::resolve::bound::Upsert;
use crate::sql::Refusal;

const UPDATE_OR_INSERT: &str = "send an update, and an insert if that finds no row";

/// What an insert reads while it runs, and so while its earlier rows are stored but not checked.
#[derive(Clone, Copy)]
pub(super) struct Midway {
    /// Whether the caller's text reads what the write changes, or a masked field of the conflicting row.
    reads_what_it_changes: bool,
    /// Whether the guards in it do.
    rules_read_it: bool,
    /// Whether they read what a trigger writes even before the first conflict is found.
    rules_read_it_at_once: bool,
}

impl Planner<'_> {
    /// For the insert that has just been planned.
    pub(super) fn midway(&self, Scripted { write, writing, .. }: &Scripted<'_>, target: &Masks) -> Midway {
        let is_proposed =
            |qualifier: Option<&str>| qualifier == Some(Upsert::EXCLUDED) && target.row.alias != Upsert::EXCLUDED;
        let references = self.resolved.references.within(write.earlier_references).filter(|own| own.is_evaluated);
        let of_the_row = references.filter(|reference| !is_proposed(reference.qualifier.as_deref()));
        let changes = |read: TableId| {
            self.shows(read, writing.row.table)
                || self.effects(writing).any(|effect| self.env.model[read].shows(&effect.table))
        };
        let mut early = self.effects(writing).filter(|effect| effect.cause == Cause::BeforeInsert);
        let read = &self.reads.tables;
        Midway {
            reads_what_it_changes: self.resolved.uses.within(write.earlier_uses).any(|usage| changes(usage.table))
                || self.may_be_masked(target, of_the_row.map(|reference| reference.name.as_str())),
            rules_read_it: self.rules_notice(read, writing),
            rules_read_it_at_once: early.any(|effect| read.iter().any(|read| self.rules_depend_on(*read, effect))),
        }
    }

    /// `checked` has the tables that the check of the stored rows reads, if there is one.
    pub(super) fn refuse_to_earn(
        &self,
        writing: &Writing,
        mut midway: Midway,
        checked: Option<&BTreeSet<TableId>>,
    ) -> Rewritten<()> {
        if let Some(read) = checked {
            self.refuse_without_stand_in(writing, read)?;
            midway.rules_read_it |= self.rules_notice(read, writing);
        }
        if !writing.operation.updates() {
            return Ok(());
        }
        let entity = &self.env.model[writing.row.table].entity;
        if midway.rules_read_it_at_once {
            let construct =
                format!("an upsert under a rule that reads what a trigger writes before an insert into `{entity}`");
            return Err(Refusal::unsupported(&construct, UPDATE_OR_INSERT));
        }
        if !writing.is_one_row && (midway.rules_read_it || midway.reads_what_it_changes && checked.is_some()) {
            let construct =
                format!("an upsert of several rows, where it or its rules read what it changes in `{entity}`,");
            return Err(Refusal::unsupported(&construct, "send one row at a time"));
        }
        if checked.is_some() && midway.rules_read_it && !writing.operation.tells_inserts {
            let construct =
                format!("an upsert that leaves no rowid to go by, under a rule that reads other rows of `{entity}`,");
            return Err(Refusal::unsupported(&construct, UPDATE_OR_INSERT));
        }
        Ok(())
    }

    fn refuse_without_stand_in(&self, writing: &Writing, read: &BTreeSet<TableId>) -> Rewritten<()> {
        for read in read {
            let (written, other) = (&self.env.model[writing.row.table], &self.env.model[*read]);
            let (what, way_out) = if other.is_view_of(written) {
                (format!("it through the view `{}`", other.entity), "let the rule read the table")
            } else if self.effects(writing).any(|effect| self.rules_depend_on(*read, effect)) {
                (format!("what its triggers write in `{}`", other.entity), "let the application make that write")
            } else {
                continue;
            };
            let construct = format!("an insert into `{}` under a rule that reads {what}", written.entity);
            return Err(Refusal::unsupported(&construct, &format!("{way_out}, or use a privileged handle")));
        }
        Ok(())
    }

    fn shows(&self, read: TableId, written: TableId) -> bool {
        self.env.model[read].shows(&self.env.model[written].id)
    }

    /// Those of the triggers that the insert can fire.
    fn effects(&self, writing: &Writing) -> impl Iterator<Item = &SideEffect> {
        let effects = self.env.model[writing.row.table].side_effects.iter();
        effects.filter(|effect| effect.cause != Cause::Update || writing.operation.updates())
    }

    /// Whether rules that read these tables can notice the write.
    fn rules_notice(&self, read: &BTreeSet<TableId>, writing: &Writing) -> bool {
        read.iter().any(|read| {
            self.shows(*read, writing.row.table)
                || self.effects(writing).any(|effect| self.rules_depend_on(*read, effect))
        })
    }

    /// A trigger that only keeps a count or a timestamp is of no concern to rules that read the same table.
    fn rules_depend_on(&self, read: TableId, effect: &SideEffect) -> bool {
        let table = &self.env.model[read];
        if table.id != effect.table || effect.columns.is_empty() {
            return table.shows(&effect.table);
        }
        let derived = table.column_ids().filter(|id| table[*id].is_derived()).map(Some);
        let mut changed = effect.columns.iter().map(|name| table.column(name)).chain(derived);
        changed.any(|column| column.is_none_or(|column| self.is_consulted(read, column)))
    }

    /// Whether a rule tests the column, or may find a row by it.
    pub(super) fn is_consulted(&self, table: TableId, column: ColumnId) -> bool {
        self.env.model[table][column].finds_rows || self.reads.tested.contains(&(table, column))
    }
}
