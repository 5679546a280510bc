//! Warnings about single rules.

use std::collections::BTreeMap;

use super::Linter;
use crate::analysis::bdd::NEVER;
use crate::analysis::coverage::{Place, place};
use crate::analysis::identity;
use crate::analysis::reason::Reasoner;
use crate::config::Edition;
use crate::explain::reading::{Leaf, Reading, leaves};
use crate::model::{Member, Model, Route, TableId};
use crate::policy::RuleList;
use crate::rule::{Condition, Effect, Inside, Loose, Path, Permissions, Test, Verb};
use crate::text::{Diagnostic, Span};

/// A warning for each rule, which stands only if the rule is of no use anywhere.
#[derive(Default)]
struct Verdicts(BTreeMap<Place, Option<Diagnostic>>);

impl Verdicts {
    fn add(&mut self, span: &Span, warning: Option<Diagnostic>) {
        let is_of_use = warning.is_none() || span.range.is_empty();
        let known = self.0.entry(place(span)).or_insert(warning);
        known.take_if(|_| is_of_use);
    }

    fn warnings(self) -> Vec<Diagnostic> {
        self.0.into_values().flatten().collect()
    }
}

impl Linter {
    pub(super) fn rules_that_never_decide(&self) -> Vec<Diagnostic> {
        let mut verdicts = Verdicts::default();
        for access in self.targets.iter().map(|target| target.access(&self.survey.policy)) {
            let (mut reasoner, mut settled) = (Reasoner::new(), NEVER);
            let (mut earlier, mut is_among_masks) = (Vec::new(), true);
            let rules = access.path_rules.as_ref().unwrap_or(&access.rules);
            for rule in rules.iter().filter(|rule| rule.permissions.contains(access.permission)) {
                // Under a mask, the other rules still decide between it and null.
                if rule.mask.is_none() && std::mem::take(&mut is_among_masks) {
                    (settled, earlier) = (NEVER, Vec::new());
                }
                let applies = reasoner.applies(&self.survey, rule, 0);
                let decides = reasoner.bdd.without(applies, settled);
                let is_dead = reasoner.feasible(decides) == NEVER && !reasoner.bdd.gave_up;
                let warning = is_dead.then(|| {
                    let mut covers = |other| {
                        let left = reasoner.bdd.without(applies, other);
                        reasoner.feasible(left) == NEVER
                    };
                    let help = match (covers(NEVER), earlier.iter().find(|(other, _)| covers(*other))) {
                        (true, _) => "its condition cannot hold".into(),
                        (_, Some((_, span))) => format!("wherever it applies, the rule at {span} takes precedence"),
                        _ => "wherever it applies, other rules take precedence".into(),
                    };
                    rule.span.error("this rule can never decide").with_help(help)
                });
                verdicts.add(&rule.span, warning);
                settled = reasoner.bdd.or(settled, applies);
                earlier.push((applies, &rule.span));
            }
        }
        verdicts.warnings()
    }

    pub(super) fn idle_path_grants(&self) -> Vec<Diagnostic> {
        let mut verdicts = Verdicts::default();
        for target in self.targets.iter().filter(|target| target.permission == "write") {
            let access = target.access(&self.survey.policy);
            let (Some(own), Some(entity)) = (&access.path_rules, &access.row_rules) else { continue };
            // A grant that names a relation lets it lead to rows that are hidden.
            if matches!(target.member, Some(Member::Relation(_))) && self.survey.policy.edition == Edition::Two {
                own.iter().for_each(|rule| verdicts.add(&rule.span, None));
                continue;
            }
            let (own, mut reasoner) = (own.only(|rule| rule.mask.is_none()), Reasoner::new());
            let writable = reasoner.decides(&self.survey, entity, Permissions::WRITE, 0, Effect::Grant);
            let has_a_deny = own.iter().any(|rule| rule.effect == Effect::Deny);
            for rule in own.iter() {
                let applies = reasoner.applies(&self.survey, rule, 0);
                let opened = reasoner.bdd.without(applies, writable);
                let opens = rule.permissions.contains(Permissions::WRITE) && reasoner.feasible(opened) != NEVER;
                // One for all who write the row says that they are meant to link others to it.
                let left_out = reasoner.bdd.without(writable, applies);
                let is_meant = matches!(target.member, Some(Member::Relation(_)))
                    && rule.permissions.contains(Permissions::WRITE)
                    && writable != NEVER
                    && reasoner.feasible(left_out) == NEVER;
                let warning = (!has_a_deny && !opens && !is_meant && !reasoner.bdd.gave_up).then(|| {
                    let message =
                        format!("this grant restricts nobody: whoever can read the row can read `{}`", target.object);
                    rule.span.error(message).with_help("put `deny access;` before it to keep all others out")
                });
                verdicts.add(&rule.span, warning);
            }
        }
        verdicts.warnings()
    }

    pub(super) fn idle_save_grants(&self) -> Vec<Diagnostic> {
        let (mut verdicts, policy) = (Verdicts::default(), &self.survey.policy);
        for target in self
            .targets
            .iter()
            .filter(|target| target.domain == "entity" && target.permission == "save" && policy.edition == Edition::One)
        {
            let rules = target.access(policy).rules;
            let has_a_deny =
                rules.iter().any(|rule| rule.effect == Effect::Deny && rule.permissions.contains(Permissions::SAVE));
            for rule in rules.iter().filter(|rule| rule.permissions == Permissions::SAVE) {
                let warning = (!has_a_deny).then(|| {
                    rule.span
                        .error("this grant restricts nobody: only a deny keeps a row from being saved")
                        .with_help("put `deny save;` before it to refuse all other rows")
                });
                verdicts.add(&rule.span, warning);
            }
        }
        verdicts.warnings()
    }

    pub(super) fn grants_on_null(&self) -> Vec<Diagnostic> {
        let policy = &self.survey.policy;
        let Some(model) = &policy.model else { return Vec::new() };
        let mut warnings = Vec::new();
        for table in model.table_ids() {
            let rules = policy.rules_of(table);
            let lists = rules.members().map(|member| rules.path(model, member)).chain([&rules.entity, &rules.manager]);
            for rule in lists.flat_map(RuleList::iter).filter(|rule| rule.effect == Effect::Grant) {
                let leaves = leaves(&rule.condition);
                let tested: Vec<_> = leaves.iter().filter(|leaf| is_null_test(leaf)).flat_map(fields).collect();
                let is_tested = |path: &Path| tested.iter().any(|known| identity::path(known) == identity::path(path));
                for (leaf, span) in leaves.iter().filter_map(|leaf| Some((leaf, holds_on_null(leaf)?))) {
                    let at_risk = |path: &Path| can_be_null(model, table, path, &leaf.within) && !is_tested(path);
                    warnings.extend(fields(leaf).into_iter().find(at_risk).map(|path| {
                        span.error(format!("this also grants where `{}` is null", path.text()))
                            .with_help("test the field for null in the same rule, to say which you mean")
                    }));
                }
            }
        }
        warnings
    }
}

fn fields(leaf: &Leaf<'_>) -> Vec<Path> {
    let fields = leaf.readings().into_iter().filter_map(|reading| match reading {
        Reading::Field(path) => Some(path),
        _ => None,
    });
    fields.collect()
}

fn is_null_test(leaf: &Leaf<'_>) -> bool {
    match leaf.condition {
        Condition::Compare(comparison) => matches!(comparison.test, Test::Null),
        Condition::Attribute(test) => matches!(test.verb, Verb::Loose(Loose::HasValue)),
        _ => false,
    }
}

/// The place of a comparison that a null makes count for the grant.
fn holds_on_null<'c>(leaf: &Leaf<'c>) -> Option<&'c Span> {
    let (negated, span) = match leaf.condition {
        // That no related row matches is not a matter of nulls.
        _ if is_null_test(leaf) || leaf.negated && !leaf.within.text().is_empty() => return None,
        Condition::Compare(comparison) => (comparison.negated, &comparison.span),
        Condition::Attribute(test) => match test.verb {
            Verb::Loose(Loose::Equals { negated: true, .. }) if !leaf.negated => (true, &test.span),
            _ => return None,
        },
        _ => return None,
    };
    (negated != leaf.negated).then_some(span)
}

/// The row at the end of `within` is known to exist.
fn can_be_null(model: &Model, table: TableId, path: &Path, within: &Path) -> bool {
    let shared = path.steps.iter().zip(&within.steps).take_while(|(own, other)| own.member == other.member);
    let (given, mut table, mut nullable) = (shared.count(), path.first_table(table), path.is_json());
    for (place, step) in path.steps.iter().enumerate() {
        let is_nullable = |column: &crate::model::ColumnId| model[table][*column].stored.nullable;
        match step.member {
            // A view does not say which of its columns are never null.
            _ if model[table].kind == crate::model::TableKind::View => return false,
            _ if path.inside == Inside::Items => return false,
            Some(Member::Column(column)) => nullable |= is_nullable(&column),
            Some(Member::Relation(relation)) if place < given => table = model[relation].to,
            Some(Member::Relation(relation)) if matches!(model[relation].route, Route::ToOne(_)) => {
                nullable |= model.columns_of(relation).iter().any(is_nullable);
                table = model[relation].to;
            }
            _ => return false,
        }
    }
    nullable
}
