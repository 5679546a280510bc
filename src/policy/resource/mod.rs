//! Applies the rules of Qlik and oidcproxy to tables: a resource type is an entity, and a row is a resource.

mod field;
mod kind;
mod misses;
mod specialize;

use std::sync::Arc;

use super::{CompiledRule, NamedSection, Policy, RuleList, Selection, TableRules};
use crate::config::Config;
use crate::language::Language;
use crate::model::{Model, TableId};
use crate::rule::{ACTIONS_IN_SQL, Condition, DomainId, Permissions, Privilege};
use crate::text::{Diagnostic, Report, name};
use kind::table_of;
use specialize::Specializer;

impl Policy {
    /// Qlik's rules, in the order written.
    fn qlik_rules(&self) -> &[Arc<CompiledRule>] {
        self.sections.first().map_or(&[], |section| &section.rules)
    }

    /// The rules that decide a privilege.
    pub(super) fn rules_for<'a>(&'a self, privilege: &'a Privilege) -> impl Iterator<Item = &'a CompiledRule> {
        let rules = self.qlik_rules().iter().take(privilege.rules.unwrap_or(usize::MAX));
        rules.map(Arc::as_ref).filter(|rule| rule.permissions.contains(privilege.permission))
    }

    pub(crate) fn policy_sets(&self) -> impl Iterator<Item = &str> {
        self.sections.iter().flat_map(|section| &section.selectors).map(|selector| selector.text.as_str())
    }

    fn policy_set(&self, id: &str) -> Result<&NamedSection, Diagnostic> {
        let ids = || self.policy_sets();
        self.sections.iter().zip(ids()).find(|(_, own)| *own == id).map(|(section, _)| section).ok_or_else(|| {
            let help = name::did_you_mean(id, ids())
                .or_else(|| ids().next().map(|_| format!("the policy sets are {}", name::listed(ids(), "and"))));
            Diagnostic::new(format!("there is no policy set `{id}`")).with_help_if(help)
        })
    }

    /// Notes which policy set each entity has. `default` is for all others.
    pub(super) fn assign_policy_sets(&mut self, config: &Config, default: Option<&str>, report: &mut Report) {
        let assigned = config
            .settings
            .entity
            .iter()
            .filter_map(|(entity, settings)| Some((Some(entity.as_ref()), settings.policy_set.as_ref()?)));
        let assigned = assigned.map(|(entity, id)| (entity, id.as_ref().as_str(), Some(config.span(id))));
        for (entity, id, span) in assigned.chain(default.map(|id| (None, id, None))) {
            let known = match self.language {
                Language::Oidcproxy => self.policy_set(id).map(drop),
                other => Err(Diagnostic::new(format!("a policy in `{other}` has no policy sets"))),
            };
            if report.keep(known.map_err(|error| span.iter().fold(error, Diagnostic::at))).is_some() {
                self.assignments.push((entity.cloned(), id.to_owned()));
            }
        }
    }

    #[cfg(feature = "cli")]
    pub(crate) fn has_entities_with_sets(&self) -> bool {
        !self.assignments.is_empty()
    }

    /// The id of the policy set of an entity that `is_meant`.
    fn assigned(&self, is_meant: impl Fn(&str) -> bool) -> Option<&str> {
        self.assignments.iter().find(|(entity, _)| entity.as_deref().is_none_or(&is_meant)).map(|(_, id)| id.as_str())
    }

    /// `object` is a resource type, an entity, or the id of a policy set.
    pub(super) fn search_resource(&self, object: &str) -> Result<Selection, Diagnostic> {
        let selection = |table, rules| Selection::new(DomainId::RESOURCE, table, rules, object);
        let is_set = self.language == Language::Oidcproxy && self.policy_set(object).is_ok();
        if let Some(table) = self.model.as_ref().and_then(|model| table_of(model, object)).filter(|_| !is_set) {
            return Ok(selection(Some(table), self.rules_of(table).resource.clone()));
        }
        if self.language != Language::Oidcproxy {
            return Ok(selection(None, RuleList::new(self.qlik_rules().to_vec())));
        }
        let id = self.assigned(|entity| name::same(entity, object)).filter(|_| !is_set).unwrap_or(object);
        let obligations = self.obligations.get(id).cloned().unwrap_or_default();
        Ok(Selection { obligations, ..selection(None, RuleList::new(self.policy_set(id)?.rules.clone())) })
    }

    pub(super) fn resource_tables(&self, model: &Model, report: &mut Report) -> Vec<TableRules> {
        let mut specializer = Specializer::new(self, model);
        let tables = model.table_ids().map(|table| {
            let rules = match self.language {
                Language::Oidcproxy => self.policy_set_on(model, table, &mut specializer, report),
                _ => self
                    .qlik_rules()
                    .iter()
                    .filter_map(|rule| report.keep(specializer.rule(rule, table, None)))
                    .collect(),
            };
            table_rules(rules)
        });
        let tables = tables.collect();
        specializer.misses.warnings().for_each(|warning| report.warn(warning));
        if self.language != Language::Oidcproxy {
            kind::warnings(model, self.qlik_rules().iter().map(Arc::as_ref))
                .into_iter()
                .for_each(|warning| report.warn(warning));
        }
        tables
    }

    /// The set's grant and deny once for each action, because conditions can read `access.action`.
    fn policy_set_on(
        &self,
        model: &Model,
        table: TableId,
        specializer: &mut Specializer<'_>,
        report: &mut Report,
    ) -> Vec<CompiledRule> {
        let Some(id) = self.assigned(|entity| model.entity(entity).ok() == Some(table)) else { return Vec::new() };
        let Ok(set) = self.policy_set(id) else { return Vec::new() };
        if let (Some(obligation), Some(place)) =
            (self.obligations.get(id).and_then(|all| all.first()), set.selectors.first())
        {
            let error = place
                .span
                .error(format!("`{id}` has the obligation `{}`, so it cannot guard a table", obligation.name));
            report.error(error.with_help(
                "no handler can run for each row inside the database; use a policy set without obligations",
            ));
        }
        let each = ACTIONS_IN_SQL.iter().flat_map(|action| set.rules.iter().map(move |rule| (action, rule)));
        each.filter_map(|((action, permissions), rule)| {
            report
                .keep(specializer.rule(rule, table, Some(action)))
                .map(|rule| CompiledRule { permissions: *permissions, ..rule })
        })
        .collect()
    }
}

fn table_rules(mut rules: Vec<CompiledRule>) -> TableRules {
    rules.retain(|rule| !matches!(rule.condition, Condition::Constant(false)));
    let list = |permissions: &dyn Fn(Permissions) -> Permissions| {
        let narrowed = rules.iter().map(|rule| CompiledRule {
            permissions: permissions(rule.permissions),
            ..rule.with_condition(rule.condition.clone())
        });
        RuleList::new(narrowed.filter(|rule| rule.permissions != Permissions::default()).map(Arc::new).collect())
    };
    TableRules {
        resource: list(&|all| all),
        entity: list(&|all| all & (Permissions::READ | Permissions::WRITE | Permissions::DELETE)),
        manager: list(&|all| {
            if all.contains(Permissions::CREATE_RESOURCE) { Permissions::CREATE } else { Permissions::default() }
        }),
        named: true,
        named_by_manager: true,
        ..TableRules::NONE
    }
}
