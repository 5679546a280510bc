//! The principal's rules on each use of a table, before they have a shape.

use super::Planner;
use super::masks::Masks;
use crate::model::{ColumnId, TableKind};
use crate::rewrite::Rewritten;
use crate::rewrite::ids::UseId;
use crate::rewrite::resolve::bound::{Meaning, Use};
use crate::rule::{Effect, Permissions};
use crate::sql::{Expr, Item, Refusal};
use crate::translate::{Logic, Row, Translated};

pub(super) struct Folded {
    /// Which rows are visible.
    pub guard: Translated,
    pub masks: Masks,
    /// Those that the guarded subquery has to give.
    pub columns: Vec<ColumnId>,
    /// What it gives besides, under names that the caller cannot use.
    pub extras: Vec<Item>,
    /// Whether it is a view whose tables have no guards of their own.
    pub is_view: bool,
    /// Whether it is locked, and all conditions that can fail wait for its guard, so that it needs no fence.
    pub is_spared: bool,
}

impl Folded {
    /// Whether its guard, or the body of a view, leaves out rows that the database reads.
    pub fn hides_rows(&self) -> bool {
        self.is_view || !self.guard.is(true)
    }
}

impl Planner<'_> {
    pub(super) fn fold_rules(&mut self) -> Rewritten<()> {
        self.uses = self.resolved.uses.map(|id, usage| self.folded(id, usage));
        // `tableoid` tells the partition, which may follow from a masked field.
        for reference in self.resolved.references.values().filter(|reference| reference.name == "tableoid") {
            if let Meaning::System(table, _) = reference.meaning
                && matches!(self.env.model[table].kind, TableKind::Partitioned | TableKind::Parent)
                && !self.masks(&Row::stored(table, self.env.name("row"))).masked.is_empty()
            {
                let construct =
                    "the system column `tableoid` of a table with masked fields and with partitions or children";
                return Err(Refusal::unsupported(construct, "use a privileged handle"));
            }
        }
        Ok(())
    }

    fn folded(&mut self, id: UseId, usage: &Use) -> Folded {
        let row = Row { may_be_newer: usage.is_locked, ..Row::stored(usage.table, self.rules.fresh_name()) };
        let own = &self.rules.rules_of(usage.table).entity;
        let guard = match (&usage.view, usage.is_locked) {
            (Some(_), _) => self
                .rules
                .record(&row, |rules| rules.decides(own, Permissions::READ, &row, Effect::Grant, |_| Logic::FALSE)),
            (None, true) => self.visible_if_locked(&row),
            (None, false) => self.rules.record(&row, |rules| rules.visible(&row)),
        };
        let masks = self.masks(&row);
        let mut columns = self.needs.uses[id].columns.clone();
        if self.env.dialect.resolves_names_late {
            let fields = usage.fields.iter().map(|field| field.id);
            columns.extend(fields.filter(|column| self.effects.masked.contains(&(usage.table, *column))));
        }
        let system = |name: &String| Expr::column(&row.alias, name).named(self.env.name_of(name, id));
        let extras = usage.system_columns.iter().map(system).collect();
        Folded {
            guard,
            masks,
            columns,
            extras,
            is_view: self.env.model[usage.table].kind == TableKind::View && usage.view.is_none(),
            is_spared: false,
        }
    }
}
