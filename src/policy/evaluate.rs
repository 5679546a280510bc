//! Decides in memory: finds the deciding rule, and evaluates conditions in three-valued logic.

use std::cell::{OnceCell, RefCell};

use chrono::{DateTime, Utc};
use serde_json::Value;

use super::object::{ASK_THE_DATABASE, Visit, Walk};
use super::trail::Trail;
use super::{CheckError, CompiledRule, Login, RuleList, Scope};
use crate::model::{Member, RelationId, Scalar, Type};
use crate::rule::{Condition, Decision, Effect, Kin, Kinship, May, Moment, Path, Permissions, Related, Root};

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

    pub fn truth<'v>(&self, condition: &Condition, scope: impl Into<Scope<'v>>) -> Result<Truth, CheckError> {
        let scope = scope.into();
        let object = scope.row;
        match condition {
            Condition::Constant(truth) => Ok(Some(*truth)),
            Condition::Not(inner) => Ok(self.truth(inner, scope)?.map(|truth| !truth)),
            Condition::All(parts) => self.until(false, parts, scope),
            Condition::Any(parts) => self.until(true, parts, scope),
            Condition::Compare(comparison) => self.compare(comparison, scope),
            Condition::Exists(related) => {
                let mut is_unknown = false;
                let found = self.each_related(related, scope, |truth| {
                    is_unknown |= truth.is_none();
                    truth == Some(true)
                })?;
                Ok((found || !is_unknown).then_some(found))
            }
            Condition::May(may) => self.may(may, object),
            Condition::Readable(relation) => self.readable(*relation, object),
            Condition::Refuses(kin) => self.refuses(kin, object),
            Condition::Has(path) => self.has(path, object),
            Condition::Unknown => Ok(None),
            Condition::First(cases) => self.first(cases, object),
            Condition::Shared(inner) => self.shared(inner, object),
            Condition::Attribute(test) => self.attribute_test(test, object),
            Condition::Identifies(filter) => self.identifies(filter, object),
            Condition::Privilege(privilege) => self.privilege(privilege, object),
        }
    }

    /// Hands the truth of the condition for each related row to `is_enough`, and tells whether one was.
    pub(super) fn each_related(
        &self,
        Related { path, condition }: &Related,
        scope: Scope<'_>,
        mut is_enough: impl FnMut(Truth) -> bool,
    ) -> Result<bool, CheckError> {
        let Root::List(list) = &path.root else {
            let outcome = self.walk(path, scope, &mut |row| {
                Ok(!row.is_null() && is_enough(self.truth(condition, Scope { row, ..scope })?))
            });
            return outcome.map_err(|error| {
                if matches!(condition, Condition::May(_)) { error.with_way_out(ASK_THE_DATABASE) } else { error }
            });
        };
        let Some(Value::Array(items)) = self.login.principal.claimed(list, scope.item) else {
            return Ok(is_enough(None));
        };
        for item in items {
            let inner = Scope { item: Some(item), ..scope };
            if is_enough(if item.is_object() { self.truth(condition, inner)? } else { None }) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn refuses(&self, kin: &Kin, object: &Value) -> Result<Truth, CheckError> {
        let policy = &self.login.policy;
        if let Some(model) = policy.model.as_ref().filter(|_| kin.kinship == Kinship::Child) {
            let cause = format!("an object does not tell whether it is stored in `{}`", model[kin.table].entity);
            return Err(CheckError::new(cause).with_way_out(ASK_THE_DATABASE));
        }
        let rules = policy.rules_of(kin.table).of_kin(kin).only(|rule| !rule.condition.asks_a_child());
        let decision = self.decide(&rules, kin.permission, object)?;
        Ok(Some(if kin.needs_a_grant() { !decision.is_granted() } else { decision == Decision::Deny }))
    }

    fn may(&self, may: &May, object: &Value) -> Result<Truth, CheckError> {
        /// The most that one rule takes of the stack, and what to add when less is left. Objects can nest without bound.
        const STACK: (usize, usize) = (512 << 10, 4 << 20);
        let table = may.table.ok_or_else(|| {
            CheckError::new(format!("the `may` at {} needs the tables; load the policy with its database", may.span))
        })?;
        let asked = (std::ptr::from_ref(object).addr(), (table, may.permission));
        if let Some(known) = self.trail.borrow().answers.get(&asked) {
            return Ok(*known);
        }
        let is_inner = std::mem::replace(&mut self.trail.borrow_mut().is_within_a_may, true);
        let rules = &self.login.policy.rules_of(table).entity;
        let answer =
            stacker::maybe_grow(STACK.0, STACK.1, || self.decides(rules, may.permission, Effect::Grant, object));
        let mut trail = self.trail.borrow_mut();
        trail.is_within_a_may = is_inner;
        match &answer {
            Ok(truth) if is_inner => drop(trail.answers.insert(asked, *truth)),
            _ => trail.answers.clear(),
        }
        answer
    }

    /// Whether the rules decide on `effect`; unknown if that hinges on a value that the principal lacks.
    fn decides(
        &self,
        rules: &RuleList,
        permission: Permissions,
        effect: Effect,
        object: &Value,
    ) -> Result<Truth, CheckError> {
        let (mut may_be_so, mut may_be_otherwise) = (false, false);
        for rule in self.login.rules(rules, permission) {
            let truth = self.truth(&rule.condition, object)?;
            *(if rule.effect == effect { &mut may_be_so } else { &mut may_be_otherwise }) |= truth != Some(false);
            if truth == Some(true) {
                return Ok((may_be_so != may_be_otherwise).then_some(may_be_so));
            }
        }
        Ok((!may_be_so).then_some(false))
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
    pub(super) fn until<'c, 'v>(
        &self,
        decisive: bool,
        parts: impl IntoIterator<Item = &'c Condition>,
        scope: impl Into<Scope<'v>>,
    ) -> Result<Truth, CheckError> {
        let (scope, mut outcome) = (scope.into(), Some(!decisive));
        for part in parts {
            match self.truth(part, scope)? {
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

    fn readable(&self, relation: RelationId, object: &Value) -> Result<Truth, CheckError> {
        let Some(model) = &self.login.policy.model else {
            return Ok(Some(false));
        };
        let rules = self.login.policy.rules_of(model[relation].from);
        let visible = self.decides(&rules.entity, Permissions::READ, Effect::Grant, object)?;
        if visible == Some(false) {
            return Ok(visible);
        }
        let denied =
            self.decides(rules.path(model, Member::Relation(relation)), Permissions::READ, Effect::Deny, object)?;
        Ok(if denied == Some(false) { visible } else { denied.map(|denied| !denied) })
    }

    /// Whether `visit` holds for some value at the end of the path.
    pub fn walk<'v>(&self, path: &Path, scope: impl Into<Scope<'v>>, visit: Visit<'_, 'v>) -> Result<bool, CheckError> {
        Walk { path, model: self.login.policy.model.as_ref() }.any_value(scope.into(), visit)
    }

    /// The `or` of `test` over the values at the end of a path.
    pub(super) fn some<'v>(
        &self,
        path: &Path,
        scope: impl Into<Scope<'v>>,
        mut test: impl FnMut(&'v Value) -> Result<Truth, CheckError>,
    ) -> Result<Truth, CheckError> {
        let mut unknown = false;
        let found = self.walk(path, scope, &mut |value| {
            let truth = test(value)?;
            unknown |= truth.is_none();
            Ok(truth == Some(true))
        })?;
        Ok((found || !unknown).then_some(found))
    }
}
