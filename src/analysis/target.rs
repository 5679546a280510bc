//! All that a policy can permit: each object with each of its permissions.

use std::collections::BTreeSet;

use super::constants::compared_with;
use crate::config::Edition;
use crate::explain::reading::leaves;
use crate::model::{Member, Model, Route, TableId};
use crate::policy::RuleList;
use crate::rule::{Condition, DomainId, Permissions, Term};
use crate::text::name;
use crate::{Language, Policy};

/// Stands for a Qlik resource of whatever type.
pub(super) const ANY_RESOURCE: &str = "*";
/// Stands for the actions that no rule names.
pub(super) const OTHER_ACTIONS: &str = "(other)";
/// Stands for relating two rows, on which both have a say.
pub(super) const LINK: &str = "link";
/// An oidcproxy policy set decides on a request as a whole.
const REQUEST: &str = "request";

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Target {
    pub domain: String,
    pub object: String,
    pub permission: String,
    pub(super) table: Option<TableId>,
    pub(super) member: Option<Member>,
}

/// What one policy says about a target.
pub(super) struct Access {
    pub rules: RuleList,
    /// For a field, those of the rules that are its own.
    pub path_rules: Option<RuleList>,
    /// The rules by which the row must be readable as well.
    pub row_rules: Option<RuleList>,
    pub permission: Permissions,
    /// If not, only a deny blocks.
    pub needs_a_grant: bool,
    /// Whether it is a change to a link table without rules, on which the two ends decide.
    pub is_up_to_the_ends: bool,
    /// Whether the rules on writing decide where these do not.
    pub falls_back_on_writing: bool,
    /// For a view that follows its tables, that view.
    pub view: Option<TableId>,
}

impl Access {
    pub fn by(rules: RuleList, permission: Permissions) -> Self {
        Self {
            rules,
            path_rules: None,
            row_rules: None,
            permission,
            needs_a_grant: true,
            is_up_to_the_ends: false,
            falls_back_on_writing: false,
            view: None,
        }
    }
}

impl Target {
    /// The tables first, each followed by those of its fields that have rules; then all else, by name.
    pub(super) fn all_in(policies: &[&Policy]) -> Vec<Self> {
        let mut targets: Vec<_> = policies.iter().flat_map(|policy| of_tables(policy)).collect();
        targets.sort_by_key(|target| (target.table, target.member));
        targets.extend(by_name(policies));
        let mut seen = BTreeSet::new();
        targets.retain(|target| seen.insert(target.clone()));
        targets
    }

    /// The object as a report calls it.
    pub fn label(&self) -> String {
        match self.domain.as_str() {
            "entity" | "entityPath" | "entityManager" | "resource" => self.object.clone(),
            domain => format!("{domain}({})", self.object),
        }
    }

    /// Its table, if the permission is one on stored rows.
    pub(super) fn counted_table(&self) -> Option<TableId> {
        self.table.filter(|_| !["create", "save", LINK].contains(&self.permission.as_str()))
    }

    /// Whether it is the reading of a to-many relation, where that has no bearing on what statements return.
    pub(super) fn is_idle_read(&self, policy: &Policy) -> bool {
        let (Some(model), Some(Member::Relation(relation))) = (&policy.model, self.member) else { return false };
        let Route::ToMany(key) = model[relation].route else { return false };
        let child = model[key].child;
        self.permission == "read" && (model[child].link.is_none() || policy.rules_of(child).named)
    }

    pub(super) fn access(&self, policy: &Policy) -> Access {
        self.find(policy).unwrap_or_else(|| Access::by(RuleList::EMPTY, Permissions::READ))
    }

    fn find(&self, policy: &Policy) -> Option<Access> {
        let is_acl = policy.language == Language::Acl;
        let domain = policy.domains.find(&self.domain).ok()?;
        let permission = policy.domains.asked(domain, &self.permission, !is_acl).ok()?;
        let mut access = match policy.model.as_ref().zip(self.table) {
            Some((model, table)) => self.on_table(policy, model, table, domain, permission),
            None if domain == DomainId::ENTITY_PATH => {
                let rules = policy.select(&self.domain, &self.object).ok()?.rules.clone();
                let entity = policy.select("entity", self.object.rsplit_once('.')?.0).ok()?.rules.clone();
                let own = rules.without_fallback(&entity);
                Access { path_rules: Some(own), row_rules: Some(entity), ..Access::by(rules, permission) }
            }
            None => Access::by(policy.select(&self.domain, &self.object).ok()?.rules.clone(), permission),
        };
        let is_saving = (domain, permission) == (DomainId::ENTITY, Permissions::SAVE);
        let is_a_bare_link = self
            .table
            .zip(policy.model.as_ref())
            .is_some_and(|(table, model)| model[table].link.is_some() && !policy.rules_of(table).named);
        access.needs_a_grant &= !is_saving;
        access.falls_back_on_writing = is_saving && policy.edition == Edition::Two && !is_a_bare_link;
        Some(access)
    }

    fn on_table(
        &self,
        policy: &Policy,
        model: &Model,
        table: TableId,
        domain: DomainId,
        permission: Permissions,
    ) -> Access {
        let rules = policy.rules_of(table);
        let own = self.member.filter(|member| model.all_members(table).contains(member));
        let own = own.map(|member| rules.path(model, member).clone());
        let list = match (&own, domain) {
            (Some(own), _) => own.or(&rules.entity),
            (_, DomainId::ENTITY_MANAGER) => rules.manager.clone(),
            (_, DomainId::RESOURCE) => rules.resource.clone(),
            _ => rules.entity.clone(),
        };
        let view = Some(table).filter(|own| model.follows_its_tables(*own));
        if view.is_some() && self.permission != "read" {
            return Access::by(RuleList::EMPTY, permission);
        }
        let is_unruled = match self.permission.as_str() {
            "create" => !rules.named && !rules.named_by_manager,
            "delete" => !rules.named,
            _ => false,
        };
        let is_up_to_the_ends = is_unruled && model[table].link.is_some();
        Access {
            rules: list,
            path_rules: own,
            row_rules: self.counted_table().map(|_| rules.entity.clone()),
            permission,
            needs_a_grant: !is_up_to_the_ends,
            is_up_to_the_ends,
            falls_back_on_writing: false,
            view,
        }
    }
}

fn targets(
    policy: &Policy,
    domain: DomainId,
    object: String,
    table: Option<TableId>,
    member: Option<Member>,
) -> Vec<Target> {
    let domain = &policy.domains[domain];
    let named = domain
        .permissions
        .iter()
        .map(|name| name.strip_prefix("access(").and_then(|rest| rest.strip_suffix(')')).unwrap_or(name));
    let permissions: Vec<_> = match policy.language {
        Language::Oidcproxy if table.is_none() => vec![REQUEST],
        Language::Acl | Language::Oidcproxy => named.collect(),
        _ => named.chain([OTHER_ACTIONS]).collect(),
    };
    let target = |permission: &str| Target {
        domain: domain.name.clone(),
        object: object.clone(),
        permission: permission.into(),
        table,
        member,
    };
    permissions.into_iter().map(target).collect()
}

fn of_tables(policy: &Policy) -> Vec<Target> {
    let Some(model) = &policy.model else { return Vec::new() };
    let domains = match policy.language {
        Language::Acl => [DomainId::ENTITY, DomainId::ENTITY_MANAGER].as_slice(),
        _ => &[DomainId::RESOURCE],
    };
    let mut all = Vec::new();
    for table in model.table_ids() {
        let entity = &model[table].entity;
        all.extend(domains.iter().flat_map(|domain| targets(policy, *domain, entity.clone(), Some(table), None)));
        for member in policy.rules_of(table).members() {
            let path = format!("{entity}.{}", model.member_name(table, member));
            all.extend(targets(policy, DomainId::ENTITY_PATH, path, Some(table), Some(member)));
        }
    }
    all
}

fn by_name(policies: &[&Policy]) -> Vec<Target> {
    let mut all = Vec::new();
    for policy in policies {
        for (domain, selectors, _) in policy.named_sections() {
            let names: Vec<_> = match (policy.language, selectors.split_first()) {
                (Language::QlikCore | Language::QlikSense, _) => resource_types(policy),
                (_, Some((entity, fields))) if domain == DomainId::ENTITY_PATH => {
                    fields.iter().map(|field| format!("{}.{}", entity.text, field.text)).collect()
                }
                _ => selectors.iter().map(|selector| selector.text.clone()).collect(),
            };
            all.extend(names.into_iter().flat_map(|name| targets(policy, domain, name, None, None)));
        }
    }
    all.sort_by_key(|target| (!target.domain.starts_with("entity"), target.label()));
    all
}

/// The types that Qlik's rules name and that are not tables.
fn resource_types(policy: &Policy) -> Vec<String> {
    let mut types = compared_with(policy, |term| matches!(term, Term::Kind));
    for leaf in policy.named_sections().flat_map(|(.., rules)| rules).flat_map(|rule| leaves(&rule.condition)) {
        if let Condition::Identifies(filter) = leaf.condition {
            types.extend(filter.text.split(['_', '*']).next().map(String::from));
        }
    }
    let mut seen = BTreeSet::new();
    let is_no_table = |kind: &str| policy.select("resource", kind).is_ok_and(|selection| selection.table.is_none());
    types.retain(|kind| !kind.is_empty() && is_no_table(kind) && seen.insert(kind.to_lowercase()));
    types.push(ANY_RESOURCE.into());
    types
}

/// For each two patterns among the targets, a name that fits both. Their order can matter for such names alone.
pub(super) fn overlaps(targets: &[Target]) -> Vec<Target> {
    let patterns: Vec<_> =
        targets.iter().filter(|target| target.table.is_none() && target.object.contains('*')).collect();
    let pairs = patterns.iter().flat_map(|a| patterns.iter().map(move |b| (*a, *b)));
    let comparable = pairs.filter(|(a, b)| a < b && (&a.domain, &a.permission) == (&b.domain, &b.permission));
    let mut found: Vec<_> =
        comparable.filter_map(|(a, b)| Some(Target { object: overlap(&a.object, &b.object)?, ..a.clone() })).collect();
    found.sort();
    found.dedup();
    found
}

fn overlap(a: &str, b: &str) -> Option<String> {
    if name::fits(a, b) || name::fits(b, a) {
        return None;
    }
    let head = [a, b].into_iter().filter_map(|pattern| pattern.split('*').next()).max_by_key(|part| part.len())?;
    let tail = [a, b].into_iter().filter_map(|pattern| pattern.rsplit('*').next()).max_by_key(|part| part.len())?;
    let middles = [a, b].into_iter().filter_map(|pattern| Some(pattern.split_once('*')?.1.rsplit_once('*')?.0));
    let both = [head].into_iter().chain(middles).chain([tail]).collect::<Vec<_>>().join("*");
    (name::fits(a, &both) && name::fits(b, &both)).then_some(both)
}
