//! The first rows of a large table in some order: `ORDER BY created DESC LIMIT 20`.
//!
//! For a principal who sees much, it is quickest to walk the index until enough rows have passed the guard. For
//! one who sees little that walk can take the whole table, and it is quickest to find their rows and sort them.
//! Postgres cannot tell which from a parameter. So the statement walks a bounded stretch first, and only if that
//! does not fill the page does it take the other way.

use super::Rewriter;
use super::scan::Scan;
use crate::model::ColumnId;
use crate::sql::{Body, Cte, Expr, Form, Literal, Part, Query, Select, Source, Subquery, TableName};
use crate::translate::{Logic, Shape};

/// Below this many rows either way is quick.
const MIN_ROWS: u64 = 20_000;
/// More rows than a table holds, and far from overflowing when added or multiplied.
const ALL_ROWS: usize = 1 << 40;

pub(super) struct Page {
    /// Each sort column with its direction.
    order: Vec<(ColumnId, Vec<Part>)>,
    /// How many rows the caller reads, with those that `OFFSET` skips.
    length: Expr,
}

impl Rewriter<'_> {
    /// Notes on the scan if the walked query is a page of it, and nothing more.
    pub(super) fn note_page(&mut self, query: &Query) {
        let Body::Select(select) = &query.body else { return };
        let [Source::Scan(scan)] = *select.from else { return };
        let page =
            self.scans.get(scan).filter(|_| is_plain(query, select)).and_then(|scan| self.page(query, select, scan));
        if let Some(scan) = self.scans.get_mut(scan) {
            scan.page = page;
        }
    }

    fn page(&self, query: &Query, select: &Select, scan: &Scan) -> Option<Page> {
        let table = &self.model[scan.table];
        let order = query.order.iter().map(|key| {
            let Expr::Syntax(_, parts) = key else { return None };
            let (Part::Expr(Expr::Column(name)), direction) = parts.split_first()? else { return None };
            let renamed = |own: &String| {
                select.items.iter().any(|item| {
                    item.name() == *own && !matches!(&item.expr, Expr::Column(parts) if parts.last() == Some(own))
                })
            };
            let own = name.last().filter(|own| name.len() > 1 || !renamed(own))?;
            Some((
                scan.unmasked_column(own, self.model)
                    .filter(|_| name.len() == 1 || name.first() == Some(&scan.alias))?,
                direction.to_vec(),
            ))
        });
        let order: Vec<_> = order.collect::<Option<_>>()?;
        let (first, direction) = order.first()?;
        // An index gives its own order of nulls, or the reverse of it.
        let follows_index =
            table[*first].stored.indexed && direction.iter().all(|word| matches!(word, Part::Word("ASC" | "DESC")));
        let conjuncts = select.filter.clone().map_or(0, |filter| filter.into_conjuncts().len());
        let suits = follows_index
            && table.rows >= MIN_ROWS
            && scan.guard.finds_its_rows_by_index()
            && !self.guards.has_new_rows(scan.table)
            && scan.is_narrowed_only_by(table, table[*first].name(), conjuncts);
        let bounded = |bound: Expr| {
            Expr::bracketed(Form::Choice("least"), "LEAST(", vec![bound.cast_to("int8"), Expr::number(ALL_ROWS)], ")")
        };
        let skipped = query.offset.clone().map(|offset| bounded(offset.cast_to("int8").coalesce(Expr::number(0))));
        suits.then_some(Page {
            order,
            length: skipped.into_iter().fold(bounded(query.limit.clone()?), |length, skipped| length.op("+", skipped)),
        })
    }

    /// Replaces the scan's table with the visible rows of its page.
    pub(super) fn paged(&mut self, scan: &mut Scan, page: Page) {
        let Source::Stored(name, _) = &scan.stored else { return };
        let table = &self.model[scan.table];
        let (own, caller) = (scan.row.alias.clone(), scan.alias.clone());
        let from = |source: Source, alias: &str, filter: Option<Expr>| {
            Query::select(table.columns.iter().map(|column| Expr::column(alias, column.name())), [source], filter)
        };
        let first = |rows: Query, alias: &str, count: Expr| {
            let key = |(column, direction): &(ColumnId, Vec<Part>)| {
                Expr::Syntax(
                    Form::Clause,
                    [Part::Expr(Expr::column(alias, table[*column].name()))]
                        .into_iter()
                        .chain(direction.iter().cloned())
                        .collect(),
                )
            };
            Query { order: page.order.iter().map(key).collect(), limit: Some(count), ..rows }
        };
        let stored = |alias: &str| Source::Stored(TableName::clone(name), alias.to_owned());
        let guard = std::mem::replace(&mut scan.guard, Logic::TRUE).filter(Shape::Filter);
        let narrowing = Expr::all(std::mem::take(&mut scan.narrowing));

        // Both ways cost the same for a principal who sees about the square root of the table's rows times the page's.
        let stretch = page.length.clone().op("*", Expr::number((table.rows / 400).isqrt() as usize));
        let walked = first(from(stored(&caller), &caller, narrowing.clone()), &caller, stretch).into_source(&own);
        let head = self.guards.fresh_name();
        let with = Cte {
            materialized: Some(true),
            ..first(from(walked, &own, guard.clone()), &own, page.length.clone()).into_cte(head.clone())
        };
        let count = Query::select([Expr::count()], [Source::Cte(head.clone(), None)], None).into_expr(Subquery::Scalar);
        let is_full = count.op("=", page.length.clone());

        let visible = from(from(stored(&own), &own, guard).into_source(&caller), &caller, narrowing).fenced();
        let sorted = first(from(visible.into_source(&own), &own, Some(!is_full.clone())), &own, page.length.clone());
        let either = Body::SetOperation(
            Box::new(from(Source::Cte(head.clone(), None), &head, Some(is_full)).body),
            "UNION ALL",
            Box::new(Body::Nested(Box::new(sorted))),
        );
        scan.stored = Query { with: vec![with], ..either.into() }.into_source(&own);
    }
}

/// Whether each row of the table gives one row of the result, and the bounds are constants.
fn is_plain(query: &Query, select: &Select) -> bool {
    fn is_value(expr: &Expr) -> bool {
        match expr {
            Expr::Column(_) | Expr::Star(_) | Expr::Literal(_) | Expr::Param(_) => true,
            Expr::Cast(inner, _) => is_value(inner),
            _ => false,
        }
    }
    let is_constant = |bound: &Expr| matches!(bound, Expr::Param(_) | Expr::Literal(Literal::Number(_)));
    select.items.iter().all(|item| is_value(&item.expr))
        && query.limit.iter().chain(&query.offset).all(is_constant)
        && select.distinct.is_none()
        && select.group.is_empty()
        && select.having.is_none()
        && query.locks.is_empty()
        && !query.with_ties
}
