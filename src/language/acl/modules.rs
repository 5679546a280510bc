//! Finds a policy's main files, in the order of their modules' dependencies.

use std::path::{Path, PathBuf};

use crate::config::{self, Config, Module};
use crate::text::{Diagnostic, PolicySource, Report, Span, name};

pub(super) const MAIN_FILE: &str = "module.acl";

/// Each main file, with the place in rowguard.toml that names it.
pub(super) fn main_files(source: &PolicySource, config: &Config, report: &mut Report) -> Vec<(PathBuf, Option<Span>)> {
    let path = source.path();
    let main = |module: &Module| {
        let path = beside(source.folder(), module.path.as_ref());
        if source.is_file(&path) { path } else { path.join(MAIN_FILE) }
    };
    if source.is_file(path) && !path.ends_with(config::FILE_NAME) {
        let is_another = |module: &&Module| source.identity(&main(module)).ok() != source.identity(path).ok();
        if let Some(Module { name, .. }) = config.settings.module.iter().find(is_another) {
            let error = config.span(name).error(format!("`{}` alone leaves out the module `{name}`", path.display()));
            report.error(error.with_help("name the policy's folder, not one of its files"));
        }
        return vec![(path.to_owned(), None)];
    }
    if config.settings.module.is_empty() {
        let file = source.folder().join(MAIN_FILE);
        if source.is_file(&file) {
            return vec![(file, None)];
        }
        report.error(
            Diagnostic::new(format!("there is no policy at `{}`", path.display()))
                .with_help("a policy folder has a `module.acl`, or a `rowguard.toml` with `[[module]]` tables"),
        );
    }
    let modules = in_order(config, report).into_iter();
    modules.map(|module| (main(module), Some(config.span(&module.path)))).collect()
}

/// A path as an author on any system wrote it, taken from `folder`.
pub(super) fn beside(folder: &Path, path: &str) -> PathBuf {
    folder.join(path.replace('\\', "/"))
}

/// Again and again, the first listed module whose dependencies are all placed.
fn in_order<'a>(config: &'a Config, report: &mut Report) -> Vec<&'a Module> {
    let all = &config.settings.module;
    let has = |modules: &[&Module], name: &config::Word| modules.iter().any(|module| module.name == *name);
    let mut waiting = Vec::new();
    for module in all {
        if has(&waiting, &module.name) {
            report.error(config.span(&module.name).error(format!("there is already a module `{}`", module.name)));
        }
        waiting.push(module);
    }
    for unknown in all.iter().flat_map(|module| &module.depends).filter(|name| !has(&waiting, name)) {
        let help = name::did_you_mean(unknown.as_ref(), all.iter().map(|module| module.name.as_ref()));
        report.error(config.span(unknown).error(format!("unknown module `{unknown}`")).with_help_if(help));
    }
    let mut placed = Vec::new();
    while let Some(ready) = waiting.iter().position(|module| !module.depends.iter().any(|name| has(&waiting, name))) {
        placed.push(waiting.remove(ready));
    }
    if let Some(first) = waiting.first() {
        let names = name::listed(waiting.iter().map(|module| module.name.as_ref()), "and");
        report.error(config.span(&first.name).error(format!("a cycle of dependencies leaves no order for {names}")));
    }
    placed.extend(waiting);
    placed
}
