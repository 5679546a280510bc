//! Whether the rows that a statement locks can be found and locked ahead of it.

use super::Analyser;
use super::needs::{Pinned, Reach};
use crate::model::Interception;
use crate::rewrite::ids::WriteId;
use crate::rewrite::resolve::bound::{Action, Body, Expr, Query, Select, Source};
use crate::sql::Lock;

impl<'r> Analyser<'r> {
    pub(super) fn pinned(&self) -> Option<Pinned<'r>> {
        let root = &self.resolved.queries[self.resolved.root];
        let locked = self.resolved.uses.values().filter(|usage| usage.is_locked).count();
        let pinned = match (&root.body, self.resolved.writes.values().len(), locked) {
            (Body::Write(id), 1, 0) => self.pinned_by_write(*id)?,
            (Body::Select(select), 0, 1) => self.pinned_by_read(root, select)?,
            _ => return None,
        };
        let table = &self.env.model[pinned.table];
        let is_repeatable = |id| !self.out.conjuncts[id].can_fail && is_plain(&self.resolved.conjuncts[id].expr);
        let tells_versions = self.env.dialect.rechecks_rows && table.key_is_unique && !table.has_column_grants;
        (tells_versions && pinned.filter.conjuncts.ids().all(is_repeatable)).then_some(pinned)
    }

    fn pinned_by_write(&self, id: WriteId) -> Option<Pinned<'r>> {
        let (write, needs) = (&self.resolved.writes[id], &self.out.writes[id]);
        let (matching, strength) = match &write.action {
            Action::Update(matching, _) => (matching, "NO KEY UPDATE"),
            Action::Delete(matching) if !self.env.model[write.table].deletes_without_locks => (matching, "UPDATE"),
            _ => return None,
        };
        let is_replaced = needs.operation.meets(Interception::INSTEAD_RULES, write.table, self.env.model);
        (needs.reach != Reach::AnyRows && !is_replaced && write.named == write.table).then(|| Pinned {
            table: write.table,
            only: write.only,
            alias: &write.alias,
            filter: &matching.filter,
            limit: None,
            lock: Lock { strength, of: Vec::new(), wait: None },
        })
    }

    fn pinned_by_read(&self, query: &'r Query, select: &'r Select) -> Option<Pinned<'r>> {
        let ([Source::Table(id)], [lock]) = (select.from.as_slice(), query.locks.as_slice()) else { return None };
        let (usage, table) = (&self.resolved.uses[*id], &self.env.model[self.resolved.uses[*id].table]);
        let suits = self.out.uses[*id].reach == Reach::OneRow
            && usage.named == usage.table
            && lock.strength != "KEY SHARE"
            && query.offset.is_none()
            && query.limit.as_ref().is_none_or(Expr::is_constant)
            && usage.system_columns.is_empty()
            && usage.fields.iter().all(|field| *field.name == *table[field.id].name());
        suits.then(|| Pinned {
            table: usage.table,
            only: usage.only,
            alias: &usage.alias,
            filter: &select.filter,
            limit: query.limit.as_ref(),
            lock: Lock { of: Vec::new(), ..*lock },
        })
    }
}

/// Whether it gives the same each time, and reads no other table.
fn is_plain(expr: &Expr) -> bool {
    !expr.has(|own| matches!(own, Expr::Subquery(..)) || matches!(own, Expr::Call(call) if call.is_volatile))
}
