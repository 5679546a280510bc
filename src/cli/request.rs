//! A request to decide, as `decide` reads it from JSON and as `explain` and `test` put it together.

use std::path::Path;
use std::sync::Arc;

use serde::Deserialize;
use serde_json::{Map, Value};

use super::files::read_input;
use super::options::NO_DATABASE;
use super::output::note;
use super::{Failure, Options, Outcome, json};
use crate::analysis::database::AnyTransaction;
use crate::analysis::stored;
use crate::analysis::test_file::Object;
use crate::policy::{Evaluator, Login, Selection};
use crate::rule::{DomainId, Permissions};
use crate::text::name;
use crate::{CheckError, Decision, Explanation, Language, Policy, Principal};

pub(super) const HIDDEN_ROW: &str = "note: the principal may not read this row, so no statement of theirs finds it";

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Request {
    pub principal: Option<Principal>,
    pub domain: Option<String>,
    pub action: Option<String>,
    pub resource: Resource,
    pub environment: Map<String, Value>,
    pub access: Map<String, Value>,
}

#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Resource {
    #[serde(rename = "type")]
    pub kind: Option<String>,
    pub id: Option<Value>,
    pub attributes: Map<String, Value>,
}

/// A request with its rules found.
pub(super) struct Question {
    pub login: Login,
    pub selection: Arc<Selection>,
    pub action: String,
    pub permission: Permissions,
    pub object: Value,
}

impl Request {
    pub fn read(path: &Path) -> Outcome<Self> {
        let text = crate::text::with_plain_spaces(&read_input(path)?).to_string();
        json::parse(&text)
            .map(|mut request: Self| {
                request.principal.iter_mut().for_each(|own| own.may_respell_numbers = json::respells_a_number(&text));
                request
            })
            .map_err(|error| Failure::Usage(format!("`{}` is not a request: {error}", path.display())))
    }

    pub fn about(object: &Object) -> Self {
        Self {
            domain: object.domain.clone(),
            action: object.action.clone(),
            resource: Resource { kind: Some(object.name.clone()), id: None, attributes: object.attributes.clone() },
            ..Self::default()
        }
    }

    pub fn question(self, policy: Arc<Policy>, options: &Options) -> Outcome<Question> {
        let Self { principal, domain, action, resource, environment, access } = self;
        let action = action.or_else(|| access.get("action")?.as_str().map(String::from));
        resource.check_keys(policy.language)?;
        let name = resource.name(&policy, options)?;
        let implied = if is_path(&name, &policy) { "entityPath" } else { "entity" };
        let domain = match (domain.as_deref().unwrap_or(implied), action.as_deref(), policy.language) {
            ("entity", Some("create"), Language::Acl) => "entityManager",
            (domain, ..) => domain,
        };
        let selection = policy.select(domain, &name)?;
        let first = policy.domains[selection.domain]
            .permissions
            .first()
            .filter(|_| policy.language != Language::Oidcproxy || selection.table.is_some());
        let action = action.or_else(|| first.cloned()).unwrap_or_default();
        let permission = policy.permission(&selection, &action)?;
        let object = resource.object(policy.language);

        let mut principal = principal.unwrap_or_default();
        principal.environment.extend(environment);
        principal.access.extend(access);
        Ok(Question {
            login: Login::new(policy, Arc::new(options.applied_to(principal))),
            selection,
            action,
            permission,
            object,
        })
    }
}

/// In `.acl`, `Entity.field` is a path, unless an entity is called so, as `audit.Event` may be.
fn is_path(object: &str, policy: &Policy) -> bool {
    let is_entity = || match &policy.model {
        Some(model) => model.entity(object).is_ok(),
        None => {
            let sections = policy.named_sections().filter(|(domain, ..)| domain.is_about_entities());
            let mut selectors = sections.flat_map(|(_, selectors, _)| selectors).map(|selector| &selector.text);
            selectors.any(|selector| {
                selector.matches('.').count() == object.matches('.').count()
                    && name::fits(&name::fold(selector), &name::fold(object))
            })
        }
    };
    policy.language == Language::Acl && object.contains('.') && !is_entity()
}

impl Resource {
    fn check_keys(&self, language: Language) -> Outcome {
        let fold = match language {
            Language::Acl => name::fold,
            Language::QlikCore | Language::QlikSense => str::to_lowercase,
            Language::Oidcproxy => return Ok(()),
        };
        json::keys_alike(&self.attributes, fold).map_or(Ok(()), |[a, b]| {
            Err(Failure::Usage(format!("the object has both `{a}` and `{b}`, which are one name to the rules")))
        })
    }

    /// What a selector, a resource filter or a policy set calls it.
    fn name(&self, policy: &Policy, options: &Options) -> Outcome<String> {
        let stated =
            || self.attributes.iter().find(|(key, _)| name::same(key, "resourcetype"))?.1.as_str().map(String::from);
        let kind = self.kind.clone().or_else(stated).unwrap_or_default();
        if policy.language != Language::Oidcproxy {
            return Ok(kind);
        }
        let sets: Vec<_> = policy.policy_sets().collect();
        let is_overruled = options.policy_set.is_some() && sets.contains(&kind.as_str());
        if !kind.is_empty() && !is_overruled && policy.select("resource", &kind).is_ok() {
            return Ok(kind);
        }
        let advice = format!("name a policy set with `--policy-set`; there are {}", name::listed(&sets, "and"));
        match (&options.policy_set, sets.as_slice()) {
            (Some(id), _) => Ok(id.clone()),
            _ if self.kind.is_some() && policy.has_entities_with_sets() => {
                Err(Failure::Usage(format!("`{kind}` is no policy set, and no entity that has one; {advice}")))
            }
            (_, [only]) => Ok((*only).to_owned()),
            _ => Err(Failure::Usage(advice)),
        }
    }

    fn object(self, language: Language) -> Value {
        let mut attributes = self.attributes;
        let ids = if language == Language::Acl { ["id", "pk"].as_slice() } else { &["id"] };
        let path =
            attributes.get("url").or(attributes.get("path")).filter(|_| language == Language::Oidcproxy).cloned();
        for (keys, value) in [(ids, self.id), (&["url", "path"], path)] {
            for (key, value) in keys.iter().zip(value.iter().cycle()) {
                attributes.entry(*key).or_insert_with(|| value.clone());
            }
        }
        attributes.into()
    }
}

impl Question {
    pub fn evaluator(&self) -> Evaluator<'_> {
        Evaluator::new(&self.login).asked(&self.selection, &self.action)
    }

    /// The decision on the stored row with this key, or without a key, on the request's object.
    pub async fn explain(&self, key: &[String], database: Option<&mut AnyTransaction<'_>>) -> Outcome<Explanation> {
        let (evaluator, rules) = (self.evaluator(), &self.selection.rules);
        match (key, self.selection.table, database) {
            ([], ..) => Ok(Explanation::of_object(&evaluator, &self.selection, self.permission, &self.object)?),
            (.., None) => Err(Failure::Usage(format!("a key means a stored row, and {NO_DATABASE}"))),
            (_, None, _) => Err(Failure::Usage(format!("`{}` is not a table, so it has no key", self.selection.kind))),
            (_, Some(table), Some(database)) => {
                Ok(stored::explain(&evaluator, (table, key), rules, self.permission, database).await?)
            }
        }
    }

    /// Notes why statements may not agree with a grant on the request's object.
    pub fn note_doubts(&self) {
        let (policy, Selection { domain, kind, .. }) = (&self.login.policy, self.selection.as_ref());
        if kind.is_empty() && policy.language == Language::Acl {
            note("note: the request has no `resource.type`, so only the rules for `*` were asked");
        } else if policy.model.is_none() && (domain.is_about_entities() || *domain == DomainId::RESOURCE) {
            note(
                "note: without `--database` or a saved model, names count only as the rules spell them, so a query may differ",
            );
        }
        if *domain == DomainId::ENTITY_PATH
            && let Ok(row) = policy.select("entity", kind)
            && let Ok(reading) = self.evaluator().decide(&row.rules, Permissions::READ, &self.object)
            && !reading.is_granted()
        {
            note(HIDDEN_ROW);
        }
    }

    pub fn decide(&self) -> Result<Decision, CheckError> {
        self.evaluator().decide(&self.selection.rules, self.permission, &self.object)
    }
}
