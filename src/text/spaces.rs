//! JSON and TOML know only ASCII spaces, while text pasted from a page or a chat has others.

/// The JSON or TOML text with each such space as a plain one, except within strings and comments.
pub(crate) fn with_plain_spaces(mut text: &str) -> String {
    let mut plain = String::with_capacity(text.len());
    while let Some(first) = text.chars().next() {
        let length = match first {
            '#' => text.find('\n'),
            '"' | '\'' => string_length(text, first),
            _ => Some(first.len_utf8()),
        };
        let (piece, rest) = length.and_then(|length| text.split_at_checked(length)).unwrap_or((text, ""));
        plain += if first.is_whitespace() && !first.is_ascii() { " " } else { piece };
        text = rest;
    }
    plain
}

/// None if the string does not end.
fn string_length(text: &str, quote: char) -> Option<usize> {
    let quotes_at =
        |at: usize| text.get(at..).map_or(0, |rest| rest.chars().take(5).take_while(|c| *c == quote).count());
    let opening = if quotes_at(0) >= 3 { 3 } else { 1 };
    let mut characters = text.char_indices().skip(opening);
    while let Some((at, c)) = characters.next() {
        match c {
            '\\' if quote == '"' => drop(characters.next()),
            _ if c != quote => {}
            _ if opening == 1 => return Some(at + 1),
            // Up to two quotes before the closing three belong to the string.
            _ if quotes_at(at) >= 3 => return Some(at + quotes_at(at)),
            _ => {}
        }
    }
    None
}
