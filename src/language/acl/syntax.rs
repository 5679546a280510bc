//! Splits an `.acl` file into items with pest, and explains what does not parse.

use std::sync::Arc;

use pest::Parser;
use pest::error::{Error, ErrorVariant, InputLocation};
use pest::iterators::Pair;

use crate::language::MAX_NESTING;
use crate::rule::Name;
use crate::text::{Diagnostic, SourceFile, Span};
pub(super) use grammar::Rule as Kind;

mod grammar {
    #[derive(pest_derive::Parser)]
    #[grammar = "language/acl/grammar.pest"]
    pub struct Grammar;
}

const KEYWORDS: &[&str] = &[
    "grant", "deny", "include", "role", "implies", "to", "except", "if", "unless", "and", "or", "not", "stop", "where",
    "in", "matches", "null", "true", "false",
];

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

/// Words, strings and single marks from `offset` on, each with its place.
fn tokens(text: &str, mut offset: usize) -> impl Iterator<Item = (usize, &str)> {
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
        let begins_item = || is_effect(token) || grammar::Grammar::parse(Kind::header, rest).is_ok();
        if rest.starts_with("/*") {
            break;
        }
        if at >= fault && !previous.is_empty() && previous != "." && begins_item() {
            return at;
        }
        if at >= fault && (token == ";" || (previous, token) == (")", ":")) {
            return at + 1;
        }
        previous = token;
    }
    text.len()
}

fn explain(error: &Error<Kind>, file: &Arc<SourceFile>, start: usize, fault: usize) -> Diagnostic {
    let expected = match &error.variant {
        ErrorVariant::ParsingError { positives, .. } => positives.as_slice(),
        ErrorVariant::CustomError { .. } => &[],
    };
    let before: Vec<_> = tokens(&file.text, start).take_while(|(at, _)| *at < fault).collect();
    let (at, found) = tokens(&file.text, fault).next().unwrap_or((file.text.len(), ""));
    let rest = file.text.get(at..).unwrap_or_default();
    let point = |length: usize| file.span(at..at + length);

    let miscased = |token: &str| KEYWORDS.iter().any(|word| *word != token && word.eq_ignore_ascii_case(token));
    if let Some((at, token)) = before.last().into_iter().chain([&(at, found)]).find(|(_, token)| miscased(token)) {
        return miscased_keyword(&file.span(*at..at + token.len()));
    }
    for (wrong, right) in [("<>", "!="), ("&&", "and"), ("||", "or"), ("=", "=="), ("!", "not"), ("#", "//")] {
        if rest.starts_with(wrong) && !rest.starts_with(right) && !rest.starts_with("!=") {
            return point(wrong.len())
                .error(format!("`{wrong}` is not part of the language"))
                .with_help(format!("write `{right}`"));
        }
    }
    match found {
        "“" | "”" | "‘" | "’" | "„" => {
            return point(found.len())
                .error("curly quotes do not make a string")
                .with_help("use straight quotes: `\"` or `'`");
        }
        "\"" | "'" => return point(1).error("this string does not end on its line"),
        "/" if rest.starts_with("/*") => {
            return point(2).error("this comment is never closed").with_help("end it with `*/`");
        }
        _ => {}
    }
    if let Some((last, token)) = before.last()
        && expected.contains(&Kind::semicolon)
        && (found.is_empty() || is_effect(found) || grammar::Grammar::parse(Kind::header, rest).is_ok())
    {
        return file.span(*last..last + token.len()).error(format!("expected `;` after `{token}`"));
    }
    let mut wanted: Vec<_> = expected.iter().filter_map(|kind| describe(*kind)).collect();
    wanted.dedup();
    let wanted = match wanted.split_last() {
        Some((last, [])) if !before.is_empty() => last.clone(),
        Some((last, others)) if !before.is_empty() => format!("{} or {last}", others.join(", ")),
        _ => "a rule, a section header, `include` or `role`".into(),
    };
    let shown = if found.is_empty() { "the end of the file".into() } else { format!("`{found}`") };
    let help = match (found, before.as_slice()) {
        ("not", [_, ..]) => Some("put `not` before the whole comparison".into()),
        ("is" | "IS", [_, ..]) => Some("write `== null` or `!= null`".into()),
        ("like" | "LIKE", [_, ..]) => Some("write `~=`".into()),
        ("permission", _) => Some("`permission` is a reserved word".into()),
        (_, [(_, first)]) => crate::text::name::did_you_mean(first, ["grant", "deny", "include", "role"])
            .filter(|_| !KEYWORDS.contains(first)),
        _ => None,
    };
    point(found.len()).error(format!("expected {wanted}, found {shown}")).with_help_if(help)
}

pub(super) fn miscased_keyword(word: &Span) -> Diagnostic {
    word.error("keywords are lower case").with_help(format!("write `{}`", word.text().to_lowercase()))
}

/// Text is compared as it is stored, so a deny on a letter that was saved in two parts would miss.
pub(super) fn split_letter(file: &Arc<SourceFile>) -> Option<Diagnostic> {
    let is_split = |text: &str| text.contains(|c| matches!(c, '\u{300}'..='\u{36f}'));
    let (at, token) = is_split(&file.text).then(|| tokens(&file.text, 0).find(|(_, token)| is_split(token)))??;
    let warning = file.span(at..at + token.len()).error("an accent here is a character of its own");
    Some(warning.with_help("this differs from the same word with composed letters; save the file in Unicode form NFC"))
}

fn describe(kind: Kind) -> Option<String> {
    let words = match kind {
        Kind::open => "`(`",
        Kind::close => "`)`",
        Kind::comma => "`,`",
        Kind::colon => "`:`",
        Kind::semicolon => "`;`",
        Kind::operator => "a comparison",
        Kind::string => "a quoted string",
        Kind::name | Kind::word | Kind::selector | Kind::path => "a name",
        Kind::permission | Kind::permissions => "a permission",
        Kind::subject | Kind::role_name => "a role",
        Kind::audience => "`to`, `except`",
        Kind::clause => "`if`, `unless`",
        Kind::term | Kind::all | Kind::any | Kind::comparison => "a condition",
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
