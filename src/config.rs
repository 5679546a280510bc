//! `rowguard.toml`: what neither the rules nor the catalog can say.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use chrono_tz::Tz;
use serde::Deserialize;
use toml::Spanned;

use crate::text::{Diagnostic, PolicySource, SourceFile, Span, name};

pub(crate) const FILE_NAME: &str = "rowguard.toml";
/// The saved model, which stands in for a database.
pub(crate) const MODEL_FILE_NAME: &str = "rowguard.model.json";

/// A name in the file, with its place.
pub(crate) type Word = Spanned<String>;

pub(crate) struct Config {
    file: Arc<SourceFile>,
    pub settings: Settings,
    pub edition: Edition,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Settings {
    edition: Option<Spanned<toml::Value>>,
    timezone: Option<Word>,
    /// Functions that statements may call besides the harmless built-in ones.
    pub functions: Vec<Word>,
    pub tenants: Option<Tenants>,
    pub module: Vec<Module>,
    pub domain: Vec<Domain>,
    pub entity: BTreeMap<Word, Entity>,
}

/// What a policy means. One without the key is of the first, for good.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Edition {
    #[default]
    One,
    /// Judges what a write leaves, wants a grant that is about a link, lets a value stay, and has views follow their tables.
    Two,
}

/// A schema for each tenant, all of one shape.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Tenants {
    /// Their names, with `*` for any text.
    pub schemas: Word,
    /// The one whose tables the rules are bound to.
    pub template: Word,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Module {
    pub name: Word,
    pub path: Word,
    #[serde(default)]
    pub depends: Vec<Word>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Domain {
    pub name: Word,
    pub permissions: Vec<String>,
    #[serde(default)]
    pub conditions: bool,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Entity {
    pub table: Option<Word>,
    /// The oidcproxy policy set that guards it.
    pub policy_set: Option<Word>,
    /// For a view, a partition or a parent, whether its own rules alone count in edition 2 too.
    pub trusted: bool,
    pub key: Vec<Word>,
    pub fields: BTreeMap<Word, Word>,
    /// For columns of SQLite's, what they hold where their declared type does not say.
    pub types: BTreeMap<Word, Word>,
    pub relations: BTreeMap<Word, Relation>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Relation {
    pub to: Word,
    pub through: Option<Word>,
    /// The columns that hold the reference: this entity's, or the link table's that point at it.
    #[serde(default)]
    pub columns: Vec<Word>,
    #[serde(default)]
    pub references: Vec<Word>,
    /// The values of this entity's columns in the rows where the relation is set.
    #[serde(default)]
    pub when: BTreeMap<Word, toml::Value>,
    /// The name of the same relation on the other entity.
    pub reverse: Option<Word>,
}

impl Config {
    /// The policy folder's settings; the defaults if it has no file.
    pub fn read(source: &PolicySource) -> Result<Self, Diagnostic> {
        let path = source.folder().join(FILE_NAME);
        let file = if source.is_file(&path) {
            source.read(&path)?
        } else if let Some(stray) = source.files_in(source.folder()).iter().find(|file| is_meant_as_settings(file)) {
            return Err(Diagnostic::new(format!("the settings in `{}` cannot be read", stray.display())).with_help(
                format!("they must be in a file named exactly `{FILE_NAME}`, and a link must lead to one"),
            ));
        } else {
            SourceFile::new(path, String::new())
        };
        let settings: Settings = toml::from_str(&file.text).map_err(|error| explain(&error, &file))?;
        let edition =
            settings.edition.as_ref().map_or(Ok(Edition::One), |given| match given.as_ref().as_integer() {
                Some(1) => Ok(Edition::One),
                Some(2) => Ok(Edition::Two),
                _ => {
                    let span = file.span(given.span());
                    Err(span
                        .error(format!("unknown edition `{}`", span.text()))
                        .with_help("the editions are `1` and `2`"))
                }
            })?;
        Ok(Self { file, settings, edition })
    }

    #[cfg(feature = "cli")]
    pub fn states_its_edition(&self) -> bool {
        self.settings.edition.is_some()
    }

    pub fn span(&self, word: &Word) -> Span {
        self.file.span(word.span())
    }

    pub fn timezone(&self) -> Result<Tz, Diagnostic> {
        let Some(word) = &self.settings.timezone else {
            return Ok(Tz::UTC);
        };
        word.as_ref().parse().map_err(|_| {
            let help = name::did_you_mean(word.as_ref(), chrono_tz::TZ_VARIANTS.iter().map(|zone| zone.name()));
            self.span(word)
                .error(format!("unknown time zone `{word}`"))
                .with_help(help.unwrap_or_else(|| "use an IANA name such as `Europe/Zurich`".into()))
        })
    }
}

/// Also in another case, or with the ending that Notepad adds.
fn is_meant_as_settings(file: &Path) -> bool {
    file.file_name().unwrap_or_default().to_string_lossy().to_lowercase().trim_end_matches(".txt") == FILE_NAME
}

pub(crate) fn explain(error: &toml::de::Error, file: &Arc<SourceFile>) -> Diagnostic {
    let span = file.span(error.span().unwrap_or_default());
    let Some(names) = error.message().strip_prefix("unknown field ") else {
        let line = file.text.lines().nth(span.line() - 1).unwrap_or_default();
        let help = line.contains(['“', '”', '‘', '’']).then(|| "replace the curly quotes with straight ones".into());
        return span.error(error.message()).with_help_if(help);
    };
    // Serde quotes the unknown key, then those that it knows.
    let mut names = names.split('`').skip(1).step_by(2);
    let key = names.next().unwrap_or_default();
    let misplaced = (key == "edition").then(|| "put it at the top of the file, before any `[…]`".to_owned());
    let help = misplaced.or_else(|| name::did_you_mean(key, names.clone()));
    span.error(format!("unknown key `{key}`"))
        .with_help(help.unwrap_or_else(|| format!("the keys here are {}", name::listed(names, "and"))))
}
