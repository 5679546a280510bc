//! What each kind of write needs, as conditions on rows.

use super::Plan;
use crate::model::{ColumnId, ForeignKeyId, Member, RelationId, Route};
use crate::policy::RuleList;
use crate::rewrite::{Denial, Rewriter, Rewritten};
use crate::rule::{Effect, Permissions};
use crate::sql::{Expr, Refusal};
use crate::translate::{Logic, Row};

const WRITE: &str = "access(write)";

/// Each condition that must hold, with the denial if it does not.
pub(super) type Checks = Vec<(Logic, Denial)>;
/// A row's columns as a write leaves them.
pub(super) type Values<'v> = &'v dyn Fn(ColumnId) -> Expr;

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

impl Rewriter<'_> {
    /// The checks of an update, and the assigned columns whose new values they read.
    pub(super) fn checks_before(
        &mut self,
        row: &Row,
        assigned: &[ColumnId],
        new: Values<'_>,
    ) -> Rewritten<(Checks, Vec<ColumnId>)> {
        let (model, table) = (self.model, &self.model[row.table]);
        let (mut checks, mut watched) = (Checks::new(), Vec::new());
        for column in
            assigned.iter().filter(|column| model.keys_of(row.table).all(|key| !model[key].columns.contains(column)))
        {
            let rules = self.guards.rules_of(row.table);
            let rule = self.guards.sole_denier(
                &rules.path(model, Member::Column(*column)).or(&rules.entity),
                Permissions::WRITE,
                true,
            );
            let denial = Denial::new(&table.entity, Some(table[*column].name().to_owned()), WRITE, rule);
            checks.push((
                self.guards.path_decides(row, Member::Column(*column), Permissions::WRITE, Effect::Grant),
                denial,
            ));
        }
        for key in model.keys_of(row.table) {
            let columns = &model[key].columns;
            let generated =
                columns.iter().any(|column| table[*column].stored.generated && table[*column].stored.default.is_some());
            if !generated && !columns.iter().any(|column| assigned.contains(column)) {
                continue;
            }
            let permitted = self.may_relink(key, row, new);
            if generated && !permitted.is(true) {
                return Err(Refusal::unsupported(
                    "an update of a table whose foreign key is generated",
                    "use a privileged handle",
                ));
            }
            watched.extend(
                columns
                    .iter()
                    .chain(table.link.iter().flatten().flat_map(|end| &model[*end].columns))
                    .filter(|_| !permitted.is(true)),
            );
            checks.push((permitted, self.relation_denial(key)));
        }
        if let Some(column) = table.key.iter().find(|column| assigned.contains(column)) {
            // A new row that was deleted or given another key leaves its key noted, and no other row may take it.
            let noted = self.guards.is_new_key(row.table, table.key.iter().map(|column| new(*column)).collect());
            watched.extend(table.key.iter().filter(|_| !noted.is(false)));
            let was_new = self.guards.is_new_key(row.table, self.guards.columns(row, &table.key));
            checks.push((
                (!noted).or(was_new),
                Denial::new(&table.entity, Some(table[*column].name().to_owned()), WRITE, None),
            ));
        }
        watched.retain(|column| assigned.contains(column));
        Ok((checks, watched))
    }

    /// The checks on the row that a write returns, of which `inserted` tells whether it is a new one.
    pub(super) fn checks_after(&mut self, plan: &Plan, row: &Row, inserted: Logic) -> Checks {
        let (entity, rules) = (&self.model[row.table].entity, self.guards.rules_of(row.table));
        if plan.supplied.is_none() && plan.assigned.is_none() {
            return self.checks_of_delete(row);
        }
        let of_insert = plan.supplied.as_ref().map(|supplied| self.checks_of_insert(row, supplied)).unwrap_or_default();
        let mut checks: Checks =
            of_insert.into_iter().map(|(permitted, denial)| ((!inserted.clone()).or(permitted), denial)).collect();
        let denial =
            Denial::new(entity, None, "save", self.guards.sole_denier(&rules.entity, Permissions::SAVE, false));
        checks.push((!self.denies_as_stored(&rules.entity, Permissions::SAVE, row), denial));
        checks
    }

    fn checks_of_insert(&mut self, row: &Row, supplied: &[ColumnId]) -> Checks {
        let (model, table) = (self.model, &self.model[row.table]);
        let mut checks = vec![(Logic::Constant(self.may_insert(row)), self.create_denial(row))];
        let rules = |this: &Self, member| this.guards.rules_of(row.table).path(model, member);
        for column in supplied {
            let rules = rules(self, Member::Column(*column));
            let denial = Denial::new(
                &table.entity,
                Some(table[*column].name().to_owned()),
                WRITE,
                self.guards.sole_denier(rules, Permissions::WRITE, false),
            );
            checks.push((!self.denies_as_stored(rules, Permissions::WRITE, row), denial));
        }
        let stored = |column: ColumnId| Expr::column(&row.alias, table[column].name());
        if let Some(ends @ [first, _]) = table.link {
            checks.push((self.may_link(ends, &stored, true), self.relation_denial(first)));
            return checks;
        }
        for key in model.keys_of(row.table) {
            if model[key].columns.iter().all(|column| {
                supplied.contains(column) || table[*column].stored.default.is_some() || table[*column].stored.generated
            }) {
                let own = End {
                    grants: Logic::TRUE,
                    blocks: self.denies_as_stored(
                        rules(self, Member::Relation(model[key].to_parent)),
                        Permissions::WRITE,
                        row,
                    ),
                };
                let permitted = (!self.is_set(key, &stored)).or(own.combine(self.parent_end(key, &stored, true)));
                checks.push((permitted, self.relation_denial(key)));
            }
        }
        checks
    }

    pub(super) fn checks_of_delete(&mut self, row: &Row) -> Checks {
        let (table, rules) = (&self.model[row.table], self.guards.rules_of(row.table));
        let mut checks = Checks::new();
        let denial = Denial::new(
            &table.entity,
            None,
            "delete",
            self.guards.sole_denier(&rules.entity, Permissions::DELETE, true),
        );
        checks.push((self.may_delete(row), denial));
        if let Some(ends @ [first, _]) = table.link {
            checks.push((
                self.may_link(ends, &|column| Expr::column(&row.alias, table[column].name()), false),
                self.relation_denial(first),
            ));
        }
        checks
    }

    /// A link table without rules of its own needs no grant, though a wildcard's deny holds for it.
    fn may_delete(&mut self, row: &Row) -> Logic {
        if self.model[row.table].link.is_some() && !self.guards.rules_of(row.table).named {
            return !self.guards.entity_decides(row, Permissions::DELETE, Effect::Deny);
        }
        self.guards.entity_decides(row, Permissions::DELETE, Effect::Grant)
    }

    pub(super) fn may_insert(&mut self, row: &Row) -> bool {
        let rules = self.guards.rules_of(row.table);
        let needs_a_grant = self.model[row.table].link.is_none() || rules.named || rules.named_by_manager;
        let effect = if needs_a_grant { Effect::Grant } else { Effect::Deny };
        self.guards.decides(&rules.manager, Permissions::CREATE, row, effect, |_| Logic::FALSE).is(needs_a_grant)
    }

    pub(super) fn create_denial(&self, row: &Row) -> Denial {
        let rule = self.guards.sole_denier(&self.guards.rules_of(row.table).manager, Permissions::CREATE, true);
        Denial::new(&self.model[row.table].entity, None, "create", rule)
    }

    /// Whether the rules deny, with related rows as the statement leaves them.
    fn denies_as_stored(&mut self, rules: &RuleList, permission: Permissions, row: &Row) -> Logic {
        self.guards.tables_read.clear();
        std::mem::swap(&mut self.guards.stand_ins, &mut self.writes.outcomes);
        let denies = self.guards.decides(rules, permission, row, Effect::Deny, |_| Logic::FALSE);
        std::mem::swap(&mut self.guards.stand_ins, &mut self.writes.outcomes);
        if !matches!(denies, Logic::Constant(_)) {
            let reread: Vec<_> = self
                .writes
                .plans
                .iter()
                .map(|plan| plan.row.table)
                .filter(|table| self.guards.tables_read.contains(table))
                .collect();
            self.writes.staged |= !reread.is_empty();
            self.writes.reread.extend(reread);
        }
        denies
    }

    /// Whether an update may give the row's foreign key the values in `new`.
    pub(super) fn may_relink(&mut self, key: ForeignKeyId, row: &Row, new: Values<'_>) -> Logic {
        let table = &self.model[row.table];
        let old = |column: ColumnId| Expr::column(&row.alias, table[column].name());
        let member = Member::Relation(self.model[key].to_parent);
        if let Some(ends) = table.link {
            let as_rows = self.may_delete(row).and(Logic::Constant(self.may_insert(row)));
            return Logic::all([
                !self.guards.path_denies(row, member, Permissions::WRITE),
                as_rows,
                self.may_link(ends, &old, false),
                self.may_link(ends, new, true),
            ]);
        }
        let [grants, blocks] = [Effect::Grant, Effect::Deny]
            .map(|effect| self.guards.path_decides(row, member, Permissions::WRITE, effect));
        let own = End { grants, blocks };
        let (was_set, is_set) = (self.is_set(key, &old), self.is_set(key, new));
        Logic::all([
            // From null to null no pair changes, but the row is still written.
            Logic::any([own.grants.clone(), was_set.clone(), is_set.clone()]),
            (!was_set).or(own.clone().combine(self.parent_end(key, &old, false))),
            (!is_set).or(own.combine(self.parent_end(key, new, true))),
        ])
    }

    /// Whether the pair that a link row with these values stands for may be added or removed.
    pub(super) fn may_link(&mut self, ends: [ForeignKeyId; 2], values: Values<'_>, adding: bool) -> Logic {
        let [a, b] = ends.map(|key| self.parent_end(key, values, adding));
        a.combine(b)
    }

    fn is_set(&self, key: ForeignKeyId, values: Values<'_>) -> Logic {
        Logic::all(self.model[key].columns.iter().map(|column| !Logic::test(values(*column).is("NULL"))))
    }

    /// Judged on the data before the statement: a row that it adds must not be what earns the right to add it.
    fn parent_end(&mut self, key: ForeignKeyId, values: Values<'_>, adding: bool) -> End {
        let described = &self.model[key];
        let member = Member::Relation(described.to_children);
        let values: Vec<_> = described.columns.iter().map(|column| values(*column)).collect();
        let [grants, denies] = [Effect::Grant, Effect::Deny].map(|effect| {
            self.guards
                .parent(key, &values, |guards, parent| guards.path_decides(parent, member, Permissions::WRITE, effect))
        });
        if !adding {
            return End { grants, blocks: denies };
        }
        let mut open = self.guards.parent(key, &values, |guards, parent| {
            guards.visible(parent).and(!guards.path_decides(parent, member, Permissions::WRITE, Effect::Deny))
        });
        // Without a constraint there may be several parents, and none of them may deny.
        if !described.enforced {
            open = open.and(!denies);
        }
        let mut is_new = Logic::FALSE;
        for plan in self
            .writes
            .plans
            .clone()
            .iter()
            .filter(|plan| plan.row.table == described.parent && plan.supplied.is_some())
        {
            if !open.is(true) || !grants.is(true) && self.model[described.child].link.is_some() {
                let (rows, parent) = self.inserted_rows(plan);
                let permits = !self.guards.path_denies(&parent, member, Permissions::WRITE);
                is_new = is_new.or(self.guards.parent_among(key, &values, rows, &parent, permits));
                self.writes.staged = true;
            }
        }
        End { grants: grants.or(is_new.clone()), blocks: !open.or(is_new) }
    }

    fn relation_denial(&self, key: ForeignKeyId) -> Denial {
        let model = self.model;
        let linked =
            |relation: &&RelationId| matches!(model[**relation].route, Route::Linked { near, .. } if near == key);
        let through =
            model[model[key].parent].relations.iter().find(linked).filter(|_| model[model[key].child].link.is_some());
        let relation = through.copied().unwrap_or(model[key].to_parent);
        let table = model[relation].from;
        Denial::new(&model[table].entity, Some(model.member_name(table, Member::Relation(relation))), WRITE, None)
    }
}
