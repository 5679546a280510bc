//! What only the text of a `CREATE TABLE` or `CREATE VIEW` tells: SQLite's pragmas leave it out.

use std::collections::HashSet;

use super::{GRAMMAR, Token};
use crate::sql::Refusal;
use crate::sql::parse::token::tokenize;

pub(crate) struct Definition {
    /// For each column in order, its `COLLATE`.
    pub collations: Vec<Option<String>>,
    /// Whether a constraint says `ON CONFLICT REPLACE`, `FAIL` or `ROLLBACK`.
    pub resolves_conflicts: bool,
    /// Whether it says `AUTOINCREMENT`, so that no rowid is given out twice.
    pub autoincrements: bool,
    /// All that could be a name, in lower case.
    pub names: HashSet<String>,
    /// What follows the first `AS`, which for a view is its query.
    pub query: Option<String>,
}

impl Definition {
    pub fn read(sql: &str) -> Result<Self, Refusal> {
        let tokens = tokenize(sql, &GRAMMAR.lexicon)?;
        let names =
            tokens.iter().filter_map(|(token, _)| token.name(&GRAMMAR.lexicon)).map(str::to_ascii_lowercase).collect();
        let autoincrements = tokens.iter().any(|(token, _)| token.is("autoincrement"));
        let start = tokens.iter().skip_while(|(token, _)| !token.is("as")).nth(1);
        let query = start.and_then(|(_, at)| sql.get(*at..)).map(str::to_owned);
        let mut definition = Self { collations: vec![None], resolves_conflicts: false, autoincrements, names, query };
        let mut depth = 0usize;
        for ((token, _), (next, _)) in tokens.iter().zip(tokens.iter().skip(1)) {
            depth = (depth + usize::from(token.is("("))).saturating_sub(usize::from(token.is(")")));
            definition.resolves_conflicts |=
                token.is("conflict") && ["replace", "fail", "rollback"].iter().any(|way| next.is(way));
            match (next, definition.collations.last_mut()) {
                _ if depth != 1 => {}
                _ if token.is(",") => definition.collations.push(None),
                (Token::Word(name) | Token::Quoted(name) | Token::Text(name), Some(own)) if token.is("collate") => {
                    *own = Some(name.to_ascii_uppercase())
                }
                _ => {}
            }
        }
        Ok(definition)
    }
}
