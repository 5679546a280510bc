//! A policy reduced to one object: finds the rules whose selector names it.

use std::sync::Arc;

use quick_cache::Equivalent;

use super::{CheckError, CompiledRule, NamedSection, Policy, RuleList};
use crate::config::Edition;
use crate::language::Language;
use crate::model::{Model, TableId};
use crate::rule::{Condition, DomainId, Name, Obligation, Path, Permissions, Selector, Step};
use crate::text::{Diagnostic, name};

/// How many objects' selections a policy remembers.
const CAPACITY: usize = 4096;
/// Longer names are looked up each time, so that the cache's size is bounded.
const MAX_CACHED_NAME: usize = 256;

/// The rules about one object.
#[derive(Debug)]
pub(crate) struct Selection {
    pub domain: DomainId,
    pub table: Option<TableId>,
    /// For a field: its own rules, then its entity's.
    pub rules: RuleList,
    /// The name that was asked for, which for a resource is its type.
    pub kind: String,
    pub obligations: Vec<Obligation>,
}

impl Selection {
    pub(super) fn new(domain: DomainId, table: Option<TableId>, rules: RuleList, kind: &str) -> Self {
        Self { domain, table, rules, kind: kind.to_owned(), obligations: Vec::new() }
    }
}

impl NamedSection {
    /// The section, and before it a copy for each selector that asks for a field, whose rules ask for that too.
    pub(super) fn each(domain: DomainId, selectors: Vec<Selector>, rules: Vec<Arc<CompiledRule>>) -> Vec<Self> {
        let fields =
            selectors.iter().skip(1).filter(|_| domain == DomainId::ENTITY_PATH).map(|field| field.name.clone());
        let asking = selectors.iter().filter_map(|Selector { name, with }| {
            let field = with.as_ref()?;
            let has = Condition::Has(Path::new(vec![Step::new(&field.text, field.span.clone())]));
            let narrowed = |rule: &Arc<CompiledRule>| {
                Arc::new(rule.with_condition(Condition::All(vec![rule.condition.clone(), has.clone()])))
            };
            let selectors = [name.clone()].into_iter().chain(fields.clone()).collect();
            Some(Self { domain, selectors, rules: rules.iter().map(narrowed).collect() })
        });
        let mut sections: Vec<_> = asking.collect();
        if sections.is_empty() || domain != DomainId::ENTITY_PATH {
            let plain = selectors.into_iter().filter(|selector| selector.with.is_none()).map(|selector| selector.name);
            sections.push(Self { domain, selectors: plain.collect(), rules });
        }
        sections
    }
}

pub(super) struct Cache(quick_cache::sync::Cache<(String, String), Arc<Selection>>);

impl Cache {
    pub fn new() -> Self {
        Self(quick_cache::sync::Cache::new(CAPACITY))
    }
}

#[derive(Hash)]
struct Key<'a>(&'a str, &'a str);

impl Equivalent<(String, String)> for Key<'_> {
    fn equivalent(&self, key: &(String, String)) -> bool {
        self.0 == key.0 && self.1 == key.1
    }
}

impl Policy {
    /// In the domain `entityPath`, `object` is `Entity.field`.
    pub(crate) fn select(&self, domain: &str, object: &str) -> Result<Arc<Selection>, CheckError> {
        if let Some(known) = self.selections.0.get(&Key(domain, object)) {
            return Ok(known);
        }
        let selection = Arc::new(self.search(domain, object).map_err(|error| CheckError::new(error.one_line()))?);
        if object.len() <= MAX_CACHED_NAME {
            self.selections.0.insert((domain.to_owned(), object.to_owned()), Arc::clone(&selection));
        }
        Ok(selection)
    }

    /// The permission that a check on the selection asks for.
    pub(crate) fn permission(&self, selection: &Selection, name: &str) -> Result<Permissions, CheckError> {
        self.domains
            .asked(selection.domain, name, self.language != Language::Acl)
            .map_err(|error| CheckError::new(error.one_line()))
    }

    fn search(&self, domain: &str, object: &str) -> Result<Selection, Diagnostic> {
        if self.language != Language::Acl {
            return match domain {
                "resource" | "entity" => self.search_resource(object),
                _ => Err(Diagnostic::new(format!("a policy in `{}` has only the domain `resource`", self.language))),
            };
        }
        let domain = self.domains.find(domain)?;
        let (object, field) = match object.rsplit_once(['.', ',']) {
            _ if domain != DomainId::ENTITY_PATH => (object, None),
            Some((entity, field)) => (entity.trim(), Some(field.trim())),
            None => {
                return Err(
                    Diagnostic::new(format!("`{object}` is not a path")).with_help("name it as in `User.email`")
                );
            }
        };
        match &self.model {
            Some(model) if domain.is_about_entities() => self.search_model(model, domain, object, field),
            _ => {
                let own = self.search_names(domain, object, field);
                let rules = match field {
                    Some(_) => own.or(&self.search_names(DomainId::ENTITY, object, None)),
                    None if domain == DomainId::ENTITY => self.with_saving(&own),
                    None => own,
                };
                Ok(Selection::new(domain, None, rules, object))
            }
        }
    }

    /// An entity's rules. In edition 2, those on writing decide on `save` where none of its own applies.
    pub(crate) fn with_saving(&self, entity: &RuleList) -> RuleList {
        let on_writing =
            entity.iter().filter(|rule| self.edition == Edition::Two && rule.permissions.contains(Permissions::WRITE));
        let on_saving = |rule: &Arc<CompiledRule>| {
            Arc::new(CompiledRule {
                permissions: Permissions::SAVE,
                stop: true,
                ..rule.with_condition(rule.condition.clone())
            })
        };
        entity.or(&RuleList::new(on_writing.map(on_saving).collect()))
    }

    fn search_model(
        &self,
        model: &Model,
        domain: DomainId,
        entity: &str,
        field: Option<&str>,
    ) -> Result<Selection, Diagnostic> {
        let table = model.entity(entity)?;
        if model.follows_its_tables(table) && domain != DomainId::ENTITY_MANAGER {
            let error =
                Diagnostic::new(format!("the view `{entity}` follows its tables, so only a statement can tell"));
            return Err(error.with_help("ask about its tables, or set `trusted = true` for it"));
        }
        let rules = self.rules_of(table);
        let member = match field.map(|field| model.members(table, field)).transpose()?.as_deref() {
            None => None,
            Some([member]) => Some(*member),
            Some(_) => {
                return Err(
                    Diagnostic::new(format!("the key of `{entity}` has several columns")).with_help("name one of them")
                );
            }
        };
        let rules = match member {
            Some(member) => rules.path(model, member).or(&rules.entity),
            None if domain == DomainId::ENTITY => self.with_saving(&rules.entity),
            None => rules.manager.clone(),
        };
        Ok(Selection::new(domain, Some(table), rules, entity))
    }

    fn search_names(&self, domain: DomainId, object: &str, field: Option<&str>) -> RuleList {
        let names = |selector: &Name, wanted: &str| {
            if domain.is_about_entities() {
                name::fits(&name::fold(&selector.text), &name::fold(wanted))
            } else {
                name::fits(&selector.text, wanted)
            }
        };
        let selects = |section: &&NamedSection| match (field, section.selectors.split_first()) {
            (Some(field), Some((entity, fields))) => {
                names(entity, object)
                    && fields.iter().any(|selector| names(selector, field) || same_relation(&selector.text, field))
            }
            _ => section.selectors.iter().any(|selector| names(selector, object)),
        };
        let sections = self.sections.iter().filter(|section| section.domain == domain).filter(selects);
        RuleList::new(sections.flat_map(|section| section.rules.iter().cloned()).collect())
    }
}

/// Whether by convention one name is a relation and the other its foreign key, as `relOwner` and `owner_id` are.
fn same_relation(a: &str, b: &str) -> bool {
    let (a, b) = (name::fold(a), name::fold(b));
    let is_key_of = |relation: &str, column: &str| {
        relation.strip_prefix("rel").is_some_and(|stem| {
            [column.strip_suffix("id"), column.strip_prefix("fk"), Some(column)].contains(&Some(stem))
        })
    };
    is_key_of(&a, &b) || is_key_of(&b, &a)
}
