//! Builds a condition tree from the text after `if` or `unless`.

use super::fault::miscased_keyword;
use super::moment::moment;
use super::syntax::{Kind, Node};
use crate::model::{Scalar, time};
use crate::rule::{Condition, Operand, Operator, Path, Pattern, Related, Step, Test, Wildcards};
use crate::text::{Diagnostic, Span};

const WILDCARDS: Wildcards = Wildcards { any_text: &['*', '%'], one_character: &['?', '_'] };

type Built<T> = Result<T, Diagnostic>;

pub(super) fn condition(node: &Node<'_>) -> Built<Condition> {
    match node.kind() {
        Kind::any => joined(node, Kind::all, Condition::Any),
        Kind::all => joined(node, Kind::term, Condition::All),
        Kind::term => {
            let inner = node.children().find(|child| !matches!(child.kind(), Kind::kw_not | Kind::open));
            let inner = condition(&inner.map_or_else(|| node.the(Kind::any), Ok)?)?;
            Ok(node.all(Kind::kw_not).fold(inner, |inner, _| inner.negate()))
        }
        Kind::exists => Ok(Condition::Exists(related(node)?)),
        Kind::in_call => one_of(value(&node.the(Kind::operand)?)?, node.all(Kind::operand).skip(1), node.span()),
        Kind::keys => {
            let key = Path::new(vec![Step::key(node.the(Kind::kw_keys)?.span())]);
            one_of(Operand::Path(key), node.the(Kind::list)?.all(Kind::operand), node.span())
        }
        _ => comparison(node),
    }
}

fn joined(node: &Node<'_>, part: Kind, join: fn(Vec<Condition>) -> Condition) -> Built<Condition> {
    let parts = node.all(part).map(|part| condition(&part)).collect::<Built<Vec<_>>>()?;
    Ok(<[Condition; 1]>::try_from(parts).map_or_else(join, |[only]| only))
}

fn comparison(node: &Node<'_>) -> Built<Condition> {
    let (first, span) = (node.the(Kind::operand)?, node.span());
    if let Some(list) = node.child(Kind::list) {
        return one_of(value(&first)?, list.all(Kind::operand), span);
    }
    let (Some(verb), Some(second)) = (node.children().nth(1), node.all(Kind::operand).nth(1)) else {
        return match value(&first)? {
            Operand::Literal(Scalar::Bool(truth)) => Ok(Condition::Constant(truth)),
            flag @ (Operand::Path(_) | Operand::Principal(_)) => Ok(Condition::compare(
                flag,
                Test::Order(Operator::Equal, Operand::Literal(Scalar::Bool(true))),
                false,
                span,
            )),
            _ => Err(span
                .error(format!("`{}` is a value, not a condition", first.text()))
                .with_help("compare it with something")),
        };
    };
    let (verb, negated) = (verb.text(), verb.text() == "!=");
    if matches!(verb, "==" | "!=") {
        match (operand(&first)?, operand(&second)?) {
            (Some(tested), None) | (None, Some(tested)) => {
                return Ok(Condition::compare(tested, Test::Null, negated, span));
            }
            (None, None) => return Ok(Condition::Constant(!negated)),
            (Some(left), Some(right)) => {
                return Ok(Condition::compare(left, Test::Order(Operator::Equal, right), negated, span));
            }
        }
    }
    let invalid = |cause: String| second.span().error(format!("invalid pattern: {cause}"));
    let test = match (verb, value(&second)?) {
        ("<", right) => Test::Order(Operator::Less, right),
        ("<=", right) => Test::Order(Operator::LessOrEqual, right),
        (">", right) => Test::Order(Operator::Greater, right),
        (">=", right) => Test::Order(Operator::GreaterOrEqual, right),
        ("in", Operand::Principal(list)) => Test::Within(list),
        ("~=", Operand::Principal(text)) => Test::Resembles(text),
        ("~=", Operand::Literal(Scalar::Text(text))) => {
            Test::Matches(Pattern::wildcard(&text, WILDCARDS).map_err(invalid)?)
        }
        ("matches", Operand::Literal(Scalar::Text(text))) => {
            Test::Matches(Pattern::regex(&text, false).map_err(invalid)?)
        }
        ("in", _) => return Err(second.span().error("`in` takes a list in parentheses, or a list of the principal's")),
        _ => return Err(second.span().error(format!("`{verb}` takes a quoted pattern on its right"))),
    };
    Ok(Condition::compare(value(&first)?, test, false, span))
}

fn one_of<'a>(left: Operand, items: impl Iterator<Item = Node<'a>>, span: Span) -> Built<Condition> {
    let (mut literals, mut tests) = (Vec::new(), Vec::new());
    for item in items {
        match operand(&item)? {
            Some(Operand::Literal(literal)) => literals.push(literal),
            Some(other) => tests.push(Test::Order(Operator::Equal, other)),
            None => tests.push(Test::Null),
        }
    }
    if !literals.is_empty() || tests.is_empty() {
        tests.insert(0, Test::OneOf(literals));
    }
    Ok(Condition::Any(
        tests.into_iter().map(|test| Condition::compare(left.clone(), test, false, span.clone())).collect(),
    ))
}

fn related(call: &Node<'_>) -> Built<Box<Related>> {
    let node = call.the(Kind::related)?;
    let condition = node.child(Kind::any).map_or(Ok(Condition::Constant(true)), |inner| condition(&inner))?;
    Ok(Box::new(Related { path: path(&node.the(Kind::path)?), condition }))
}

fn path(node: &Node<'_>) -> Path {
    Path::new(node.children().map(|step| Step::new(step.text(), step.span())).collect())
}

fn value(node: &Node<'_>) -> Built<Operand> {
    operand(node)?.ok_or_else(|| node.span().error("`null` can only be compared with `==` and `!=`"))
}

/// `None` is the literal `null`.
fn operand(operand: &Node<'_>) -> Built<Option<Operand>> {
    let Some(node) = operand.children().next() else {
        return Ok(None);
    };
    Ok(Some(match node.kind() {
        Kind::null => return Ok(None),
        Kind::number => {
            Operand::Literal(Scalar::number(node.text()).ok_or_else(|| node.span().error("this number is too long"))?)
        }
        Kind::string => Operand::Literal(Scalar::Text(node.unquoted().into())),
        Kind::boolean => Operand::Literal(Scalar::Bool(node.text() == "true")),
        Kind::dated => Operand::Literal(dated(&node)?),
        Kind::count => Operand::Count(related(&node)?),
        Kind::principal => Operand::Principal(node.children().map(|word| word.text().to_owned()).collect()),
        Kind::moment => Operand::Now(moment(&node)?),
        _ if ["true", "false", "null"].iter().any(|word| word.eq_ignore_ascii_case(node.text())) => {
            return Err(miscased_keyword(&node.span()));
        }
        _ => Operand::Path(path(&node)),
    }))
}

fn dated(node: &Node<'_>) -> Built<Scalar<'static>> {
    let (kind, text) = (node.the(Kind::calendar)?.text(), node.the(Kind::string)?);
    match (kind, time::parse(&text.unquoted())) {
        ("date", Some(value @ Scalar::Date(_)))
        | ("time", Some(value @ Scalar::Time(_)))
        | ("datetime", Some(value @ (Scalar::Date(_) | Scalar::Timestamp(_) | Scalar::Instant(_)))) => Ok(value),
        _ => Err(text
            .span()
            .error(format!("{} is not a {kind}", text.text()))
            .with_help(r#"the forms are `date:"2020-01-28"`, `datetime:"2021-06-14 22:00"` and `time:"13:32"`"#)),
    }
}
