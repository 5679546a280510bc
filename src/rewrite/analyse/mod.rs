//! Stage 2: finds what the statement needs of each table, and what in it could fail on a row.
//!
//! The database may test a condition before a guard, and a failed cast quotes the value. So this stage judges every
//! expression. It knows nothing of rules: what it finds holds for all principals.

mod call;
mod condition;
mod expr;
mod facts;
mod form;
pub(super) mod needs;
mod operator;
mod page;
mod pinned;
mod query;
mod reach;
mod source;
#[cfg(test)]
mod tests;
mod view;
mod write;

use std::collections::HashSet;

use super::Rewritten;
use super::environment::Environment;
use super::ids::{ById, DefinitionId, QueryId};
use super::resolve::bound::{Definition, Resolved, Value};
use crate::model::Kind;
use crate::sql::Refusal;
use facts::Facts;
use needs::{Hazard, Needs, Risk};

pub(super) fn analyse<'r>(resolved: &'r Resolved, env: &'r Environment<'r>) -> Rewritten<Needs<'r>> {
    let mut analyser = Analyser {
        resolved,
        env,
        out: Needs::before_analysis(resolved),
        definitions: resolved.definitions.map(|_, _| None),
        subqueries: resolved.queries.map(|_, _| None),
        tally: Tally::default(),
        has_oids: false,
    };
    analyser.query(resolved.root)?;
    analyser.finish()
}

struct Analyser<'r> {
    resolved: &'r Resolved,
    env: &'r Environment<'r>,
    out: Needs<'r>,
    definitions: ById<DefinitionId, Option<Facts>>,
    /// One that a key and an item share is judged once.
    subqueries: ById<QueryId, Option<Facts>>,
    tally: Tally,
    /// Whether an `oid` has been met, which any result of an unknown type may then be.
    has_oids: bool,
}

/// How many of each have been met. A part of the statement holds one if the count has grown while it was walked.
#[derive(Clone, Copy, Default)]
struct Tally {
    /// Expressions that can fail.
    failures: usize,
    /// Calls of volatile functions.
    volatiles: usize,
    /// Those and gates: what must not be copied.
    unrepeatables: usize,
    uses: usize,
    /// Items of `FROM` and `WITH` clauses.
    row_sources: usize,
}

impl<'r> Analyser<'r> {
    fn risk(&mut self, hazard: Hazard, cause: &'static str) {
        self.out.risks.push(Risk::Certain(hazard, cause));
    }

    /// `facts`, for an operation that can fail unless `total` gives its kind.
    fn outcome(&mut self, facts: Facts, total: Option<Kind>) -> Facts {
        self.tally.failures += usize::from(total.is_none());
        // Beside an `oid`, Postgres converts a `bigint`, and not every one fits.
        let kind = if self.has_oids { Kind::Opaque } else { Kind::Uncertain };
        total.map_or(Facts { fallible: true, kind, ..facts }, |kind| facts.of_kind(kind))
    }

    /// For a value that a plan may evaluate between a table's scan and the joins above it.
    fn evaluated_early(&mut self, facts: Facts) {
        if facts.fallible && (facts.varies || !self.env.dialect.orders_conditions) && !facts.aggregated {
            self.risk(Hazard::AfterScan, "a key, an aggregate's argument or a subquery's column can fail");
        }
    }

    fn facts_of(&mut self, value: Value) -> Facts {
        match value {
            Value::Stored(table, id) => {
                let column = &self.env.model[table][id];
                Facts { fallible: column.stored.is_virtual, ..Facts::column(column.kind) }
            }
            Value::Given(kind) => Facts::column(kind),
            Value::Unknown => Facts::UNKNOWN,
            Value::Defined(id) => {
                if let (None, Definition::OneOf(values)) = (self.definitions[id], &self.resolved.definitions[id]) {
                    self.definitions[id] = self.each_of(values).into_iter().reduce(Facts::or);
                }
                self.definitions[id].unwrap_or(Facts::UNKNOWN)
            }
        }
    }

    fn each_of(&mut self, values: &[Value]) -> Vec<Facts> {
        values.iter().map(|value| self.facts_of(*value)).collect()
    }

    fn refuse_places(&mut self, values: &[Value]) -> Rewritten<()> {
        values.iter().try_for_each(|value| self.facts_of(*value).unless_a_place().map(drop))
    }

    /// Sums up each use.
    fn finish(mut self) -> Rewritten<Needs<'r>> {
        // Where names are resolved late, any of the same spelling counts.
        let all =
            self.resolved.references.values().filter(|own| own.is_evaluated && self.env.dialect.resolves_names_late);
        let spelled: HashSet<_> = all.map(|reference| reference.name.to_ascii_lowercase()).collect();
        self.resolved.uses.since(Default::default()).ids().rev().for_each(|id| self.hand_on(id));
        for (id, usage) in self.resolved.uses.iter() {
            if usage.is_used_whole && !usage.system_columns.is_empty() {
                return Err(Refusal::of_system_column_beside_its_row());
            }
            let is_spelled = |name: &str| !spelled.is_empty() && spelled.contains(&name.to_ascii_lowercase());
            let fields = usage.fields.iter().filter(|field| field.is_named || is_spelled(&field.name));
            self.out.uses[id].columns = fields.map(|field| field.id).collect();
            self.out.uses[id].reach =
                self.reach(usage.table, self.out.uses[id].narrowing.iter().copied(), &self.out.uses[id].inherited);
        }
        if self.tally.volatiles > 0 && self.resolved.writes.values().any(|write| write.has_copies) {
            let construct = "`(a, b) = (SELECT …)` beside a function such as `random`";
            return Err(Refusal::unsupported(construct, "select the values first, and bind them"));
        }
        self.out.pinned = self.pinned();
        Ok(self.out)
    }
}
