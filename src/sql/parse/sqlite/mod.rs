//! Where SQLite's grammar differs from that of Postgres. It gives the same tree.

#[cfg(feature = "sqlite")]
mod definition;
mod expr;
mod source;
mod token;
#[cfg(feature = "sqlite")]
mod trigger;

#[cfg(feature = "sqlite")]
pub(crate) use {
    definition::Definition,
    trigger::{Event, Trigger},
};

use super::grammar::Grammar;
use super::keywords::{SQLITE_NO_ALIASES, SQLITE_RESERVED};
use super::token::Lexicon;
use super::{Parsed, Parser, Token};
use crate::sql::Refusal;
use crate::sql::written::{Expr, Item};

pub(super) static GRAMMAR: Grammar = Grammar {
    lexicon: Lexicon {
        skip_blanks: |lexer| lexer.skip_sqlite_blanks(),
        token: |lexer| lexer.sqlite_token(),
        takes_text_as_a_name: true,
    },
    reserved: &[SQLITE_RESERVED],
    folds_names_late: true,
    at_no_alias: |parser| parser.at_any(SQLITE_NO_ALIASES) || parser.at("window") && parser.ahead(2).is("as"),
    has_bare_labels: false,
    has_commands: false,
    has_alias_lists: false,
    has_inheritance: false,
    intersects_first: false,
    extends_enclosed_queries: false,
    has_limit_pairs: true,
    assigns_to_fields: false,
    has_write_hints: true,
    quantifiers: &[],
    binding: |parser| parser.sqlite_binding(),
    test: |parser, left| parser.sqlite_test(left),
    signed: |parser| parser.sqlite_prefixed(),
    source: |parser| parser.sqlite_sources(),
    name_item: |parser, item, start| parser.name_by_text(item, start),
};

/// Gives each `?` its number.
pub(super) fn number_parameters(tokens: &mut [(Token, usize)]) -> Parsed<()> {
    let has_numbers = tokens.iter().any(|(token, _)| matches!(token, Token::Param(_)));
    for ((token, _), number) in tokens.iter_mut().filter(|(token, _)| *token == Token::NextParam).zip(1..) {
        // sqlx and SQLite would count them differently.
        if has_numbers {
            return Err(Refusal::unsupported("`?` beside numbered parameters", "number all of them, or none"));
        }
        *token = Token::Param(number);
    }
    Ok(())
}

impl Parser<'_> {
    /// SQLite names a column without an alias by the text of its expression, which printing would change.
    fn name_by_text(&self, item: &mut Item, start: usize) -> Parsed<()> {
        if item.alias.as_deref().is_some_and(is_truth) {
            // `TRUE` would then mean that column, in the guards too.
            return Err(Refusal::unsupported("a column named `true` or `false`", "give it another name"));
        }
        let text = self.sql.get(start..self.offset()).unwrap_or_default().trim();
        // Within a statement, a column keeps its name under a collation.
        let named = if self.depth > 1 { item.expr.without_collation() } else { &item.expr };
        if item.alias.is_none() && !matches!(named, Expr::Column(_) | Expr::Star(_)) && !is_truth(text) {
            item.alias = Some(text.to_owned());
        }
        Ok(())
    }

    /// What follows `INSERT` or `UPDATE`. All but these two ways with a conflict undo or keep too much.
    pub(super) fn resolution(&mut self) -> Parsed<Option<&'static str>> {
        if self.at_any(&["or replace", "replace"]) {
            let construct = "`REPLACE`, which deletes the rows in its way,";
            return Err(Refusal::unsupported(construct, "use `INSERT … ON CONFLICT DO UPDATE`"));
        }
        if self.at_any(&["or fail", "or rollback"]) {
            return Err(Refusal::unsupported("`OR FAIL` or `OR ROLLBACK`", "leave it out"));
        }
        Ok(self.eat_any(&["OR IGNORE", "OR ABORT"]))
    }
}

pub(crate) fn is_truth(name: &str) -> bool {
    name.eq_ignore_ascii_case("true") || name.eq_ignore_ascii_case("false")
}
