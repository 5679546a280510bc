//! SQLite's `FROM` clause, in which commas and joins bind alike, from left to right.

use crate::sql::parse::source::JOINS;
use crate::sql::parse::{Parsed, Parser};
use crate::sql::written::{Expr, Join, JoinOn, Source};
use crate::sql::{JoinKind, Named, Refusal};

impl Parser<'_> {
    pub(super) fn sqlite_sources(&mut self) -> Parsed<Source> {
        self.nested(|parser| {
            let mut left = parser.sqlite_source()?;
            loop {
                let (natural, cross) = (parser.eat("natural"), parser.eat("cross"));
                let kind = match JOINS.iter().find(|(phrase, _)| parser.eat(phrase)) {
                    Some((_, kind)) if !cross || *kind == JoinKind::Inner => *kind,
                    _ if natural || cross => return Err(parser.unexpected("`JOIN`")),
                    _ if parser.eat(",") => JoinKind::Inner,
                    _ => return Ok(left),
                };
                let right = parser.sqlite_source()?;
                let on = match () {
                    () if natural => JoinOn::Natural,
                    () if parser.eat("on") => JoinOn::Condition(parser.expr()?),
                    () if parser.eat("using") => {
                        JoinOn::Using(parser.enclosed(|parser| parser.list(Self::identifier))?, None)
                    }
                    () if cross => JoinOn::Cross,
                    () => JoinOn::Condition(Expr::TRUE),
                };
                left = Source::Join(Box::new(Join { left, kind, right, on, alias: None }));
                parser.deepen()?;
            }
        })
    }

    fn sqlite_source(&mut self) -> Parsed<Source> {
        let mut source = match self.at("(") {
            true => self.enclosed(|parser| match parser.starts_query() {
                true => Ok(Source::Derived { lateral: false, query: Box::new(parser.query()?), alias: None }),
                false => parser.sqlite_sources(),
            })?,
            false => self.table_or_function()?,
        };
        match (self.alias()?, &mut source) {
            (None, _) => {}
            (
                given,
                Source::Table(Named { alias, .. }) | Source::Derived { alias, .. } | Source::Functions { alias, .. },
            ) => *alias = given,
            _ => return Err(Refusal::unsupported("an alias for a join", "name each table, or use a subquery")),
        }
        self.index_hint()?;
        Ok(source)
    }

    pub(super) fn table_or_function(&mut self) -> Parsed<Source> {
        Ok(match self.ahead(1).is("(") {
            true => Source::Functions { calls: vec![self.call()?], ordinality: false, alias: None },
            false => Source::Table(Named { table: self.table_name()?, alias: None }),
        })
    }

    /// Skips `INDEXED BY` or `NOT INDEXED`. It says nothing about the result, and a subquery takes none.
    pub(in crate::sql::parse) fn index_hint(&mut self) -> Parsed<()> {
        self.eat("not indexed");
        self.after("indexed by", Self::identifier).map(drop)
    }
}
