//! The condition tree. Binding it to a model fills in what each name and type is.

use std::cmp::Ordering;
use std::sync::Arc;

use serde_json::Value;

use super::{AttributeTest, Loose, Moment, Path, Pattern, Privilege, ResourceFilter, Step, Term, Verb};
use crate::model::{Member, RelationId, Scalar, Type};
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
    /// The entity has this field. Without a model, only an object that holds it can tell.
    Has(Path),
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

impl Condition {
    pub fn compare(left: Operand, test: Test, negated: bool, span: Span) -> Self {
        let (left, test) = match test {
            Test::Order(operator, right) if right.precedes(&left) => (right, Test::Order(operator.mirrored(), left)),
            test => (left, test),
        };
        Self::Compare(Arc::new(Comparison { left, test, negated, ty: None, span }))
    }

    pub fn attribute(left: Term, verb: Verb, right: Term, span: &Span) -> Self {
        Self::Attribute(Arc::new(AttributeTest { left, verb, right, on_array: false, span: span.clone() }))
    }

    /// Qlik's `=`.
    pub fn resembles(left: Term, right: impl Into<Value>, span: &Span) -> Self {
        Self::attribute(
            left,
            Verb::Loose(Loose::Equals { ignore_case: true, negated: false }),
            Term::Constant(right.into()),
            span,
        )
    }

    pub fn has_value(term: Term, span: &Span) -> Self {
        Self::attribute(term, Verb::Loose(Loose::HasValue), Term::NONE, span)
    }

    pub fn shared(self) -> Self {
        match self {
            Self::Constant(_) | Self::Shared(_) => self,
            other => Self::Shared(Arc::new(other)),
        }
    }

    /// The name, if the condition is nothing but one that is to be true.
    pub fn as_a_flag(&self) -> Option<&Step> {
        let Self::Compare(comparison) = self else { return None };
        match (&comparison.left, &comparison.test, comparison.negated) {
            (Operand::Path(path), Test::Order(Operator::Equal, Operand::Literal(Scalar::Bool(true))), false) => {
                path.steps.first().filter(|_| path.steps.len() == 1)
            }
            _ => None,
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

    /// The conditions directly within it.
    fn parts(&self) -> Vec<&Self> {
        match self {
            Self::Not(inner) => vec![inner],
            Self::Shared(inner) => vec![inner],
            Self::All(parts) | Self::Any(parts) => parts.iter().collect(),
            Self::First(cases) => cases.iter().map(|(when, _)| when).collect(),
            Self::Exists(related) => vec![&related.condition],
            Self::Compare(comparison) => {
                let counted = comparison.operands().filter_map(|operand| match operand {
                    Operand::Count(rows) => Some(&rows.condition),
                    _ => None,
                });
                counted.collect()
            }
            _ => Vec::new(),
        }
    }

    /// Whether it reads a value of the principal's.
    pub fn speaks_of_the_principal(&self) -> bool {
        let itself = match self {
            Self::Compare(comparison) => {
                matches!(comparison.test, Test::Within(_) | Test::Resembles(_))
                    || comparison.operands().any(|operand| matches!(operand, Operand::Principal(_)))
            }
            _ => false,
        };
        itself || self.parts().into_iter().any(Self::speaks_of_the_principal)
    }

    /// The relations that its paths follow, at any depth.
    pub fn relations(&self) -> Vec<RelationId> {
        let paths: Vec<_> = match self {
            Self::Exists(related) => vec![&related.path],
            Self::Compare(comparison) => comparison.operands().filter_map(Operand::path).collect(),
            _ => Vec::new(),
        };
        let own = paths.into_iter().flat_map(|path| &path.steps).filter_map(|step| match step.member {
            Some(Member::Relation(relation)) => Some(relation),
            _ => None,
        });
        own.chain(self.parts().into_iter().flat_map(Self::relations)).collect()
    }

    pub fn negate(self) -> Self {
        match self {
            Self::Not(inner) => *inner,
            Self::Constant(truth) => Self::Constant(!truth),
            other => Self::Not(Box::new(other)),
        }
    }
}

impl Comparison {
    pub fn operands(&self) -> impl Iterator<Item = &Operand> {
        let right = if let Test::Order(_, right) = &self.test { Some(right) } else { None };
        std::iter::once(&self.left).chain(right)
    }
}

impl Operand {
    fn path(&self) -> Option<&Path> {
        match self {
            Self::Path(path) => Some(path),
            Self::Count(related) => Some(&related.path),
            _ => None,
        }
    }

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
