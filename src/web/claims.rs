//! From verified claims to a principal.

use std::fmt;
use std::sync::Arc;

use serde::Serialize;
use serde_json::Value;

use crate::Principal;
use crate::policy::has_a_float;

/// What the application's authentication has verified about the caller. Put it into the request's extensions.
///
/// rowguard verifies nothing itself. A request without claims is anonymous.
#[derive(Clone)]
pub struct Claims(pub(super) Arc<Value>);

impl Claims {
    /// Takes a struct or map, such as a token's payload. Claims that do not serialize name nobody.
    pub fn new(claims: impl Serialize) -> Self {
        Self(Arc::new(serde_json::to_value(claims).unwrap_or_default()))
    }

    fn get(&self, path: &str) -> Option<&Value> {
        find(&self.0, path).filter(|value| !value.is_null())
    }
}

impl fmt::Debug for Claims {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Claims").finish_non_exhaustive()
    }
}

/// A key may have dots of its own, as `https://example.com/roles` has, so the longest that fits is taken.
fn find<'v>(value: &'v Value, path: &str) -> Option<&'v Value> {
    value.get(path).or_else(|| {
        path.rmatch_indices('.').find_map(|(dot, _)| find(value.get(path.get(..dot)?)?, path.get(dot + 1..)?))
    })
}

/// Which claim gives which part of the principal.
#[derive(Clone, Debug)]
pub(super) struct Mapping {
    pub name: String,
    pub user_id: String,
    pub roles: Vec<String>,
    pub scopes: Vec<String>,
    /// Each attribute with its claim.
    pub attributes: Vec<(String, String)>,
    pub schema: Option<String>,
    /// Whether every claim is an attribute.
    pub all: bool,
}

impl Default for Mapping {
    fn default() -> Self {
        Self {
            name: "sub".into(),
            user_id: "sub".into(),
            roles: vec![],
            scopes: vec![],
            attributes: vec![],
            schema: None,
            all: false,
        }
    }
}

impl Mapping {
    /// The principal, or the claim that is unusable.
    ///
    /// Skipping such a claim would free the caller of the `deny` rules that name them or their roles.
    pub fn principal(&self, claims: &Claims) -> Result<Principal, &str> {
        let mut principal = match claims.get(&self.name) {
            Some(Value::String(name)) if !name.is_empty() => Principal::named(name),
            Some(Value::Number(number)) => Principal::named(number.to_string()),
            _ => return Err(&self.name),
        };
        for claim in &self.roles {
            principal = principal.roles(texts(claims, claim)?);
        }
        for claim in &self.scopes {
            principal = principal.roles(texts(claims, claim)?.into_iter().flat_map(str::split_ascii_whitespace));
        }
        for (claim, value) in claims.0.as_object().filter(|_| self.all).into_iter().flatten() {
            principal = principal.attribute(claim, value);
        }
        for (attribute, claim) in &self.attributes {
            principal = principal.attribute(attribute, claims.get(claim));
        }
        if let Some(claim) = &self.schema {
            principal = principal.schema(claims.get(claim).and_then(Value::as_str).ok_or(claim.as_str())?);
        }
        principal.may_respell_numbers = has_a_float(&claims.0);
        Ok(principal.user_id(claims.get(&self.user_id)))
    }
}

fn texts<'v, 'c>(claims: &'v Claims, claim: &'c str) -> Result<Vec<&'v str>, &'c str> {
    let items = match claims.get(claim) {
        None => &[],
        Some(Value::Array(items)) => items.as_slice(),
        Some(item) => std::slice::from_ref(item),
    };
    items.iter().map(|item| item.as_str().ok_or(claim)).collect()
}
