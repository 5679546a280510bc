//! What is wrong with a policy, and where.

use std::collections::HashSet;
use std::fmt;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

/// Characters shown on each side of the fault when its line is long.
const CONTEXT: usize = 100;

#[derive(Debug)]
pub(crate) struct SourceFile {
    pub path: PathBuf,
    pub text: String,
    line_starts: Vec<usize>,
}

impl SourceFile {
    pub fn new(path: PathBuf, text: String) -> Arc<Self> {
        let line_starts = std::iter::once(0).chain(text.match_indices('\n').map(|(at, _)| at + 1)).collect();
        Arc::new(Self { path, text, line_starts })
    }

    pub fn span(self: &Arc<Self>, range: Range<usize>) -> Span {
        Span { file: Arc::clone(self), range }
    }
}

/// A stretch of a source file. It displays as `file:line`.
#[derive(Clone)]
pub(crate) struct Span {
    pub file: Arc<SourceFile>,
    pub range: Range<usize>,
}

impl Span {
    pub fn text(&self) -> &str {
        self.file.text.get(self.range.clone()).unwrap_or_default()
    }

    pub fn line(&self) -> usize {
        self.file.line_starts.partition_point(|start| *start <= self.range.start)
    }

    pub fn error(&self, message: impl Into<String>) -> Diagnostic {
        Diagnostic { span: Some(self.clone()), ..Diagnostic::new(message) }
    }

    /// The text of the span's first line that comes before it.
    fn lead(&self) -> &str {
        let before = self.file.text.get(..self.range.start).unwrap_or_default();
        before.rsplit('\n').next().unwrap_or_default()
    }

    fn excerpt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown = |c: char| if c.is_control() { ' ' } else { c };
        let (line, column) = (self.line(), self.lead().chars().count());
        let lead: String = self.lead().chars().skip(column.saturating_sub(CONTEXT)).map(shown).collect();
        let after = self.file.text.get(self.range.start..).unwrap_or_default();
        let rest: String = after.chars().take_while(|c| *c != '\n').take(2 * CONTEXT).map(shown).collect();
        let carets = self.text().chars().count().min(rest.chars().count()).max(1);
        let gutter = " ".repeat(line.to_string().len());
        write!(f, "\n{gutter} --> {self}:{}", column + 1)?;
        write!(f, "\n {line} | {lead}{rest}")?;
        write!(f, "\n {gutter} | {}{}", " ".repeat(column.min(CONTEXT)), "^".repeat(carets))
    }
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.file.path.display(), self.line())
    }
}

impl fmt::Debug for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// One error or warning about a policy. It displays with the line that it points at.
#[derive(Clone, Debug)]
pub struct Diagnostic {
    warning: bool,
    /// The name by which a warning of `check` can be allowed.
    pub(crate) kind: Option<&'static str>,
    message: String,
    span: Option<Span>,
    help: Option<String>,
}

impl Diagnostic {
    pub(crate) fn new(message: impl Into<String>) -> Self {
        Self { warning: false, kind: None, message: message.into(), span: None, help: None }
    }

    pub(crate) fn with_help(self, help: impl Into<String>) -> Self {
        self.with_help_if(Some(help.into()))
    }

    pub(crate) fn with_help_if(self, help: Option<String>) -> Self {
        Self { help, ..self }
    }

    pub(crate) fn of_kind(self, kind: &'static str) -> Self {
        Self { kind: Some(kind), ..self }
    }

    pub(crate) fn at(self, span: &Span) -> Self {
        Self { span: Some(span.clone()), ..self }
    }

    #[cfg(feature = "cli")]
    pub(crate) fn to_json(&self) -> serde_json::Value {
        serde_json::json!({
            "severity": if self.warning { "warning" } else { "error" },
            "kind": self.kind,
            "message": self.message,
            "file": self.file().map(|file| file.to_string_lossy()),
            "line": self.line(),
            "help": self.help,
        })
    }

    /// What is wrong, in one line.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// How to put it right, where that is known.
    pub fn help(&self) -> Option<&str> {
        self.help.as_deref()
    }

    /// The file at fault.
    pub fn file(&self) -> Option<&std::path::Path> {
        self.span.as_ref().map(|span| span.file.path.as_path())
    }

    /// The line at fault, counted from 1.
    pub fn line(&self) -> Option<usize> {
        self.span.as_ref().map(Span::line)
    }

    /// The text that the diagnostic underlines.
    pub fn underlined(&self) -> Option<&str> {
        self.span.as_ref().map(Span::text)
    }

    /// The message and its help on one line, for errors that arise after load.
    pub(crate) fn one_line(&self) -> String {
        match &self.help {
            Some(help) => format!("{}; {help}", self.message),
            None => self.message.clone(),
        }
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.warning { "warning" } else { "error" })?;
        self.kind.iter().try_for_each(|kind| write!(f, "[{kind}]"))?;
        write!(f, ": {}", self.message)?;
        if let Some(span) = &self.span {
            span.excerpt(f)?;
        }
        self.help.iter().try_for_each(|help| write!(f, "\nhelp: {help}"))
    }
}

/// Every error in a policy that did not load.
#[derive(Clone, thiserror::Error)]
pub struct PolicyError {
    diagnostics: Vec<Diagnostic>,
}

impl PolicyError {
    /// The errors, then the warnings.
    pub fn diagnostics(&self) -> &[Diagnostic] {
        &self.diagnostics
    }
}

impl fmt::Display for PolicyError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown: Vec<_> = self.diagnostics.iter().map(Diagnostic::to_string).collect();
        f.write_str(&shown.join("\n\n"))
    }
}

// `fn main() -> Result` prints errors with `Debug`, and the author needs the excerpts there too.
impl fmt::Debug for PolicyError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\n{self}\n")
    }
}

/// Collects diagnostics, so that one run shows them all.
#[derive(Default)]
pub(crate) struct Report {
    errors: Vec<Diagnostic>,
    warnings: Vec<Diagnostic>,
}

impl Report {
    pub fn error(&mut self, error: Diagnostic) {
        self.errors.push(error);
    }

    pub fn warn(&mut self, warning: Diagnostic) {
        self.warnings.push(Diagnostic { warning: true, ..warning });
    }

    /// The value, or `None` with the error recorded.
    pub fn keep<T>(&mut self, result: Result<T, Diagnostic>) -> Option<T> {
        result.map_err(|error| self.error(error)).ok()
    }

    /// The warnings, if there was no error.
    pub fn finish(self) -> Result<Vec<Diagnostic>, PolicyError> {
        let (mut errors, warnings) = (in_reading_order(self.errors), in_reading_order(self.warnings));
        if errors.is_empty() {
            return Ok(warnings);
        }
        errors.extend(warnings);
        Err(PolicyError { diagnostics: errors })
    }
}

fn in_reading_order(mut diagnostics: Vec<Diagnostic>) -> Vec<Diagnostic> {
    let place = |d: &Diagnostic| d.span.as_ref().map(|span| (span.file.path.clone(), span.range.start));
    let mut seen = HashSet::new();
    diagnostics.retain(|d| seen.insert((place(d), d.message.clone())));
    diagnostics.sort_by_cached_key(place);
    diagnostics
}

impl From<Diagnostic> for PolicyError {
    fn from(error: Diagnostic) -> Self {
        Self { diagnostics: vec![error] }
    }
}
