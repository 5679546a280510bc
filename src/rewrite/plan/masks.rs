//! Where each column of a row may be read, and the column as the caller gets it.

use super::Planner;
use crate::model::{ColumnId, Member};
use crate::rule::Permissions;
use crate::sql::{Expr, Query, Subquery, TypeName};
use crate::translate::{Idiom, Row, Translated};

pub(super) struct Masks {
    pub row: Row,
    /// Only the columns that may not be read everywhere, each with where it may.
    pub masked: Vec<(ColumnId, Translated)>,
}

impl Masks {
    pub fn of(&self, column: ColumnId) -> Option<&Translated> {
        self.masked.iter().find(|(id, _)| *id == column).map(|(_, readable)| readable)
    }

    /// A changed row may be one that no read would show, and then nothing must come out from under a mask.
    pub fn keep_unless(self, shown: &Translated) -> Self {
        let masked = self.masked.into_iter().map(|(id, readable)| (id, readable.and(shown.clone())));
        Self { masked: masked.collect(), ..self }
    }
}

impl Planner<'_> {
    /// Those of a visible row.
    pub(super) fn masks(&mut self, row: &Row) -> Masks {
        let (rules, mut masked) = (self.rules.rules_of(row.table), Vec::new());
        for id in self.env.model[row.table].column_ids() {
            let readable =
                self.rules.record(row, |rules| !rules.path_denies(row, Member::Column(id), Permissions::READ));
            if !readable.is(true) {
                self.effects.masked.extend(rules.named_fields.contains(&Member::Column(id)).then_some((row.table, id)));
                masked.push((id, readable));
            }
        }
        Masks { row: row.clone(), masked }
    }

    /// The column, null where it may not be read. The null has the column's type, so that the length stays too.
    pub(super) fn masked(&self, masks: &Masks, id: ColumnId) -> Expr {
        let (value, column) = (self.rules.column(&masks.row, id), &self.env.model[masks.row.table][id].stored);
        let Some(readable) = masks.of(id).map(|readable| readable.logic.clone().sql(Idiom::Lookup).shared()) else {
            return value;
        };
        if self.env.dialect.case_keeps_the_type {
            return Expr::case(
                [(readable, value)],
                Some(Expr::NULL.cast(TypeName::from_catalog(&column.declared_type))),
            );
        }
        let value = Query::select([value], [], Some(readable)).into_expr(Subquery::Scalar);
        column.collation.iter().fold(value, |value, collation| value.collate(collation))
    }
}
