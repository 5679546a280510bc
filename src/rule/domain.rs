//! Security domains: the kinds of object that rules protect, each with its permissions.

use std::ops::{BitOr, Index};

use crate::text::{Diagnostic, name};

/// A kind of object of the application's own, for `.acl` files to protect.
///
/// ```
/// use rowguard::{Domain, PolicySource, Principal, SecurityManager};
///
/// let rules = "exports(*): grant run to analyst if rows <= 1000;";
/// let security = SecurityManager::builder(PolicySource::embedded([("module.acl", rules)]))
///     .domain(Domain::new("exports", ["run", "schedule"]).with_conditions())
///     .load_without_database()?;
///
/// let guard = security.context(Principal::named("ada").role("analyst")).guard("exports", "orders");
/// assert!(guard.check_on("run", &serde_json::json!({"rows": 200}))?.is_granted());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Domain {
    pub(crate) name: String,
    pub(crate) permissions: Vec<String>,
    pub(crate) conditions: bool,
}

impl Domain {
    /// A domain whose rules have no conditions.
    pub fn new(name: impl Into<String>, permissions: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { name: name.into(), permissions: permissions.into_iter().map(Into::into).collect(), conditions: false }
    }

    /// Lets its rules have conditions, on the object that is passed to [`Guard::check_on`](crate::Guard::check_on).
    #[must_use]
    pub fn with_conditions(self) -> Self {
        Self { conditions: true, ..self }
    }

    /// The permission of this name. `read` and `write` are short for `access(read)` and `access(write)`.
    pub(crate) fn permission(&self, name: &str) -> Result<Permissions, Diagnostic> {
        let short = |known: &str| known.strip_prefix("access(").and_then(|rest| rest.strip_suffix(')')) == Some(name);
        let place = self.permissions.iter().position(|known| known == name || short(known));
        place.map(|place| Permissions(1 << place)).ok_or_else(|| {
            let all = || format!("it has {}", name::listed(&self.permissions, "and"));
            Diagnostic::new(format!("the domain `{}` has no permission `{name}`", self.name))
                .with_help(name::did_you_mean(name, &self.permissions).unwrap_or_else(all))
        })
    }
}

/// A set of one domain's permissions.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Permissions(u64);

impl Permissions {
    pub const READ: Self = Self(1);
    pub const WRITE: Self = Self(2);
    pub const DELETE: Self = Self(4);
    pub const SAVE: Self = Self(8);
    pub const CREATE: Self = Self(1);

    pub fn contains(self, other: Self) -> bool {
        self.0 & other.0 == other.0
    }
}

impl BitOr for Permissions {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct DomainId(usize);

impl DomainId {
    pub const ENTITY: Self = Self(0);
    pub const ENTITY_PATH: Self = Self(1);
    pub const ENTITY_MANAGER: Self = Self(2);

    /// Whether its selectors name entities.
    pub fn is_about_entities(self) -> bool {
        self.0 <= Self::ENTITY_MANAGER.0
    }

    pub fn has_access(self) -> bool {
        self == Self::ENTITY || self == Self::ENTITY_PATH
    }

    /// What a rule without a list of permissions is about.
    pub fn default_permissions(self) -> Permissions {
        Permissions(if self == Self::ENTITY { !Permissions::SAVE.0 } else { u64::MAX })
    }
}

#[derive(Debug)]
pub(crate) struct Domains(Vec<Domain>);

impl Domains {
    /// In the order of the constants of `DomainId` and `Permissions`.
    pub fn built_in() -> Self {
        Self(vec![
            Domain::new("entity", ["access(read)", "access(write)", "delete", "save"]).with_conditions(),
            Domain::new("entityPath", ["access(read)", "access(write)"]).with_conditions(),
            Domain::new("entityManager", ["create"]),
            Domain::new("adminMenu", ["display"]),
            Domain::new("netuiactions", ["netuiPerform"]),
            Domain::new("infoBoxes", ["boxDisplay"]),
            Domain::new("reports", ["generateReport"]),
        ])
    }

    pub fn register(&mut self, domain: Domain) -> Result<(), Diagnostic> {
        let name = &domain.name;
        if self.find(name).is_ok() {
            return Err(Diagnostic::new(format!("there is already a domain `{name}`")));
        }
        if !(1..=u64::BITS as usize).contains(&domain.permissions.len()) {
            return Err(Diagnostic::new(format!("the domain `{name}` needs from 1 to {} permissions", u64::BITS)));
        }
        self.0.push(domain);
        Ok(())
    }

    pub fn find(&self, name: &str) -> Result<DomainId, Diagnostic> {
        self.0.iter().position(|domain| domain.name == name).map(DomainId).ok_or_else(|| {
            let help = name::did_you_mean(name, self.0.iter().map(|domain| &domain.name));
            Diagnostic::new(format!("unknown domain `{name}`"))
                .with_help(help.unwrap_or_else(|| "register it with a `[[domain]]` table in rowguard.toml".into()))
        })
    }
}

impl Index<DomainId> for Domains {
    type Output = Domain;

    #[expect(clippy::indexing_slicing, reason = "ids come from `find`, or are those of the built-in domains")]
    fn index(&self, id: DomainId) -> &Domain {
        &self.0[id.0]
    }
}
