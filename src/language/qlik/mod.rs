//! Qlik Core's rule files and Qlik Sense's rule export, which share one condition grammar.

mod condition;
mod core_files;
mod core_rules;
mod sense_rules;

pub(super) use core_files::CORE_FILES;
pub(super) use core_rules::read_core;
pub(super) use sense_rules::read_sense;

use crate::rule::{Audience, Condition, DomainId, Effect, Name, Permissions, Rule, RuleSet, Section};
use crate::text::Span;

/// Both products' actions besides those of SQL, in the order of Sense's bits. A rule may name others.
const ACTIONS: &[&str] = &[
    "export",
    "publish",
    "changeowner",
    "changerole",
    "exportdata",
    "accessoffline",
    "distribute",
    "duplicate",
    "approve",
    "reload",
    "import",
];

fn rule(effect: Effect, permissions: Permissions, condition: Condition, span: &Span) -> Rule {
    Rule {
        effect,
        permissions,
        audience: Audience::Except(Vec::new()),
        condition,
        stop: effect == Effect::Deny,
        mask: None,
        span: span.clone(),
    }
}

/// Every rule is about every type of resource, and says in its condition which it means.
fn rule_set(rules: Vec<Rule>) -> RuleSet {
    let selectors = Vec::from_iter(rules.first().map(|rule| Name { text: "*".into(), span: rule.span.clone() }.into()));
    RuleSet {
        sections: vec![Section { domain: DomainId::RESOURCE, selectors, rules, fills: Vec::new() }],
        ..RuleSet::default()
    }
}
