//! What edition 2 adds to the rules of views, partitions and parents.
//!
//! Rules that only narrow need a grant for each permission that one of their own has, and for all if that is reading.
//! Otherwise all but a deny passes.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::{CompiledRule, RuleList, TableRules};
use crate::config::Edition;
use crate::model::{Follows, Member, Model, Route, TableId};
use crate::rule::{About, Condition, Effect, Fill, Kin, Kinship, Permissions};
use crate::text::{Report, SourceFile, Span};

const OF_AN_ENTITY: [Permissions; 4] = [Permissions::READ, Permissions::WRITE, Permissions::DELETE, Permissions::SAVE];

/// The tables of such a view are guarded where it is read, so its own rules are all that is left to tell.
pub(super) fn opened(rules: &RuleList) -> RuleList {
    rules.or(&granting(Permissions::READ, "(follows its tables)"))
}

/// A write to a partition takes its parent's foreign keys and defaults, so rules on its own would be passed over.
pub(super) fn refuse_idle_rules<'f>(
    model: &Model,
    table: TableId,
    (named, rules): (&[Member], &[Arc<CompiledRule>]),
    mut fills: impl Iterator<Item = &'f Fill>,
    report: &mut Report,
) {
    let leads_to_a_partition = |member: &Member| match member {
        Member::Relation(id) if let Route::ToMany(key) = model[model.path_of(*id)].route => {
            Some(model[key].child).filter(|child| model.ruling(*child) != *child)
        }
        _ => None,
    };
    let on_a_relation = named.iter().find_map(leads_to_a_partition).zip(rules.first().map(|rule| &rule.span));
    let on_a_default = fills.next().filter(|_| model.ruling(table) != table).map(|fill| (table, &fill.span));
    if let Some((partition, span)) = on_a_relation.or(on_a_default) {
        let [partition, parent] = [partition, model.ruling(partition)].map(|id| &model[id].entity);
        let help = format!("state it for `{parent}`, or set `trusted = true` for `{partition}`");
        report.error(span.error(format!("`{partition}` follows its parent, so this has no effect")).with_help(help));
    }
}

pub(super) fn join_families(model: &Model, tables: &mut [TableRules], report: &mut Report) {
    if model.edition == Edition::One {
        return;
    }
    let pairs = model.table_ids().flat_map(|parent| model.narrowers(parent).map(move |child| (parent, child)));
    let pairs: Vec<_> = pairs.collect();
    for child in BTreeSet::from_iter(pairs.iter().map(|(_, child)| *child)) {
        let parents: Vec<_> = pairs.iter().filter(|(_, own)| *own == child).map(|(own, _)| of(tables, *own)).collect();
        let narrowing = narrowing(of(tables, child), &parents, report);
        tables.get_mut(child.number()).into_iter().for_each(|rules| rules.narrowing.clone_from(&narrowing));
    }
    for (parent, child) in pairs {
        add_refusals(model, tables, parent, (child, Kinship::Child));
    }
    for partition in model.table_ids() {
        let (Follows::Parent(parent), Some(rules)) = (model.follows(partition), tables.get_mut(partition.number()))
        else {
            continue;
        };
        // Statements go by the parent's rules. These are for whoever asks about the partition by its name.
        let (narrowing, resource) = (rules.narrowing.take(), std::mem::take(&mut rules.resource));
        let entity = granting(Permissions::READ | Permissions::WRITE | Permissions::DELETE, "(follows its parent)");
        let manager = granting(Permissions::CREATE, "(follows its parent)");
        // A foreign key that points at the partition itself has no other end to ask.
        let [paths, naming] = [&mut rules.paths, &mut rules.naming].map(|own| {
            own.retain(|member, _| matches!(member, Member::Relation(id) if model.columns_of(*id).is_empty()));
            std::mem::take(own)
        });
        *rules = TableRules { entity, manager, resource, paths, naming, named: true, narrowing, ..TableRules::NONE };
        add_refusals(model, tables, partition, (*parent, Kinship::Parent));
        let between =
            model.narrowers(*parent).filter(|own| *own == partition || model[*own].beneath.contains(&partition));
        between.for_each(|own| add_refusals(model, tables, partition, (own, Kinship::Itself)));
    }
}

fn of(tables: &[TableRules], table: TableId) -> &TableRules {
    static NONE: TableRules = TableRules::NONE;
    tables.get(table.number()).unwrap_or(&NONE)
}

fn nowhere(label: &str) -> Span {
    SourceFile::new(label.into(), String::new()).span(0..0)
}

fn granting(permissions: Permissions, label: &str) -> RuleList {
    RuleList::new(vec![CompiledRule::built_in(
        Effect::Grant,
        permissions,
        Condition::Constant(true),
        &nowhere(label),
        false,
    )])
}

/// None if the child has no rule that one of the tables above it lacks.
fn narrowing(child: &TableRules, parents: &[&TableRules], report: &mut Report) -> Option<Box<TableRules>> {
    let has = |parent: &TableRules, rule: &CompiledRule| {
        let is_it = |own: &Span| own.range == rule.span.range && own.file.path == rule.span.file.path;
        parent.lists().flat_map(RuleList::iter).any(|own| is_it(&own.span))
    };
    let is_own = |rule: &CompiledRule| parents.iter().any(|parent| !has(parent, rule));
    let narrowed = |rules: &RuleList, all: &[Permissions]| {
        let own = rules.only(is_own);
        let grants =
            |permission| own.iter().any(|rule| rule.effect == Effect::Grant && rule.permissions.contains(permission));
        let is_free = |permission: &Permissions| !grants(*permission) && !grants(Permissions::READ);
        let each = all.iter().filter(|_| own.iter().next().is_some()).map(|permission| {
            let counts = |rule: &CompiledRule| !is_free(permission) || rule.effect == Effect::Grant || is_own(rule);
            let rules = rules.only(counts).about(*permission);
            if is_free(permission) { rules.or(&granting(*permission, "(only narrows)")) } else { rules }
        });
        each.fold(RuleList::EMPTY, |all, own| all.or(&own))
    };
    for rule in child.entity.iter().filter(|rule| is_own(rule) && rule.condition.reads_the_old_row()) {
        let error = rule.span.error("a partition or a child cannot narrow its parent by a rule on `old`");
        report.error(error.with_help("state the rule for the parent, or set `trusted = true` for this entity"));
    }
    let columns = child.paths.iter().filter(|(member, _)| matches!(member, Member::Column(_)));
    let own = TableRules {
        entity: narrowed(&child.entity, &OF_AN_ENTITY),
        manager: narrowed(&child.manager, &[Permissions::CREATE]),
        paths: columns
            .filter(|(_, rules)| rules.iter().any(|rule| is_own(rule)))
            .map(|(id, rules)| (*id, rules.clone()))
            .collect(),
        ..TableRules::NONE
    };
    let is_empty = own.entity.iter().chain(own.manager.iter()).next().is_none() && own.paths.is_empty();
    (!is_empty).then(|| Box::new(own))
}

/// Puts denies before the table's rules, which apply where those of its kin refuse.
fn add_refusals(model: &Model, tables: &mut [TableRules], table: TableId, (other, kinship): (TableId, Kinship)) {
    let (theirs, own) = (of(tables, other), of(tables, table));
    if kinship != Kinship::Parent && theirs.narrowing.is_none() {
        return;
    }
    let span = nowhere(&format!("(the rules of {})", model[other].entity));
    let refusal = |about: About, permission: Permissions| {
        let mut kin = Kin { table: other, kinship, about, permission, is_personal: false };
        let rules = theirs.of_kin(&kin);
        let concerning = || rules.iter().filter(|rule| rule.permissions.contains(permission));
        let is_silent = kinship != Kinship::Parent && rules.iter().next().is_none();
        let may_refuse = kin.needs_a_grant() && !is_silent || concerning().any(|rule| rule.effect == Effect::Deny);
        kin.is_personal = concerning().any(|rule| rule.condition.speaks_of_the_principal());
        may_refuse
            .then(|| CompiledRule::built_in(Effect::Deny, permission, Condition::Refuses(kin.into()), &span, true))
    };
    let before = |rules: &RuleList, refusals: Vec<Arc<CompiledRule>>| {
        let masks = rules.only(|rule| rule.mask.is_some());
        masks.or(&RuleList::new(refusals)).or(&rules.only(|rule| rule.mask.is_none()))
    };
    let entity = before(&own.entity, OF_AN_ENTITY.iter().filter_map(|own| refusal(About::Entity, *own)).collect());
    let manager = before(&own.manager, Vec::from_iter(refusal(About::Manager, Permissions::CREATE)));
    let mut paths = own.paths.clone();
    for member in model.all_members(table) {
        let columns = model.columns_behind(&member);
        let theirs = columns.iter().filter_map(|column| model.counterpart((table, *column), other));
        let asked =
            theirs.flat_map(|column| [Permissions::READ, Permissions::WRITE].map(|own| (About::Column(column), own)));
        // A grant on a path would pass over the entity's denies.
        let rules = own.path(model, member);
        let is_opened = !columns.is_empty() && rules.iter().any(|rule| rule.effect == Effect::Grant);
        let asked = asked.chain(is_opened.then_some((About::Entity, Permissions::WRITE)));
        let refusals: Vec<_> = asked.filter_map(|(about, permission)| refusal(about, permission)).collect();
        if !refusals.is_empty() {
            paths.insert(member, before(rules, refusals));
        }
    }
    if let Some(rules) = tables.get_mut(table.number()) {
        (rules.entity, rules.manager, rules.paths) = (entity, manager, paths);
    }
}
