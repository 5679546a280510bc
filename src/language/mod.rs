//! The front ends: each reads one language's files into a [`RuleSet`].

pub(crate) mod acl;
mod fragment;
mod json;
mod oidc;
mod qlik;

use std::fmt;
use std::path::{Path, PathBuf};

use crate::config::{self, Config};
use crate::rule::{Domains, RuleSet};
use crate::text::{Diagnostic, PolicySource, Report, name};

const MAX_NESTING: usize = 64;
pub(crate) const MAX_PATH_STEPS: usize = 32;
pub(crate) const NOT_A_LIST: &str = "`in` takes a list in parentheses, a list of the principal's, or an array";

/// A language that policies are written in. It is told from the files, unless it is set.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Language {
    /// A folder with a `module.acl`, or a `rowguard.toml` that lists modules
    Acl,
    /// `allow.txt` and `deny.txt`
    QlikCore,
    /// JSON files that each hold an array of exported rules
    QlikSense,
    /// JSON files that each hold an object of policy sets, policies and rules
    Oidcproxy,
}

impl fmt::Display for Language {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Acl => "acl",
            Self::QlikCore => "qlik-core",
            Self::QlikSense => "qlik-sense",
            Self::Oidcproxy => "oidcproxy",
        })
    }
}

/// What a front end works with.
pub(crate) struct Input<'a> {
    pub source: &'a PolicySource,
    pub config: &'a Config,
    /// Whether rules that are marked as disabled count.
    pub preview: bool,
}

impl Input<'_> {
    /// The file that was named, if it is not the folder's settings.
    fn named_file(&self) -> Option<&Path> {
        Some(self.source.path()).filter(|path| self.source.is_file(path) && !path.ends_with(config::FILE_NAME))
    }

    fn files_in_folder(&self, wanted: impl Fn(&str) -> bool) -> Vec<PathBuf> {
        let mut files = self.source.files_in(self.source.folder());
        files.retain(|file| wanted(&file_name(file)));
        files
    }

    /// The named file, or else the folder's JSON files.
    fn json_files(&self) -> Vec<PathBuf> {
        let is_json = |name: &str| name.ends_with(".json") && !name.starts_with('.') && name != config::MODEL_FILE_NAME;
        self.named_file().map_or_else(|| self.files_in_folder(is_json), |file| vec![file.to_owned()])
    }

    fn nothing_found(&self, help: &str) -> Diagnostic {
        Diagnostic::new(format!("there is no policy at `{}`", self.source.path().display())).with_help(help)
    }

    fn json_language(&self, file: &Path) -> Option<Language> {
        match self.source.read(file).ok()?.text.trim_start().chars().next()? {
            '[' => Some(Language::QlikSense),
            '{' | '"' => Some(Language::Oidcproxy),
            _ => None,
        }
    }
}

fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().to_lowercase()
}

impl Language {
    pub(crate) fn of(input: &Input<'_>) -> Result<Self, Diagnostic> {
        if let Some(file) = input.named_file() {
            return Ok(match file_name(file).rsplit('.').next() {
                Some("acl") => Self::Acl,
                Some("txt") => Self::QlikCore,
                _ => input.json_language(file).unwrap_or(Self::Acl),
            });
        }
        let has = |names: &[&str]| !input.files_in_folder(|name| names.contains(&name)).is_empty();
        let by_name = [
            (Self::Acl, has(&["module.acl"]) || !input.config.settings.module.is_empty()),
            (Self::QlikCore, has(qlik::CORE_FILES)),
        ];
        let mut found: Vec<_> = by_name.into_iter().filter_map(|(language, found)| found.then_some(language)).collect();
        // Beside those, a JSON file is more likely a request or a test than a second policy.
        if found.is_empty() {
            found =
                input.json_files().iter().map(|file| input.json_language(file).unwrap_or(Self::Oidcproxy)).collect();
            found.sort_by_key(Self::to_string);
            found.dedup();
        }
        match found.as_slice() {
            [language] => Ok(*language),
            [] => Err(input.nothing_found(
                "a policy folder has a `module.acl`, a `rowguard.toml` with `[[module]]` tables, an `allow.txt`, \
                 or JSON files of rules",
            )),
            several => {
                let languages = name::listed(several.iter().map(Self::to_string), "and");
                Err(Diagnostic::new(format!("`{}` has files in {languages}", input.source.path().display()))
                    .with_help("keep each policy in a folder of its own, or name the language"))
            }
        }
    }

    pub(crate) fn read(self, input: &Input<'_>, domains: &mut Domains, report: &mut Report) -> RuleSet {
        let rules = match self {
            Self::Acl => return acl::read(input.source, input.config, domains, report),
            Self::QlikCore => qlik::read_core(input, domains, report),
            Self::QlikSense => qlik::read_sense(input, domains, report),
            Self::Oidcproxy => oidc::read(input, domains, report),
        };
        RuleSet { folders: Vec::from_iter(input.source.identity(input.source.folder()).ok()), ..rules }
    }
}
