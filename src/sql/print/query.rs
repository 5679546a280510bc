//! Prints queries and their row sources.

use super::{Layout, Printer, Table};
use crate::sql::{Alias, Body, Cte, Guarded, Item, Join, JoinKind, JoinOn, Named, Query, Select, Source, TableName};

impl Printer<'_> {
    pub(super) fn nested<T: Table>(&mut self, query: &Query<T>) {
        if self.layout == Layout::Brief {
            return self.put("(SELECT …)");
        }
        self.put("(");
        self.indented(|printer| {
            printer.new_line();
            printer.query(query);
        });
        self.new_line();
        self.put(")");
    }

    pub(super) fn query<T: Table>(&mut self, query: &Query<T>) {
        let outer_ctes = self.ctes.len();
        self.ctes.extend(query.with.iter().filter(|_| query.recursive).map(|cte| cte.name.clone()));
        self.clause(if query.recursive { "WITH RECURSIVE " } else { "WITH " }, &query.with, "\n", Self::cte);
        self.body(&query.body);
        self.exprs("\nORDER BY ", &query.order);
        self.words_if(
            self.dialect.offset_needs_a_limit && query.limit.is_none() && query.offset.is_some(),
            "\nLIMIT -1",
        );
        self.words_if(!query.with_ties && query.limit.is_some(), "\nLIMIT ");
        self.words_if(query.with_ties, "\nFETCH FIRST (");
        self.exprs("", query.limit.as_slice());
        self.put_if(query.with_ties, ") ROWS WITH TIES");
        self.exprs("\nOFFSET ", query.offset.as_slice());
        for lock in &query.locks {
            self.words("\nFOR ");
            self.put(lock.strength);
            self.clause(" OF ", &lock.of, "", Self::name);
            self.clause(" ", lock.wait.as_slice(), "", |printer, wait| printer.put(wait));
        }
        self.ctes.truncate(outer_ctes);
    }

    fn cte<T: Table>(&mut self, cte: &Cte<T>) {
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
        self.ctes.push(cte.name.clone());
    }

    fn body<T: Table>(&mut self, body: &Body<T>) {
        match body {
            Body::Select(select) => self.select(select),
            Body::Values(rows) => {
                self.clause("VALUES ", rows, "", |printer, row| printer.clause("(", row, ")", Self::expr))
            }
            Body::SetOperation(left, operation, right) => {
                for (side, after) in [(left, Some(operation)), (right, None)] {
                    let compound = matches!(**side, Body::SetOperation(..)) && !self.dialect.reads_left_to_right;
                    self.put_if(compound, "(");
                    self.body(side);
                    self.put_if(compound, ")");
                    self.clause("\n", after.as_slice(), "\n", |printer, words| printer.put(words));
                }
            }
            Body::Nested(query) => self.nested(query),
            Body::Write(write) => self.write(write),
            Body::Command(command) => self.parts(&command.parts),
        }
    }

    fn select<T: Table>(&mut self, select: &Select<T>) {
        self.put("SELECT");
        if let Some(keys) = &select.distinct {
            self.put(" DISTINCT");
            self.clause(" ON (", keys, ")", Self::expr);
        }
        self.clause(" ", &select.items, "", Self::item);
        self.sources("\nFROM ", &select.from);
        self.exprs("\nWHERE ", select.filter.as_slice());
        self.exprs(if select.group_distinct { "\nGROUP BY DISTINCT " } else { "\nGROUP BY " }, &select.group);
        self.exprs("\nHAVING ", select.having.as_slice());
        self.clause("\nWINDOW ", &select.windows, "", |printer, (name, window)| {
            printer.name(name);
            printer.put(" AS ");
            printer.expr(window);
        });
    }

    pub(super) fn item<T: Table>(&mut self, item: &Item<T>) {
        self.expr(&item.expr);
        if let Some(alias) = &item.alias {
            self.put(" AS ");
            self.name(alias);
        }
    }

    pub(super) fn table(&mut self, table: &TableName) {
        self.put_if(table.only, "ONLY ");
        let is_placed = self.placed.contains(&table.name.as_str()) && !self.ctes.contains(&table.name);
        let moved = self.moved.filter(|_| is_placed).map(|(_, schema)| schema);
        self.schema(table.schema.as_deref().or(moved));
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

    pub(super) fn sources<T: Table>(&mut self, before: &str, sources: &[Source<T>]) {
        let Some((first, others)) = sources.split_first() else { return };
        self.words(before);
        self.leftmost(first);
        self.clause(", ", others, "", Self::source);
    }

    /// SQLite may take a join in parentheses for a subquery, and needs none on the left.
    fn leftmost<T: Table>(&mut self, source: &Source<T>) {
        match source {
            Source::Join(join) if self.dialect.reads_left_to_right => self.join(join),
            other => self.source(other),
        }
    }

    fn join<T: Table>(&mut self, join: &Join<T>) {
        self.leftmost(&join.left);
        self.words("\n");
        self.put_if(matches!(join.on, JoinOn::Natural), "NATURAL ");
        self.put(match join.kind {
            _ if matches!(join.on, JoinOn::Cross) => "CROSS JOIN ",
            JoinKind::Inner => "JOIN ",
            JoinKind::Left => "LEFT JOIN ",
            JoinKind::Right => "RIGHT JOIN ",
            JoinKind::Full => "FULL JOIN ",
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

    fn source<T: Table>(&mut self, source: &Source<T>) {
        match source {
            Source::Table(table) => table.print(self),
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

impl Table for Named {
    fn print(&self, printer: &mut Printer<'_>) {
        printer.table(&self.table);
        printer.alias(self.alias.as_ref());
    }
}

impl Table for Guarded {
    fn print(&self, printer: &mut Printer<'_>) {
        match self {
            Self::Stored(table, alias) => {
                printer.table(table);
                printer.put(" AS ");
                printer.name(alias);
            }
            Self::Cte(name, alias) => {
                printer.cte_name(name);
                let own = printer.renames_ctes.then(|| Alias::new(name));
                printer.alias(alias.as_ref().or(own.as_ref()));
            }
            Self::Probed(table) => printer.name(table),
        }
    }
}
