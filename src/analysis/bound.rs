//! Tells when one comparison with a literal implies another.

use std::cmp::Ordering;

use super::identity;
use crate::model::Scalar;
use crate::rule::{Condition, Operand, Operator, Path, Test};

/// A field compared with a literal.
pub(super) struct Bound<'c> {
    path: &'c Path,
    operator: Operator,
    value: &'c Scalar<'static>,
}

impl<'c> Bound<'c> {
    pub fn of(condition: &'c Condition) -> Option<Self> {
        let Condition::Compare(comparison) = condition else { return None };
        match (&comparison.left, &comparison.test, comparison.negated) {
            (Operand::Path(path), Test::Order(operator, Operand::Literal(value)), false) => {
                Some(Self { path, operator: *operator, value })
            }
            _ => None,
        }
    }

    pub fn implies(&self, other: &Self) -> bool {
        use Operator::{Equal, Greater, GreaterOrEqual, Less, LessOrEqual};
        let same_side = matches!(
            (self.operator, other.operator),
            (Equal | Less | LessOrEqual, Less | LessOrEqual)
                | (Equal | Greater | GreaterOrEqual, Greater | GreaterOrEqual)
        );
        let is_within = |order: Ordering| other.operator.holds(order) || order.is_eq() && !self.operator.holds(order);
        same_side && self.order(other).is_some_and(is_within) && identity::path(self.path) == identity::path(other.path)
    }

    /// Only for values whose order is the same in every type that they may take.
    fn order(&self, other: &Self) -> Option<Ordering> {
        match (self.value, other.value) {
            (Scalar::Integer(a), Scalar::Integer(b)) => Some(a.cmp(b)),
            (Scalar::Decimal(a), Scalar::Decimal(b)) => Some(a.cmp(b)),
            (Scalar::Date(a), Scalar::Date(b)) => Some(a.cmp(b)),
            (Scalar::Timestamp(a), Scalar::Timestamp(b)) => Some(a.cmp(b)),
            (Scalar::Instant(a), Scalar::Instant(b)) => Some(a.cmp(b)),
            _ => None,
        }
    }
}
