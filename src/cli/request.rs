//! A request to decide, as `decide` reads it from JSON and as `explain` and `test` put it together.

use std::path::Path;
use std::sync::Arc;

use serde::Deserialize;
use serde_json::{Map, Value};

use super::files::read_input;
use super::options::NO_DATABASE;
use super::{Failure, Options, Outcome};
use crate::analysis::database::AnyTransaction;
use crate::analysis::stored;
use crate::analysis::test_file::Object;
use crate::policy::{Evaluator, Login, Selection};
use crate::rule::Permissions;
use crate::{CheckError, Decision, Explanation, Language, Policy, Principal};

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
        serde_json::from_str(&crate::text::with_plain_spaces(&read_input(path)?))
            .map_err(|error| Failure::Usage(format!("`{}` is not a request: {error}", path.display())))
    }

    /// About the object of this name. In `.acl`, `Entity.field` is a path unless an entity is called so.
    pub fn about(object: &Object, policy: &Policy) -> Self {
        let is_entity = policy.model.as_ref().is_some_and(|model| model.entity(&object.name).is_ok());
        let is_path = policy.language == Language::Acl && object.name.contains('.') && !is_entity;
        Self {
            domain: object.domain.clone().or_else(|| is_path.then(|| "entityPath".into())),
            action: object.action.clone(),
            resource: Resource { kind: Some(object.name.clone()), id: None, attributes: object.attributes.clone() },
            ..Self::default()
        }
    }

    pub fn question(self, policy: Arc<Policy>, options: &Options) -> Outcome<Question> {
        let Self { principal, domain, action, resource, environment, access } = self;
        let action = action.or_else(|| access.get("action")?.as_str().map(String::from));
        let domain = match (domain.as_deref().unwrap_or("entity"), action.as_deref(), policy.language) {
            ("entity", Some("create"), Language::Acl) => "entityManager",
            (domain, ..) => domain,
        };
        let selection = policy.select(domain, &resource.name(&policy, options)?)?;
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

impl Resource {
    /// What a selector, a resource filter or a policy set calls it.
    fn name(&self, policy: &Policy, options: &Options) -> Outcome<String> {
        let stated = || {
            self.attributes
                .iter()
                .find(|(key, _)| crate::text::name::same(key, "resourcetype"))?
                .1
                .as_str()
                .map(String::from)
        };
        let kind = self.kind.clone().or_else(stated).unwrap_or_default();
        if policy.language != Language::Oidcproxy {
            return Ok(kind);
        }
        match (&options.policy_set, policy.policy_sets().collect::<Vec<_>>().as_slice()) {
            (Some(id), _) => Ok(id.clone()),
            _ if policy.select("resource", &kind).is_ok() => Ok(kind),
            (_, [only]) => Ok((*only).to_owned()),
            (_, all) => Err(Failure::Usage(format!(
                "name a policy set with `--policy-set`; there are {}",
                crate::text::name::listed(all, "and")
            ))),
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

    pub fn decide(&self) -> Result<Decision, CheckError> {
        self.evaluator().decide(&self.selection.rules, self.permission, &self.object)
    }
}
