//! Walks a query: its `WITH`, its body, and the clauses around them.

use super::facts::{Facts, Kind};
use super::reference::Found;
use super::scope::{Column, Columns, Frame, Namespace};
use super::{Hazard, Rewriter, Rewritten};
use crate::model::Dialect;
use crate::sql::{Body, Cte, Expr, Form, Item, Literal, Part, Printer, Query, Refusal, Select};

/// Postgres takes no longer select list.
const MAX_ITEMS: usize = 1664;

impl Rewriter<'_> {
    /// Returns the query's columns. `outermost` says that its select list is the last thing to be evaluated.
    pub(super) fn query(&mut self, query: &mut Query, outermost: bool) -> Rewritten<Columns> {
        let ctes = self.ctes.len();
        self.with(query, |this, cte| this.query(&mut cte.query, false))?;
        let columns = self.query_body(query, outermost)?;
        self.ctes.truncate(ctes);
        Ok(columns)
    }

    /// Walks the `WITH` queries with `walk`, and leaves them in scope.
    pub(super) fn with(
        &mut self,
        query: &mut Query,
        mut walk: impl FnMut(&mut Self, &mut Cte) -> Rewritten<Columns>,
    ) -> Rewritten<()> {
        self.count_row_sources(query.with.len())?;
        let first = self.ctes.len();
        // In SQLite each of them sees all, with or without `RECURSIVE`.
        if query.recursive || self.dialect.is_sqlite() {
            self.ctes.extend(query.with.iter().map(|cte| (cte.name.clone(), declared_columns(cte, Facts::UNKNOWN))));
        }
        for (place, cte) in query.with.iter_mut().enumerate() {
            // Its own rows come from a work table, into which no condition is moved.
            if let Some((_, columns)) = self.ctes.get_mut(first + place) {
                *columns = declared_columns(cte, Facts::default());
            }
            let failures = self.failures;
            let mut columns = walk(self, cte)?.renamed(cte.columns.iter());
            for name in &cte.traversal_columns {
                columns.known.push(Column { in_star: false, ..Column::computed(name.clone(), Facts::UNKNOWN) });
                columns.append(Columns::unknown())?;
            }
            if self.failures > failures {
                self.risk(Hazard::AfterScan);
            }
            match self.ctes.get_mut(first + place) {
                Some(known) => known.1 = columns,
                None => self.ctes.push((cte.name.clone(), columns)),
            }
        }
        Ok(())
    }

    /// All of a query but its `WITH`.
    pub(super) fn query_body(&mut self, query: &mut Query, outermost: bool) -> Rewritten<Columns> {
        let columns = match &mut query.body {
            Body::Select(select) => self.select(select, &mut query.order, outermost)?,
            body => {
                let columns = self.body(body)?;
                let names = Namespace { columns: columns.clone(), ..Namespace::default() };
                self.frames.push(Frame { names, ..Frame::default() });
                // In SQLite a name here only picks a column, and may repeat that column's qualifier.
                let sqlite = self.dialect.is_sqlite();
                let mut keys = query.order.iter_mut().filter_map(sorted_value);
                keys.try_for_each(|key| {
                    if sqlite && matches!(key.without_collation(), Expr::Column(_)) { Ok(()) } else { self.early(key) }
                })?;
                self.frames.pop();
                if !outermost || !query.order.is_empty() || !matches!(body, Body::Values(_)) {
                    columns.known.iter().for_each(|column| self.evaluated_early(column.facts));
                }
                columns
            }
        };
        for bound in query.limit.iter_mut().chain(&mut query.offset) {
            let facts = self.expr(bound)?;
            // A negative one is an error.
            let constant =
                bound.is_count() || matches!(bound, Expr::Literal(Literal::Null)) && !self.dialect.is_sqlite();
            self.outcome(facts, constant.then_some(facts.kind));
        }
        // A lock further out would reach into the page, whose two ways are a union.
        if outermost && !self.dialect.is_sqlite() {
            self.note_page(query);
        }
        Ok(columns)
    }

    fn body(&mut self, body: &mut Body) -> Rewritten<Columns> {
        match body {
            Body::Select(select) => self.select(select, &mut [], false),
            Body::Nested(query) => self.query(query, false),
            Body::Values(rows) => self.values(rows),
            Body::SetOperation(left, _, right) => {
                let (mut columns, others) = (self.body(left)?, self.body(right)?);
                let aligned = !columns.open && !others.open;
                for (place, column) in columns.known.iter_mut().enumerate() {
                    column.facts = column.facts.or(others
                        .known
                        .get(place)
                        .filter(|_| aligned)
                        .map_or(Facts::UNKNOWN, |other| other.facts));
                    self.failures += usize::from(column.facts.fallible);
                }
                if columns.open {
                    self.failures += 1;
                    columns.append(Columns::unknown())?;
                }
                Ok(columns)
            }
            Body::Write(_) => {
                Err(Refusal::unsupported("a write in a nested `WITH`", "put it in the statement's own `WITH`"))
            }
        }
    }

    fn values(&mut self, rows: &mut [Vec<Expr>]) -> Rewritten<Columns> {
        let mut columns: Vec<Facts> = Vec::new();
        // Several rows are computed by a scan of their own, but a single one is merged into the query around it.
        let (merged, mut open) = (rows.len() == 1, false);
        for (place, value) in rows.iter_mut().flat_map(|row| row.iter_mut().enumerate()) {
            open |= value.expands();
            let facts = self.expr(value)?;
            match columns.get_mut(place) {
                Some(column) => {
                    *column = column.or(facts);
                    self.failures += usize::from(column.fallible);
                }
                None => columns.push(facts),
            }
        }
        if open {
            return Ok(Columns::unknown());
        }
        let known = columns.into_iter().zip(1..).map(|(facts, number): (_, usize)| {
            Column::computed(format!("column{number}"), Facts { fallible: facts.fallible && merged, ..facts })
        });
        Ok(Columns { known: known.collect(), open })
    }

    fn select(&mut self, select: &mut Select, order: &mut [Expr], outermost: bool) -> Rewritten<Columns> {
        let names = self.sources(&mut select.from)?;
        let narrowed = names.unpadded.clone();
        let pairs_keys = (select.distinct.is_some() || !select.group.is_empty()) && !self.dialect.is_sqlite();
        let walked = pairs_keys.then(Default::default);
        self.frames.push(Frame { names, walked, outermost, ..Frame::default() });
        select.filter = self.condition(select.filter.take(), &narrowed, true)?;
        let by_output = self.group(select)?;
        let columns = self.items(&mut select.items)?;
        select.having = self.having(select.having.take())?;

        let mut sorts_by_output = by_output || select.distinct.is_some() || !outermost;
        let keys = order.iter_mut().filter_map(sorted_value).chain(select.distinct.iter_mut().flatten());
        for key in keys {
            match output_of(key, &columns, self.dialect) {
                Some(column) => self.evaluated_early(column.facts),
                None if matches!(key, Expr::Literal(_)) => sorts_by_output = true,
                None => self.early(key)?,
            }
        }
        select.windows.iter_mut().try_for_each(|(_, window)| self.early(window))?;
        if sorts_by_output || select.items.iter().any(|item| item.expr.expands()) && columns.open {
            columns.known.iter().for_each(|column| self.evaluated_early(column.facts));
        }

        let mut dependents = self.frames.pop().map(|frame| frame.dependents).unwrap_or_default();
        dependents.sort();
        dependents.dedup();
        dependents.retain(|parts| !select.group.iter().any(|key| matches!(key, Expr::Column(own) if own == parts)));
        select.group.extend(dependents.into_iter().map(Expr::Column));
        Ok(columns)
    }

    /// Walks `GROUP BY`, and notes the tables whose key it holds. Returns whether it names an item of the select list.
    fn group(&mut self, select: &mut Select) -> Rewritten<bool> {
        let mut by_output = false;
        let mut grouped = Vec::new();
        for key in select.group.iter_mut().flat_map(plain_keys) {
            let is_input = |name: &str| {
                self.frames.last().is_some_and(|frame| frame.names.columns.find(name, self.dialect).is_some())
            };
            let item = match &*key {
                Expr::Literal(Literal::Number(position)) => {
                    Some(position.parse::<usize>().ok().and_then(|position| self.item_at(&select.items, position)))
                }
                Expr::Column(parts) => match parts.as_slice() {
                    [name] if !is_input(name) => {
                        let item = select.items.iter().find(|item| self.dialect.same_name(&item.name(), name));
                        item.map(|item| Some(item.expr.clone()))
                    }
                    _ => None,
                },
                _ => None,
            };
            let value = item.clone().unwrap_or_else(|| matches!(key, Expr::Column(_)).then(|| key.clone()));
            if let Some(Expr::Column(mut parts)) = value
                && let Found::Column(level, column) = self.find(&mut parts)?
                && level + 1 == self.frames.len()
            {
                grouped.extend(column.origin);
            }
            by_output |= item.is_some() || matches!(key, Expr::Syntax(Form::Clause, _));
            if item.is_none() {
                self.early(key)?;
            }
        }
        let keyed = grouped.iter().map(|(scan, _)| *scan).filter(|scan| {
            let columns: Vec<_> =
                grouped.iter().filter(|(other, _)| other == scan).map(|(_, column)| *column).collect();
            self.scans.get(*scan).is_some_and(|scan| scan.is_keyed_by(&columns, self.model))
        });
        // SQLite lets a query use any column beside those that it groups by.
        let keyed = keyed.filter(|_| !self.dialect.is_sqlite()).collect();
        if let Some(frame) = self.frames.last_mut() {
            frame.grouped_by_key = keyed;
        }
        Ok(by_output)
    }

    /// The expression at a position of the select list, counted from 1 with each `*` spelled out.
    fn item_at(&self, items: &[Item], position: usize) -> Option<Expr> {
        let mut before = position.checked_sub(1)?;
        for item in items {
            let spelled = match &item.expr {
                Expr::Star(qualifiers) => self.star(&mut qualifiers.clone()).ok()?.1?,
                Expr::Field(_, None) => return None,
                other if before == 0 => return Some(other.clone()),
                _ => vec![Expr::NULL],
            };
            if let Some(found) = spelled.get(before) {
                return Some(found.clone());
            }
            before -= spelled.len();
        }
        None
    }

    /// Walks a select list.
    fn items(&mut self, items: &mut Vec<Item>) -> Rewritten<Columns> {
        let regroups = self.frames.last().is_some_and(|frame| !frame.grouped_by_key.is_empty());
        let mut columns = Columns::default();
        for mut item in std::mem::take(items) {
            let Expr::Star(qualifiers) = &mut item.expr else {
                columns.append(self.item(&mut item)?)?;
                items.push(item);
                continue;
            };
            match self.star(qualifiers)? {
                (_, Some(spelled)) if regroups => {
                    for mut item in spelled.into_iter().map(Item::from) {
                        columns.append(self.item(&mut item)?)?;
                        items.push(item);
                    }
                }
                (all, _) => {
                    self.expr(&mut item.expr)?;
                    let known = all
                        .known
                        .into_iter()
                        .filter(|column| column.in_star)
                        .map(|column| Column::computed(column.name, column.facts));
                    columns.append(Columns { known: known.collect(), open: all.open })?;
                    items.push(item);
                }
            }
        }
        if columns.known.len() > MAX_ITEMS {
            return Err(Refusal::too_large(format!("a select list has more than {MAX_ITEMS} columns")));
        }
        Ok(columns)
    }

    /// Walks a key or item. Postgres pairs those that are equal, which two subqueries with their own guards are not.
    pub(super) fn repeated(&mut self, expr: &mut Expr) -> Rewritten<Facts> {
        let Some(walked) = self.frames.last().and_then(|frame| frame.walked.as_ref()) else { return self.expr(expr) };
        let text = Printer::unsecured_expression(expr, self.dialect);
        if let Some((known, facts)) = walked.get(&text) {
            expr.clone_from(known);
            return Ok(*facts);
        }
        let row_sources = self.row_sources;
        let facts = self.expr(expr)?;
        if self.row_sources > row_sources
            && let Some(walked) = self.frames.last_mut().and_then(|frame| frame.walked.as_mut())
        {
            walked.insert(text, (expr.clone(), facts));
        }
        Ok(facts)
    }

    /// Walks an item other than a `*`. Its column keeps the name that it had, whatever becomes of the expression.
    pub(super) fn item(&mut self, item: &mut Item) -> Rewritten<Columns> {
        let mut name = item.name();
        let facts = if matches!(item.expr, Expr::Column(_)) {
            self.reference(&mut item.expr, true)?
        } else {
            self.repeated(&mut item.expr)?
        };
        // As one value, a row can fail when it is sorted or grouped.
        self.failures += usize::from(facts.kind == Kind::Row);
        if item.expr.expands() || item.alias.is_none() && name == Expr::UNKNOWN_NAME {
            self.evaluated_early(facts);
            return Ok(Columns::unknown());
        }
        if let Some(frame) = self.frames.last().filter(|frame| frame.outermost && self.dialect.is_sqlite()) {
            // In a result, SQLite names a rowid after its column, and a merged column by its text.
            name = item.name();
            let is_coalesced = frame.names.coalesced.iter().any(|own| self.dialect.same_name(own, &name));
            if is_coalesced && matches!(&item.expr, Expr::Column(parts) if parts.len() == 1) {
                item.alias = Some(name.clone());
            }
        } else if item.name() != name {
            item.alias = Some(name.clone());
        }
        Ok(Columns { known: vec![Column::computed(name, facts)], open: false })
    }
}

/// The columns of a recursive query, as far as they show before it is walked.
fn declared_columns(cte: &Cte, facts: Facts) -> Columns {
    let items = cte.query.body.first_items();
    let named = items.iter().filter(|item| !item.expr.expands()).map(|item| Column::computed(item.name(), facts));
    let open = items.is_empty() || items.iter().any(|item| item.expr.expands());
    Columns { known: named.chain(open.then(|| Column::computed(String::new(), facts))).collect(), open }
        .renamed(cte.columns.iter())
}

/// The value of a sort key, without its direction.
fn sorted_value(key: &mut Expr) -> Option<&mut Expr> {
    match key {
        Expr::Syntax(_, parts) => parts.first_mut()?.exprs_mut().first_mut(),
        _ => None,
    }
}

/// The output column that a sort key names, by name or by position.
fn output_of<'c>(key: &Expr, columns: &'c Columns, dialect: Dialect) -> Option<&'c Column> {
    match key {
        Expr::Column(parts) if parts.len() == 1 => columns.find(parts.first()?, dialect),
        Expr::Literal(Literal::Number(position)) if !columns.open => {
            columns.known.get(position.parse::<usize>().ok()?.checked_sub(1)?)
        }
        _ => None,
    }
}

/// `GROUP BY (a, b)` groups by `a` and `b`.
fn plain_keys(key: &mut Expr) -> Vec<&mut Expr> {
    if !matches!(key, Expr::Syntax(Form::Row, parts) if matches!(parts.first(), Some(Part::Word("(")))) {
        return vec![key];
    }
    match key {
        Expr::Syntax(_, parts) => parts.iter_mut().flat_map(Part::exprs_mut).collect(),
        _ => Vec::new(),
    }
}
