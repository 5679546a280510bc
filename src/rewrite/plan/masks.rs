//! Where each column of a row may be read, and the column as the caller gets it.

use super::Planner;
use crate::model::{ColumnId, Member};
use crate::rule::{Mask, Permissions};
use crate::sql::{Body, Expr, Query, Subquery};
use crate::translate::{Idiom, Logic, Row, Translated};

pub(super) struct Masks {
    pub row: Row,
    /// Only the columns that may not be read everywhere, each with where it may. That reads what its forms do, too.
    pub masked: Vec<(ColumnId, Translated)>,
    /// What they show elsewhere: the first whose condition holds, or else null.
    forms: Vec<(ColumnId, Logic, Mask)>,
}

impl Masks {
    pub fn of(&self, column: ColumnId) -> Option<&Translated> {
        self.masked.iter().find(|(id, _)| *id == column).map(|(_, readable)| readable)
    }

    pub fn on(self, row: Row) -> Self {
        Self { row, ..self }
    }

    /// A changed row may be one that no read would show, and then nothing must come out from under a mask.
    pub fn keep_unless(mut self, shown: &Translated) -> Self {
        let columns: Vec<_> = self.masked.iter().map(|(id, _)| *id).collect();
        columns.into_iter().for_each(|column| self.narrow(column, shown));
        self
    }

    /// Makes the column null unless `shown` holds.
    pub fn narrow(&mut self, column: ColumnId, shown: &Translated) {
        for (_, shows, _) in self.forms.iter_mut().filter(|(id, ..)| *id == column) {
            *shows = shows.clone().and(shown.logic.clone());
        }
        let has_forms = self.forms.iter().any(|(id, shows, _)| *id == column && !shows.is(false));
        match self.masked.iter_mut().find(|(id, _)| *id == column) {
            Some((_, readable)) if has_forms => {
                readable.logic = readable.logic.clone().and(shown.logic.clone());
                readable.reads.add(&shown.reads);
                readable.reads.own.extend(&shown.reads.own);
            }
            Some((_, readable)) => *readable = readable.clone().and(shown.clone()),
            None => self.masked.extend((!shown.is(true)).then(|| (column, shown.clone()))),
        }
    }
}

impl Planner<'_> {
    /// Those of a visible row.
    pub(super) fn masks(&mut self, row: &Row) -> Masks {
        let (rules, mut masked, mut forms) = (self.rules.rules_of(row.table), Vec::new(), Vec::new());
        for id in self.env.model[row.table].column_ids() {
            let Translated { logic: (readable, own), reads } = self.rules.record(row, |rules| {
                let mut own = rules.masks_of(row, id);
                while own.pop_if(|(_, mask)| **mask == Mask::Null).is_some() {}
                (!rules.path_denies(row, Member::Column(id), Permissions::READ), own)
            });
            if !readable.is(true) {
                self.effects.masked.extend(rules.named_fields.contains(&Member::Column(id)).then_some((row.table, id)));
                masked.push((id, Translated { logic: readable, reads }));
                forms.extend(own.into_iter().map(|(shows, mask)| (id, shows, mask.clone())));
            }
        }
        Masks { row: row.clone(), masked, forms }
    }

    /// The column, or what stands for it where it may not be read. A null has its type, so that the length stays too.
    pub(super) fn masked(&self, masks: &Masks, id: ColumnId) -> Expr {
        let (value, column) = (self.rules.column(&masks.row, id), &self.env.model[masks.row.table][id].stored);
        let Some(readable) = masks.of(id) else { return value };
        let sql = |logic: &Logic| logic.clone().sql(Idiom::Lookup).shared();
        let shown = |mask: &Mask| self.rules.shown(mask, &masks.row, id);
        let is_there = self.is_there(masks);
        let forms = masks
            .forms
            .iter()
            .filter(|(own, ..)| *own == id)
            .map(|(_, shows, mask)| (sql(&shows.clone().and(is_there.clone())), shown(mask)));
        let cases = forms.chain([(sql(&readable.logic), value)]);
        if self.env.dialect.case_keeps_the_type {
            return Expr::case(cases, Some(shown(&Mask::Null)));
        }
        // The subquery gives its first row, in the type of its last part.
        let rows = cases.map(|(shows, value)| Query::select([value], [], Some(shows)).body).reduce(Body::union_all);
        let value = rows.map_or(Expr::NULL, |rows| Query::from(rows).into_expr(Subquery::Scalar));
        column.collation.iter().fold(value, |value, collation| value.collate(collation))
    }

    /// False for the row of nulls that stands beside an aggregate of no rows, where no mask may show.
    fn is_there(&self, masks: &Masks) -> Logic {
        let (row, table) = (&masks.row, &self.env.model[masks.row.table]);
        let open_key = table.key.iter().filter(|id| masks.of(**id).is_none()).map(|id| table[*id].name());
        let name = table.identity.iter().map(String::as_str).chain(open_key).next();
        let name = name.filter(|_| row.stored && self.env.dialect.has_bare_columns);
        Logic::all(name.map(|name| !Logic::test(Expr::column(&row.alias, name).is("NULL"))))
    }
}
