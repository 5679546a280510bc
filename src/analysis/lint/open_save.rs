//! Finds rows that edition 1 lets a principal store for someone else.

use super::open_link::listed;
use super::self_grant::{asked_at, names_an_owner, path_of, reads, with_all_values};
use super::{Linter, denies_all_but_some, in_sql};
use crate::analysis::bdd::{Formula, NEVER};
use crate::analysis::fact::RowNumber;
use crate::analysis::links::{FAR, NEAR};
use crate::analysis::reason::Reasoner;
use crate::explain::reading::{Leaf, Reading, leaves};
use crate::model::{Follows, Member, Model, Route, TableId};
use crate::policy::CompiledRule;
use crate::rule::{Audience, Condition, Effect, Permissions, Root, Subject};
use crate::text::Diagnostic;

/// The row as the write leaves it.
const STORED: RowNumber = 2;

/// A field or a foreign key by which a grant tells whose the row is.
struct Owner<'p> {
    table: TableId,
    member: Member,
    rule: &'p CompiledRule,
}

impl Linter {
    pub(super) fn open_saves(&self) -> Vec<Diagnostic> {
        let Some(model) = self.first_edition() else { return Vec::new() };
        let tables = model.table_ids().filter(|table| !matches!(model[*table].would_follow, Follows::Definition(_)));
        let of_table = |table: TableId| {
            let owners = self.grants(table).flat_map(|rule| {
                let members =
                    leaves(&rule.condition).into_iter().filter_map(move |leaf| owner_in(model, table, rule, &leaf));
                members.map(move |member| Owner { table, member, rule })
            });
            let owners: Vec<_> = owners.collect();
            [true, false]
                .into_iter()
                .find_map(|inserts| owners.iter().find_map(|owner| self.open_save(model, owner, inserts)))
        };
        tables.filter_map(of_table).collect()
    }

    fn grants(&self, table: TableId) -> impl Iterator<Item = &CompiledRule> {
        let rules = self.survey.policy.rules_of(table).entity.iter().rev().map(AsRef::as_ref);
        rules.filter(|rule| {
            rule.effect == Effect::Grant && rule.permissions.contains(Permissions::READ) && !rule.span.range.is_empty()
        })
    }

    fn open_save(&self, model: &Model, owner: &Owner<'_>, inserts: bool) -> Option<Diagnostic> {
        let (Owner { table, member, rule }, mut reasoner) = (owner, Reasoner::new());
        let entity = &self.survey.policy.rules_of(*table).entity;
        // Whoever a deny on the owner lets through is meant to choose one.
        if entity.iter().any(|own| denies_all_but_some(own, Permissions::SAVE) && reads(model, &own.condition, *member))
        {
            return None;
        }
        let stores = match inserts {
            true => self.may_insert(model, owner, &mut reasoner),
            false if rule.permissions.contains(Permissions::WRITE) => {
                let (applies, writable) =
                    (reasoner.applies(&self.survey, rule, NEAR), self.writable(model, *table, *member, &mut reasoner));
                reasoner.bdd.and(applies, writable)
            }
            false => NEVER,
        };
        // A deny on something else does not make the row another's.
        let on_writing = entity.only(|own| own.effect == Effect::Grant || reads(model, &own.condition, *member));
        let is_theirs = [
            reasoner.applies(&self.survey, rule, STORED),
            reasoner.decides(&self.survey, &on_writing, Permissions::WRITE, STORED, Effect::Grant),
            reasoner.decides(&self.survey, entity, Permissions::SAVE, STORED, Effect::Deny),
            self.is_their_parent(model, owner, &mut reasoner),
        ];
        let is_open = is_theirs.into_iter().fold(stores, |is_open, closed| reasoner.bdd.without(is_open, closed));
        let who = self.who(with_all_values(is_open, &mut reasoner), &mut reasoner)?;

        let columns = model.columns_behind(member);
        let (entity, name) = (&model[*table].entity, in_sql(model, *table));
        let message = match inserts {
            true => format!(
                "{who} can create a `{entity}` for someone else, as in `insert into {name} ({}) values (…)`",
                listed(model, *table, columns, "")
            ),
            false => format!(
                "{who} can give a `{entity}` away, as in `update {name} set {}`",
                listed(model, *table, columns, " = …")
            ),
        };
        Some(
            rule.span.error(message).with_help(format!("add `{}` under `entity({entity}):`", self.closing_rule(owner))),
        )
    }

    /// With a value of the principal's choice for the owner.
    fn may_insert(&self, model: &Model, Owner { table, member, rule }: &Owner<'_>, reasoner: &mut Reasoner) -> Formula {
        let rules = self.survey.policy.rules_of(*table);
        if matches!(member, Member::Column(id) if model[*table][*id].stored.generated) {
            return NEVER;
        }
        let creates = reasoner.decides(&self.survey, &rules.manager, Permissions::CREATE, STORED, Effect::Grant);
        let is_for = reasoner.is_for(&self.survey, rule);
        let mut may_insert = reasoner.bdd.and(creates, is_for);
        // A deny that is about the owner may well be what keeps it the principal's.
        let on_saving = rules
            .entity
            .iter()
            .filter(|own| own.permissions.contains(Permissions::SAVE) && reads(model, &own.condition, *member));
        for deny in on_saving
            .chain(rules.path(model, *member).iter())
            .filter(|own| own.effect == Effect::Deny && own.mask.is_none())
        {
            let is_for = reasoner.is_for(&self.survey, deny);
            may_insert = reasoner.bdd.without(may_insert, is_for);
        }
        let Member::Relation(relation) = member else { return may_insert };
        let back = Member::Relation(model.reverse(*relation));
        let parent = reasoner.end(&self.survey, model, (model[*relation].to, back), FAR);
        let takes_it = reasoner.bdd.without(parent.is_visible, parent.denies);
        reasoner.bdd.and(may_insert, takes_it)
    }

    /// Whether the row that the key is pointed at meets what some grant asks of it.
    fn is_their_parent(
        &self,
        model: &Model,
        Owner { table, member, .. }: &Owner<'_>,
        reasoner: &mut Reasoner,
    ) -> Formula {
        let mut is_theirs = NEVER;
        for rule in self.grants(*table) {
            for leaf in
                leaves(&rule.condition).iter().filter(|leaf| owner_in(model, *table, rule, leaf) == Some(*member))
            {
                let asked = if leaf.condition.question().is_some() {
                    Some(leaf.condition.clone())
                } else {
                    asked_at(model, &[*member], rule, leaf)
                };
                let Some(asked) = asked.filter(|_| matches!(member, Member::Relation(_))) else { continue };
                let (is_for, holds) =
                    (reasoner.is_for(&self.survey, rule), reasoner.holds(&self.survey, &asked, FAR, false));
                let meets = reasoner.bdd.and(is_for, holds);
                is_theirs = reasoner.bdd.or(is_theirs, meets);
            }
        }
        is_theirs
    }

    /// A deny of all rows but those that the grants on writing give, or without any, the owner's grant.
    fn closing_rule(&self, Owner { table, rule, .. }: &Owner<'_>) -> String {
        let mut grants: Vec<_> =
            self.grants(*table).filter(|own| own.permissions.contains(Permissions::WRITE)).collect();
        grants.extend((!rule.permissions.contains(Permissions::WRITE)).then_some(rule));
        let (outright, conditional): (Vec<_>, Vec<_>) =
            grants.into_iter().partition(|own| matches!(own.condition, Condition::Constant(true)));
        let outright = outright.into_iter().filter(|own| matches!(own.audience, Audience::Only(_)));
        let exempt = outright.flat_map(|own| self.survey.audience(own).1).map(|subject| match subject {
            Subject::Role(role) => role.clone(),
            Subject::Principal(name) => format!("&{name}"),
        });
        let exempt: Vec<_> = exempt.collect();
        let audience = if exempt.is_empty() { String::new() } else { format!(" except {}", exempt.join(", ")) };
        let conditions: Option<Vec<_>> = conditional.into_iter().map(condition_of).collect();
        let condition = conditions.map_or_else(|| "may(write)".into(), |each| each.join(" or "));
        format!("deny save{audience} unless {condition};")
    }
}

/// As it is written after `if`.
fn condition_of(rule: &CompiledRule) -> Option<String> {
    let words: Vec<_> = rule.span.text().trim_end_matches(';').split_whitespace().collect();
    let words = words.strip_suffix(&["and", "stop"]).unwrap_or(&words);
    let start = words.iter().position(|word| *word == "if").filter(|_| !rule.span.text().contains("//"))?;
    Some(words.get(start + 1..)?.join(" "))
}

/// The row's own field or foreign key with which the leaf begins, if that leaf says whose the row is.
fn owner_in(model: &Model, table: TableId, rule: &CompiledRule, leaf: &Leaf<'_>) -> Option<Member> {
    let path = match leaf.readings().into_iter().next()? {
        Reading::Policy if !leaf.negated && leaf.within.steps.len() == 1 => leaf.within.clone(),
        Reading::Field(path) if names_an_owner(rule, leaf) => path,
        _ => return None,
    };
    let member =
        path_of(model, table, path.steps.first().filter(|step| path.root == Root::Row && !step.repeats)?.member?);
    let leads_to_many =
        matches!(member, Member::Relation(relation) if !matches!(model[relation].route, Route::ToOne(_)));
    (!leads_to_many).then_some(member)
}
