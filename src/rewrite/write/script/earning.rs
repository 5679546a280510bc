//! Keeps the rows of an insert on SQLite, and what its triggers write, from earning it anything.
//!
//! Its checks run after the write, and `DO UPDATE` in the midst of it. Rules that read the table itself get a stand-in
//! without the new rows. Where that is not enough, the insert is refused.

use std::collections::BTreeSet;

use crate::model::catalog::{Cause, SideEffect};
use crate::model::{ColumnId, Route, TableId};
use crate::rewrite::write::Plan;
use crate::rewrite::write::permission::is_derived;
use crate::rewrite::write::target::Target;
use crate::rewrite::{Rewriter, Rewritten};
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

impl Rewriter<'_> {
    /// For the insert that has just been walked.
    pub(super) fn midway(&self, plan: &Plan, target: &Target) -> Midway {
        let is_proposed = |qualifier: Option<&str>| qualifier == Some("excluded") && target.row.alias != "excluded";
        let of_the_row = self.references.iter().filter(|reference| !is_proposed(reference.qualifier.as_deref()));
        let changes = |read: TableId| {
            self.shows(read, plan.row.table) || self.effects(plan).any(|effect| self.model[read].shows(&effect.table))
        };
        let mut early = self.effects(plan).filter(|effect| effect.cause == Cause::BeforeInsert);
        let read = &self.guards.tables_read;
        Midway {
            reads_what_it_changes: self.scans.iter().any(|scan| changes(scan.table))
                || self.may_be_masked(target, of_the_row.map(|reference| &reference.name)),
            rules_read_it: self.rules_notice(read, plan),
            rules_read_it_at_once: early.any(|effect| read.iter().any(|read| self.rules_depend_on(*read, effect))),
        }
    }

    /// `checked` has the tables that the check of the stored rows reads, if there is one.
    pub(super) fn refuse_to_earn(
        &self,
        plan: &Plan,
        mut midway: Midway,
        checked: Option<&BTreeSet<TableId>>,
    ) -> Rewritten<()> {
        if let Some(read) = checked {
            self.refuse_without_stand_in(plan, read)?;
            midway.rules_read_it |= self.rules_notice(read, plan);
        }
        if plan.assigned.is_none() {
            return Ok(());
        }
        let entity = &self.model[plan.row.table].entity;
        if midway.rules_read_it_at_once {
            let construct =
                format!("an upsert under a rule that reads what a trigger writes before an insert into `{entity}`");
            return Err(Refusal::unsupported(&construct, UPDATE_OR_INSERT));
        }
        if !self.writes.one_row && (midway.rules_read_it || midway.reads_what_it_changes && checked.is_some()) {
            let construct =
                format!("an upsert of several rows, where it or its rules read what it changes in `{entity}`,");
            return Err(Refusal::unsupported(&construct, "send one row at a time"));
        }
        if checked.is_some() && midway.rules_read_it && !plan.tells_inserts {
            let construct =
                format!("an upsert that leaves no rowid to go by, under a rule that reads other rows of `{entity}`,");
            return Err(Refusal::unsupported(&construct, UPDATE_OR_INSERT));
        }
        Ok(())
    }

    fn refuse_without_stand_in(&self, plan: &Plan, read: &BTreeSet<TableId>) -> Rewritten<()> {
        for read in read {
            let (written, other) = (&self.model[plan.row.table], &self.model[*read]);
            let (what, way_out) = if other.is_view_of(written) {
                (format!("it through the view `{}`", other.entity), "let the rule read the table")
            } else if self.effects(plan).any(|effect| self.rules_depend_on(*read, effect)) {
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
        self.model[read].shows(&self.model[written].id)
    }

    /// Those of the triggers that the insert can fire.
    fn effects(&self, plan: &Plan) -> impl Iterator<Item = &SideEffect> {
        let effects = self.model[plan.row.table].side_effects.iter();
        effects.filter(|effect| effect.cause != Cause::Update || plan.assigned.is_some())
    }

    /// Whether rules that read these tables can notice the write.
    fn rules_notice(&self, read: &BTreeSet<TableId>, plan: &Plan) -> bool {
        read.iter().any(|read| {
            self.shows(*read, plan.row.table) || self.effects(plan).any(|effect| self.rules_depend_on(*read, effect))
        })
    }

    /// A trigger that only keeps a count or a timestamp is of no concern to rules that read the same table.
    fn rules_depend_on(&self, read: TableId, effect: &SideEffect) -> bool {
        let table = &self.model[read];
        if table.id != effect.table || effect.columns.is_empty() {
            return table.shows(&effect.table);
        }
        let derived = table.column_ids().filter(|id| is_derived(&table[*id])).map(Some);
        let mut changed = effect.columns.iter().map(|name| table.column(name)).chain(derived);
        changed.any(|column| column.is_none_or(|column| self.is_consulted(read, column)))
    }

    /// Whether a rule tests the column, or may find a row by it.
    fn is_consulted(&self, table: TableId, column: ColumnId) -> bool {
        let (model, described) = (self.model, &self.model[table]);
        let joins_by_it = described.relations.iter().any(|relation| match model[*relation].route {
            Route::ToOne(key) => model[key].columns.contains(&column),
            Route::ToMany(key) | Route::Linked { near: key, .. } => model[key].references.contains(&column),
        });
        joins_by_it || described.key.contains(&column) || self.guards.columns_tested.contains(&(table, column))
    }
}
