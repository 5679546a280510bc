//! The `.acl` language: reads the main files and all that they include.

mod condition;
mod depth;
mod fault;
#[cfg(feature = "cli")]
pub(crate) mod format;
mod items;
mod modules;
mod moment;
mod odd_names;
mod rule;
mod syntax;

use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use crate::config::Config;
use crate::rule::{Domains, RuleSet};
use crate::text::{Diagnostic, PolicySource, Report, SourceFile, Span};
use odd_names::OddNames;
use syntax::{Kind, Node};

const MAX_INCLUDE_DEPTH: usize = 64;

pub(crate) fn read(source: &PolicySource, config: &Config, domains: &Domains, report: &mut Report) -> RuleSet {
    let main_files = modules::main_files(source, config, report);
    let folders = main_files.iter().filter_map(|(file, _)| file.parent()).chain([source.folder()]);
    let rules =
        RuleSet { folders: folders.filter_map(|folder| source.identity(folder).ok()).collect(), ..RuleSet::default() };
    let mut reader = Reader { source, domains, report, rules, open: Vec::new(), odd_names: OddNames::default() };
    for (path, named_at) in &main_files {
        reader.include(path, named_at.as_ref());
    }
    // Its denies would be ignored without a word.
    let root = source.folder().join(modules::MAIN_FILE);
    let by_modules = main_files.iter().any(|(_, named_at)| named_at.is_some());
    if by_modules
        && source.is_file(&root)
        && source.identity(&root).is_ok_and(|root| !reader.rules.files.contains(&root))
    {
        let error = Diagnostic::new(format!("`{}` belongs to no module", root.display()));
        reader.report.error(error.with_help("add a `[[module]]` with `path = \".\"` to rowguard.toml"));
    }
    reader.rules
}

/// The `.acl` files in and below the policy's folders, each with whether the policy reads it.
#[cfg(feature = "cli")]
pub(crate) fn files(source: &PolicySource) -> Result<Vec<(PathBuf, bool)>, Diagnostic> {
    let config = Config::read(source)?;
    let read = read(source, &config, &Domains::built_in(), &mut Report::default()).files;
    let main_files = modules::main_files(source, &config, &mut Report::default());
    let folders = [source.folder()].into_iter().chain(main_files.iter().filter_map(|(file, _)| file.parent()));
    let mut seen = std::collections::HashSet::new();
    let files = folders.flat_map(crate::text::files_below).filter_map(|path| {
        let identity = source.identity(&path).ok().filter(|identity| seen.insert(identity.clone()))?;
        let is_read = read.contains(&identity);
        (is_read || path.extension().is_some_and(|end| end.eq_ignore_ascii_case("acl"))).then_some((path, is_read))
    });
    Ok(files.collect())
}

struct Reader<'a> {
    source: &'a PolicySource,
    domains: &'a Domains,
    report: &'a mut Report,
    rules: RuleSet,
    /// The chain of files that include the current one.
    open: Vec<PathBuf>,
    odd_names: OddNames,
}

#[derive(Clone, Copy, PartialEq)]
enum Place {
    Outside,
    InSection,
    /// After a header with an error, whose rules cannot be checked.
    InBrokenSection,
}

impl Reader<'_> {
    fn include(&mut self, path: &Path, named_at: Option<&Span>) {
        let placed = |error: Diagnostic| named_at.into_iter().fold(error, Diagnostic::at);
        let identity = self.source.identity(path).unwrap_or_else(|_| path.to_owned());
        if self.rules.files.contains(&identity) && !self.open.contains(&identity) {
            let warning = Diagnostic::new(format!("`{}` has already been read", path.display()));
            return self
                .report
                .warn(placed(warning.with_help("its rules count only at the place where it is first included")));
        }
        if let Some(file) = self.report.keep(self.open(path, &identity).map_err(placed)) {
            self.rules.files.insert(identity.clone());
            self.open.push(identity);
            self.read(&file);
            self.open.pop();
        }
    }

    fn open(&self, path: &Path, identity: &PathBuf) -> Result<Arc<SourceFile>, Diagnostic> {
        let within =
            |folder: &PathBuf| identity.strip_prefix(folder).is_ok_and(|rest| !rest.starts_with(Component::ParentDir));
        let fault = if self.open.contains(identity) {
            "includes itself: the includes form a cycle".to_owned()
        } else if self.open.len() >= MAX_INCLUDE_DEPTH {
            format!("is included more than {MAX_INCLUDE_DEPTH} files deep")
        } else if !self.open.is_empty() && self.source.is_file(path) && !self.rules.folders.iter().any(within) {
            "lies outside the policy's folders".to_owned()
        } else {
            return self.source.read(path);
        };
        Err(Diagnostic::new(format!("`{}` {fault}", path.display())))
    }

    fn read(&mut self, file: &Arc<SourceFile>) {
        if let Some(warning) = syntax::split_letter(file) {
            self.report.warn(warning);
        }
        let mut place = Place::Outside;
        for item in items::items(file) {
            place = match item {
                Ok(node) => self.item(&node, place),
                Err(broken) => {
                    self.report.error(broken.error);
                    if broken.was_rule { place } else { Place::InBrokenSection }
                }
            };
        }
    }

    fn item(&mut self, node: &Node<'_>, place: Place) -> Place {
        self.odd_names.check(node, self.report);
        match node.kind() {
            Kind::include => {
                if let Some(path) = self.report.keep(node.the(Kind::string)) {
                    let span = path.span();
                    let folder = span.file.path.parent().unwrap_or(Path::new(""));
                    self.include(&modules::beside(folder, path.text().trim_matches(['"', '\''])), Some(&span));
                }
                return Place::Outside;
            }
            Kind::role => {
                let mut roles = node.all(Kind::role_name).map(|role| role.unquoted());
                let role = roles.next().unwrap_or_default();
                self.rules.implications.extend(roles.map(|implied| (role.clone(), implied)));
            }
            Kind::define => self.rules.defines.extend(rule::define(node, self.report)),
            Kind::header => {
                let section = self.report.keep(rule::section(node, self.domains));
                let place = if section.is_some() { Place::InSection } else { Place::InBrokenSection };
                self.rules.sections.extend(section);
                return place;
            }
            _ => {
                match (place, self.rules.sections.last_mut()) {
                    (Place::InSection, Some(section)) => rule::add(node, section, self.domains, self.report),
                    (Place::InBrokenSection, _) => {}
                    _ => self.report.error(node.span().error("this rule is in no section").with_help(
                        "put a header such as `entity(User):` before it; an `include` ends the open section",
                    )),
                }
            }
        }
        place
    }
}
