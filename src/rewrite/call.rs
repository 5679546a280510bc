//! Vets a function call, and pins it to the schema in which it was found at load.

use super::facts::{Facts, Kind};
use super::reference::Found;
use super::{Hazard, Rewriter, Rewritten};
use crate::model::{Routine, SYSTEM_SCHEMA};
use crate::sql::{Call, Expr, Refusal};

impl Rewriter<'_> {
    pub(super) fn call(&mut self, call: &mut Call) -> Rewritten<Facts> {
        let (known, volatile) = self.pin(call)?;
        let windowed = call.over.is_some();
        let aggregate = !windowed && self.is_aggregate(call);
        let aggregating = self.aggregate(aggregate);
        let (mut kinds, references) = (Vec::new(), self.references.len());
        let mut facts = Facts::default();
        for arg in &mut call.args {
            let own = if call.name == "array_agg" && matches!(arg, Expr::Column(_)) {
                self.reference(arg, true)?
            } else {
                self.expr(arg)?
            };
            kinds.push(own.kind);
            facts = facts.and(own);
        }
        facts = facts.and(self.exprs(call.order.iter_mut().chain(&mut call.filter).chain(&mut call.over))?);
        self.stop_aggregating(aggregating);
        if aggregate || windowed {
            // An aggregate belongs to the innermost query whose columns it reads.
            let levels = self.references_since(references, self.frames.len()).filter_map(|reference| reference.frame);
            let level = levels.max().filter(|_| aggregate).unwrap_or(self.frames.len().saturating_sub(1));
            if let Some(frame) = self.frames.get_mut(level) {
                frame.has_aggregate = true;
            }
            self.evaluated_early(facts);
            facts = Facts { aggregated: true, varies: true, ..facts };
        }
        if volatile || !known {
            self.unrepeatables += 1;
            self.volatiles += 1;
            facts.varies = true;
        }
        let total = match (call.name.as_str(), kinds.as_slice()) {
            _ if !known => None,
            _ if self.dialect.is_sqlite() => self.total_in_sqlite(call),
            ("count" | "row_number" | "rank" | "dense_rank", _)
            | ("length" | "char_length" | "octet_length", [Kind::Text]) => Some(Kind::Integer),
            ("min" | "max", [kind]) | ("lower" | "upper" | "btrim" | "ltrim" | "rtrim", [kind @ Kind::Text]) => {
                Some(*kind)
            }
            ("now" | "bool_and" | "bool_or" | "transaction_timestamp" | "statement_timestamp", _) => Some(Kind::Other),
            ("lower" | "upper", [Kind::Untyped | Kind::Other]) if !facts.varies => Some(Kind::Text),
            _ => None,
        };
        // An application's aggregate may be run in part below a join.
        if aggregate && !known {
            self.risk(Hazard::AfterScan);
        }
        Ok(self.outcome(facts, total))
    }

    /// Whether we know how the function behaves, and whether it is volatile.
    fn pin(&self, call: &mut Call) -> Rewritten<(bool, bool)> {
        let candidates: Vec<&Routine> = self.model.routines.candidates(call.schema.as_deref(), &call.name).collect();
        let allowed: Vec<_> = candidates.iter().filter(|routine| routine.allowed).collect();
        let shown = || call.schema.iter().chain([&call.name]).map(String::as_str).collect::<Vec<_>>().join(".");
        let refusal = |cause: String, way_out: &str| Err(Refusal::new("function", cause, way_out));
        let schema = match allowed.as_slice() {
            [] if candidates.is_empty() => {
                return refusal(
                    format!("the policy knows no function `{}`", shown()),
                    "if it is new, list it under `functions` in rowguard.toml and reload",
                );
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
            _ if allowed.len() == candidates.len() => None,
            _ => {
                return refusal(
                    format!("`{}` fits functions in several schemas", shown()),
                    "write its schema before it",
                );
            }
        };
        let behaviour = (allowed.iter().all(|routine| routine.known), allowed.iter().any(|routine| routine.volatile));
        call.schema = schema.or_else(|| self.schema_by_arguments(call, &candidates));
        Ok(behaviour)
    }

    /// The built-in function, where the first argument is a column that no extension's overload is for.
    fn schema_by_arguments(&self, call: &Call, candidates: &[&Routine]) -> Option<String> {
        let [Expr::Column(parts)] = call.args.as_slice() else { return None };
        let Ok(Found::Column(_, column)) = self.find(&mut parts.clone()) else { return None };
        let schema = &self.stored_column(&column)?.stored.base_type.schema;
        (schema == SYSTEM_SCHEMA && candidates.iter().all(|routine| routine.known && routine.aggregate))
            .then(|| schema.clone())
    }

    pub(super) fn is_aggregate(&self, call: &Call) -> bool {
        // With several arguments, SQLite's are plain functions.
        if self.dialect.is_sqlite() && matches!(call.name.as_str(), "min" | "max") {
            return call.args.len() == 1;
        }
        call.within_group
            || self.model.routines.candidates(call.schema.as_deref(), &call.name).any(|routine| routine.aggregate)
    }

    /// Enters the arguments of an aggregate if `entering`, and returns what to restore afterwards.
    pub(super) fn aggregate(&mut self, entering: bool) -> bool {
        self.frames.last_mut().is_some_and(|frame| {
            let before = frame.aggregating;
            frame.aggregating |= entering;
            before
        })
    }

    pub(super) fn stop_aggregating(&mut self, before: bool) {
        if let Some(frame) = self.frames.last_mut() {
            frame.aggregating = before;
        }
    }
}
