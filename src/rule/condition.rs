//! The condition tree. Binding it to a model fills in what each name and type is.

use std::cmp::Ordering;
use std::sync::Arc;

use super::{AttributeTest, Moment, Pattern, Privilege, ResourceFilter};
use crate::model::{Member, Model, RelationId, Route, Scalar, Type};
use crate::text::Span;

/// True, false, or unknown where it needs a principal's value that is absent or does not fit.
#[derive(Clone, Debug)]
pub(crate) enum Condition {
    Constant(bool),
    Not(Box<Condition>),
    All(Vec<Condition>),
    Any(Vec<Condition>),
    Compare(Arc<Comparison>),
    Exists(Box<Related>),
    /// The row may be read, and so may this relation of it.
    Readable(RelationId),
    Unknown,
    /// The outcome of the first case that holds; false if none does.
    First(Vec<(Condition, bool)>),
    /// A part of several conditions, which is evaluated once.
    Shared(Arc<Condition>),
    Attribute(Arc<AttributeTest>),
    Identifies(Arc<ResourceFilter>),
    Privilege(Box<Privilege>),
}

/// The rows at the end of a path that meet a condition.
#[derive(Clone, Debug)]
pub(crate) struct Related {
    pub path: Path,
    pub condition: Condition,
}

/// Holds if some value of `left` passes the test. If either side depends on the row, `left` does.
#[derive(Clone, Debug)]
pub(crate) struct Comparison {
    pub left: Operand,
    pub test: Test,
    /// `!=`, which turns the test around for each value, a null included.
    pub negated: bool,
    /// The type in which the sides are compared. Without a model, the values tell.
    pub ty: Option<Type>,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub(crate) enum Test {
    Null,
    Order(Operator, Operand),
    OneOf(Vec<Scalar<'static>>),
    /// Equal to an item of this list of the principal's.
    Within(Arc<[String]>),
    Matches(Pattern),
    /// Equal but for case to this value of the principal's, in which no character is a wildcard.
    Resembles(Arc<[String]>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Operator {
    Equal,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

#[derive(Clone, Debug)]
pub(crate) enum Operand {
    Path(Path),
    Count(Box<Related>),
    Literal(Scalar<'static>),
    Principal(Arc<[String]>),
    Now(Moment),
}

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

impl Condition {
    pub fn compare(left: Operand, test: Test, negated: bool, span: Span) -> Self {
        let (left, test) = match test {
            Test::Order(operator, right) if right.precedes(&left) => (right, Test::Order(operator.mirrored(), left)),
            test => (left, test),
        };
        Self::Compare(Arc::new(Comparison { left, test, negated, ty: None, span }))
    }

    pub fn shared(self) -> Self {
        match self {
            Self::Constant(_) | Self::Shared(_) => self,
            other => Self::Shared(Arc::new(other)),
        }
    }

    /// What lies below its `and`, `or` and `not`, each with `sense`, which every `not` above it turns around.
    pub fn tests(&self, sense: bool) -> Vec<(&Self, bool)> {
        match self {
            Self::Not(inner) => inner.tests(!sense),
            Self::All(parts) | Self::Any(parts) => parts.iter().flat_map(|part| part.tests(sense)).collect(),
            test => vec![(test, sense)],
        }
    }

    pub fn negate(self) -> Self {
        match self {
            Self::Not(inner) => *inner,
            Self::Constant(truth) => Self::Constant(!truth),
            other => Self::Not(Box::new(other)),
        }
    }
}

impl Operand {
    pub fn reads_the_row(&self) -> bool {
        matches!(self, Self::Path(_) | Self::Count(_))
    }

    fn precedes(&self, other: &Self) -> bool {
        let rank = |operand: &Self| match operand {
            Self::Path(_) => 0,
            Self::Count(_) => 1,
            Self::Now(_) => 2,
            Self::Principal(_) => 3,
            Self::Literal(_) => 4,
        };
        rank(self) < rank(other)
    }
}

impl Operator {
    pub fn holds(self, order: Ordering) -> bool {
        match self {
            Self::Equal => order.is_eq(),
            Self::Less => order.is_lt(),
            Self::LessOrEqual => order.is_le(),
            Self::Greater => order.is_gt(),
            Self::GreaterOrEqual => order.is_ge(),
        }
    }

    /// The operator for the same comparison with its sides swapped.
    fn mirrored(self) -> Self {
        match self {
            Self::Equal => Self::Equal,
            Self::Less => Self::Greater,
            Self::LessOrEqual => Self::GreaterOrEqual,
            Self::Greater => Self::Less,
            Self::GreaterOrEqual => Self::LessOrEqual,
        }
    }
}
