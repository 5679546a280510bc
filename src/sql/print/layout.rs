//! Where lines break. Only the spaces between tokens differ, so an indented statement means what a compact one does.

use super::Printer;

/// A list goes on in a new line once its line is this long.
const WIDTH: usize = 72;
/// Deeper levels are indented no further.
const MAX_DEPTH: usize = 40;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Layout {
    /// On one line.
    Compact,
    /// Each clause and each conjunct begins a line.
    Indented,
    /// For people alone: without subqueries, the built-in schema, and needless quotes.
    Brief,
}

impl Printer<'_> {
    /// Puts fixed words. A `\n` before them is a space, or in an indented statement, a new line.
    pub(super) fn words(&mut self, words: &str) {
        let Some(rest) = words.strip_prefix('\n') else { return self.put(words) };
        if self.layout == Layout::Indented {
            self.new_line()
        } else {
            self.put(" ")
        }
        self.put(rest);
    }

    pub(super) fn words_if(&mut self, condition: bool, words: &str) {
        if condition {
            self.words(words);
        }
    }

    pub(super) fn space(&mut self, may_break: bool) {
        let is_long = || self.out.text.bytes().rev().take_while(|byte| *byte != b'\n').nth(WIDTH).is_some();
        if may_break && self.layout == Layout::Indented && is_long() {
            self.indented(Self::new_line);
        } else {
            self.put(" ");
        }
    }

    /// Between two items of a list, of which the first began at `start`. One of several lines is followed by a new one.
    pub(super) fn space_after(&mut self, start: usize) {
        if self.layout == Layout::Indented && self.out.text.get(start..).is_some_and(|item| item.contains('\n')) {
            self.indented(Self::new_line);
        } else {
            self.space(true);
        }
    }

    /// Nothing, unless the statement is indented.
    pub(super) fn new_line(&mut self) {
        if self.layout == Layout::Indented {
            self.put("\n");
            self.put(&"  ".repeat(self.depth.min(MAX_DEPTH)));
        }
    }

    pub(super) fn indented(&mut self, print: impl FnOnce(&mut Self)) {
        self.depth += 1;
        print(self);
        self.depth -= 1;
    }
}
