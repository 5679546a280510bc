//! Splits a statement into tokens, by Postgres's rules or by SQLite's.

use crate::sql::{Ident, Refusal};

/// Postgres cuts longer names to this many bytes.
const MAX_NAME_BYTES: usize = 63;
const OPERATOR_CHARACTERS: &str = "+-*/<>=~!@#%^&|`?";

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Token {
    /// An unquoted name or keyword, in lower case.
    Word(Ident),
    Quoted(Ident),
    Text(String),
    Bits(char, String),
    Number(String),
    Param(usize),
    /// SQLite's `?`, which takes the next number.
    NextParam,
    Operator(String),
    Mark(&'static str),
    End,
}

/// How a database's text falls into tokens.
pub(super) struct Lexicon {
    pub skip_blanks: fn(&mut Lexer<'_>) -> Lexed<()>,
    pub token: fn(&mut Lexer<'_>) -> Lexed<Token>,
    pub takes_text_as_a_name: bool,
}

/// Each token, with the offset at which it starts.
pub(super) fn tokenize(sql: &str, lexicon: &Lexicon) -> Result<Vec<(Token, usize)>, Refusal> {
    let mut lexer = Lexer { rest: sql };
    let mut tokens = Vec::new();
    loop {
        let skipped = (lexicon.skip_blanks)(&mut lexer);
        let at = sql.len() - lexer.rest.len();
        if skipped.is_ok() && lexer.rest.is_empty() {
            return Ok(tokens);
        }
        match skipped.and_then(|()| (lexicon.token)(&mut lexer)) {
            Ok(token) => tokens.push((token, at)),
            Err(cause) => return Err(super::unreadable(sql, at, cause)),
        }
    }
}

pub(super) type Lexed<T> = Result<T, &'static str>;

pub(super) struct Lexer<'a> {
    pub rest: &'a str,
}

pub(super) fn starts_word(c: char) -> bool {
    c.is_ascii_alphabetic() || c == '_' || !c.is_ascii()
}

fn is_blank(c: char) -> bool {
    c.is_ascii_whitespace() || c == '\u{b}'
}

fn name(mut text: String) -> Ident {
    text.truncate(text.floor_char_boundary(MAX_NAME_BYTES));
    text
}

impl<'a> Lexer<'a> {
    pub fn advance(&mut self, bytes: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at_checked(bytes).unwrap_or((self.rest, ""));
        self.rest = rest;
        taken
    }

    pub fn take_while(&mut self, wanted: impl Fn(char) -> bool) -> &'a str {
        self.advance(self.rest.find(|c| !wanted(c)).unwrap_or(self.rest.len()))
    }

    pub fn eat(&mut self, prefix: &str) -> bool {
        let found = self.rest.get(..prefix.len()).is_some_and(|start| start.eq_ignore_ascii_case(prefix));
        self.advance(if found { prefix.len() } else { 0 });
        found
    }

    pub fn next(&mut self) -> Option<char> {
        let c = self.rest.chars().next()?;
        self.advance(c.len_utf8());
        Some(c)
    }

    fn skip_space_and_line_comments(&mut self) {
        while !self.take_while(is_blank).is_empty() || self.rest.starts_with("--") {
            if self.eat("--") {
                self.take_while(|c| c != '\n' && c != '\r');
            }
        }
    }

    pub fn skip_blanks(&mut self) -> Lexed<()> {
        self.skip_space_and_line_comments();
        while self.eat("/*") {
            let mut depth = 1usize;
            while depth > 0 {
                if self.eat("/*") {
                    depth += 1;
                } else if self.eat("*/") {
                    depth -= 1;
                } else {
                    self.next().ok_or("a comment is never closed")?;
                }
            }
            self.skip_space_and_line_comments();
        }
        Ok(())
    }

    pub fn token(&mut self) -> Lexed<Token> {
        let mut ahead = self.rest.chars();
        match (ahead.next().unwrap_or_default(), ahead.next().unwrap_or_default()) {
            ('\'', _) => self.string(false).map(Token::Text),
            ('"', _) => self.quoted().map(name).map(Token::Quoted),
            ('e' | 'E', '\'') => self.after(1).string(true).map(Token::Text),
            ('n' | 'N', '\'') => Ok(self.after(1)).map(|_| Token::Word("nchar".into())),
            (base @ ('b' | 'B' | 'x' | 'X'), '\'') => {
                let digits = self.after(1).string(false)?;
                digits
                    .bytes()
                    .all(|c| c.is_ascii_hexdigit())
                    .then(|| Token::Bits(base.to_ascii_uppercase(), digits))
                    .ok_or("a bit string holds only digits")
            }
            ('u' | 'U', '&') if ahead.as_str().starts_with('\'') => {
                unicode(&self.after(2).string(false)?, self.unicode_escape()?).map(Token::Text)
            }
            ('u' | 'U', '&') if ahead.as_str().starts_with('"') => {
                unicode(&self.after(2).quoted()?, self.unicode_escape()?).map(name).map(Token::Quoted)
            }
            ('$', '0'..='9') => {
                let number = self.after(1).take_while(|c| c.is_ascii_digit()).parse::<u16>();
                number
                    .ok()
                    .filter(|number| *number > 0)
                    .map(|number| Token::Param(number.into()))
                    .ok_or("parameters go from $1 to $65535")
            }
            ('$', _) => self.dollar_quoted().map(Token::Text),
            ('0'..='9', _) | ('.', '0'..='9') => self.number(),
            (c, _) if starts_word(c) => Ok(Token::Word(name(
                self.take_while(|c| starts_word(c) || c.is_ascii_digit() || c == '$').to_ascii_lowercase(),
            ))),
            (c, _) if OPERATOR_CHARACTERS.contains(c) => self.operator(),
            _ => ["::", ":=", ":", "(", ")", "[", "]", ",", ".", ";"]
                .into_iter()
                .find(|mark| self.eat(mark))
                .map(Token::Mark)
                .ok_or("this character is not SQL"),
        }
    }

    pub fn after(&mut self, bytes: usize) -> &mut Self {
        self.advance(bytes);
        self
    }

    fn quoted(&mut self) -> Lexed<String> {
        let text = self.doubling("\"").ok_or("a quoted name is never closed")?;
        if text.is_empty() { Err("a quoted name is empty") } else { Ok(text) }
    }

    /// The text between two of `quote`, within which it is written twice.
    pub fn doubling(&mut self, quote: &str) -> Option<String> {
        let mut text = String::new();
        self.advance(1);
        loop {
            text.push_str(self.take_while(|c| !quote.contains(c)));
            self.next()?;
            if !self.eat(quote) {
                return Some(text);
            }
            text.push_str(quote);
        }
    }

    fn string(&mut self, escapes: bool) -> Lexed<String> {
        let mut bytes = Vec::new();
        self.advance(1);
        loop {
            bytes.extend(self.take_while(|c| c != '\'' && !(escapes && c == '\\')).bytes());
            match self.next().ok_or("a string is never closed")? {
                '\\' => self.escape(&mut bytes)?,
                _ if self.eat("'") => bytes.push(b'\''),
                _ if self.continues_on_next_line() => {}
                _ => {
                    return String::from_utf8(bytes)
                        .ok()
                        .filter(|text| !text.contains('\0'))
                        .ok_or("a string's escapes do not give valid text");
                }
            }
        }
    }

    fn continues_on_next_line(&mut self) -> bool {
        let mut ahead = Self { rest: self.rest };
        ahead.skip_space_and_line_comments();
        let gap = self.rest.get(..self.rest.len() - ahead.rest.len()).unwrap_or_default();
        let continues = gap.contains(['\n', '\r']) && ahead.eat("'");
        if continues {
            self.rest = ahead.rest;
        }
        continues
    }

    /// From `least` to `most` digits.
    fn digits(&mut self, radix: u32, least: usize, most: usize) -> Option<u32> {
        let count = self.rest.chars().take(most).take_while(|c| c.is_digit(radix)).count();
        (count >= least).then(|| u32::from_str_radix(self.advance(count), radix).ok())?
    }

    fn escape(&mut self, bytes: &mut Vec<u8>) -> Lexed<()> {
        if let Some(byte) = self.digits(8, 1, 3) {
            bytes.push(byte as u8);
            return Ok(());
        }
        let c = match self.next().ok_or("a string is never closed")? {
            'x' => {
                bytes.push(self.digits(16, 1, 2).map_or(b'x', |byte| byte as u8));
                return Ok(());
            }
            'u' => self.code_point(4, "\\u")?,
            'U' => self.code_point(8, "\\u")?,
            'b' => '\u{8}',
            'f' => '\u{c}',
            'n' => '\n',
            'r' => '\r',
            't' => '\t',
            other => other,
        };
        bytes.extend(c.encode_utf8(&mut [0; 4]).bytes());
        Ok(())
    }

    /// A code point, or a surrogate pair whose second half begins with `second`.
    fn code_point(&mut self, digits: usize, second: &str) -> Lexed<char> {
        let c = self.digits(16, digits, digits).and_then(|first| match first {
            0xd800..0xdc00 if self.eat(second) => {
                char::decode_utf16([first as u16, self.digits(16, 4, 4)? as u16]).next()?.ok()
            }
            _ => char::from_u32(first),
        });
        c.filter(|c| *c != '\0').ok_or("a Unicode escape is not valid")
    }

    /// The character that a following `UESCAPE` names, or else a backslash.
    fn unicode_escape(&mut self) -> Lexed<char> {
        let mut ahead = Self { rest: self.rest };
        ahead.skip_blanks()?;
        if !ahead.take_while(|c| starts_word(c) || c.is_ascii_digit() || c == '$').eq_ignore_ascii_case("uescape") {
            return Ok('\\');
        }
        ahead.skip_blanks()?;
        let escapes = ahead.eat("e");
        let text = if ahead.rest.starts_with('\'') { ahead.string(escapes)? } else { String::new() };
        self.rest = ahead.rest;
        let fits = |c: &char| c.is_ascii() && !c.is_ascii_hexdigit() && !is_blank(*c) && !"+'\"".contains(*c);
        text.parse().ok().filter(fits).ok_or("`UESCAPE` needs one character that is no digit, quote, `+` or space")
    }

    fn dollar_quoted(&mut self) -> Lexed<String> {
        let tag = self.after(1).take_while(|c| starts_word(c) || c.is_ascii_digit());
        let parts = self.eat("$").then(|| self.rest.split_once(&format!("${tag}$"))).flatten();
        let (text, rest) = parts.ok_or("a dollar-quoted string is never closed")?;
        self.rest = rest;
        Ok(text.to_owned())
    }

    fn number(&mut self) -> Lexed<Token> {
        let start = self.rest;
        let digit = |c: char| c.is_ascii_digit();
        self.take_while(digit);
        if self.eat(".") {
            self.take_while(digit);
        }
        let exponent = self.eat("e-") || self.eat("e+") || self.eat("e");
        // Versions of Postgres disagree on where `1_000` and `0x1f` end.
        if exponent && self.take_while(digit).is_empty() || self.rest.starts_with(starts_word) {
            return Err("a number is written in plain decimal digits");
        }
        Ok(Token::Number(start.get(..start.len() - self.rest.len()).unwrap_or_default().to_owned()))
    }

    fn operator(&mut self) -> Lexed<Token> {
        let mut length = 0;
        while length <= MAX_NAME_BYTES
            && self.rest.get(length..).is_some_and(|rest| {
                rest.starts_with(|c| OPERATOR_CHARACTERS.contains(c))
                    && !rest.starts_with("--")
                    && !rest.starts_with("/*")
            })
        {
            length += 1;
        }
        if length > MAX_NAME_BYTES {
            return Err("an operator is too long");
        }
        let run = self.rest.get(..length).unwrap_or_default();
        // `a<-1` compares with minus one, but `a@-1` has the operator `@-`.
        if !run.contains(|c| "~!@#%^&|`?".contains(c)) {
            length = run.trim_end_matches(['+', '-']).len().max(1);
        }
        Ok(match self.advance(length) {
            "=>" => Token::Mark(":="),
            "!=" => Token::Operator("<>".into()),
            symbol => Token::Operator(symbol.into()),
        })
    }
}

/// The text of `U&'…'` or `U&"…"`.
fn unicode(escaped: &str, escape: char) -> Lexed<String> {
    let mark = escape.to_string();
    let mut lexer = Lexer { rest: escaped };
    let mut text = String::new();
    while let Some(c) = lexer.next() {
        text.push(match c {
            _ if c != escape => c,
            _ if lexer.eat(&mark) => escape,
            _ if lexer.eat("+") => lexer.code_point(6, &mark)?,
            _ => lexer.code_point(4, &mark)?,
        });
    }
    Ok(text)
}
