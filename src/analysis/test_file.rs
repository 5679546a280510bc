//! The file in which authors write down what their policy must do.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use chrono::{DateTime, Utc};
use serde::Deserialize;
use serde_json::{Map, Value};
use toml::{Spanned, Table};

use super::persona::Persona;
use crate::policy::ANONYMOUS;
use crate::text::{Diagnostic, PolicyError, PolicySource, Report, SourceFile, Span, files_below, name};
use crate::{Decision, Principal, config};

pub(crate) const FILE_NAME: &str = "rowguard.test.toml";
const ENDING: &str = ".test.toml";
const VERSION: i64 = 1;

pub(crate) struct TestFile {
    pub now: Option<DateTime<Utc>>,
    /// Each script, with the place that names it.
    pub seeds: Vec<(String, Span)>,
    pub principals: Vec<Persona>,
    pub tests: Vec<Test>,
}

pub(crate) struct Test {
    pub name: String,
    pub span: Span,
    pub principal: Principal,
    pub question: Question,
}

pub(crate) enum Question {
    Object(Object, Decision),
    Statement(String, Expected),
}

pub(crate) struct Object {
    pub domain: Option<String>,
    pub name: String,
    pub action: Option<String>,
    /// That of a stored row; empty for an object in memory.
    pub key: Vec<String>,
    pub attributes: Map<String, Value>,
}

pub(crate) enum Expected {
    Rows(Vec<Vec<Value>>),
    Count(u64),
    Success,
    Denial,
    Refusal,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct WrittenFile {
    #[serde(rename = "version")]
    _version: i64,
    now: Option<Spanned<toml::Value>>,
    seed: Option<Spanned<String>>,
    #[serde(default)]
    seed_files: Vec<Spanned<String>>,
    #[serde(default)]
    principal: BTreeMap<String, WrittenPrincipal>,
    #[serde(default)]
    test: Vec<Spanned<WrittenTest>>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct WrittenPrincipal {
    name: Option<String>,
    user_id: Option<toml::Value>,
    roles: Vec<String>,
    attributes: Table,
    environment: Table,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct WrittenTest {
    name: Spanned<String>,
    #[serde(rename = "as")]
    principal: Spanned<String>,
    #[serde(default)]
    environment: Table,
    #[serde(default)]
    access: Table,
    object: Option<String>,
    domain: Option<String>,
    action: Option<String>,
    key: Option<toml::Value>,
    attributes: Option<Table>,
    query: Option<String>,
    rows: Option<Vec<toml::Value>>,
    count: Option<u64>,
    expect: Option<Spanned<String>>,
}

/// The test files in and below the policy's folder.
pub(crate) fn find(source: &PolicySource) -> Vec<PathBuf> {
    let mut files = files_below(source.folder());
    files.retain(|file| file.to_string_lossy().to_lowercase().ends_with(ENDING));
    files
}

impl TestFile {
    pub fn read(path: &Path) -> Result<Self, PolicyError> {
        let source = PolicySource::from(path);
        let file = source.read(path)?;
        check_version(&file)?;
        let written: WrittenFile = toml::from_str(&file.text).map_err(|error| config::explain(&error, &file))?;
        let mut report = Report::default();
        let now = written.now.and_then(|now| {
            let error = file.span(now.span()).error("this is not an instant");
            let parsed = DateTime::parse_from_rfc3339(&text(now.into_inner())).map(|at| at.to_utc());
            report.keep(parsed.map_err(|_| error.with_help("write it with its offset, as in 2025-12-23T10:00:00Z")))
        });
        let mut seeds = Vec::new();
        for named in written.seed_files {
            let (span, path) = (file.span(named.span()), source.folder().join(named.as_ref().replace('\\', "/")));
            let script = report.keep(source.read(&path).map_err(|error| error.at(&span)));
            seeds.extend(script.map(|script| (script.text.clone(), span)));
        }
        seeds.extend(written.seed.map(|seed| (seed.as_ref().clone(), file.span(seed.span()))));
        let principals: Vec<_> = written.principal.into_iter().map(|(label, written)| written.persona(label)).collect();
        let tests = written
            .test
            .into_iter()
            .filter_map(|test| report.keep(test.into_inner().test(&file, &principals)))
            .collect();
        report.finish().map(|_| Self { now, seeds, principals, tests })
    }
}

/// It comes first, because a later version may have keys that this one does not know.
fn check_version(file: &Arc<SourceFile>) -> Result<(), Diagnostic> {
    #[derive(Deserialize)]
    struct Versioned {
        version: Option<Spanned<i64>>,
    }
    match toml::from_str(&file.text).map_err(|error| config::explain(&error, file))? {
        Versioned { version: Some(version) } if *version.as_ref() == VERSION => Ok(()),
        Versioned { version: Some(version) } => Err(file
            .span(version.span())
            .error(format!("this rowguard reads test files of version {VERSION}"))
            .with_help("update rowguard")),
        Versioned { version: None } => Err(file
            .span(0..0)
            .error("a test file states its version")
            .with_help(format!("begin it with `version = {VERSION}`"))),
    }
}

fn json(value: toml::Value) -> Value {
    match value {
        toml::Value::Datetime(at) => at.to_string().into(),
        toml::Value::Array(items) => items.into_iter().map(json).collect(),
        // TOML has no null.
        toml::Value::Table(table) if table.is_empty() => Value::Null,
        toml::Value::Table(table) => object(table).into(),
        other => serde_json::to_value(other).unwrap_or_default(),
    }
}

fn object(table: Table) -> Map<String, Value> {
    table.into_iter().map(|(key, value)| (key, json(value))).collect()
}

fn text(value: toml::Value) -> String {
    match json(value) {
        Value::String(text) => text,
        other => other.to_string(),
    }
}

/// A list as it is, and any other value as a list of one.
fn items(value: toml::Value) -> Vec<toml::Value> {
    match value {
        toml::Value::Array(items) => items,
        one => vec![one],
    }
}

impl WrittenPrincipal {
    fn persona(self, label: String) -> Persona {
        let name = self.name.or_else(|| (label != ANONYMOUS).then(|| label.clone()));
        let principal =
            name.map_or_else(Principal::anonymous, Principal::named).roles(self.roles).user_id(self.user_id.map(json));
        let mut principal = object(self.attributes)
            .into_iter()
            .fold(principal, |principal, (key, value)| principal.attribute(key, value));
        principal.environment = object(self.environment);
        Persona::exactly(label, principal)
    }
}

impl WrittenTest {
    fn test(mut self, file: &Arc<SourceFile>, principals: &[Persona]) -> Result<Test, Diagnostic> {
        let (span, label) = (file.span(self.name.span()), self.principal.as_ref());
        let mut principal = match principals.iter().find(|persona| persona.label == *label) {
            Some(persona) => persona.principal.as_ref().clone(),
            None if label == ANONYMOUS => Principal::anonymous(),
            None => {
                let help = name::did_you_mean(label, principals.iter().map(|persona| &persona.label));
                let error = file.span(self.principal.span()).error(format!("unknown principal `{label}`"));
                return Err(error.with_help(help.unwrap_or_else(|| format!("add a table `[principal.{label}]`"))));
            }
        };
        principal.environment.extend(object(std::mem::take(&mut self.environment)));
        principal.access = object(std::mem::take(&mut self.access));
        let name = self.name.as_ref().clone();
        let question = match (self.object.take(), self.query.take()) {
            (Some(object), None) => self.about_object(object, &span)?,
            (None, Some(query)) => Question::Statement(query, self.expected(&span)?),
            _ => return Err(span.error("a test has either an `object` or a `query`")),
        };
        Ok(Test { name, span, principal, question })
    }

    fn about_object(self, name: String, span: &Span) -> Result<Question, Diagnostic> {
        if self.rows.is_some() || self.count.is_some() {
            return Err(span
                .error("`rows` and `count` are for a `query`")
                .with_help("a test of an `object` has `expect`"));
        }
        if self.key.is_some() && self.attributes.is_some() {
            return Err(span.error("a test has either the `key` of a stored row or the `attributes` of an object"));
        }
        let expect =
            self.expect.ok_or_else(|| span.error("this test expects nothing").with_help("add `expect = \"GRANT\"`"))?;
        let decision = one_of(
            &expect,
            span,
            [("GRANT", Decision::Grant), ("DENY", Decision::Deny), ("NO_RULE", Decision::NoRule)],
        )?;
        let key = self.key.into_iter().flat_map(items).map(text).collect();
        let attributes = object(self.attributes.unwrap_or_default());
        Ok(Question::Object(Object { domain: self.domain, name, action: self.action, key, attributes }, decision))
    }

    fn expected(self, span: &Span) -> Result<Expected, Diagnostic> {
        if self.domain.is_some() || self.action.is_some() || self.key.is_some() || self.attributes.is_some() {
            return Err(span.error("`domain`, `action`, `key` and `attributes` are for an `object`, not a `query`"));
        }
        match (self.rows, self.count, self.expect) {
            (Some(rows), None, None) => {
                Ok(Expected::Rows(rows.into_iter().map(|row| items(row).into_iter().map(json).collect()).collect()))
            }
            (None, Some(count), None) => Ok(Expected::Count(count)),
            (None, None, Some(word)) => one_of(
                &word,
                span,
                [("GRANT", Expected::Success), ("DENY", Expected::Denial), ("REFUSED", Expected::Refusal)],
            ),
            _ => Err(span.error("a test of a `query` has exactly one of `rows`, `count` and `expect`")),
        }
    }
}

fn one_of<T>(word: &Spanned<String>, test: &Span, choices: [(&str, T); 3]) -> Result<T, Diagnostic> {
    let help = format!("write {}", name::listed(choices.iter().map(|(known, _)| known), "or"));
    let found = choices.into_iter().find(|(known, _)| known.eq_ignore_ascii_case(word.as_ref()));
    found
        .map(|(_, choice)| choice)
        .ok_or_else(|| test.file.span(word.span()).error(format!("this test cannot expect `{word}`")).with_help(help))
}
