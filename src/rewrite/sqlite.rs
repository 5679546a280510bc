//! What can fail in SQLite. Its operators and casts never do, so it comes down to a few functions.

use super::facts::{Facts, Kind};
use super::scope::{Column, Columns};
use super::{Rewriter, Rewritten, Role};
use crate::sql::{Body, Call, Expr, Literal, Query, Refusal};

/// The functions that no argument can make fail. Those that make a long text of a short one are left out.
#[rustfmt::skip]
const TOTAL_FUNCTIONS: &[&str] = &[
    "avg", "coalesce", "count", "date", "datetime", "dense_rank", "if", "ifnull", "iif", "instr",
    "julianday", "length", "likely", "lower", "ltrim", "max", "min", "nullif", "octet_length", "rank", "round",
    "row_number", "rtrim", "sign", "substr", "substring", "time", "total", "trim", "typeof", "unicode", "unixepoch",
    "unlikely", "upper",
];

/// SQLite fails on a longer pattern.
const MAX_PATTERN_BYTES: usize = 50_000;

const TABLE_FUNCTIONS: &[&str] = &["json_each", "json_tree", "jsonb_each", "jsonb_tree"];
const THEIR_COLUMNS: &[&str] = &["key", "value", "type", "atom", "id", "parent", "fullkey", "path"];

pub(super) fn total_operator(symbol: &str) -> Option<Kind> {
    (!matches!(symbol, "->" | "->>")).then_some(Kind::Other)
}

/// Whether it is the same wherever and whenever in the statement it is evaluated.
fn is_fixed(expr: &Expr) -> bool {
    match expr {
        Expr::Literal(_) | Expr::Param(_) => true,
        Expr::Binary(left, op, right) => op.symbol == "||" && is_fixed(left) && is_fixed(right),
        _ => false,
    }
}

impl Rewriter<'_> {
    pub(super) fn total_in_sqlite(&mut self, call: &Call) -> Option<Kind> {
        let is_text =
            |expr: &Expr, fits: fn(&str) -> bool| matches!(expr, Expr::Literal(Literal::Text(text)) if fits(text));
        let total = match (call.name.as_str(), call.args.as_slice()) {
            ("like" | "glob", [pattern, _, escape @ ..]) if is_fixed(pattern) && escape.iter().all(is_fixed) => {
                let is_sound = is_text(pattern, |text| text.len() <= MAX_PATTERN_BYTES)
                    && escape.iter().all(|escape| is_text(escape, |text| text.chars().count() == 1));
                // A bad pattern fails on any text, so it is tried on an empty one before the statement runs.
                let args = [pattern.clone(), Expr::text("")].into_iter().chain(escape.iter().cloned());
                self.trials.extend((!is_sound).then(|| Expr::call(&call.name, args.collect())));
                true
            }
            ("json_valid", [_]) => true,
            (name, _) => TOTAL_FUNCTIONS.contains(&name),
        };
        total.then_some(Kind::Other)
    }

    /// A statement that fails, whatever the rows, if a pattern would fail on some row.
    pub(super) fn trial(&mut self) -> Option<(Query, Role)> {
        let rows: Vec<_> = self.trials.drain(..).map(|trial| vec![trial]).collect();
        (!rows.is_empty()).then(|| (Body::Values(rows).into(), Role::default()))
    }

    /// Walks a function in `FROM`. Any other name there is a table, a pragma or a window on the file.
    pub(super) fn table_function(&mut self, calls: &mut [Expr]) -> Rewritten<Columns> {
        for call in calls {
            match call {
                Expr::Call(call) if TABLE_FUNCTIONS.contains(&call.name.as_str()) && !call.args.is_empty() => {
                    let arguments = self.exprs(&mut call.args)?;
                    self.outcome(arguments, None);
                }
                other => {
                    let construct = format!("`{}(…)` in `FROM`", other.column_name());
                    return Err(Refusal::unsupported(
                        &construct,
                        "only `json_each` and `json_tree` can, so use a privileged handle",
                    ));
                }
            }
        }
        let known = THEIR_COLUMNS.iter().map(|name| Column::computed((*name).to_owned(), Facts::default()));
        Ok(Columns { known: known.collect(), open: false })
    }
}
