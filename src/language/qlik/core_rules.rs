//! Qlik Core: a deny file and an allow file, each with one rule on a line.

use super::condition::{Builder, Parsed};
use super::core_files::files;
use crate::language::Input;
use crate::language::fragment::Fragment;
use crate::rule::{ACTIONS_IN_SQL, Condition, DomainId, Domains, Effect, Permissions, Rule, RuleSet, action_meant};
use crate::text::{Diagnostic, Report, Span, is_line_end};

pub(in crate::language) fn read_core(input: &Input<'_>, domains: &mut Domains, report: &mut Report) -> RuleSet {
    domains.open_resources(super::ACTIONS);
    let (mut rules, mut written) = (Vec::new(), 0);
    for (effect, path) in files(input, report) {
        let Some(file) = report.keep(input.source.read(&path)) else { continue };
        if effect == Effect::Deny && file.text.trim().is_empty() {
            let warning = Diagnostic::new(format!("`{}` is empty, so it denies nothing", path.display()));
            report.warn(warning.with_help("if that is meant, put a comment in it or remove it"));
        }
        let mut start = 0;
        for line in file.text.split_inclusive(is_line_end) {
            let text = Fragment::plain(file.span(start..start + line.trim_end().len()));
            start += line.len();
            let parsed = Builder { text: &text, domains, report, earlier_rules: Some(rules.len()) }.build();
            if let Some(parsed) = report.keep(parsed).flatten() {
                written += 1;
                rules.extend(by_actions(effect, parsed, text.whole(), report));
            }
        }
    }
    unasked_actions(&rules, domains, report);
    privileges_in_denies(&rules, report);
    RuleSet { written: Some(written), ..super::rule_set(rules) }
}

/// One rule for each `resource._actions` in the line.
fn by_actions(effect: Effect, parsed: Parsed, span: &Span, report: &mut Report) -> Vec<Rule> {
    let help = r#"end it with `and resource._actions = {"read"}`, or `"*"` for all actions"#;
    let is_idle = effect == Effect::Deny && parsed.actions.iter().any(|own| own.permissions == Permissions::default());
    match (parsed.actions.is_empty() || is_idle, effect) {
        (true, Effect::Deny) => {
            report.error(span.error("this rule names no actions, so it would deny nothing").with_help(help))
        }
        (true, Effect::Grant) => {
            report.warn(span.error("this rule names no actions, so it grants nothing").with_help(help))
        }
        (false, Effect::Deny) if !parsed.always_names_actions => report.error(
            span.error("a side of an `or` names no actions, so it would deny nothing")
                .with_help("`and` binds before `or`; write `(a or b) and resource._actions = …`"),
        ),
        (false, _) => {}
    }
    let rules = parsed.actions.into_iter().map(|actions| {
        // Where it is in doubt whether an `or` gets this far, a deny holds and a grant does not.
        let passed = actions.after.into_iter().filter(|_| effect == Effect::Grant).map(Condition::negate);
        super::rule(
            effect,
            actions.permissions,
            Condition::All(actions.provided.into_iter().chain(passed).collect()),
            span,
        )
    });
    rules.collect()
}

/// Warns of a denied action that is not built in and that no allow rule names. Under a grant of `"*"` it may be the
/// application's own, so there it must look like another.
fn unasked_actions(rules: &[Rule], domains: &Domains, report: &mut Report) {
    let domain = &domains[DomainId::RESOURCE];
    let naming = |effect: Effect, action: &str| {
        let permission = domain.permission(action).unwrap_or(Permissions::ALL);
        rules.iter().filter(move |rule| {
            rule.effect == effect && rule.permissions != Permissions::ALL && rule.permissions.contains(permission)
        })
    };
    let is_built_in =
        |action: &str| ACTIONS_IN_SQL.iter().any(|(own, _)| *own == action) || super::ACTIONS.contains(&action);
    let (known, unknown): (Vec<_>, Vec<_>) = domain
        .permissions
        .iter()
        .partition(|action| is_built_in(action) || naming(Effect::Grant, action).next().is_some());
    let grants_all = rules.iter().any(|rule| rule.effect == Effect::Grant && rule.permissions == Permissions::ALL);
    for action in unknown {
        let help = action_meant(action, &known);
        for rule in naming(Effect::Deny, action).filter(|_| help.is_some() || !grants_all) {
            let warning = rule.span.error(format!("no statement asks for `{action}`, and no allow rule names it"));
            report.warn(warning.with_help_if(help.clone()));
        }
    }
}

fn privileges_in_denies(rules: &[Rule], report: &mut Report) {
    for (test, _) in rules.iter().filter(|rule| rule.effect == Effect::Deny).flat_map(|rule| rule.condition.tests(true))
    {
        if let Condition::Privilege(privilege) = test
            && privilege.rules.is_some()
        {
            let warning = privilege.span.error("this is never true in a deny rule, as no allow rule comes before it");
            report.warn(warning.with_help("repeat the condition of the allow rule here"));
        }
    }
}
