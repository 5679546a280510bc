//! Rows that are new in the transaction, for which entity rules count as a grant.
//!
//! An insert notes their keys in a setting that is local to the transaction. Postgres then does the bookkeeping:
//! a rollback to a savepoint takes the keys back, and the end of the transaction clears them. SQLite has no such
//! setting, so there the handle of the transaction keeps the keys.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, PoisonError};

use super::input::Origin;
use super::logic::Test;
use super::logic::related;
use super::{Carried, Idiom, Input, Logic, Row, Translator};
use crate::model::{ColumnId, TableId, Type};
use crate::sql::{Expr, Query, Source, Subquery, TypeName};

/// The tables in which a login may have new rows. It only ever grows; the setting says which rows they are.
#[derive(Debug, Default)]
pub(crate) struct NewRows(Mutex<Option<Arc<BTreeSet<TableId>>>>);

impl NewRows {
    pub fn tables(&self) -> Arc<BTreeSet<TableId>> {
        Arc::clone(self.0.lock().unwrap_or_else(PoisonError::into_inner).get_or_insert_default())
    }

    pub fn add(&self, tables: &[TableId]) {
        if !tables.is_empty() {
            Arc::make_mut(self.0.lock().unwrap_or_else(PoisonError::into_inner).get_or_insert_default()).extend(tables);
        }
    }
}

impl Translator<'_> {
    pub fn is_new(&mut self, row: &Row) -> Logic {
        let key = self.columns(row, &self.model[row.table].key);
        let noted = self.is_new_key(row.table, key);
        let tells_its_age = row.stored && self.model.dialect.rows_tell_their_age;
        if noted.is(false) || !tells_its_age || self.model[row.table].has_column_grants {
            return noted;
        }
        // Under REPEATABLE READ the snapshot can still hold a deleted row that had the same key.
        noted.and(Logic::test(Expr::call("age", vec![Expr::column(&row.alias, "xmin")]).op("<=", Expr::number(0))))
    }

    pub fn new_rows(&self) -> impl Iterator<Item = TableId> {
        self.new_rows.iter().copied()
    }

    pub fn has_new_rows(&self, table: TableId) -> bool {
        self.new_rows.contains(&table)
    }

    pub fn is_new_key(&mut self, table: TableId, key: Vec<Expr>) -> Logic {
        if !self.has_new_rows(table) {
            return Logic::FALSE;
        }
        if !self.model.dialect.has_local_settings {
            return self.is_listed(&self.key(table, key), Carried::New(table));
        }
        let alias = self.fresh_name();
        let list = Expr::call("concat", vec![Expr::text("[null"), noted(table), Expr::text("]")]).cast_to("jsonb");
        let entries = Source::function("jsonb_array_elements", list, &alias);
        let own = Expr::column(&alias, "value").op("->", self.login_tag());
        let pairs = key.into_iter().zip(&self.model[table].key).enumerate().map(|(place, (value, column))| {
            let ty = TypeName::from_catalog(&self.model[table][*column].stored.declared_type);
            self.pair(value, own.clone().op("->>", Expr::number(place)).cast(ty), table, *column)
        });
        let pairs = pairs.collect();
        related(entries, pairs, true, Logic::Test(Test { selective: true, ..own.is("NOT NULL").into() }))
    }

    /// An expression that notes the rows of `source` as new when it is evaluated.
    pub fn note_as_new(&mut self, source: Source, row: &Row) -> Expr {
        let key =
            self.columns(row, &self.model[row.table].key).into_iter().map(|value| value.cast_to("text")).collect();
        let entry = Expr::call("json_build_object", vec![self.login_tag(), Expr::call("json_build_array", key)]);
        let entries =
            Expr::call("string_agg", vec![Expr::call("concat", vec![Expr::text(","), entry]), Expr::text("")]);
        let entries = Query::select([entries], [source], self.has_no_double(row).filter(Idiom::Probe));
        let entries = entries.into_expr(Subquery::Scalar);
        Expr::call(
            "set_config",
            vec![setting(row.table), Expr::call("concat", vec![noted(row.table), entries]), Expr::TRUE],
        )
    }

    /// Where the role may not read `xmin`, a row is not noted if the snapshot keeps a deleted one with the same key.
    fn has_no_double(&mut self, row: &Row) -> Logic {
        if !self.model[row.table].has_column_grants {
            return Logic::TRUE;
        }
        let (stored, older) = self.stored(row.table, false);
        let same = |id: &ColumnId| self.pair(self.column(row, *id), self.column(&older, *id), row.table, *id);
        let pairs = self.model[row.table].key.iter().map(same).collect();
        let level = Expr::call("current_setting", vec![Expr::text("transaction_isolation")]);
        Logic::test(level.op("=", Expr::text("read committed"))).or(!related(stored, pairs, false, Logic::TRUE))
    }

    fn login_tag(&mut self) -> Expr {
        Expr::Input(self.assumptions.input(Input { origin: Origin::LoginTag, ty: Type::TEXT }, self.evaluator).0)
    }
}

fn setting(table: TableId) -> Expr {
    Expr::text(format!("rowguard.new_{}", table.number()))
}

fn noted(table: TableId) -> Expr {
    Expr::call("current_setting", vec![setting(table), Expr::TRUE])
}
