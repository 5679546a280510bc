//! Builds a condition tree from a Qlik condition.

use pest::Parser;
use pest::error::{Error, ErrorVariant};
use pest::iterators::Pair;
use serde_json::Value;

use crate::language::MAX_PATH_STEPS;
use crate::language::fragment::Fragment;
use crate::rule::{Condition, Domains, Loose, Origin, Path, Permissions, Privilege, Step, Syntax, Term, Verb};
use crate::text::{Diagnostic, Report, Span, name};
use grammar::Rule as Kind;

mod grammar {
    #[derive(pest_derive::Parser)]
    #[grammar = "language/qlik/grammar.pest"]
    pub struct Grammar;
}

const FUNCTIONS: &[&str] = &["HasPrivilege", "IsAnonymous", "IsOwned", "Empty"];
const FUNCTION_FORMS: &str = "the forms are `resource.HasPrivilege(\"read\")`, `user.IsAnonymous()`, \
                              `resource.IsOwned()` and `resource.stream.Empty()`";
/// Each holds a copy of the rest of the rule.
const MAX_ACTION_LISTS: usize = 64;
/// Each is compared with all of the other side.
const MAX_LISTED_ATTRIBUTES: usize = 64;

type Built<T> = Result<T, Diagnostic>;
type Node<'a> = Pair<'a, Kind>;

/// A condition, and the `resource._actions = …` in it.
pub(super) struct Parsed {
    pub condition: Condition,
    pub actions: Vec<Actions>,
    /// Whether each way in which the condition can hold names some actions.
    pub always_names_actions: bool,
}

pub(super) struct Actions {
    pub permissions: Permissions,
    /// What must hold, besides the whole rule, for them to count.
    pub provided: Vec<Condition>,
    /// The alternatives of an `or` before them. If one holds, they are never reached.
    pub after: Vec<Condition>,
    pub span: Span,
}

impl From<Condition> for Parsed {
    fn from(condition: Condition) -> Self {
        Self { condition, actions: Vec::new(), always_names_actions: false }
    }
}

pub(super) struct Builder<'a> {
    pub text: &'a Fragment,
    pub domains: &'a mut Domains,
    pub report: &'a mut Report,
    /// How many rules `resource.HasPrivilege` sees; all if none.
    pub earlier_rules: Option<usize>,
}

impl Builder<'_> {
    /// None if the text is blank.
    pub fn build(mut self) -> Built<Option<Parsed>> {
        self.text.check_nesting(Some('\\'), Some('#'))?;
        let mut nodes =
            grammar::Grammar::parse(Kind::condition, &self.text.value).map_err(|error| self.explain(&error))?;
        self.text.split_letter(&nodes).into_iter().for_each(|warning| self.report.warn(warning));
        nodes.find(|node| node.as_rule() == Kind::any).map(|node| self.condition(node)).transpose()
    }

    fn explain(&self, error: &Error<Kind>) -> Diagnostic {
        let (span, found) = self.text.fault(error);
        let expects = |kind| match &error.variant {
            ErrorVariant::ParsingError { positives, .. } => positives.contains(&kind),
            ErrorVariant::CustomError { .. } => false,
        };
        let lower = found.to_lowercase();
        match found {
            "“" | "”" | "‘" | "’" => {
                return span.error("curly quotes do not make a string").with_help("use straight quotes");
            }
            "\"" | "'" if !expects(Kind::and) => return span.error("this string is never closed"),
            _ if lower == "not" => return span.error("`not` is not part of the language").with_help("write `!`"),
            _ if lower != found && ["and", "or", "like", "matches"].contains(&lower.as_str()) => {
                return span.error("operators are lower case").with_help(format!("write `{lower}`"));
            }
            _ => {}
        }
        let expected =
            match [Kind::list_end, Kind::close, Kind::and, Kind::name].into_iter().find(|kind| expects(*kind)) {
                Some(Kind::list_end) => "`,` or `}`",
                Some(Kind::close) => "`)`",
                Some(Kind::and) => "an operator, `and` or `or`",
                Some(_) => "a name",
                None => "an attribute or a value",
            };
        span.error(format!(
            "expected {expected}, found {}",
            if found.is_empty() { "the end of the rule".into() } else { format!("`{found}`") }
        ))
    }

    fn condition(&mut self, node: Node<'_>) -> Built<Parsed> {
        let conjunction = match node.as_rule() {
            Kind::all => true,
            Kind::any => false,
            _ => return self.term(node),
        };
        let parts = node.into_inner().filter(|part| !matches!(part.as_rule(), Kind::and | Kind::or));
        let parts = parts.map(|part| self.condition(part)).collect::<Built<Vec<_>>>()?;
        let naming = parts.iter().filter(|part| part.always_names_actions).count();
        let always_names_actions = if conjunction { naming > 0 } else { naming == parts.len() };
        let (conditions, actions): (Vec<_>, Vec<_>) =
            parts.into_iter().map(|part| (part.condition, part.actions)).unzip();
        let mut all_actions = Vec::new();
        for (place, actions) in actions.into_iter().enumerate() {
            for mut actions in actions {
                if all_actions.len() == MAX_ACTION_LISTS {
                    return Err(actions
                        .span
                        .error(format!("a rule names its actions at most {MAX_ACTION_LISTS} times")));
                }
                let (before, rest) = conditions.split_at(place);
                if conjunction {
                    actions.provided.extend(before.iter().chain(rest.iter().skip(1)).cloned())
                } else {
                    actions.after.extend(before.iter().cloned())
                }
                all_actions.push(actions);
            }
        }
        let condition = <[Condition; 1]>::try_from(conditions)
            .map_or_else(if conjunction { Condition::All } else { Condition::Any }, |[only]| only);
        Ok(Parsed { condition, actions: all_actions, always_names_actions })
    }

    fn term(&mut self, node: Node<'_>) -> Built<Parsed> {
        let span = self.text.span_of(&node);
        let (negations, parts): (Vec<_>, Vec<_>) = node.into_inner().partition(|part| part.as_rule() == Kind::not);
        let parsed = match parts.as_slice() {
            [left, operator, right] => self.comparison(left, operator.as_str(), right, &span)?,
            [alone] => match alone.clone().into_inner().next() {
                Some(inner) if inner.as_rule() == Kind::any => self.condition(inner)?,
                _ => self.bare(alone, &span)?.into(),
            },
            _ => return Err(span.error("this is incomplete")),
        };
        match parsed.actions.first() {
            Some(actions) if !negations.is_empty() => {
                Err(actions.span.error("`resource._actions` cannot stand under `!`"))
            }
            _ => Ok(Parsed { condition: negations.iter().fold(parsed.condition, |inner, _| inner.negate()), ..parsed }),
        }
    }

    /// An operand's values: one, or the items of a list. Parentheses around it do not count.
    fn values<'n>(&self, operand: &Node<'n>) -> Built<Vec<Node<'n>>> {
        let mut inner: Vec<_> = operand
            .clone()
            .into_inner()
            .filter(|part| !matches!(part.as_rule(), Kind::close | Kind::list_end))
            .collect();
        match (operand.as_rule(), inner.as_slice()) {
            (Kind::value, _) => Ok(inner),
            (Kind::list, _) => Ok(inner.drain(..).flat_map(Pair::into_inner).collect()),
            (_, [only]) => self.values(only),
            _ => Err(self
                .text
                .span_of(operand)
                .error("a condition cannot be compared; only attributes, values and lists can")),
        }
    }

    /// An operand without a comparison: a function, `true`, `false`, or an attribute that must be true.
    fn bare(&mut self, operand: &Node<'_>, span: &Span) -> Built<Condition> {
        match self.values(operand)?.as_slice() {
            [value] if value.as_rule() == Kind::boolean => {
                Ok(Condition::Constant(value.as_str().eq_ignore_ascii_case("true")))
            }
            [value] if value.as_rule() == Kind::attribute => match value.clone().into_inner().nth(1) {
                Some(arguments) => self.function(value, arguments),
                None => Ok(Condition::resembles(self.value(value)?, true, span)),
            },
            _ => Err(span.error("this is a value, not a condition").with_help("compare it with something")),
        }
    }

    fn comparison(&mut self, left: &Node<'_>, operator: &str, right: &Node<'_>, span: &Span) -> Built<Parsed> {
        let (lefts, rights) = (self.values(left)?, self.terms(right)?);
        if let ([actions], "=") = (lefts.as_slice(), operator)
            && is_actions(actions)
        {
            let permissions = self.actions(&rights, &self.text.span_of(right))?;
            return Ok(Parsed {
                condition: Condition::Constant(true),
                actions: vec![Actions { permissions, provided: Vec::new(), after: Vec::new(), span: span.clone() }],
                always_names_actions: true,
            });
        }
        let mut tests = Vec::new();
        for left in self.terms(left)? {
            for right in &rights {
                let (left, right) = (left.clone(), right.clone());
                tests.push(match operator {
                    "like" | "matches" => {
                        let syntax = if operator == "like" { Syntax::Wildcard } else { Syntax::Regex };
                        let compiled = constants(&right)
                            .map(|texts| texts.iter().map(|text| syntax.compile(text)).collect())
                            .transpose();
                        let compiled = compiled.map_err(|cause| span.error(format!("invalid pattern: {cause}")))?;
                        Condition::attribute(left, Verb::Loose(Loose::Fits(syntax, compiled)), right, span)
                    }
                    _ => {
                        if is_wildcard_type(&left, &right) || is_wildcard_type(&right, &left) {
                            let warning =
                                span.error(format!("`{operator}` takes `*` as it stands, and no type has one"));
                            self.report.warn(warning.with_help("use `like` for a pattern"));
                        }
                        let verb = Verb::Loose(Loose::Equals {
                            ignore_case: !operator.ends_with("=="),
                            negated: operator.starts_with('!'),
                        });
                        // The left side lends its type to the right.
                        let swapped = left.path().is_none()
                            && (matches!(right, Term::Field(_) | Term::Kind) || matches!(left, Term::Constant(_)));
                        if swapped {
                            Condition::attribute(right, verb, left, span)
                        } else {
                            Condition::attribute(left, verb, right, span)
                        }
                    }
                });
            }
        }
        Ok(<[Condition; 1]>::try_from(tests).map_or_else(Condition::Any, |[only]| only).into())
    }

    /// A list's constants become one term, and each of its attributes another.
    fn terms(&self, operand: &Node<'_>) -> Built<Vec<Term>> {
        let (mut constants, mut terms) = (Vec::new(), Vec::new());
        for value in self.values(operand)? {
            match self.value(&value)? {
                Term::Constant(constant) => constants.push(constant),
                term => terms.push(term),
            }
        }
        if terms.len() > MAX_LISTED_ATTRIBUTES {
            return Err(self
                .text
                .span_of(operand)
                .error(format!("a list has at most {MAX_LISTED_ATTRIBUTES} attributes")));
        }
        terms.extend((!constants.is_empty()).then(|| Term::Constant(constants.into())));
        Ok(terms)
    }

    fn actions(&mut self, terms: &[Term], span: &Span) -> Built<Permissions> {
        let names = match terms {
            [only] => constants(only),
            _ => None,
        };
        let names =
            names.ok_or_else(|| span.error("`resource._actions` takes an action in quotes, or a list of them"))?;
        names.iter().try_fold(Permissions::default(), |all, name| {
            Ok(all | self.domains.action(name).map_err(|error| error.at(span))?)
        })
    }

    fn value(&self, node: &Node<'_>) -> Built<Term> {
        Ok(Term::Constant(match node.as_rule() {
            Kind::string => unquoted(node).into(),
            Kind::boolean => node.as_str().eq_ignore_ascii_case("true").into(),
            Kind::number => serde_json::from_str(node.as_str()).unwrap_or_else(|_| node.as_str().into()),
            _ if is_actions(node) => {
                return Err(self.text.span_of(node).error("`resource._actions` can only stand on the left of `=`"));
            }
            _ if node.clone().into_inner().count() > 1 => {
                return Err(self.text.span_of(node).error("a function is a condition, and cannot be compared"));
            }
            _ => return self.attribute(&names(node), &self.text.span_of(node)),
        }))
    }

    fn attribute(&self, names: &[Node<'_>], span: &Span) -> Built<Term> {
        let Some((root, rest)) = names.split_first().filter(|_| names.len() <= MAX_PATH_STEPS) else {
            return Err(span.error(format!("an attribute has from 1 to {MAX_PATH_STEPS} parts")));
        };
        let given = |origin, names: &[Node<'_>]| {
            Term::Given(origin, names.iter().map(|name| name.as_str().to_owned()).collect())
        };
        let field = |names: &[Node<'_>]| {
            Term::Field(Path::optional(
                names.iter().map(|name| Step::attribute(name.as_str(), self.text.span_of(name))).collect(),
            ))
        };
        Ok(match (root.as_str().to_lowercase().as_str(), rest) {
            ("user", []) => Term::given(Origin::Principal, "id"),
            ("user", [first, rest @ ..]) if name::same(first.as_str(), "environment") && !rest.is_empty() => {
                given(Origin::Environment, rest)
            }
            ("user", _) => given(Origin::Principal, rest),
            ("environment", [_, ..]) => given(Origin::Environment, rest),
            ("node", _) => given(Origin::Environment, names),
            ("resource", [only]) if name::same(only.as_str(), "resourcetype") => Term::Kind,
            ("resource", []) => Term::Field(Path::attribute("id", span)),
            ("resource", _) => field(rest),
            ("owner" | "app" | "stream", _) => field(names),
            _ => {
                let help = name::did_you_mean(root.as_str(), ["user", "resource"]);
                let help = help.unwrap_or_else(|| {
                    "an attribute begins with `user` or `resource`, and a value needs quotes".into()
                });
                return Err(self
                    .text
                    .span_of(root)
                    .error(format!("unknown attribute `{}`", root.as_str()))
                    .with_help(help));
            }
        })
    }

    fn function(&mut self, call: &Node<'_>, arguments: Node<'_>) -> Built<Condition> {
        let (span, mut names) = (self.text.span_of(call), names(call));
        let function = names.pop().map(|name| name.as_str().to_owned()).unwrap_or_default();
        let argument = arguments.into_inner().find(|part| part.as_rule() == Kind::string).map(|text| unquoted(&text));
        let Some(known) = FUNCTIONS.iter().find(|known| known.eq_ignore_ascii_case(&function)) else {
            let help = name::did_you_mean(&function, FUNCTIONS)
                .unwrap_or_else(|| format!("the functions are {}", name::listed(FUNCTIONS, "and")));
            return Err(span.error(format!("unknown function `{function}`")).with_help(help));
        };
        let is_alone = |root: &str| matches!(names.as_slice(), [only] if only.as_str().eq_ignore_ascii_case(root));
        let subject = if is_alone("resource") && *known != "Empty" {
            Term::Field(Path::optional(Vec::new()))
        } else {
            self.attribute(&names, &span)?
        };
        match (*known, subject, argument) {
            ("HasPrivilege", Term::Field(path), Some(action)) if action.trim() != "*" && !action.trim().is_empty() => {
                let permission = self.domains.action(&action).map_err(|error| error.at(&span))?;
                let rules = self.earlier_rules.filter(|_| path.steps.is_empty());
                Ok(Condition::Privilege(Box::new(Privilege { path, permission, rules, span })))
            }
            ("IsOwned", Term::Field(mut path), None) => {
                path.steps.push(Step::attribute("owner", span.clone()));
                Ok(Condition::has_value(Term::Field(path), &span))
            }
            ("IsAnonymous", user, None) if is_alone("user") => Ok(Condition::has_value(user, &span).negate()),
            ("Empty", subject, None) => Ok(Condition::has_value(subject, &span).negate()),
            _ => Err(span.error(format!("`{known}` is not used like this")).with_help(FUNCTION_FORMS)),
        }
    }
}

/// The parts of an attribute's path.
fn names<'n>(attribute: &Node<'n>) -> Vec<Node<'n>> {
    attribute.clone().into_inner().take(1).flat_map(Pair::into_inner).collect()
}

fn is_actions(value: &Node<'_>) -> bool {
    let spelled = value.as_str().trim_end();
    spelled.eq_ignore_ascii_case("resource._actions") || spelled.eq_ignore_ascii_case("resource._action")
}

fn is_wildcard_type(kind: &Term, names: &Term) -> bool {
    matches!(kind, Term::Kind) && constants(names).iter().flatten().any(|name| name.contains('*'))
}

/// A backslash stays, for patterns and `DOMAIN\user`, unless it escapes the quote.
fn unquoted(string: &Node<'_>) -> String {
    let mut characters = string.as_str().chars();
    let (quote, _) = (characters.next(), characters.next_back());
    let mut text = String::new();
    while let Some(c) = characters.next() {
        let escaped = (c == '\\').then(|| characters.next()).flatten();
        text.extend((escaped.is_none() || escaped != quote).then_some(c).into_iter().chain(escaped));
    }
    text
}

fn constants(term: &Term) -> Option<Vec<String>> {
    let Term::Constant(Value::Array(items)) = term else { return None };
    Some(items.iter().map(|item| item.as_str().map_or_else(|| item.to_string(), str::to_owned)).collect())
}
