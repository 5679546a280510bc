//! Hands the values before an update to the check of the stored row.
//!
//! `RETURNING` knows only the new ones. But Postgres evaluates `SET` for a row's latest version, writes that row and
//! evaluates `RETURNING` before it turns to the next. So `SET` leaves them in a setting of the transaction.

use std::rc::Rc;

use crate::model::ColumnId;
use crate::rewrite::plan::Planner;
use crate::rewrite::plan::check::{OLD, Writing};
use crate::rule::{Effect, Permissions};
use crate::sql::{Expr, Form};
use crate::translate::{Idiom, Logic, Old, Outlook};

impl Planner<'_> {
    /// The columns that the `save` rules read of the old row; none if they do not ask for it.
    pub(super) fn old_columns(&mut self, Writing { row, operation, .. }: &Writing) -> Option<Vec<ColumnId>> {
        (operation.updates() && self.rules.compares_with_old(row.table)).then(|| {
            let outlook = Rc::new(Outlook { stand_ins: Vec::new(), earlier: None, old: Old::Any });
            let decisions = self.rules.record_with(Some(outlook), row, |rules| {
                let (entity, decides) = (&rules.rules_of(row.table).entity, [Effect::Deny, Effect::Grant]);
                Vec::from(
                    decides.map(|effect| (rules.decides(entity, Permissions::SAVE, row, effect, |_| Logic::FALSE), ())),
                )
            });
            let table = &self.env.model[row.table];
            let is_read = |id: &ColumnId| table.key.contains(id) || decisions.reads.related.contains(&(row.table, *id));
            table.column_ids().filter(is_read).collect()
        })
    }

    /// For `SET`. It is always true.
    pub(super) fn note_old_values(&self, writing: &Writing) -> Option<Expr> {
        let columns = writing.old_columns.as_ref().filter(|columns| !columns.is_empty())?;
        let texts =
            self.rules.columns(&writing.row, columns).into_iter().map(|value| value.cast_to("text").collate_bytewise());
        let texts = Expr::call("array_to_json", vec![Expr::bracketed(Form::Array, "ARRAY[", texts.collect(), "]")]);
        Some(Expr::call("set_config", vec![writing.setting(OLD), texts.cast_to("text"), Expr::TRUE]).evaluated())
    }

    /// For `RETURNING`.
    pub(super) fn old_values(&self, writing: &Writing) -> Option<Expr> {
        let texts = match writing.old_columns.as_deref()? {
            [] => Expr::text("[]"),
            _ => Expr::call("current_setting", vec![writing.setting(OLD)]),
        };
        Some(texts.only_if((!writing.inserted(true)).sql(Idiom::Lookup)))
    }
}
