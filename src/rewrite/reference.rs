//! Resolves references to columns and whole rows, as the database will.
//!
//! In a read only guarded subqueries are in scope, so a mistake here shows no row. It can still misjudge what may fail.

use super::facts::{Facts, Kind};
use super::scope::{Column, Columns, Reference, Relation};
use super::{Rewriter, Rewritten};
use crate::model::ColumnId;
use crate::sql::{Expr, Ident, Refusal, TypeName};

pub(super) enum Found {
    Column(usize, Column),
    Row(usize, Relation),
    /// Nothing that we know of; it may be a column of an open relation.
    Unknown,
}

impl Rewriter<'_> {
    /// The relation that qualifiers name, and its frame. `schema.table` is rewritten to the name that it now has.
    fn relation(&self, qualifiers: &mut Vec<Ident>) -> Rewritten<(usize, &Relation)> {
        let innermost = |wanted: &dyn Fn(&Relation) -> bool| {
            self.frames.iter().enumerate().rev().find_map(|(level, frame)| {
                Some((level, frame.names.relations.iter().find(|relation| wanted(relation))?))
            })
        };
        let found = match qualifiers.as_slice() {
            [schema, name] => self
                .model
                .table(Some(schema), name)
                .and_then(|table| innermost(&|relation| relation.unaliased && relation.table == Some(table))),
            [name] => innermost(&|relation| relation.name == *name),
            _ => None,
        };
        let written = || qualifiers.join(".");
        let Some((level, relation)) = found else {
            return Err(Refusal::new(
                "unknown name",
                format!("`{}` is not in the `FROM` clause", written()),
                "add it, or use its alias",
            ));
        };
        if qualifiers.len() > 1 {
            if innermost(&|other| other.name == relation.name).is_some_and(|(nearer, _)| nearer != level) {
                return Err(Refusal::unsupported(
                    &format!("`{}` behind a nearer table of that name", written()),
                    "give one of them an alias",
                ));
            }
            *qualifiers = vec![relation.name.clone()];
        }
        Ok((level, relation))
    }

    pub(super) fn find(&self, parts: &mut Vec<Ident>) -> Rewritten<Found> {
        let Some(mut name) = parts.pop() else { return Ok(Found::Unknown) };
        if self.dialect.is_sqlite() && self.dialect.is_system_column(&name) {
            self.spell_out_rowid(parts, &mut name)?;
        }
        let found = if parts.is_empty() { self.find_unqualified(&name) } else { self.find_qualified(parts, &name) };
        parts.push(name);
        found
    }

    /// A subquery has no rowid, so it is read from the `INTEGER PRIMARY KEY` that stands for it.
    fn spell_out_rowid(&self, qualifiers: &mut Vec<Ident>, name: &mut Ident) -> Rewritten<()> {
        let relation = match self.frames.last().map(|frame| frame.names.relations.as_slice()) {
            _ if !qualifiers.is_empty() => self.relation(qualifiers)?.1,
            Some([only]) => only,
            _ => return Ok(()),
        };
        let table = relation.table.map(|table| &self.model[table]);
        if let Some(column) = table.and_then(|table| Some(&table[table.column(name)?])) {
            (*qualifiers, *name) = (vec![relation.name.clone()], column.name().to_owned());
        }
        Ok(())
    }

    fn find_qualified(&self, qualifiers: &mut Vec<Ident>, name: &str) -> Rewritten<Found> {
        let (level, relation) = self.relation(qualifiers)?;
        match relation.columns.find(name, self.dialect) {
            Some(column) => Ok(Found::Column(level, column.clone())),
            None if relation.table.is_some() => Err(self.unknown_column(name)),
            // SQLite goes on to look in outer tables of the same name.
            None if self.dialect.is_sqlite() => match self.frames.iter().any(|frame| frame.bare) {
                true => Err(self.unknown_column(name)),
                false => Ok(Found::Unknown),
            },
            None => self.field(name).map(|()| Found::Unknown),
        }
    }

    /// Postgres reads `x.f` as the call `f(x)` if `x` has no such field.
    pub(super) fn field(&self, name: &str) -> Rewritten<()> {
        if self.model.routines.any_forbidden(name) {
            return Err(Refusal::new(
                "function",
                format!("`.{name}` may call the function `{name}`"),
                "name the column in an alias list, or list the function in rowguard.toml",
            ));
        }
        Ok(())
    }

    fn find_unqualified(&self, name: &str) -> Rewritten<Found> {
        let mut certain = true;
        for (level, frame) in self.frames.iter().enumerate().rev() {
            match frame.names.columns.find(name, self.dialect) {
                Some(column) if certain => return Ok(Found::Column(level, column.clone())),
                Some(_) => return Ok(Found::Unknown),
                None => certain &= !frame.names.columns.open,
            }
        }
        let row = self.relation(&mut vec![name.to_owned()]).ok().filter(|_| !self.dialect.is_sqlite());
        // Where the stored table is in scope, an unknown name may be a column that the policy has never seen.
        let (is_bare, is_system) = (self.frames.iter().any(|frame| frame.bare), self.dialect.is_system_column(name));
        if row.is_none() && (is_bare || certain && is_system) || is_bare && is_system {
            return Err(self.unknown_column(name));
        }
        Ok(row.filter(|_| certain).map_or(Found::Unknown, |(level, relation)| Found::Row(level, relation.clone())))
    }

    fn note(&mut self, (qualifier, name): (Option<Ident>, Ident), frame: Option<usize>, scan: Option<usize>) {
        let lateral = frame.and_then(|level| self.frames.get(level)).is_some_and(|frame| frame.lateral);
        self.references.push(Reference { name, qualifier, frame, scan, lateral });
    }

    /// The references from the `first` on that reach one of the outer `levels` frames, or may.
    pub(super) fn references_since(&self, first: usize, levels: usize) -> impl Iterator<Item = &Reference> {
        self.references.iter().skip(first).filter(move |reference| reference.frame.is_none_or(|frame| frame < levels))
    }

    /// The table's column, if `column` is nothing but that.
    pub(super) fn stored_column(&self, column: &Column) -> Option<&crate::model::Column> {
        let (scan, id) = column.origin?;
        Some(&self.model[self.scans.get(scan)?.table][id])
    }

    /// Walks a `Column` or `Star`. With `typed`, a whole row keeps its table's type, which a subquery's lacks.
    pub(super) fn reference(&mut self, expr: &mut Expr, typed: bool) -> Rewritten<Facts> {
        let (found, name) = match expr {
            Expr::Column(parts) => {
                (self.find(parts)?, (parts.iter().nth_back(1).cloned(), parts.last().cloned().unwrap_or_default()))
            }
            Expr::Star(qualifiers) if !qualifiers.is_empty() => {
                let (level, relation) = self.relation(qualifiers)?;
                (Found::Row(level, relation.clone()), (None, relation.name.clone()))
            }
            _ => return Ok(Facts::default()),
        };
        let facts = match found {
            Found::Column(level, column) => {
                self.note(name, Some(level), column.origin.filter(|_| column.direct).map(|(scan, _)| scan));
                if let Some((scan, id)) = column.origin {
                    self.depend_on_key(expr, level, scan, Some(id));
                }
                column.facts
            }
            Found::Row(level, relation) => {
                self.note(name, Some(level), None);
                let regrouped = relation.scan.is_some_and(|scan| self.depend_on_key(expr, level, scan, None));
                if let (Some(table), true, false) = (relation.table, typed, regrouped) {
                    // A plain cast would turn the null of an outer join into a row of nulls.
                    let present = Expr::call("num_nulls", vec![expr.clone()]).op("=", Expr::number(0));
                    *expr = expr.take().cast(TypeName::of(&self.model[table].id)).only_if(present);
                }
                Facts {
                    fallible: relation.columns.known.iter().any(|column| column.facts.fallible),
                    ..Facts::column(Kind::Opaque)
                }
            }
            Found::Unknown => {
                self.note(name, None, None);
                Facts::UNKNOWN
            }
        };
        self.failures += usize::from(facts.fallible);
        Ok(facts)
    }

    /// Grouping by a table's key lets a query use its other columns, but a subquery has no key. So they join the
    /// grouping, or where their type has no equality, pass through an aggregate. Returns whether they did that.
    fn depend_on_key(&mut self, expr: &mut Expr, level: usize, scan: usize, column: Option<ColumnId>) -> bool {
        let (Some(frame), Some(described)) = (self.frames.get_mut(level), self.scans.get(scan)) else { return false };
        if frame.aggregating || !frame.grouped_by_key.contains(&scan) {
            return false;
        }
        let table = &self.model[described.table];
        let ty = match (column, &*expr) {
            (Some(column), Expr::Column(parts)) if table[column].stored.equality.is_some() => {
                frame.dependents.push(parts.clone());
                return false;
            }
            (Some(column), _) => TypeName::from_catalog(&table[column].stored.declared_type),
            (None, _) => TypeName::of(&table.id),
        };
        let aggregated = Expr::call("min", vec![expr.clone().cast_to("text")]).cast(ty);
        *expr = if expr.expands() { Expr::Field(Box::new(aggregated), None) } else { aggregated };
        true
    }

    /// The columns that `*` or `t.*` stands for, and a reference to each if they can all be named.
    pub(super) fn star(&self, qualifiers: &mut Vec<Ident>) -> Rewritten<(Columns, Option<Vec<Expr>>)> {
        let Some(frame) = self.frames.last() else { return Ok((Columns::default(), None)) };
        let (columns, relations) = if qualifiers.is_empty() {
            (&frame.names.columns, frame.names.relations.as_slice())
        } else {
            let (_, relation) = self.relation(qualifiers)?;
            (&relation.columns, std::slice::from_ref(relation))
        };
        let named: Option<Vec<Expr>> = if qualifiers.is_empty() && frame.names.merged {
            let unique = columns.unique_names();
            let name = |column: &Column| {
                let scan = column.origin.filter(|_| column.direct).map(|(scan, _)| scan);
                match relations.iter().find(|relation| scan.is_some() && relation.scan == scan) {
                    Some(owner) => Some(Expr::column(&owner.name, &column.name)),
                    None => unique.contains(column.name.as_str()).then(|| Expr::Column(vec![column.name.clone()])),
                }
            };
            columns.known.iter().map(name).collect()
        } else {
            let distinct = |columns: &Columns| columns.unique_names().len() == columns.known.len();
            let each = relations.iter().flat_map(|relation| {
                relation.columns.known.iter().map(|column| Expr::column(&relation.name, &column.name))
            });
            relations.iter().all(|relation| distinct(&relation.columns)).then(|| each.collect())
        };
        Ok((columns.clone(), named.filter(|_| !columns.open)))
    }

    pub(super) fn unknown_column(&self, name: &str) -> Refusal {
        if self.dialect.is_system_column(name) {
            return Refusal::unsupported(&format!("the system column `{name}`"), "use the table's key");
        }
        Refusal::new(
            "unknown name",
            format!("the policy knows no column `{name}` here"),
            "qualify it with its table, or if it is new, reload the policy",
        )
    }
}
