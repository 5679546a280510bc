//! Binds `INSERT`, `UPDATE` and `DELETE`.
//!
//! Where a write is checked in place, its clauses see the table as it is stored. In a script they become a plain read of it.

use super::bound::{Action, Assignment, Clause, Condition, Conflict, Insert, Item, Matching, Target, Upsert, Write};
use super::namespace::{Columns, Namespace, Relation};
use super::position::{Around, Position};
use super::scope::{Role, Scope};
use super::{Resolver, row_value};
use crate::model::{Table, TableId, TableKind};
use crate::rewrite::Rewritten;
use crate::rewrite::ids::{ReferenceId, WriteId};
use crate::sql::{self, Alias, Ident, Named, Refusal, TableName, written};

impl Resolver<'_> {
    pub(super) fn write(
        &mut self,
        write: &written::Write,
        outer: &Scope<'_>,
        is_outermost: bool,
    ) -> Rewritten<(WriteId, Columns)> {
        let (table, is_scripted) = (self.table_id(&write.table)?, self.env.dialect.sees_its_own_writes);
        self.refuse_writing_through(table)?;
        let (described, set) = (&self.env.model[table], assignments_of(write));
        let ruling = self.env.model.ruling(table);
        let copies = if is_scripted { row_value::split(set)? } else { None };
        let set = copies.as_deref().unwrap_or(set);
        if is_scripted {
            refuse_without_identity(described)?;
        }
        let is_insert = matches!(write.action, sql::Action::Insert(_));
        if ruling != table {
            self.refuse_what_only_a_partition_has(table, is_insert, set)?;
        }
        let outer = match is_insert || is_scripted {
            true => outer,
            false => &outer.changing((write.alias == described.id.name).then_some(table)),
        };

        let first = self.out.references.next_id();
        let (mut action, names) = match &write.action {
            sql::Action::Insert(insert) => (
                Action::Insert(self.insert(insert, set, (table, &write.alias), outer)?),
                self.target(table, &write.alias),
            ),
            sql::Action::Update { from, filter, .. } => {
                let (matching, names, aggregates) =
                    self.matching((table, &write.alias), from, filter.as_ref(), outer)?;
                let scope = &outer.enter(&names, if is_scripted { Role::Query } else { Role::Stored });
                let set = self.assignments(set, &self.env.model[ruling], scope)?;
                if is_scripted {
                    self.refuse_aggregates_since(aggregates, scope)?;
                }
                (Action::Update(matching, set), names)
            }
            sql::Action::Delete { from, filter } => {
                let (matching, names, _) = self.matching((table, &write.alias), from, filter.as_ref(), outer)?;
                (Action::Delete(matching), names)
            }
        };
        let earlier_uses = self.out.uses.since(Default::default());
        let earlier_references = self.out.references.since(Default::default());
        let (returning, columns) = match is_scripted {
            true => (self.returning_of_script(&write.returning, table, outer)?, Columns::default()),
            false => {
                let scope = &outer.enter(&names, if is_insert { Role::Inserted } else { Role::Stored });
                self.returning(&write.returning, &write.alias, scope)?
            }
        };
        if let (Action::Delete(matching), false) = (&mut action, is_scripted) {
            matching.joined = self.joined(ruling, matching, &returning, &names, first);
        }

        let aborts = described.resolves_conflicts && !matches!(action, Action::Delete(_));
        let bound = Write {
            table: ruling,
            named: table,
            only: write.table.only,
            alias: write.alias.clone(),
            resolution: write.resolution.or(aborts.then_some("OR ABORT")),
            action,
            returning,
            is_outermost,
            has_copies: copies.is_some(),
            earlier_uses,
            earlier_references,
        };
        Ok((self.out.writes.add(bound), columns))
    }

    /// The table being written, as it is stored.
    fn target(&self, table: TableId, name: &str) -> Namespace {
        Namespace::of(Relation {
            table: Some(table),
            is_unaliased: self.env.dialect.same_name(name, &self.env.model[table].id.name),
            ..Relation::derived(name, self.table_columns(table, None))
        })
    }

    fn insert(
        &mut self,
        insert: &written::Insert,
        set: &[written::Assignment],
        (id, alias): (TableId, &str),
        scope: &Scope<'_>,
    ) -> Rewritten<Insert> {
        let (table, mut names) = (&self.env.model[id], insert.columns.clone());
        let rows = insert.rows.as_ref().map(|rows| self.query(rows, scope, Position::Inserted)).transpose()?;
        if let Some((_, given)) = rows.as_ref().filter(|_| names.is_empty()) {
            let skips = self.env.dialect.insert_skips_generated_columns;
            let width = if given.is_open || skips { usize::MAX } else { given.known.len() };
            let known = self.env.drift.places(self.env.model, id).into_iter().map_while(|id| Some(&table[id?]));
            names.extend(
                known.filter(|column| !skips || !column.is_derived()).take(width).map(|own| own.name().to_owned()),
            );
            self.out.reliance.is_wide = true;
        }
        let ruling = &self.env.model[self.env.model.ruling(id)];
        let column = |name: Ident| ruling.column(&name).ok_or_else(|| scope.unknown_column(&name)).map(|id| (name, id));
        Ok(Insert {
            columns: names.into_iter().map(column).collect::<Rewritten<_>>()?,
            overriding: insert.overriding,
            rows: rows.map(|(rows, _)| rows),
            conflict: insert.conflict.as_ref().map(|own| self.conflict(own, set, (id, alias), scope)).transpose()?,
        })
    }

    fn conflict(
        &mut self,
        conflict: &written::Conflict,
        set: &[written::Assignment],
        (table, alias): (TableId, &str),
        outer: &Scope<'_>,
    ) -> Rewritten<Conflict> {
        let (mut names, first) = (self.target(table, alias), self.out.references.next_id());
        let scope = &outer.enter(&names, Role::Stored);
        let (index, index_filter) =
            (self.exprs(&conflict.index, scope)?, self.optional(conflict.index_filter.as_ref(), scope)?);
        let arbiters = self.out.references.since(first);
        arbiters.ids().for_each(|id| self.out.references[id].is_evaluated = false);
        let bound = Conflict { constraint: conflict.constraint.clone(), index, index_filter, arbiters, upsert: None };
        if set.is_empty() {
            return Ok(bound);
        }

        let mut proposed = self.target(table, Upsert::EXCLUDED);
        proposed.relations.iter_mut().for_each(|relation| relation.is_unaliased = false);
        names.append(proposed)?;
        let (scope, table) = (&outer.enter(&names, Role::Stored), &self.env.model[self.env.model.ruling(table)]);
        let filter = conflict.filter.as_ref().map(|filter| self.term(filter, scope)).transpose()?;
        let set = self.assignments(set, table, scope)?;
        self.refuse_computed_proposals(table, arbiters.end)?;
        Ok(Conflict { upsert: Some(Upsert { set, filter }), ..bound })
    }

    /// Postgres computes a view's columns for the proposed row too, from whatever rows that points at.
    fn refuse_computed_proposals(&self, table: &Table, first: ReferenceId) -> Rewritten<()> {
        let is_computed = |name: &str| table.column(name).is_some_and(|id| table[id].stored.computed);
        let mut references = self.out.references.within(self.out.references.since(first));
        let reads_one = references.any(|reference| match reference.qualifier.as_deref() {
            Some(qualifier) => qualifier == Upsert::EXCLUDED && is_computed(&reference.name),
            None => reference.name == Upsert::EXCLUDED && table.columns.iter().any(|column| column.stored.computed),
        });
        if reads_one {
            return Err(Refusal::unsupported(
                "a view's computed column in `excluded`",
                "use the columns that you insert",
            ));
        }
        Ok(())
    }

    /// With the names that it brings, and the number of aggregates before its `WHERE`. Those in `FROM` are other queries'.
    fn matching(
        &mut self,
        (table, alias): (TableId, &str),
        from: &[written::Source],
        filter: Option<&written::Expr>,
        outer: &Scope<'_>,
    ) -> Rewritten<(Matching, Namespace, usize)> {
        let scan = self.env.dialect.sees_its_own_writes.then(|| self.out.uses.next_id());
        let read = scan.map(|_| as_a_source(&self.env.model[table], alias));
        let (from, joined) = self.sources(read.iter().chain(from), outer, &Around::default())?;
        let mut names = if scan.is_some() { Namespace::default() } else { self.target(table, alias) };
        names.append(joined)?;
        let aggregates = self.aggregates.len();
        let filter = match scan {
            Some(_) => Condition {
                narrows: names.unpadded.clone(),
                ..self.condition(filter, Clause::Filter, &outer.enter(&names, Role::Query))?
            },
            None => self.condition(filter, Clause::Target, &outer.enter(&names, Role::Stored))?,
        };
        let earlier_uses = self.out.uses.since(Default::default());
        Ok((Matching { from, filter, scan, earlier_uses, joined: None }, names, aggregates))
    }

    fn assignments(
        &mut self,
        set: &[written::Assignment],
        table: &Table,
        scope: &Scope<'_>,
    ) -> Rewritten<Vec<Assignment>> {
        let (mut bound, mut assigned) = (Vec::new(), Vec::new());
        for assignment in set {
            let mut targets = Vec::new();
            for sql::Target { column: name, within } in &assignment.targets {
                let column = table.column(name).ok_or_else(|| scope.unknown_column(name))?;
                // The database would take the last value, whichever was checked.
                if self.env.dialect.takes_repeated_assignments && assigned.contains(&column) {
                    return Err(Refusal::unsupported(&format!("a second assignment to `{name}`"), "keep only one"));
                }
                assigned.push(column);
                let within = within.iter().map(|part| part.try_map(|subscript| self.term(subscript, scope)));
                targets.push(Target { name: name.clone(), column, within: within.collect::<Rewritten<_>>()? });
            }
            bound.push(Assignment { targets, value: self.term(&assignment.value, scope)? });
        }
        Ok(bound)
    }

    /// Each `*` is spelled out, because the stored table may have gained a column.
    fn returning(
        &mut self,
        items: &[written::Item],
        target: &Ident,
        scope: &Scope<'_>,
    ) -> Rewritten<(Vec<Item>, Columns)> {
        let is_the_target = |row: &written::Expr| match row {
            sql::Expr::Star(parts) => parts.last() == Some(target),
            sql::Expr::Column(parts) => scope.row(parts).is_some_and(|relation| relation.name == *target),
            _ => false,
        };
        let (mut bound, mut columns) = (Vec::new(), Columns::default());
        for item in items {
            let star = match &item.expr {
                sql::Expr::Field(row, None) if is_the_target(row) => Some(std::slice::from_ref(target)),
                sql::Expr::Star(qualifiers) => Some(qualifiers.as_slice()),
                _ => None,
            };
            self.out.reliance.is_wide |= star.is_some();
            let each = match star {
                Some(star) => {
                    self.spelled(scope.spelled_star(star)?.ok_or_else(Refusal::of_unnamed_columns)?, scope)?
                }
                None => vec![self.item(item, scope, false, &mut None)?],
            };
            for (item, own) in each {
                bound.push(item);
                columns.append(own)?;
            }
        }
        Ok((bound, columns))
    }

    /// It becomes a query on the written rows, which have their table's name.
    fn returning_of_script(
        &mut self,
        items: &[written::Item],
        table: TableId,
        outer: &Scope<'_>,
    ) -> Rewritten<Vec<Item>> {
        let names = self.target(table, &self.env.model[table].id.name.to_ascii_lowercase());
        let (outer, aggregates) = (outer.after_the_write(), self.aggregates.len());
        let scope = &outer.enter(&names, Role::Query);
        self.out.reliance.is_wide |= items.iter().any(|item| item.expr.expands());
        let item = |item: &written::Item| {
            Ok(Item { term: self.term(&item.expr, scope)?, alias: item.alias.clone(), name: None, defines: None })
        };
        let items = items.iter().map(item).collect::<Rewritten<_>>()?;
        self.refuse_aggregates_since(aggregates, scope).map(|()| items)
    }

    /// For expressions that move into a select list, where an aggregate would no longer be an error.
    fn refuse_aggregates_since(&self, first: usize, scope: &Scope<'_>) -> Rewritten<()> {
        if self.aggregates.iter().skip(first).any(|level| *level == scope.level()) {
            return Err(Refusal::unsupported("an aggregate in `SET` or `RETURNING`", "put it in a subquery"));
        }
        Ok(())
    }
}

fn assignments_of(write: &written::Write) -> &[written::Assignment] {
    match &write.action {
        sql::Action::Update { set, .. } => set,
        sql::Action::Insert(sql::Insert { conflict: Some(conflict), .. }) => &conflict.set,
        sql::Action::Insert(_) | sql::Action::Delete { .. } => &[],
    }
}

fn as_a_source(table: &Table, alias: &str) -> written::Source {
    let name = TableName { name: table.id.name.to_ascii_lowercase(), ..TableName::of(&table.id, false) };
    sql::Source::Table(Named {
        table: name,
        alias: (!table.same_name(alias, &table.id.name)).then(|| Alias::new(alias)),
    })
}

/// A script finds its rows again by their identities.
fn refuse_without_identity(table: &Table) -> Rewritten<()> {
    let construct = match table.kind {
        _ if !table.identity.is_empty() => return Ok(()),
        TableKind::View => "a write to a view or a virtual table",
        _ => "a write to a table whose columns hide its rowid",
    };
    Err(Refusal::unsupported(construct, "write to a table with a key, or use a privileged handle"))
}
