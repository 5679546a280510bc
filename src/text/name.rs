//! Names as rules spell them: case and underscores do not count.

fn letters(name: &str) -> impl Iterator<Item = char> + '_ {
    name.chars().filter(|c| *c != '_').flat_map(char::to_lowercase)
}

/// The form in which two spellings of one name are equal.
pub(crate) fn fold(name: &str) -> String {
    letters(name).collect()
}

pub(crate) fn same(a: &str, b: &str) -> bool {
    letters(a).eq(letters(b))
}

/// Whether `name` fits `pattern`, in which `*` stands for any text.
pub(crate) fn fits(pattern: &str, name: &str) -> bool {
    let mut parts = pattern.split('*');
    let Some(mut rest) = name.strip_prefix(parts.next().unwrap_or_default()) else {
        return false;
    };
    let Some(last) = parts.next_back() else {
        return rest.is_empty();
    };
    for part in parts {
        match rest.split_once(part) {
            Some((_, after)) => rest = after,
            None => return false,
        }
    }
    rest.ends_with(last)
}

pub(crate) fn capitalized(name: &str) -> String {
    let mut letters = name.chars();
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect()
}

/// `` `a`, `b` or `c` ``, with `last` before the final name.
pub(crate) fn listed(names: impl IntoIterator<Item = impl AsRef<str>>, last: &str) -> String {
    let quoted: Vec<_> = names.into_iter().map(|name| format!("`{}`", name.as_ref())).collect();
    match quoted.split_last() {
        Some((end, [])) => end.clone(),
        Some((end, others)) => format!("{} {last} {end}", others.join(", ")),
        None => String::new(),
    }
}

/// A help line that offers the known name nearest to a misspelt one.
pub(crate) fn did_you_mean(name: &str, known: impl IntoIterator<Item = impl AsRef<str>>) -> Option<String> {
    // The distance takes time and memory by the product of the lengths.
    const MAX_BYTES: usize = 256;
    let folded = Some(name).filter(|name| name.len() <= MAX_BYTES).map(fold)?;
    let (distance, nearest) = known
        .into_iter()
        .filter(|known| known.as_ref().len() <= MAX_BYTES)
        .map(|known| (strsim::damerau_levenshtein(&folded, &fold(known.as_ref())), known))
        .min_by_key(|(distance, _)| *distance)?;
    (distance <= (folded.len() + 1) / 3).then(|| format!("did you mean `{}`?", nearest.as_ref()))
}

#[cfg(test)]
mod tests {
    use super::fits;

    #[test]
    fn a_star_stands_for_any_text() {
        for (pattern, name, expected) in [
            ("*", "", true),
            ("a*", "ab", true),
            ("a*a", "a", false),
            ("*b*d", "abcbd", true),
            ("ab", "abc", false),
            ("a*c*c", "ac", false),
        ] {
            assert_eq!(fits(pattern, name), expected, "{pattern} on {name}");
        }
    }
}
