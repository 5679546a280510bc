//! The `save` rules, which may compare the stored row with the one before the update.

use super::{Judge, OLD, Writing};
use crate::rewrite::plan::planned::Stage;
use crate::rule::Permissions;
use crate::sql::{Expr, Query, Refusal, TypeName};
use crate::translate::{Logic, Old, Row};

impl Judge<'_, '_> {
    /// `inserted` tells whether the row is a new one.
    pub(in crate::rewrite::plan) fn may_save(&mut self, writing: &Writing, row: &Row, inserted: Logic) -> Logic {
        let operation = &writing.operation;
        if !operation.updates() || !self.rules.compares_with_old(row.table) {
            return self.may_save_after(&Old::Unset, row);
        }
        if operation.inserts() && !operation.tells_inserts {
            let entity = &self.model[row.table].entity;
            let construct =
                format!("an upsert into `{entity}` that does not tell its new rows, under a rule on `old`,");
            self.findings.refusal =
                Some(Refusal::unsupported(&construct, "send an update, and an insert if that finds no row"));
        }
        if let Some(old) = &self.beside.old {
            return self.may_save_after(&Old::Row(old.clone()), row);
        }
        let Some(columns) = &writing.old_columns else {
            let as_new = if inserted.is(false) { Logic::TRUE } else { self.may_save_after(&Old::Unset, row) };
            return (!inserted.clone()).or(as_new).and(inserted.or(self.may_save_after(&Old::Judged, row)));
        };
        self.findings.need_written_rows = true;
        let (table, texts) = (&self.model[row.table], Expr::column(&row.alias, &Stage::column(&writing.stage, OLD)));
        let values = columns.iter().enumerate().map(|(place, id)| {
            let text = texts.clone().cast_to("json").op("->>", Expr::number(place));
            text.cast(TypeName::from_catalog(&table[*id].stored.declared_type)).named(table[*id].name())
        });
        self.may_save_after(&Old::Found(Box::new(Query::select(values, [], Some(texts.clone().is("NOT NULL"))))), row)
    }

    fn may_save_after(&mut self, old: &Old, row: &Row) -> Logic {
        !self.denies_as_stored(&self.rules.rules_of(row.table).entity, Permissions::SAVE, row, old)
    }
}
