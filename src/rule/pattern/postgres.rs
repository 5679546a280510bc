//! A pattern as a regular expression of Postgres's.

use std::fmt::Write;

use regex_syntax::hir::{Class, Hir, HirKind, Look, Repetition};

const MAX_SQL_BYTES: usize = 200_000;
/// The largest bound that Postgres takes in `{m,n}`.
const MAX_SQL_REPEAT: u32 = 255;

pub(super) fn regex(tree: &Hir) -> Result<String, &'static str> {
    let mut sql = String::new();
    write_sql(tree, &mut sql)?;
    if sql.len() > MAX_SQL_BYTES {
        return Err("it is too large");
    }
    Ok(sql)
}

/// Whether it depends neither on how characters beyond ASCII are numbered, nor on how many bytes count as one.
pub(super) fn is_portable(tree: &Hir) -> bool {
    // These two are other cases of `s` and `k`.
    let is_ascii = |c: char| c.is_ascii() || matches!(c, '\u{17f}' | '\u{212a}');
    let takes_all_others = |tree: &Hir| {
        let HirKind::Class(Class::Unicode(class)) = tree.kind() else { return false };
        class.iter().any(|range| range.start() <= '\u{80}' && range.end() == char::MAX)
    };
    match tree.kind() {
        HirKind::Literal(literal) => literal.0.is_ascii(),
        HirKind::Class(Class::Unicode(class)) => {
            class.iter().all(|range| is_ascii(range.start()) && is_ascii(range.end()))
        }
        HirKind::Repetition(Repetition { min: 0 | 1, max: None, sub, .. }) if takes_all_others(sub) => true,
        kind => kind.subs().iter().all(is_portable),
    }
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
