//! Follows a path through an object that the application supplied.

use serde_json::Value;

use super::CheckError;
use crate::model::Member;
use crate::rule::{Path, Step};
use crate::text::name;

pub(super) type Visit<'v, 'a> = &'v mut dyn FnMut(&'a Value) -> Result<bool, CheckError>;

/// Whether `visit` holds for some value at the end of `path`. It stops at the first for which it does.
///
/// An unset to-one relation yields null, unless a to-many relation follows: that one then has no rows.
pub(super) fn any_value<'a>(
    object: &'a Value,
    path: &Path,
    to_many: &dyn Fn(&Step) -> bool,
    visit: Visit<'_, 'a>,
) -> Result<bool, CheckError> {
    Walk { path, to_many }.from(object, &path.steps, visit)
}

struct Walk<'p> {
    path: &'p Path,
    to_many: &'p dyn Fn(&Step) -> bool,
}

impl Walk<'_> {
    fn from<'a>(&self, object: &'a Value, steps: &[Step], visit: Visit<'_, 'a>) -> Result<bool, CheckError> {
        let Some((step, rest)) = steps.split_first() else {
            return visit(object);
        };
        let value = field(object, step).or(self.path.optional.then_some(&Value::Null)).ok_or_else(|| {
            CheckError::new(format!(
                "the rule at {} needs `{}`, and the object has no `{}`",
                step.span,
                self.path.text(),
                step.name
            ))
        })?;
        match value {
            Value::Null if steps.iter().any(self.to_many) => Ok(false),
            Value::Null => visit(value),
            Value::Array(items) if !matches!(step.member, Some(Member::Column(_))) => {
                for item in items {
                    if self.from(item, rest, visit)? {
                        return Ok(true);
                    }
                }
                Ok(false)
            }
            _ => self.from(value, rest, visit),
        }
    }
}

fn field<'a>(object: &'a Value, step: &Step) -> Option<&'a Value> {
    let Value::Object(fields) = object else {
        return (step.is_key && !object.is_null() && !object.is_array()).then_some(object);
    };
    let names = || std::iter::once(&step.name).chain(&step.synonyms);
    let loosely = |wanted: &String| fields.iter().find(|(key, _)| name::same(key, wanted)).map(|(_, value)| value);
    let exact = names().find_map(|wanted| fields.get(wanted));
    match exact {
        // A foreign key only stands in for a relation that is not there under any spelling.
        Some(Value::Number(_) | Value::String(_)) if is_relation(step) => names().find_map(loosely),
        Some(_) => exact,
        None => names().find_map(loosely),
    }
}

fn is_relation(step: &Step) -> bool {
    step.member.map_or(!step.is_key && !step.synonyms.is_empty(), |member| matches!(member, Member::Relation(_)))
}
