//! Checks that commands and dependencies, which take too long to try, name only what the checkout has.

use std::process::Command;

use toml::Table;

use super::page::in_checkout;
use super::{Checked, ensure};

fn manifest() -> Table {
    include_str!("../../../Cargo.toml").parse().unwrap()
}

fn exists(path: &str) -> Checked {
    ensure(in_checkout(path).exists(), format!("there is no `{path}`"))
}

/// A call of cargo or of a script.
pub fn command(words: &[&str]) -> Checked {
    match words {
        [variable, rest @ ..] if variable.contains('=') => {
            let quoted = format!("\"{}\"", variable.split_once('=').unwrap().0);
            let found = Command::new("grep").args(["-rqF", &quoted]).arg(in_checkout("tests")).status().unwrap();
            ensure(found.success(), format!("no test reads {quoted}"))?;
            command(rest)
        }
        ["cargo", "build" | "doc" | "install" | "run" | "test", arguments @ ..] => cargo_arguments(arguments),
        ["scripts/test", filters @ ..] => filters.iter().try_for_each(|filter| selects_tests(filter)),
        ["scripts/fuzz", target, ..] => exists(&format!("fuzz/targets/{target}.rs")),
        ["scripts/bench", sections @ ..] => sections.iter().try_for_each(|section| {
            let source = include_str!("../../../benches/src/main.rs");
            ensure(source.contains(&format!("wanted(\"{section}\")")), format!("there is no benchmark `{section}`"))
        }),
        [script] => exists(script),
        _ => Err("the command is unknown".into()),
    }
}

fn cargo_arguments(arguments: &[&str]) -> Checked {
    let (checked, rest) = match arguments {
        [] | ["--", ..] => return Ok(()),
        ["--all-features" | "--doc" | "--locked" | "--no-deps", rest @ ..] => (Ok(()), rest),
        ["--example", name, rest @ ..] => (exists(&format!("examples/{name}/main.rs")), rest),
        ["--path", path, rest @ ..] => (exists(&format!("{path}/Cargo.toml")), rest),
        ["--test", "suite", filter, rest @ ..] => (selects_tests(filter), rest),
        [other, ..] => return Err(format!("the argument `{other}` is unknown")),
    };
    checked.and_then(|()| cargo_arguments(rest))
}

fn selects_tests(filter: &str) -> Checked {
    let listed = Command::new(std::env::current_exe().unwrap()).args(["--list", filter]).output().unwrap();
    ensure(String::from_utf8_lossy(&listed.stdout).contains(": test"), format!("no test's name holds `{filter}`"))
}

/// The `[dependencies]` of an application.
pub fn dependencies(text: &str) -> Checked {
    let (theirs, ours) = (text.parse::<Table>().map_err(|error| error.to_string())?, manifest());
    let dependency = theirs["dependencies"].get(ours["package"]["name"].as_str().unwrap());
    let source = dependency.and_then(|dependency| dependency.get("path").or(dependency.get("git")));
    ensure(source.is_some(), "it names no path or repository for the crate")
}
