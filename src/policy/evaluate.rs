//! Decides in memory: finds the deciding rule, and evaluates conditions in three-valued logic.

use std::cell::{OnceCell, RefCell};

use chrono::{DateTime, Utc};
use serde_json::Value;

use super::object::{self, Visit};
use super::trail::Trail;
use super::{CheckError, CompiledRule, Login, RuleList};
use crate::model::{Member, RelationId, Scalar, Type};
use crate::rule::{Condition, Decision, Effect, Moment, Path, Permissions, Step};

/// `None` is unknown.
pub(crate) type Truth = Option<bool>;

/// One principal at one instant.
pub(crate) struct Evaluator<'a> {
    pub login: &'a Login,
    now: OnceCell<DateTime<Utc>>,
    pub(super) trail: RefCell<Trail>,
}

impl<'a> Evaluator<'a> {
    pub fn new(login: &'a Login) -> Self {
        Self { login, now: OnceCell::new(), trail: RefCell::default() }
    }

    pub fn moment(&self, moment: &Moment, ty: &Type) -> Option<Scalar<'static>> {
        let policy = &self.login.policy;
        moment.value(*self.now.get_or_init(|| (policy.clock)()), policy.zone, ty)
    }

    /// One of the principal's values in the type `ty`, if it fits.
    pub fn fit<'v>(&self, value: &'v Value, ty: &Type) -> Option<Scalar<'v>> {
        ty.convert(self.login.principal.scalar(value)?, self.login.policy.zone)
    }

    pub fn decide(&self, rules: &RuleList, permission: Permissions, object: &Value) -> Result<Decision, CheckError> {
        Ok(self.deciding_rule(rules, permission, object)?.map_or(Decision::NoRule, |rule| rule.effect.into()))
    }

    pub fn deciding_rule<'r>(
        &'r self,
        rules: &'r RuleList,
        permission: Permissions,
        object: &Value,
    ) -> Result<Option<&'r CompiledRule>, CheckError> {
        for rule in self.login.rules(rules, permission) {
            if self.applies(rule, object)? {
                return Ok(Some(rule));
            }
        }
        Ok(None)
    }

    /// On an unknown condition a deny applies and a grant does not.
    pub fn applies(&self, rule: &CompiledRule, object: &Value) -> Result<bool, CheckError> {
        Ok(self.truth(&rule.condition, object)?.unwrap_or(rule.effect == Effect::Deny))
    }

    pub fn truth(&self, condition: &Condition, object: &Value) -> Result<Truth, CheckError> {
        match condition {
            Condition::Constant(truth) => Ok(Some(*truth)),
            Condition::Not(inner) => Ok(self.truth(inner, object)?.map(|truth| !truth)),
            Condition::All(parts) => self.until(false, parts, object),
            Condition::Any(parts) => self.until(true, parts, object),
            Condition::Compare(comparison) => self.compare(comparison, object),
            Condition::Exists(related) => self.some(&related.path, object, |row| {
                if row.is_null() { Ok(Some(false)) } else { self.truth(&related.condition, row) }
            }),
            Condition::Readable(relation) => self.readable(*relation, object).map(Some),
            Condition::Has(path) => self.has(path, object),
            Condition::Unknown => Ok(None),
            Condition::First(cases) => self.first(cases, object),
            Condition::Shared(inner) => self.shared(inner, object),
            Condition::Attribute(test) => self.attribute_test(test, object),
            Condition::Identifies(filter) => self.identifies(filter, object),
            Condition::Privilege(privilege) => self.privilege(privilege, object),
        }
    }

    fn first(&self, cases: &[(Condition, bool)], object: &Value) -> Result<Truth, CheckError> {
        for (when, then) in cases {
            match self.truth(when, object)? {
                Some(false) => {}
                truth => return Ok(truth.map(|_| *then)),
            }
        }
        Ok(Some(false))
    }

    /// The `or` of the parts if `decisive` is true, and else their `and`.
    pub(super) fn until<'c>(
        &self,
        decisive: bool,
        parts: impl IntoIterator<Item = &'c Condition>,
        object: &Value,
    ) -> Result<Truth, CheckError> {
        let mut outcome = Some(!decisive);
        for part in parts {
            match self.truth(part, object)? {
                Some(truth) if truth == decisive => return Ok(Some(decisive)),
                Some(_) => {}
                None => outcome = None,
            }
        }
        Ok(outcome)
    }

    fn has(&self, field: &Path, object: &Value) -> Result<Truth, CheckError> {
        self.walk(field, object, &mut |_| Ok(true)).map(|_| Some(true)).map_err(|_| {
            let (name, place) = (field.text(), field.steps.first().map(|step| step.span.to_string()).unwrap_or_default());
            CheckError::new(format!(
                "the section at {place} is for entities with `{name}`, and the object has no `{name}`; load the policy with its tables"
            ))
        })
    }

    fn readable(&self, relation: RelationId, object: &Value) -> Result<bool, CheckError> {
        let Some(model) = &self.login.policy.model else {
            return Ok(false);
        };
        let rules = self.login.policy.rules_of(model[relation].from);
        Ok(self.decide(&rules.entity, Permissions::READ, object)?.is_granted()
            && self.decide(rules.path(model, Member::Relation(relation)), Permissions::READ, object)? != Decision::Deny)
    }

    /// Whether `visit` holds for some value at the end of the path.
    pub fn walk<'v>(&self, path: &Path, object: &'v Value, visit: Visit<'_, 'v>) -> Result<bool, CheckError> {
        let to_many = |step: &Step| self.login.policy.model.as_ref().is_some_and(|model| step.leads_to_many(model));
        object::any_value(object, path, &to_many, visit)
    }

    /// The `or` of `test` over the values at the end of a path.
    pub(super) fn some<'v>(
        &self,
        path: &Path,
        object: &'v Value,
        mut test: impl FnMut(&'v Value) -> Result<Truth, CheckError>,
    ) -> Result<Truth, CheckError> {
        let mut unknown = false;
        let found = self.walk(path, object, &mut |value| {
            let truth = test(value)?;
            unknown |= truth.is_none();
            Ok(truth == Some(true))
        })?;
        Ok((found || !unknown).then_some(found))
    }
}
