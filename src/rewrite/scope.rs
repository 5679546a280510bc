//! The names that are in scope at a point of the statement.

use std::collections::{HashMap, HashSet};

use super::Rewritten;
use super::facts::Facts;
use crate::model::{ColumnId, Dialect, TableId};
use crate::sql::{Alias, Expr, Ident, Refusal};

/// More than Postgres takes in a join.
const MAX_COLUMNS: usize = 32_768;

#[derive(Clone, Debug)]
pub(super) struct Column {
    pub name: Ident,
    pub facts: Facts,
    /// The scan and the table's column, if it is nothing but that column.
    pub origin: Option<(usize, ColumnId)>,
    /// Whether it is named as it is within its own table, rather than through a join.
    pub direct: bool,
    /// Whether `*` is sure to have it. In a subquery it leaves out the columns of `SEARCH` and `CYCLE`.
    pub in_star: bool,
}

impl Column {
    pub fn computed(name: Ident, facts: Facts) -> Self {
        let facts = facts.as_one_value();
        Self {
            name,
            facts: Facts { fallible: facts.fallible && !facts.aggregated, varies: true, aggregated: false, ..facts },
            origin: None,
            direct: false,
            in_star: true,
        }
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Columns {
    pub known: Vec<Column>,
    /// Whether there may be others, as with most functions in `FROM`.
    pub open: bool,
}

impl Columns {
    /// Columns of which nothing is known, so that a condition on one of them fences the statement.
    pub fn unknown() -> Self {
        Self { known: vec![Column::computed(String::new(), Facts::UNKNOWN)], open: true }
    }

    pub fn find(&self, name: &str, dialect: Dialect) -> Option<&Column> {
        self.known.iter().find(|column| dialect.same_name(&column.name, name))
    }

    /// The names that only one column has.
    pub fn unique_names(&self) -> HashSet<&str> {
        let (mut seen, mut repeated) = (HashSet::new(), HashSet::new());
        for column in &self.known {
            if !seen.insert(column.name.as_str()) {
                repeated.insert(column.name.as_str());
            }
        }
        &seen - &repeated
    }

    pub fn append(&mut self, other: Self) -> Rewritten<()> {
        self.known.extend(other.known);
        self.open |= other.open;
        if self.known.len() > MAX_COLUMNS {
            Err(Refusal::too_large(format!("a part of it has more than {MAX_COLUMNS} columns")))
        } else {
            Ok(())
        }
    }

    /// With the first columns renamed.
    pub fn renamed<'n>(mut self, names: impl ExactSizeIterator<Item = &'n Ident>) -> Self {
        if self.open && names.len() > 0 {
            // Which name goes to which column is not known, so each may be any of them.
            let any = self.known.iter().fold(Facts::default(), |facts, column| facts.or(column.facts));
            self.known = names.map(|name| Column::computed(name.clone(), any)).collect();
        } else {
            self.known.iter_mut().zip(names).for_each(|(column, name)| column.name.clone_from(name));
        }
        self
    }

    pub fn aliased(self, alias: Option<&Alias>) -> Self {
        self.renamed(alias.map(|alias| alias.columns.as_slice()).unwrap_or_default().iter().map(|(name, _)| name))
    }
}

/// Something in `FROM` that has a name.
#[derive(Clone, Debug)]
pub(super) struct Relation {
    pub name: Ident,
    pub columns: Columns,
    /// The table, if it is one.
    pub table: Option<TableId>,
    pub scan: Option<usize>,
    /// Whether `schema.table.column` can name it.
    pub unaliased: bool,
}

impl Relation {
    pub fn derived(name: Ident, columns: Columns) -> Self {
        Self { name, columns, table: None, scan: None, unaliased: false }
    }
}

/// What a part of a `FROM` clause brings into scope.
#[derive(Clone, Debug, Default)]
pub(super) struct Namespace {
    pub relations: Vec<Relation>,
    /// What `*` stands for, and where a name without a qualifier is looked up.
    pub columns: Columns,
    /// The scans whose rows no outer join in here pads with nulls. A condition on one can be applied to it alone.
    pub unpadded: Vec<usize>,
    /// Whether `*` is other than each relation's columns in turn.
    pub merged: bool,
    /// The columns that a full join has merged, which are expressions and no table's.
    pub coalesced: Vec<Ident>,
}

impl Namespace {
    pub fn of(relation: Relation) -> Self {
        Self {
            columns: relation.columns.clone(),
            unpadded: Vec::from_iter(relation.scan),
            relations: vec![relation],
            ..Self::default()
        }
    }

    pub fn append(&mut self, other: Self) -> Rewritten<()> {
        self.relations.extend(other.relations);
        self.unpadded.extend(other.unpadded);
        self.merged |= other.merged;
        self.coalesced.extend(other.coalesced);
        self.columns.append(other.columns)
    }
}

#[derive(Debug, Default)]
pub(super) struct Frame {
    pub names: Namespace,
    /// Whether these are the items to the left of a lateral one.
    pub lateral: bool,
    /// Whether its columns are those of the statement's result.
    pub outermost: bool,
    /// Whether the table being written is among them, as it is stored.
    pub bare: bool,
    /// The scans whose key is in `GROUP BY`.
    pub grouped_by_key: Vec<usize>,
    /// What has to join those keys there.
    pub dependents: Vec<Vec<Ident>>,
    /// Whether the walk is inside an aggregate's arguments.
    pub aggregating: bool,
    /// Whether an aggregate or a window function has been met.
    pub has_aggregate: bool,
    /// Under `GROUP BY` or `DISTINCT`, what became of each key and item so far, by its text.
    pub walked: Option<HashMap<String, (Expr, Facts)>>,
}

/// A use of a column or a whole row.
#[derive(Clone, Debug)]
pub(super) struct Reference {
    /// The last part of its name.
    pub name: Ident,
    /// The part before that.
    pub qualifier: Option<Ident>,
    /// The frame that it was found in; none if that is not certain.
    pub frame: Option<usize>,
    /// The scan of which it is a direct column.
    pub scan: Option<usize>,
    pub lateral: bool,
}
