//! The names that are in scope at a point of the statement, and what a name means there.
//!
//! A scope is a value that points to the one around it, so leaving a construct undoes nothing.

use super::namespace::{Column, Columns, Namespace, Relation};
use crate::model::{ColumnId, TableId, TableKind};
use crate::rewrite::Rewritten;
use crate::rewrite::environment::Environment;
use crate::rewrite::ids::UseId;
use crate::sql::{Ident, Refusal};

#[derive(Clone, Copy)]
pub(super) struct Scope<'s> {
    env: &'s Environment<'s>,
    /// The innermost.
    pub frame: Option<Frame<'s>>,
    ctes: Option<Ctes<'s>>,
    /// Whether this is inside an `UPDATE` or `DELETE` whose table is in scope as it is stored.
    pub is_in_a_change: bool,
    /// That table, unless the caller has given it an alias.
    pub unaliased_target: Option<TableId>,
}

/// The names of one query level.
#[derive(Clone, Copy)]
pub(super) struct Frame<'s> {
    pub names: &'s Namespace,
    pub role: Role,
    /// How many frames lie around it.
    pub level: usize,
    outer: Option<&'s Frame<'s>>,
    /// None before `GROUP BY` applies, and inside an aggregate's arguments.
    pub grouping: Option<&'s Grouping>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    Query,
    /// The items to the left of a lateral one.
    Lateral,
    /// The table being written is among the names, as it is stored.
    Stored,
    /// Likewise, and its `xmax` may be read, which is how an upsert tells what it inserted.
    Inserted,
}

/// What a query is grouped by.
#[derive(Default)]
pub(super) struct Grouping {
    pub has_a_whole_row: bool,
    pub columns: Vec<(UseId, ColumnId)>,
    /// The uses whose key is in each grouping set.
    pub by_key: Vec<UseId>,
}

/// The name and columns of a `WITH` query.
pub(super) type Defined = (Ident, Columns);

/// The queries of one `WITH`.
#[derive(Clone, Copy)]
struct Ctes<'s> {
    defined: &'s [Defined],
    outer: Option<&'s Ctes<'s>>,
    /// Whether they may not be read here.
    are_closed: bool,
}

/// A name, as the secured statement will spell it.
pub(super) struct Lookup<'s> {
    pub qualifier: Option<&'s str>,
    pub name: &'s str,
    pub found: Found<'s>,
}

pub(super) enum Found<'s> {
    Column(&'s Frame<'s>, &'s Column),
    Row(&'s Frame<'s>, &'s Relation),
    /// One of Postgres's own columns of this table.
    System(&'s Frame<'s>, &'s Relation),
    Unknown,
}

impl<'s> Scope<'s> {
    pub fn new(env: &'s Environment<'s>) -> Self {
        Self { env, frame: None, ctes: None, is_in_a_change: false, unaliased_target: None }
    }

    pub fn enter(&'s self, names: &'s Namespace, role: Role) -> Self {
        let frame = Frame { names, role, level: self.depth(), outer: self.frame.as_ref(), grouping: None };
        Self { frame: Some(frame), ..*self }
    }

    pub fn grouped(&self, grouping: Option<&'s Grouping>) -> Self {
        Self { frame: self.frame.map(|frame| Frame { grouping, ..frame }), ..*self }
    }

    pub fn changing(&self, unaliased_target: Option<TableId>) -> Self {
        Self { is_in_a_change: true, unaliased_target, ..*self }
    }

    pub fn with(&'s self, defined: &'s [Defined]) -> Self {
        Self { ctes: Some(Ctes { defined, outer: self.ctes.as_ref(), are_closed: false }), ..*self }
    }

    /// For the definition of a view.
    pub fn without_ctes(&self) -> Self {
        Self { ctes: None, ..*self }
    }

    /// For the `RETURNING` of a script, which is a statement of its own.
    pub fn after_the_write(&self) -> Self {
        Self { ctes: self.ctes.map(|ctes| Ctes { are_closed: true, ..ctes }), ..*self }
    }

    /// How many frames are open.
    pub fn depth(&self) -> usize {
        self.frame.map_or(0, |frame| frame.level + 1)
    }

    /// That of the innermost frame.
    pub fn level(&self) -> usize {
        self.depth().saturating_sub(1)
    }

    /// The innermost first.
    pub fn frames(&self) -> impl Iterator<Item = &Frame<'_>> {
        std::iter::successors(self.frame.as_ref(), |frame| frame.outer)
    }

    fn has_a_stored_table(&self) -> bool {
        self.frames().any(|frame| matches!(frame.role, Role::Stored | Role::Inserted))
    }

    /// The columns of the `WITH` query of this name.
    pub fn cte(&self, name: &str) -> Rewritten<Option<&Columns>> {
        for ctes in std::iter::successors(self.ctes.as_ref(), |ctes| ctes.outer) {
            match ctes.defined.iter().rfind(|(own, _)| own == name) {
                Some(_) if ctes.are_closed => {
                    let construct = "a `WITH` query in `RETURNING`, which would run again after the write,";
                    return Err(Refusal::unsupported(construct, "read it first, in the same transaction"));
                }
                Some((_, columns)) => return Ok(Some(columns)),
                None => {}
            }
        }
        Ok(None)
    }

    /// The relation that qualifiers name, and its frame.
    pub fn relation(&self, qualifiers: &[Ident]) -> Rewritten<(&Frame<'_>, &Relation)> {
        let innermost = |wanted: &dyn Fn(&Relation) -> bool| {
            self.frames().find_map(|frame| Some((frame, frame.names.relations.iter().find(|own| wanted(own))?)))
        };
        let found = match qualifiers {
            [schema, name] => {
                let table = self.env.model.table(Some(self.env.known_schema(schema)), name);
                table.and_then(|table| innermost(&|relation| relation.is_unaliased && relation.table == Some(table)))
            }
            [name] => innermost(&|relation| relation.name == *name || relation.written == *name),
            _ => None,
        };
        let written = || qualifiers.join(".");
        let Some((frame, relation)) = found else {
            let cause = format!("`{}` is not in the `FROM` clause", written());
            return Err(Refusal::new("unknown name", cause, "add it, or use its alias"));
        };
        if innermost(&|other| other.name == relation.name).is_some_and(|(nearer, _)| nearer.level != frame.level) {
            let construct = format!("`{}` behind a nearer alias of that name", written());
            return Err(Refusal::unsupported(&construct, "choose another alias"));
        }
        Ok((frame, relation))
    }

    pub fn find<'f>(&'f self, parts: &'f [Ident]) -> Rewritten<Lookup<'f>> {
        let Some((name, qualifiers)) = parts.split_last() else { return Err(self.unknown_column("")) };
        let owner = match (qualifiers, &self.frame) {
            ([], Some(frame))
                if let [only] = frame.names.relations.as_slice()
                    && self.rowid(only, name).is_some() =>
            {
                (frame, only)
            }
            ([], _) => return Ok(Lookup { qualifier: None, name, found: self.find_unqualified(name)? }),
            _ => self.relation(qualifiers)?,
        };
        let name = self.rowid(owner.1, name).unwrap_or(name);
        Ok(Lookup { qualifier: Some(&owner.1.name), name, found: self.find_in(owner, name)? })
    }

    /// The column that the name means, if it means a known one.
    pub fn column<'f>(&'f self, parts: &'f [Ident]) -> Option<&'f Column> {
        if let Found::Column(_, column) = self.find(parts).ok()?.found { Some(column) } else { None }
    }

    /// The relation whose whole row the name means.
    pub fn row<'f>(&'f self, parts: &'f [Ident]) -> Option<&'f Relation> {
        if let Found::Row(_, relation) = self.find(parts).ok()?.found { Some(relation) } else { None }
    }

    /// A subquery has no rowid, so it is read from the `INTEGER PRIMARY KEY` that stands for it.
    fn rowid(&self, relation: &Relation, name: &str) -> Option<&'s str> {
        let is_rowid = self.env.dialect.has_rowids && self.env.dialect.is_system_column(name);
        let table = &self.env.model[relation.table.filter(|_| is_rowid)?];
        Some(table[table.column(name)?].name())
    }

    fn find_in<'f>(&'f self, (frame, relation): (&'f Frame<'f>, &'f Relation), name: &str) -> Rewritten<Found<'f>> {
        match relation.columns.find(name, self.env.dialect) {
            Some(column) => Ok(Found::Column(frame, column)),
            None if self.has_system_column(frame, relation, name) => Ok(Found::System(frame, relation)),
            None if relation.table.is_some() => Err(self.unknown_column(name)),
            // The database goes on to look in outer tables of the same name.
            None if self.env.dialect.resolves_names_late => match self.has_a_stored_table() {
                true => Err(self.unknown_column(name)),
                false => Ok(Found::Unknown),
            },
            None => self.vet_field(name).map(|()| Found::Unknown),
        }
    }

    fn find_unqualified(&self, name: &Ident) -> Rewritten<Found<'_>> {
        let (dialect, mut is_certain) = (self.env.dialect, true);
        for frame in self.frames() {
            match frame.names.columns.find(name, dialect) {
                Some(column) if is_certain => return Ok(Found::Column(frame, column)),
                Some(_) => return Ok(Found::Unknown),
                None => is_certain &= !frame.names.columns.is_open,
            }
            let mut owners = frame.names.relations.iter().filter(|own| self.has_system_column(frame, own, name));
            match (owners.next(), owners.next()) {
                (Some(only), None) if is_certain => return Ok(Found::System(frame, only)),
                (Some(_), _) => return Err(self.unknown_column(name)),
                (None, _) => {}
            }
        }
        let row = self.relation(std::slice::from_ref(name)).ok().filter(|_| dialect.has_whole_rows);
        // Where the stored table is in scope, an unknown name may be a column that the policy has never seen.
        let (is_bare, is_system) = (self.has_a_stored_table(), dialect.is_system_column(name));
        if row.is_none() && (is_bare || is_certain && is_system) || is_bare && is_system {
            return Err(self.unknown_column(name));
        }
        Ok(row.filter(|_| is_certain).map_or(Found::Unknown, |(frame, relation)| Found::Row(frame, relation)))
    }

    fn has_system_column(&self, frame: &Frame<'_>, relation: &Relation, name: &str) -> bool {
        let is_stored = relation.table.is_some_and(|table| self.env.model[table].kind != TableKind::View);
        let is_offered = self.env.dialect.offered_system_columns.contains(&name);
        is_stored && is_offered && (name != "xmax" || frame.role == Role::Inserted)
    }

    /// Postgres reads `x.f` as the call `f(x)` if `x` has no such field.
    pub fn vet_field(&self, name: &str) -> Rewritten<()> {
        if self.env.model.routines.any_forbidden(name) { Err(Refusal::of_field(name)) } else { Ok(()) }
    }

    /// The columns that `*` or `t.*` stands for.
    pub fn star(&self, qualifiers: &[Ident]) -> Rewritten<Option<&Columns>> {
        match &self.frame {
            Some(_) if !qualifiers.is_empty() => Ok(Some(&self.relation(qualifiers)?.1.columns)),
            frame => Ok(frame.as_ref().map(|frame| &frame.names.columns)),
        }
    }

    /// A name for each of those, if they can all be named.
    pub fn spelled_star(&self, qualifiers: &[Ident]) -> Rewritten<Option<Vec<Vec<Ident>>>> {
        let (Some(frame), Some(columns)) = (&self.frame, self.star(qualifiers)?) else { return Ok(None) };
        let relations = match qualifiers {
            _ if columns.is_open => return Ok(None),
            [] => frame.names.relations.as_slice(),
            _ => std::slice::from_ref(self.relation(qualifiers)?.1),
        };
        let qualified = |owner: &Relation, column: &Column| vec![owner.name.clone(), column.name.to_string()];
        if !(qualifiers.is_empty() && frame.names.is_merged) {
            let each = relations.iter().flat_map(|own| own.columns.known.iter().map(|column| qualified(own, column)));
            return Ok(relations.iter().all(|relation| relation.columns.has_distinct_names()).then(|| each.collect()));
        }
        let unique = columns.unique_names();
        let name = |column: &Column| {
            let usage = column.origin.filter(|_| column.is_direct).map(|(usage, _)| usage);
            match relations.iter().find(|relation| usage.is_some() && relation.usage == usage) {
                Some(owner) => Some(qualified(owner, column)),
                None => unique.contains(&*column.name).then(|| vec![column.name.to_string()]),
            }
        };
        Ok(columns.known.iter().map(name).collect())
    }

    pub fn unknown_column(&self, name: &str) -> Refusal {
        if self.env.dialect.is_system_column(name) {
            return Refusal::unsupported(&format!("the system column `{name}`"), "use the table's key");
        }
        Refusal::new(
            "unknown name",
            format!("the policy knows no column `{name}` here"),
            "qualify it with its table, or if it is new, reload the policy",
        )
    }
}
