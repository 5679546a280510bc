//! What the text of a `CREATE TRIGGER` says that it writes.

use super::Token;
use crate::model::Dialect;
use crate::sql::Refusal;
use crate::sql::parse::token::tokenize;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Event {
    Insert,
    Update,
    Delete,
}

pub(crate) struct Trigger {
    pub fires_on: Event,
    pub writes: Vec<TriggerWrite>,
}

/// A statement of its body. Names are in lower case.
#[derive(PartialEq)]
pub(crate) struct TriggerWrite {
    pub table: String,
    /// An insert may replace or update a row as well.
    pub events: &'static [Event],
    /// For an update of single columns, those and perhaps other names. None if whole rows may change.
    pub columns: Option<Vec<String>>,
}

impl Trigger {
    pub fn read(sql: &str) -> Result<Self, Refusal> {
        let tokens: Vec<_> = tokenize(sql, Dialect::Sqlite)?.into_iter().map(|(token, _)| token).collect();
        // These words are reserved, so the first is the event and the others are in the body.
        let fires_on = tokens.iter().find_map(event_of).unwrap_or(Event::Insert);
        let after_event = tokens.splitn(2, |token| event_of(token).is_some()).nth(1).unwrap_or_default();
        Ok(Self { fires_on, writes: after_event.split(|token| token.is(";")).filter_map(write_of).collect() })
    }
}

fn event_of(token: &Token) -> Option<Event> {
    let events = [("insert", Event::Insert), ("update", Event::Update), ("delete", Event::Delete)];
    events.into_iter().find_map(|(word, event)| token.is(word).then_some(event))
}

fn name_of(token: &Token) -> Option<String> {
    token.name(Dialect::Sqlite).map(str::to_ascii_lowercase)
}

fn write_of(statement: &[Token]) -> Option<TriggerWrite> {
    const ANY: &[Event] = &[Event::Insert, Event::Update, Event::Delete];
    let verb = statement.iter().position(|token| token.is("into") || token.is("update") || token.is("delete"))?;
    let (events, table, columns): (&[Event], _, _) = match statement.get(verb..)? {
        [into, table, ..] if into.is("into") => (ANY, table, None),
        [delete, _, table, ..] if delete.is("delete") => (&[Event::Delete], table, None),
        [_, or, _, table, ..] if or.is("or") => (&[Event::Update, Event::Delete], table, None),
        [_, table, clauses @ ..] => (&[Event::Update], table, assigned(clauses)),
        _ => return None,
    };
    Some(TriggerWrite { table: name_of(table)?, events, columns })
}

/// What follows `SET` and each comma outside parentheses, if those are all names.
fn assigned(clauses: &[Token]) -> Option<Vec<String>> {
    let (mut columns, mut depth) = (Vec::new(), 0usize);
    for (token, next) in clauses.iter().zip(clauses.iter().skip(1)) {
        depth = (depth + usize::from(token.is("("))).saturating_sub(usize::from(token.is(")")));
        if depth == 0 && (token.is("set") || token.is(",")) {
            columns.push(name_of(next)?);
        }
    }
    Some(columns)
}
