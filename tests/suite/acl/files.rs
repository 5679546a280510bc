//! Includes, modules, and the files that they name.

use std::fs;

use rowguard::{PolicySource, SecurityManager};
use serde_json::Value;

use super::{ask, errors, summaries, with_roles};

const GRANT: &str = "reports(r): grant;";
const DENY: &str = "reports(r): deny;";

fn files<const N: usize>(files: [(&str, &str); N]) -> PolicySource {
    PolicySource::embedded(files)
}

fn decision(source: impl Into<PolicySource>) -> String {
    let security = SecurityManager::builder(source).load_without_database().unwrap();
    ask(&security, &with_roles(&[]), "reports r generateReport", &Value::Null)
}

fn modules(modules: &[(&str, &str)]) -> String {
    modules
        .iter()
        .map(|(name, after)| format!("[[module]]\nname = '{name}'\npath = '{name}'\ndepends = [{after}]\n"))
        .collect()
}

#[test]
fn an_include_stands_for_its_rules_at_that_place() {
    let with =
        |main: &str| decision(files([("module.acl", main), ("sub/a.acl", "include '../b.acl';"), ("b.acl", GRANT)]));
    assert_eq!(with("reports(r): deny; include 'sub/a.acl';"), "GRANT");
    assert_eq!(with("include \"sub\\a.acl\"; reports(r): deny;"), "DENY");
}

#[test]
fn an_include_ends_the_open_section() {
    let help = "put a header such as `entity(User):` before it; an `include` ends the open section";
    assert_eq!(
        errors(files([("module.acl", "reports(r): include 'a.acl'; deny;"), ("a.acl", "grant;")])),
        ["grant;", "deny;"].map(|rule| format!("{rule} => this rule is in no section => {help}"))
    );
}

#[test]
fn a_file_included_twice_counts_at_its_first_place() {
    let source = files([("module.acl", "include 'a.acl'; reports(r): deny; include './a.acl';"), ("a.acl", GRANT)]);
    assert_eq!(decision(source.clone()), "DENY");
    assert_eq!(
        summaries(SecurityManager::builder(source).load_without_database().unwrap().policy().warnings()),
        [
            "'./a.acl' => `./a.acl` has already been read => its rules count only at the place where it is first included"
        ]
    );
}

#[test]
fn cycles_and_missing_files_are_errors() {
    assert_eq!(
        errors(files([("module.acl", "include 'a.acl'; include 'gone.acl';"), ("a.acl", "include 'module.acl';")])),
        [
            "'module.acl' => `module.acl` includes itself: the includes form a cycle",
            "'gone.acl' => cannot read `gone.acl`: there is no such file"
        ]
    );
}

#[test]
fn an_include_cannot_leave_the_policy() {
    let root = tempfile::tempdir().unwrap();
    let (folder, outside) = (root.path().join("acl"), root.path().join("acl-other.acl"));
    fs::create_dir(&folder).unwrap();
    fs::write(&outside, GRANT).unwrap();
    let mut paths = vec!["../acl-other.acl", outside.to_str().unwrap()];
    #[cfg(unix)]
    {
        std::os::unix::fs::symlink(&outside, folder.join("link.acl")).unwrap();
        paths.push("link.acl");
    }
    for path in paths {
        fs::write(folder.join("module.acl"), format!("include '{path}';")).unwrap();
        assert_eq!(
            errors(&folder),
            [format!("'{path}' => `{}` lies outside the policy's folders", folder.join(path).display())]
        );
    }
    fs::write(folder.join("module.acl"), "include '../acl/inside.acl';").unwrap();
    fs::write(folder.join("inside.acl"), GRANT).unwrap();
    assert_eq!(decision(&folder), "GRANT");
}

#[test]
fn a_module_follows_those_it_depends_on_and_else_the_listed_order() {
    let with = |listed: &[(&str, &str)]| {
        let config = modules(listed);
        decision(files([("rowguard.toml", &config), ("yes/module.acl", GRANT), ("no/module.acl", DENY), ("mid", "")]))
    };
    assert_eq!(with(&[("yes", ""), ("no", "")]), "DENY");
    assert_eq!(with(&[("no", ""), ("yes", "")]), "GRANT");
    assert_eq!(with(&[("yes", "'no'"), ("no", "")]), "GRANT");
    assert_eq!(with(&[("yes", "'mid'"), ("mid", "'no'"), ("no", "")]), "GRANT");
}

#[test]
fn faulty_modules_are_errors() {
    let with =
        |listed: &[(&str, &str)]| errors(files([("rowguard.toml", &modules(listed)), ("base", ""), ("shop", "")]));
    assert_eq!(with(&[("base", ""), ("shop", "'bsae'")]), ["'bsae' => unknown module `bsae` => did you mean `base`?"]);
    assert_eq!(
        with(&[("base", "'shop'"), ("shop", "'base'")]),
        ["'base' => a cycle of dependencies leaves no order for `base` and `shop`"]
    );
    assert_eq!(with(&[("base", ""), ("base", "")])[0], "'base' => there is already a module `base`");
    assert_eq!(with(&[("gone", "")]), ["'gone' => cannot read `gone/module.acl`: there is no such file"]);
    assert_eq!(
        errors(files([("rowguard.toml", &modules(&[("base", "")])), ("base", GRANT), ("module.acl", DENY)])),
        ["`module.acl` belongs to no module => add a `[[module]]` with `path = \".\"` to rowguard.toml"]
    );
}

#[test]
fn any_line_ending_ends_a_comment() {
    for ending in ["\n", "\r\n", "\r", "\u{85}", "\u{2028}", "\u{2029}"] {
        let rules = format!("\u{feff}reports(r): grant; // but now{ending}deny /* grant; */;");
        assert_eq!(decision(files([("module.acl", &rules)])), "DENY", "{ending:?}");
    }
}

#[test]
fn a_letter_that_is_saved_in_two_parts_draws_a_warning() {
    let source = files([("module.acl", "// Gene\u{300}ve\nentity(A): deny if city == 'Zu\u{308}rich';")]);
    let policy = SecurityManager::builder(source).load_without_database().unwrap().policy();
    let underlined: Vec<_> = policy.warnings().iter().map(|warning| warning.underlined().unwrap()).collect();
    assert_eq!(underlined, ["'Zu\u{308}rich'"]);
}

#[test]
fn a_named_file_cannot_leave_out_a_module() {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, text: &str| fs::write(folder.path().join(name), text).unwrap();
    write("base", GRANT);
    write("hr", DENY);
    write("rowguard.toml", &modules(&[("base", "")]));
    assert_eq!(decision(folder.path().join("base")), "GRANT");
    write("rowguard.toml", &modules(&[("base", ""), ("hr", "")]));
    assert!(errors(folder.path().join("base"))[0].contains("alone leaves out the module `hr`"));
}

#[test]
fn settings_that_would_be_passed_over_are_an_error() {
    for name in ["Rowguard.toml", "rowguard.toml.txt"] {
        assert!(errors(files([("module.acl", GRANT), (name, "")]))[0].contains(&format!("`{name}` cannot be read")));
    }
    #[cfg(unix)]
    {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("module.acl"), GRANT).unwrap();
        std::os::unix::fs::symlink("gone", folder.path().join("rowguard.toml")).unwrap();
        assert!(errors(folder.path())[0].contains("cannot be read"));
    }
}

#[test]
fn a_slip_in_a_rule_is_named() {
    for (rule, cause) in [
        ("grant to a\u{200b};", "the invisible character U+200B"),
        ("grant to a except b;", "either `to` or `except`"),
        ("grant if due < now - 1;", "a unit such as `days`"),
        ("grant create;", "`entityManager`"),
    ] {
        let found = errors(files([("module.acl", &format!("entity(A): {rule}"))]));
        assert!(found[0].contains(cause), "{found:?}");
    }
}
