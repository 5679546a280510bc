//! Refuses the writes to a partition that its parent's rules cannot judge.

use super::Resolver;
use crate::model::{ForeignKeyId, TableId};
use crate::rewrite::Rewritten;
use crate::sql::{self, Refusal, written};

impl Resolver<'_> {
    /// A write to a partition is checked as one to its parent, which knows nothing of a foreign key or a default of its own.
    pub(super) fn refuse_what_only_a_partition_has(
        &self,
        id: TableId,
        is_insert: bool,
        set: &[written::Assignment],
    ) -> Rewritten<()> {
        let (model, ruling) = (self.env.model, self.env.model.ruling(id));
        let (table, parent) = (&model[id], &model[ruling]);
        let names = |key: ForeignKeyId| {
            Vec::from_iter(model[key].columns.iter().map(|own| model[model[key].child][*own].name()))
        };
        let assigns = |own: &written::Assignment, name: &str| own.targets.iter().any(|target| target.column == name);
        let sets_its_own_key = model.keys_of(id).any(|key| {
            (is_insert || names(key).iter().any(|name| set.iter().any(|own| assigns(own, name))))
                && !model
                    .keys_of(ruling)
                    .any(|other| model[other].parent == model[key].parent && names(other) == names(key))
        });
        let takes_its_own_default = table.columns.iter().any(|column| {
            set.iter().any(|own| own.value == sql::Expr::Default && assigns(own, column.name()))
                && parent
                    .column_spelled(column.name())
                    .is_some_and(|id| parent[id].stored.default != column.stored.default)
        });
        if !sets_its_own_key && !takes_its_own_default {
            return Ok(());
        }
        let what = if sets_its_own_key { "foreign key" } else { "default" };
        let way_out =
            format!("give it to `{}` too, or set `trusted = true` for the partition in rowguard.toml", parent.entity);
        Err(Refusal::new(
            "view",
            format!("the partition `{}` has a {what} that its parent lacks", table.entity),
            way_out,
        ))
    }
}
