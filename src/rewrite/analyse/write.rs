//! Walks a write, and says what it does to its table.

use super::Analyser;
use super::needs::{Operation, Reach, WriteNeeds};
use crate::model::{Interception, Table, TableKind};
use crate::rewrite::Rewritten;
use crate::rewrite::ids::WriteId;
use crate::rewrite::resolve::bound::{Action, Assignment, Body, Conflict, Expr, Insert, Matching, Term, Upsert, Write};
use crate::sql::Part;

impl<'r> Analyser<'r> {
    pub(super) fn write(&mut self, id: WriteId) -> Rewritten<()> {
        let (write, before) = (&self.resolved.writes[id], self.tally);
        let mut needs = match &write.action {
            Action::Insert(insert) => self.insert(insert, write)?,
            Action::Update(matching, set) => {
                let reach = self.matching(matching, write)?;
                let operation = self.assignments(set)?;
                WriteNeeds { operation, reach, ..WriteNeeds::default() }
            }
            Action::Delete(matching) => WriteNeeds { reach: self.matching(matching, write)?, ..WriteNeeds::default() },
        };
        // A subquery may give other rows each time that it runs, as with a `LIMIT` and no order.
        needs.may_differ = self.tally.volatiles > before.volatiles || self.tally.row_sources > before.row_sources;
        needs.put_to_use = self.returning(write)?;
        let meets = |rules| needs.operation.meets(rules, write.table, self.env.model);
        needs.meets_a_rule =
            meets(Interception::ALSO_RULES) || meets(Interception::INSTEAD_RULES) && !self.needs_returning(write);
        self.out.writes[id] = needs;
        Ok(())
    }

    fn insert(&mut self, insert: &'r Insert, write: &Write) -> Rewritten<WriteNeeds<'r>> {
        insert.rows.into_iter().try_for_each(|rows| self.query(rows))?;
        let rows = self.listed_rows(insert);
        let is_defaulted = |place: usize| {
            let has_default =
                |row: &Vec<Expr>| matches!(row.get(place), Some(Expr::Default)) && !row.iter().any(Expr::expands);
            rows.is_some_and(|rows| rows.iter().all(has_default))
        };
        let supplied = insert.columns.iter().enumerate().filter(|(place, _)| !is_defaulted(*place));
        let mut operation =
            Operation { supplied: Some(supplied.map(|(_, (_, id))| *id).collect()), ..Operation::default() };
        if let Some(conflict) = &insert.conflict {
            self.exprs(conflict.index.iter().chain(&conflict.index_filter))?;
            if let Some(upsert) = &conflict.upsert {
                self.exprs(upsert.filter.iter().map(|filter| &filter.expr))?;
                operation = Operation { supplied: operation.supplied, ..self.assignments(&upsert.set)? };
                operation.tells_inserts = self.tells_inserts(conflict, upsert, &self.env.model[write.table]);
            }
        }
        let query = insert.rows.map(|rows| &self.resolved.queries[rows]);
        let gives_a_row = query.is_none_or(|query| rows.is_some() && query.limit.is_none() && query.offset.is_none());
        let is_one_row = query.is_none() || rows.is_some_and(|rows| rows.len() == 1);
        Ok(WriteNeeds {
            operation,
            reach: if is_one_row { Reach::OneRow } else { Reach::AnyRows },
            surely_inserts: gives_a_row && insert.conflict.is_none() && write.resolution != Some("OR IGNORE"),
            ..WriteNeeds::default()
        })
    }

    fn listed_rows(&self, insert: &Insert) -> Option<&'r [Vec<Expr>]> {
        if let Body::Values(rows, _) = &self.resolved.queries[insert.rows?].body { Some(rows) } else { None }
    }

    /// Whether only `RETURNING` can take a condition that reads no row, which a `DO INSTEAD` rule may not allow.
    fn needs_returning(&self, write: &Write) -> bool {
        let Action::Insert(insert) = &write.action else { return false };
        insert.rows.is_none()
            || self.listed_rows(insert).is_some_and(|rows| !rows.iter().flatten().any(Expr::is_constant))
    }

    fn matching(&mut self, matching: &'r Matching, write: &Write) -> Rewritten<Reach> {
        matching.from.iter().try_for_each(|source| self.source(source))?;
        self.condition(&matching.filter)?;
        Ok(if matching.from.is_empty() {
            self.reach(write.table, matching.filter.conjuncts.ids(), &[])
        } else {
            Reach::AnyRows
        })
    }

    fn assignments(&mut self, set: &'r [Assignment]) -> Rewritten<Operation> {
        for Assignment { targets, value } in set {
            let subscripts = targets.iter().flat_map(|target| &target.within).flat_map(Part::exprs);
            self.exprs(subscripts.chain([value]).map(|term| &term.expr))?;
        }
        let targets = || set.iter().flat_map(|assignment| &assignment.targets);
        Ok(Operation {
            assigned: Some(targets().map(|target| target.column).collect()),
            assigned_in_part: targets()
                .filter(|target| !target.within.is_empty())
                .map(|target| target.column)
                .collect(),
            ..Operation::default()
        })
    }

    /// Gives the items that are put to use.
    fn returning(&mut self, write: &'r Write) -> Rewritten<Vec<&'r Term>> {
        let feeds_writes = !write.is_outermost && self.resolved.has_several_writes();
        let mut put_to_use = Vec::new();
        for item in &write.returning {
            let before = self.tally;
            if self.env.dialect.sees_its_own_writes { self.expr(&item.term.expr).map(drop) } else { self.item(item) }?;
            let can_fail = self.tally.failures > before.failures && !matches!(item.term.expr, Expr::Column(_));
            put_to_use.extend((feeds_writes || can_fail).then_some(&item.term));
            // Its column comes from a list of rows that is complete before any condition meets it.
            if let Some(facts) = item.defines.and_then(|id| self.definitions[id].as_mut()) {
                facts.fallible = false;
            }
        }
        Ok(put_to_use)
    }

    /// Whether the database can tell the rows that an upsert inserted from those that it updated.
    fn tells_inserts(&self, conflict: &Conflict, upsert: &Upsert, table: &Table) -> bool {
        match self.env.dialect.has_rowids {
            true => table.has_rowid && self.keeps_the_rowid(conflict, upsert, table) && triggers_keep_the_rowids(table),
            false => matches!(table.kind, TableKind::Table | TableKind::Parent),
        }
    }

    /// Whether `DO UPDATE` leaves the rowid alone, or only sets it to the value that it conflicts on.
    fn keeps_the_rowid(&self, conflict: &Conflict, upsert: &Upsert, table: &Table) -> bool {
        let is_rowid = |expr: &Expr, qualifier: Option<&str>| {
            let Expr::Column(id) = expr else { return false };
            let reference = &self.resolved.references[*id];
            (qualifier.is_none() || reference.qualifier.as_deref() == qualifier)
                && table.column(&reference.name).is_some_and(|id| table[id].stored.is_rowid)
        };
        let conflicts_on_it = matches!(&*conflict.index, [key] if is_rowid(key, None));
        let mut set =
            upsert.set.iter().filter(|own| own.targets.iter().any(|target| table[target.column].stored.is_rowid));
        set.all(|assignment| conflicts_on_it && is_rowid(&assignment.value.expr, Some(Upsert::EXCLUDED)))
    }
}

/// A trigger that frees the rowid of an older row would let an inserted one pass for that row.
fn triggers_keep_the_rowids(table: &Table) -> bool {
    let is_other = |name: &String| table.column(name).is_some_and(|id| !table[id].stored.is_rowid);
    let mut own = table.side_effects.iter().filter(|effect| effect.table == table.id);
    own.all(|effect| !effect.columns.is_empty() && effect.columns.iter().all(is_other))
}
