//! Splits an `.acl` file into items with pest, and goes on after one that does not parse.

use std::sync::Arc;

use pest::Parser;
use pest::error::InputLocation;
use pest::iterators::Pair;

use super::fault::explain;
use crate::language::MAX_NESTING;
use crate::rule::Name;
use crate::text::accents::{self, is_split};
use crate::text::{Diagnostic, SourceFile, Span};
pub(super) use grammar::Rule as Kind;

mod grammar {
    #[derive(pest_derive::Parser)]
    #[grammar = "language/acl/grammar.pest"]
    pub struct Grammar;
}

/// A parsed piece of a file.
#[derive(Clone)]
pub(super) struct Node<'a> {
    pair: Pair<'a, Kind>,
    file: &'a Arc<SourceFile>,
    offset: usize,
}

impl<'a> Node<'a> {
    pub fn kind(&self) -> Kind {
        self.pair.as_rule()
    }

    pub fn text(&self) -> &'a str {
        self.pair.as_str().trim_end()
    }

    pub fn span(&self) -> Span {
        let start = self.offset + self.pair.as_span().start();
        self.file.span(start..start + self.text().len())
    }

    pub fn children(&self) -> impl Iterator<Item = Node<'a>> + use<'a> {
        let (file, offset) = (self.file, self.offset);
        self.pair.clone().into_inner().map(move |pair| Node { pair, file, offset })
    }

    pub fn descendants(&self) -> impl Iterator<Item = Node<'a>> + use<'a> {
        let (file, offset) = (self.file, self.offset);
        self.pair.clone().into_inner().flatten().map(move |pair| Node { pair, file, offset })
    }

    pub fn all(&self, kind: Kind) -> impl Iterator<Item = Node<'a>> + use<'a> {
        self.children().filter(move |child| child.kind() == kind)
    }

    pub fn child(&self, kind: Kind) -> Option<Node<'a>> {
        self.all(kind).next()
    }

    /// A child that the grammar requires.
    pub fn the(&self, kind: Kind) -> Result<Node<'a>, Diagnostic> {
        self.child(kind).ok_or_else(|| self.span().error("this is incomplete"))
    }

    /// The text without its quotes. A backslash escapes a quote or a backslash, and otherwise stands for itself.
    pub fn unquoted(&self) -> String {
        let mut characters = self.text().chars().peekable();
        if characters.next_if(|c| matches!(c, '"' | '\'')).is_none() {
            return self.text().to_owned();
        }
        characters.next_back();
        let mut text = String::new();
        while let Some(c) = characters.next() {
            text.push(characters.next_if(|next| c == '\\' && matches!(next, '"' | '\'' | '\\')).unwrap_or(c));
        }
        text
    }

    pub fn name(&self) -> Name {
        Name { text: self.unquoted(), span: self.span() }
    }
}

/// An item that does not parse.
pub(super) struct Broken {
    pub error: Diagnostic,
    /// Whether it was a rule, so that the section around it still stands.
    pub was_rule: bool,
}

/// The file's includes, role declarations, headers and rules.
pub(super) fn items(file: &Arc<SourceFile>) -> Vec<Result<Node<'_>, Broken>> {
    if let Err(error) = check_nesting(file) {
        return vec![Err(Broken { error, was_rule: false })];
    }
    let (mut items, mut offset) = (Vec::new(), 0);
    loop {
        let rest = file.text.get(offset..).unwrap_or_default();
        match grammar::Grammar::parse(Kind::item, rest).map(|mut pairs| pairs.next()) {
            Ok(Some(pair)) if pair.as_rule() != Kind::EOI => {
                let end = pair.as_span().end();
                items.push(Ok(Node { pair, file, offset }));
                offset += end;
            }
            Ok(_) => return items,
            Err(error) => {
                let (InputLocation::Pos(at) | InputLocation::Span((at, _))) = error.location;
                let was_rule = tokens(&file.text, offset).next().is_some_and(|(_, first)| is_effect(first));
                items.push(Err(Broken { error: explain(&error, file, offset, offset + at), was_rule }));
                offset = resume(&file.text, offset, offset + at);
            }
        }
    }
}

fn is_effect(token: &str) -> bool {
    token.eq_ignore_ascii_case("grant") || token.eq_ignore_ascii_case("deny")
}

/// Whether a rule or a header begins with `token`, which is the start of `rest`.
pub(super) fn begins_item(token: &str, rest: &str) -> bool {
    is_effect(token) || grammar::Grammar::parse(Kind::header, rest).is_ok()
}

/// Words, strings and single marks from `offset` on, each with its place.
pub(super) fn tokens(text: &str, mut offset: usize) -> impl Iterator<Item = (usize, &str)> {
    let mut comments_close = true;
    let pieces = std::iter::from_fn(move || {
        let rest = text.get(offset..)?.trim_start();
        let start = text.len() - rest.len();
        // Once one comment is unclosed, each later `/*` would be scanned to the end of the file again.
        let piece = match rest.strip_prefix("/*") {
            Some(_) if !comments_close => "/",
            _ => grammar::Grammar::parse(Kind::piece, rest).ok()?.as_str(),
        };
        comments_close &= !(rest.starts_with("/*") && piece == "/");
        offset = start + piece.len();
        Some((start, piece))
    });
    pieces.filter(|(_, piece)| !piece.starts_with("//") && !piece.starts_with("/*"))
}

/// The parser recurses once for each parenthesis.
fn check_nesting(file: &Arc<SourceFile>) -> Result<(), Diagnostic> {
    let mut depth = 0usize;
    for (at, token) in tokens(&file.text, 0) {
        depth = match token {
            "(" => depth + 1,
            ")" => depth.saturating_sub(1),
            ";" => 0,
            _ => depth,
        };
        if depth > MAX_NESTING {
            return Err(file.span(at..at + 1).error(format!("parentheses nest more than {MAX_NESTING} deep")));
        }
    }
    Ok(())
}

/// Where the next item begins, after the one from `start` failed at `fault`.
fn resume(text: &str, start: usize, fault: usize) -> usize {
    let mut previous = "";
    for (at, token) in tokens(text, start) {
        let rest = text.get(at..).unwrap_or_default();
        if rest.starts_with("/*") {
            break;
        }
        if at >= fault && !previous.is_empty() && previous != "." && begins_item(token, rest) {
            return at;
        }
        if at >= fault && (token == ";" || (previous, token) == (")", ":")) {
            return at + 1;
        }
        previous = token;
    }
    text.len()
}

pub(super) fn split_letter(file: &Arc<SourceFile>) -> Option<Diagnostic> {
    let (at, token) = is_split(&file.text).then(|| tokens(&file.text, 0).find(|(_, token)| is_split(token)))??;
    Some(accents::warning(&file.span(at..at + token.len())))
}
