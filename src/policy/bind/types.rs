//! Settles the type in which a comparison is made, and gives its literals that type.

use chrono_tz::Tz;

use crate::model::{Model, Scalar, TextKind, Type};
use crate::rule::{Comparison, Inside, Operand, Operator, Path, Root, Test};
use crate::text::{Diagnostic, Span, name};

const RETYPE: &str = "if the column holds something else, say so under `types` in rowguard.toml";

/// `model` is there if the comparison's paths are bound.
pub(super) fn settle(comparison: &mut Comparison, model: Option<&Model>, zone: Tz) -> Result<(), Diagnostic> {
    let subject = describe(&comparison.left);
    refuse_as_a_change(comparison)?;
    let own = match comparison.json() {
        Some(_) => type_against_json(comparison, &subject)?,
        None => type_of(&comparison.left).or_else(|| type_without_a_field(&comparison.left, &comparison.test)),
    };
    let Some(own) = own else { return Ok(()) };
    let is_json = comparison.json().is_some();
    let Comparison { left, test, ty, span, .. } = comparison;
    let retype = model.filter(|model| !model.dialect.enforces_types).map(|_| RETYPE.to_owned());
    let misfit = |what: String| span.error(format!("{subject} is {own} and cannot be compared with {what}"));
    if matches!(own, Type::Other(_)) && !matches!(test, Test::Null) {
        let error = span.error(format!("{subject} is {own}, which a condition can only compare with `null`"));
        return Err(error.with_help_if(retype));
    }
    let is_text = |ty: &Type| matches!(ty, Type::Text(_) | Type::Enum(_));
    let settled = match test {
        Test::Glob(right) if let Some(other) = type_of(right).filter(|other| !is_text(other)) => {
            return Err(span.error(format!("{} is {other}, and so no pattern", describe(right))));
        }
        _ if is_json => own.clone(),
        Test::Null | Test::Within(_) | Test::Order(_, Operand::Principal(_)) => own.clone(),
        Test::Order(_, Operand::Literal(literal)) => {
            literals(&own, std::slice::from_mut(literal), span, &subject, retype, zone)?
        }
        Test::OneOf(items) => literals(&own, items, span, &subject, retype, zone)?,
        Test::Order(_, Operand::Now(moment)) => match own {
            Type::Date => Type::Timestamp,
            Type::Timestamp | Type::Instant => own.clone(),
            Type::Time if moment.is_time_of_day() => Type::Time,
            _ => {
                let help = (own == Type::Time).then(|| "write `now.time`".into());
                return Err(misfit("`now`".into()).with_help_if(help.or(retype)));
            }
        },
        Test::Order(_, right) => {
            let Some(other) = type_of(right) else { return Ok(()) };
            Type::common(&own, &other).ok_or_else(|| misfit(format!("{}, which is {other}", describe(right))))?
        }
        Test::Matches(_) | Test::Resembles(_) | Test::Glob(_) if is_text(&own) => Type::TEXT,
        Test::Matches(_) | Test::Resembles(_) | Test::Glob(_) => return Err(misfit("a pattern".into())),
    };
    match test {
        Test::Order(operator, _) if *operator != Operator::Equal && !settled.is_ordered() => {
            return Err(span.error(format!("{subject} is {own}, which has no order")).with_help("use `==` or `!=`"));
        }
        Test::Matches(pattern) if left.reads_the_row() => {
            let runs = model.map(|model| pattern.sql(model)).transpose();
            runs.map_err(|cause| span.error(format!("this pattern cannot run in SQL: {cause}")))?;
        }
        _ => {}
    }
    *ty = Some(settled);
    Ok(())
}

/// `old.tags != tags` looks like a test for a change, but holds if any two items differ.
fn refuse_as_a_change(Comparison { left, test, negated, span, .. }: &Comparison) -> Result<(), Diagnostic> {
    let (Operand::Path(a), Test::Order(Operator::Equal, Operand::Path(b))) = (left, test) else { return Ok(()) };
    let is_whole = matches!(&a.inside, Inside::Json { keys, .. } if keys.is_empty()) || a.inside == Inside::Items;
    let is_its_twin =
        (a.root == Root::Old) != (b.root == Root::Old) && a.is_same(&Path { root: a.root.clone(), ..b.clone() });
    if is_whole && is_its_twin && a.inside == b.inside {
        let error = span.error(format!(
            "`{}` compares single values, and not arrays or JSON as a whole",
            if *negated { "!=" } else { "==" }
        ));
        return Err(error.with_help("to keep the field as it is, `deny access(write)` in its `entityPath`"));
    }
    Ok(())
}

fn type_of(operand: &Operand) -> Option<Type> {
    match operand {
        Operand::Path(path) => path.ty.clone(),
        Operand::Count(_) => Some(Type::INTEGER),
        Operand::Literal(_) | Operand::Principal(_) | Operand::Now(_) => None,
    }
}

/// The type that the JSON value must have; none if the other side takes whichever it has.
fn type_against_json(comparison: &Comparison, subject: &str) -> Result<Option<Type>, Diagnostic> {
    let others: Vec<_> = match &comparison.test {
        Test::Matches(_) | Test::Resembles(_) | Test::Glob(_) => vec![Type::TEXT],
        Test::OneOf(literals) => literals.iter().map(Scalar::natural_type).collect(),
        Test::Order(_, Operand::Literal(literal)) => vec![literal.natural_type()],
        Test::Order(_, Operand::Now(_)) => vec![Type::Instant],
        Test::Order(_, right) => Vec::from_iter(type_of(right).map(|ty| match ty {
            Type::Integer { .. } => Type::Decimal,
            Type::Text(_) | Type::Uuid | Type::Enum(_) => Type::Text(TextKind::Collated),
            other => other,
        })),
        Test::Null | Test::Within(_) => Vec::new(),
    };
    let error = |what: String| comparison.span.error(format!("{subject} is JSON and cannot be compared with {what}"));
    match others.as_slice() {
        [first, rest @ ..] if rest.iter().any(|other| other != first) => {
            Err(error("values of several types at once".into()).with_help("give each type a list of its own"))
        }
        [] | [Type::Bool | Type::Decimal | Type::Text(_), ..] => Ok(others.into_iter().next()),
        [other, ..] => Err(error(match other {
            Type::Real | Type::Double => "a floating-point number".into(),
            _ => format!("what is {other}"),
        })
        .with_help("JSON has exact numbers, texts and booleans; keep any other value in a column of its own")),
    }
}

/// The literal in this type, if it fits. No number or boolean is taken for text.
pub(in crate::policy) fn literal_of(ty: &Type, literal: &Scalar<'static>, zone: Tz) -> Option<Scalar<'static>> {
    match (ty, literal) {
        (Type::Text(_), Scalar::Bool(_) | Scalar::Integer(_) | Scalar::Decimal(_)) => None,
        _ => ty.convert(literal.clone(), zone),
    }
}

/// Gives the literals the type `own`, or a wider one that holds them all, and returns it.
fn literals(
    own: &Type,
    literals: &mut [Scalar<'static>],
    span: &Span,
    subject: &str,
    retype: Option<String>,
    zone: Tz,
) -> Result<Type, Diagnostic> {
    let wider = match own {
        Type::Integer { .. } => Type::Decimal,
        Type::Date => Type::Timestamp,
        _ => own.clone(),
    };
    let ty = if literals.iter().all(|literal| literal_of(own, literal, zone).is_some()) { own.clone() } else { wider };
    for literal in literals {
        *literal = literal_of(&ty, literal, zone).ok_or_else(|| {
            let help = match own {
                Type::Enum(known) => Some(format!("its labels are {}", name::listed(&known.labels, "and"))),
                _ if retype.is_some()
                    && (matches!(literal, Scalar::Bool(_)) || literal.natural_type().is_calendar()) =>
                {
                    retype.clone()
                }
                Type::Text(_) => Some("put the value in quotes".into()),
                _ => None,
            };
            span.error(format!("{subject} is {own} and cannot be compared with `{literal}`")).with_help_if(help)
        })?;
    }
    Ok(ty)
}

fn type_without_a_field(left: &Operand, test: &Test) -> Option<Type> {
    let literal = match test {
        Test::Order(_, Operand::Literal(literal)) => Some(literal),
        Test::OneOf(literals) => literals.first(),
        _ => None,
    };
    match left {
        Operand::Now(moment)
            if moment.is_time_of_day() && literal.is_none_or(|literal| !literal.natural_type().is_calendar()) =>
        {
            Some(Type::Time)
        }
        Operand::Now(_) => Some(Type::Instant),
        Operand::Principal(_) if matches!(test, Test::Matches(_) | Test::Resembles(_) | Test::Glob(_)) => {
            Some(Type::TEXT)
        }
        Operand::Principal(_) => literal
            .map(|literal| if literal.natural_type() == Type::Date { Type::Timestamp } else { literal.natural_type() }),
        Operand::Literal(own) => Some(own.natural_type()),
        Operand::Path(_) | Operand::Count(_) => None,
    }
}

fn describe(operand: &Operand) -> String {
    match operand {
        Operand::Path(path) => format!("`{}`", path.text()),
        Operand::Count(related) => format!("`count({})`", related.path.text()),
        Operand::Literal(literal) => format!("`{literal}`"),
        Operand::Principal(claim) => format!("`{claim}`"),
        Operand::Now(_) => "`now`".into(),
    }
}
