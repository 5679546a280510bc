//! The bound tree: the caller's statement, with a meaning for each name.
//!
//! It holds no table's name, only a [`UseId`], so nothing can be printed from it without a plan for that use.

mod expr;
mod query;
mod write;

use crate::rewrite::ids::{ById, ConjunctId, DefinitionId, QueryId, ReferenceId, Span, UseId, WriteId};
use crate::rewrite::reliance::Reliance;
pub(in crate::rewrite) use expr::{
    Call, Definition, Expr, Grouped, Meaning, Reference, RowCast, Term, Value, WholeRow,
};
pub(in crate::rewrite) use query::{
    Body, Clause, Condition, Cte, Field, Item, Join, JoinOn, Key, Outputs, Query, Select, SortKey, Source, Use, View,
};
pub(in crate::rewrite) use write::{Action, Assignment, Conflict, Insert, Joined, Matching, Target, Upsert, Write};

/// Within each list, a part comes after those that it holds, and otherwise in the order of evaluation.
#[derive(Debug, Default)]
pub(in crate::rewrite) struct Resolved {
    /// The statement itself.
    pub root: QueryId,
    pub queries: ById<QueryId, Query>,
    pub writes: ById<WriteId, Write>,
    pub uses: ById<UseId, Use>,
    pub conjuncts: ById<ConjunctId, Term>,
    pub references: ById<ReferenceId, Reference>,
    pub definitions: ById<DefinitionId, Definition>,
    /// What these meanings take for granted.
    pub reliance: Reliance,
}

impl Resolved {
    pub fn has_several_writes(&self) -> bool {
        self.writes.values().len() > 1
    }

    /// The last part of each name in the span, whichever query we take it to belong to.
    pub fn names(&self, span: Span<ReferenceId>) -> impl Iterator<Item = &str> + Clone {
        self.references.within(span).map(|reference| reference.name.as_str())
    }

    /// All references in the expression, with those in its subqueries.
    pub fn references_in<'r>(&'r self, expr: &'r Expr) -> Vec<&'r Reference> {
        let (mut found, mut open) = (Vec::new(), vec![expr]);
        while let Some(expr) = open.pop() {
            match expr {
                Expr::Column(id) | Expr::Star(Some(id)) => found.push(&self.references[*id]),
                Expr::Subquery(_, query) => found.extend(self.references.within(self.queries[*query].references)),
                other => open.extend(other.operands()),
            }
        }
        found
    }
}
