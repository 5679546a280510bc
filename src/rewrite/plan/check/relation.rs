//! Changes to relations, on which both ends decide.
//!
//! Related rows are judged on the data before the statement: a row that it adds must not be what earns the right
//! to add it.

use super::named::Parent;
use super::{Judge, Values, values_of};
use crate::model::{ColumnId, ForeignKeyId, Member};
use crate::rewrite::denial::{Denial, WRITE};
use crate::rule::{Effect, Permissions};
use crate::translate::{Logic, Old, Row};

/// What one end of a relation says to a change.
#[derive(Clone)]
struct End {
    grants: Logic,
    /// It denies, or it is being linked to and may not be read.
    blocks: Logic,
}

impl End {
    fn combine(self, other: Self) -> Logic {
        Logic::all([!self.blocks, !other.blocks, self.grants.or(other.grants)])
    }
}

impl Judge<'_, '_> {
    /// Whether an inserted row may have the parent that its foreign key points at.
    pub(super) fn may_start_linked(&mut self, key: ForeignKeyId, row: &Row, supplied: &[ColumnId]) -> Logic {
        let (values, columns) = (values_of(self.model, row), &self.model[key].columns);
        let rules = self.rules.rules_of(row.table).path(self.model, Member::Relation(self.model[key].to_parent));
        // What a default sets is the policy's doing, and not the principal's.
        let fills = &self.rules.rules_of(row.table).fills;
        let is_filled = columns.iter().all(|column| fills.contains_key(column) && !supplied.contains(column));
        let blocks =
            if is_filled { Logic::FALSE } else { self.denies_as_stored(rules, Permissions::WRITE, row, &Old::Unset) };
        let own = End { grants: Logic::TRUE, blocks };
        (!self.rules.is_set(key, &values))
            .or(own.combine(self.gaining_end(key, &values, false, |this| this.new_child_names(key, row))))
    }

    /// Whether an update may give the row's foreign key the values in `new`.
    pub(super) fn may_relink(&mut self, key: ForeignKeyId, row: &Row, new: Values<'_>) -> Logic {
        let old = values_of(self.model, row);
        let member = Member::Relation(self.model[key].to_parent);
        if let Some(ends) = self.model[row.table].link {
            return Logic::all([
                !self.rules.path_denies(row, member, Permissions::WRITE),
                self.may_delete(row),
                self.may_insert(row),
                self.may_remove_link(ends, row),
                self.may_add_link(ends, new, None),
            ]);
        }
        let [grants, blocks] = [Effect::Grant, Effect::Deny].map(|effect| self.decides_on_writing(row, member, effect));
        let own = End { grants, blocks };
        let (was_set, is_set) = (self.rules.is_set(key, &old), self.rules.is_set(key, new));
        let unlinks = was_set.clone().and(self.only_clears(key, &old, new));
        let is_another_kind = (!was_set.clone()).and(Logic::Constant(!self.model[key].when.is_empty()));
        let losing = self.losing_end(key, &old);
        let gaining = self.gaining_end(key, new, !own.grants.is(true), |this| this.child_names(key, row));
        Logic::all([
            // The other end has a say only in making or ending a pair. Any other change is the row's own.
            Logic::any([own.grants.clone(), is_set.clone(), unlinks, is_another_kind]),
            (!was_set).or(own.clone().combine(losing)),
            (!is_set).or(own.combine(gaining)),
        ])
    }

    /// Whether the pair that a link row with these values stands for may be added. `inserted` is that row, if it is new.
    pub(super) fn may_add_link(
        &mut self,
        ends: [ForeignKeyId; 2],
        values: Values<'_>,
        inserted: Option<&Row>,
    ) -> Logic {
        if self.needs_named_grants() {
            return self.may_add_named_link(ends, values, inserted);
        }
        let [a, b] = ends.map(|key| self.gaining_end(key, values, true, |_| Logic::FALSE));
        a.combine(b)
    }

    pub(super) fn may_remove_link(&mut self, ends: [ForeignKeyId; 2], row: &Row) -> Logic {
        let values = values_of(self.model, row);
        let [mut a, b] = ends.map(|key| self.losing_end(key, &values));
        if self.needs_named_grants() {
            a.grants = a.grants.or(self.link_row_grants_removing(row));
        }
        a.combine(b)
    }

    /// For a key that is no longer set, whether each of its columns is null or as it was.
    fn only_clears(&self, key: ForeignKeyId, old: Values<'_>, new: Values<'_>) -> Logic {
        let key = &self.model[key];
        let cleared_or_kept = |column: &ColumnId| {
            let (before, equals, after) = self.rules.pair(old(*column), new(*column), key.child, *column);
            Logic::test(new(*column).is("NULL")).or(Logic::test(before.binary(equals, after)))
        };
        if key.columns.len() == 1 { Logic::TRUE } else { Logic::all(key.columns.iter().map(cleared_or_kept)) }
    }

    /// The parent that a foreign key with these values points at.
    fn losing_end(&mut self, key: ForeignKeyId, values: Values<'_>) -> End {
        if !self.rules.policy().knows_relations() {
            return End { grants: Logic::FALSE, blocks: Logic::FALSE };
        }
        let member = Member::Relation(self.model[key].to_children);
        let stored: Vec<_> = self.model[key].columns.iter().map(|column| values(*column)).collect();
        let [grants, blocks] = [Effect::Grant, Effect::Deny].map(|effect| {
            if effect == Effect::Grant && self.needs_named_grants() {
                return self.parent_names(key, values);
            }
            self.rules
                .parent(key, &stored, |rules, parent| rules.path_decides(parent, member, Permissions::WRITE, effect))
        });
        End { grants, blocks }
    }

    /// Likewise, but it must be readable too, and may be a row that this statement inserts.
    ///
    /// `is_named` tells whether the child has a grant that names the relation.
    fn gaining_end(
        &mut self,
        key: ForeignKeyId,
        values: Values<'_>,
        grant_matters: bool,
        is_named: impl FnOnce(&mut Self) -> Logic,
    ) -> End {
        if self.needs_named_grants() {
            let Parent { grants, denies, is_readable } = self.gaining_parent(key, values);
            let is_named = if is_readable.is(true) { Logic::TRUE } else { is_named(self) };
            return End { blocks: denies.or(!Logic::any([is_readable, is_named, grants.clone()])), grants };
        }
        let End { grants, blocks: denies } = self.losing_end(key, values);
        let described = &self.model[key];
        let member = Member::Relation(described.to_children);
        let values: Vec<_> = described.columns.iter().map(|column| values(*column)).collect();
        let has_a_say = Logic::Constant(self.rules.policy().knows_relations());
        let open = self.rules.parent(key, &values, |rules, parent| {
            let denies = rules.path_decides(parent, member, Permissions::WRITE, Effect::Deny);
            rules.visible(parent).and(!denies.and(has_a_say.clone()))
        });

        let is_new = match !open.is(true) || grant_matters && !grants.is(true) {
            true => {
                self.inserted_parent(key, &values, &|rules, own| !rules.path_denies(own, member, Permissions::WRITE))
            }
            false => Logic::FALSE,
        };
        // Without a constraint there may be several parents, and none of them may deny.
        let another_denies = if described.enforced { Logic::FALSE } else { denies };
        End { grants: grants.or(is_new.clone().and(has_a_say)), blocks: (!open.or(is_new)).or(another_denies) }
    }

    /// For a link table it names the n:n relation, as the rules do.
    pub(super) fn relation_denial(&self, key: ForeignKeyId) -> Denial {
        let (model, described) = (self.model, &self.model[key]);
        let linked = model.linked_by(key).map(|own| if self.is_of_edition_2() { model.named_end(own) } else { own });
        let relation = linked.filter(|_| model[described.child].link.is_some()).unwrap_or(described.to_parent);
        let table = model[relation].from;
        Denial::new(&model[table].entity, Some(model.member_name(table, Member::Relation(relation))), WRITE, None)
    }
}
