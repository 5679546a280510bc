//! Whether the caller's own conditions already lead to a few rows, by the table's key.
//!
//! A prepared statement soon has one plan for all principals, made for an average one. If that plan starts from the
//! guard, it reads every row of a principal who sees much, even to return one. So where the key narrows the rows,
//! the guard is written in a shape that no index can serve.

use crate::model::Table;
use crate::sql::{Expr, Form, Ident, Part};
use crate::translate::{Logic, Shape};

#[derive(Default)]
pub(super) struct Reach {
    /// The columns that are set equal to one value.
    pinned: Vec<Ident>,
    /// Those that are held to a list of values, or to a range with two ends.
    bounded: Vec<Ident>,
}

impl Reach {
    pub fn note(&mut self, condition: &Expr) {
        let is_value = |expr: &Expr| !matches!(expr, Expr::Column(_) | Expr::Subquery(..));
        match condition {
            Expr::Binary(left, op, right) if op.symbol == "=" => match (&**left, &**right) {
                (Expr::Column(name), value) | (value, Expr::Column(name)) if is_value(value) => {
                    self.pinned.extend(name.last().cloned())
                }
                _ => {}
            },
            Expr::Quantified { left, op, all: false, right } if op.symbol == "=" && is_value(right) => self.bound(left),
            Expr::InList(left, _) => self.bound(left),
            Expr::Syntax(Form::Between, parts) => {
                if let [Part::Expr(left), Part::Word("BETWEEN"), ..] = parts.as_slice() {
                    self.bound(left);
                }
            }
            _ => {}
        }
    }

    fn bound(&mut self, value: &Expr) {
        if let Expr::Column(name) = value {
            self.bounded.extend(name.last().cloned());
        }
    }

    /// The shape for a guard on the table, if its key finds the rows.
    pub fn shape(&self, table: &Table) -> Option<Shape> {
        let key = || table.key.iter().map(|column| table[*column].name());
        let is_pinned = |name: &str| self.pinned.iter().any(|pinned| table.same_name(pinned, name));
        let is_bounded =
            |name: &str| is_pinned(name) || self.bounded.iter().any(|bounded| table.same_name(bounded, name));
        (!table.key.is_empty() && key().all(is_bounded))
            .then(|| if key().all(is_pinned) { Shape::Probe } else { Shape::Lookup })
    }
}

/// The guard as a scan's condition; none if it always holds.
pub(super) fn guard_sql(guard: Logic, shape: Shape) -> Option<Expr> {
    guard.filter(shape).map(|guard| if shape == Shape::Lookup { guard.is("TRUE") } else { guard })
}
