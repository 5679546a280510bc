//! Says why an item does not parse, in the author's terms.

use std::sync::Arc;

use pest::error::{Error, ErrorVariant};

use super::syntax::{Kind, begins_item, tokens};
use crate::text::{Diagnostic, SourceFile, Span, name};

const KEYWORDS: &[&str] = &[
    "grant", "deny", "include", "role", "implies", "to", "except", "if", "unless", "and", "or", "not", "stop", "where",
    "in", "matches", "null", "true", "false", "define", "with", "glob", "mask", "as", "default",
];

/// For the item that begins at `start` and fails at `fault`.
pub(super) fn explain(error: &Error<Kind>, file: &Arc<SourceFile>, start: usize, fault: usize) -> Diagnostic {
    let expected = match &error.variant {
        ErrorVariant::ParsingError { positives, .. } => positives.as_slice(),
        ErrorVariant::CustomError { .. } => &[],
    };
    let before: Vec<_> = tokens(&file.text, start).take_while(|(at, _)| *at < fault).collect();
    let (at, found) = tokens(&file.text, fault).next().unwrap_or((file.text.len(), ""));
    let rest = file.text.get(at..).unwrap_or_default();

    let miscased = |token: &str| KEYWORDS.iter().any(|word| *word != token && word.eq_ignore_ascii_case(token));
    if let Some((at, token)) = before.last().into_iter().chain([&(at, found)]).find(|(_, token)| miscased(token)) {
        return miscased_keyword(&file.span(*at..at + token.len()));
    }
    if let Some(error) = stray_mark(file, at, found) {
        return error;
    }
    if let Some((last, token)) = before.last()
        && expected.contains(&Kind::semicolon)
        && (found.is_empty() || begins_item(found, rest))
    {
        return file.span(*last..last + token.len()).error(format!("expected `;` after `{token}`"));
    }
    let mut wanted: Vec<_> = expected.iter().filter_map(|kind| describe(*kind)).collect();
    wanted.dedup();
    let wanted = match wanted.split_last() {
        Some((last, [])) if !before.is_empty() => last.clone(),
        Some((last, others)) if !before.is_empty() => format!("{} or {last}", others.join(", ")),
        _ => "a rule, a section header, `include`, `role` or `define`".into(),
    };
    let shown = match found.chars().next() {
        None => "the end of the file".into(),
        Some(mark) if is_invisible(mark) => format!("the invisible character U+{:04X}", u32::from(mark)),
        Some(_) => format!("`{found}`"),
    };
    let help = match (found, before.as_slice()) {
        ("not", [_, ..]) => Some("put `not` before the whole comparison".into()),
        ("is" | "IS", [_, ..]) => Some("write `== null` or `!= null`".into()),
        ("like" | "LIKE", [_, ..]) => Some("write `~=`".into()),
        ("to" | "except", _) if before.iter().any(|(_, token)| matches!(*token, "to" | "except")) => {
            Some("a rule has either `to` or `except`; give the exception a rule of its own after it".into())
        }
        ("+" | "-", [_, _, ..]) => {
            Some("conditions have no arithmetic, but `now` takes offsets, as in `due < now + 3 days`".into())
        }
        ("=", [(_, "define" | "default"), _]) => Some("write a single `=` after the name".into()),
        ("permission", _) => Some("`permission` is a reserved word".into()),
        (_, [(_, first)]) => {
            name::did_you_mean(first, ["grant", "deny", "include", "role", "define", "mask", "default"])
                .filter(|_| !KEYWORDS.contains(first))
        }
        _ => None,
    };
    file.span(at..at + found.len()).error(format!("expected {wanted}, found {shown}")).with_help_if(help)
}

fn is_invisible(mark: char) -> bool {
    mark.is_control()
        || matches!(mark, '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}'..='\u{2069}' | '\u{feff}')
}

/// An operator or a quote of another language, or a string or comment that never ends.
fn stray_mark(file: &Arc<SourceFile>, at: usize, found: &str) -> Option<Diagnostic> {
    let rest = file.text.get(at..).unwrap_or_default();
    let point = |length: usize| file.span(at..at + length);
    for (wrong, right) in [("<>", "!="), ("&&", "and"), ("||", "or"), ("=", "=="), ("!", "not"), ("#", "//")] {
        if rest.starts_with(wrong) && !rest.starts_with(right) && !rest.starts_with("!=") {
            let error = point(wrong.len()).error(format!("`{wrong}` is not part of the language"));
            return Some(error.with_help(format!("write `{right}`")));
        }
    }
    Some(match found {
        "“" | "”" | "‘" | "’" | "„" => {
            point(found.len()).error("curly quotes do not make a string").with_help("use straight quotes: `\"` or `'`")
        }
        "\"" | "'" => point(1).error("this string does not end on its line"),
        "/" if rest.starts_with("/*") => point(2).error("this comment is never closed").with_help("end it with `*/`"),
        _ => return None,
    })
}

pub(super) fn miscased_keyword(word: &Span) -> Diagnostic {
    word.error("keywords are lower case").with_help(format!("write `{}`", word.text().to_lowercase()))
}

fn describe(kind: Kind) -> Option<String> {
    let words = match kind {
        Kind::open => "`(`",
        Kind::close => "`)`",
        Kind::comma => "`,`",
        Kind::colon => "`:`",
        Kind::semicolon => "`;`",
        Kind::equals => "`=`",
        Kind::amount => "a whole number",
        Kind::unit => "a unit such as `days`",
        Kind::operator => "a comparison",
        Kind::string => "a quoted string",
        Kind::name | Kind::word | Kind::selector | Kind::selection | Kind::path => "a name",
        Kind::permission | Kind::permissions => "a permission",
        Kind::subject | Kind::role_name => "a role",
        Kind::audience => "`to`, `except`",
        Kind::clause => "`if`, `unless`",
        Kind::term | Kind::all | Kind::any | Kind::comparison => "a condition",
        Kind::form => "`null`, a literal, `first(n)` or `last(n)`",
        Kind::operand => "a field or a value",
        _ => {
            return format!("{kind:?}")
                .strip_prefix("kw_")
                .filter(|word| KEYWORDS.contains(word))
                .map(|word| format!("`{word}`"));
        }
    };
    Some(words.into())
}
