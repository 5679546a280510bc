//! Prints queries and their row sources.

use super::Printer;
use crate::sql::{Alias, Body, Cte, Item, Join, JoinKind, JoinOn, Query, Select, Source, TableName};

impl Printer<'_> {
    pub(super) fn nested(&mut self, query: &Query) {
        self.put("(");
        self.query(query);
        self.put(")");
    }

    pub(super) fn query(&mut self, query: &Query) {
        self.clause(if query.recursive { "WITH RECURSIVE " } else { "WITH " }, &query.with, " ", Self::cte);
        self.body(&query.body);
        self.exprs(" ORDER BY ", &query.order);
        self.put_if(self.dialect.is_sqlite() && query.limit.is_none() && query.offset.is_some(), " LIMIT -1");
        self.put_if(!query.with_ties && query.limit.is_some(), " LIMIT ");
        self.put_if(query.with_ties, " FETCH FIRST (");
        self.exprs("", query.limit.as_slice());
        self.put_if(query.with_ties, ") ROWS WITH TIES");
        self.exprs(" OFFSET ", query.offset.as_slice());
        for lock in &query.locks {
            self.put(" FOR ");
            self.put(lock.strength);
            self.clause(" OF ", &lock.of, "", Self::name);
            self.clause(" ", lock.wait.as_slice(), "", |printer, wait| printer.put(wait));
        }
    }

    fn cte(&mut self, cte: &Cte) {
        self.cte_name(&cte.name);
        self.clause(" (", &cte.columns, ")", Self::name);
        self.put(
            cte.materialized.map_or(
                " AS ",
                |materialized| if materialized { " AS MATERIALIZED " } else { " AS NOT MATERIALIZED " },
            ),
        );
        self.nested(&cte.query);
        self.put_if(!cte.traversal.is_empty(), " ");
        self.parts(&cte.traversal);
    }

    fn body(&mut self, body: &Body) {
        match body {
            Body::Select(select) => self.select(select),
            Body::Values(rows) => {
                self.clause("VALUES ", rows, "", |printer, row| printer.clause("(", row, ")", Self::expr))
            }
            Body::SetOperation(left, operation, right) => {
                for (side, after) in [(left, format!(" {operation} ")), (right, String::new())] {
                    // SQLite takes no parentheses here, and reads from left to right as its parser built the tree.
                    let compound = matches!(**side, Body::SetOperation(..)) && !self.dialect.is_sqlite();
                    self.put_if(compound, "(");
                    self.body(side);
                    self.put_if(compound, ")");
                    self.put(&after);
                }
            }
            Body::Nested(query) => self.nested(query),
            Body::Write(write) => self.write(write),
        }
    }

    fn select(&mut self, select: &Select) {
        self.put("SELECT");
        if let Some(keys) = &select.distinct {
            self.put(" DISTINCT");
            self.clause(" ON (", keys, ")", Self::expr);
        }
        self.clause(" ", &select.items, "", Self::item);
        self.sources(" FROM ", &select.from);
        self.exprs(" WHERE ", select.filter.as_slice());
        self.exprs(if select.group_distinct { " GROUP BY DISTINCT " } else { " GROUP BY " }, &select.group);
        self.exprs(" HAVING ", select.having.as_slice());
        self.clause(" WINDOW ", &select.windows, "", |printer, (name, window)| {
            printer.name(name);
            printer.put(" AS ");
            printer.expr(window);
        });
    }

    pub(super) fn item(&mut self, item: &Item) {
        self.expr(&item.expr);
        if let Some(alias) = &item.alias {
            self.put(" AS ");
            self.name(alias);
        }
    }

    pub(super) fn table(&mut self, table: &TableName) {
        self.put_if(table.only, "ONLY ");
        self.schema(table.schema.as_ref());
        self.name(&table.name);
    }

    fn alias(&mut self, alias: Option<&Alias>) {
        let Some(alias) = alias else { return };
        self.put(" AS ");
        self.name(&alias.name);
        self.clause(" (", &alias.columns, ")", |printer, (name, ty)| {
            printer.name(name);
            printer.clause(" ", ty.as_slice(), "", Self::type_name);
        });
    }

    pub(super) fn sources(&mut self, before: &str, sources: &[Source]) {
        let Some((first, others)) = sources.split_first() else { return };
        self.put(before);
        self.leftmost(first);
        self.clause(", ", others, "", Self::source);
    }

    /// SQLite may take a join in parentheses for a subquery, and needs none on the left.
    fn leftmost(&mut self, source: &Source) {
        match source {
            Source::Join(join) if self.dialect.is_sqlite() => self.join(join),
            other => self.source(other),
        }
    }

    fn join(&mut self, join: &Join) {
        self.leftmost(&join.left);
        self.put_if(matches!(join.on, JoinOn::Natural), " NATURAL");
        self.put(match join.kind {
            _ if matches!(join.on, JoinOn::Cross) => " CROSS JOIN ",
            JoinKind::Inner => " JOIN ",
            JoinKind::Left => " LEFT JOIN ",
            JoinKind::Right => " RIGHT JOIN ",
            JoinKind::Full => " FULL JOIN ",
        });
        self.source(&join.right);
        match &join.on {
            JoinOn::Cross | JoinOn::Natural => {}
            JoinOn::Using(columns, alias) => {
                self.clause(" USING (", columns, ")", Self::name);
                self.clause(" AS ", alias.as_slice(), "", Self::name);
            }
            JoinOn::Condition(condition) => self.exprs(" ON ", std::slice::from_ref(condition)),
        }
    }

    fn source(&mut self, source: &Source) {
        match source {
            Source::Named(table, alias) => {
                self.missed_a_table = true;
                self.table(table);
                self.alias(alias.as_ref());
            }
            Source::Cte(name, alias) => {
                self.cte_name(name);
                let own = self.renames_ctes().then(|| Alias::new(name));
                self.alias(alias.as_ref().or(own.as_ref()));
            }
            Source::Scan(scan) => match self.scans.and_then(|scans| scans.get(*scan)) {
                Some(source) => self.source(source),
                None => self.missed_a_table = true,
            },
            Source::Stored(table, alias) => {
                self.table(table);
                self.put(" AS ");
                self.name(alias);
            }
            Source::Derived { lateral, query, alias } => {
                self.put_if(*lateral, "LATERAL ");
                self.nested(query);
                self.alias(alias.as_ref());
            }
            Source::Functions { calls, ordinality, alias } => {
                let (before, after) = if calls.len() > 1 { ("ROWS FROM (", ")") } else { ("", "") };
                self.clause(before, calls, after, Self::expr);
                self.put_if(*ordinality, " WITH ORDINALITY");
                self.alias(alias.as_ref());
            }
            Source::Join(join) => {
                self.put("(");
                self.join(join);
                self.put(")");
                self.alias(join.alias.as_ref());
            }
        }
    }
}
