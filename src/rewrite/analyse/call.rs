//! Whether a function call can fail.

use super::Analyser;
use super::facts::Facts;
use super::needs::Hazard;
use crate::model::{Kind, Leniency};
use crate::rewrite::Rewritten;
use crate::rewrite::resolve::bound::{Call, Expr};
use crate::sql::Literal;

impl<'r> Analyser<'r> {
    pub(super) fn call(&mut self, call: &'r Call) -> Rewritten<Facts> {
        let is_extreme = call.is_known && matches!(call.name.as_str(), "min" | "max");
        self.out.finds_extremes |= is_extreme;
        self.has_oids |= call.name == "pg_typeof";
        let (mut facts, mut kinds, mut may_not_sort) = (Facts::default(), Vec::new(), false);
        for arg in &call.args {
            let own = if is_extreme || call.is_known && call.name == "count" {
                self.value(arg, None)
            } else {
                self.expr(arg)
            }?;
            may_not_sort |= own.may_not_sort() && (call.distinct || is_extreme);
            kinds.push(own.kind);
            facts = facts.and(own);
        }
        for own in self.exprs(call.order.iter().chain(&call.filter).chain(&call.over))? {
            may_not_sort |= own.may_not_sort();
            facts = facts.and(own);
        }
        if call.is_aggregate || call.over.is_some() {
            self.evaluated_early(facts);
            facts = Facts { aggregated: true, varies: true, ..facts };
        }
        if call.is_volatile || !call.is_known {
            self.tally.unrepeatables += 1;
            self.tally.volatiles += 1;
            facts.varies = true;
        }
        if call.is_aggregate && !call.is_known {
            self.risk(Hazard::AfterScan, "an aggregate of the application's may be run in part below a join");
        }
        let total = match (kinds.as_slice(), &self.env.dialect.lenient) {
            ([place @ Kind::Place(_)], _) if is_extreme => Some(*place),
            _ if !call.is_known => None,
            (_, Some(lenient)) => self.is_total(call, lenient).then_some(Kind::Other),
            _ if may_not_sort => None,
            _ => kind_if_total(&call.name, &kinds, facts),
        };
        Ok(self.outcome(facts, total))
    }

    fn is_total(&mut self, call: &'r Call, lenient: &Leniency) -> bool {
        let is_text =
            |expr: &Expr, fits: &dyn Fn(&str) -> bool| matches!(expr, Expr::Literal(Literal::Text(text)) if fits(text));
        match (call.name.as_str(), call.args.as_slice()) {
            ("like" | "glob", [pattern, _, escape @ ..]) if is_fixed(pattern) && escape.iter().all(is_fixed) => {
                let is_sound = is_text(pattern, &|text| text.len() <= lenient.max_pattern_bytes)
                    && escape.iter().all(|escape| is_text(escape, &|text| text.chars().count() == 1));
                // A bad pattern fails on any text, so it can be tried on an empty one.
                self.out.trials.extend((!is_sound).then_some(call));
                true
            }
            ("json_valid", [_]) => true,
            (name, _) => lenient.total_functions.contains(&name),
        }
    }
}

/// The kind of the result of a built-in function of Postgres's, if no arguments of these kinds can make it fail.
fn kind_if_total(name: &str, kinds: &[Kind], arguments: Facts) -> Option<Kind> {
    match (name, kinds) {
        ("count" | "row_number" | "rank" | "dense_rank", _)
        | ("length" | "char_length" | "octet_length", [Kind::Text]) => Some(Kind::Integer),
        ("min" | "max", [kind]) | ("lower" | "upper" | "btrim" | "ltrim" | "rtrim", [kind @ Kind::Text]) => Some(*kind),
        ("now" | "bool_and" | "bool_or" | "transaction_timestamp" | "statement_timestamp", _) => Some(Kind::Other),
        ("lower" | "upper", [Kind::Untyped | Kind::Other]) if !arguments.varies => Some(Kind::Text),
        _ => None,
    }
}

/// Whether it is the same wherever and whenever in the statement it is evaluated.
fn is_fixed(expr: &Expr) -> bool {
    match expr {
        Expr::Literal(_) | Expr::Param(_) => true,
        Expr::Binary(left, op, right) => op.symbol == "||" && is_fixed(left) && is_fixed(right),
        _ => false,
    }
}
