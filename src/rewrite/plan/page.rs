//! The shape for the first rows of a large table in some order: `ORDER BY created DESC LIMIT 20`.
//!
//! For a principal who sees much, it is quickest to walk the index until enough rows have passed the guard. For
//! one who sees little that walk can take the whole table, and it is quickest to find their rows and sort them.
//! Postgres cannot tell which from a parameter. So the statement walks a bounded stretch first, and only if that
//! does not fill the page does it take the other way.

use super::Planner;
use super::rules::Folded;
use crate::model::{ColumnId, Table};
use crate::rewrite::analyse::needs::Page;
use crate::rewrite::ids::UseId;
use crate::sql::{Body, Cte, Expr, Form, Ident, Query, Source, Subquery, TableName};

/// Below this many rows either way is quick.
const MIN_ROWS: u64 = 20_000;
/// More rows than a table holds, and far from overflowing when added or multiplied.
const ALL_ROWS: usize = 1 << 40;

#[derive(Debug)]
pub(in crate::rewrite) struct Paging<'r> {
    page: &'r Page<'r>,
    table: &'r Table,
    only: bool,
    /// The stored columns that the caller, the guard and the masks read.
    columns: Vec<ColumnId>,
    /// The names by which the guard and the caller know the table, and that of the first stretch.
    own: Ident,
    caller: &'r str,
    head: Ident,
}

impl<'r> Planner<'r> {
    pub(super) fn paging(&self, id: UseId, folded: &Folded) -> Option<Paging<'r>> {
        let (usage, page) = (&self.resolved.uses[id], self.needs.uses[id].page.as_ref()?);
        let table = &self.env.model[usage.table];
        let suits = self.env.dialect.gates_union_branches
            && usage.named == usage.table
            && table.rows >= MIN_ROWS
            && page.views.iter().all(|view| matches!(&self.narrowed[*view], (false, masked) if masked.is_empty()))
            && !self.rules.rules_of(usage.table).asks_its_children()
            && page.order.iter().all(|(column, _)| folded.masks.of(*column).is_none())
            && folded.guard.logic.finds_its_rows_by_index()
            && !self.rules.has_new_rows(usage.table);
        let conditions = || folded.columns.iter().filter_map(|column| folded.masks.of(*column)).chain([&folded.guard]);
        let is_read = |id: &ColumnId| folded.columns.contains(id) || conditions().any(|own| own.reads.own.contains(id));
        suits.then(|| Paging {
            page,
            table,
            only: usage.only,
            columns: table.column_ids().filter(is_read).collect(),
            own: folded.masks.row.alias.clone(),
            caller: &usage.alias,
            head: self.env.name_of("head", id),
        })
    }
}

impl Paging<'_> {
    pub(super) fn visible_rows(&self, guard: Option<Expr>, narrowing: Vec<Expr>) -> Source {
        let (own, caller, head, length) = (self.own.as_str(), self.caller, self.head.as_str(), self.length());
        let stored = |alias: &str| Source::stored(TableName::of(&self.table.id, self.only), alias);
        let narrowing = Expr::all(narrowing);

        // Both ways cost the same for a principal who sees about the square root of the table's rows times the page's.
        let stretch = length.clone().op("*", Expr::number((self.table.rows / 400).isqrt() as usize));
        let walked = self.first(self.rows(stored(caller), caller, narrowing.clone()), caller, stretch).into_source(own);
        let with = self.first(self.rows(walked, own, guard.clone()), own, length.clone()).into_cte(head.into());
        let count = Query::select([Expr::count()], [Source::cte(head)], None).into_expr(Subquery::Scalar);
        let is_full = count.op("=", length.clone());

        let visible = self.rows(self.rows(stored(own), own, guard).into_source(caller), caller, narrowing).fenced();
        let sorted = self.first(self.rows(visible.into_source(own), own, Some(!is_full.clone())), own, length);
        let either = self.rows(Source::cte(head), head, Some(is_full)).body.union_all(Body::Nested(Box::new(sorted)));
        Query { with: vec![Cte { materialized: Some(true), ..with }], ..either.into() }.into_source(own)
    }

    /// How many rows the caller reads, with those that `OFFSET` skips.
    fn length(&self) -> Expr {
        let bounded = |bound: Expr| {
            Expr::bracketed(Form::Choice("least"), "LEAST(", vec![bound.cast_to("int8"), Expr::number(ALL_ROWS)], ")")
        };
        let skipped = self.page.offset.clone().map(|offset| bounded(offset.cast_to("int8").coalesce(Expr::number(0))));
        skipped.into_iter().fold(bounded(self.page.limit.clone()), |length, skipped| length.op("+", skipped))
    }

    fn rows(&self, source: Source, alias: &str, filter: Option<Expr>) -> Query {
        Query::select(self.columns.iter().map(|id| Expr::column(alias, self.table[*id].name())), [source], filter)
    }

    fn first(&self, rows: Query, alias: &str, count: Expr) -> Query {
        let keys =
            self.page.order.iter().map(|(id, direction)| Expr::column(alias, self.table[*id].name()).sorted(direction));
        Query { order: keys.collect(), limit: Some(count), ..rows }
    }
}
