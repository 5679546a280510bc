//! Where the databases' grammars part. Postgres's answers are here, and SQLite's in its folder.

use super::expr::Binding;
use super::keywords::{FUNCTIONS_ONLY, RESERVED};
use super::token::Lexicon;
use super::{Parsed, Parser};
use crate::sql::written::{Expr, Item, Source};

pub(super) struct Grammar {
    pub lexicon: Lexicon,
    /// The words that are a name only if they are quoted.
    pub reserved: &'static [&'static [&'static str]],
    /// Whether a name in lower case stands for the spellings that it may have.
    pub folds_names_late: bool,
    /// Whether a keyword comes next that is no alias without `AS`.
    pub at_no_alias: fn(&Parser<'_>) -> bool,
    /// Whether a keyword may be an item's label without `AS`.
    pub has_bare_labels: bool,
    /// Whether it has `SET LOCAL` and its kin.
    pub has_commands: bool,
    /// Whether an alias can rename columns.
    pub has_alias_lists: bool,
    /// Whether a table has children, which `table *` includes.
    pub has_inheritance: bool,
    /// Whether `INTERSECT` binds more tightly than the other set operations.
    pub intersects_first: bool,
    /// Whether the clauses after `(SELECT …)` are that select's own, and see its tables.
    pub extends_enclosed_queries: bool,
    /// Whether it has `LIMIT offset, count`.
    pub has_limit_pairs: bool,
    /// Whether `SET column.field` assigns to a part.
    pub assigns_to_fields: bool,
    /// Whether a write takes `OR IGNORE` and `INDEXED BY`, and `REPLACE` is one.
    pub has_write_hints: bool,
    pub quantifiers: &'static [&'static str],
    /// How tightly the operator that comes next binds.
    pub binding: fn(&Parser<'_>) -> Option<Binding>,
    /// Reads what follows an operand at the level of `IS`.
    pub test: fn(&mut Parser<'_>, Expr) -> Parsed<Expr>,
    /// Reads an operand with its signs.
    pub signed: fn(&mut Parser<'_>) -> Parsed<Expr>,
    /// Reads an item of `FROM` with its joins.
    pub source: fn(&mut Parser<'_>) -> Parsed<Source>,
    /// Gives an item, which began at this offset, the alias that keeps its name.
    pub name_item: fn(&Parser<'_>, &mut Item, usize) -> Parsed<()>,
}

pub(super) static POSTGRES: Grammar = Grammar {
    lexicon: Lexicon {
        skip_blanks: |lexer| lexer.skip_blanks(),
        token: |lexer| lexer.token(),
        takes_text_as_a_name: false,
    },
    reserved: &[RESERVED, FUNCTIONS_ONLY],
    folds_names_late: false,
    at_no_alias: |_| false,
    has_bare_labels: true,
    has_commands: true,
    has_alias_lists: true,
    has_inheritance: true,
    intersects_first: true,
    extends_enclosed_queries: true,
    has_limit_pairs: false,
    assigns_to_fields: true,
    has_write_hints: false,
    quantifiers: &["any (", "some (", "all ("],
    binding: |parser| parser.postgres_binding(),
    test: |parser, left| parser.is(left),
    signed: |parser| parser.signed(),
    source: |parser| parser.joins(),
    name_item: |_, _, _| Ok(()),
};
