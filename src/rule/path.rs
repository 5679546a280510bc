//! The way from an object to one of its fields or relations, step by step.

use std::fmt;
use std::sync::Arc;

use crate::model::{Member, Model, Route, TableId, Type};
use crate::text::Span;

#[derive(Clone, Debug)]
pub(crate) struct Path {
    pub root: Root,
    pub steps: Vec<Step>,
    pub inside: Inside,
    /// The type of the field at its end, or of its items, once bound.
    pub ty: Option<Type>,
    /// Whether a key that an object in memory lacks is null, rather than an error.
    pub optional: bool,
}

/// Where a path starts.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Root {
    /// The row in scope.
    Row,
    /// The row that the rule is about.
    This,
    /// That row before the update.
    Old,
    /// Each row of an entity, which has this name in the rule.
    Entity(TableId, String),
    /// Each object in a list of the principal's. No step follows.
    List(Claim),
}

/// What a path reads within the column at its end.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Inside {
    Nothing,
    /// Each item of an array. Before binding, it marks the right side of `in`.
    Items,
    /// The value under these keys, or each item of that.
    Json {
        keys: Arc<[String]>,
        items: bool,
    },
}

/// One of the principal's values.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Claim {
    pub keys: Arc<[String]>,
    /// Whether the keys start from the object in scope, of a list of the principal's.
    pub is_of_an_item: bool,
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
    /// Whether it is followed any number of times, as in `relManager*`.
    pub repeats: bool,
}

impl Step {
    /// A step that follows no convention of `.acl`.
    pub fn attribute(name: &str, span: Span) -> Self {
        Self {
            implied: false,
            repeats: false,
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
        Self { is_key: name == "pk", name, span, member: None, synonyms, implied: false, repeats: false }
    }

    /// The key that a rule means without naming it.
    pub fn key(span: Span) -> Self {
        Self { implied: true, ..Self::new("pk", span) }
    }

    pub fn leads_to_many(&self, model: &Model) -> bool {
        self.repeats
            || matches!(self.member, Some(Member::Relation(relation)) if !matches!(model[relation].route, Route::ToOne(_)))
    }
}

impl Path {
    pub fn new(steps: Vec<Step>) -> Self {
        Self { root: Root::Row, steps, inside: Inside::Nothing, ty: None, optional: false }
    }

    pub fn optional(steps: Vec<Step>) -> Self {
        Self { optional: true, ..Self::new(steps) }
    }

    /// One attribute of the object itself, which may be missing.
    pub fn attribute(name: &str, span: &Span) -> Self {
        Self::optional(vec![Step::attribute(name, span.clone())])
    }

    /// The table of its first step, where `own` is that of the row in scope and of the rule.
    #[cfg(feature = "cli")]
    pub fn first_table(&self, own: TableId) -> TableId {
        if let Root::Entity(table, _) = self.root { table } else { own }
    }

    pub fn is_json(&self) -> bool {
        matches!(self.inside, Inside::Json { .. })
    }

    /// Whether both are bound, and lead the same way.
    pub fn is_same(&self, other: &Self) -> bool {
        let way = |step: &Step| (step.member, step.repeats);
        self.root == other.root && self.steps.iter().map(way).eq(other.steps.iter().map(way))
    }

    pub fn text(&self) -> String {
        let root = match &self.root {
            Root::Row => None,
            Root::This => Some("this".into()),
            Root::Old => Some("old".into()),
            Root::Entity(_, name) => Some(name.clone()),
            Root::List(list) => Some(list.to_string()),
        };
        let steps = self.steps.iter().map(|step| format!("{}{}", step.name, if step.repeats { "*" } else { "" }));
        let keys = if let Inside::Json { keys, .. } = &self.inside { keys.to_vec() } else { Vec::new() };
        root.into_iter().chain(steps).chain(keys).collect::<Vec<_>>().join(".")
    }
}

impl fmt::Display for Claim {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", if self.is_of_an_item { "" } else { "principal." }, self.keys.join("."))
    }
}
