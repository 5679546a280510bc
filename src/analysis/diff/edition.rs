//! The changes that only edition 2 has: to linking, and to what a write may leave.

use super::{Change, Comparison, Direction};
use crate::analysis::bdd::{ALWAYS, Formula};
use crate::analysis::links;
use crate::analysis::reason::{Reasoner, Survey};
use crate::analysis::target::{LINK, Target};
use crate::config::Edition;
use crate::model::{Member, Model, RelationId};
use crate::rule::{Effect, Permissions};

impl Comparison {
    /// Within one edition, all else that bears on a link is reported as a change to its ends.
    pub(super) fn changes_to_linking(&self) -> Vec<Change> {
        let (old, new, mut changes) = (&self.old, &self.new, Vec::new());
        let (Some(before), Some(after), true) = (&old.policy.model, &new.policy.model, new.policy.knows_relations())
        else {
            return changes;
        };
        let known = links::all(before);
        for relation in links::all(after).into_iter().filter(|relation| known.contains(relation)) {
            if old.policy.edition == new.policy.edition && naming(old, before, relation) == naming(new, after, relation)
            {
                continue;
            }
            let (table, member, mut reasoner) = (after[relation].from, Member::Relation(relation), Reasoner::new());
            let target = Target {
                domain: "entityPath".into(),
                object: format!("{}.{}", after[table].entity, after.member_name(table, member)),
                permission: LINK.into(),
                table: Some(table),
                member: Some(member),
            };
            let [could, can] = [(old, before), (new, after)]
                .map(|(survey, model)| reasoner.may_link(survey, model, relation, survey.policy.edition));
            for (direction, with, without) in [(Direction::Gain, can, could), (Direction::Loss, could, can)] {
                let changed = reasoner.bdd.without(with, without);
                changes.extend(self.reported(&target, direction, [changed; 2], &mut reasoner));
            }
        }
        changes
    }

    /// Whether the principal can store some row of the target's, without which `save` is of no concern to them.
    pub(super) fn writes_at_all(&self, target: &Target, direction: Direction, reasoner: &mut Reasoner) -> Formula {
        let Some((table, model)) = target.table.zip(self.new.policy.model.as_ref()) else { return ALWAYS };
        let [before, after] = [&self.old, &self.new].map(|survey| {
            let rules = survey.policy.rules_of(table);
            // An update of an opened field needs only that field again, so it loses nothing with the row.
            let fields = rules.members().filter(|_| direction == Direction::Gain).map(|own| rules.path(model, own));
            let creates = reasoner.decides(survey, &rules.manager, Permissions::CREATE, 1, Effect::Grant);
            fields.chain([&rules.entity]).fold(creates, |any, rules| {
                let writes = reasoner.decides(survey, rules, Permissions::WRITE, 1, Effect::Grant);
                reasoner.bdd.or(any, writes)
            })
        });
        reasoner.bdd.and(before, after)
    }
}

/// The grants that name the relation on either end, as they are written.
fn naming<'s>(survey: &'s Survey, model: &Model, relation: RelationId) -> [Vec<&'s str>; 2] {
    [relation, model.reverse(relation)].map(|own| {
        let rules = survey.policy.rules_of(model[own].from).naming(model, own).iter();
        let counts = |effect| effect == Effect::Grant && survey.policy.edition == Edition::Two;
        rules.filter(|rule| counts(rule.effect)).map(|rule| rule.span.text()).collect()
    })
}
