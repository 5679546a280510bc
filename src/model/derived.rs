//! What follows from the model alone, worked out once so that no statement has to.

use super::{Column, ColumnId, Follows, Kind, Model, Route, TableId, TableKind};

impl Model {
    pub(super) fn derive(&mut self) {
        for table in self.table_ids() {
            let beneath = self[table].reads.iter().filter_map(|id| self.table(Some(&id.schema), &id.name));
            self[table].beneath = beneath.collect();
            for id in self[table].column_ids() {
                let kind = Kind::of_column(&self[table][id], self);
                let (follows, finds_rows) = (self.follows_from_others(table, id), self.finds_rows(table, id));
                let column = &mut self[table][id];
                (column.kind, column.follows_from_others, column.finds_rows) = (kind, follows, finds_rows);
            }
        }
        self.find_parents();
        let definitions = self.table_ids().filter_map(|table| match self.follows(table) {
            Follows::Definition(text) => text.as_deref(),
            _ => None,
        });
        let words = definitions.flat_map(super::following::words);
        let columns = self.tables.iter().flat_map(|table| &table.columns).map(Column::name);
        let prefixes = columns.chain(words).filter_map(|name| name.split_once('_'));
        self.column_prefixes = prefixes.map(|(prefix, _)| prefix.to_ascii_lowercase()).collect();
    }

    /// A view does not say which of its columns are generated, and a child may generate one that its parent does not.
    fn follows_from_others(&self, table: TableId, column: ColumnId) -> bool {
        let (own, is_view) = (&self[table][column], self[table].kind == TableKind::View);
        let mut beneath = self.with_those_beneath(table).flat_map(|table| &table.columns);
        is_view && own.stored.computed
            || beneath.any(|other| other.is_derived() && (is_view || other.name() == own.name()))
    }

    fn finds_rows(&self, table: TableId, column: ColumnId) -> bool {
        let joins_by_it = self[table].relations.iter().any(|relation| match self[*relation].route {
            Route::ToOne(key) => self[key].deciding_columns().any(|own| *own == column),
            Route::ToMany(key) | Route::Linked { near: key, .. } => self[key].references.contains(&column),
        });
        joins_by_it || self[table].key.contains(&column)
    }
}
