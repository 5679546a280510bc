//! The checks of each kind of write.

use super::staying::Need;
use super::{Checks, Judge, Values, Writing, values_of};
use crate::model::{ColumnId, ForeignKeyId, Interception, Member, Table, TableKind};
use crate::rewrite::analyse::needs::Operation;
use crate::rewrite::denial::{Denial, WRITE};
use crate::rule::{Effect, Mask, Permissions};
use crate::sql::{Refusal, TypeName};
use crate::translate::{Logic, Old, Row, as_stored};

impl Judge<'_, '_> {
    /// The checks of an update, and the assigned columns whose new values they read.
    ///
    /// Without the statement's `operation`, each value counts as changed.
    pub(in crate::rewrite::plan) fn checks_before(
        &mut self,
        row: &Row,
        (assigned, operation): (&[ColumnId], Option<&Operation>),
        new: Values<'_>,
    ) -> (Checks, Vec<ColumnId>) {
        let (model, table) = (self.model, &self.model[row.table]);
        let is_plain = |column: &&ColumnId| model.keys_of(row.table).all(|key| !model[key].columns.contains(column));
        let mut needs: Vec<_> = assigned.iter().filter(is_plain).map(|id| self.need_of_field(row, *id)).collect();
        let mut watched = Vec::new();

        // A column of polymorphic keys is a plain one in the rows where none of them is set.
        for column in assigned.iter().filter(|column| !is_plain(column)) {
            let keys: Vec<_> = model.keys_of(row.table).filter(|key| model[*key].columns.contains(column)).collect();
            let need = match keys.iter().all(|key| !model[*key].when.is_empty()) {
                true => self.need_of_field(row, *column),
                false => continue,
            };
            let is_a_link =
                |key: &ForeignKeyId| self.rules.is_set(*key, &values_of(model, row)).or(self.rules.is_set(*key, new));
            needs.push(Need { permitted: need.permitted.or(Logic::any(keys.iter().map(is_a_link))), ..need });
            watched.extend(keys.iter().flat_map(|key| model[*key].deciding_columns()));
        }

        for key in model.keys_of(row.table) {
            let columns: Vec<_> = model[key].deciding_columns().copied().collect();
            let derived = columns.iter().any(|column| table[*column].follows_from_others);
            if !derived && !columns.iter().any(|column| assigned.contains(column)) {
                continue;
            }
            let permitted = self.may_relink(key, row, new);
            if derived && !permitted.is(true) {
                let construct = "an update of a table whose foreign key is generated";
                self.findings.refusal = Some(Refusal::unsupported(construct, "use a privileged handle"));
            }
            if !permitted.is(true) {
                watched.extend(columns.iter().chain(table.link.iter().flatten().flat_map(|end| &model[*end].columns)));
            }
            needs.push(Need { columns, is_a_key: true, permitted, denial: self.relation_denial(key) });
        }
        let mut checks = self.unless_they_stay(needs, (operation, row), new, &mut watched);

        // A new row that was deleted or given another key leaves its key noted, and no other row may take it.
        if let Some(column) = table.key.iter().find(|column| assigned.contains(column)) {
            let noted = self.rules.is_new_key(row.table, table.key.iter().map(|column| new(*column)).collect());
            if !noted.is(false) {
                let was_new = self.rules.is_new_key(row.table, self.rules.columns(row, &table.key));
                watched.extend(&table.key);
                checks.push(((!noted).or(was_new), self.field_denial(row, *column, None)));
            }
        }
        watched.retain(|column| assigned.contains(column));
        (checks, watched)
    }

    /// That the update does not store what a mask shows of the column. None if it has no mask.
    pub(in crate::rewrite::plan) fn check_of_mask(
        &mut self,
        row: &Row,
        id: ColumnId,
        new: Values<'_>,
    ) -> Option<(Logic, Denial)> {
        let (column, masks) = (&self.model[row.table][id], self.rules.masks_of(row, id));
        masks.first()?;
        let is_shown = masks.into_iter().rfold(Logic::FALSE, |otherwise, (shows, mask)| {
            let shown = match self.rules.shown(mask, row, id) {
                shown if self.model.dialect.enforces_types => {
                    shown.cast(TypeName::from_catalog(&column.stored.declared_type))
                }
                shown => as_stored(shown, column.affinity()),
            };
            let (new, equals, shown) = self.rules.pair(new(id), shown, row.table, id);
            let is_same = Logic::test(if *mask == Mask::Null { new.is("NULL") } else { new.binary(equals, shown) });
            shows.clone().and(is_same).or((!shows).and(otherwise))
        });
        Some((!is_shown, self.field_denial(row, id, None).because("it is given what its mask shows")))
    }

    fn need_of_field(&mut self, row: &Row, column: ColumnId) -> Need {
        let (rules, member) = (self.rules.rules_of(row.table), Member::Column(column));
        let rule = self.rules.sole_denier(&rules.path(self.model, member).or(&rules.entity), Permissions::WRITE, true);
        let permitted = self.decides_on_writing(row, member, Effect::Grant);
        Need { columns: vec![column], is_a_key: false, permitted, denial: self.field_denial(row, column, rule) }
    }

    /// Whether the decision on a path of a visible row is `effect`.
    pub(super) fn decides_on_writing(&mut self, row: &Row, member: Member, effect: Effect) -> Logic {
        let (rules, has_it) =
            (self.rules.rules_of(row.table).path(self.model, member), self.comes_with_reading(row, Permissions::WRITE));
        self.rules.decides(rules, Permissions::WRITE, row, effect, |rules| match has_it {
            true => Logic::Constant(effect == Effect::Grant),
            false => rules.entity_decides(row, Permissions::WRITE, effect),
        })
    }

    /// Whether the entity's rules grant the permission on a visible row.
    pub(super) fn grants_on_visible(&mut self, row: &Row, permission: Permissions) -> Logic {
        match self.comes_with_reading(row, permission) {
            true => Logic::TRUE,
            false => self.rules.entity_decides(row, permission, Effect::Grant),
        }
    }

    /// Whether the guard has granted it already. A rule of Postgres's may make statements that have no guard.
    fn comes_with_reading(&self, row: &Row, permission: Permissions) -> bool {
        self.rules.are_alike(row.table, [permission, Permissions::READ])
            && !Interception::INSTEAD_RULES.iter().any(|rule| self.model.is_intercepted(row.table, *rule))
    }

    /// The checks on the row that a write returns, of which `inserted` tells whether it is a new one.
    pub(in crate::rewrite::plan) fn checks_after(&mut self, writing: &Writing, row: &Row, inserted: Logic) -> Checks {
        if writing.operation.deletes() {
            return self.checks_of_delete(row);
        }
        let (model, table) = (self.model, &self.model[row.table]);
        let mut checks = Checks::new();
        if let Some(supplied) = &writing.operation.supplied {
            let of_insert = self.checks_of_insert(row, supplied).into_iter();
            checks.extend(of_insert.map(|(permitted, denial)| ((!inserted.clone()).or(permitted), denial)));
        }
        // An updated link row stands for a new pair, as an inserted one does.
        if let (Some(ends), true) = (table.link, writing.operation.updates()) {
            let columns = ends.iter().flat_map(|end| &model[*end].columns);
            checks.extend(columns.map(|column| self.check_of_supplied(row, *column)));
        }
        checks.extend(self.checks_of_save(writing, row, inserted));
        checks
    }

    pub(in crate::rewrite::plan) fn checks_of_insert(&mut self, row: &Row, supplied: &[ColumnId]) -> Checks {
        let model = self.model;
        let mut checks = vec![(self.may_insert(row), self.create_denial(row))];
        checks.extend(supplied.iter().map(|column| self.check_of_supplied(row, *column)));
        if let Some(ends @ [first, _]) = model[row.table].link {
            checks.push((self.may_add_link(ends, &values_of(model, row), Some(row)), self.relation_denial(first)));
            return checks;
        }
        for key in model.keys_of(row.table) {
            if self.can_be_set(key, supplied) {
                checks.push((self.may_start_linked(key, row, supplied), self.relation_denial(key)));
            }
        }
        checks
    }

    fn check_of_supplied(&mut self, row: &Row, column: ColumnId) -> (Logic, Denial) {
        let rules = self.rules.rules_of(row.table).path(self.model, Member::Column(column));
        let denial = self.field_denial(row, column, self.rules.sole_denier(rules, Permissions::WRITE, false));
        (!self.denies_as_stored(rules, Permissions::WRITE, row, &Old::Unset), denial)
    }

    /// Whether an insert may leave the foreign key set. A view takes defaults from the table beneath it, and a
    /// partition may have its own.
    fn can_be_set(&self, key: ForeignKeyId, supplied: &[ColumnId]) -> bool {
        let table = &self.model[self.model[key].child];
        let fills = &self.rules.rules_of(self.model[key].child).fills;
        let gets_a_value = |id: &ColumnId| {
            let stored = &table[*id].stored;
            let has_a_default =
                |own: &Table| own.column_spelled(table[*id].name()).is_some_and(|id| own[id].stored.default.is_some());
            let has_a_default = self.model.with_those_beneath(self.model[key].child).any(has_a_default);
            supplied.contains(id) || fills.contains_key(id) || has_a_default || stored.generated
        };
        table.kind == TableKind::View || self.model[key].deciding_columns().all(gets_a_value)
    }

    pub(in crate::rewrite::plan) fn checks_of_delete(&mut self, row: &Row) -> Checks {
        let table = &self.model[row.table];
        let rule = self.rules.sole_denier(&self.rules.rules_of(row.table).entity, Permissions::DELETE, true);
        let mut checks = vec![(self.may_delete(row), Denial::new(&table.entity, None, "delete", rule))];
        if let Some(ends @ [first, _]) = table.link {
            checks.push((self.may_remove_link(ends, row), self.relation_denial(first)));
        }
        checks
    }

    /// For a visible row. A link table without rules of its own needs no grant, though a wildcard's deny holds for it.
    pub(in crate::rewrite::plan) fn may_delete(&mut self, row: &Row) -> Logic {
        if self.model[row.table].link.is_some() && !self.rules.rules_of(row.table).named {
            return !self.rules.entity_decides(row, Permissions::DELETE, Effect::Deny);
        }
        self.grants_on_visible(row, Permissions::DELETE)
    }

    /// In `.acl` it is a constant. The other languages judge the row as stored.
    pub(in crate::rewrite::plan) fn may_insert(&mut self, row: &Row) -> Logic {
        let rules = self.rules.rules_of(row.table);
        let needs_a_grant = self.model[row.table].link.is_none() || rules.named || rules.named_by_manager;
        let effect = if needs_a_grant { Effect::Grant } else { Effect::Deny };
        let decided = self.rules.decides(&rules.manager, Permissions::CREATE, row, effect, |_| Logic::FALSE);
        if needs_a_grant { decided } else { !decided }
    }

    pub(in crate::rewrite::plan) fn save_denial(&self, row: &Row) -> Denial {
        let rule = self.rules.sole_denier(&self.rules.rules_of(row.table).entity, Permissions::SAVE, false);
        Denial::new(&self.model[row.table].entity, None, "save", rule)
    }

    pub(in crate::rewrite::plan) fn create_denial(&self, row: &Row) -> Denial {
        let rule = self.rules.sole_denier(&self.rules.rules_of(row.table).manager, Permissions::CREATE, true);
        Denial::new(&self.model[row.table].entity, None, "create", rule)
    }

    fn field_denial(&self, row: &Row, column: ColumnId, rule: Option<String>) -> Denial {
        let table = &self.model[row.table];
        Denial::new(&table.entity, Some(table[column].name().to_owned()), WRITE, rule)
    }
}
