//! Text is compared as it is stored, so a deny on a letter that was saved in two parts would miss.

use super::{Diagnostic, Span};

pub(crate) fn is_split(text: &str) -> bool {
    text.contains(|c| matches!(c, '\u{300}'..='\u{36f}'))
}

pub(crate) fn warning(word: &Span) -> Diagnostic {
    let warning = word.error("an accent here is a character of its own");
    warning.with_help("this differs from the same word with composed letters; save the file in Unicode form NFC")
}
