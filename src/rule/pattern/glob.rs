//! A pattern for SQLite's `GLOB`, which minds case, has classes, and needs no function of the application's.

use regex_syntax::hir::{Class, Hir, HirKind, Repetition};

/// SQLite fails on a longer pattern.
const MAX_BYTES: usize = 50_000;

/// None unless the pattern is a plain sequence of characters, classes and "any text".
pub(super) fn of(tree: &Hir) -> Option<String> {
    let mut glob = String::new();
    write(tree, &mut glob)?;
    (glob.len() <= MAX_BYTES).then_some(glob)
}

fn write(tree: &Hir, glob: &mut String) -> Option<()> {
    match tree.kind() {
        HirKind::Empty => {}
        HirKind::Concat(parts) => parts.iter().try_for_each(|part| write(part, glob))?,
        HirKind::Literal(literal) => {
            for c in std::str::from_utf8(&literal.0).ok()?.chars() {
                match c {
                    '*' | '?' | '[' => glob.extend(['[', c, ']']),
                    _ => glob.push(is_exact(c).then_some(c)?),
                }
            }
        }
        HirKind::Repetition(Repetition { min: 0, max: None, sub, .. }) if is_any_character(sub) => glob.push('*'),
        HirKind::Class(_) if is_any_character(tree) => glob.push('?'),
        HirKind::Class(Class::Unicode(class)) if !class.ranges().is_empty() => {
            let is_plain = |c: char| is_exact(c) && !matches!(c, ']' | '^' | '-');
            glob.push('[');
            for range in class.iter() {
                let (start, end) = (range.start(), range.end());
                (is_plain(start) && is_plain(end) && !(start..=end).contains(&char::REPLACEMENT_CHARACTER))
                    .then_some(())?;
                glob.push(start);
                if start != end {
                    glob.extend(['-', end]);
                }
            }
            glob.push(']');
        }
        _ => return None,
    }
    Some(())
}

fn is_any_character(tree: &Hir) -> bool {
    let HirKind::Class(Class::Unicode(class)) = tree.kind() else { return false };
    matches!(class.ranges(), [all] if (all.start(), all.end()) == ('\0', char::MAX))
}

/// `GLOB` stops at NUL, and cannot tell the last three characters of the basic plane apart.
fn is_exact(c: char) -> bool {
    !matches!(c, '\0' | '\u{fffd}'..='\u{ffff}')
}
