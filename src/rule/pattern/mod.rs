//! Wildcards and regular expressions that match the same texts in memory and in SQL.
//!
//! Databases and the `regex` crate differ on classes, and in how they fold case beyond ASCII. So a pattern is parsed
//! once, and its SQL form spells out every class and case.

mod glob;
mod postgres;

use std::sync::Arc;

use regex::{Regex, RegexBuilder};
use regex_syntax::hir::{Class, Dot, Hir, Look, Repetition};

use crate::model::Model;

pub(crate) const MAX_PATTERN_BYTES: usize = 10_000;
const MAX_COMPILED_BYTES: usize = 4 << 20;

/// The characters that are wildcards in a language.
#[derive(Clone, Copy)]
pub(crate) struct Wildcards {
    pub any_text: &'static [char],
    pub one_character: &'static [char],
}

/// Matches whole texts.
#[derive(Clone, Debug)]
pub(crate) struct Pattern(Arc<Compiled>);

#[derive(Debug)]
struct Compiled {
    regex: Regex,
    postgres: Result<String, &'static str>,
    /// Whether Postgres's form means the same in any encoding.
    is_portable: bool,
    glob: Option<String>,
}

/// A pattern as a database runs it.
#[derive(Clone, Copy)]
pub(crate) enum Matcher<'p> {
    /// For Postgres's `~`, or SQLite's `REGEXP`.
    Regex(&'p str),
    /// For SQLite's `GLOB`.
    Glob(&'p str),
}

impl Pattern {
    /// Ignores case. A backslash makes a wildcard, or another backslash, an ordinary character.
    pub fn wildcard(text: &str, wildcards: Wildcards) -> Result<Self, String> {
        check_length(text)?;
        let special = |c: &char| *c == '\\' || wildcards.any_text.contains(c) || wildcards.one_character.contains(c);
        let any = || Hir::dot(Dot::AnyChar);
        let mut parts = Vec::new();
        let mut characters = text.chars().peekable();
        while let Some(c) = characters.next() {
            parts.push(match c {
                '\\' => either_case(characters.next_if(special).unwrap_or(c)),
                _ if wildcards.any_text.contains(&c) => {
                    Hir::repetition(Repetition { min: 0, max: None, greedy: true, sub: Box::new(any()) })
                }
                _ if wildcards.one_character.contains(&c) => any(),
                _ => either_case(c),
            });
        }
        Self::compile(Hir::concat(parts))
    }

    pub fn regex(text: &str, ignore_case: bool) -> Result<Self, String> {
        check_length(text)?;
        let parsed =
            regex_syntax::ParserBuilder::new().case_insensitive(ignore_case).nest_limit(50).build().parse(text);
        Self::compile(parsed.map_err(|error| match error {
            regex_syntax::Error::Parse(error) => error.kind().to_string(),
            regex_syntax::Error::Translate(error) => error.kind().to_string(),
            other => other.to_string(),
        })?)
    }

    fn compile(tree: Hir) -> Result<Self, String> {
        let (glob, tree) = (glob::of(&tree), whole(tree));
        // SQLite gets this text too, and would take a NUL for its end.
        let regex = RegexBuilder::new(&tree.to_string().replace('\0', r"\x00")).size_limit(MAX_COMPILED_BYTES).build();
        let regex = regex.map_err(|_| "it is too large".to_owned())?;
        Ok(Self(Arc::new(Compiled {
            regex,
            postgres: postgres::regex(&tree),
            is_portable: postgres::is_portable(&tree),
            glob,
        })))
    }

    pub fn matches(&self, text: &str) -> bool {
        self.0.regex.is_match(text)
    }

    /// The pattern for the model's database, or what keeps it from having one.
    pub fn sql(&self, model: &Model) -> Result<Matcher<'_>, &'static str> {
        match (model.dialect.has_regex_operator, &self.0.glob) {
            (true, _) if model.odd_encoding.is_some() && !self.0.is_portable => {
                Err("the database's encoding is not UTF8, so a pattern can hold only ASCII and wildcards for any text")
            }
            (true, _) => self.0.postgres.as_deref().map(Matcher::Regex).map_err(|cause| *cause),
            (false, Some(glob)) => Ok(Matcher::Glob(glob)),
            (false, None) if model.routines.has_regexp() => Ok(Matcher::Regex(self.0.regex.as_str())),
            (false, None) => Err("it needs `REGEXP`; connect with `SqliteConnectOptions::with_regexp`"),
        }
    }

    /// The same as a regular expression, even where a glob would do.
    pub fn regex_sql(&self, model: &Model) -> Option<&str> {
        if !model.dialect.has_regex_operator {
            Some(self.0.regex.as_str())
        } else {
            self.sql(model).ok().and(self.0.postgres.as_deref().ok())
        }
    }

    /// Whether two texts are equal but for case; `None` if `wanted` is too long to be a pattern.
    pub fn resembles(text: &str, wanted: &str) -> Option<bool> {
        check_length(wanted).ok()?;
        let alike = |(a, b): (char, char)| {
            a == b || a.eq_ignore_ascii_case(&b) || !(a.is_ascii() && b.is_ascii()) && either_case(a) == either_case(b)
        };
        Some(text.chars().count() == wanted.chars().count() && text.chars().zip(wanted.chars()).all(alike))
    }

    /// The pattern for Postgres's `~`, or for SQLite's `GLOB`, that does what `resembles` does.
    pub fn resembling_sql(wanted: &str, model: &Model) -> Option<String> {
        check_length(wanted).ok()?;
        let tree = Hir::concat(wanted.chars().map(either_case).collect());
        if model.dialect.has_regex_operator { for_postgres(tree, model) } else { glob::of(&tree) }
    }

    /// Postgres's for any of several texts. One that is too long to be a pattern matches nothing, as in memory.
    pub fn resembling_any_sql(wanted: &[String], model: &Model) -> Option<String> {
        let each = wanted
            .iter()
            .filter(|text| check_length(text).is_ok())
            .map(|text| Hir::concat(text.chars().map(either_case).collect()));
        for_postgres(Hir::alternation(each.collect()), model)
    }
}

/// Whether the text fits a pattern in which only `*` and `?` are special; `None` if that is too long.
pub(crate) fn fits_glob(text: &str, pattern: &str) -> Option<bool> {
    check_length(pattern).ok()?;
    let (mut text, mut pattern) = (text.chars(), pattern.chars());
    // Only the last `*` ever has to take more.
    let mut retry = None;
    loop {
        match (pattern.next(), text.clone().next()) {
            (None, None) => return Some(true),
            (Some('*'), _) => retry = Some((pattern.clone(), text.clone())),
            (Some(wanted), Some(found)) if wanted == found || wanted == '?' => drop(text.next()),
            _ => {
                let Some((after_the_star, rest)) = &mut retry else { return Some(false) };
                if rest.next().is_none() {
                    return Some(false);
                }
                (pattern, text) = (after_the_star.clone(), rest.clone());
            }
        }
    }
}

fn for_postgres(tree: Hir, model: &Model) -> Option<String> {
    let tree = whole(tree);
    postgres::regex(&tree).ok().filter(|_| model.odd_encoding.is_none() || postgres::is_portable(&tree))
}

fn check_length(text: &str) -> Result<(), String> {
    if text.len() > MAX_PATTERN_BYTES {
        return Err(format!("it is longer than {MAX_PATTERN_BYTES} bytes"));
    }
    Ok(())
}

fn whole(tree: Hir) -> Hir {
    Hir::concat(vec![Hir::look(Look::Start), tree, Hir::look(Look::End)])
}

fn either_case(c: char) -> Hir {
    let mut class = regex_syntax::hir::ClassUnicode::new([regex_syntax::hir::ClassUnicodeRange::new(c, c)]);
    class.case_fold_simple();
    Hir::class(Class::Unicode(class))
}
