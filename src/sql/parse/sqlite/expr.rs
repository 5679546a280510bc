//! SQLite's operators, by its own precedence, and its few keyword forms.

use crate::model::Affinity;
use crate::sql::parse::expr::Binding;
use crate::sql::parse::{Parsed, Parser, Token};
use crate::sql::written::{Call, Expr, Part, Query};
use crate::sql::{Form, Op, Refusal, Subquery};

const MEMBERSHIP: &[&str] = &["between", "in", "like", "glob", "regexp", "match"];

impl Parser<'_> {
    /// All that tests for equality or membership binds alike here, and less tightly than `<`.
    pub(super) fn sqlite_binding(&self) -> Option<Binding> {
        Some(match self.peek() {
            Token::Operator(symbol) => match symbol.as_str() {
                "=" | "<>" => Binding::Is,
                "<" | "<=" | ">" | ">=" => Binding::Comparison,
                "&" | "|" | "<<" | ">>" => Binding::Other,
                "+" | "-" => Binding::Sum,
                "*" | "/" | "%" => Binding::Product,
                "||" | "->" | "->>" => Binding::Power,
                _ => return None,
            },
            _ if self.at("or") => Binding::Or,
            _ if self.at("and") => Binding::And,
            _ if self.at("collate") => Binding::Collate,
            _ if self.at_any(&["is", "isnull", "notnull", "not null"]) || self.at_any(MEMBERSHIP) => Binding::Is,
            _ if self.at("not") && MEMBERSHIP.iter().any(|word| self.ahead(1).is(word)) => Binding::Is,
            _ => return None,
        })
    }

    /// What follows `left` at the level of `=`.
    pub(super) fn sqlite_test(&mut self, left: Expr) -> Parsed<Expr> {
        let operand = |parser: &mut Self| parser.tighter_than(Binding::Is);
        if let Some(symbol) = self.eat_any(&["=", "<>"]) {
            return Ok(left.binary(Op::plain(symbol), operand(self)?));
        }
        if let Some(word) = self.eat_any(&["isnull", "notnull", "not null"]) {
            return Ok(left.is(if word == "isnull" { "NULL" } else { "NOT NULL" }));
        }
        if let Some(words) = self.eat_any(&["IS NOT DISTINCT FROM", "IS DISTINCT FROM", "IS NOT", "IS"]) {
            let parts = vec![Part::Expr(left), Part::Word(words), Part::Expr(operand(self)?)];
            return Ok(Expr::Syntax(Form::DistinctFrom, parts));
        }
        if let Some(words) = self.eat_any(&["BETWEEN", "NOT BETWEEN"]) {
            // Up to the `AND`, even an `=` belongs to the lower bound.
            let low = self.tighter_than(Binding::Not)?;
            self.expect("and")?;
            return Ok(left.between(words, low, operand(self)?));
        }
        let negated = self.eat("not");
        let test = match self.expect_any(&["in", "like", "glob", "regexp", "match"])? {
            "in" if self.eat("( )") => Expr::InList(Box::new(left), Vec::new()),
            "in" if self.at("(") => self.among(left)?,
            "in" => {
                let rows = Query::select([Expr::star()], [self.nested(Self::table_or_function)?], None);
                left.any(Op::plain("="), rows.into_expr(Subquery::Rows))
            }
            "match" => {
                let construct = "`MATCH`, whose ranking depends on hidden rows,";
                return Err(Refusal::unsupported(construct, "put the search into a view, or use a privileged handle"));
            }
            // SQLite makes these calls itself, and plans them alike.
            name => {
                let mut args = vec![operand(self)?, left];
                args.extend(self.after("escape", operand)?);
                Expr::Call(Box::new(Call { name: name.into(), args, ..Call::default() }))
            }
        };
        Ok(if negated { !test } else { test })
    }

    pub(super) fn sqlite_prefixed(&mut self) -> Parsed<Expr> {
        if let Some(symbol) = self.eat_any(&["-", "+", "~"]) {
            return Ok(Expr::Prefix(Op::plain(symbol), Box::new(self.tighter_than(Binding::Sign)?)));
        }
        // Before a dot, even a string is a name.
        if self.ahead(1).is(".") && self.is_identifier(0) {
            return self.reference();
        }
        if let Some(literal) = self.literal() {
            return Ok(Expr::Literal(literal));
        }
        if let Token::Param(number) = *self.peek() {
            self.next();
            return Ok(Expr::Param(number));
        }
        if let Some(name) = self.eat_any(&["current_date", "current_time", "current_timestamp"]) {
            return Ok(Expr::Syntax(Form::Session(name), vec![Part::Word(name)]));
        }
        let form = match self.eat_any(&["(", "case", "exists (", "cast ("]) {
            Some("(") => return self.parenthesized(),
            Some("case") => return self.case(),
            Some("exists (") => self.query()?.into_expr(Subquery::Exists),
            Some(_) => {
                let inner = self.expr()?;
                self.expect("as")?;
                inner.cast_as(self.affinity()?)
            }
            None if self.is_identifier(0) && self.ahead(1).is("(") => return self.call(),
            None => return self.reference(),
        };
        self.expect(")")?;
        Ok(form)
    }

    /// A type's name, of which nothing counts but the affinity that it gives.
    fn affinity(&mut self) -> Parsed<Affinity> {
        let mut words = vec![self.identifier()?];
        while self.is_identifier(0) {
            words.push(self.identifier()?);
        }
        if self.at("(") {
            self.enclosed(|parser| {
                parser.list(|parser| parser.literal().ok_or_else(|| parser.unexpected("a length")))
            })?;
        }
        Ok(Affinity::of(&words.join(" ")))
    }
}
