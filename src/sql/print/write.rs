//! Prints `INSERT`, `UPDATE` and `DELETE`.

use super::{Printer, Table};
use crate::sql::{Action, Assignment, Conflict, Expr, Write};

impl Printer<'_> {
    pub(super) fn write<T: Table>(&mut self, write: &Write<T>) {
        self.put(match write.action {
            Action::Insert(_) => "INSERT ",
            Action::Update { .. } => "UPDATE ",
            Action::Delete { .. } => "DELETE FROM ",
        });
        self.clause("", write.resolution.as_slice(), " ", |printer, words| printer.put(words));
        self.put_if(matches!(write.action, Action::Insert(_)), "INTO ");
        self.table(&write.table);
        // Under an alias, even its own name, `schema.table.column` would not find it.
        if write.alias != write.table.name || self.is_secured {
            self.put(" AS ");
            self.name(&write.alias);
        }
        match &write.action {
            Action::Insert(insert) => {
                self.clause(" (", &insert.columns, ")", Self::name);
                self.clause(" OVERRIDING ", insert.overriding.as_slice(), " VALUE", |printer, whose| {
                    printer.put(whose)
                });
                self.words(if insert.rows.is_some() { "\n" } else { " DEFAULT VALUES" });
                insert.rows.iter().for_each(|rows| self.query(rows));
                insert.conflict.iter().for_each(|conflict| self.conflict(conflict));
            }
            Action::Update { set, from, filter } => {
                self.clause("\nSET ", set, "", Self::assignment);
                self.sources("\nFROM ", from);
                self.exprs("\nWHERE ", filter.as_slice());
            }
            Action::Delete { from, filter } => {
                self.sources("\nUSING ", from);
                self.exprs("\nWHERE ", filter.as_slice());
            }
        }
        self.clause("\nRETURNING ", &write.returning, "", Self::item);
    }

    fn conflict<T: Table>(&mut self, conflict: &Conflict<T>) {
        self.words("\nON CONFLICT");
        self.clause(" ON CONSTRAINT ", conflict.constraint.as_slice(), "", Self::name);
        self.clause(" (", &conflict.index, ")", |printer, key| match key {
            Expr::Column(parts) if parts.len() == 1 => printer.expr(key),
            _ => printer.enclosed(key),
        });
        self.exprs("\nWHERE ", conflict.index_filter.as_slice());
        self.words_if(conflict.set.is_empty(), "\nDO NOTHING");
        self.clause("\nDO UPDATE SET ", &conflict.set, "", Self::assignment);
        self.exprs("\nWHERE ", conflict.filter.as_slice());
    }

    fn assignment<T: Table>(&mut self, assignment: &Assignment<T>) {
        let (before, after) = if assignment.targets.len() > 1 { ("(", ") = ") } else { ("", " = ") };
        self.clause(before, &assignment.targets, after, |printer, target| {
            printer.name(&target.column);
            target.within.iter().for_each(|part| printer.part(part));
        });
        self.expr(&assignment.value);
    }
}
