//! Security domains: the kinds of object that rules protect, each with its permissions.

use std::ops::{BitAnd, BitOr, Index};

use crate::text::{Diagnostic, name};

/// The actions on a resource that govern statements. They are the first of the domain `resource`.
pub(crate) const ACTIONS_IN_SQL: [(&str, Permissions); 4] = [
    ("read", Permissions::READ),
    ("update", Permissions::WRITE),
    ("delete", Permissions::DELETE),
    ("create", Permissions::CREATE_RESOURCE),
];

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
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Permissions(u64);

impl Permissions {
    pub const READ: Self = Self(1);
    pub const WRITE: Self = Self(2);
    pub const DELETE: Self = Self(4);
    pub const SAVE: Self = Self(8);
    pub const CREATE: Self = Self(1);
    pub const CREATE_RESOURCE: Self = Self(8);
    /// Any action on a resource that no rule names.
    const OTHER: Self = Self(1 << (u64::BITS - 1));
    pub const ALL: Self = Self(u64::MAX);

    /// Those that `may` can ask for.
    pub const DELEGATED: [(&str, Self); 3] = [("read", Self::READ), ("write", Self::WRITE), ("delete", Self::DELETE)];

    /// What a `may` calls it.
    pub fn delegated_word(self) -> Option<&'static str> {
        Self::DELEGATED.into_iter().find(|(_, own)| *own == self).map(|(word, _)| word)
    }

    pub fn contains(self, other: Self) -> bool {
        self.0 & other.0 == other.0
    }
}

impl BitAnd for Permissions {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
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
    /// The one domain of Qlik and oidcproxy.
    pub const RESOURCE: Self = Self(7);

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

    /// Makes the next domain `resource`, whose set of actions is open.
    pub fn open_resources(&mut self, actions: &[&str]) {
        let actions = ACTIONS_IN_SQL.iter().map(|(action, _)| action).chain(actions).copied();
        self.0.truncate(DomainId::RESOURCE.0);
        self.0.push(Domain::new("resource", actions).with_conditions());
    }

    /// An action on a resource that a rule names; `*` is all of them.
    pub fn action(&mut self, name: &str) -> Result<Permissions, Diagnostic> {
        let name = fold_action(name);
        let Some(known) = self.0.get_mut(DomainId::RESOURCE.0).map(|domain| &mut domain.permissions) else {
            return Ok(Permissions::default());
        };
        match (name.as_str(), known.iter().position(|known| *known == name)) {
            ("*", _) => Ok(Permissions::ALL),
            ("", _) => Ok(Permissions::default()),
            _ if name.contains(['*', ',']) => Err(Diagnostic::new(format!("`{name}` is not one action"))
                .with_help(r#"write a list such as `{"read", "update"}`, or `"*"` for all"#)),
            (_, Some(place)) => Ok(Permissions(1 << place)),
            _ if Permissions(1 << known.len()) == Permissions::OTHER => {
                Err(Diagnostic::new(format!("the rules name more than {} actions", known.len())))
            }
            _ => {
                known.push(name);
                Ok(Permissions(1 << (known.len() - 1)))
            }
        }
    }

    /// The permission that a check asks for.
    pub fn asked(&self, domain: DomainId, name: &str, is_open: bool) -> Result<Permissions, Diagnostic> {
        match name {
            _ if is_open => Ok(self[domain].permission(&fold_action(name)).unwrap_or(Permissions::OTHER)),
            // Whoever may write may read, so that is the stronger half of `access`.
            "access" if domain.has_access() => Ok(Permissions::WRITE),
            _ => self[domain].permission(name),
        }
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

/// A help line with the action that a word stands for: as SQL, HTTP or `.acl` has it, or as a misspelling of one of `known`.
pub(crate) fn action_meant(word: &str, known: impl IntoIterator<Item = impl AsRef<str>>) -> Option<String> {
    let action = match fold_action(word).as_str() {
        "select" | "view" | "get" | "access" | "access(read)" => "read",
        "write" | "edit" | "modify" | "change" | "save" | "put" | "patch" | "access(write)" => "update",
        "insert" | "add" | "post" => "create",
        "remove" => "delete",
        _ => return name::did_you_mean(word, known),
    };
    name::did_you_mean(action, [action])
}

/// `Export data` is `exportdata`.
fn fold_action(name: &str) -> String {
    name.split_whitespace().collect::<String>().to_lowercase()
}

impl Index<DomainId> for Domains {
    type Output = Domain;

    #[expect(clippy::indexing_slicing, reason = "ids come from `find`, or are those of the built-in domains")]
    fn index(&self, id: DomainId) -> &Domain {
        &self.0[id.0]
    }
}
