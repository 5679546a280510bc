//! Rules and conditions, in the one form that every language is read into.

mod attribute;
mod condition;
mod delegation;
mod domain;
mod mask;
mod moment;
mod path;
mod pattern;

use std::collections::{HashMap, HashSet};
use std::fmt;
use std::path::PathBuf;

use crate::text::Span;
pub(crate) use attribute::{AttributeTest, Loose, Origin, Privilege, ResourceFilter, Strict, Syntax, Term, Verb};
pub(crate) use condition::{About, Comparison, Condition, Kin, Kinship, May, Operand, Operator, Related, Test};
pub(crate) use delegation::{COPIES_OF_A_COUNT, COPIES_OF_A_WALK, Delegation, Question};
pub use domain::Domain;
pub(crate) use domain::{ACTIONS_IN_SQL, DomainId, Domains, Permissions, action_meant};
pub(crate) use mask::{Mask, STARS};
pub(crate) use moment::{Moment, Shift};
pub(crate) use path::{Claim, Inside, Path, Root, Step};
pub(crate) use pattern::{MAX_PATTERN_BYTES, Matcher, Pattern, Wildcards, fits_glob};

/// What the rules say about one permission on one object.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[must_use]
pub enum Decision {
    /// A grant decided. Only this permits.
    Grant,
    /// A deny decided.
    Deny,
    /// No rule applied.
    NoRule,
}

impl Decision {
    /// Whether the action is permitted.
    pub fn is_granted(self) -> bool {
        self == Self::Grant
    }

    /// The decision on changing a relation, from those of its two ends: a deny wins, else a grant.
    ///
    /// ```
    /// use rowguard::Decision::{Deny, Grant, NoRule};
    ///
    /// assert_eq!(Grant.combine(NoRule), Grant);
    /// assert_eq!(Grant.combine(Deny), Deny);
    /// ```
    pub fn combine(self, other: Self) -> Self {
        match (self, other) {
            (Self::Deny, _) | (_, Self::Deny) => Self::Deny,
            (Self::Grant, _) | (_, Self::Grant) => Self::Grant,
            (Self::NoRule, Self::NoRule) => Self::NoRule,
        }
    }
}

impl fmt::Display for Decision {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Grant => "GRANT",
            Self::Deny => "DENY",
            Self::NoRule => "NO_RULE",
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Effect {
    Grant,
    Deny,
}

impl From<Effect> for Decision {
    fn from(effect: Effect) -> Self {
        match effect {
            Effect::Grant => Self::Grant,
            Effect::Deny => Self::Deny,
        }
    }
}

/// A name as the author wrote it.
#[derive(Clone, Debug)]
pub(crate) struct Name {
    pub text: String,
    pub span: Span,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Subject {
    Role(String),
    Principal(String),
}

/// Whom a rule is for.
#[derive(Clone, Debug)]
pub(crate) enum Audience<S> {
    Only(Vec<S>),
    /// With no subjects, everyone.
    Except(Vec<S>),
}

#[derive(Clone, Debug)]
pub(crate) struct Rule<S = Subject> {
    pub effect: Effect,
    pub permissions: Permissions,
    pub audience: Audience<S>,
    pub condition: Condition,
    /// Whether no later rule can override it.
    pub stop: bool,
    /// A mask is a deny on reading that no grant lifts, and that shows this.
    pub mask: Option<Mask>,
    pub span: Span,
}

/// Rules, and the objects that they are about.
#[derive(Debug)]
pub(crate) struct Section {
    pub domain: DomainId,
    /// Names and patterns. For `entityPath`, the entity and then its fields.
    pub selectors: Vec<Selector>,
    pub rules: Vec<Rule>,
    pub fills: Vec<Fill>,
}

/// A `default`: the value of a column that an insert leaves out.
#[derive(Clone, Debug)]
pub(crate) struct Fill {
    pub field: Name,
    pub value: Operand,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub(crate) struct Selector {
    pub name: Name,
    /// The field or relation that an entity must have.
    pub with: Option<Name>,
}

impl From<Name> for Selector {
    fn from(name: Name) -> Self {
        Self { name, with: None }
    }
}

/// A name for a condition, which is bound wherever it is used.
#[derive(Debug)]
pub(crate) struct Define {
    pub name: Name,
    pub condition: Condition,
}

/// Something that the application must do along with a decision.
#[derive(Clone, Debug)]
pub(crate) struct Obligation {
    pub name: String,
    pub due: Condition,
}

/// An oidcproxy policy set, policy or rule by itself, kept to explain decisions.
#[derive(Debug)]
pub(crate) struct Part {
    pub span: Span,
    pub grants: Condition,
    pub denies: Condition,
    /// Their ids, in the order of evaluation.
    pub children: Vec<String>,
}

/// All that a policy's files say, in order.
#[derive(Debug, Default)]
pub(crate) struct RuleSet {
    pub sections: Vec<Section>,
    pub defines: Vec<Define>,
    /// Each role, and one that it implies.
    pub implications: Vec<(String, String)>,
    /// The obligations of each policy set.
    pub obligations: HashMap<String, Vec<Obligation>>,
    /// By their ids.
    pub parts: HashMap<String, Part>,
    /// How many rules the author wrote, if that is not how many there are here.
    pub written: Option<usize>,
    /// The folders that the files came from.
    pub folders: Vec<PathBuf>,
    /// The `.acl` files that were read.
    pub files: HashSet<PathBuf>,
}
