//! In edition 2, a link needs a grant that is about it: from the row that holds the key, or one that names the relation.

use super::{Judge, Values, values_of};
use crate::model::{ColumnId, ForeignKeyId, Member, RelationId, TableId};
use crate::rule::{Effect, Permissions};
use crate::sql::Expr;
use crate::translate::{Logic, Old, Row, Translator};

/// What the row that a foreign key points at says to a link.
pub(super) struct Parent {
    /// By a rule that names the relation.
    pub grants: Logic,
    pub denies: Logic,
    pub is_readable: Logic,
}

impl Judge<'_, '_> {
    pub(super) fn needs_named_grants(&self) -> bool {
        self.is_of_edition_2() && self.rules.policy().knows_relations()
    }

    /// Whether a grant that names the relation holds for the stored parent.
    pub(super) fn parent_names(&mut self, key: ForeignKeyId, values: Values<'_>) -> Logic {
        let (described, model) = (&self.model[key], self.model);
        let values: Vec<_> = described.columns.iter().map(|column| values(*column)).collect();
        self.rules.parent(key, &values, |rules, parent| names(rules, parent, model[key].to_children))
    }

    /// Likewise for the row that holds the key, before an update.
    pub(super) fn child_names(&mut self, key: ForeignKeyId, row: &Row) -> Logic {
        names(self.rules, row, self.model[key].to_parent)
    }

    /// Likewise, as an insert has stored it.
    pub(super) fn new_child_names(&mut self, key: ForeignKeyId, row: &Row) -> Logic {
        let relation = self.model[key].to_parent;
        let rules = self.rules.rules_of(row.table).naming(self.model, relation);
        let is_personal = self.rules.speak_of_the_principal(rules, Permissions::WRITE);
        !self.fails_as_stored((row, &Old::Unset), is_personal, &|rules| !names(rules, row, relation))
    }

    /// The parent being linked to, which may be a row that this statement inserts.
    pub(super) fn gaining_parent(&mut self, key: ForeignKeyId, values: Values<'_>) -> Parent {
        let (described, grants) = (&self.model[key], self.parent_names(key, values));
        let values: Vec<_> = described.columns.iter().map(|column| values(*column)).collect();
        let member = Member::Relation(described.to_children);
        let denies = self
            .rules
            .parent(key, &values, |rules, own| rules.path_decides(own, member, Permissions::WRITE, Effect::Deny));
        let is_readable = self.rules.parent(key, &values, Translator::visible);
        let mut or_inserted = |stored: Logic, test: &dyn Fn(&mut Translator<'_>, &Row) -> Logic| match stored.is(true) {
            true => stored,
            false => stored.or(self.inserted_parent(key, &values, test)),
        };
        Parent {
            grants: or_inserted(grants, &|rules, own| names(rules, own, described.to_children)),
            denies: or_inserted(denies, &|rules, own| rules.path_denies(own, member, Permissions::WRITE)),
            is_readable: or_inserted(is_readable, &|_, _| Logic::TRUE),
        }
    }

    /// Whether this statement inserts the parent, and `test` holds for that.
    pub(super) fn inserted_parent(
        &mut self,
        key: ForeignKeyId,
        values: &[Expr],
        test: &dyn Fn(&mut Translator<'_>, &Row) -> Logic,
    ) -> Logic {
        let (table, mut found) = (self.model[key].parent, Logic::FALSE);
        for writing in self.beside.writings.iter().filter(|own| own.row.table == table && own.operation.inserts()) {
            let (rows, parent) = writing.inserted_rows(self.rules);
            let holds = self.rules.record_with(self.beside.outlook.clone(), &parent, |rules| test(rules, &parent));
            self.also_reads.add(&holds.reads);
            self.findings.need_written_rows |= !holds.is(false);
            self.findings.inserted_columns.extend(holds.reads.own.iter().map(|id| (table, *id)));
            found = found.or(self.rules.parent_among(key, values, rows, &parent, holds.logic));
        }
        found
    }

    /// `inserted` is the link row, if it is new.
    pub(super) fn may_add_named_link(
        &mut self,
        ends: [ForeignKeyId; 2],
        values: Values<'_>,
        inserted: Option<&Row>,
    ) -> Logic {
        let [own_a, own_b] = ends.map(|key| inserted.map_or(Logic::FALSE, |row| self.new_child_names(key, row)));
        let [end, _] = ends;
        let grants = self.link_row_grants_adding(self.model[end].child, inserted);
        let [a, b] = ends.map(|key| self.gaining_parent(key, values));
        // A grant on a row that is hidden is no reason to touch that row.
        let [by_a, by_b] = [&a, &b].map(|end| end.grants.clone().and(end.is_readable.clone()));
        let by_its_row = Logic::all([grants, a.is_readable.or(own_a), b.is_readable.or(own_b)]);
        Logic::all([!a.denies, !b.denies, Logic::any([by_a, by_b, by_its_row])])
    }

    /// Other checks need some grant on a link table that is named. Where that may be a pattern's, this needs one of its own.
    fn link_row_grants_adding(&mut self, table: TableId, inserted: Option<&Row>) -> Logic {
        let rules = self.rules.rules_of(table);
        let Some(own) = &rules.own_entity else { return Logic::Constant(rules.named) };
        let permissions = [Permissions::SAVE, Permissions::WRITE];
        let grants = |rules: &mut Translator<'_>, row: &Row| {
            Logic::any(
                permissions.map(|permission| rules.decides(own, permission, row, Effect::Grant, |_| Logic::FALSE)),
            )
        };
        let Some(row) = inserted else {
            let any = Row::stored(table, self.rules.fresh_name());
            return Logic::Constant(self.rules.record(&any, |rules| grants(rules, &any)).is(true));
        };
        let is_personal = permissions.into_iter().any(|permission| self.rules.speak_of_the_principal(own, permission));
        !self.fails_as_stored((row, &Old::Unset), is_personal, &|rules| !grants(rules, row))
    }

    /// Likewise.
    pub(super) fn link_row_grants_removing(&mut self, row: &Row) -> Logic {
        let rules = self.rules.rules_of(row.table);
        let Some(own) = &rules.own_entity else { return Logic::Constant(rules.named) };
        self.rules.decides(own, Permissions::DELETE, row, Effect::Grant, |_| Logic::FALSE)
    }

    /// Whether the column is part of a foreign key, and the parents' grants suffice for each pair that changes with it.
    pub(super) fn is_up_to_parents(&mut self, row: &Row, column: ColumnId, new: Values<'_>) -> Logic {
        let (model, old) = (self.model, values_of(self.model, row));
        let keys = model.keys_of(row.table).filter(|key| model[*key].deciding_columns().any(|own| *own == column));
        let (mut changes, mut granted) = (Logic::FALSE, Logic::TRUE);
        for key in keys.filter(|_| self.needs_named_grants() && model[row.table].link.is_none()).collect::<Vec<_>>() {
            for values in [&old, new] {
                let (is_set, grants) = (self.rules.is_set(key, values), self.parent_names(key, values));
                changes = changes.or(is_set.clone().and(Logic::Constant(!grants.is(false))));
                granted = granted.and((!is_set).or(grants));
            }
        }
        changes.and(granted)
    }
}

fn names(rules: &mut Translator<'_>, row: &Row, relation: RelationId) -> Logic {
    let naming = rules.rules_of(row.table).naming(rules.model, relation);
    rules.decides(naming, Permissions::WRITE, row, Effect::Grant, |_| Logic::FALSE)
}
