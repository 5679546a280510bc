//! Decides conditions on attributes in memory.

pub(crate) mod loose;
mod privilege;
pub(crate) mod strict;

use serde_json::Value;

use super::entry::entry;
use super::{CheckError, Evaluator, Truth};
use crate::model::Scalar;
use crate::rule::{AttributeTest, Origin, Path, Term, Verb};
use strict::Datum;

impl Evaluator<'_> {
    /// `object` is not looked at if the test has no field.
    pub fn attribute_test(&self, test: &AttributeTest, object: &Value) -> Result<Truth, CheckError> {
        match &test.verb {
            Verb::Loose(_) => Ok(loose::holds(
                test,
                &self.items(&test.left, object)?,
                &self.items(&test.right, object)?,
                self.login.policy.zone,
            )),
            verb => Ok(Some(strict::holds(verb, &self.datum(&test.left, object)?, &self.datum(&test.right, object)?))),
        }
    }

    /// A term's values that are not null. A list stands for its items, and an object for its id.
    pub fn items(&self, term: &Term, object: &Value) -> Result<Vec<Scalar<'static>>, CheckError> {
        let mut items = Vec::new();
        match term {
            Term::Kind => items.push(Scalar::Text(self.kind().into())),
            Term::Constant(value) => loose::flatten(value, &[], &mut items),
            Term::Given(origin, path) => {
                let (first, rest) = path.split_first().map_or(("", &[][..]), |(first, rest)| (first.as_str(), rest));
                self.given(*origin, first, true).iter().for_each(|value| loose::flatten(value, rest, &mut items));
            }
            Term::Field(path) => {
                self.walk(path, object, &mut |value| {
                    loose::flatten(value, &[], &mut items);
                    Ok(false)
                })?;
                return items.into_iter().map(|item| self.typed(item, path)).collect();
            }
        }
        Ok(items)
    }

    /// A term's one value.
    pub fn datum(&self, term: &Term, object: &Value) -> Result<Datum, CheckError> {
        fn within<'v, 'k>(value: &'v Value, mut keys: impl Iterator<Item = &'k String>) -> Option<&'v Value> {
            keys.try_fold(value, |value, key| value.as_object()?.get(key))
        }
        Ok(match term {
            Term::Kind => Datum::Text(self.kind()),
            Term::Constant(value) => value.into(),
            Term::Given(origin, path) => {
                let root = path.first().and_then(|first| self.given(*origin, first, false));
                root.as_ref().and_then(|root| within(root, path.iter().skip(1))).map_or(Datum::None, Datum::from)
            }
            Term::Field(path) if path.ty.is_none() => {
                within(object, path.steps.iter().map(|step| &step.name)).map_or(Datum::None, Datum::from)
            }
            Term::Field(path) => {
                let mut is_list = false;
                self.walk(path, object, &mut |value| Ok(std::mem::replace(&mut is_list, value.is_array())))?;
                let mut items = self.items(term, object)?.into_iter().map(Datum::from);
                if is_list { Datum::List(items.collect()) } else { items.next().unwrap_or(Datum::None) }
            }
        })
    }

    fn typed(&self, value: Scalar<'static>, path: &Path) -> Result<Scalar<'static>, CheckError> {
        let Some(ty) = &path.ty else { return Ok(value) };
        ty.convert(value, self.login.policy.zone)
            .ok_or_else(|| CheckError::new(format!("the object's `{}` is not {ty}", path.text())))
    }

    /// A value of the request by its first key.
    fn given(&self, origin: Origin, key: &str, ignore_case: bool) -> Option<Value> {
        let principal = &self.login.principal;
        let find = |values| entry(values, key, ignore_case).cloned();
        match origin {
            Origin::Principal => principal.claim(key, ignore_case),
            Origin::Environment => {
                let nested = || {
                    entry(principal.claim("environment", true).filter(|_| ignore_case)?.as_object()?, key, true)
                        .cloned()
                };
                find(&principal.environment).or_else(|| self.environment(key, ignore_case)).or_else(nested)
            }
            Origin::Access if key == "action" => self.action().map(Value::from).or_else(|| find(&principal.access)),
            Origin::Access => find(&principal.access),
        }
    }
}
