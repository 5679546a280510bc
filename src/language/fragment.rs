//! A piece of a file that is parsed on its own, with the way back from its offsets to the file's.

use std::ops::Range;

use pest::RuleType;
use pest::error::{Error, InputLocation};
use pest::iterators::{Pair, Pairs};

use super::MAX_NESTING;
use crate::text::accents::{self, is_split};
use crate::text::{Diagnostic, Span, is_line_end};

/// A line, or a JSON string with its escapes undone.
pub(super) struct Fragment {
    pub value: String,
    whole: Span,
    /// For each escape, the offset after it in the value and in the file.
    shifts: Vec<(usize, usize)>,
}

impl Fragment {
    pub fn new(value: String, whole: Span, shifts: Vec<(usize, usize)>) -> Self {
        Self { value, whole, shifts }
    }

    pub fn plain(span: Span) -> Self {
        Self { value: span.text().to_owned(), shifts: vec![(0, span.range.start)], whole: span }
    }

    pub fn whole(&self) -> &Span {
        &self.whole
    }

    fn span(&self, range: Range<usize>) -> Span {
        let in_file = |offset: usize| {
            let before = self.shifts.partition_point(|(own, _)| *own <= offset).saturating_sub(1);
            self.shifts.get(before).map_or(offset, |(own, file)| file + offset - own)
        };
        self.whole.file.span(in_file(range.start)..in_file(range.end))
    }

    /// The place of a parsed node, without the space after it.
    pub fn span_of<R: RuleType>(&self, node: &Pair<'_, R>) -> Span {
        let start = node.as_span().start();
        self.span(start..start + node.as_str().trim_end().len())
    }

    /// The parsers recurse once for each bracket. `escape` works in strings, and a `comment` runs to the end of its line.
    pub fn check_nesting(&self, escape: Option<char>, comment: Option<char>) -> Result<(), Diagnostic> {
        let (mut depth, mut quote) = (0usize, None);
        let mut characters = self.value.char_indices();
        while let Some((at, c)) = characters.next() {
            match (quote, c) {
                (Some(_), _) if Some(c) == escape => drop(characters.next()),
                (Some(open), _) => quote = quote.filter(|_| c != open),
                (None, '(' | '[') => depth += 1,
                (None, ')' | ']') => depth = depth.saturating_sub(1),
                (None, _) if Some(c) == comment => drop(characters.find(|(_, c)| is_line_end(*c))),
                (None, _) => quote = matches!(c, '"' | '\'').then_some(c),
            }
            if depth > MAX_NESTING {
                return Err(self.span(at..at + 1).error(format!("brackets nest more than {MAX_NESTING} deep")));
            }
        }
        Ok(())
    }

    pub fn split_letter<R: RuleType>(&self, nodes: &Pairs<'_, R>) -> Option<Diagnostic> {
        let mut words = nodes.clone().flatten().filter(|node| node.clone().into_inner().next().is_none());
        let word = is_split(&self.value).then(|| words.find(|word| is_split(word.as_str())))??;
        Some(accents::warning(&self.span_of(&word)))
    }

    /// Where pest stopped, and the word or mark there.
    pub fn fault<R>(&self, error: &Error<R>) -> (Span, &str) {
        let (InputLocation::Pos(at) | InputLocation::Span((at, _))) = error.location;
        let rest = self.value.get(at..).unwrap_or_default();
        let word = rest.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(rest.len());
        let found = rest.get(..word.max(rest.chars().next().map_or(0, char::len_utf8))).unwrap_or_default();
        (self.span(at..at + found.len()), found)
    }
}
