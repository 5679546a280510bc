//! The way from an object to one of its fields or relations, step by step.

use crate::model::{Member, Model, Route, Type};
use crate::text::Span;

#[derive(Clone, Debug)]
pub(crate) struct Path {
    pub steps: Vec<Step>,
    /// The type of the field at its end, once bound.
    pub ty: Option<Type>,
    /// Whether a key that an object in memory lacks is null, rather than an error.
    pub optional: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Step {
    pub name: String,
    pub span: Span,
    pub member: Option<Member>,
    /// Other keys under which an object in memory may hold it.
    pub synonyms: Vec<String>,
    /// Whether it is the row's whole key, so that in memory a bare key can stand for the row.
    pub is_key: bool,
    /// Whether it means the primary key even where another column is called `pk`.
    pub implied: bool,
}

impl Step {
    /// A step that follows no convention of `.acl`.
    pub fn attribute(name: &str, span: Span) -> Self {
        Self {
            implied: false,
            is_key: name.eq_ignore_ascii_case("id"),
            name: name.to_owned(),
            span,
            member: None,
            synonyms: Vec::new(),
        }
    }

    pub fn new(name: impl Into<String>, span: Span) -> Self {
        let name = name.into();
        let synonyms = match name.strip_prefix("rel") {
            Some(bare) if bare.starts_with(char::is_uppercase) => {
                vec![bare.to_lowercase(), format!("{}_id", bare.to_lowercase())]
            }
            _ if name == "pk" => vec!["id".into()],
            _ => Vec::new(),
        };
        Self { is_key: name == "pk", name, span, member: None, synonyms, implied: false }
    }

    /// The key that a rule means without naming it.
    pub fn key(span: Span) -> Self {
        Self { implied: true, ..Self::new("pk", span) }
    }

    pub fn leads_to_many(&self, model: &Model) -> bool {
        matches!(self.member, Some(Member::Relation(relation)) if !matches!(model[relation].route, Route::ToOne(_)))
    }
}

impl Path {
    pub fn new(steps: Vec<Step>) -> Self {
        Self { steps, ty: None, optional: false }
    }

    pub fn optional(steps: Vec<Step>) -> Self {
        Self { optional: true, ..Self::new(steps) }
    }

    /// One attribute of the object itself, which may be missing.
    pub fn attribute(name: &str, span: &Span) -> Self {
        Self::optional(vec![Step::attribute(name, span.clone())])
    }

    pub fn text(&self) -> String {
        self.steps.iter().map(|step| step.name.as_str()).collect::<Vec<_>>().join(".")
    }
}
