//! A compiled policy, and the decisions that it gives in memory. Nothing here touches a database.

pub(crate) mod attribute;
mod bind;
mod compare;
mod defines;
mod delegation;
mod entry;
mod error;
mod evaluate;
mod extensions;
mod fields;
mod following;
mod json;
mod login;
mod object;
#[cfg(feature = "cli")]
mod outline;
mod principal;
mod resource;
mod rule_list;
mod scope;
mod selection;
mod subjects;
mod table_rules;
mod tables;
mod trail;

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use chrono::{DateTime, Utc};
use chrono_tz::Tz;

use crate::config::{Config, Edition};
use crate::language::{Input, Language};
use crate::model::{Catalog, Dialect, Model, TableId};
use crate::rule::{Audience, Condition, Domain, DomainId, Domains, Effect, Name, Part, Permissions, Rule, Section};
use crate::text::{Diagnostic, PolicyError, PolicySource, Report, Span};
use bind::Binder;
pub use error::CheckError;
pub(crate) use evaluate::{Evaluator, Truth};
pub(crate) use extensions::Extensions;
pub use extensions::Obligation;
pub(crate) use json::json_types;
pub(crate) use login::Login;
pub use principal::Principal;
#[cfg(feature = "web")]
pub(crate) use principal::has_a_float;
pub(crate) use rule_list::RuleList;
pub(crate) use scope::Scope;
pub(crate) use selection::Selection;
#[cfg(feature = "cli")]
pub(crate) use subjects::ANONYMOUS;
use subjects::Subjects;
pub(crate) use subjects::{CompiledRule, SubjectSet};
pub(crate) use table_rules::TableRules;

pub(crate) type Clock = Arc<dyn Fn() -> DateTime<Utc> + Send + Sync>;

/// What the application adds to the policy's files.
#[derive(Clone)]
pub(crate) struct Options {
    pub source: PolicySource,
    pub domains: Vec<Domain>,
    pub clock: Clock,
    pub language: Option<Language>,
    /// Whether disabled rules count.
    pub preview: bool,
    /// The policy set of each entity that rowguard.toml gives none.
    pub policy_set: Option<String>,
    pub extensions: Extensions,
}

impl Options {
    pub fn new(source: PolicySource) -> Self {
        Self {
            source,
            domains: Vec::new(),
            clock: Arc::new(Utc::now),
            language: None,
            preview: false,
            policy_set: None,
            extensions: Extensions::default(),
        }
    }
}

/// All rules, checked and compiled. It never changes; a reload makes a new one.
pub struct Policy {
    pub(crate) language: Language,
    pub(crate) edition: Edition,
    pub(crate) domains: Domains,
    pub(crate) zone: Tz,
    pub(crate) model: Option<Model>,
    #[cfg(feature = "watch")]
    pub(crate) folders: Vec<std::path::PathBuf>,
    clock: Clock,
    subjects: Subjects,
    /// With a model, the rules about each of its tables.
    tables: Vec<TableRules>,
    /// The sections that select by name alone: with a model, those that are not about entities.
    sections: Vec<NamedSection>,
    /// The obligations of each policy set.
    obligations: HashMap<String, Vec<crate::rule::Obligation>>,
    pub(crate) parts: HashMap<String, Part>,
    /// Entities with the ids of their policy sets. No entity is every entity.
    assignments: Vec<(Option<String>, String)>,
    extensions: Extensions,
    selections: selection::Cache,
    rule_count: usize,
    warnings: Vec<Diagnostic>,
}

struct NamedSection {
    domain: DomainId,
    selectors: Vec<Name>,
    rules: Vec<Arc<CompiledRule>>,
}

impl Policy {
    pub(crate) fn compile(options: &Options, catalog: Option<Catalog>) -> Result<Self, PolicyError> {
        let mut report = Report::default();
        // Without its settings the rest would only add errors that are not there.
        let config = Config::read(&options.source)?;
        let zone = report.keep(config.timezone()).unwrap_or(Tz::UTC);
        let input = Input { source: &options.source, config: &config, preview: options.preview };
        let language = options.language.map_or_else(|| Language::of(&input), Ok)?;
        let mut domains = domains(options, &config, &mut report);
        let rules = language.read(&input, &mut domains, &mut report);
        let mut model = catalog.map(|catalog| Model::new(catalog, &config, &mut report));
        if language != Language::Acl {
            model.iter_mut().for_each(Model::forget_links);
        }

        let mut subjects = Subjects::new(&rules.implications);
        let defines = defines::Defines::new(rules.defines, &rules.sections, &mut report);
        let tables = model.as_ref().filter(|_| language == Language::Acl);
        let mut tables = tables.map(|model| tables::Builder::new(model, zone, &defines));
        let mut sections = Vec::new();
        let mut rule_count = 0;
        for Section { domain, selectors, rules, fills } in rules.sections {
            rule_count += rules.len() + fills.len();
            let rules: Vec<_> = rules.into_iter().map(|rule| subjects.compile(rule)).collect();
            match &mut tables {
                Some(tables) if domain.is_about_entities() => {
                    tables.add(domain, &selectors, &rules, &fills, &mut report)
                }
                _ => {
                    let rules = Binder::new(None, zone, &defines, &mut report).rules(&rules, None);
                    sections.extend(NamedSection::each(domain, selectors, rules));
                }
            }
        }
        let mut policy = Self {
            language,
            edition: config.edition,
            warnings: Vec::new(),
            obligations: rules.obligations,
            parts: rules.parts,
            assignments: Vec::new(),
            extensions: options.extensions.clone(),
            tables: tables.map(|tables| tables.finish(&mut report)).unwrap_or_default(),
            domains,
            zone,
            model,
            #[cfg(feature = "watch")]
            folders: rules.folders,
            clock: Arc::clone(&options.clock),
            subjects,
            sections,
            selections: selection::Cache::new(),
            rule_count: rules.written.unwrap_or(rule_count),
        };
        policy.assign_policy_sets(&config, options.policy_set.as_deref(), &mut report);
        if let Some(model) = policy.model.as_ref().filter(|_| language != Language::Acl) {
            let mut tables = policy.resource_tables(model, &mut report);
            following::join_families(model, &mut tables, &mut report);
            policy.tables = tables;
        }
        Ok(Self { warnings: report.finish()?, ..policy })
    }

    /// Whether a relation has two ends with a say, and a new row is free of the rules. Only `.acl` has those notions.
    pub(crate) fn knows_relations(&self) -> bool {
        self.language == Language::Acl
    }

    /// How many rules the files hold.
    pub fn rule_count(&self) -> usize {
        self.rule_count
    }

    /// What is suspect in the files, though not wrong.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.warnings
    }

    pub(crate) fn dialect(&self) -> Dialect {
        self.model.as_ref().map(|model| model.dialect).unwrap_or_default()
    }

    pub(crate) fn rules_of(&self, table: TableId) -> &TableRules {
        static NONE: TableRules = TableRules::NONE;
        self.tables.get(table.number()).unwrap_or(&NONE)
    }
}

impl fmt::Debug for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Policy").field("rule_count", &self.rule_count).finish_non_exhaustive()
    }
}

fn domains(options: &Options, config: &Config, report: &mut Report) -> Domains {
    let mut domains = Domains::built_in();
    for domain in &options.domains {
        report.keep(domains.register(domain.clone()));
    }
    // The command line knows a domain from the file alone, so the application may register it as well.
    for entry in config
        .settings
        .domain
        .iter()
        .filter(|entry| options.domains.iter().all(|domain| domain.name != *entry.name.as_ref()))
    {
        let domain = Domain { conditions: entry.conditions, ..Domain::new(entry.name.as_ref(), &entry.permissions) };
        report.keep(domains.register(domain).map_err(|error| error.at(&config.span(&entry.name))));
    }
    domains
}

impl<S: Clone> Rule<S> {
    /// One for everyone that no file holds.
    fn built_in(effect: Effect, permissions: Permissions, condition: Condition, span: &Span, stop: bool) -> Arc<Self> {
        let audience = Audience::Except(Vec::new());
        Arc::new(Self { effect, permissions, audience, condition, stop, mask: None, span: span.clone() })
    }

    fn with_condition(&self, condition: Condition) -> Self {
        Self { condition, audience: self.audience.clone(), mask: self.mask.clone(), span: self.span.clone(), ..*self }
    }
}
