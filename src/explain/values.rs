//! The values that a rule's condition reads, under the names that its language gives them.

use std::sync::Arc;

use serde_json::Value;

use super::reading::{Reading, leaves};
use super::{Evidence, MAX_VALUES};
use crate::language::Language;
use crate::model::{Scalar, Type};
use crate::policy::attribute::strict::Datum;
use crate::policy::{CompiledRule, Evaluator};
use crate::rule::{Inside, Origin, Path, Term};

/// Each name once, in the order written.
pub(super) fn values(rule: &CompiledRule, evaluator: &Evaluator<'_>, evidence: &dyn Evidence) -> Vec<(String, Value)> {
    let mut values = Vec::<(String, Value)>::new();
    for leaf in leaves(&rule.condition) {
        let answer = leaf.as_a_may().and_then(|name| Some((name, evidence.answer(&leaf)?.into())));
        for (name, value) in leaf.readings().iter().filter_map(|read| value(read, evaluator, evidence)).chain(answer) {
            if values.iter().all(|(known, _)| *known != name) {
                values.push((name, value));
            }
        }
    }
    values
}

fn value(reading: &Reading, evaluator: &Evaluator<'_>, evidence: &dyn Evidence) -> Option<(String, Value)> {
    let (login, language) = (evaluator.login, evaluator.login.policy.language);
    let (object, principal) =
        if language == Language::Oidcproxy { ("object", "subject") } else { ("resource", "user") };
    let items = |term: Term| Some(listed(evaluator.items(&term, &Value::Null).ok()?.iter().map(json).collect()));
    Some(match reading {
        Reading::Field(path) | Reading::Rows(path) => {
            // Of JSON, the whole column is shown.
            let text = Some(Path { inside: Inside::Nothing, ..path.clone() }.text()).filter(|text| !text.is_empty())?;
            let name = if language == Language::Acl { text } else { format!("{object}.{text}") };
            (name, listed(evidence.values(path)?))
        }
        Reading::Principal(keys) => {
            (format!("principal.{}", keys.join(".")), login.principal.value(keys).cloned().unwrap_or_default())
        }
        Reading::Given(origin, keys) => {
            let root = match origin {
                Origin::Principal => principal,
                Origin::Environment => "environment",
                Origin::Access => "access",
            };
            let term = Term::Given(*origin, Arc::clone(keys));
            // oidcproxy minds the case of names, which `items` does not.
            let is_missing =
                language == Language::Oidcproxy && matches!(evaluator.datum(&term, &Value::Null), Ok(Datum::None));
            (format!("{root}.{}", keys.join(".")), if is_missing { Value::Null } else { items(term)? })
        }
        Reading::Now(moment) => {
            let name = moment.0.iter().fold("now".to_owned(), |name, shift| format!("{name}.{shift:?}").to_lowercase());
            let ty = if moment.is_time_of_day() { Type::Time } else { Type::Timestamp };
            (name, json(&evaluator.moment(moment, &ty)?))
        }
        Reading::Kind => (format!("{object}.resourcetype"), items(Term::Kind)?),
        Reading::Policy => return None,
    })
}

fn json(value: &Scalar<'_>) -> Value {
    match value {
        Scalar::Bool(truth) => (*truth).into(),
        Scalar::Integer(number) => (*number).into(),
        other => other.to_string().into(),
    }
}

/// Null for no value, the value for one, and else a list.
fn listed(mut values: Vec<Value>) -> Value {
    if values.len() > MAX_VALUES {
        values.truncate(MAX_VALUES);
        values.push("…".into());
    }
    if values.len() > 1 { values.into() } else { values.pop().unwrap_or_default() }
}
