//! Finds views, parents and partitions that show in edition 1 what the rules on their tables hide.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::self_grant::with_all_values;
use super::{Linter, in_sql, quoted};
use crate::analysis::bdd::{NEVER, Setting};
use crate::analysis::fact::Fact;
use crate::analysis::reason::Reasoner;
use crate::explain::reading::{Reading, readings};
use crate::model::{ColumnId, Follows, Member, Model, TableId};
use crate::policy::RuleList;
use crate::rule::{Effect, Permissions};
use crate::text::Diagnostic;

impl Linter {
    pub(super) fn open_views(&self) -> Vec<Diagnostic> {
        let Some(model) = self.first_edition() else { return Vec::new() };
        let of_window = |window: TableId| {
            let tables = match model[window].would_follow {
                Follows::Definition(_) => model.sources_of(window),
                Follows::Parent(parent) => vec![parent],
                Follows::Nothing => model.narrowers(window).collect(),
            };
            tables.into_iter().find_map(|table| self.open_view(model, window, table))
        };
        model.table_ids().filter_map(of_window).collect()
    }

    fn open_view(&self, model: &Model, window: TableId, table: TableId) -> Option<Diagnostic> {
        let [shown, own] = [window, table].map(|id| self.survey.policy.rules_of(id));
        // A view or a child without a grant of its own narrows by its denies alone.
        let only_narrows = matches!(model[window].would_follow, Follows::Nothing)
            || matches!(model[table].would_follow, Follows::Definition(_));
        let needs_a_grant = !only_narrows || own.named && own.entity.iter().any(|rule| rule.effect == Effect::Grant);
        let hides_rows = self.who_sees_more(&shown.entity, None, (&own.entity, needs_a_grant)).map(|who| (who, None));
        let unmasks = |column: ColumnId| {
            let (rules, there) = (own.path(model, Member::Column(column)), model.counterpart((table, column), window));
            let masks = there.map(|id| shown.path(model, Member::Column(id)));
            let who = self.who_sees_more(&shown.entity, masks, (rules, false));
            who.map(|who| (who, Some(column)))
        };
        let mut columns = model[table].column_ids().filter(|id| model.may_show(window, (table, *id)));
        let (who, column) = hides_rows.or_else(|| columns.find_map(unmasks))?;

        let (name, entity) = (&model[window].entity, &model[table].entity);
        let what = column
            .map_or_else(|| format!("rows of `{entity}`"), |id| format!("`{entity}.{}`", model[table][id].name()));
        let there = column.and_then(|id| model.counterpart((table, id), window));
        let item = there.map_or("*".into(), |id| quoted(model[window][id].name()));
        let message = format!(
            "through `{name}`, {who} can read {what} that the rules hide, as in `select {item} from {}`",
            in_sql(model, window)
        );
        let help = format!(
            "set `edition = 2` in rowguard.toml, or if it is meant, `trusted = true` under `[entity.{}]`",
            toml_key(name)
        );
        let grant = shown
            .entity
            .iter()
            .rfind(|rule| rule.effect == Effect::Grant && rule.permissions.contains(Permissions::READ))?;
        Some(grant.span.error(message).with_help(help))
    }

    /// Who gets something by the rules `shown` and past the `masks`, where the `hiding` ones keep something from them.
    ///
    /// Conditions on two tables cannot be compared. One that reads the same values of the principal's is taken to mirror the other.
    fn who_sees_more(
        &self,
        shown: &RuleList,
        masks: Option<&RuleList>,
        (hiding, needs_a_grant): (&RuleList, bool),
    ) -> Option<String> {
        let mut reasoner = Reasoner::new();
        let mut decides = |rules, row, effect| reasoner.decides(&self.survey, rules, Permissions::READ, row, effect);
        let (granted, masked) =
            (decides(shown, 0, Effect::Grant), masks.map_or(NEVER, |own| decides(own, 0, Effect::Deny)));
        let hidden = decides(hiding, 1, if needs_a_grant { Effect::Grant } else { Effect::Deny });
        let hidden = if needs_a_grant { reasoner.bdd.not(hidden) } else { hidden };
        let (open, hidden) = (reasoner.bdd.without(granted, masked), with_all_values(hidden, &mut reasoner));
        let open = with_all_values(open, &mut reasoner);

        let mut is_open = reasoner.bdd.and(open, hidden);
        if claims(hiding).is_subset(&claims(&shown.or(masks.unwrap_or(&RuleList::EMPTY)))) {
            let any_row = |fact: &Fact| if matches!(fact, Fact::Is(_)) { Setting::Open } else { Setting::Best };
            let any_row: Vec<_> = reasoner.facts.iter().map(any_row).collect();
            let [closes_some, shows_some] = [open, hidden].map(|own| {
                let otherwise = reasoner.bdd.not(own);
                reasoner.bdd.set(otherwise, &any_row)
            });
            let mirrors = reasoner.bdd.and(closes_some, shows_some);
            is_open = reasoner.bdd.without(is_open, mirrors);
        }
        self.who(is_open, &mut reasoner)
    }
}

/// The principal's values that the rules on reading ask for.
fn claims(rules: &RuleList) -> BTreeSet<Arc<[String]>> {
    let read = rules
        .iter()
        .filter(|rule| rule.permissions.contains(Permissions::READ))
        .flat_map(|rule| readings(&rule.condition));
    read.filter_map(|reading| if let Reading::Principal(keys) = reading { Some(keys) } else { None }).collect()
}

fn toml_key(name: &str) -> String {
    let is_bare = name.chars().all(|own| own.is_ascii_alphanumeric() || own == '_');
    if is_bare { name.to_owned() } else { toml::Value::from(name).to_string() }
}
