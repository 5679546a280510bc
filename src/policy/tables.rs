//! Sorts the rules about entities by table, field and relation.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use chrono_tz::Tz;

use super::bind::Binder;
use super::defines::Defines;
use super::table_rules::canonical;
use super::{CompiledRule, RuleList, TableRules, delegation, fields, following};
use crate::model::{ColumnId, ForeignKeyId, Member, Model, Route, TableId};
use crate::rule::{Condition, DomainId, Effect, Fill, Name, Path, Permissions, Related, Selector};
use crate::text::{Diagnostic, Report, SourceFile, Span, name};

/// A table's rules in the order written.
#[derive(Default)]
struct Written {
    entity: Vec<Arc<CompiledRule>>,
    manager: Vec<Arc<CompiledRule>>,
    paths: BTreeMap<Member, Vec<Arc<CompiledRule>>>,
    naming: BTreeMap<Member, Vec<Arc<CompiledRule>>>,
    named: bool,
    named_by_manager: bool,
    /// Those of `entity` from sections that select it by a pattern, and from those for all entities.
    by_a_pattern: Vec<Arc<CompiledRule>>,
    for_all: Vec<Arc<CompiledRule>>,
    has_own_grants: bool,
    named_fields: BTreeSet<Member>,
    fills: BTreeMap<ColumnId, Fill>,
}

pub(super) struct Builder<'a> {
    model: &'a Model,
    zone: Tz,
    defines: &'a Defines,
    tables: BTreeMap<TableId, Written>,
    /// The to-many relations that a deny on reading names, each by its foreign key.
    denied_to_many: Vec<(ForeignKeyId, Span)>,
}

impl<'a> Builder<'a> {
    pub fn new(model: &'a Model, zone: Tz, defines: &'a Defines) -> Self {
        Self {
            model,
            zone,
            defines,
            tables: model.table_ids().map(|table| (table, Written::default())).collect(),
            denied_to_many: Vec::new(),
        }
    }

    pub fn add(
        &mut self,
        domain: DomainId,
        selectors: &[Selector],
        rules: &[CompiledRule],
        fills: &[Fill],
        report: &mut Report,
    ) {
        let (entities, fields) =
            selectors.split_at(if domain == DomainId::ENTITY_PATH { selectors.len().min(1) } else { selectors.len() });
        let fields: &Vec<_> = &fields.iter().map(|field| field.name.clone()).collect();
        let mut selected = BTreeMap::<TableId, bool>::new();
        let (mut singled_out, is_for_all) =
            (BTreeSet::new(), entities.iter().any(|own| own.name.text == "*" && own.with.is_none()));
        for Selector { name, with } in entities {
            let mut tables = self.entities(name, report);
            with.iter().for_each(|field| self.keep_those_with(field, &mut tables, report));
            singled_out.extend(tables.iter().copied().filter(|_| name.text != "*"));
            for table in tables {
                *selected.entry(table).or_default() |= !is_pattern(name);
            }
        }
        let mut members = self.members(&selected, fields, report);
        for (table, named) in selected {
            let members = members.remove(&table).unwrap_or_default();
            if !named && !fields.is_empty() && members.is_empty() {
                continue;
            }
            if rules.iter().any(|rule| denies_reading(rule) && rule.mask.is_none()) {
                self.note_denied(table, fields);
            }
            let rules = Binder::new(Some(self.model), self.zone, self.defines, report).rules(rules, Some(table));
            let Some(known) = self.tables.get_mut(&table) else { continue };
            let spelled = fields.iter().filter(|field| !is_pattern(field));
            let spelled: Vec<_> =
                spelled.flat_map(|field| self.model.members_if_any(table, &field.text)).flatten().collect();
            known.named_fields.extend(&spelled);
            following::refuse_idle_rules(self.model, table, (&spelled, &rules), fills.iter().filter(|_| named), report);
            match domain {
                DomainId::ENTITY => {
                    known.named |= named;
                    let grants_reading = |rule: &Arc<CompiledRule>| {
                        rule.effect == Effect::Grant && rule.permissions.contains(Permissions::READ)
                    };
                    known.has_own_grants |= singled_out.contains(&table) && rules.iter().any(grants_reading);
                    known.by_a_pattern.extend(rules.iter().filter(|_| !named).cloned());
                    known.for_all.extend(rules.iter().filter(|_| is_for_all && !named).cloned());
                    known.entity.extend(rules);
                    let bound = fills.iter().map(|fill| fields::bound_fill(self.model, table, fill, self.zone));
                    known.fills.extend(bound.filter_map(|fill| report.keep(fill)));
                }
                DomainId::ENTITY_MANAGER => {
                    known.named_by_manager |= named;
                    known.manager.extend(rules);
                }
                _ => {
                    for (member, selected_by) in members {
                        let is_named = selected_by.iter().any(|own| spelled.contains(own));
                        let place =
                            fields::Place { model: self.model, table, member, selected_by: &selected_by, is_named };
                        let own: Vec<_> =
                            rules.iter().filter_map(|rule| report.keep(place.adapted(rule, self.zone))).collect();
                        let naming = own.iter().filter(|rule| is_named || rule.effect == Effect::Deny).cloned();
                        if matches!(member, Member::Relation(_)) {
                            known.naming.entry(member).or_default().extend(naming);
                        }
                        known.paths.entry(member).or_default().extend(own);
                    }
                }
            }
        }
    }

    fn note_denied(&mut self, table: TableId, fields: &[Name]) {
        let model = self.model;
        for field in fields.iter().filter(|field| !is_pattern(field)) {
            if let Ok([Member::Relation(relation)]) = model.members_if_any(table, &field.text).as_deref()
                && let Route::ToMany(key) = model[model.path_of(*relation)].route
            {
                self.denied_to_many.push((key, field.span.clone()));
            }
        }
    }

    /// A to-many relation is stored in its other end, so only a deny there or on a link table's rows hides it.
    fn idle_deny(&self, key: ForeignKeyId, field: &Span) -> Option<Diagnostic> {
        let (model, key) = (self.model, &self.model[key]);
        let (child, rules, back) = (&model[key.child], self.tables.get(&key.child)?, Member::Relation(key.to_parent));
        let is_masked = rules.paths.get(&back).is_some_and(|rules| rules.iter().any(|rule| denies_reading(rule)));
        if is_masked || child.link.is_some() && !rules.named {
            return None;
        }
        let (entity, back) = (&child.entity, model.member_name(key.child, back));
        let columns = key.columns.iter().map(|column| format!("{entity}.{}", child[*column].name()));
        let message = format!("a deny on `{}` does not hide {}", field.text(), name::listed(columns, "and"));
        let help = format!(
            "deny access in `entityPath({entity}, {back})` too, or write `deny access(write)` if only changes are meant"
        );
        Some(field.error(message).with_help(help).of_kind("idle-deny"))
    }

    fn entities(&self, selector: &Name, report: &mut Report) -> Vec<TableId> {
        if !is_pattern(selector) {
            let table = self.model.entity(&selector.text).map_err(|error| match selector.text.rsplit_once('.') {
                Some((entity, field)) if self.model.entity(entity).is_ok() => {
                    error.with_help(format!("select a field with `entityPath({entity}, {field})`"))
                }
                _ => error,
            });
            return Vec::from_iter(report.keep(table.map_err(|error| error.at(&selector.span))));
        }
        let tables = self.model.entities_fitting(&selector.text);
        if tables.is_empty() && selector.text != "*" {
            report.error(selector.span.error(format!("no entity fits `{}`", selector.text)));
        }
        tables
    }

    fn keep_those_with(&self, field: &Name, tables: &mut Vec<TableId>, report: &mut Report) {
        let (model, all) = (self.model, tables.clone());
        let members = |table: TableId| model.members_if_any(table, &field.text).map_err(|error| error.at(&field.span));
        tables.retain(|table| report.keep(members(*table)).is_none_or(|members| !members.is_empty()));
        if tables.is_empty() && !all.is_empty() {
            let known = all
                .iter()
                .flat_map(|table| model.all_members(*table).into_iter().map(|own| model.member_name(*table, own)));
            let error = field.span.error(format!("no selected entity has a field `{}`", field.text));
            report.error(error.with_help_if(name::did_you_mean(&field.text, known)));
        }
    }

    /// The paths that `fields` select, each with the names that do. Entities that a pattern selected need not all have
    /// each field.
    fn members(
        &self,
        tables: &BTreeMap<TableId, bool>,
        fields: &[Name],
        report: &mut Report,
    ) -> BTreeMap<TableId, BTreeMap<Member, BTreeSet<Member>>> {
        let mut selected = BTreeMap::<_, BTreeMap<_, BTreeSet<_>>>::new();
        for field in fields {
            let mut found = tables.is_empty();
            for (table, named) in tables {
                let members = match self.model.members_if_any(*table, &field.text) {
                    _ if is_pattern(field) => self.members_fitting(*table, &field.text),
                    Ok(members) if members.is_empty() && !named => members,
                    _ => {
                        found = true;
                        report
                            .keep(self.model.members(*table, &field.text).map_err(|error| error.at(&field.span)))
                            .unwrap_or_default()
                    }
                };
                found |= !members.is_empty();
                let own = selected.entry(*table).or_default();
                for named in members {
                    self.same_path(*table, named)
                        .into_iter()
                        .for_each(|path| own.entry(path).or_default().extend([named]));
                }
            }
            if !found {
                report.error(field.span.error(format!("no selected entity has a field that fits `{}`", field.text)));
            }
        }
        selected
    }

    fn members_fitting(&self, table: TableId, pattern: &str) -> Vec<Member> {
        let pattern = name::fold(pattern);
        let mut members = self.model.all_members(table);
        members.retain(|member| {
            self.model
                .aliases(table, *member)
                .iter()
                .chain([&self.model.member_name(table, *member)])
                .any(|known| name::fits(&pattern, &name::fold(known)))
        });
        members
    }

    /// A relation and its foreign-key columns are one path, whichever of them a rule names.
    fn same_path(&self, table: TableId, member: Member) -> Vec<Member> {
        let model = self.model;
        let relations = model[table].relations.iter().filter(|relation| match member {
            Member::Column(column) => model.columns_of(**relation).contains(&column),
            Member::Relation(named) => named == **relation,
        });
        let with_columns = |relation| {
            model.columns_of(relation).iter().copied().map(Member::Column).chain([Member::Relation(relation)])
        };
        relations.copied().flat_map(with_columns).chain([member]).map(|member| canonical(model, member)).collect()
    }

    pub fn finish(self, report: &mut Report) -> Vec<TableRules> {
        let idle = self.denied_to_many.iter().filter_map(|(key, field)| self.idle_deny(*key, field));
        idle.for_each(|warning| report.warn(warning));
        let finish = |(table, mut written): (TableId, Written)| {
            if let (Some(ends), false) = (self.model[table].link, written.named) {
                written.entity.splice(0..0, link_rules(self.model, ends));
            }
            let is_among =
                |rules: &[Arc<CompiledRule>], rule: &CompiledRule| rules.iter().any(|own| std::ptr::eq(&**own, rule));
            let mut entity = RuleList::new(written.entity);
            if self.model.follows_its_tables(table) && !written.has_own_grants {
                entity = following::opened(&entity.only(|rule| !is_among(&written.for_all, rule)));
            }
            let has_a_pattern_grant = written.by_a_pattern.iter().any(|rule| rule.effect == Effect::Grant);
            let own_entity = (self.model[table].link.is_some() && written.named && has_a_pattern_grant)
                .then(|| entity.only(|rule| rule.effect == Effect::Deny || !is_among(&written.by_a_pattern, rule)));
            TableRules {
                entity,
                own_entity,
                manager: RuleList::new(written.manager),
                paths: written.paths.into_iter().map(|(member, rules)| (member, RuleList::new(rules))).collect(),
                naming: written.naming.into_iter().map(|(member, rules)| (member, RuleList::new(rules))).collect(),
                named: written.named,
                named_by_manager: written.named_by_manager,
                named_fields: written.named_fields,
                fills: written.fills,
                ..TableRules::NONE
            }
        };
        let mut tables: Vec<_> = self.tables.into_iter().map(finish).collect();
        following::join_families(self.model, &mut tables, report);
        delegation::settle(self.model, &mut tables, report);
        tables
    }
}

fn denies_reading(rule: &CompiledRule) -> bool {
    rule.effect == Effect::Deny && rule.permissions.contains(Permissions::READ)
}

fn is_pattern(selector: &Name) -> bool {
    selector.text.contains('*')
}

/// A link row shows when both ends, and the relation on both ends, may be read. Wildcard rules can only hide it.
fn link_rules(model: &Model, ends: [ForeignKeyId; 2]) -> [Arc<CompiledRule>; 2] {
    let span = SourceFile::new("(link table)".into(), String::new()).span(0..0);
    let readable = ends.map(|end| {
        let step = super::bind::step_to(model, model[end].child, Member::Relation(model[end].to_parent), &span);
        Condition::Exists(Box::new(Related {
            path: Path::new(vec![step]),
            condition: Condition::Readable(model[end].to_children),
        }))
    });
    [
        CompiledRule::built_in(Effect::Deny, Permissions::READ, Condition::All(readable.into()).negate(), &span, true),
        CompiledRule::built_in(Effect::Grant, Permissions::READ, Condition::Constant(true), &span, false),
    ]
}
