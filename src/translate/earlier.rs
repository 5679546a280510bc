//! Related rows as they were before the statement, so that a write does not earn its own permission.
//!
//! The rows below a new one had no earlier state, and count as the statement leaves them. That is decided at each step
//! of a path: a new parent on some other path frees nothing.

use super::key::Hop;
use super::logic::{Test, related};
use super::{Logic, Row, Translator};
use crate::model::{ForeignKeyId, TableId, TableKind};
use crate::policy::RuleList;
use crate::rule::Permissions;
use crate::sql::{Body, Expr, Item, Query};

/// How a condition sees the tables that its statement writes.
pub(crate) struct Outlook {
    /// Queries that it reads in the place of these tables.
    pub stand_ins: Vec<(TableId, Query)>,
    /// If set, the rules that speak of the principal read related rows as they were before the statement.
    pub earlier: Option<Earlier>,
    pub old: Old,
}

/// What `old` is.
#[derive(Clone, Default)]
pub(crate) enum Old {
    /// The row itself, as after an update that changes nothing.
    #[default]
    Same,
    Unset,
    Row(Row),
    /// The one row of this query, or none.
    Found(Box<Query>),
    /// Some stored row, by which to learn the columns that are read of it.
    Any,
    /// The rules were judged with it before the write, so now it can only help the principal.
    Judged,
}

/// What a statement does to the tables that it writes. All queries on one table have the same columns.
#[derive(Clone, Default)]
pub(crate) struct Earlier {
    /// For those that a check reads.
    pub changes: Vec<Change>,
    /// The rows that it is sure to insert.
    pub inserted: Vec<(TableId, Query)>,
}

#[derive(Clone)]
pub(crate) struct Change {
    pub table: TableId,
    pub before: Query,
    pub after: Query,
}

impl Earlier {
    fn inserted_into(&self, table: TableId) -> impl Iterator<Item = &Query> {
        self.inserted.iter().filter(move |(own, _)| *own == table).map(|(_, rows)| rows)
    }
}

impl Translator<'_> {
    pub(super) fn earlier(&self) -> Option<&Earlier> {
        self.outlook.as_ref()?.earlier.as_ref()
    }

    pub(super) fn old(&self) -> &Old {
        self.outlook.as_ref().map_or(&Old::Same, |outlook| &outlook.old)
    }

    /// Whether a rule on saving a row of the table compares it with the row before the update.
    pub fn compares_with_old(&self, table: TableId) -> bool {
        let mut rules = self.evaluator.login.rules(&self.rules_of(table).entity, Permissions::SAVE);
        rules.any(|rule| rule.condition.reads_the_old_row())
    }

    /// The table's rows as they were, and if wanted those that the statement inserts. None if they stay.
    pub(super) fn all_as_they_were(&self, table: TableId, with_inserted: bool) -> Option<Query> {
        let earlier = self.earlier().filter(|_| self.looks_back)?;
        let before = earlier.changes.iter().find(|change| change.table == table)?.before.body.clone();
        let inserted = earlier.inserted_into(table).filter(|_| with_inserted).map(|rows| rows.body.clone());
        Some(inserted.fold(before, Body::union_all).into())
    }

    pub fn speak_of_the_principal(&self, rules: &RuleList, permission: Permissions) -> bool {
        self.evaluator.login.rules(rules, permission).any(|rule| rule.condition.speaks_of_the_principal())
    }

    /// The rows that take the place of a hop's far table, and which of them count for `row`. None if it stays.
    pub(super) fn as_they_were(&mut self, hop: Hop, row: &Row, other: &Row) -> Option<(Query, Logic)> {
        if hop.upward {
            return Some((self.all_as_they_were(other.table, true)?, Logic::TRUE));
        }
        let earlier = self.earlier().filter(|_| self.looks_back)?;
        let Change { before, after, .. } = earlier.changes.iter().find(|change| change.table == other.table)?.clone();
        let is_new = self.is_new_parent(hop.key, row);
        if is_new.is(false) {
            return Some((before, Logic::TRUE));
        }
        let is_new = is_new.and(!self.has_older_children(hop, row));
        let flag = self.fresh_name();
        let [before, after] = [(before, Expr::FALSE), (after, Expr::TRUE)].map(|(rows, is_after)| {
            let items = [Item::from(Expr::star()), is_after.named(&flag)];
            Query::select(items, [rows.into_source(&other.alias)], None).body
        });
        let is_after = || Expr::column(&other.alias, &flag);
        let counts = Expr::case([(is_new.sql(super::Idiom::Lookup), is_after())], Some(!is_after()));
        Some((before.union_all(after).into(), Logic::Test(Test { correlated: true, ..counts.into() })))
    }

    /// Whether rows from before the transaction point at it, as they do at one that was deleted and inserted again.
    fn has_older_children(&mut self, hop: Hop, row: &Row) -> Logic {
        let key = &self.model[hop.key];
        let table = &self.model[key.child];
        // There, foreign keys keep such a parent from being deleted.
        if !self.model.dialect.rows_tell_their_age {
            return Logic::FALSE;
        }
        let (rows, child) = self.stored(key.child, false);
        let is_older = match table.kind == TableKind::View || table.has_column_grants {
            true => Logic::TRUE,
            false => Logic::test(Expr::call("age", vec![Expr::column(&child.alias, "xmin")]).op(">", Expr::number(0))),
        };
        related(
            rows,
            self.pairs(hop, self.columns(row, &key.references), &child),
            false,
            is_older.and(self.applies_to(hop.key, &child)),
        )
    }

    /// Whether this transaction inserted the row. Unless the key's target is unique, it could adopt older children.
    fn is_new_parent(&mut self, key: ForeignKeyId, row: &Row) -> Logic {
        let (key, table) = (&self.model[key], &self.model[row.table]);
        if !(key.declared || table.key_is_unique && key.references == table.key) {
            return Logic::FALSE;
        }
        let inserts: Vec<_> =
            self.earlier().into_iter().flat_map(|earlier| earlier.inserted_into(row.table)).cloned().collect();
        inserts.into_iter().fold(self.is_new(row), |is_new, rows| {
            let inserted = Row { alias: self.fresh_name(), ..row.clone() };
            let pair = |id: &_| self.pair(self.column(row, *id), self.column(&inserted, *id), row.table, *id);
            let pairs = key.references.iter().map(pair).collect();
            is_new.or(related(rows.into_source(&inserted.alias), pairs, false, Logic::TRUE))
        })
    }
}
