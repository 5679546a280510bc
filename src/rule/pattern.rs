//! Wildcards and regular expressions that match the same texts in memory and in SQL.
//!
//! Postgres and the `regex` crate differ on classes, and `ILIKE` depends on the database's locale. So a pattern
//! is parsed once, and its SQL form spells out every class and case as ranges of code points.

use std::fmt::Write;
use std::sync::Arc;

use regex::{Regex, RegexBuilder};
use regex_syntax::hir::{Class, Dot, Hir, HirKind, Look, Repetition};

const MAX_PATTERN_BYTES: usize = 10_000;
const MAX_COMPILED_BYTES: usize = 4 << 20;
const MAX_SQL_BYTES: usize = 200_000;
/// The largest bound that Postgres takes in `{m,n}`.
const MAX_SQL_REPEAT: u32 = 255;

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
    sql: Result<String, &'static str>,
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
        let tree = whole(tree);
        let regex = RegexBuilder::new(&tree.to_string()).size_limit(MAX_COMPILED_BYTES).build();
        let regex = regex.map_err(|_| "it is too large".to_owned())?;
        Ok(Self(Arc::new(Compiled { regex, sql: to_sql(&tree) })))
    }

    pub fn matches(&self, text: &str) -> bool {
        self.0.regex.is_match(text)
    }

    /// The pattern for Postgres's `~`, or what keeps it from having one.
    pub fn sql(&self) -> Result<&str, &'static str> {
        self.0.sql.as_deref().map_err(|cause| *cause)
    }

    /// Whether two texts are equal but for case; `None` if `wanted` is too long to be a pattern.
    pub fn resembles(text: &str, wanted: &str) -> Option<bool> {
        check_length(wanted).ok()?;
        let alike = |(a, b): (char, char)| {
            a == b || a.eq_ignore_ascii_case(&b) || !(a.is_ascii() && b.is_ascii()) && either_case(a) == either_case(b)
        };
        Some(text.chars().count() == wanted.chars().count() && text.chars().zip(wanted.chars()).all(alike))
    }

    /// The pattern for Postgres's `~` that does what `resembles` does.
    pub fn resembling_sql(wanted: &str) -> Option<String> {
        check_length(wanted).ok()?;
        to_sql(&whole(Hir::concat(wanted.chars().map(either_case).collect()))).ok()
    }

    /// Likewise for any of several texts. One that is too long to be a pattern matches nothing, as in memory.
    pub fn resembling_any_sql(wanted: &[String]) -> Option<String> {
        let each = wanted
            .iter()
            .filter(|text| check_length(text).is_ok())
            .map(|text| Hir::concat(text.chars().map(either_case).collect()));
        to_sql(&whole(Hir::alternation(each.collect()))).ok()
    }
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

fn to_sql(tree: &Hir) -> Result<String, &'static str> {
    let mut sql = String::new();
    write_sql(tree, &mut sql)?;
    if sql.len() > MAX_SQL_BYTES {
        return Err("it is too large");
    }
    Ok(sql)
}

fn write_sql(tree: &Hir, sql: &mut String) -> Result<(), &'static str> {
    match tree.kind() {
        HirKind::Empty => {}
        HirKind::Literal(literal) => String::from_utf8_lossy(&literal.0).chars().for_each(|c| write_character(c, sql)),
        HirKind::Class(Class::Unicode(class)) => {
            write_class(class.iter().map(|range| (range.start(), range.end())).collect(), sql)
        }
        HirKind::Class(Class::Bytes(class)) => {
            write_class(class.iter().map(|range| (range.start().into(), range.end().into())).collect(), sql)
        }
        HirKind::Look(Look::Start) => sql.push('^'),
        HirKind::Look(Look::End) => sql.push('$'),
        HirKind::Look(_) => return Err("word and line boundaries depend on the database's locale and flags"),
        HirKind::Capture(capture) => write_sql(&capture.sub, sql)?,
        HirKind::Concat(parts) => parts.iter().try_for_each(|part| write_sql(part, sql))?,
        HirKind::Alternation(choices) => {
            for (place, choice) in choices.iter().enumerate() {
                sql.push_str(if place == 0 { "(?:" } else { "|" });
                write_sql(choice, sql)?;
            }
            sql.push(')');
        }
        HirKind::Repetition(Repetition { min, max, sub, .. }) => {
            if max.unwrap_or(*min) > MAX_SQL_REPEAT {
                return Err("Postgres repeats at most 255 times");
            }
            let grouped = !matches!(sub.kind(), HirKind::Class(class) if !class.is_empty());
            sql.push_str(if grouped { "(?:" } else { "" });
            write_sql(sub, sql)?;
            sql.push_str(if grouped { ")" } else { "" });
            sql.push_str(&match (min, max) {
                (0, None) => "*".to_owned(),
                (_, None) => format!("{{{min},}}"),
                (_, Some(max)) => format!("{{{min},{max}}}"),
            });
        }
    }
    Ok(())
}

fn write_class(ranges: Vec<(char, char)>, sql: &mut String) {
    match ranges.as_slice() {
        [] => sql.push_str("(?!)"),
        [('\0', char::MAX)] => sql.push('.'),
        _ => {
            sql.push('[');
            for (start, end) in ranges {
                write_character(start, sql);
                if start != end {
                    sql.push('-');
                    write_character(end, sql);
                }
            }
            sql.push(']');
        }
    }
}

fn write_character(c: char, sql: &mut String) {
    let _ = match c {
        _ if c.is_ascii_alphanumeric() || c == ' ' => write!(sql, "{c}"),
        _ if c.is_ascii_punctuation() => write!(sql, "\\{c}"),
        '\0'..='\u{ffff}' => write!(sql, "\\u{:04x}", u32::from(c)),
        _ => write!(sql, "\\U{:08x}", u32::from(c)),
    };
}
