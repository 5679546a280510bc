//! Warns of attributes and values that miss on every table that their rule is about. A deny with one never applies.

use std::collections::BTreeMap;

use chrono_tz::Tz;
use serde_json::Value;

use crate::model::{Scalar, Type};
use crate::policy::attribute::loose;
use crate::policy::attribute::strict::Datum;
use crate::rule::{ACTIONS_IN_SQL, AttributeTest, Loose, Path, Step, Strict, Term, Verb, action_meant};
use crate::text::{Diagnostic, Span, name};

/// The warning about each word, by its place and its text. None once it has fitted some table.
#[derive(Default)]
pub(super) struct Misses(BTreeMap<(String, usize, String), Option<Diagnostic>>);

impl Misses {
    pub fn warnings(self) -> impl Iterator<Item = Diagnostic> {
        self.0.into_values().flatten()
    }

    fn note(&mut self, span: &Span, word: &str, fits: bool, warning: impl FnOnce() -> Diagnostic) {
        let key = (span.to_string(), span.range.start, word.to_owned());
        if fits {
            self.0.insert(key, None);
        } else {
            self.0.entry(key).or_insert_with(|| Some(warning()));
        }
    }

    pub fn attribute(&mut self, path: &Path, found: bool) {
        if let Some(Step { span, .. }) = path.steps.last() {
            self.note(span, "", found, || {
                span.error(format!("no table that this rule is about has `{}`, so in SQL it is absent", span.text()))
            });
        }
    }

    /// The constants that a test compares with a column.
    pub fn values(&mut self, test: &AttributeTest, zone: Tz) {
        let Some(path) = test.left.path().or(test.right.path()) else { return };
        let Some(ty) = path.ty.as_ref().filter(|ty| !matches!(ty, Type::Other(_))) else { return };
        for value in compared_values(test) {
            let fits = match &test.verb {
                Verb::Loose(Loose::Equals { ignore_case, .. }) => fits_loosely(value, ty, *ignore_case, zone),
                _ => fits_strictly(value, ty, zone),
            };
            let word = value.to_string();
            self.note(&test.span, &word, fits, || {
                test.span.error(format!("`{}` is {ty}, so it never equals `{word}`", path.text()))
            });
        }
    }

    /// The words that a test compares with `access.action`.
    pub fn actions(&mut self, test: &AttributeTest) {
        for word in compared_values(test).into_iter().filter_map(Value::as_str) {
            let actions = ACTIONS_IN_SQL.map(|(action, _)| action);
            if let Some(help) = action_meant(word, actions).filter(|_| !actions.contains(&word)) {
                self.note(&test.span, word, false, || {
                    let message = format!("in SQL the action is {}, and never `{word}`", name::listed(actions, "or"));
                    test.span.error(message).with_help(help)
                });
            }
        }
    }
}

/// The constants that the other side of a test must equal, or differ from.
fn compared_values(test: &AttributeTest) -> Vec<&Value> {
    match (&test.left, &test.verb, &test.right) {
        (_, Verb::Loose(Loose::Equals { .. }) | Verb::Strict(Strict::In), Term::Constant(Value::Array(items))) => {
            items.iter().collect()
        }
        (_, _, Term::Constant(Value::Null)) => Vec::new(),
        (
            _,
            Verb::Loose(Loose::Equals { .. }) | Verb::Strict(Strict::Equal | Strict::NotEqual),
            Term::Constant(value),
        )
        | (Term::Constant(value), Verb::Strict(Strict::Equal | Strict::NotEqual), _) => vec![value],
        (Term::Constant(value), Verb::Strict(Strict::In), _) if test.on_array => vec![value],
        _ => Vec::new(),
    }
}

fn fits_loosely(value: &Value, ty: &Type, ignore_case: bool, zone: Tz) -> bool {
    let Some(value) = Scalar::from_attribute(value) else { return false };
    let equals = |own: &Scalar<'_>| loose::equal(own, &value, Some(ty), ignore_case, zone);
    match ty {
        Type::Enum(known) => known.labels.iter().any(|label| equals(&Scalar::Text(label.into()))),
        _ => equals(&value),
    }
}

fn fits_strictly(value: &Value, ty: &Type, zone: Tz) -> bool {
    let datum = Datum::from(value);
    if ty.is_number() || *ty == Type::Bool {
        return datum.number().is_some();
    }
    Scalar::from_attribute(value).and_then(|value| ty.convert(value, zone)).is_some_and(|own| Datum::from(own) == datum)
}
