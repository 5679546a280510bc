//! The relations and columns that a `FROM` clause brings into scope.

use std::collections::HashSet;
use std::rc::Rc;

use super::Resolver;
use super::bound::{Definition, Outputs, Value};
use crate::model::{ColumnId, Dialect, Kind, TableId};
use crate::rewrite::Rewritten;
use crate::rewrite::ids::UseId;
use crate::sql::{Alias, Ident, Refusal};

/// More than Postgres takes in a join.
const MAX_COLUMNS: usize = 32_768;

#[derive(Clone, Debug)]
pub(super) struct Column {
    pub name: Rc<str>,
    pub value: Value,
    /// The table's column, if it is nothing but that.
    pub origin: Option<(UseId, ColumnId)>,
    /// For a column of a query's result, the column of one of its uses that it only hands on.
    pub handed_on: Option<(UseId, ColumnId)>,
    /// Whether it is named as it is within its own table, rather than through a join.
    pub is_direct: bool,
    /// Whether `*` is sure to have it. In a subquery it leaves out the columns of `SEARCH` and `CYCLE`.
    pub is_in_star: bool,
}

impl Column {
    pub fn computed(name: impl Into<Rc<str>>, value: Value) -> Self {
        Self { name: name.into(), value, origin: None, handed_on: None, is_direct: false, is_in_star: true }
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Columns {
    pub known: Vec<Column>,
    /// Whether there may be others, as with most functions in `FROM`.
    pub is_open: bool,
}

impl Columns {
    pub fn closed(known: impl IntoIterator<Item = Column>) -> Self {
        Self { known: known.into_iter().collect(), is_open: false }
    }

    /// Columns of which nothing is known, so that a condition on one of them fences the statement.
    pub fn unknown() -> Self {
        Self { known: vec![Column::computed("", Value::Unknown)], is_open: true }
    }

    pub fn find(&self, name: &str, dialect: Dialect) -> Option<&Column> {
        self.known.iter().find(|column| dialect.same_name(&column.name, name))
    }

    pub fn values(&self) -> Vec<Value> {
        self.known.iter().map(|column| column.value).collect()
    }

    pub fn outputs(&self) -> Outputs {
        Outputs { values: self.values(), is_open: self.is_open }
    }

    /// The names that only one column has.
    pub fn unique_names(&self) -> HashSet<&str> {
        let (mut seen, mut repeated) = (HashSet::new(), Vec::new());
        for column in &self.known {
            if !seen.insert(&*column.name) {
                repeated.push(&*column.name);
            }
        }
        for name in repeated {
            seen.remove(name);
        }
        seen
    }

    pub fn has_distinct_names(&self) -> bool {
        self.unique_names().len() == self.known.len()
    }

    pub fn append(&mut self, other: Self) -> Rewritten<()> {
        self.known.extend(other.known);
        self.is_open |= other.is_open;
        if self.known.len() > MAX_COLUMNS {
            return Err(Refusal::too_large(format!("a part of it has more than {MAX_COLUMNS} columns")));
        }
        Ok(())
    }
}

/// Something in `FROM` that has a name.
#[derive(Clone, Debug)]
pub(super) struct Relation {
    pub name: Ident,
    /// The name by which the caller knows it, which is another if two tables share theirs.
    pub written: Ident,
    pub columns: Columns,
    /// The table, if it is one.
    pub table: Option<TableId>,
    /// None for the table being written.
    pub usage: Option<UseId>,
    /// Whether `schema.table.column` can name it.
    pub is_unaliased: bool,
}

impl Relation {
    pub fn derived(name: &str, columns: Columns) -> Self {
        Self { written: name.into(), name: name.into(), columns, table: None, usage: None, is_unaliased: false }
    }
}

#[derive(Debug, Default)]
pub(super) struct Namespace {
    pub relations: Vec<Relation>,
    /// What `*` stands for, and where a name without a qualifier is looked up.
    pub columns: Columns,
    /// The uses whose rows no outer join in here pads with nulls.
    pub unpadded: Vec<UseId>,
    /// Whether `*` is other than each relation's columns in turn.
    pub is_merged: bool,
    /// The columns that a full join has merged, which are expressions and no table's.
    pub coalesced: Vec<Ident>,
}

impl Namespace {
    pub fn of(relation: Relation) -> Self {
        Self {
            columns: relation.columns.clone(),
            unpadded: Vec::from_iter(relation.usage),
            relations: vec![relation],
            ..Self::default()
        }
    }

    pub fn append(&mut self, other: Self) -> Rewritten<()> {
        self.relations.extend(other.relations);
        self.unpadded.extend(other.unpadded);
        self.is_merged |= other.is_merged;
        self.coalesced.extend(other.coalesced);
        self.columns.append(other.columns)
    }

    pub fn uses(&self) -> impl Iterator<Item = UseId> {
        self.relations.iter().filter_map(|relation| relation.usage)
    }
}

impl Resolver<'_> {
    /// In the order of the table that is `named`, as columns of the one whose rules count.
    pub(super) fn table_columns(&self, named: TableId, usage: Option<UseId>) -> Columns {
        let (model, table) = (self.env.model, self.env.model.ruling(named));
        let present = self.env.drift.present(model, named).into_iter();
        Columns::closed(present.filter_map(|id| model.counterpart((named, id), table)).map(|id| Column {
            name: model[table][id].name().into(),
            value: Value::Stored(table, id),
            origin: usage.map(|usage| (usage, id)),
            handed_on: None,
            is_direct: true,
            is_in_star: true,
        }))
    }

    pub(super) fn one_of(&mut self, values: Vec<Value>) -> Value {
        Value::Defined(self.out.definitions.add(Definition::OneOf(values)))
    }

    /// With the first columns renamed.
    pub(super) fn renamed<'n>(
        &mut self,
        mut columns: Columns,
        names: impl ExactSizeIterator<Item = &'n Ident>,
    ) -> Columns {
        if columns.is_open && names.len() > 0 {
            // Which name goes to which column is not known, so each may be any of them.
            let any = self.one_of([Value::Given(Kind::Other)].into_iter().chain(columns.values()).collect());
            columns.known = names.map(|name| Column::computed(name.as_str(), any)).collect();
        } else {
            columns.known.iter_mut().zip(names).for_each(|(column, name)| column.name = name.as_str().into());
        }
        columns
    }

    pub(super) fn aliased(&mut self, columns: Columns, alias: Option<&Alias>) -> Columns {
        let names = alias.map(|alias| alias.columns.as_slice()).unwrap_or_default();
        self.renamed(columns, names.iter().map(|(name, _)| name))
    }

    /// Notes that the caller may use the column. The statement names no other, so those can be dropped or lack a privilege.
    pub(super) fn need(&mut self, column: &Column) {
        if let Some((usage, id)) = column.origin {
            self.out.uses[usage]
                .fields
                .iter_mut()
                .filter(|field| field.id == id)
                .for_each(|field| field.is_named = true);
        }
    }

    pub(super) fn need_all(&mut self, columns: &Columns) {
        self.out.reliance.is_wide |= columns.known.iter().any(|column| column.origin.is_some());
        columns.known.iter().for_each(|column| self.need(column));
    }

    pub(super) fn stored_column(&self, (usage, id): (UseId, ColumnId)) -> &crate::model::Column {
        &self.env.model[self.out.uses[usage].table][id]
    }
}
