//! One use of a table, and the guarded subquery that takes its place.

use super::facts::{Facts, Kind};
use super::page::Page;
use super::reach::{Reach, guard_sql};
use super::scope::{Column, Columns, Reference};
use super::{Hazard, Rewriter};
use crate::model::{ColumnId, Member, Model, Table, TableId, TableKind};
use crate::rule::Permissions;
use crate::sql::{Expr, Ident, Item, Query, Source, Subquery, TypeName};
use crate::translate::{Logic, Row, Shape};

pub(super) struct Scan {
    pub table: TableId,
    pub alias: Ident,
    /// The columns' names after the caller's alias list.
    names: Vec<Ident>,
    pub stored: Source,
    pub row: Row,
    pub guard: Logic,
    /// For each column, where it may be read.
    readable: Vec<Logic>,
    /// Whether its guard, or the body of a view, leaves out rows that Postgres reads.
    pub hides_rows: bool,
    pub is_view: bool,
    pub has_distinct_names: bool,
    /// The caller's conditions that may be tested on visible rows only.
    pub conditions: Vec<Expr>,
    /// Conditions of the caller's that cannot fail. Behind a fence they are repeated, so that they find the indexes.
    pub narrowing: Vec<Expr>,
    reach: Reach,
    /// The names that the narrowing conditions use.
    narrowed_by: Vec<Ident>,
    /// The page, if that is all that the caller reads of it.
    pub page: Option<Page>,
    /// What it gives besides the table's columns, under names that the caller cannot use.
    pub extras: Vec<Item>,
}

impl Scan {
    pub fn narrow(&mut self, condition: &Expr, references: &[Reference]) {
        self.narrowed_by.extend(references.iter().map(|reference| reference.name.clone()));
        self.reach.note(condition);
        if self.has_distinct_names {
            self.narrowing.push(condition.clone());
        }
    }

    /// Whether the caller has just so many conditions on it, and all are on this column and cannot fail.
    pub fn is_narrowed_only_by(&self, table: &Table, column: &str, conditions: usize) -> bool {
        self.reach.shape(table).is_none()
            && self.conditions.is_empty()
            && self.narrowing.len() == conditions
            && self.narrowed_by.iter().all(|name| name == column)
    }

    /// The column that the caller knows by its own name, unless it is masked.
    pub fn unmasked_column(&self, name: &str, model: &Model) -> Option<ColumnId> {
        let table = &model[self.table];
        let mut columns = table.column_ids().zip(&self.names).zip(&self.readable);
        let found =
            columns.find(|((id, own), readable)| *own == name && table[*id].name() == name && readable.is(true));
        found.filter(|_| self.has_distinct_names).map(|((id, _), _)| id)
    }

    /// Whether grouping by these columns is grouping by the table's key.
    pub fn is_keyed_by(&self, columns: &[ColumnId], model: &Model) -> bool {
        let table = &model[self.table];
        let unmasked = |id: &ColumnId| {
            table.column_ids().zip(&self.readable).any(|(column, readable)| column == *id && readable.is(true))
        };
        (table.key_is_unique || table.kind == TableKind::Parent && !table.key.is_empty())
            && table.key.iter().all(|id| columns.contains(id) && unmasked(id))
    }
}

impl Rewriter<'_> {
    pub(super) fn table_columns(&self, table: TableId, scan: Option<usize>) -> Columns {
        let table = &self.model[table];
        let known = table.column_ids().map(|id| Column {
            name: table[id].name().to_owned(),
            facts: Facts {
                fallible: table[id].stored.is_virtual,
                ..Facts::column(Kind::of_column(&table[id], self.model))
            },
            origin: scan.map(|scan| (scan, id)),
            direct: true,
            in_star: true,
        });
        Columns { known: known.collect(), open: false }
    }

    pub(super) fn add_scan(&mut self, table: TableId, only: bool, alias: Ident, columns: &Columns) {
        let (stored, row) = self.guards.stored(table, only);
        let guard = self.guards.visible(&row);
        let names: Vec<_> = columns.known.iter().map(|column| column.name.clone()).collect();
        let is_view = self.model[table].kind == TableKind::View;
        // Beneath an outer join, Postgres computes a virtual column as the row leaves its scan.
        if self.model[table].columns.iter().any(|column| column.stored.is_virtual) {
            self.risk(Hazard::AfterScan);
        }
        let scan = Scan {
            table,
            alias,
            has_distinct_names: columns.unique_names().len() == names.len(),
            names,
            stored,
            readable: self.readable_columns(&row),
            row,
            hides_rows: is_view || !guard.is(true),
            is_view,
            guard,
            conditions: Vec::new(),
            narrowing: Vec::new(),
            reach: Reach::default(),
            narrowed_by: Vec::new(),
            page: None,
            extras: Vec::new(),
        };
        self.scans.push(scan);
    }

    /// For each column of a visible row, where it may be read.
    pub(super) fn readable_columns(&mut self, row: &Row) -> Vec<Logic> {
        self.model[row.table]
            .column_ids()
            .map(|id| !self.guards.path_denies(row, Member::Column(id), Permissions::READ))
            .collect()
    }

    /// Each column, null where it may not be read. The null has the column's type, so that the length stays too.
    pub(super) fn masked(&self, row: &Row, readable: Vec<Logic>) -> Vec<Expr> {
        let table = &self.model[row.table];
        let masked = table.column_ids().zip(readable).map(|(id, readable)| {
            let value = self.guards.column(row, id);
            let null = || Expr::NULL.cast(TypeName::from_catalog(&table[id].stored.declared_type));
            match readable.filter(Shape::Lookup) {
                // Of all expressions, only a subquery keeps the column's affinity and declared type.
                Some(readable) if self.dialect.is_sqlite() => {
                    let value = Query::select([value], [], Some(readable)).into_expr(Subquery::Scalar);
                    table[id].stored.collation.iter().fold(value, |value, collation| value.collate(collation))
                }
                Some(readable) => Expr::case([(readable, value)], Some(null())),
                None => value,
            }
        });
        masked.collect()
    }

    pub(super) fn guarded_scans(&mut self) -> Vec<Source> {
        std::mem::take(&mut self.scans).into_iter().map(|scan| self.guarded(scan)).collect()
    }

    fn guarded(&mut self, mut scan: Scan) -> Source {
        if let Some(page) = scan.page.take() {
            self.paged(&mut scan, page);
        }
        // A view may be a join, whose guard is then no filter of a single scan.
        let fenced = scan.hides_rows && self.hazard >= if scan.is_view { Hazard::AfterScan } else { Hazard::InScan };
        let shape = self.shape(&scan, fenced);
        let Scan { alias, mut names, stored, row, guard, readable, conditions, narrowing, extras, .. } = scan;
        let mut items: Vec<Item> =
            self.masked(&row, readable).into_iter().zip(&names).map(|(value, name)| value.named(name)).collect();
        names.extend(extras.iter().map(Item::name));
        items.extend(extras);
        let mut filters = if fenced { narrowing } else { Vec::new() };

        let mut query = if conditions.is_empty() {
            Query::select(items, [stored], guard_sql(guard, shape))
        } else {
            // The guard becomes a column, which the caller's conditions can wait for.
            let flag = self.guards.fresh_name();
            let visible = || Expr::column(&alias, &flag);
            items.push(guard.sql(shape).named(&flag));
            filters.insert(0, visible());
            filters.extend(conditions.into_iter().map(|condition| condition.only_if(visible())));
            Query::select(items, [stored], None)
        };
        if let Some(filter) = Expr::all(filters) {
            let columns = names.iter().map(|name| Expr::column(&alias, name));
            query = Query::select(columns, [query.into_source(&alias)], Some(filter));
        }
        if fenced { query.fenced() } else { query }.into_source(&alias)
    }

    fn shape(&self, scan: &Scan, fenced: bool) -> Shape {
        let may_join =
            scan.conditions.is_empty() && (fenced || self.hazard == Hazard::None) && !self.dialect.is_sqlite();
        scan.reach.shape(&self.model[scan.table]).unwrap_or(if may_join { Shape::Join } else { Shape::Filter })
    }
}
