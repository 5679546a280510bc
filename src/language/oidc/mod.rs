//! oidcproxy's policy sets, policies and rules.
//!
//! Each entity becomes three conditions: that it grants, that it denies, and that it meets a type error. A policy
//! set is then a grant and a deny like any others.

mod condition;
mod entity;

use std::collections::{BTreeMap, HashMap, HashSet};
use std::rc::Rc;

use super::Input;
use super::fragment::Fragment;
use super::json::Json;
use crate::rule::{
    Audience, Condition, DomainId, Domains, Effect, Name, Obligation, Part, Permissions, Rule, RuleSet, Section,
};
use crate::text::{Diagnostic, Report, name};
use entity::{Body, Entity, Level};

const MAX_DEPTH: usize = 32;
const MAX_OBLIGATIONS: usize = 10_000;

/// None for an entity with an error, which has been reported.
type Entities = BTreeMap<String, Option<Entity>>;

pub(super) fn read(input: &Input<'_>, domains: &mut Domains, report: &mut Report) -> RuleSet {
    domains.open_resources(&[]);
    let entities = entities(input, report);
    unlisted_denies(&entities, report);
    let mut resolver = Resolver { entities: &entities, report, open: Vec::new(), resolved: HashMap::new() };
    let mut rules = RuleSet {
        written: Some(entities.values().flatten().filter(|entity| entity.level == Level::Rule).count()),
        ..RuleSet::default()
    };
    for (id, entity) in entities.iter().filter_map(|(id, entity)| Some((id, entity.as_ref()?))) {
        let outcome = resolver.outcome(id, entity);
        let denies = Condition::Any(vec![outcome.denies.clone(), outcome.fails.clone()]);
        let children = entity.children();
        let part = Part { span: entity.span.clone(), grants: outcome.grants.clone(), denies: denies.clone(), children };
        rules.parts.insert(id.clone(), part);
        if entity.level != Level::PolicySet {
            continue;
        }
        let rule = |effect, condition| Rule {
            effect,
            permissions: Permissions::ALL,
            audience: Audience::Except(Vec::new()),
            condition,
            stop: true,
            mask: None,
            span: entity.span.clone(),
        };
        rules.sections.push(Section {
            domain: DomainId::RESOURCE,
            selectors: vec![Name { text: id.clone(), span: entity.span.clone() }.into()],
            rules: vec![rule(Effect::Grant, outcome.grants.clone()), rule(Effect::Deny, denies)],
            fills: Vec::new(),
        });
        rules.obligations.insert(id.clone(), outcome.obligations.clone());
    }
    rules
}

fn entities(input: &Input<'_>, report: &mut Report) -> Entities {
    let files = input.json_files();
    if files.is_empty() {
        report.error(input.nothing_found("an oidcproxy policy is a folder of JSON files"));
    }
    let mut entities = Entities::new();
    for path in files {
        let Some(file) = report.keep(input.source.read(&path)) else { continue };
        let entries =
            Json::parse(&file).and_then(|json| json.entries("an object of policy sets, policies and rules by id"));
        for (id, json) in report.keep(entries).unwrap_or_default() {
            let entity = entity::entity(&id, json, report);
            if entities.insert(id.value.clone(), report.keep(entity)).is_some() {
                report.error(id.whole().error(format!("`{}` is defined in another file too", id.value)));
            }
        }
    }
    entities
}

/// Spare rules are usual, but a deny that is left out lets through what it was written to stop.
fn unlisted_denies(entities: &Entities, report: &mut Report) {
    // An entity with an error may be the one that lists it.
    if entities.values().any(Option::is_none) {
        return;
    }
    let sets = entities.values().flatten().filter(|entity| entity.level == Level::PolicySet);
    let policies: HashSet<_> = sets.flat_map(Entity::children).collect();
    let listed: HashSet<_> =
        policies.iter().filter_map(|id| entities.get(id)?.as_ref()).flat_map(Entity::children).collect();
    for (id, entity) in entities.iter().filter(|(id, _)| !listed.contains(*id)) {
        if let Some(Entity { body: Body::Rule(_, Effect::Deny), span, .. }) = entity {
            let warning = span.error(format!("no policy set leads to `{id}`, so it denies nothing"));
            report.warn(warning.with_help("list it under `Rules` in a policy, and that under `Policies` in a set"));
        }
    }
}

/// At most one of the conditions holds.
struct Outcome {
    grants: Condition,
    denies: Condition,
    fails: Condition,
    /// With the condition under which each is due, once the entity is reached.
    obligations: Vec<Obligation>,
    /// How many levels there are from it down.
    height: usize,
}

impl Outcome {
    fn gives(&self, effect: Effect) -> &Condition {
        if effect == Effect::Grant { &self.grants } else { &self.denies }
    }
}

struct Resolver<'a> {
    entities: &'a Entities,
    report: &'a mut Report,
    open: Vec<&'a str>,
    resolved: HashMap<&'a str, Rc<Outcome>>,
}

impl<'a> Resolver<'a> {
    fn outcome(&mut self, id: &'a str, entity: &'a Entity) -> Rc<Outcome> {
        if let Some(known) = self.resolved.get(id) {
            return Rc::clone(known);
        }
        self.open.push(id);
        let mut inner = match &entity.body {
            Body::Rule(condition, effect) => {
                let grants =
                    if *effect == Effect::Grant { condition.holds.clone() } else { Condition::Constant(false) };
                let denies = Condition::Any(vec![grants.clone(), condition.fails.clone()]).negate();
                Outcome { grants, denies, fails: condition.fails.clone(), obligations: Vec::new(), height: 0 }
            }
            Body::Parent(settling, children) => {
                let sets = children.iter().take_while(|(level, _)| *level == Level::PolicySet).count();
                let children: Vec<_> = children.iter().filter_map(|(level, id)| self.child(*level, id)).collect();
                combine(*settling, &children, sets)
            }
        };
        self.open.pop();
        let due = match &entity.body {
            Body::Rule(condition, _) => condition.is_sound.clone(),
            Body::Parent(..) => inner.fails.clone().negate(),
        };
        inner
            .obligations
            .extend(entity.obligations.iter().map(|name| Obligation { name: name.clone(), due: due.clone() }));
        if inner.obligations.len() > MAX_OBLIGATIONS {
            inner.obligations.clear();
            self.report.error(entity.span.error(format!("`{id}` reaches more than {MAX_OBLIGATIONS} obligations")));
        }
        let targeted = |condition| Condition::All(vec![entity.target.holds.clone(), condition]).shared();
        let outcome = Rc::new(Outcome {
            grants: targeted(inner.grants),
            denies: targeted(inner.denies),
            fails: Condition::Any(vec![entity.target.fails.clone(), targeted(inner.fails)]).shared(),
            obligations: inner
                .obligations
                .into_iter()
                .map(|Obligation { name, due }| Obligation { name, due: targeted(due) })
                .collect(),
            height: inner.height + 1,
        });
        self.resolved.insert(id, Rc::clone(&outcome));
        outcome
    }

    fn child(&mut self, level: Level, id: &Fragment) -> Option<Rc<Outcome>> {
        let (span, name) = (id.whole(), &id.value);
        let too_deep = || span.error(format!("policy sets nest more than {MAX_DEPTH} deep"));
        let found: Result<_, Diagnostic> = match self.entities.get_key_value(name) {
            None => Err(span
                .error(format!("there is no {} `{name}`", level.noun()))
                .with_help_if(name::did_you_mean(name, self.entities.keys()))),
            Some((_, None)) => return None,
            Some((_, Some(entity))) if entity.level != level => {
                Err(span.error(format!("`{name}` is a {}, not a {}", entity.level.noun(), level.noun())))
            }
            Some(_) if self.open.contains(&name.as_str()) => {
                Err(span.error(format!("`{name}` contains itself: the policy sets form a cycle")))
            }
            Some(_) if self.open.len() > MAX_DEPTH => Err(too_deep()),
            Some((id, Some(entity))) => {
                Some(self.outcome(id, entity)).filter(|outcome| outcome.height <= MAX_DEPTH).ok_or_else(too_deep)
            }
        };
        self.report.keep(found)
    }
}

/// Children are evaluated in order until one fails or has the `settling` effect. Failing that, any other effect counts.
///
/// As in oidcproxy, the child after the first `sets` is evaluated even if one of those has settled the matter.
fn combine(settling: Effect, children: &[Rc<Outcome>], sets: usize) -> Outcome {
    let first = |children: &[Rc<Outcome>], fails: bool| {
        let cases =
            children.iter().flat_map(|child| [(child.gives(settling).clone(), !fails), (child.fails.clone(), fails)]);
        Condition::First(cases.collect()).shared()
    };
    let regardless =
        children.get(sets).filter(|_| sets > 0).map_or(Condition::Constant(false), |child| child.fails.clone());
    let settled = Condition::All(vec![first(children, false), regardless.clone().negate()]).shared();
    let fails = Condition::Any(vec![first(children, true), regardless]).shared();
    let other = if settling == Effect::Grant { Effect::Deny } else { Effect::Grant };
    let otherwise = Condition::Any(children.iter().map(|child| child.gives(other).clone()).collect());
    let otherwise = Condition::All(vec![settled.clone().negate(), fails.clone().negate(), otherwise]);

    let mut obligations = Vec::new();
    for (place, child) in children.iter().enumerate().filter(|(_, child)| !child.obligations.is_empty()) {
        let earlier = children.get(..place).unwrap_or_default();
        let stopped = [Some(first(earlier, true)), (place != sets).then(|| first(earlier, false))];
        let reached = Condition::Any(stopped.into_iter().flatten().collect()).negate().shared();
        let due = |Obligation { name, due }: &Obligation| Obligation {
            name: name.clone(),
            due: Condition::All(vec![reached.clone(), due.clone()]),
        };
        obligations
            .extend(child.obligations.iter().map(due).take((MAX_OBLIGATIONS + 1).saturating_sub(obligations.len())));
    }
    let (grants, denies) = if settling == Effect::Grant { (settled, otherwise) } else { (otherwise, settled) };
    Outcome { grants, denies, fails, obligations, height: children.iter().map(|child| child.height).max().unwrap_or(0) }
}
