//! Qlik Core: a deny file and an allow file, each with one rule on a line.

use std::path::PathBuf;

use super::condition::{Builder, Parsed};
use crate::language::fragment::Fragment;
use crate::language::{Input, file_name};
use crate::rule::{Condition, Domains, Effect, Permissions, Rule, RuleSet};
use crate::text::{Report, Span, is_line_end};

const DENY_FILE: &str = "deny.txt";
pub(in crate::language) const CORE_FILES: &[&str] = &[DENY_FILE, "allow.txt"];

pub(in crate::language) fn read_core(input: &Input<'_>, domains: &mut Domains, report: &mut Report) -> RuleSet {
    domains.open_resources(super::ACTIONS);
    let (mut rules, mut written) = (Vec::new(), 0);
    for (effect, path) in files(input, report) {
        let Some(file) = report.keep(input.source.read(&path)) else { continue };
        let mut start = 0;
        for line in file.text.split_inclusive(is_line_end) {
            let text = Fragment::plain(file.span(start..start + line.trim_end().len()));
            start += line.len();
            if let Some(parsed) =
                report.keep(Builder { text: &text, domains, earlier_rules: Some(rules.len()) }.build()).flatten()
            {
                written += 1;
                rules.extend(by_actions(effect, parsed, text.whole(), report));
            }
        }
    }
    RuleSet { written: Some(written), ..super::rule_set(rules) }
}

/// The deny file comes first. A named file is an allow file unless `deny` is in its name.
fn files(input: &Input<'_>, report: &mut Report) -> Vec<(Effect, PathBuf)> {
    let mut files = match input.named_file() {
        Some(file) if !CORE_FILES.contains(&file_name(file).as_str()) => {
            let mut files = deny_files_beside(input, &file_name(file));
            files.push(file.to_owned());
            files
        }
        // Naming `allow.txt` must not drop the `deny.txt` beside it.
        _ => input.files_in_folder(|name| CORE_FILES.contains(&name)),
    };
    if files.is_empty() {
        report.error(input.nothing_found("a Qlik Core policy has an `allow.txt`, and may have a `deny.txt`"));
    }
    let denies = |file: &PathBuf| file_name(file).contains("deny");
    files.sort_by_key(|file| !denies(file));
    files.into_iter().map(|file| (if denies(&file) { Effect::Deny } else { Effect::Grant }, file)).collect()
}

/// `shop_deny.txt` for `shop_allow.txt`, or failing that `deny.txt`.
fn deny_files_beside(input: &Input<'_>, named: &str) -> Vec<PathBuf> {
    let counterpart = named.replace("allow", "deny");
    let files = input.files_in_folder(|name| name == counterpart && name != named);
    if files.is_empty() { input.files_in_folder(|name| name == DENY_FILE) } else { files }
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
