//! Which files of a folder are a Qlik Core policy's. A deny file that is passed over would lift its denies.

use std::path::{Path, PathBuf};

use crate::language::{Input, file_name};
use crate::rule::Effect;
use crate::text::{Diagnostic, Report};

const DENY_FILE: &str = "deny.txt";
pub(in crate::language) const CORE_FILES: &[&str] = &[DENY_FILE, "allow.txt"];
/// The endings with which an editor may have saved a file of rules.
const TEXT_ENDINGS: &[&str] = &["txt", "text", "rtf"];

/// The deny files come first.
pub(super) fn files(input: &Input<'_>, report: &mut Report) -> Vec<(Effect, PathBuf)> {
    // Naming `allow.txt` is naming its folder.
    let named = input.named_file().filter(|file| !CORE_FILES.contains(&file_name(file).as_str()));
    let mut files = match named {
        Some(file) => {
            let own = file_name(file);
            let mut files = input.files_in_folder(|name| name == DENY_FILE || is_pair(&own, name));
            files.push(file.to_owned());
            files
        }
        None => input.files_in_folder(|name| CORE_FILES.contains(&name)),
    };
    if files.is_empty() {
        report.error(input.nothing_found("a Qlik Core policy has an `allow.txt`, and may have a `deny.txt`"));
    }
    let texts = input.files_in_folder(is_text);
    for other in texts.iter().filter(|other| files.iter().all(|file| file_name(file) != file_name(other))) {
        let is_paired = || texts.iter().any(|allow| is_pair(&file_name(allow), &file_name(other)));
        let unread = || format!("`{}` is not read, so its rules have no effect", other.display());
        match effect(other) {
            Effect::Deny if is_paired() => {}
            Effect::Deny => report.error(
                Diagnostic::new(unread()).with_help("put its rules in `deny.txt`, or move it out of the folder"),
            ),
            Effect::Grant if named.is_none() && !file_name(other).contains("allow") && has_rules(input, other) => {
                report.warn(Diagnostic::new(unread()).with_help("put its rules in `allow.txt` or `deny.txt`"))
            }
            Effect::Grant => {}
        }
    }
    files.sort_by_key(|file| effect(file) == Effect::Grant);
    files.into_iter().map(|file| (effect(&file), file)).collect()
}

fn effect(file: &Path) -> Effect {
    let name = file_name(file);
    if ["deny", "denie", "denial"].iter().any(|word| name.contains(word)) { Effect::Deny } else { Effect::Grant }
}

/// As `shop_allow.txt` and `shop_deny.txt` are.
fn is_pair(allow: &str, deny: &str) -> bool {
    allow != deny && allow.replace("allow", "deny") == deny
}

fn is_text(name: &str) -> bool {
    !name.starts_with('.') && name.rsplit_once('.').is_none_or(|(_, ending)| TEXT_ENDINGS.contains(&ending))
}

/// A text that only mentions a rule, as a README may, does not begin a line with one.
fn has_rules(input: &Input<'_>, file: &Path) -> bool {
    let is_rule = |line: &str| {
        let line = line.trim_start_matches([' ', '\t', '(', '!']);
        (line.starts_with("resource.") || line.starts_with("user")) && line.contains("resource._action")
    };
    file_name(file).ends_with(".txt")
        && input.source.read(file).is_ok_and(|file| file.text.to_lowercase().lines().any(is_rule))
}
