//! Reads the part of Postgres's or SQLite's grammar that can be secured, and refuses all else.
//!
//! It is a recursive descent that never backs up over a nested construct, so its time is linear.

mod call;
mod command;
mod expr;
mod grammar;
mod keywords;
mod query;
mod source;
mod sqlite;
mod token;
mod type_name;
mod write;

use std::collections::HashSet;

use super::written::{Body, Query};
use super::{Ident, Refusal};
use crate::model::Dialect;
use grammar::Grammar;
use keywords::{NO_BARE_LABELS, RESERVED};
#[cfg(feature = "sqlite")]
pub(crate) use sqlite::{Definition, Event, Trigger, is_truth};
use token::{Lexicon, Token};

const MAX_STATEMENT_BYTES: usize = 4 << 20;
/// How tall the tree may be. Lists, and chains of `AND` or `OR`, add one level however long they are.
const MAX_DEPTH: usize = 1500;

type Parsed<T> = Result<T, Refusal>;

/// A statement as the caller wrote it.
pub(crate) struct Statement {
    pub query: Query,
    /// The highest `$n`.
    pub parameters: usize,
    /// What its names have before their first `_`, in lower case.
    pub prefixes: HashSet<String>,
}

pub(crate) fn parse(sql: &str, dialect: Dialect) -> Parsed<Statement> {
    if sql.len() > MAX_STATEMENT_BYTES {
        return Err(Refusal::too_large(format!("it is longer than {} MiB", MAX_STATEMENT_BYTES >> 20)));
    }
    if let Some(at) = sql.find('\0') {
        return Err(unreadable(sql, at, "it holds a NUL character"));
    }
    let grammar = match dialect {
        Dialect::Postgres => &grammar::POSTGRES,
        Dialect::Sqlite => &sqlite::GRAMMAR,
    };
    let mut tokens = token::tokenize(sql, &grammar.lexicon)?;
    sqlite::number_parameters(&mut tokens)?;
    let mut parser = Parser { sql, grammar, tokens, position: 0, depth: 0, height: 0 };
    let query = parser.statement()?;
    let tokens = || parser.tokens.iter().map(|(token, _)| token);
    let parameters =
        tokens().filter_map(|token| if let Token::Param(number) = token { Some(*number) } else { None }).max();
    let names = tokens().filter_map(|token| token.name(&grammar.lexicon)?.split_once('_'));
    let prefixes = names.map(|(prefix, _)| prefix.to_ascii_lowercase()).collect();
    Ok(Statement { query, parameters: parameters.unwrap_or(0), prefixes })
}

/// Whether Postgres takes the word for a name only within quotes.
#[cfg(feature = "cli")]
pub(crate) fn is_reserved(word: &str) -> bool {
    RESERVED.contains(&word)
}

fn unreadable(sql: &str, at: usize, cause: &str) -> Refusal {
    let before = sql.get(..at).unwrap_or(sql);
    let (line, column) =
        (before.matches('\n').count() + 1, before.rsplit('\n').next().unwrap_or_default().chars().count() + 1);
    Refusal::new(
        "syntax",
        format!("{cause} at line {line}, column {column}"),
        "correct it, or if the database takes it, run it through a privileged handle",
    )
}

impl Token {
    fn name(&self, lexicon: &Lexicon) -> Option<&str> {
        match self {
            Self::Word(name) | Self::Quoted(name) => Some(name),
            Self::Text(name) if lexicon.takes_text_as_a_name => Some(name),
            _ => None,
        }
    }

    /// Whether it is this keyword, mark or operator.
    fn is(&self, wanted: &str) -> bool {
        match self {
            Self::Word(text) | Self::Operator(text) => text.eq_ignore_ascii_case(wanted),
            Self::Mark(mark) => *mark == wanted,
            _ => false,
        }
    }

    fn starts_as(&self, phrase: &str) -> bool {
        let text = match self {
            Self::Word(text) | Self::Operator(text) => text.as_str(),
            Self::Mark(mark) => mark,
            _ => return false,
        };
        matches!((text.as_bytes(), phrase.as_bytes()), ([own, ..], [wanted, ..]) if own.eq_ignore_ascii_case(wanted))
    }
}

struct Parser<'a> {
    sql: &'a str,
    grammar: &'static Grammar,
    tokens: Vec<(Token, usize)>,
    position: usize,
    /// How many constructs are open.
    depth: usize,
    /// How deep the deepest node of the innermost open construct will lie.
    height: usize,
}

impl Parser<'_> {
    fn statement(&mut self) -> Parsed<Query> {
        let command = self.command()?;
        if command.is_none() && !self.starts_query() && !self.starts_write() && !self.at("(") {
            let what = match self.peek() {
                Token::Word(word) => format!("`{}`", word.to_uppercase()),
                Token::End => "an empty statement".into(),
                _ => return Err(self.unexpected("a statement")),
            };
            let way_out = if self.at_any(&["begin", "start", "commit", "rollback", "savepoint", "release"]) {
                "use the handle's own methods for transactions"
            } else {
                "only SELECT, VALUES, INSERT, UPDATE and DELETE can, so run others through a privileged handle"
            };
            return Err(Refusal::unsupported(&what, way_out));
        }
        let query =
            command.map_or_else(|| self.query_or_write(), |command| Ok(Body::Command(Box::new(command)).into()))?;
        let ended = self.at(";");
        while self.eat(";") {}
        match self.peek() {
            Token::End => Ok(query),
            _ if ended => Err(Refusal::unsupported("a text with several statements", "send them one at a time")),
            _ => Err(self.unexpected("the end of the statement")),
        }
    }

    fn ahead(&self, tokens: usize) -> &Token {
        self.tokens.get(self.position + tokens).map_or(&Token::End, |(token, _)| token)
    }

    fn peek(&self) -> &Token {
        self.ahead(0)
    }

    /// Where in the text the next token starts.
    fn offset(&self) -> usize {
        self.tokens.get(self.position).map_or(self.sql.len(), |(_, at)| *at)
    }

    /// Whether the token so far ahead can be a name.
    fn is_identifier(&self, tokens: usize) -> bool {
        match self.ahead(tokens) {
            Token::Word(word) => self.grammar.reserved.iter().all(|words| !words.contains(&word.as_str())),
            other => other.name(&self.grammar.lexicon).is_some(),
        }
    }

    /// Takes an `AS`, or tells whether an alias comes next without one.
    fn starts_alias(&mut self) -> bool {
        self.eat("as") || self.is_identifier(0) && !(self.grammar.at_no_alias)(self)
    }

    /// Whether a keyword comes next that can only be the label of a select list's item, since the item ends after it.
    fn at_bare_label(&self) -> bool {
        const ENDS: &[&str] = &[
            ",",
            ")",
            ";",
            "from",
            "where",
            "group",
            "having",
            "window",
            "order",
            "limit",
            "offset",
            "fetch",
            "for",
            "union",
            "intersect",
            "except",
            "into",
            "on",
            "returning",
        ];
        let Token::Word(word) = self.peek() else { return false };
        let ends = *self.ahead(1) == Token::End || ENDS.iter().any(|end| self.ahead(1).is(end));
        ends && self.grammar.has_bare_labels && !NO_BARE_LABELS.contains(&word.as_str())
    }

    fn next(&mut self) -> Token {
        let token = self.peek().clone();
        self.position += 1;
        token
    }

    /// Whether the next tokens are these, which are separated by spaces.
    fn at(&self, phrase: &str) -> bool {
        // Most tries fail, and the first letter tells that cheaply.
        self.peek().starts_as(phrase)
            && phrase.split(' ').enumerate().all(|(place, wanted)| self.ahead(place).is(wanted))
    }

    fn at_any(&self, phrases: &[&str]) -> bool {
        phrases.iter().any(|phrase| self.at(phrase))
    }

    fn eat(&mut self, phrase: &str) -> bool {
        let found = self.at(phrase);
        if found {
            self.position += phrase.split(' ').count();
        }
        found
    }

    /// The first of `phrases` that comes next.
    fn eat_any(&mut self, phrases: &[&'static str]) -> Option<&'static str> {
        phrases.iter().copied().find(|phrase| self.eat(phrase))
    }

    fn expect(&mut self, phrase: &str) -> Parsed<()> {
        if self.eat(phrase) { Ok(()) } else { Err(self.unexpected(&format!("`{}`", phrase.to_uppercase()))) }
    }

    fn expect_any(&mut self, phrases: &[&'static str]) -> Parsed<&'static str> {
        self.eat_any(phrases).ok_or_else(|| self.unexpected(&crate::text::name::listed(phrases, "or")))
    }

    fn unexpected(&self, expected: &str) -> Refusal {
        let found = match self.peek() {
            Token::Word(text) | Token::Quoted(text) | Token::Operator(text) => format!("`{}`", text.escape_debug()),
            Token::Mark(mark) => format!("`{mark}`"),
            Token::End => "the end".into(),
            Token::Text(_) | Token::Bits(..) | Token::Number(_) | Token::Param(_) | Token::NextParam => {
                "a value".into()
            }
        };
        unreadable(self.sql, self.offset(), &format!("expected {expected} but found {found}"))
    }

    /// What `parse` reads, if `phrase` comes first.
    fn after<T>(&mut self, phrase: &str, parse: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<Option<T>> {
        self.eat(phrase).then(|| parse(self)).transpose()
    }

    fn list<T>(&mut self, mut parse: impl FnMut(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        let mut items = vec![parse(self)?];
        while self.eat(",") {
            items.push(parse(self)?);
        }
        Ok(items)
    }

    /// The list after `phrase`; empty without it.
    fn list_after<T>(&mut self, phrase: &str, parse: impl FnMut(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        if self.eat(phrase) { self.list(parse) } else { Ok(Vec::new()) }
    }

    fn enclosed<T>(&mut self, parse: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        self.expect("(")?;
        let inner = parse(self)?;
        self.expect(")")?;
        Ok(inner)
    }

    /// `(a, b)`; empty if no parenthesis comes next.
    fn names(&mut self) -> Parsed<Vec<Ident>> {
        if self.at("(") { self.enclosed(|parser| parser.list(Self::identifier)) } else { Ok(Vec::new()) }
    }

    fn identifier(&mut self) -> Parsed<Ident> {
        if self.is_identifier(0) { self.label() } else { Err(self.unexpected("a name")) }
    }

    /// A name in a place where even a reserved word is one.
    fn label(&mut self) -> Parsed<Ident> {
        let name = self.peek().name(&self.grammar.lexicon).ok_or_else(|| self.unexpected("a name"))?;
        // In SQLite a result's column keeps the spelling of its name.
        let is_folded = self.grammar.folds_names_late && matches!(self.peek(), Token::Word(_));
        let spelled = self.sql.get(self.offset()..self.offset() + name.len()).filter(|_| is_folded);
        let name = spelled.unwrap_or(name).to_owned();
        self.position += 1;
        Ok(name)
    }

    /// The name of a table, schema or function in the one spelling that all its mentions share.
    fn folded(&self, name: Ident) -> Ident {
        if self.grammar.folds_names_late { name.to_ascii_lowercase() } else { name }
    }

    fn relation_name(&mut self) -> Parsed<Ident> {
        self.identifier().map(|name| self.folded(name))
    }

    /// `name` or `schema.name`.
    fn qualified(&mut self, first: fn(&mut Self) -> Parsed<Ident>) -> Parsed<(Option<Ident>, Ident)> {
        let first = first(self)?;
        let Some(name) = self.after(".", Self::label)? else {
            return Ok((None, self.folded(first)));
        };
        if self.at(".") {
            return Err(Refusal::unsupported("a name with a database in it", "write it as `schema.name`"));
        }
        Ok((Some(self.folded(first)), self.folded(name)))
    }

    /// Reads a construct that can hold others of its kind.
    fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        let outer = std::mem::replace(&mut self.height, self.depth);
        self.depth += 1;
        self.deepen()?;
        let parsed = parse(self)?;
        self.depth -= 1;
        self.height = self.height.max(outer);
        Ok(parsed)
    }

    /// Notes that all that the open construct has read so far moves one level down.
    fn deepen(&mut self) -> Parsed<()> {
        self.height += 1;
        if self.height > MAX_DEPTH {
            Err(Refusal::too_large(format!("it nests more than {MAX_DEPTH} levels deep")))
        } else {
            Ok(())
        }
    }
}
