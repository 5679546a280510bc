//! A plan in words, for `rowguard sql --explain`.

use std::fmt::Display;

use super::analyse::needs::{Operation, Risk, Side};
use super::emit::{self, Emitter};
use super::ids::{ConjunctId, UseId, WriteId};
use super::plan::placement::Place;
use super::plan::shape::Choice;
use super::resolve::bound::{Action, Expr, Matching, Meaning, Write};
use super::secured::Secured;
use super::{Circumstances, Rewritten, Stages, planned};
use crate::explain::describe;
use crate::language::Language;
use crate::model::{ColumnId, Member, TableId};
use crate::policy::{Evaluator, Login, RuleList};
use crate::rule::{Condition, Effect, Permissions};
use crate::sql::{Layout, Printer};

/// The statement in this layout, and the lines that explain it. Both are made anew, and kept in no cache.
pub(crate) fn explained(
    text: &str,
    evaluator: &Evaluator<'_>,
    circumstances: &Circumstances,
    layout: Layout,
) -> Rewritten<(Secured, Vec<String>)> {
    planned(text, evaluator, circumstances, |stages| {
        let Stages { env, resolved, needs, ref plan, .. } = stages;
        let mut report = Report {
            of: Emitter { resolved, needs, plan, env, respelled: None },
            login: evaluator.login,
            lines: Vec::new(),
        };
        resolved.writes.iter().for_each(|(id, _)| report.write(id));
        resolved.uses.iter().for_each(|(id, _)| report.usage(id));
        let lines = report.lines;
        Ok((emit::emit(stages, layout)?, lines))
    })
}

struct Report<'r> {
    of: Emitter<'r>,
    login: &'r Login,
    lines: Vec<String>,
}

impl Report<'_> {
    fn usage(&mut self, id: UseId) {
        let Emitter { resolved, needs, plan, .. } = self.of;
        let (usage, guard) = (&resolved.uses[id], &plan.guards[id]);
        self.heading(if usage.is_locked { "locks" } else { "reads" }, usage.table, &usage.alias);
        if usage.view.is_some() {
            self.line("view", "its definition is read in its place, with a guard for each table");
        }
        self.rules("rows", &self.login.policy.rules_of(usage.table).entity, Permissions::READ, true);
        let masked = guard.masked.iter().filter(|column| needs.uses[id].columns.contains(column));
        masked.for_each(|column| self.mask(usage.table, *column));
        self.shape(&guard.choice);
        if usage.is_locked {
            self.hold();
        }
        match plan.hazard.filter(|_| guard.fence.is_some()) {
            Some((_, Risk::Conjunct(cause))) => self.line("fenced", format!("because `{}` can fail", self.text(cause))),
            Some((_, Risk::Certain(_, cause))) => self.line("fenced", format!("because {cause}")),
            None => {}
        }
        for (conjunct, _) in resolved.conjuncts.iter() {
            if let Some(reason) = self.why_it_waits(conjunct, id) {
                self.line("waits", format!("`{}` {reason}", self.text(conjunct)));
            }
        }
    }

    /// None if the conjunct does not read the use, or may use its indexes.
    fn why_it_waits(&self, conjunct: ConjunctId, usage: UseId) -> Option<&'static str> {
        let Emitter { resolved, needs, plan, .. } = self.of;
        let (guard, placement) = (&plan.guards[usage], &plan.placements[conjunct]);
        let references = resolved.references.within(resolved.conjuncts[conjunct].references);
        let read = references.filter(|own| own.reaches(needs.conjuncts[conjunct].level + 1));
        let columns = read.filter_map(|reference| match reference.meaning {
            Meaning::Column { origin: Some((own, column)), .. } if own == usage => Some(column),
            _ => None,
        });
        let columns: Vec<ColumnId> = columns.collect();
        columns.first()?;
        let is_spared = |side: Side| match (&resolved.conjuncts[conjunct].expr, side) {
            (Expr::Binary(own, ..), Side::Left) | (Expr::Binary(.., own), Side::Right) => {
                matches!(**own, Expr::Column(id) if resolved.references[id].owner() == Some(usage))
            }
            _ => false,
        };
        let waits_in_place = placement.after.as_ref().is_some_and(|after| !after.spared.is_some_and(is_spared));
        if placement.place == Place::Inside(usage) || waits_in_place {
            Some(CAN_FAIL)
        } else if guard.fence.is_some() && !guard.repeated.contains(&conjunct) {
            Some("is tested outside the fence, and uses no index of this table")
        } else if placement.place == Place::Opaque {
            Some("can fail, so it is kept from the planner and uses no index")
        } else {
            columns.iter().any(|column| guard.masked.contains(column)).then_some(IS_MASKED)
        }
    }

    fn write(&mut self, id: WriteId) {
        let Emitter { resolved, needs, plan, .. } = self.of;
        let (write, operation) = (&resolved.writes[id], &needs.writes[id].operation);
        let (verb, matching) = match &write.action {
            Action::Insert(_) if operation.updates() => ("inserts into or updates", None),
            Action::Insert(_) => ("inserts into", None),
            Action::Update(matching, _) => ("updates", Some(matching)),
            Action::Delete(matching) => ("deletes from", Some(matching)),
        };
        self.heading(verb, write.table, &write.alias);
        // In a script, a read of the table finds the rows, and is explained as one.
        let matching = matching.filter(|own| own.scan.is_none());
        if matching.is_some() || operation.inserts() && operation.updates() {
            self.rules("rows", &self.login.policy.rules_of(write.table).entity, Permissions::READ, true);
        }
        self.masks_of_target(write);
        self.checks(write.table, operation);
        plan.writes[id].choice.iter().for_each(|choice| self.shape(choice));
        self.hold();
        matching.into_iter().for_each(|matching| self.waits_of_target(matching));
    }

    fn hold(&mut self) {
        if self.of.plan.hold.is_some() {
            self.line("locked first", "so that each row can walk its tree, unless another transaction has changed it");
        }
    }

    /// Those of the columns that a name in the statement may reach.
    fn masks_of_target(&mut self, write: &Write) {
        let (model, rules) = (self.of.env.model, self.login.policy.rules_of(write.table));
        let (table, references) =
            (&model[write.table], || self.of.resolved.references.values().filter(|own| own.owner().is_none()));
        let is_whole = write.returning.iter().any(|item| item.term.expr.expands())
            || references().any(|own| own.name == write.alias);
        let is_named =
            |id: &ColumnId| is_whole || references().any(|own| table.same_name(&own.name, table[*id].name()));
        let is_masked = |id: &ColumnId| {
            self.login
                .rules(rules.path(model, Member::Column(*id)), Permissions::READ)
                .any(|rule| rule.effect == Effect::Deny)
        };
        let masked: Vec<_> = table.column_ids().filter(is_masked).filter(is_named).collect();
        masked.into_iter().for_each(|column| self.mask(write.table, column));
    }

    fn mask(&mut self, table: TableId, column: ColumnId) {
        let model = self.of.env.model;
        let rules = self.login.policy.rules_of(table).path(model, Member::Column(column));
        self.rules(&format!("field {}", model[table][column].name()), rules, Permissions::READ, false);
    }

    fn checks(&mut self, table: TableId, operation: &Operation) {
        let (model, rules) = (self.of.env.model, self.login.policy.rules_of(table));
        if operation.deletes() {
            return self.rules("delete", &rules.entity, Permissions::DELETE, true);
        }
        if operation.inserts() {
            self.rules("create", &rules.manager, Permissions::CREATE, true);
            rules.fills.values().for_each(|fill| self.line("fills", format!("{} ({})", fill.span.text(), fill.span)));
        }
        if operation.updates() {
            self.rules("write", &rules.entity, Permissions::WRITE, true);
        }
        for column in model[table].column_ids().filter(|column| operation.gives(*column)) {
            let label = format!("write {}", model[table][column].name());
            self.rules(&label, rules.path(model, Member::Column(column)), Permissions::WRITE, false);
        }
        self.rules("save", &rules.entity, Permissions::SAVE, false);
    }

    fn waits_of_target(&mut self, matching: &Matching) {
        for id in matching.filter.conjuncts.ids() {
            let placement = &self.of.plan.placements[id];
            let reason =
                placement.after.as_ref().map(|_| CAN_FAIL).or(placement.shield.shadow.as_ref().map(|_| IS_SHADOWED));
            reason.into_iter().for_each(|reason| self.line("waits", format!("`{}` {reason}", self.text(id))));
        }
    }

    fn heading(&mut self, verb: &str, table: TableId, alias: &str) {
        let table = &self.of.env.model[table];
        let alias = if table.same_name(alias, &table.id.name) { String::new() } else { format!(" as {alias}") };
        self.lines.push(format!("{verb} {}{alias}", table.entity));
    }

    /// The rules that can decide for the principal, in the order in which they are tried.
    fn rules(&mut self, label: &str, rules: &RuleList, permission: Permissions, needs_a_grant: bool) {
        let (login, before) = (self.login, self.lines.len());
        for rule in login.rules(rules, permission) {
            let place = if rule.span.range.is_empty() { "built in".to_owned() } else { rule.span.to_string() };
            // Only `.acl` has the effect in a rule's own text.
            let lead = match (login.policy.language, rule.effect) {
                (Language::Acl, _) => "",
                (Language::Oidcproxy, _) => "where ",
                (_, Effect::Grant) => "granted by ",
                (_, Effect::Deny) => "denied by ",
            };
            self.line(label, format!("{lead}{} ({place})", describe(rule, login.policy.language)));
            if matches!(rule.condition, Condition::Constant(true)) {
                break;
            }
        }
        if needs_a_grant && self.lines.len() == before {
            self.line(label, "no rule applies");
        }
    }

    fn shape(&mut self, Choice { shape, reason }: &Choice<'_>) {
        self.line("shape", format!("{}, because {reason}", shape.name()));
    }

    fn line(&mut self, label: &str, text: impl Display) {
        self.lines.push(format!("  {label}: {text}"));
    }

    fn text(&self, conjunct: ConjunctId) -> String {
        Printer::brief(&self.of.expr(&self.of.resolved.conjuncts[conjunct].expr), self.of.env.dialect)
    }
}

const CAN_FAIL: &str = "can fail, so it is tested after the guard and uses no index";
const IS_MASKED: &str = "reads a masked field, so it is tested after the mask and uses no index of that field";
const IS_SHADOWED: &str = "may read a masked field or the whole row, so it is tested in a subquery and uses no index";
