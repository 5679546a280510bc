//! The condition tree. Binding it to a model fills in what each name and type is.

use std::cmp::Ordering;
use std::sync::Arc;

use serde_json::Value;

use super::{
    AttributeTest, Claim, Inside, Loose, Moment, Path, Pattern, Permissions, Privilege, ResourceFilter, Root, Step,
    Term, Verb,
};
use crate::model::{ColumnId, Member, RelationId, Scalar, TableId, Type};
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
    May(Box<May>),
    /// The row may be read, and so may this relation of it.
    Readable(RelationId),
    /// The rules of a table that the row also belongs to do not permit.
    Refuses(Box<Kin>),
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

/// The rules of the row in scope give the principal a permission on it.
#[derive(Clone, Debug)]
pub(crate) struct May {
    pub permission: Permissions,
    /// That of the row, once bound.
    pub table: Option<TableId>,
    /// Whether a row that is new in the transaction passes. Only where no older row can have come to lead to it.
    pub counts_new_rows: bool,
    pub span: Span,
}

/// Rules of a parent, a partition or a child, on the row in scope.
#[derive(Clone, Debug)]
pub(crate) struct Kin {
    pub table: TableId,
    pub kinship: Kinship,
    pub about: About,
    pub permission: Permissions,
    /// Whether one of those rules speaks of the principal.
    pub is_personal: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Kinship {
    /// All its rules count.
    Parent,
    /// Its own do, and the row is stored in it.
    Itself,
    /// Its own do, for the rows that are stored in it.
    Child,
}

/// Which of a table's rules.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum About {
    Entity,
    Manager,
    Column(ColumnId),
}

impl Kin {
    /// Otherwise only a deny refuses.
    pub fn needs_a_grant(&self) -> bool {
        self.about == About::Manager || self.about == About::Entity && self.permission != Permissions::SAVE
    }
}

/// Holds if some value of `left` passes the test. If either side of an order depends on the row, `left` does.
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
    Within(Claim),
    Matches(Pattern),
    /// Equal but for case to this value of the principal's, in which no character is a wildcard.
    Resembles(Claim),
    /// Fits this pattern, or one of these.
    Glob(Operand),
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
    Principal(Claim),
    Now(Moment),
}

impl Condition {
    pub fn compare(left: Operand, test: Test, negated: bool, span: Span) -> Self {
        let mut comparison = Comparison { left, test, negated, ty: None, span };
        comparison.put_in_order();
        Self::Compare(Arc::new(comparison))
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
                path.steps.first().filter(|step| path.steps.len() == 1 && !step.repeats)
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

    /// Its own paths, without those of the conditions within it.
    fn paths(&self) -> Vec<&Path> {
        match self {
            Self::Exists(related) => vec![&related.path],
            Self::Compare(comparison) => comparison.operands().filter_map(Operand::path).collect(),
            _ => Vec::new(),
        }
    }

    /// Whether it reads a value of the principal's, or asks what they may do.
    pub fn speaks_of_the_principal(&self) -> bool {
        let itself = match self {
            Self::Compare(comparison) => comparison.claims().next().is_some(),
            Self::May(_) => true,
            Self::Refuses(kin) => kin.is_personal,
            _ => false,
        };
        itself
            || self.paths().iter().any(|path| matches!(path.root, Root::List(_)))
            || self.parts().into_iter().any(Self::speaks_of_the_principal)
    }

    /// Whether it is that the rules of a partition or a child refuse.
    pub fn asks_a_child(&self) -> bool {
        matches!(self, Self::Refuses(kin) if kin.kinship == Kinship::Child)
    }

    pub fn reads_the_old_row(&self) -> bool {
        self.paths().iter().any(|path| path.root == Root::Old) || self.parts().into_iter().any(Self::reads_the_old_row)
    }

    /// The relations that its paths follow, at any depth.
    pub fn relations(&self) -> Vec<RelationId> {
        let own = self.paths().into_iter().flat_map(|path| &path.steps).filter_map(|step| match step.member {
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
    /// Swaps the sides of an order, if the right one says more of its type.
    pub fn put_in_order(&mut self) {
        if let Test::Order(operator, right) = &mut self.test
            && right.precedes(&self.left)
        {
            std::mem::swap(&mut self.left, right);
            *operator = operator.mirrored();
        }
    }

    pub fn operands(&self) -> impl Iterator<Item = &Operand> {
        let right = if let Test::Order(_, right) | Test::Glob(right) = &self.test { Some(right) } else { None };
        std::iter::once(&self.left).chain(right)
    }

    pub fn claims(&self) -> impl Iterator<Item = &Claim> {
        let tested = if let Test::Within(claim) | Test::Resembles(claim) = &self.test { Some(claim) } else { None };
        let operands = self.operands().filter_map(|operand| match operand {
            Operand::Principal(claim) => Some(claim),
            _ => None,
        });
        operands.chain(tested)
    }

    pub fn reads_the_row(&self) -> bool {
        self.operands().any(Operand::reads_the_row)
    }

    /// The path into JSON, which is on the left if there is one. Only a pattern may be JSON on the right alone.
    pub fn json(&self) -> Option<&Path> {
        if let Operand::Path(path) = &self.left { path.is_json().then_some(path) } else { None }
    }
}

impl Operand {
    pub fn path(&self) -> Option<&Path> {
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
            Self::Path(Path { inside: Inside::Json { items: true, .. }, .. }) => 0,
            Self::Path(path) if path.is_json() => 1,
            Self::Path(_) => 2,
            Self::Count(_) => 3,
            Self::Now(_) => 4,
            Self::Principal(_) => 5,
            Self::Literal(_) => 6,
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
