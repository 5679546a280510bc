//! Prints `INSERT`, `UPDATE` and `DELETE`.

use super::Printer;
use crate::sql::{Action, Assignment, Conflict, Expr, Write};

impl Printer<'_> {
    pub(super) fn write(&mut self, write: &Write) {
        self.put(match write.action {
            Action::Insert(_) => "INSERT ",
            Action::Update { .. } => "UPDATE ",
            Action::Delete { .. } => "DELETE FROM ",
        });
        self.clause("", write.resolution.as_slice(), " ", |printer, words| printer.put(words));
        self.put_if(matches!(write.action, Action::Insert(_)), "INTO ");
        self.missed_a_table |= write.table.schema.is_none();
        self.table(&write.table);
        self.put(" AS ");
        self.name(&write.alias);
        match &write.action {
            Action::Insert(insert) => {
                self.clause(" (", &insert.columns, ")", Self::name);
                self.clause(" OVERRIDING ", insert.overriding.as_slice(), " VALUE", |printer, whose| {
                    printer.put(whose)
                });
                self.put(if insert.rows.is_some() { " " } else { " DEFAULT VALUES" });
                insert.rows.iter().for_each(|rows| self.query(rows));
                insert.conflict.iter().for_each(|conflict| self.conflict(conflict));
            }
            Action::Update { set, from, filter } => {
                self.clause(" SET ", set, "", Self::assignment);
                self.sources(" FROM ", from);
                self.exprs(" WHERE ", filter.as_slice());
            }
            Action::Delete { from, filter } => {
                self.sources(" USING ", from);
                self.exprs(" WHERE ", filter.as_slice());
            }
        }
        self.clause(" RETURNING ", &write.returning, "", Self::item);
    }

    fn conflict(&mut self, conflict: &Conflict) {
        self.put(" ON CONFLICT");
        self.clause(" ON CONSTRAINT ", conflict.constraint.as_slice(), "", Self::name);
        self.clause(" (", &conflict.index, ")", |printer, key| match key {
            Expr::Column(parts) if parts.len() == 1 => printer.expr(key),
            _ => printer.enclosed(key),
        });
        self.exprs(" WHERE ", conflict.index_filter.as_slice());
        self.put_if(conflict.set.is_empty(), " DO NOTHING");
        self.clause(" DO UPDATE SET ", &conflict.set, "", Self::assignment);
        self.exprs(" WHERE ", conflict.filter.as_slice());
    }

    fn assignment(&mut self, assignment: &Assignment) {
        let (before, after) = if assignment.targets.len() > 1 { ("(", ") = ") } else { ("", " = ") };
        self.clause(before, &assignment.targets, after, |printer, target| {
            printer.name(&target.column);
            target.within.iter().for_each(|part| printer.part(part));
        });
        self.expr(&assignment.value);
    }
}
