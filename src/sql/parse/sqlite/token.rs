//! SQLite's tokens.
//!
//! Only its own keywords become words. Every other name counts as quoted, so that no phrase of Postgres's, such as
//! `LATERAL` or `ARRAY`, is ever matched.

use crate::model::Dialect;
use crate::sql::parse::keywords::{SQLITE_FALLBACKS, SQLITE_RESERVED};
use crate::sql::parse::token::{Lexed, Lexer, Token, starts_word};

/// Longer symbols come before those that they begin with.
const SYMBOLS: &[&str] = &[
    "->>", "->", "||", "<<", ">>", "<=", ">=", "<>", "!=", "==", "<", ">", "=", "+", "-", "*", "/", "%", "&", "|", "~",
];

fn continues_word(c: char) -> bool {
    starts_word(c) || c.is_ascii_digit() || c == '$'
}

impl Lexer<'_> {
    /// Comments do not nest, and the end of the text closes one.
    pub(super) fn skip_sqlite_blanks(&mut self) -> Lexed<()> {
        loop {
            self.take_while(|c| c.is_ascii_whitespace() || c == '\u{feff}');
            if self.eat("--") {
                self.take_while(|c| c != '\n');
            } else if self.eat("/*") {
                self.rest = self.rest.split_once("*/").map_or("", |(_, rest)| rest);
            } else {
                return Ok(());
            }
        }
    }

    pub(super) fn sqlite_token(&mut self) -> Lexed<Token> {
        const UNCLOSED: &str = "a quoted name is never closed";
        let mut ahead = self.rest.chars();
        match (ahead.next().unwrap_or_default(), ahead.next().unwrap_or_default()) {
            ('\'', _) => self.doubling("'").map(Token::Text).ok_or("a string is never closed"),
            ('"', _) => self.doubling("\"").map(Token::Quoted).ok_or(UNCLOSED),
            ('`', _) => self.doubling("`").map(Token::Quoted).ok_or(UNCLOSED),
            ('[', _) => {
                let name = self.after(1).take_while(|c| c != ']');
                self.next().map(|_| Token::Quoted(name.to_owned())).ok_or(UNCLOSED)
            }
            ('x' | 'X', '\'') => {
                let digits = self.after(1).doubling("'");
                let whole =
                    |digits: &String| digits.len().is_multiple_of(2) && digits.bytes().all(|c| c.is_ascii_hexdigit());
                digits.filter(whole).map(|digits| Token::Bits('X', digits)).ok_or("a blob holds pairs of hex digits")
            }
            ('?' | '$', '0'..='9') => {
                let number = self.after(1).take_while(continues_word).parse().ok();
                let number = number.filter(|number| (1..=Dialect::Sqlite.max_parameters).contains(number));
                number.map(Token::Param).ok_or("parameters go from ?1 to ?32766")
            }
            ('?', _) => Ok(self.after(1)).map(|_| Token::NextParam),
            (':' | '@' | '$', c) if continues_word(c) => Err("sqlx binds no named parameter, so write `?` or `?1`"),
            ('0'..='9', _) | ('.', '0'..='9') => self.sqlite_number(),
            (c, _) if starts_word(c) => {
                let name = self.take_while(continues_word);
                let word = name.to_ascii_lowercase();
                let is_keyword = SQLITE_RESERVED.contains(&word.as_str()) || SQLITE_FALLBACKS.contains(&word.as_str());
                Ok(if is_keyword { Token::Word(word) } else { Token::Quoted(name.to_owned()) })
            }
            _ => match SYMBOLS.iter().find(|symbol| self.eat(symbol)) {
                Some(&"==") => Ok(Token::Operator("=".into())),
                Some(&"!=") => Ok(Token::Operator("<>".into())),
                Some(symbol) => Ok(Token::Operator((*symbol).into())),
                None => {
                    let mark = ["(", ")", ",", ".", ";"].into_iter().find(|mark| self.eat(mark));
                    mark.map(Token::Mark).ok_or("this character is not SQL")
                }
            },
        }
    }

    /// An underscore may stand between two digits.
    fn sqlite_number(&mut self) -> Lexed<Token> {
        let is_hex = self.eat("0x");
        let mut text = self.take_while(|c| continues_word(c) || c == '.' && !is_hex).to_owned();
        if let Some(sign) = ["+", "-"].into_iter().find(|sign| !is_hex && text.ends_with(['e', 'E']) && self.eat(sign))
        {
            text.extend([sign, self.take_while(continues_word)]);
        }
        let is_digit = |c: char| c.is_digit(if is_hex { 16 } else { 10 });
        let mut gaps = text.split('_').zip(text.split('_').skip(1));
        let digits = text.replace('_', "");
        let is_number =
            if is_hex { !digits.is_empty() && digits.chars().all(is_digit) } else { digits.parse::<f64>().is_ok() };
        if !is_number || !gaps.all(|(before, after)| before.ends_with(is_digit) && after.starts_with(is_digit)) {
            return Err("this is not a number");
        }
        Ok(Token::Number(if is_hex { format!("0x{digits}") } else { digits }))
    }
}
