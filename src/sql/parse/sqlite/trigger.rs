//! When the text of a `CREATE TRIGGER` says that it fires, and what it writes.

use super::{GRAMMAR, Token};
use crate::sql::Refusal;
use crate::sql::parse::token::tokenize;

/// What happens to rows. Names are in lower case.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Event {
    Insert,
    /// Of these columns; of any, if there are none.
    Update(Vec<String>),
    Delete,
}

pub(crate) struct Trigger {
    pub fires_on: Event,
    /// Whether it runs before its row is written.
    pub is_early: bool,
    /// Each table that its body writes, and how.
    pub writes: Vec<(String, Event)>,
}

impl Event {
    pub fn fires(&self, trigger: &Trigger) -> bool {
        match (self, &trigger.fires_on) {
            (Self::Update(assigned), Self::Update(watched)) => {
                assigned.is_empty() || watched.is_empty() || assigned.iter().any(|name| watched.contains(name))
            }
            (own, other) => own == other,
        }
    }
}

impl Trigger {
    pub fn read(sql: &str) -> Result<Self, Refusal> {
        let tokens: Vec<_> = tokenize(sql, &GRAMMAR.lexicon)?.into_iter().map(|(token, _)| token).collect();
        // These words are reserved, so the first is the event and the others are in the body.
        let is_verb = |token: &Token| ["insert", "update", "delete"].iter().any(|verb| token.is(verb));
        let (head, rest) = tokens.split_at(tokens.iter().position(is_verb).unwrap_or_default());
        let fires_on = match rest {
            [verb, ..] if verb.is("delete") => Event::Delete,
            [_, of, columns @ ..] if spells(of, "of") => Event::Update(names_before("on", columns)),
            [verb, ..] if verb.is("update") => Event::Update(Vec::new()),
            _ => Event::Insert,
        };
        let statements = rest.get(1..).unwrap_or_default().split(|token| token.is(";"));
        Ok(Self {
            fires_on,
            // A lone `after` would be the trigger's name.
            is_early: !matches!(head, [.., name, timing] if spells(timing, "after") && !spells(name, "trigger")),
            writes: statements.filter_map(writes_of).flatten().collect(),
        })
    }
}

fn name_of(token: &Token) -> Option<String> {
    token.name(&GRAMMAR.lexicon).map(str::to_ascii_lowercase)
}

/// For the keywords that no statement has, which come as names.
fn spells(token: &Token, word: &str) -> bool {
    name_of(token).is_some_and(|name| name == word)
}

fn names_before(end: &str, tokens: &[Token]) -> Vec<String> {
    tokens.iter().take_while(|token| !token.is(end)).filter_map(name_of).collect()
}

fn writes_of(statement: &[Token]) -> Option<Vec<(String, Event)>> {
    let verb = statement.iter().position(|token| token.is("into") || token.is("update") || token.is("delete"))?;
    let (table, mut events) = match statement.get(verb..)? {
        [into, table, clauses @ ..] if into.is("into") => {
            let upserts = clauses.iter().any(|token| token.is("update"));
            (table, [Event::Insert].into_iter().chain(upserts.then(|| Event::Update(Vec::new()))).collect())
        }
        [delete, _, table, ..] if delete.is("delete") => (table, vec![Event::Delete]),
        [_, or, _, table, clauses @ ..] if or.is("or") => (table, vec![Event::Update(assigned(clauses))]),
        [_, table, clauses @ ..] => (table, vec![Event::Update(assigned(clauses))]),
        _ => return None,
    };
    let replaces = statement.windows(2).any(|pair| matches!(pair, [word, next] if word.is("replace") && !next.is("(")));
    events.extend(replaces.then_some(Event::Delete));
    let table = name_of(table)?;
    Some(events.into_iter().map(|event| (table.clone(), event)).collect())
}

/// The names before each `=` that follows `SET` or a comma outside parentheses.
fn assigned(clauses: &[Token]) -> Vec<String> {
    let (mut columns, mut depth) = (Vec::new(), 0usize);
    for (place, token) in clauses.iter().enumerate() {
        depth = (depth + usize::from(token.is("("))).saturating_sub(usize::from(token.is(")")));
        match clauses.get(place + 1..).unwrap_or_default() {
            _ if depth > 0 || !token.is("set") && !token.is(",") => {}
            [open, several @ ..] if open.is("(") => columns.extend(names_before(")", several)),
            [name, equals, ..] if equals.is("=") => columns.extend(name_of(name)),
            _ => {}
        }
    }
    columns
}
