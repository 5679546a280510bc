//! In edition 2, a value that an update leaves as it is needs no permission.

use super::{Checks, Judge, Values};
use crate::model::{ColumnId, Member, TableId};
use crate::rewrite::analyse::needs::Operation;
use crate::rewrite::denial::Denial;
use crate::rule::{Effect, Permissions};
use crate::translate::{Logic, Row};

/// The permission to assign a field, or the columns of a foreign key.
pub(super) struct Need {
    pub columns: Vec<ColumnId>,
    pub is_a_key: bool,
    pub permitted: Logic,
    pub denial: Denial,
}

impl Judge<'_, '_> {
    /// The checks for these needs. Adds the columns whose new values they read to `watched`.
    pub(super) fn unless_they_stay(
        &mut self,
        needs: Vec<Need>,
        (operation, row): (Option<&Operation>, &Row),
        new: Values<'_>,
        watched: &mut Vec<ColumnId>,
    ) -> Checks {
        let Some(operation) = operation.filter(|_| self.is_of_edition_2()) else {
            return needs.into_iter().map(|need| (need.permitted, need.denial)).collect();
        };
        let opens = |need: &&Need| need.columns.iter().any(|id| self.may_open(row.table, *id));
        let openers: Vec<_> = needs.iter().filter(opens).map(|need| need.permitted.clone()).collect();
        let (mut checks, mut first_excused) = (Checks::new(), None);
        for Need { columns, is_a_key, permitted, denial } in needs {
            // Any other need is the row's, without which nothing may stay.
            let may_differ = is_a_key || !openers.is_empty() || columns.iter().any(|id| self.has_a_say(row.table, *id));
            let stays = if may_differ && !permitted.is(true) {
                self.stays(operation, row, &columns, new)
            } else {
                Logic::FALSE
            };
            if !stays.is(false) {
                first_excused.get_or_insert_with(|| denial.clone());
                watched.extend(columns);
            }
            checks.push((stays.or(permitted), denial));
        }
        checks.extend(
            first_excused
                .map(|denial| (self.grants_on_visible(row, Permissions::WRITE).or(Logic::any(openers)), denial)),
        );
        checks
    }

    /// Whether those of the columns that are assigned keep their values. A masked one never counts, as that would tell its value.
    pub(super) fn stays(&mut self, operation: &Operation, row: &Row, columns: &[ColumnId], new: Values<'_>) -> Logic {
        let table = &self.model[row.table];
        Logic::all(columns.iter().map(|id| {
            let column = &table[*id];
            if column.is_derived() || column.stored.computed || operation.assigned_in_part.contains(id) {
                return Logic::FALSE;
            }
            if !operation.assigned().contains(id) {
                return Logic::Constant(!column.follows_from_others);
            }
            let is_same = self.rules.is_identical([self.rules.column(row, *id), new(*id)], column);
            is_same.and(!self.rules.path_denies(row, Member::Column(*id), Permissions::READ))
        }))
    }

    /// Whether rules on the column itself are about writing it.
    pub(super) fn has_a_say(&self, table: TableId, column: ColumnId) -> bool {
        let rules = self.rules.rules_of(table).path(self.model, Member::Column(column));
        [Effect::Grant, Effect::Deny].into_iter().any(|effect| self.rules.has_a_rule(rules, Permissions::WRITE, effect))
    }

    /// Whether the column may be writable where its row is not.
    pub(super) fn may_open(&self, table: TableId, column: ColumnId) -> bool {
        let (model, grants) = (self.model, |rules| self.rules.has_a_rule(rules, Permissions::WRITE, Effect::Grant));
        let mut keys =
            model.keys_of(table).map(|key| &model[key]).filter(|key| key.deciding_columns().any(|own| *own == column));
        grants(self.rules.rules_of(table).path(model, Member::Column(column)))
            || keys.any(|key| {
                model[table].link.is_some() || grants(self.rules.rules_of(key.parent).naming(model, key.to_children))
            })
    }
}
