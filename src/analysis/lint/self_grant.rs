//! Finds fields and relations that a principal can write, and that decide on their own access.

use std::collections::BTreeSet;

use super::Linter;
use super::schema::equals_the_principal;
use crate::analysis::bdd::{ALWAYS, Formula, NEVER, Setting};
use crate::analysis::fact::{Fact, RowNumber};
use crate::analysis::links::{End, FAR, NEAR as WRITTEN};
use crate::analysis::reason::Reasoner;
use crate::analysis::target::{Access, Target};
use crate::config::Edition;
use crate::explain::reading::{Leaf, Reading, leaves, readings};
use crate::model::{Member, Model, RelationId, Route, TableId};
use crate::policy::{CompiledRule, RuleList};
use crate::rule::{Comparison, Condition, Effect, Operand, Permissions, Root, Step};
use crate::text::Diagnostic;

/// Another row than those that are linked, which the principal is after.
const WANTED: RowNumber = 2;

/// A field or relation whose change could turn a rule.
struct Lever {
    table: TableId,
    member: Member,
    /// The relations that lead to the table from the rule's own. For an entity that a rule names, just the member.
    route: Vec<Member>,
}

impl Linter {
    pub(super) fn self_grants(&self) -> Vec<Diagnostic> {
        let Some(model) = self.acl_model() else { return Vec::new() };
        let (mut warnings, mut reported) = (Vec::new(), BTreeSet::new());
        for target in &self.targets {
            let (Some(table), access) = (target.counted_table(), target.access(&self.survey.policy)) else { continue };
            let rules = access.path_rules.as_ref().unwrap_or(&access.rules).iter();
            let mut tried_on_the_row = BTreeSet::new();
            for rule in rules.filter(|rule| rule.permissions.contains(access.permission) && !rule.span.range.is_empty())
            {
                for lever in leaves(&rule.condition).iter().flat_map(|leaf| levers(model, table, rule, leaf)) {
                    let is_new = !lever.route.is_empty() || tried_on_the_row.insert(lever.member);
                    if is_new
                        && !reported.contains(&(lever.table, lever.member))
                        && let Some(who) = self.who_gains(model, &access, rule, &lever)
                    {
                        reported.insert((lever.table, lever.member));
                        warnings.push(warning(model, &who, &lever, target).at(&rule.span));
                    }
                }
            }
        }
        warnings
    }

    fn who_gains(&self, model: &Model, access: &Access, rule: &CompiledRule, lever: &Lever) -> Option<String> {
        let mut reasoner = Reasoner::new();
        let writable = self.writable(model, lever.table, lever.member, &mut reasoner);
        let gains = match lever.route.as_slice() {
            _ if writable == NEVER => return None,
            [] => self.gain_on_the_row(model, access, lever.member, &mut reasoner),
            route => self.gain_elsewhere(model, access, rule, route, &mut reasoner),
        };
        let widens = reasoner.bdd.and(writable, gains);
        self.who(with_all_values(widens, &mut reasoner), &mut reasoner)
    }

    /// The permission is lacking, and another value of the member would give it.
    fn gain_on_the_row(&self, model: &Model, access: &Access, member: Member, reasoner: &mut Reasoner) -> Formula {
        let permitted = reasoner.reaches(&self.survey, access, WRITTEN);
        let setting = |fact: &Fact| match fact {
            Fact::Holds(WRITTEN, condition) if reads(model, condition, member) => Setting::Best,
            _ => Setting::Open,
        };
        let settings: Vec<_> = reasoner.facts.iter().map(setting).collect();
        let attainable = reasoner.feasible(permitted);
        let attainable = reasoner.bdd.set(attainable, &settings);
        reasoner.bdd.without(attainable, permitted)
    }

    /// The permission is lacking, and the row at the end of `route` is not yet the principal's in a way that earns it.
    fn gain_elsewhere(
        &self,
        model: &Model,
        access: &Access,
        rule: &CompiledRule,
        route: &[Member],
        reasoner: &mut Reasoner,
    ) -> Formula {
        let is_for = reasoner.is_for(&self.survey, rule);
        let applies = reasoner.applies(&self.survey, rule, WANTED);
        let permitted = reasoner.reaches(&self.survey, access, WANTED);
        let mut already = vec![applies, permitted];
        // Rows below one parent stand or fall together.
        if matches!(route, [Member::Relation(up), Member::Relation(down)] if model.reverse(*up) == *down) {
            already.push(reasoner.applies(&self.survey, rule, WRITTEN));
        }
        for grant in access.rules.iter().filter(|rule| rule.permissions.contains(access.permission)) {
            for asked in leaves(&grant.condition).iter().filter_map(|leaf| asked_at(model, route, grant, leaf)) {
                let is_for = reasoner.is_for(&self.survey, grant);
                let holds = reasoner.holds(&self.survey, &asked, WRITTEN, false);
                already.push(reasoner.bdd.and(is_for, holds));
            }
        }
        already.into_iter().fold(is_for, |gains, already| reasoner.bdd.without(gains, already))
    }

    pub(super) fn writable(&self, model: &Model, table: TableId, member: Member, reasoner: &mut Reasoner) -> Formula {
        let entity = &self.survey.policy.rules_of(table).entity;
        let is_checked = |rule: &&std::sync::Arc<CompiledRule>| {
            rule.effect == Effect::Deny
                && rule.permissions.contains(Permissions::SAVE)
                && reads(model, &rule.condition, member)
        };
        let End { is_visible, grants, denies, .. } = reasoner.end(&self.survey, model, (table, member), WRITTEN);
        let writable = match member {
            Member::Column(column) if model[table].key.contains(&column) || model[table][column].stored.generated => {
                NEVER
            }
            Member::Column(_) => grants,
            Member::Relation(relation) => self.linkable(model, relation, reasoner),
        };
        let blocked = entity.iter().filter(is_checked).fold(denies, |blocked, rule| {
            let is_for = reasoner.is_for(&self.survey, rule);
            reasoner.bdd.or(blocked, is_for)
        });
        let writable = reasoner.bdd.without(writable, blocked);
        reasoner.bdd.and(is_visible, writable)
    }

    /// Whether a pair can be added.
    fn linkable(&self, model: &Model, relation: RelationId, reasoner: &mut Reasoner) -> Formula {
        let (from, to, policy) = (model[relation].from, model[relation].to, &self.survey.policy);
        let [near, far] = reasoner.ends(&self.survey, model, relation);
        let creates = |table: TableId, reasoner: &mut Reasoner| {
            let rules = policy.rules_of(table);
            let paths = rules.members().map(|member| rules.path(model, member)).flat_map(RuleList::iter);
            let mut checks =
                rules.entity.iter().filter(|rule| rule.permissions.contains(Permissions::SAVE)).chain(paths);
            // A deny on the new row may well be what keeps it from being the principal's.
            if checks.any(|rule| rule.effect == Effect::Deny) {
                return NEVER;
            }
            let creates = reasoner.decides(&self.survey, &rules.manager, Permissions::CREATE, FAR, Effect::Grant);
            // In edition 2 the principal must be able to write it too, and not only thanks to the row itself.
            let writes = rules.entity.only(|rule| {
                rule.effect == Effect::Deny
                    || !rule.condition.speaks_of_the_principal()
                    || is_about_its_own_fields(rule)
            });
            let writes = reasoner.decides(&self.survey, &writes, Permissions::WRITE, FAR, Effect::Grant);
            reasoner.bdd.and(creates, if policy.edition == Edition::Two { writes } else { ALWAYS })
        };
        let granted = match model[relation].route {
            Route::ToMany(_) if policy.edition == Edition::One => return creates(to, reasoner),
            Route::ToMany(_) => {
                let (creates, is_linkable) = (creates(to, reasoner), reasoner.bdd.or(near.is_visible, near.names));
                return reasoner.bdd.and(creates, is_linkable);
            }
            // To end the old pair, the far end would have to be the principal's already.
            Route::ToOne(key) if model[key].columns.iter().any(|column| !model[from][*column].stored.nullable) => {
                near.grants
            }
            Route::Linked { near, .. }
                if model[model[near].child].link.is_none() || policy.rules_of(model[near].child).named =>
            {
                creates(model[near].child, reasoner)
            }
            _ => return reasoner.may_link(&self.survey, model, relation, policy.edition),
        };
        let granted = reasoner.bdd.without(granted, far.denies);
        reasoner.bdd.and(far.is_visible, granted)
    }
}

/// Whether it reads only what the row's writer chooses.
fn is_about_its_own_fields(rule: &CompiledRule) -> bool {
    readings(&rule.condition).iter().all(|reading| match reading {
        Reading::Field(path) => path.root == Root::Row && path.steps.iter().filter(|step| !step.is_key).count() <= 1,
        Reading::Rows(_) | Reading::Policy => false,
        _ => true,
    })
}

/// For a principal who has each value that the rules ask for.
pub(super) fn with_all_values(formula: Formula, reasoner: &mut Reasoner) -> Formula {
    let setting = |fact: &Fact| if matches!(fact, Fact::IsUnknown(_)) { Setting::Fixed(false) } else { Setting::Open };
    let settings: Vec<_> = reasoner.facts.iter().map(setting).collect();
    reasoner.bdd.set(formula, &settings)
}

/// A foreign key's column as its relation, which is the same path.
pub(super) fn path_of(model: &Model, table: TableId, member: Member) -> Member {
    let Member::Column(column) = member else { return member };
    let key = model.keys_of(table).find(|key| model[*key].columns == [column]);
    key.map_or(member, |key| Member::Relation(model[key].to_parent))
}

/// Whether a path of the condition begins with the member.
pub(super) fn reads(model: &Model, condition: &Condition, member: Member) -> bool {
    readings(condition).iter().any(|reading| match (reading, member) {
        (Reading::Field(path) | Reading::Rows(path), _) if path.root == Root::Row => {
            match (path.steps.first().and_then(|step| step.member), member) {
                (Some(Member::Column(column)), Member::Relation(relation)) => {
                    model.columns_of(relation).contains(&column)
                }
                (first, _) => first == Some(member),
            }
        }
        _ => false,
    })
}

/// Those of other rows count only where they say whose the row is.
fn levers(model: &Model, table: TableId, rule: &CompiledRule, leaf: &Leaf<'_>) -> Vec<Lever> {
    let mut levers = Vec::new();
    for reading in leaf.readings() {
        let (Reading::Field(path) | Reading::Rows(path)) = reading else { continue };
        let members: Vec<_> = path.steps.iter().filter_map(|step| step.member).collect();
        let (table, is_own) = (path.first_table(table), path.root == Root::Row);
        levers.extend(members.first().filter(|_| path.root != Root::Old).map(|first| Lever {
            table,
            member: path_of(model, table, *first),
            route: if is_own { Vec::new() } else { vec![*first] },
        }));
        if !is_own || !names_an_owner(rule, leaf) {
            continue;
        }
        let last = members.len().saturating_sub(if path.steps.last().is_some_and(|step| step.is_key) { 2 } else { 1 });
        for (place, pair) in (1..).zip(members.windows(2)) {
            let [Member::Relation(before), member] = *pair else { continue };
            let adds_a_row =
                matches!(member, Member::Relation(relation) if matches!(model[relation].route, Route::ToMany(_)));
            if place == last || place + 1 == last && adds_a_row {
                let route = members.iter().take(place).copied().collect();
                let table = model[before].to;
                levers.push(Lever { table, member: path_of(model, table, member), route });
            }
        }
    }
    levers
}

pub(super) fn names_an_owner(rule: &CompiledRule, leaf: &Leaf<'_>) -> bool {
    rule.effect == Effect::Grant && !leaf.negated && equals_the_principal(leaf.condition)
}

/// What a leaf that names an owner asks of the row at the end of `route`, if its path goes that way.
pub(super) fn asked_at(model: &Model, route: &[Member], rule: &CompiledRule, leaf: &Leaf<'_>) -> Option<Condition> {
    let Condition::Compare(comparison) = leaf.condition else { return None };
    let Reading::Field(mut path) = leaf.readings().into_iter().next()? else { return None };
    // A foreign key stands for the key that it has a copy of.
    if let ([Member::Relation(relation)], [step]) = (route, path.steps.as_slice())
        && let Route::ToOne(key) = model[*relation].route
        && let ([own], [referenced]) = (model[key].columns.as_slice(), model[key].references.as_slice())
        && step.member == Some(Member::Column(*own))
    {
        let steps = [Member::Relation(*relation), Member::Column(*referenced)];
        path.steps = steps.map(|member| Step { member: Some(member), ..step.clone() }).into();
    }
    let (before, rest) = path.steps.split_at_checked(route.len()).filter(|_| names_an_owner(rule, leaf))?;
    let goes_that_way =
        path.root == Root::Row && before.iter().map(|step| step.member).eq(route.iter().copied().map(Some));
    path.steps = rest.to_vec();
    goes_that_way
        .then(|| Condition::Compare(Comparison { left: Operand::Path(path), ..comparison.as_ref().clone() }.into()))
}

fn warning(model: &Model, who: &str, lever: &Lever, target: &Target) -> Diagnostic {
    let (entity, name) = (&model[lever.table].entity, model.member_name(lever.table, lever.member));
    let Target { permission, object, .. } = target;
    Diagnostic::new(format!("{who} can change `{entity}.{name}`, and so gain `{permission}` on `{object}`"))
        .with_help(format!("if that is not meant, add a `deny access(write)` under `entityPath({entity}, {name}):`"))
}
