//! Keeps the rows of an insert on SQLite, and what its triggers write, from earning it anything.
//!
//! Its checks run after the write, and `DO UPDATE` in the midst of it. Rules that read the table itself get a stand-in
//! without the new rows. Where that is not enough, the insert is refused.

use std::collections::BTreeSet;

use crate::model::catalog::SideEffect;
use crate::model::{ColumnId, Route, TableId};
use crate::rewrite::write::Plan;
use crate::rewrite::write::permission::is_derived;
use crate::rewrite::write::target::Target;
use crate::rewrite::{Rewriter, Rewritten};
use crate::sql::Refusal;

/// What an insert reads while it runs, and so while its earlier rows are stored but not checked.
#[derive(Clone, Copy)]
pub(super) struct Midway {
    /// Whether the caller's text reads what the write changes, or a masked field of the conflicting row.
    reads_what_it_changes: bool,
    /// Whether the guards in it do.
    rules_read_it: bool,
}

impl Rewriter<'_> {
    /// For the insert that has just been walked.
    pub(super) fn midway(&self, target: &Target) -> Midway {
        let table = target.row.table;
        let is_proposed = |qualifier: Option<&str>| qualifier == Some("excluded") && target.row.alias != "excluded";
        let of_the_row = self.references.iter().filter(|reference| !is_proposed(reference.qualifier.as_deref()));
        let has_effect_on =
            |read: TableId| self.model[table].side_effects.iter().any(|effect| self.model[read].shows(&effect.table));
        Midway {
            reads_what_it_changes: self
                .scans
                .iter()
                .any(|scan| self.shows(scan.table, table) || has_effect_on(scan.table))
                || self.may_be_masked(target, of_the_row.map(|reference| &reference.name)),
            rules_read_it: self.rules_notice(&self.guards.tables_read, table),
        }
    }

    /// `checked` has the tables that the check of the stored rows reads, if there is one.
    pub(super) fn refuse_to_earn(
        &self,
        plan: &Plan,
        mut midway: Midway,
        checked: Option<&BTreeSet<TableId>>,
    ) -> Rewritten<()> {
        let table = plan.row.table;
        if let Some(read) = checked {
            self.refuse_without_stand_in(table, read)?;
            midway.rules_read_it |= self.rules_notice(read, table);
        }
        if plan.assigned.is_none() {
            return Ok(());
        }
        let entity = &self.model[table].entity;
        if !self.writes.one_row && (midway.rules_read_it || midway.reads_what_it_changes && checked.is_some()) {
            let construct =
                format!("an upsert of several rows, where it or its rules read what it changes in `{entity}`,");
            return Err(Refusal::unsupported(&construct, "send one row at a time"));
        }
        if checked.is_some() && midway.rules_read_it && !plan.tells_inserts {
            let construct =
                format!("an upsert that leaves no rowid to go by, under a rule that reads other rows of `{entity}`,");
            return Err(Refusal::unsupported(&construct, "send an update, and an insert if that finds no row"));
        }
        Ok(())
    }

    fn refuse_without_stand_in(&self, table: TableId, read: &BTreeSet<TableId>) -> Rewritten<()> {
        for read in read {
            let (written, other) = (&self.model[table], &self.model[*read]);
            let (what, way_out) = if other.is_view_of(written) {
                (format!("it through the view `{}`", other.entity), "let the rule read the table")
            } else if written.side_effects.iter().any(|effect| self.rules_depend_on(*read, effect)) {
                (format!("what its triggers write in `{}`", other.entity), "let the rule read what they copy from")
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

    /// Whether rules that read these tables can notice a write to the other.
    fn rules_notice(&self, read: &BTreeSet<TableId>, written: TableId) -> bool {
        let effects = &self.model[written].side_effects;
        read.iter()
            .any(|read| self.shows(*read, written) || effects.iter().any(|effect| self.rules_depend_on(*read, effect)))
    }

    /// A trigger that only keeps a count or a timestamp is of no concern to rules that read the same table.
    fn rules_depend_on(&self, read: TableId, effect: &SideEffect) -> bool {
        let table = &self.model[read];
        match &effect.columns {
            Some(columns) if table.id == effect.table && !table.columns.iter().any(is_derived) => {
                columns.iter().any(|name| table.column(name).is_none_or(|column| self.is_consulted(read, column)))
            }
            _ => table.shows(&effect.table),
        }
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
