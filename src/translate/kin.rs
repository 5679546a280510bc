//! The rules of a parent, a partition or a child, on a row of another table of their family.

use super::logic::related;
use super::scope::Scope;
use super::{Logic, Row, Translator};
use crate::model::{SYSTEM_SCHEMA, TableId, TableKind};
use crate::rule::{About, Effect, Kin, Kinship};
use crate::sql::{Expr, Literal, Mentions, Op};

impl Translator<'_> {
    pub(super) fn refuses(&mut self, kin: &Kin, row: &Row, doubt: bool) -> Logic {
        let as_theirs = Row { table: kin.table, ..row.clone() };
        let refuses = self.kin_refuses(kin, &as_theirs, doubt);
        if kin.kinship != Kinship::Child || refuses.is(false) {
            return refuses;
        }
        let mut mentions = Mentions::default();
        refuses.mention(&mut mentions);
        let is_further = |name: &str| {
            self.model[kin.table].column_spelled(name).is_some() && self.model[row.table].column_spelled(name).is_none()
        };
        if !mentions.columns_of(Some(&row.alias)).any(is_further) {
            return self.is_stored_in(kin.table, row).and(refuses);
        }
        // Only the child has those columns. A version that the statement cannot see there is refused.
        let (stored, own) = self.stored(kin.table, false);
        let same =
            |name| (Expr::column(&row.alias, name), Op::within(SYSTEM_SCHEMA, "="), Expr::column(&own.alias, name));
        let permits = !self.kin_refuses(kin, &own, doubt);
        self.is_stored_in(kin.table, row).and(!related(stored, ["ctid", "tableoid"].map(same).into(), false, permits))
    }

    fn kin_refuses(&mut self, kin: &Kin, row: &Row, doubt: bool) -> Logic {
        if kin.kinship == Kinship::Parent && kin.about == About::Entity && kin.needs_a_grant() {
            return !self.granted(row, kin.permission, !doubt);
        }
        let (rules, scope) = (self.rules_of(kin.table).of_kin(kin), Scope::of(row));
        match kin.needs_a_grant() {
            true => !self.outcome(rules, kin.permission, scope, (Effect::Grant, !doubt), |_| Logic::FALSE),
            false => self.outcome(rules, kin.permission, scope, (Effect::Deny, doubt), |_| Logic::FALSE),
        }
    }

    /// Where the child has tables beneath it, one that was created since load counts as one of those.
    fn is_stored_in(&self, child: TableId, row: &Row) -> Logic {
        let is_among = |tables: Vec<TableId>| {
            let each = tables.into_iter().map(|table| {
                let id = &self.model[table].id;
                let table = Expr::Literal(Literal::Table(id.schema.clone(), id.name.clone())).cast_to("regclass");
                Logic::test(Expr::column(&row.alias, "tableoid").op("=", table.cast_to("oid")))
            });
            Logic::any(each)
        };
        let beneath = &self.model[child].beneath;
        if self.model[child].kind == TableKind::Table {
            return is_among(vec![child]);
        }
        let all = self.model[row.table].beneath.iter().copied().chain([row.table]);
        !is_among(all.filter(|other| *other != child && !beneath.contains(other)).collect())
    }
}
