//! Finds links that edition 1 permits by the rules on a whole row, though the principal may not write the other one.

use super::self_grant::{reads, with_all_values};
use super::{Linter, denies_all_but_some, in_sql, quoted};
use crate::analysis::bdd::{Formula, Setting};
use crate::analysis::fact::Fact;
use crate::analysis::links::{self, FAR, NEAR};
use crate::analysis::reason::Reasoner;
use crate::config::Edition;
use crate::model::{ColumnId, ForeignKeyId, Member, Model, RelationId, Route, TableId};
use crate::rule::{Condition, Effect, Permissions, Test};
use crate::text::Diagnostic;

impl Linter {
    pub(super) fn open_links(&self) -> Vec<Diagnostic> {
        let Some(model) = self.first_edition() else { return Vec::new() };
        let each = |relation: RelationId| match model[relation].route {
            Route::ToOne(key) => self.open_key(model, key),
            _ => self.open_pair(model, relation).or_else(|| self.open_pair(model, model.reverse(relation))),
        };
        links::all(model).into_iter().filter(|own| !self.is_fenced_off(model, *own)).filter_map(each).collect()
    }

    /// Whoever a deny on the relation itself lets through is meant to change it.
    fn is_fenced_off(&self, model: &Model, relation: RelationId) -> bool {
        [relation, model.reverse(relation)].into_iter().any(|end| {
            let rules = self.survey.policy.rules_of(model[end].from).path(model, Member::Relation(end));
            rules.iter().any(|rule| denies_all_but_some(rule, Permissions::WRITE))
        })
    }

    /// Where only edition 1 permits the link, and the row at this end does not grant it.
    fn only_in_edition_1(&self, model: &Model, relation: RelationId, reasoner: &mut Reasoner) -> Formula {
        let [first, second] =
            [Edition::One, Edition::Two].map(|own| reasoner.may_link(&self.survey, model, relation, own));
        let (lost, [near, _]) = (reasoner.bdd.without(first, second), reasoner.ends(&self.survey, model, relation));
        reasoner.bdd.without(lost, near.grants)
    }

    /// `relation` is that of the row which is only read.
    fn open_pair(&self, model: &Model, relation: RelationId) -> Option<Diagnostic> {
        let (Route::Linked { near, far }, mut reasoner) = (model[relation].route, Reasoner::new()) else { return None };
        let is_open = self.only_in_edition_1(model, relation, &mut reasoner);
        let who = self.who(with_all_values(is_open, &mut reasoner), &mut reasoner)?;
        let (table, read, written) = (model[near].child, model[relation].from, model[relation].to);
        let columns = listed(model, table, model[far].columns.iter().chain(&model[near].columns), "");
        let (entity, named) = (&model[written].entity, model.named_end(model.reverse(relation)));
        let message = format!(
            "{who} can link a read-only `{}` to their `{entity}`, as in `insert into {} ({columns}) values (…)`",
            model[read].entity,
            in_sql(model, table)
        );
        let (end, name) =
            (&model[model[named].from].entity, model.member_name(model[named].from, Member::Relation(named)));
        let help =
            format!("add `entityPath({end}, {name}): deny access(write);`, or if it is meant, a `grant access` there");
        Some(self.at_the_grant(written, Diagnostic::new(message).with_help(help)))
    }

    /// To end a row's pair takes its parent's grant. So the row is open if it has none, or if all parents grant.
    fn open_key(&self, model: &Model, key: ForeignKeyId) -> Option<Diagnostic> {
        let (described, mut reasoner) = (&model[key], Reasoner::new());
        let is_open = self.only_in_edition_1(model, described.to_parent, &mut reasoner);
        let [_, far] = reasoner.ends(&self.survey, model, described.to_parent);
        let unset = |fact: &Fact| match fact {
            Fact::Holds(NEAR, own) if reads(model, own, Member::Relation(described.to_parent)) => {
                Setting::Fixed(holds_unset(own))
            }
            _ => Setting::Open,
        };
        let any_parent = |fact: &Fact| if matches!(fact, Fact::Holds(FAR, _)) { Setting::Best } else { Setting::Open };
        let (unset, any_parent): (Vec<_>, Vec<_>) =
            reasoner.facts.iter().map(|own| (unset(own), any_parent(own))).unzip();
        let may_be_unset = described.columns.iter().any(|id| model[described.child][*id].stored.nullable);
        let has_none = reasoner.bdd.set(is_open, &unset);
        let has_none = reasoner.bdd.and(has_none, may_be_unset.into());
        let withholds = reasoner.bdd.not(far.grants);
        let one_withholds = reasoner.bdd.set(withholds, &any_parent);
        let all_grant = reasoner.bdd.without(is_open, one_withholds);
        let is_open = reasoner.bdd.or(has_none, all_grant);

        let who = self.who(with_all_values(is_open, &mut reasoner), &mut reasoner)?;
        let [child, parent] = [described.child, described.parent].map(|table| &model[table].entity);
        let (table, set) = (in_sql(model, described.child), listed(model, described.child, &described.columns, " = …"));
        let message =
            format!("{who} can take a read-only `{child}` into their `{parent}`, as in `update {table} set {set}`");
        let help = format!(
            "put `deny access(write);` first under `entity({child}):`, or if it is meant, a `grant access` under `entityPath({parent}, {}):`",
            model.member_name(described.parent, Member::Relation(described.to_children))
        );
        Some(self.at_the_grant(described.parent, Diagnostic::new(message).with_help(help)))
    }

    fn at_the_grant(&self, table: TableId, warning: Diagnostic) -> Diagnostic {
        let mut rules = self.survey.policy.rules_of(table).entity.iter();
        let grant = rules.rfind(|rule| rule.effect == Effect::Grant && rule.permissions.contains(Permissions::WRITE));
        grant.into_iter().fold(warning, |warning, rule| warning.at(&rule.span))
    }
}

/// Whether a test on a relation holds where that is not set.
fn holds_unset(test: &Condition) -> bool {
    matches!(test, Condition::Compare(comparison) if matches!(comparison.test, Test::Null) != comparison.negated)
}

pub(super) fn listed<'c>(
    model: &Model,
    table: TableId,
    columns: impl IntoIterator<Item = &'c ColumnId>,
    after: &str,
) -> String {
    columns.into_iter().map(|id| quoted(model[table][*id].name()) + after).collect::<Vec<_>>().join(", ")
}
