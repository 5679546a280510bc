//! Qlik's comparisons.

use chrono_tz::Tz;
use serde_json::Value;

use crate::model::{Scalar, Type};
use crate::policy::Truth;
use crate::policy::entry::entry;
use crate::rule::{AttributeTest, Loose, Pattern, Term, Verb};

/// Adds the values at the end of `keys`. A list stands for its items, and an object for its id.
pub(crate) fn flatten(value: &Value, keys: &[String], into: &mut Vec<Scalar<'static>>) {
    match (value, keys.split_first()) {
        (Value::Array(items), _) => items.iter().for_each(|item| flatten(item, keys, into)),
        (Value::Object(fields), Some((key, rest))) => {
            entry(fields, key, true).into_iter().for_each(|value| flatten(value, rest, into))
        }
        (Value::Object(fields), None) => {
            match ["id", "sub", "userid"].iter().find_map(|key| entry(fields, key, true)) {
                Some(id) => flatten(id, keys, into),
                // It is there, but equal to nothing: text with a NUL fits no type.
                None => into.extend((!fields.is_empty()).then(|| Scalar::Text("\0".into()))),
            }
        }
        (_, None) => into.extend(Scalar::from_attribute(value).map(Scalar::into_owned)),
        (_, Some(_)) => {}
    }
}

/// Whether some pair of the two sides' values passes the test.
pub(crate) fn holds(test: &AttributeTest, lefts: &[Scalar<'_>], rights: &[Scalar<'_>], zone: Tz) -> Truth {
    let any_pair =
        |passes: &dyn Fn(&Scalar<'_>, &Scalar<'_>) -> bool| lefts.iter().any(|a| rights.iter().any(|b| passes(a, b)));
    let ty = test.left.path().and_then(|path| path.ty.as_ref());
    match &test.verb {
        Verb::Loose(Loose::HasValue) => Some(!lefts.is_empty()),
        Verb::Loose(Loose::Equals { ignore_case, negated: false }) => {
            Some(any_pair(&|a, b| equal(a, b, ty, *ignore_case, zone)))
        }
        Verb::Loose(Loose::Equals { ignore_case, negated: true }) => {
            let user_lacks = |term: &Term, values: &[Scalar<'_>]| matches!(term, Term::Given(..)) && values.is_empty();
            let differs =
                lefts.is_empty() || rights.is_empty() || any_pair(&|a, b| !equal(a, b, ty, *ignore_case, zone));
            (!user_lacks(&test.left, lefts) && !user_lacks(&test.right, rights)).then_some(differs)
        }
        Verb::Loose(Loose::Fits(syntax, compiled)) => {
            let given = || rights.iter().map(|text| syntax.compile(&text.to_string()).ok()).collect::<Option<Vec<_>>>();
            let patterns = compiled.clone().or_else(given)?;
            let texts = lefts.iter().map(Scalar::to_string).filter(|text| !text.contains('\0'));
            Some(texts.into_iter().any(|text| patterns.iter().any(|pattern| pattern.matches(&text))))
        }
        Verb::Strict(_) | Verb::Fails(_) => None,
    }
}

/// `b` takes the type of `a`, which is `ty` if a column gives it one.
pub(crate) fn equal(a: &Scalar<'_>, b: &Scalar<'_>, ty: Option<&Type>, ignore_case: bool, zone: Tz) -> bool {
    let ty = match ty {
        Some(Type::Text(_) | Type::Enum(_)) => Type::TEXT,
        Some(ty) => ty.clone(),
        None => a.natural_type(),
    };
    match (ty.convert(a.borrowed(), zone), ty.convert(b.borrowed(), zone)) {
        (Some(Scalar::Text(a)), Some(Scalar::Text(b))) if ignore_case => Pattern::resembles(&a, &b) == Some(true),
        (Some(a), Some(b)) => a.order(&b, &ty).is_some_and(std::cmp::Ordering::is_eq),
        _ => false,
    }
}
