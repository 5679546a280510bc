//! Who is asking.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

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

    /// The name; none for the anonymous principal.
    pub fn name(&self) -> Option<&str> {
        self.name.as_str()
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

fn text_or_null<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Value, D::Error> {
    Option::<String>::deserialize(deserializer).map(Value::from)
}
