//! The `save` rules, which may compare the stored row with the one before the update.

use super::{Checks, Judge, OLD, Writing};
use crate::rewrite::plan::planned::Stage;
use crate::rule::Permissions;
use crate::sql::{Expr, Query, Refusal, TypeName};
use crate::translate::{Logic, Old, Row};

impl Judge<'_, '_> {
    /// `inserted` tells whether the row is a new one.
    pub(in crate::rewrite::plan) fn checks_of_save(&mut self, writing: &Writing, row: &Row, inserted: Logic) -> Checks {
        let old = self.old_row(writing, row);
        let permitted = match old {
            Old::Judged => {
                let as_new = if inserted.is(false) { Logic::TRUE } else { self.may_save_after(&Old::Unset, row) };
                (!inserted.clone()).or(as_new).and(inserted.clone().or(self.may_save_after(&old, row)))
            }
            _ => self.may_save_after(&old, row),
        };
        vec![(permitted, self.save_denial(row)), self.check_of_what_is_left(writing, (row, &old), inserted)]
    }

    fn old_row(&mut self, writing: &Writing, row: &Row) -> Old {
        let operation = &writing.operation;
        if !operation.updates() || !self.rules.compares_with_old(row.table) {
            return Old::Unset;
        }
        if operation.inserts() && !operation.tells_inserts {
            let entity = &self.model[row.table].entity;
            let construct =
                format!("an upsert into `{entity}` that does not tell its new rows, under a rule on `old`,");
            self.findings.refusal =
                Some(Refusal::unsupported(&construct, "send an update, and an insert if that finds no row"));
        }
        if let Some(old) = &self.beside.old {
            return Old::Row(old.clone());
        }
        let Some(columns) = &writing.old_columns else { return Old::Judged };
        self.findings.need_written_rows = true;
        let (table, texts) = (&self.model[row.table], Expr::column(&row.alias, &Stage::column(&writing.stage, OLD)));
        let values = columns.iter().enumerate().map(|(place, id)| {
            let text = texts.clone().cast_to("json").op("->>", Expr::number(place));
            text.cast(TypeName::from_catalog(&table[*id].stored.declared_type)).named(table[*id].name())
        });
        Old::Found(Box::new(Query::select(values, [], Some(texts.clone().is("NOT NULL")))))
    }

    fn may_save_after(&mut self, old: &Old, row: &Row) -> Logic {
        !self.denies_as_stored(&self.rules.rules_of(row.table).entity, Permissions::SAVE, row, old)
    }
}
