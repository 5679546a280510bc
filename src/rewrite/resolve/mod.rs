//! Stage 1: gives each name of the statement its meaning, as the database will, and refuses those that have none.
//!
//! It knows the model, and nothing of rules. In a read only guarded subqueries will be in scope, so a mistake here shows
//! no row. It can still misjudge what may fail.

pub(super) mod bound;
mod call;
mod condition;
mod expr;
mod function_source;
mod grouping;
mod joined;
mod namespace;
mod padding;
mod partition;
mod position;
mod query;
mod reference;
mod row_value;
mod scope;
mod select;
mod setting;
mod source;
#[cfg(test)]
mod tests;
mod view;
mod write;

use super::Rewritten;
use super::environment::Environment;
use crate::sql::{Ident, Refusal, written};
use bound::Resolved;
use scope::Scope;

/// Each table brings its guard, so this bounds the size of the secured statement, and the time to resolve a name.
const MAX_ROW_SOURCES: usize = 2000;

pub(super) fn resolve(statement: &written::Query, env: &Environment<'_>) -> Rewritten<Resolved> {
    let mut resolver =
        Resolver { env, out: Resolved::default(), row_sources: 0, open_views: 0, aggregates: Vec::new() };
    let (root, _) = resolver.query(statement, &Scope::new(env), position::Position::Statement)?;
    Ok(Resolved { root, ..resolver.out })
}

/// Its lists only grow. All that depends on the place in the statement is in the [`Scope`].
struct Resolver<'a> {
    env: &'a Environment<'a>,
    out: Resolved,
    /// How many items of `FROM` and `WITH` clauses have been met.
    row_sources: usize,
    /// How many definitions of views lie around what is being bound.
    open_views: usize,
    /// For each call of an aggregate or a window function, the level of the query that it belongs to.
    aggregates: Vec<usize>,
}

impl Resolver<'_> {
    fn count_row_sources(&mut self, more: usize) -> Rewritten<()> {
        self.row_sources += more;
        if self.row_sources > MAX_ROW_SOURCES {
            return Err(Refusal::too_large(format!("it has more than {MAX_ROW_SOURCES} items in `FROM` and `WITH`")));
        }
        Ok(())
    }

    /// Puts the template in the place of a tenant's schema, which must then be the context's own.
    fn schema(&mut self, written: Option<&Ident>) -> Option<Ident> {
        let written = written?;
        let Some(tenants) = self.env.tenants.filter(|tenants| tenants.holds(written) && self.open_views == 0) else {
            return Some(written.clone());
        };
        self.out.reliance.schemas.insert(written.clone());
        Some(tenants.template.clone())
    }
}
