//! The statements of Postgres's that applications send between their queries, and that touch no table.

use super::{Parsed, Parser, Token};
use crate::sql::written::{Command, Expr, Part};
use crate::sql::{Literal, Refusal};

const TRANSACTION_MODES: &[&str] = &[
    "ISOLATION LEVEL SERIALIZABLE",
    "ISOLATION LEVEL REPEATABLE READ",
    "ISOLATION LEVEL READ COMMITTED",
    "ISOLATION LEVEL READ UNCOMMITTED",
    "READ ONLY",
    "READ WRITE",
    "DEFERRABLE",
    "NOT DEFERRABLE",
];

impl Parser<'_> {
    /// None if the statement is of another kind.
    pub(super) fn command(&mut self) -> Parsed<Option<Command>> {
        let verbs =
            ["SET CONSTRAINTS", "SET TRANSACTION", "SET LOCAL TRANSACTION", "SET LOCAL", "SET", "SHOW", "NOTIFY"];
        let Some(verb) = self.grammar.has_commands.then(|| self.eat_any(&verbs)).flatten() else { return Ok(None) };
        let mut command =
            Command { parts: vec![Part::Word(verb)], setting: None, checks_constraints: verb == "SET CONSTRAINTS" };
        let parts = &mut command.parts;
        match verb {
            "SET CONSTRAINTS" => {
                parts.push(if self.eat("all") { Part::Word("ALL") } else { Part::List(self.list(Self::constraint)?) });
                parts.push(Part::Word(self.expect_any(&["DEFERRED", "IMMEDIATE"])?));
            }
            "SET TRANSACTION" | "SET LOCAL TRANSACTION" => {
                parts.push(Part::Word(self.expect_any(TRANSACTION_MODES)?));
                while self.eat(",") || self.at_any(TRANSACTION_MODES) {
                    parts.push(Part::Word(self.expect_any(TRANSACTION_MODES)?));
                }
            }
            "NOTIFY" => {
                parts.push(Part::Name(vec![self.identifier()?]));
                if let Some(payload) = self.after(",", Self::setting_value)? {
                    parts.extend([Part::Word(","), Part::Expr(payload)]);
                }
            }
            "SET" => {
                let construct = "a `SET` that outlasts the transaction, and so would hold for other principals,";
                return Err(Refusal::unsupported(construct, "use `SET LOCAL`, or a privileged handle"));
            }
            _ => {
                let is_zone = self.eat("time zone");
                let name = match self.eat("transaction isolation level") {
                    true => "transaction_isolation".into(),
                    false if is_zone => "timezone".into(),
                    false => self.setting_name()?,
                };
                parts.push(Part::Name(vec![name.clone()]));
                // `ROLE` and its kin have no `=`. They are refused by name.
                let has_values = verb == "SET LOCAL" && (is_zone || self.eat_any(&["=", "to"]).is_some());
                if has_values && (self.eat("default") || is_zone && self.eat("local")) {
                    parts.push(Part::Word("= DEFAULT"));
                } else if has_values {
                    parts.extend([Part::Word("="), Part::List(self.list(Self::setting_value)?)]);
                } else if verb == "SET LOCAL" {
                    let construct = format!("`SET LOCAL {}`", name.to_uppercase());
                    return Err(Refusal::unsupported(
                        &construct,
                        "write `SET LOCAL name = value`, or use a privileged handle",
                    ));
                }
                command.setting = Some(name);
            }
        }
        Ok(Some(command))
    }

    fn constraint(&mut self) -> Parsed<Expr> {
        let (schema, name) = self.qualified(Self::identifier)?;
        Ok(Expr::Column(schema.into_iter().chain([name]).collect()))
    }

    fn setting_name(&mut self) -> Parsed<String> {
        let mut name = self.label()?;
        while self.eat(".") {
            name = format!("{name}.{}", self.label()?);
        }
        Ok(name)
    }

    fn setting_value(&mut self) -> Parsed<Expr> {
        let sign = self.eat_any(&["-", "+"]);
        let value = match (self.peek(), sign) {
            (Token::Number(digits), _) => Literal::Number(format!("{}{digits}", sign.unwrap_or_default())),
            (Token::Text(text) | Token::Word(text) | Token::Quoted(text), None) => Literal::Text(text.clone()),
            _ => return Err(self.unexpected("a constant")),
        };
        self.next();
        Ok(Expr::Literal(value))
    }
}
