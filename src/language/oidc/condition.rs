//! Builds condition trees from a target or a condition.

use pest::Parser;
use pest::iterators::Pair;
use serde_json::Value;

use crate::language::MAX_PATH_STEPS;
use crate::language::fragment::Fragment;
use crate::rule::{Condition, Origin, Path, Pattern, Step, Strict, Term, Verb};
use crate::text::{Diagnostic, Report, Span};
use grammar::Rule as Kind;

mod grammar {
    #[derive(pest_derive::Parser)]
    #[grammar = "language/oidc/grammar.pest"]
    pub struct Grammar;
}

type Built<T> = Result<T, Diagnostic>;
type Node<'a> = Pair<'a, Kind>;

/// An expression is true, or a type error, or neither: false, or missing an attribute.
pub(super) struct Expression {
    pub holds: Condition,
    pub fails: Condition,
    /// It has a value: there is no type error and no missing attribute.
    pub is_sound: Condition,
}

pub(super) fn expression(text: &Fragment, report: &mut Report) -> Built<Expression> {
    text.check_nesting(None, None)?;
    let nodes = grammar::Grammar::parse(Kind::condition, &text.value).map_err(|error| explain(&error, text))?;
    text.split_letter(&nodes).into_iter().for_each(|warning| report.warn(warning));
    let mut builder = Builder { text, report, faults: Vec::new() };
    let value = nodes
        .filter(|node| node.as_rule() == Kind::any)
        .map(|node| builder.condition(node))
        .collect::<Built<Vec<_>>>()?;
    let is_sound = Condition::All(builder.faults.iter().map(|(fault, _)| fault.clone().negate()).collect()).shared();
    let holds = Condition::All([is_sound.clone()].into_iter().chain(value).collect()).shared();
    Ok(Expression { holds, fails: Condition::First(builder.faults).shared(), is_sound })
}

fn explain(error: &pest::error::Error<Kind>, text: &Fragment) -> Diagnostic {
    let (span, found) = text.fault(error);
    let help = match found {
        "(" | ")" => "there are no parentheses; `and` binds before `or`",
        "not" => "there is no `not`; use `!=`",
        "=" => "the operators are `<`, `>`, `==`, `!=`, `in`, `startswith` and `matches`",
        "true" | "false" => "write `True` or `False`",
        "AND" | "OR" => "`and` and `or` are lower case",
        "“" | "”" | "‘" | "’" => "use straight quotes",
        "\t" | "\n" | "\r" | "\u{a0}" => "only the ordinary space separates words",
        "" => return span.error("this condition ends too early"),
        _ => {
            "an attribute begins with `subject.`, `object.`, `environment.` or `access.`; \
             a value is a whole number, a string, `True`, `False` or a list"
        }
    };
    span.error(format!("unexpected `{}`", found.escape_debug())).with_help(help)
}

struct Builder<'a> {
    text: &'a Fragment,
    report: &'a mut Report,
    /// What ends the evaluation, from left to right: a type error (true) or a missing attribute (false).
    /// Every operand is evaluated, whatever `and` and `or` would make of it.
    faults: Vec<(Condition, bool)>,
}

impl Builder<'_> {
    fn condition(&mut self, node: Node<'_>) -> Built<Condition> {
        let join = match node.as_rule() {
            Kind::any => Condition::Any,
            Kind::all => Condition::All,
            _ => return self.statement(node),
        };
        node.into_inner().map(|part| self.condition(part)).collect::<Built<_>>().map(join)
    }

    fn statement(&mut self, node: Node<'_>) -> Built<Condition> {
        let span = self.text.span_of(&node);
        match node.into_inner().collect::<Vec<_>>().as_slice() {
            [alone] => {
                Ok(Condition::attribute(self.operand(alone)?, Verb::Strict(Strict::IsTruthy), Term::NONE, &span))
            }
            [_exists, operand] => Ok(match self.term(operand)? {
                Term::Given(Origin::Access, _) => {
                    let warning = span.error("`exists` is always true of `access`, as it is in oidcproxy");
                    self.report
                        .warn(warning.with_help("leave out `exists`: an attribute alone is true if it has a value"));
                    Condition::Constant(true)
                }
                term => is_missing(term, &span).negate(),
            }),
            [left, operator, right] => {
                let (left, right) = (self.operand(left)?, self.operand(right)?);
                let operation = match (operator.as_str(), &right) {
                    ("==", _) => Strict::Equal,
                    ("!=", _) => Strict::NotEqual,
                    ("<", _) => Strict::Less,
                    (">", _) => Strict::Greater,
                    ("in", _) => Strict::In,
                    ("startswith", _) => Strict::StartsWith,
                    (_, Term::Constant(Value::String(pattern))) => Strict::Matches(Some(
                        Pattern::regex(pattern, false)
                            .map_err(|cause| span.error(format!("invalid pattern: {cause}")))?,
                    )),
                    _ => Strict::Matches(None),
                };
                if !matches!(operation, Strict::Equal | Strict::NotEqual) {
                    self.faults.push((
                        Condition::attribute(left.clone(), Verb::Fails(operation.clone()), right.clone(), &span),
                        true,
                    ));
                }
                Ok(Condition::attribute(left, Verb::Strict(operation), right, &span))
            }
            _ => Err(span.error("this is incomplete")),
        }
    }

    /// A term whose value is needed. One of `access` may be missing, and is then Python's `None`.
    fn operand(&mut self, node: &Node<'_>) -> Built<Term> {
        let term = self.term(node)?;
        if !matches!(term, Term::Constant(_) | Term::Given(Origin::Access, _)) {
            self.faults.push((is_missing(term.clone(), &self.text.span_of(node)), false));
        }
        Ok(term)
    }

    fn term(&self, node: &Node<'_>) -> Built<Term> {
        let parts: Vec<_> = node.clone().into_inner().collect();
        let (Kind::attribute, [dictionary, keys]) = (node.as_rule(), parts.as_slice()) else {
            return self.literal(node).map(Term::Constant);
        };
        if keys.as_str().split('.').count() > MAX_PATH_STEPS {
            return Err(self.text.span_of(node).error(format!("an attribute has at most {MAX_PATH_STEPS} keys")));
        }
        let origin = match dictionary.as_str() {
            "subject." => Origin::Principal,
            "environment." => Origin::Environment,
            "access." => Origin::Access,
            _ => {
                return Ok(Term::Field(Path::optional(
                    keys.as_str().split('.').map(|key| Step::attribute(key, self.text.span_of(keys))).collect(),
                )));
            }
        };
        Ok(Term::Given(origin, keys.as_str().split('.').map(str::to_owned).collect()))
    }

    fn literal(&self, node: &Node<'_>) -> Built<Value> {
        let (text, error) = (node.as_str(), |message| self.text.span_of(node).error(message));
        match node.as_rule() {
            Kind::boolean => Ok((text == "True").into()),
            Kind::integer => text
                .parse::<u64>()
                .map(Value::from)
                .or_else(|_| serde_json::from_str(text.trim_start_matches('0')))
                .map_err(|_| error("this number is too long")),
            Kind::string => python_string(text)
                .map(Value::from)
                .ok_or_else(|| error("this string has an escape that is not valid, or a line break")),
            _ => node
                .clone()
                .into_inner()
                .filter(|item| item.as_rule() != Kind::list_end)
                .map(|item| self.literal(&item))
                .collect(),
        }
    }
}

fn is_missing(term: Term, span: &Span) -> Condition {
    Condition::attribute(term, Verb::Strict(Strict::IsMissing), Term::NONE, span)
}

/// The value of a string literal in Python, where an unknown escape keeps its backslash.
fn python_string(literal: &str) -> Option<String> {
    let raw = literal.starts_with('r');
    let mut rest = literal.get(1 + usize::from(raw)..literal.len() - 1).filter(|body| !body.contains(['\n', '\r']))?;
    let mut text = String::new();
    while let Some((before, escaped)) = rest.split_once('\\') {
        text.push_str(before);
        let first = escaped.chars().next()?;
        let simple = [
            ('n', '\n'),
            ('t', '\t'),
            ('r', '\r'),
            ('a', '\u{7}'),
            ('b', '\u{8}'),
            ('f', '\u{c}'),
            ('v', '\u{b}'),
            ('\\', '\\'),
            ('\'', '\''),
            ('"', '"'),
        ];
        let (radix, digits) = match first {
            '0'..='7' if !raw => (8, 0..escaped.bytes().take(3).take_while(|c| (b'0'..=b'7').contains(c)).count()),
            'x' if !raw => (16, 1..3),
            'u' if !raw => (16, 1..5),
            'U' if !raw => (16, 1..9),
            'N' if !raw => return None,
            _ => {
                match simple.iter().find(|(letter, _)| *letter == first && !raw) {
                    Some((_, c)) => text.push(*c),
                    None => text.extend(['\\', first]),
                }
                rest = escaped.get(first.len_utf8()..)?;
                continue;
            }
        };
        rest = escaped.get(digits.end..)?;
        text.push(char::from_u32(
            u32::from_str_radix(escaped.get(digits).filter(|digits| !digits.starts_with('+'))?, radix).ok()?,
        )?);
    }
    text.push_str(rest);
    Some(text)
}
