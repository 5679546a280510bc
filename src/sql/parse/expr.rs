//! Operators, by Postgres's precedence, and the operands between them.

use super::{Parsed, Parser, RESERVED, Token};
use crate::sql::written::{Expr, Part};
use crate::sql::{Form, Literal, Op, Refusal, Subquery};

/// How tightly an operator binds.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(super) enum Binding {
    Loosest,
    Or,
    And,
    Not,
    Is,
    Comparison,
    Membership,
    Other,
    Sum,
    Product,
    Power,
    Zone,
    Collate,
    Sign,
    Cast,
}

const TESTS: &[&str] = &["NULL", "NOT NULL", "TRUE", "NOT TRUE", "FALSE", "NOT FALSE", "UNKNOWN", "NOT UNKNOWN"];

impl Parser<'_> {
    pub(super) fn expr(&mut self) -> Parsed<Expr> {
        self.tighter_than(Binding::Loosest)
    }

    pub(super) fn tighter_than(&mut self, outer: Binding) -> Parsed<Expr> {
        self.nested(|parser| {
            let mut left = parser.prefixed()?;
            while let Some(binding) = (parser.grammar.binding)(parser).filter(|binding| *binding > outer) {
                if !matches!((&left, binding), (Expr::Or(_), Binding::Or) | (Expr::And(_), Binding::And)) {
                    parser.deepen()?;
                }
                left = parser.infix(left, binding)?;
            }
            Ok(left)
        })
    }

    pub(super) fn postgres_binding(&self) -> Option<Binding> {
        Some(match self.peek() {
            Token::Mark("::") => Binding::Cast,
            Token::Operator(symbol) => match symbol.as_str() {
                "=" | "<>" | "<" | "<=" | ">" | ">=" => Binding::Comparison,
                "+" | "-" => Binding::Sum,
                "*" | "/" | "%" => Binding::Product,
                "^" => Binding::Power,
                _ => Binding::Other,
            },
            Token::Word(_) if self.at_bare_label() => return None,
            Token::Word(word) => match word.as_str() {
                "or" => Binding::Or,
                "and" => Binding::And,
                "is" | "isnull" | "notnull" => Binding::Is,
                "between" | "in" | "like" | "ilike" | "overlaps" => Binding::Membership,
                "similar" if self.at("similar to") => Binding::Membership,
                "not" if ["between", "in", "like", "ilike", "similar"].iter().any(|word| self.ahead(1).is(word)) => {
                    Binding::Membership
                }
                "operator" if self.at("operator (") => Binding::Other,
                "at" if self.at("at time zone") => Binding::Zone,
                "collate" => Binding::Collate,
                _ => return None,
            },
            _ => return None,
        })
    }

    fn infix(&mut self, left: Expr, binding: Binding) -> Parsed<Expr> {
        match binding {
            Binding::Or | Binding::And => {
                self.next();
                let mut parts = match (left, binding) {
                    (Expr::Or(parts), Binding::Or) | (Expr::And(parts), Binding::And) => parts,
                    (left, _) => vec![left],
                };
                parts.push(self.tighter_than(binding)?);
                Ok(if binding == Binding::Or { Expr::Or(parts) } else { Expr::And(parts) })
            }
            Binding::Is => (self.grammar.test)(self, left),
            Binding::Membership => self.membership(left),
            Binding::Zone => {
                self.expect("at time zone")?;
                Ok(Expr::call("timezone", vec![self.tighter_than(binding)?, left]))
            }
            Binding::Collate => {
                self.next();
                let (schema, name) = self.qualified(Self::identifier)?;
                Ok(Expr::Syntax(
                    Form::Collate,
                    vec![
                        Part::Expr(left),
                        Part::Word("COLLATE"),
                        Part::Name(schema.into_iter().chain([name]).collect()),
                    ],
                ))
            }
            Binding::Cast => {
                self.next();
                Ok(left.cast(self.type_name()?))
            }
            _ => {
                let op = self.operator()?;
                self.right_side(left, op, binding)
            }
        }
    }

    fn operator(&mut self) -> Parsed<Op> {
        let spelled_out = self.eat("operator (");
        let schema = if spelled_out && self.ahead(1).is(".") { Some(self.identifier()?) } else { None };
        self.position += usize::from(schema.is_some());
        let Token::Operator(symbol) = self.peek().clone() else {
            return Err(self.unexpected("an operator"));
        };
        self.next();
        if spelled_out {
            self.expect(")")?;
        }
        Ok(Op { schema: schema.map(Into::into), symbol: symbol.into() })
    }

    fn right_side(&mut self, left: Expr, op: Op, binding: Binding) -> Parsed<Expr> {
        let Some(quantifier) = self.eat_any(self.grammar.quantifiers) else {
            return Ok(left.binary(op, self.tighter_than(binding)?));
        };
        let right = match <[Expr; 1]>::try_from(self.inside_parentheses()?) {
            Ok([Expr::Subquery(Subquery::Scalar, query)]) => Expr::Subquery(Subquery::Rows, query),
            Ok([array]) => array,
            Err(_) => return Err(self.unexpected("one array or subquery before this")),
        };
        Ok(Expr::Quantified { left: Box::new(left), op, all: quantifier == "all (", right: Box::new(right) })
    }

    pub(super) fn is(&mut self, left: Expr) -> Parsed<Expr> {
        if let Some(word) = self.eat_any(&["isnull", "notnull"]) {
            return Ok(left.is(if word == "isnull" { "NULL" } else { "NOT NULL" }));
        }
        if let Some(words) = self.eat_any(&["IS DISTINCT FROM", "IS NOT DISTINCT FROM"]) {
            return Ok(Expr::Syntax(
                Form::DistinctFrom,
                vec![Part::Expr(left), Part::Word(words), Part::Expr(self.tighter_than(Binding::Is)?)],
            ));
        }
        self.next();
        let start = self.position;
        let (negated, form) = (self.eat("not"), self.eat_any(&["NFC", "NFD", "NFKC", "NFKD"]));
        if self.eat("normalized") {
            let test = Expr::call("is_normalized", std::iter::once(left).chain(form.map(Expr::text)).collect());
            return Ok(if negated { !test } else { test });
        }
        self.position = start;
        Ok(left.is(self.expect_any(TESTS)?))
    }

    fn membership(&mut self, left: Expr) -> Parsed<Expr> {
        let operand = |parser: &mut Self| parser.tighter_than(Binding::Membership);
        if let Some(words) = self.eat_any(&["BETWEEN SYMMETRIC", "NOT BETWEEN SYMMETRIC", "BETWEEN", "NOT BETWEEN"]) {
            self.eat("asymmetric");
            let low = operand(self)?;
            self.expect("and")?;
            return Ok(left.between(words, low, operand(self)?));
        }
        if self.eat("overlaps") {
            let ends = |period: Expr| match period {
                Expr::Syntax(Form::Row, mut parts) => {
                    parts.iter_mut().flat_map(Part::exprs_mut).map(Expr::take).collect()
                }
                other => vec![other],
            };
            return Ok(Expr::call("overlaps", [ends(left), ends(operand(self)?)].into_iter().flatten().collect()));
        }
        let negated = self.eat("not");
        if self.eat("in") {
            let test = self.among(left)?;
            return Ok(if negated { !test } else { test });
        }
        let (symbol, escaper) = match self.expect_any(&["like", "ilike", "similar to"])? {
            "like" => ("~~", "like_escape"),
            "ilike" => ("~~*", "like_escape"),
            _ => ("~", "similar_to_escape"),
        };
        let mut test = self.right_side(
            left,
            Op::plain(format!("{}{symbol}", if negated { "!" } else { "" })),
            Binding::Membership,
        )?;
        if let Expr::Binary(_, _, pattern) = &mut test {
            let escape = self.after("escape", operand)?;
            if escape.is_some() || symbol == "~" {
                **pattern = Expr::call(escaper, std::iter::once(pattern.take()).chain(escape).collect());
            }
        }
        Ok(test)
    }

    /// The parentheses after `left IN`.
    pub(super) fn among(&mut self, left: Expr) -> Parsed<Expr> {
        self.expect("(")?;
        Ok(match <[Expr; 1]>::try_from(self.inside_parentheses()?) {
            Ok([Expr::Subquery(Subquery::Scalar, query)]) => {
                left.any(Op::plain("="), Expr::Subquery(Subquery::Rows, query))
            }
            Ok(only) => Expr::InList(Box::new(left), only.into()),
            Err(items) => Expr::InList(Box::new(left), items),
        })
    }

    /// An expression or a row, after its opening parenthesis.
    pub(super) fn parenthesized(&mut self) -> Parsed<Expr> {
        let items = <[Expr; 1]>::try_from(self.inside_parentheses()?);
        Ok(items.map_or_else(|items| Expr::bracketed(Form::Row, "(", items, ")"), |[only]| only))
    }

    fn prefixed(&mut self) -> Parsed<Expr> {
        if self.eat("not") {
            return Ok(!self.tighter_than(Binding::Not)?);
        }
        (self.grammar.signed)(self)
    }

    pub(super) fn signed(&mut self) -> Parsed<Expr> {
        let binding = match self.postgres_binding() {
            Some(Binding::Sum) => Binding::Sign,
            Some(Binding::Other) => Binding::Other,
            _ => return self.operand(),
        };
        Ok(Expr::Prefix(self.operator()?, Box::new(self.tighter_than(binding)?)))
    }

    /// A subquery or a list of expressions, and the closing parenthesis.
    fn inside_parentheses(&mut self) -> Parsed<Vec<Expr>> {
        let mut items =
            if self.starts_query() { vec![self.query()?.into_expr(Subquery::Scalar)] } else { self.list(Self::expr)? };
        // Only now does `((SELECT …) UNION …)` turn out to be a query.
        if let ([first @ Expr::Subquery(Subquery::Scalar, _)], true) = (items.as_mut_slice(), self.continues_query())
            && let Expr::Subquery(_, query) = first.take()
        {
            *first = self.query_from(*query)?.into_expr(Subquery::Scalar);
        }
        self.expect(")")?;
        Ok(items)
    }

    pub(super) fn literal(&mut self) -> Option<Literal> {
        let literal = match self.peek() {
            Token::Text(text) => Literal::Text(text.clone()),
            Token::Number(digits) => Literal::Number(digits.clone()),
            Token::Bits(base, digits) => Literal::Bits(*base, digits.clone()),
            Token::Word(word) if word == "null" => Literal::Null,
            Token::Word(word) if word == "true" || word == "false" => Literal::Bool(word == "true"),
            _ => return None,
        };
        self.position += 1;
        Some(literal)
    }

    pub(super) fn operand(&mut self) -> Parsed<Expr> {
        if let Some(literal) = self.literal() {
            return Ok(Expr::Literal(literal));
        }
        let subject = if let Token::Param(number) = *self.peek() {
            self.next();
            Expr::Param(number)
        } else if self.eat("(") {
            self.parenthesized()?
        } else if let Some(special) = self.special_form()? {
            return Ok(special);
        } else if let Some(typed) = self.typed_literal() {
            return Ok(typed);
        } else if self.at_call() {
            return self.call();
        } else {
            self.reference()?
        };
        self.indirection(subject)
    }

    pub(super) fn at_call(&self) -> bool {
        let reserved = matches!(self.peek(), Token::Word(word) if RESERVED.contains(&word.as_str()));
        self.peek().name(&self.grammar.lexicon).is_some()
            && !reserved
            && (self.ahead(1).is("(") || self.ahead(1).is(".") && self.ahead(3).is("("))
    }

    pub(super) fn reference(&mut self) -> Parsed<Expr> {
        if !self.is_identifier(0) {
            return Err(self.unexpected("an expression"));
        }
        let mut parts = vec![self.identifier()?];
        while self.eat(".") {
            parts = parts.into_iter().map(|qualifier| self.folded(qualifier)).collect();
            if parts.len() > 2 {
                return Err(Refusal::unsupported("a name with a database in it", "write it as `schema.table.column`"));
            }
            if self.eat("*") {
                return Ok(Expr::Star(parts));
            }
            parts.push(self.label()?);
        }
        Ok(Expr::Column(parts))
    }

    fn indirection(&mut self, mut subject: Expr) -> Parsed<Expr> {
        while self.at_any(&["[", "."]) {
            self.deepen()?;
            subject = if self.eat(". *") {
                Expr::Field(Box::new(subject), None)
            } else if self.eat(".") {
                Expr::Field(Box::new(subject), Some(self.label()?))
            } else {
                let mut parts = vec![Part::Expr(subject)];
                self.subscripts(&mut parts)?;
                Expr::Syntax(Form::Subscript, parts)
            };
        }
        Ok(subject)
    }

    pub(super) fn subscripts(&mut self, parts: &mut Vec<Part>) -> Parsed<()> {
        while self.eat("[") {
            parts.push(Part::Word("["));
            if !self.at(":") {
                parts.push(Part::Expr(self.expr()?));
            }
            if self.eat(":") {
                parts.push(Part::Word(":"));
                if !self.at("]") {
                    parts.push(Part::Expr(self.expr()?));
                }
            }
            self.expect("]")?;
            parts.push(Part::Word("]"));
        }
        Ok(())
    }
}
