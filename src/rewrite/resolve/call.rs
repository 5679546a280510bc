//! Vets a function call, and pins it to the schema in which it was found at load.

use super::bound::Call;
use super::reference::RowUse;
use super::scope::Scope;
use super::{Resolver, setting};
use crate::model::{Kind, Routine, SYSTEM_SCHEMA};
use crate::rewrite::Rewritten;
use crate::sql::{Expr, Refusal, written};

/// The built-in functions whose result has the type of an argument that may be a whole row, or tells that type.
#[rustfmt::skip]
const KEEPING_THE_TYPE: &[&str] = &[
    "any_value", "array_agg", "array_append", "array_fill", "array_prepend", "first_value", "json_populate_record",
    "jsonb_populate_record", "lag", "last_value", "lead", "nth_value", "pg_typeof",
];

impl Resolver<'_> {
    pub(super) fn call(&mut self, call: &written::Call, scope: &Scope<'_>) -> Rewritten<Call> {
        let mut bound = self.callee(call, scope)?;
        bound.is_aggregate = call.over.is_none() && self.is_aggregate(call, bound.schema.as_deref());
        let within = if bound.is_aggregate { &scope.grouped(None) } else { scope };
        // Under `DISTINCT`, a sort key must be the same expression as the argument.
        let keeps_the_type =
            KEEPING_THE_TYPE.contains(&call.name.as_str()) && (!call.distinct || call.order.is_empty());
        let usage = if keeps_the_type { RowUse::Typed } else { RowUse::Record };

        let first = self.out.references.next_id();
        bound.args = call.args.iter().map(|arg| self.value(arg, within, usage)).collect::<Rewritten<_>>()?;
        bound.order = self.exprs(&call.order, within)?;
        bound.filter = self.optional(call.filter.as_ref(), within)?;
        bound.over = self.optional(call.over.as_ref(), within)?;
        if bound.is_aggregate || call.over.is_some() {
            // An aggregate belongs to the innermost query whose columns it reads.
            let levels = self.out.references.within(self.out.references.since(first)).filter_map(|own| own.level);
            let level = levels.filter(|level| *level < scope.depth()).max().filter(|_| bound.is_aggregate);
            self.aggregates.push(level.unwrap_or(scope.level()));
        }
        Ok(bound)
    }

    /// The call without its arguments.
    fn callee(&mut self, call: &written::Call, scope: &Scope<'_>) -> Rewritten<Call> {
        let (name, schema) = (&call.name, self.schema(call.schema.as_ref()));
        let bare =
            Call { name: name.clone(), distinct: call.distinct, within_group: call.within_group, ..Call::default() };
        let candidates: Vec<&Routine> = self.env.model.routines.candidates(schema.as_deref(), name).collect();
        let allowed: Vec<_> = candidates.iter().filter(|routine| routine.allowed).collect();
        let shown = || schema.iter().chain([name]).map(String::as_str).collect::<Vec<_>>().join(".");
        let refusal = |cause: String, way_out: &str| Err(Refusal::new("function", cause, way_out));
        let is_built_in = self.env.dialect.has_search_path && schema.as_deref().is_none_or(|own| own == SYSTEM_SCHEMA);
        let pinned = match allowed.as_slice() {
            // Postgres reads `tsquery(x)` as a cast.
            [] if is_built_in
                && (setting::is_harmless_call(call) || candidates.is_empty() && self.names_a_type(call)) =>
            {
                let schema = Some(SYSTEM_SCHEMA.into());
                return Ok(Call { schema, is_known: true, is_volatile: name == "set_config", ..bare });
            }
            [] if candidates.is_empty() => {
                let way_out = "if it is new, list it under `functions` in rowguard.toml and reload";
                return refusal(format!("the policy knows no function `{}`", shown()), way_out);
            }
            [] => {
                let cause = format!("the function `{}` could read or change what the policy protects", shown());
                return refusal(
                    cause,
                    "list it under `functions` in rowguard.toml if it is safe, or use a privileged handle",
                );
            }
            [only] => Some(only.schema.clone()),
            // Only the types of the arguments can choose, as between the built-in `max` and citext's.
            _ if allowed.len() == candidates.len() => self.schema_by_arguments(call, &candidates, scope),
            _ => {
                return refusal(
                    format!("`{}` fits functions in several schemas", shown()),
                    "write its schema before it",
                );
            }
        };
        let (is_known, is_volatile) = (allowed.iter().all(|own| own.known), allowed.iter().any(|own| own.volatile));
        Ok(Call { schema: pinned, is_known, is_volatile, is_strict: allowed.iter().all(|own| own.strict), ..bare })
    }

    fn names_a_type(&self, call: &written::Call) -> bool {
        call.args.len() == 1
            && self.env.model.schema_of_type(&call.name) == Some(SYSTEM_SCHEMA)
            && !Kind::is_oid(&call.name)
    }

    /// The built-in function, where the first argument is a column that no extension's overload is for.
    fn schema_by_arguments(&self, call: &written::Call, candidates: &[&Routine], scope: &Scope<'_>) -> Option<String> {
        let [Expr::Column(parts)] = call.args.as_slice() else { return None };
        let schema = &self.stored_column(scope.column(parts)?.origin?).stored.base_type.schema;
        (schema == SYSTEM_SCHEMA && candidates.iter().all(|routine| routine.known && routine.aggregate))
            .then(|| schema.clone())
    }

    fn is_aggregate(&self, call: &written::Call, schema: Option<&str>) -> bool {
        if self.env.dialect.has_scalar_extremes && matches!(call.name.as_str(), "min" | "max") {
            return call.args.len() == 1;
        }
        call.within_group || self.env.model.routines.candidates(schema, &call.name).any(|routine| routine.aggregate)
    }
}
