//! Notes the rows that a write inserts, for the later statements of its transaction.

use crate::rewrite::plan::Planner;
use crate::rewrite::plan::check::Writing;
use crate::rule::{Effect, Permissions};
use crate::sql::{Expr, Query};
use crate::translate::{Idiom, Logic, Row};

impl Planner<'_> {
    /// Whether later statements of the transaction could treat the inserted rows otherwise for being new.
    pub(in crate::rewrite::plan) fn needs_noting(&mut self, writing: &Writing) -> bool {
        let (row, operation) = (&writing.row, &writing.operation);
        let (table, rules) = (&self.env.model[row.table], self.rules.rules_of(row.table));
        let is_trackable = self.env.new_rows.is_some()
            && self.rules.policy().knows_relations()
            && table.key_is_unique
            && !table.triggers_reuse_keys
            && !table.key.iter().any(|column| table[*column].is_derived())
            && (table.link.is_none() || rules.named)
            && operation.inserts()
            && (!operation.updates() || operation.tells_inserts);
        let is_granted =
            |permission| self.rules.decides(&rules.entity, permission, row, Effect::Grant, |_| Logic::FALSE).is(true);
        is_trackable
            && (rules.frees_children_while_new
                || ![Permissions::READ, Permissions::WRITE, Permissions::DELETE].into_iter().all(is_granted))
    }

    /// For a statement that cannot be staged, what notes each row as it is returned.
    pub(super) fn note_each_row(&mut self, writing: &Writing) -> Option<Expr> {
        self.needs_noting(writing).then(|| {
            let row = Row { alias: self.rules.fresh_name(), ..writing.row.clone() };
            let key = self.rules.columns(&writing.row, &self.env.model[row.table].key);
            let own = Query::select(key, [], writing.inserted(false).filter(Idiom::Lookup));
            self.effects.noted.push(row.table);
            self.rules.note_as_new(own.into_source(&row.alias), &row).evaluated()
        })
    }

    /// What notes the rows of its stage.
    pub(super) fn note_staged_rows(&mut self, writing: &Writing) -> Option<Expr> {
        self.needs_noting(writing).then(|| {
            let (rows, row) = writing.inserted_rows(&mut self.rules);
            self.effects.noted.push(row.table);
            self.rules.note_as_new(rows, &row).evaluated()
        })
    }
}
