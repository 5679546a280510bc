//! Reasons about who may relate two rows, in either edition.

use super::bdd::{ALWAYS, Formula, NEVER};
use super::fact::RowNumber;
use super::reason::{Reasoner, Survey};
use crate::config::Edition;
use crate::model::{Follows, Member, Model, RelationId, Route, TableId};
use crate::policy::RuleList;
use crate::rule::{Effect, Permissions};

/// The row that has the relation, the one that it leads to, and the link row between them.
pub(super) const NEAR: RowNumber = 0;
pub(super) const FAR: RowNumber = 1;
const LINK: RowNumber = 3;

/// What one end says to a change of a relation, or a row to that of its field.
#[derive(Clone, Copy)]
pub(super) struct End {
    pub is_visible: Formula,
    pub grants: Formula,
    /// Whether it does so by a rule that names the relation.
    pub names: Formula,
    pub denies: Formula,
}

/// One relation for each foreign key and each link table, by which a pair is added.
pub(super) fn all(model: &Model) -> Vec<RelationId> {
    let of_table = |table: TableId| match model[table].link {
        Some([first, _]) => Vec::from_iter(model.linked_by(first)),
        None => model.keys_of(table).map(|key| model[key].to_parent).collect::<Vec<_>>(),
    };
    model
        .table_ids()
        .filter(|table| matches!(model[*table].would_follow, Follows::Nothing))
        .flat_map(of_table)
        .collect()
}

impl Reasoner {
    pub fn end(&mut self, survey: &Survey, model: &Model, (table, member): (TableId, Member), row: RowNumber) -> End {
        let (rules, none) = (survey.policy.rules_of(table), RuleList::EMPTY);
        let path = rules.path(model, member).or(&rules.entity);
        let naming = if let Member::Relation(relation) = member { rules.naming(model, relation) } else { &none };
        let [is_visible, grants, names, denies] = [
            (&rules.entity, Permissions::READ, Effect::Grant),
            (&path, Permissions::WRITE, Effect::Grant),
            (naming, Permissions::WRITE, Effect::Grant),
            (&path, Permissions::WRITE, Effect::Deny),
        ]
        .map(|(rules, permission, effect)| self.decides(survey, rules, permission, row, effect));
        End { is_visible, grants, names, denies }
    }

    pub fn ends(&mut self, survey: &Survey, model: &Model, relation: RelationId) -> [End; 2] {
        [(relation, NEAR), (model.reverse(relation), FAR)]
            .map(|(own, row)| self.end(survey, model, (model[own].from, Member::Relation(own)), row))
    }

    /// Whether a pair can be added to a relation that is to-one or has a link table.
    pub fn may_link(&mut self, survey: &Survey, model: &Model, relation: RelationId, edition: Edition) -> Formula {
        let [near, far] = self.ends(survey, model, relation);
        let both_are_visible = self.bdd.and(near.is_visible, far.is_visible);
        let (creates, by_the_link_row) = match model[relation].route {
            Route::Linked { near, .. } => {
                let rules = survey.policy.rules_of(model[near].child);
                let needs_a_grant = rules.named || rules.named_by_manager;
                let effect = if needs_a_grant { Effect::Grant } else { Effect::Deny };
                let decides = self.decides(survey, &rules.manager, Permissions::CREATE, LINK, effect);
                let grants = rules.own_entity.as_ref().map_or(rules.named.into(), |own| {
                    let [saves, writes] = [Permissions::SAVE, Permissions::WRITE]
                        .map(|permission| self.decides(survey, own, permission, LINK, Effect::Grant));
                    self.bdd.or(saves, writes)
                });
                (if needs_a_grant { decides } else { self.bdd.not(decides) }, Some(grants))
            }
            Route::ToOne(_) | Route::ToMany(_) => (ALWAYS, None),
        };
        // One of these must hold, each with all its parts.
        let ways = match (edition, by_the_link_row) {
            (Edition::One, _) => [[both_are_visible, near.grants], [both_are_visible, far.grants], [NEVER, NEVER]],
            (Edition::Two, None) => {
                [[both_are_visible, near.grants], [near.is_visible, near.names], [near.is_visible, far.names]]
            }
            (Edition::Two, Some(own)) => {
                [[both_are_visible, own], [near.is_visible, near.names], [far.is_visible, far.names]]
            }
        };
        let granted = ways.into_iter().fold(NEVER, |any, [a, b]| {
            let way = self.bdd.and(a, b);
            self.bdd.or(any, way)
        });
        let (granted, denied) = (self.bdd.and(creates, granted), self.bdd.or(near.denies, far.denies));
        self.bdd.without(granted, denied)
    }
}
