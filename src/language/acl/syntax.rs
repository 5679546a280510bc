//! The grammar of `.acl`, and the nodes and tokens that it finds in a text.

use std::sync::Arc;

use pest::Parser;
use pest::iterators::Pair;

use crate::rule::Name;
use crate::text::accents::{self, is_split};
use crate::text::{Diagnostic, SourceFile, Span};
pub(super) use grammar::{Grammar, Rule as Kind};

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
    /// `pair` was parsed from the file's text from `offset` on.
    pub fn new(pair: Pair<'a, Kind>, file: &'a Arc<SourceFile>, offset: usize) -> Self {
        Self { pair, file, offset }
    }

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

pub(super) fn is_effect(token: &str) -> bool {
    token.eq_ignore_ascii_case("grant") || token.eq_ignore_ascii_case("deny")
}

/// Whether an item other than an include or a role begins with `token`, which is the start of `rest`.
pub(super) fn begins_item(token: &str, rest: &str) -> bool {
    is_effect(token)
        || [Kind::header, Kind::define, Kind::fill, Kind::mask]
            .into_iter()
            .any(|kind| Grammar::parse(kind, rest).is_ok())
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
            _ => Grammar::parse(Kind::piece, rest).ok()?.as_str(),
        };
        comments_close &= !(rest.starts_with("/*") && piece == "/");
        offset = start + piece.len();
        Some((start, piece))
    });
    pieces.filter(|(_, piece)| !piece.starts_with("//") && !piece.starts_with("/*"))
}

pub(super) fn split_letter(file: &Arc<SourceFile>) -> Option<Diagnostic> {
    let (at, token) = is_split(&file.text).then(|| tokens(&file.text, 0).find(|(_, token)| is_split(token)))??;
    Some(accents::warning(&file.span(at..at + token.len())))
}
