//! Who is asking.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::entry::entry;
use crate::model::Scalar;

/// The user or service on whose behalf the application acts.
///
/// Every value is treated as data: it is bound as a parameter, and takes the type of the column that it is
/// compared with. A value that is absent or does not fit never helps the principal.
///
/// ```
/// use rowguard::Principal;
///
/// let jane = Principal::named("jane").user_id(3).role("sales").attribute("regions", ["north", "west"]);
/// assert_eq!(jane.name(), Some("jane"));
/// ```
///
/// It deserializes from `{"name": …, "user_id": …, "roles": […], "attributes": {…}}`, each key optional.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Principal {
    #[serde(deserialize_with = "text_or_null")]
    name: Value,
    user_id: Value,
    pub(crate) roles: Vec<String>,
    attributes: Map<String, Value>,
    /// Whether its values were read from JSON in which `1.1` may have been written `1.10`.
    #[serde(skip)]
    pub(crate) may_respell_numbers: bool,
    /// A request from outside must not choose it.
    #[serde(skip)]
    schema: Option<String>,
    #[serde(skip)]
    pub(crate) environment: Map<String, Value>,
    #[serde(skip)]
    pub(crate) access: Map<String, Value>,
}

impl Principal {
    /// The principal that has not logged in: `&anonymous` in rules.
    pub fn anonymous() -> Self {
        Self::default()
    }

    /// A principal that has logged in: `&name` and `principal.name` in rules.
    pub fn named(name: impl Into<String>) -> Self {
        Self::default().renamed(name)
    }

    /// The principal that a token's verified claims describe: `sub` is the name, and each claim an attribute.
    ///
    /// That is the `user` of Qlik and the `subject` of oidcproxy. Without a `sub` it is anonymous.
    pub fn from_claims(claims: impl Serialize) -> Self {
        let Ok(Value::Object(attributes)) = serde_json::to_value(claims) else { return Self::anonymous() };
        let name = attributes.get("sub").filter(|name| name.is_string()).cloned().unwrap_or_default();
        let roles = attributes
            .get("roles")
            .and_then(Value::as_array)
            .into_iter()
            .flatten()
            .filter_map(Value::as_str)
            .map(String::from)
            .collect();
        let may_respell_numbers = attributes.values().any(has_a_float);
        Self { user_id: name.clone(), name, roles, attributes, may_respell_numbers, ..Self::default() }
    }

    pub(crate) fn renamed(self, name: impl Into<String>) -> Self {
        Self { name: Value::String(name.into()), ..self }
    }

    /// Sets `principal.user_id`. A value that does not serialize is absent.
    #[must_use]
    pub fn user_id(self, id: impl Serialize) -> Self {
        Self { user_id: serde_json::to_value(id).unwrap_or_default(), ..self }
    }

    /// Adds a role.
    #[must_use]
    pub fn role(self, role: impl Into<String>) -> Self {
        self.roles([role])
    }

    /// Adds several roles.
    #[must_use]
    pub fn roles(mut self, roles: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.roles.extend(roles.into_iter().map(Into::into));
        self
    }

    /// Sets `principal.<key>`, which may be a list or have keys of its own. A value that does not serialize is absent.
    #[must_use]
    pub fn attribute(mut self, key: impl Into<String>, value: impl Serialize) -> Self {
        self.attributes.insert(key.into(), serde_json::to_value(value).unwrap_or_default());
        self
    }

    /// Sets the schema of the principal's tenant, for a policy with `[tenants]` in its `rowguard.toml`.
    ///
    /// Statements then mean that schema's tables in the place of the template's, and can reach no other tenant's.
    #[must_use]
    pub fn schema(self, schema: impl Into<String>) -> Self {
        Self { schema: Some(schema.into()), ..self }
    }

    pub(crate) fn schema_name(&self) -> Option<&str> {
        self.schema.as_deref()
    }

    /// Sets `environment.<key>`, which in Qlik is also `user.environment.<key>`: where the principal acts from.
    #[must_use]
    pub fn environment(mut self, key: impl Into<String>, value: impl Serialize) -> Self {
        self.environment.insert(key.into(), serde_json::to_value(value).unwrap_or_default());
        self
    }

    /// Sets oidcproxy's `access.<key>`: how the principal asks.
    #[must_use]
    pub fn access(mut self, key: impl Into<String>, value: impl Serialize) -> Self {
        self.access.insert(key.into(), serde_json::to_value(value).unwrap_or_default());
        self
    }

    /// Qlik's `user.<key>` if `loosely`, and otherwise oidcproxy's `subject.<key>`.
    pub(crate) fn claim(&self, key: &str, loosely: bool) -> Option<Value> {
        let attribute = entry(&self.attributes, key, loosely);
        let set = |value: &'_ Value| (!value.is_null()).then(|| value.clone());
        match if loosely { key.to_lowercase() } else { key.to_owned() }.as_str() {
            "id" if loosely => set(&self.name),
            "sub" => set(&self.name).or_else(|| attribute.cloned()),
            "name" => attribute.cloned().or_else(|| set(&self.name)),
            "user_id" => set(&self.user_id).or_else(|| attribute.cloned()),
            "userid" if loosely => attribute.cloned().or_else(|| set(&self.user_id)).or_else(|| set(&self.name)),
            "roles" if !self.roles.is_empty() => {
                let mut roles = attribute
                    .map(|roles| roles.as_array().cloned().unwrap_or_else(|| vec![roles.clone()]))
                    .unwrap_or_default();
                let others: Vec<_> = self
                    .roles
                    .iter()
                    .map(|role| Value::from(role.as_str()))
                    .filter(|role| !roles.contains(role))
                    .collect();
                roles.extend(others);
                Some(roles.into())
            }
            _ => attribute.cloned(),
        }
    }

    /// The name; none for the anonymous principal.
    pub fn name(&self) -> Option<&str> {
        self.name.as_str()
    }

    /// One of its values, unless that is null, a list or an object.
    pub(crate) fn scalar<'v>(&self, value: &'v Value) -> Option<Scalar<'v>> {
        if self.may_respell_numbers { Scalar::from_json(value) } else { Scalar::from_attribute(value) }
    }

    /// The value of `principal.<path>`, unless it is absent or null.
    pub(crate) fn value(&self, path: &[String]) -> Option<&Value> {
        let (first, rest) = path.split_first()?;
        let root = match first.as_str() {
            "name" => &self.name,
            "user_id" => &self.user_id,
            key => self.attributes.get(key)?,
        };
        rest.iter().try_fold(root, |value, key| value.get(key)).filter(|value| !value.is_null())
    }
}

pub(crate) fn has_a_float(value: &Value) -> bool {
    match value {
        Value::Array(items) => items.iter().any(has_a_float),
        Value::Object(fields) => fields.values().any(has_a_float),
        other => other.is_f64(),
    }
}

fn text_or_null<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Value, D::Error> {
    Option::<String>::deserialize(deserializer).map(Value::from)
}
