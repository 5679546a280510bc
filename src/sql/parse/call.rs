//! Function calls, windows, and the keyword forms that look like calls.

use super::expr::Binding;
use super::{Parsed, Parser, Token};
use crate::sql::written::{Call, Expr, Part};
use crate::sql::{Form, Literal, Subquery};

const SESSION_VALUES: &[&str] = &[
    "current_date",
    "current_time",
    "current_timestamp",
    "localtime",
    "localtimestamp",
    "current_user",
    "current_role",
    "session_user",
    "user",
    "current_catalog",
    "current_schema",
];

const BRACKETED: &[(&str, &str, Form)] = &[
    ("coalesce (", "COALESCE(", Form::Choice("coalesce")),
    ("nullif (", "NULLIF(", Form::Choice("nullif")),
    ("greatest (", "GREATEST(", Form::Choice("greatest")),
    ("least (", "LEAST(", Form::Choice("least")),
    ("row (", "ROW(", Form::Row),
    ("grouping (", "GROUPING(", Form::Grouping),
];

impl Parser<'_> {
    pub(super) fn special_form(&mut self) -> Parsed<Option<Expr>> {
        if !matches!(self.peek(), Token::Word(_)) {
            return Ok(None);
        }
        if let Some((_, open, form)) = BRACKETED.iter().find(|(phrase, ..)| self.eat(phrase)) {
            return Ok(Some(Expr::bracketed(*form, open, self.exprs_until(")")?, ")")));
        }
        if let Some(name) = self.eat_any(SESSION_VALUES) {
            let mut parts = vec![Part::Word(name)];
            if !self.eat("( )") && self.at("(") {
                let precision =
                    self.enclosed(|parser| parser.literal().ok_or_else(|| parser.unexpected("a precision")))?;
                parts.extend([Part::Word("("), Part::Expr(Expr::Literal(precision)), Part::Word(")")]);
            }
            return Ok(Some(Expr::Syntax(Form::Session(name), parts)));
        }
        let openings = [
            "default",
            "case",
            "cast (",
            "exists (",
            "array (",
            "array [",
            "extract (",
            "position (",
            "substring (",
            "overlay (",
            "trim (",
            "normalize (",
        ];
        let Some(opening) = self.eat_any(&openings) else {
            return Ok(None);
        };
        let form = match opening {
            "default" => return Ok(Some(Expr::Default)),
            "case" => return self.case().map(Some),
            "array [" => return self.array("ARRAY[").map(Some),
            "cast (" => {
                let inner = self.expr()?;
                self.expect("as")?;
                inner.cast(self.type_name()?)
            }
            "exists (" => self.query()?.into_expr(Subquery::Exists),
            "array (" => self.query()?.into_expr(Subquery::Array),
            _ => self.keyword_call(opening.trim_end_matches(" ("))?,
        };
        self.expect(")")?;
        Ok(Some(form))
    }

    pub(super) fn exprs_until(&mut self, close: &str) -> Parsed<Vec<Expr>> {
        let items = if self.at(close) { Vec::new() } else { self.list(Self::expr)? };
        self.expect(close)?;
        Ok(items)
    }

    fn array(&mut self, open: &'static str) -> Parsed<Expr> {
        if !self.at("[") {
            return Ok(Expr::bracketed(Form::Array, open, self.exprs_until("]")?, "]"));
        }
        let rows = self.nested(|parser| parser.list(|parser| parser.expect("[").and_then(|()| parser.array("["))))?;
        self.expect("]")?;
        Ok(Expr::bracketed(Form::Array, open, rows, "]"))
    }

    pub(super) fn case(&mut self) -> Parsed<Expr> {
        let mut parts = vec![Part::Word("CASE")];
        if !self.at("when") {
            parts.push(Part::Expr(self.expr()?));
        }
        while self.eat("when") {
            parts.extend([Part::Word("WHEN"), Part::Expr(self.expr()?)]);
            self.expect("then")?;
            parts.extend([Part::Word("THEN"), Part::Expr(self.expr()?)]);
        }
        if self.eat("else") {
            parts.extend([Part::Word("ELSE"), Part::Expr(self.expr()?)]);
        }
        self.expect("end")?;
        parts.push(Part::Word("END"));
        Ok(Expr::Syntax(Form::Case, parts))
    }

    /// The plain call that Postgres makes of `substring(a FROM b)` and its like.
    fn keyword_call(&mut self, mut name: &str) -> Parsed<Expr> {
        let mut args = Vec::new();
        match name {
            "extract" => {
                let field = self.literal().map_or_else(|| self.label().map(Literal::Text), Ok)?;
                self.expect("from")?;
                args.extend([Expr::Literal(field), self.expr()?]);
            }
            "position" => {
                let sought = self.tighter_than(Binding::Membership)?;
                self.expect("in")?;
                args.extend([self.expr()?, sought]);
            }
            "trim" => {
                name = match self.eat_any(&["leading", "trailing", "both"]) {
                    Some("leading") => "ltrim",
                    Some("trailing") => "rtrim",
                    _ => "btrim",
                };
                let first = if self.at("from") { Vec::new() } else { self.list(Self::expr)? };
                args = self.list_after("from", Self::expr)?;
                args.extend(first);
            }
            "normalize" => {
                args.push(self.expr()?);
                args.extend(self.after(",", Self::label)?.map(|form| Expr::text(form.to_uppercase())));
            }
            _ => {
                args = self.list(Self::expr)?;
                args.extend(self.after("placing", Self::expr)?);
                let length = self.after("for", Self::expr)?;
                let start = self.after("from", Self::expr)?;
                match (start, length) {
                    (None, Some(length)) => args.extend([Expr::number(1), length.cast_to("int4")]),
                    (start, length) => args.extend(start.into_iter().chain(length)),
                }
                for word in ["for", "similar", "escape"] {
                    args.extend(self.after(word, Self::expr)?);
                }
            }
        }
        Ok(Expr::call(name, args))
    }

    pub(super) fn call(&mut self) -> Parsed<Expr> {
        let (schema, name) = self.qualified(Self::label)?;
        self.expect("(")?;
        let mut call =
            Call { schema, name, distinct: self.eat_any(&["distinct", "all"]) == Some("distinct"), ..Call::default() };
        if self.eat("*") {
            call.args.push(Expr::star());
        } else if !self.at(")") {
            call.args = self.list(Self::argument)?;
        }
        call.order = self.list_after("order by", Self::sort_key)?;
        self.expect(")")?;
        if call.order.is_empty() && self.eat("within group ( order by") {
            (call.order, call.within_group) = (self.list(Self::sort_key)?, true);
            self.expect(")")?;
        }
        if self.eat("filter ( where") {
            call.filter = Some(self.expr()?);
            self.expect(")")?;
        }
        if self.eat("over") {
            call.over = Some(if self.at("(") {
                self.window()?
            } else {
                Expr::Syntax(Form::Clause, vec![Part::Name(vec![self.identifier()?])])
            });
        }
        Ok(Expr::Call(Box::new(call)))
    }

    fn argument(&mut self) -> Parsed<Expr> {
        let mut parts = Vec::from_iter(self.eat_any(&["VARIADIC"]).map(Part::Word));
        if self.ahead(1).is(":=") {
            parts.extend([Part::Name(vec![self.label()?]), Part::Word("=>")]);
            self.next();
        }
        let value = self.expr()?;
        if parts.is_empty() {
            return Ok(value);
        }
        parts.push(Part::Expr(value));
        Ok(Expr::Syntax(Form::Clause, parts))
    }

    pub(super) fn sort_key(&mut self) -> Parsed<Expr> {
        let mut parts = vec![Part::Expr(self.expr()?)];
        for phrases in [["ASC", "DESC", "USING <", "USING >"].as_slice(), &["NULLS FIRST", "NULLS LAST"]] {
            parts.extend(self.eat_any(phrases).map(Part::Word));
        }
        Ok(Expr::Syntax(Form::Clause, parts))
    }

    pub(super) fn window(&mut self) -> Parsed<Expr> {
        const UNITS: &[&str] = &["ROWS", "RANGE", "GROUPS"];
        self.expect("(")?;
        let mut parts = vec![Part::Word("(")];
        if self.is_identifier(0) && !self.at("partition") && !self.at_any(UNITS) {
            parts.push(Part::Name(vec![self.identifier()?]));
        }
        if self.eat("partition by") {
            parts.extend([Part::Word("PARTITION BY"), Part::List(self.list(Self::expr)?)]);
        }
        if self.eat("order by") {
            parts.extend([Part::Word("ORDER BY"), Part::List(self.list(Self::sort_key)?)]);
        }
        if let Some(units) = self.eat_any(UNITS) {
            parts.push(Part::Word(units));
            if self.eat("between") {
                parts.push(Part::Word("BETWEEN"));
                self.frame_bound(&mut parts)?;
                parts.push(Part::Word(self.expect_any(&["AND"])?));
            }
            self.frame_bound(&mut parts)?;
            parts.extend(
                self.eat_any(&["EXCLUDE CURRENT ROW", "EXCLUDE GROUP", "EXCLUDE TIES", "EXCLUDE NO OTHERS"])
                    .map(Part::Word),
            );
        }
        parts.push(Part::Word(self.expect_any(&[")"])?));
        Ok(Expr::Syntax(Form::Clause, parts))
    }

    fn frame_bound(&mut self, parts: &mut Vec<Part>) -> Parsed<()> {
        match self.eat_any(&["UNBOUNDED PRECEDING", "UNBOUNDED FOLLOWING", "CURRENT ROW"]) {
            Some(bound) => parts.push(Part::Word(bound)),
            None => parts.extend([Part::Expr(self.expr()?), Part::Word(self.expect_any(&["PRECEDING", "FOLLOWING"])?)]),
        }
        Ok(())
    }
}
