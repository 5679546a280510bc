//! Binds references to columns and whole rows.

use super::Resolver;
use super::bound::{Grouped, Meaning, Reference, RowCast, WholeRow};
use super::namespace::{Column, Relation};
use super::scope::{Found, Frame, Lookup, Role, Scope};
use crate::rewrite::Rewritten;
use crate::rewrite::ids::{ReferenceId, UseId};
use crate::sql::Ident;

/// What a name is needed as, if it turns out to be a whole row.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum RowUse {
    /// Any record with the same fields will do.
    Record,
    /// Its type passes to the result, or to the other operands.
    Typed,
    /// Its fields are taken, by the names of its alias list.
    Fields,
    /// It is `t.*` in a select list.
    Listed,
    /// It is `t.*` in `ROW(…)` or `VALUES`.
    Spread,
}

impl Resolver<'_> {
    pub(super) fn column(&mut self, parts: &[Ident], scope: &Scope<'_>, usage: RowUse) -> Rewritten<ReferenceId> {
        Ok(self.reference(scope.find(parts)?, scope, usage))
    }

    /// None for a bare `*`.
    pub(super) fn star(
        &mut self,
        qualifiers: &[Ident],
        scope: &Scope<'_>,
        usage: RowUse,
    ) -> Rewritten<Option<ReferenceId>> {
        if qualifiers.is_empty() {
            return Ok(None);
        }
        let (frame, relation) = scope.relation(qualifiers)?;
        let lookup = Lookup { qualifier: None, name: &relation.name, found: Found::Row(frame, relation) };
        Ok(Some(self.reference(lookup, scope, usage)))
    }

    fn reference(&mut self, lookup: Lookup<'_>, scope: &Scope<'_>, usage: RowUse) -> ReferenceId {
        let Lookup { mut qualifier, mut name, found } = lookup;
        let (frame, meaning) = match found {
            Found::Column(frame, column) => {
                self.need_named(qualifier, name, frame);
                let Column { value, origin, is_direct, .. } = *column;
                (Some(frame), Meaning::Column { value, origin, is_direct, grouped: self.grouped(frame, column) })
            }
            Found::System(frame, Relation { table: Some(table), usage, .. }) => {
                let known = usage.map(|usage| &mut self.out.uses[usage].system_columns);
                if let Some(known) = known.filter(|known| known.iter().all(|own| own != name)) {
                    known.push(name.to_owned());
                }
                (Some(frame), Meaning::System(self.env.model.ruling(*table), *usage))
            }
            Found::Row(frame, relation) => {
                (qualifier, name) = (None, &relation.name);
                let is_one_value = usage != RowUse::Listed || frame.level != scope.level();
                (Some(frame), Meaning::Row(Box::new(self.whole_row(frame, relation, usage, is_one_value))))
            }
            Found::System(..) | Found::Unknown => {
                scope.frames().for_each(|frame| self.need_named(qualifier, name, frame));
                self.out.reliance.doubtful_fields.extend(qualifier.map(|_| name.to_owned()));
                (None, Meaning::Unknown)
            }
        };
        self.out.references.add(Reference {
            qualifier: qualifier.map(str::to_owned),
            name: name.to_owned(),
            level: frame.map(|frame| frame.level),
            is_lateral: frame.is_some_and(|frame| frame.role == Role::Lateral),
            is_evaluated: true,
            meaning,
        })
    }

    /// Needs each column of the frame that the name fits, so that it stays as ambiguous as it was.
    fn need_named(&mut self, qualifier: Option<&str>, name: &str, frame: &Frame<'_>) {
        let relations = frame.names.relations.iter().filter(|relation| qualifier == Some(&relation.name));
        let lists =
            relations.map(|relation| &relation.columns).chain(qualifier.is_none().then_some(&frame.names.columns));
        lists
            .flat_map(|columns| &columns.known)
            .filter(|column| *column.name == *name)
            .for_each(|column| self.need(column));
    }

    fn grouped(&self, frame: &Frame<'_>, column: &Column) -> Grouped {
        match (frame.grouping, column.origin) {
            (Some(grouping), Some(origin))
                if depends_on_key(frame, origin.0) && !grouping.columns.contains(&origin) =>
            {
                if self.stored_column(origin).stored.equality.is_some() { Grouped::AsKey } else { Grouped::ByAggregate }
            }
            _ => Grouped::AsWritten,
        }
    }

    fn whole_row(&mut self, frame: &Frame<'_>, relation: &Relation, usage: RowUse, is_one_value: bool) -> WholeRow {
        self.need_all(&relation.columns);
        self.out.reliance.is_wide |= relation.table.is_some();
        if let Some(own) = relation.usage {
            self.out.uses[own].is_used_whole |= is_one_value;
        }
        let cast = is_one_value.then(|| self.row_cast(frame, relation, usage)).flatten();
        self.out.reliance.casts_rows |= cast.is_some();
        WholeRow { values: relation.columns.values(), is_one_value, cast }
    }

    fn row_cast(&self, frame: &Frame<'_>, relation: &Relation, usage: RowUse) -> Option<RowCast> {
        let (table, columns) = (relation.table?, &relation.columns.known);
        // A table's row keeps the table's names for its fields, whatever the alias list says, once it is a value.
        let has_another_name =
            |column: &Column| column.origin.is_some_and(|own| *column.name != *self.stored_column(own).name());
        let is_renamed = matches!(usage, RowUse::Record | RowUse::Spread) && columns.iter().any(has_another_name);
        let depends_on = relation.usage.filter(|usage| depends_on_key(frame, *usage));
        // With its type it would no longer be the value that is grouped by.
        let is_grouped = frame.grouping.is_some_and(|grouping| grouping.has_a_whole_row);
        let is_typed = !is_grouped && (usage == RowUse::Typed || is_renamed);
        if depends_on.is_none() && !is_typed {
            return None;
        }
        let (places, mut names) = (self.env.drift.places(self.env.model, table), columns.iter());
        let fields = places.iter().map(|place| place.and_then(|_| names.next()).map(|column| column.name.to_string()));
        let fields = places.contains(&None).then(|| fields.collect());
        Some(RowCast { table, fields, is_typed, depends_on, spreads: matches!(usage, RowUse::Listed | RowUse::Spread) })
    }
}

/// Whether a use of the row at this point is allowed only because its key is grouped by.
fn depends_on_key(frame: &Frame<'_>, usage: UseId) -> bool {
    frame.grouping.is_some_and(|grouping| grouping.by_key.contains(&usage))
}
