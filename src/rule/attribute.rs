//! Conditions on attributes, which unlike fields have no declared type and may be missing.

use std::sync::Arc;

use serde_json::Value;

use super::{Path, Pattern, Permissions, Wildcards};
use crate::text::Span;

#[derive(Clone, Debug)]
pub(crate) struct AttributeTest {
    pub left: Term,
    pub verb: Verb,
    /// Null for a verb with one operand.
    pub right: Term,
    /// Whether its field is an array column. The path's type is then that of the items.
    pub on_array: bool,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub(crate) enum Term {
    Field(Path),
    /// The name of the object's type.
    Kind,
    Given(Origin, Arc<[String]>),
    Constant(Value),
}

/// The part of a request, other than its object, that holds a value.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Origin {
    Principal,
    Environment,
    Access,
}

#[derive(Clone, Debug)]
pub(crate) enum Verb {
    Loose(Loose),
    /// True if the operation gives a true value.
    Strict(Strict),
    /// True if the operation is a type error.
    Fails(Strict),
}

/// Qlik's operations: names ignore case, a list stands for each of its items, and values convert as needed.
#[derive(Clone, Debug)]
pub(crate) enum Loose {
    HasValue,
    Equals {
        ignore_case: bool,
        negated: bool,
    },
    /// With the patterns compiled, if they are constants.
    Fits(Syntax, Option<Vec<Pattern>>),
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Syntax {
    Wildcard,
    Regex,
}

/// oidcproxy's operations, which are Python's: nothing converts.
#[derive(Clone, Debug)]
pub(crate) enum Strict {
    IsMissing,
    IsTruthy,
    Equal,
    NotEqual,
    Less,
    Greater,
    In,
    StartsWith,
    /// With the pattern compiled, if it is a constant.
    Matches(Option<Pattern>),
}

/// The policy itself grants an action: on the object, or on some object at the end of a path.
#[derive(Clone, Debug)]
pub(crate) struct Privilege {
    pub path: Path,
    pub permission: Permissions,
    /// How many rules count, from the first; all if none.
    pub rules: Option<usize>,
    pub span: Span,
}

/// A wildcard over `<type>_<id>`.
#[derive(Debug)]
pub(crate) struct ResourceFilter {
    pub text: String,
    pub pattern: Pattern,
    pub span: Span,
}

impl ResourceFilter {
    pub fn compile(text: &str) -> Result<Pattern, String> {
        Pattern::wildcard(text, Wildcards { any_text: &['*'], one_character: &[] })
    }
}

impl Syntax {
    pub fn compile(self, text: &str) -> Result<Pattern, String> {
        match self {
            Self::Wildcard => Pattern::wildcard(text, Wildcards { any_text: &['*'], one_character: &['?'] }),
            Self::Regex => Pattern::regex(text, true),
        }
    }
}

impl Term {
    pub const NONE: Self = Self::Constant(Value::Null);

    pub fn given(origin: Origin, key: &str) -> Self {
        Self::Given(origin, [key.to_owned()].into())
    }

    pub fn path(&self) -> Option<&Path> {
        match self {
            Self::Field(path) => Some(path),
            _ => None,
        }
    }
}
