//! Type names. The standard's keyword spellings become the names that the catalog uses.

use super::{Parsed, Parser, Token};
use crate::sql::written::Expr;
use crate::sql::{Literal, TypeName};

/// Longer phrases come before those that they begin with.
const KEYWORD_TYPES: &[(&str, &str)] = &[
    ("int", "int4"),
    ("integer", "int4"),
    ("smallint", "int2"),
    ("bigint", "int8"),
    ("real", "float4"),
    ("double precision", "float8"),
    ("float", "float8"),
    ("decimal", "numeric"),
    ("dec", "numeric"),
    ("numeric", "numeric"),
    ("boolean", "bool"),
    ("bit varying", "varbit"),
    ("bit", "bit"),
    ("character varying", "varchar"),
    ("char varying", "varchar"),
    ("nchar varying", "varchar"),
    ("national character varying", "varchar"),
    ("varchar", "varchar"),
    ("character", "bpchar"),
    ("char", "bpchar"),
    ("nchar", "bpchar"),
    ("national character", "bpchar"),
    ("timestamp", "timestamp"),
    ("time", "time"),
    ("interval", "interval"),
];

const INTERVAL_FIELDS: &[&str] = &["YEAR", "MONTH", "DAY", "HOUR", "MINUTE", "SECOND"];

impl Parser<'_> {
    pub(super) fn type_name(&mut self) -> Parsed<TypeName> {
        let keyword = self.at_any(&["bit", "char", "character", "nchar", "national"]);
        let mut ty = self.simple_type().ok_or_else(|| self.unexpected("a type"))?;
        if keyword && ty.modifiers.is_empty() && matches!(ty.name.as_str(), "bit" | "bpchar") {
            ty.modifiers.push(Literal::Number("1".into()));
        }
        self.interval_fields(&mut ty).ok_or_else(|| self.unexpected("the fields of an interval"))?;
        ty.array = self.eat("array");
        while self.eat("[") {
            self.literal();
            self.expect("]")?;
            ty.array = true;
        }
        Ok(ty)
    }

    /// `date '2020-01-28'` and its like, if that is what comes next.
    pub(super) fn typed_literal(&mut self) -> Option<Expr> {
        let start = self.position;
        let literal = self.simple_type().and_then(|mut ty| {
            let Token::Text(text) = self.next() else { return None };
            self.interval_fields(&mut ty)?;
            Some(Expr::text(text).cast(ty))
        });
        if literal.is_none() {
            self.position = start;
        }
        literal
    }

    fn simple_type(&mut self) -> Option<TypeName> {
        let keyword = KEYWORD_TYPES.iter().find(|(phrase, _)| self.eat(phrase));
        let mut ty = match keyword {
            Some((_, name)) => TypeName::built_in(name),
            None if self.is_identifier(0) => {
                let first = self.label().ok()?;
                let (schema, name) = if self.eat(".") { (Some(first), self.label().ok()?) } else { (None, first) };
                TypeName { schema, name, ..TypeName::default() }
            }
            None => return None,
        };
        ty.modifiers = self.modifiers()?;
        match (keyword.map(|(phrase, _)| *phrase), ty.modifiers.as_slice()) {
            (Some("float"), [Literal::Number(bits)]) => {
                ty = TypeName::built_in(if bits.parse::<u8>().ok()? <= 24 { "float4" } else { "float8" })
            }
            (Some("time" | "timestamp"), _) if !self.eat("without time zone") && self.eat("with time zone") => {
                ty.name.push_str("tz")
            }
            // By its catalog name, the first modifier would be the fields.
            (Some("interval"), [_]) => ty.fields.push("INTERVAL"),
            _ => {}
        }
        Some(ty)
    }

    fn modifiers(&mut self) -> Option<Vec<Literal>> {
        let mut modifiers = Vec::new();
        if self.eat("(") {
            loop {
                modifiers.push(match self.next() {
                    Token::Number(digits) => Literal::Number(digits),
                    Token::Word(text) | Token::Quoted(text) | Token::Text(text) => Literal::Text(text),
                    _ => return None,
                });
                if self.eat_any(&[",", ")"])? == ")" {
                    break;
                }
            }
        }
        Some(modifiers)
    }

    fn interval_fields(&mut self, ty: &mut TypeName) -> Option<()> {
        if ty.name == "interval"
            && ty.modifiers.is_empty()
            && let Some(first) = self.eat_any(INTERVAL_FIELDS)
        {
            ty.fields = vec!["INTERVAL", first];
            if self.eat("to") {
                ty.fields.extend(["TO", self.eat_any(INTERVAL_FIELDS)?]);
            }
            ty.modifiers = self.modifiers()?;
        }
        Some(())
    }
}
