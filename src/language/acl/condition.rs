//! Builds a condition tree from the text after `if` or `unless`.

use super::fault::miscased_keyword;
use super::moment::moment;
use super::syntax::{Kind, Node};
use crate::language::NOT_A_LIST;
use crate::model::{Scalar, time};
use crate::rule::{
    Claim, Condition, Inside, May, Operand, Operator, Path, Pattern, Permissions, Related, Root, Step, Test, Wildcards,
};
use crate::text::{Diagnostic, Span, name};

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
        Kind::may => may(node),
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

fn may(node: &Node<'_>) -> Built<Condition> {
    let word = node.the(Kind::name)?;
    let (_, permission) = Permissions::DELEGATED.into_iter().find(|(own, _)| *own == word.text()).ok_or_else(|| {
        let known = name::listed(Permissions::DELEGATED.map(|(own, _)| own), "or");
        word.span().error(format!("`may` cannot ask for `{}`", word.text())).with_help(format!("write {known}"))
    })?;
    let condition =
        Condition::May(Box::new(May { permission, table: None, counts_new_rows: false, span: node.span() }));
    Ok(match node.child(Kind::path) {
        Some(way) => Condition::Exists(Box::new(Related { path: path(&way), condition })),
        None => condition,
    })
}

fn comparison(node: &Node<'_>) -> Built<Condition> {
    let (first, span) = (node.the(Kind::operand)?, node.span());
    if let Some(list) = node.child(Kind::list) {
        if node.child(Kind::kw_glob).is_some() {
            let fits = |pattern| Ok(Condition::compare(value(&first)?, glob(&pattern)?, false, span.clone()));
            return list.all(Kind::operand).map(fits).collect::<Built<_>>().map(Condition::Any);
        }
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
        ("in", Operand::Path(list)) => {
            Test::Order(Operator::Equal, Operand::Path(Path { inside: Inside::Items, ..list }))
        }
        ("glob", _) => glob(&second)?,
        ("~=", Operand::Principal(text)) => Test::Resembles(text),
        ("~=", Operand::Literal(Scalar::Text(text))) => {
            Test::Matches(Pattern::wildcard(&text, WILDCARDS).map_err(invalid)?)
        }
        ("matches", Operand::Literal(Scalar::Text(text))) => {
            Test::Matches(Pattern::regex(&text, false).map_err(invalid)?)
        }
        ("in", _) => return Err(second.span().error(NOT_A_LIST)),
        _ => return Err(second.span().error(format!("`{verb}` takes a quoted pattern on its right"))),
    };
    Ok(Condition::compare(value(&first)?, test, false, span))
}

fn glob(node: &Node<'_>) -> Built<Test> {
    match value(node)? {
        Operand::Literal(Scalar::Text(text)) if crate::rule::fits_glob("", &text).is_none() => {
            Err(node.span().error("invalid pattern: it is too long"))
        }
        pattern @ (Operand::Path(_) | Operand::Principal(_) | Operand::Literal(Scalar::Text(_))) => {
            Ok(Test::Glob(pattern))
        }
        _ => {
            Err(node.span().error("`glob` takes a quoted pattern, a field or a value of the principal's on its right"))
        }
    }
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
    let path = match node.child(Kind::principal) {
        Some(list) => Path { root: Root::List(claim(&list)), ..Path::new(Vec::new()) },
        None => path(&node.the(Kind::path)?),
    };
    Ok(Box::new(Related { path, condition }))
}

fn path(node: &Node<'_>) -> Path {
    let mut steps = Vec::<Step>::new();
    for part in node.children() {
        match steps.last_mut().filter(|_| part.kind() == Kind::star) {
            Some(step) => step.repeats = true,
            None => steps.push(Step::new(part.text(), part.span())),
        }
    }
    Path::new(steps)
}

fn claim(node: &Node<'_>) -> Claim {
    Claim { keys: node.children().map(|word| word.text().to_owned()).collect(), is_of_an_item: false }
}

fn value(node: &Node<'_>) -> Built<Operand> {
    operand(node)?.ok_or_else(|| node.span().error("`null` can only be compared with `==` and `!=`"))
}

/// `None` is the literal `null`.
pub(super) fn operand(operand: &Node<'_>) -> Built<Option<Operand>> {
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
        Kind::principal => Operand::Principal(claim(&node)),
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
