//! The views and partitions that go by other tables' rules in edition 2, and the children whose rules narrow a parent's.

use super::{ColumnId, Model, TableId, TableKind};
use crate::config::Edition;

#[derive(Debug)]
pub(crate) enum Follows {
    Nothing,
    /// The tables in this query. None if a saved model lacks it.
    Definition(Option<String>),
    /// The topmost table of which it is a partition.
    Parent(TableId),
}

impl Model {
    pub(super) fn find_parents(&mut self) {
        let mut parents: Vec<_> = self.table_ids().filter(|id| self[*id].kind == TableKind::Partitioned).collect();
        parents.sort_by_key(|id| self[*id].beneath.len());
        for parent in parents {
            for partition in self[parent].beneath.clone() {
                let follows = self[partition].kind != TableKind::View && !self[parent].is_trusted;
                self[partition].would_follow = if follows { Follows::Parent(parent) } else { Follows::Nothing };
            }
        }
        self.tables.iter_mut().filter(|table| table.is_trusted).for_each(|table| table.would_follow = Follows::Nothing);
    }

    pub fn follows(&self, table: TableId) -> &Follows {
        if self.edition == Edition::Two { &self[table].would_follow } else { &Follows::Nothing }
    }

    /// Whether only a statement can tell which of its rows show.
    pub fn follows_its_tables(&self, table: TableId) -> bool {
        matches!(self.follows(table), Follows::Definition(_))
    }

    /// The table by whose rules a statement on this one goes.
    pub fn ruling(&self, table: TableId) -> TableId {
        if let Follows::Parent(parent) = self.follows(table) { *parent } else { table }
    }

    /// The partitions and children whose own rules would narrow the table's in edition 2.
    pub fn narrowers(&self, table: TableId) -> impl Iterator<Item = TableId> {
        let own = &self[table];
        let has_any = own.kind != TableKind::View && !own.is_trusted && !matches!(own.would_follow, Follows::Parent(_));
        own.beneath.iter().copied().filter(move |child| has_any && !self[*child].is_trusted)
    }

    /// The tables and views that a view reads, at any depth, but for the partitions and children of those.
    #[cfg(feature = "cli")]
    pub fn sources_of(&self, view: TableId) -> Vec<TableId> {
        let all = &self[view].beneath;
        let is_hidden = |table: &TableId| {
            let ends_there = |own: &TableId| !matches!(self[*own].would_follow, Follows::Definition(_));
            let is_named = self.mentions(view, &self[*table].id.name);
            !is_named && all.iter().any(|own| ends_there(own) && self[*own].beneath.contains(table))
        };
        all.iter().copied().filter(|table| !is_hidden(table)).collect()
    }

    /// Whether the column of one of those may go into the view.
    #[cfg(feature = "cli")]
    pub fn may_show(&self, view: TableId, (table, column): (TableId, ColumnId)) -> bool {
        let name = self[table][column].name();
        let through = self[view].beneath.iter().chain([&view]).filter(|own| self[**own].beneath.contains(&table));
        self[view].column(name).is_some() || through.copied().any(|own| self.mentions(own, name))
    }

    #[cfg(feature = "cli")]
    fn mentions(&self, view: TableId, name: &str) -> bool {
        let Follows::Definition(Some(text)) = &self[view].would_follow else { return false };
        words(text).any(|word| word.eq_ignore_ascii_case(name))
    }

    /// The column of the same name in a partition, a child or a parent.
    pub fn counterpart(&self, (table, column): (TableId, ColumnId), other: TableId) -> Option<ColumnId> {
        if table == other { Some(column) } else { self[other].column_spelled(self[table][column].name()) }
    }
}

/// What may be the names in a definition.
pub(super) fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|own: char| !own.is_alphanumeric() && own != '_')
}
