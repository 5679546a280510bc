//! Conditions that depend on what is being decided: `HasPrivilege`, resource filters and shared parts.

use serde_json::Value;

use crate::language::Language;
use crate::policy::{CheckError, Evaluator, Selection, Truth};
use crate::rule::{Condition, Effect, Path, Privilege, ResourceFilter, Term};
use crate::text::{Span, name};

/// How often one decision may ask for a privilege. Rules that all ask about each other would take factorial time.
const MAX_QUESTIONS: usize = 100_000;
const MAX_DEPTH: usize = 32;

impl Evaluator<'_> {
    /// Sets the type of the object that will be decided on, and the action.
    pub fn asked(mut self, selection: &Selection, action: &str) -> Self {
        if self.login.policy.language != Language::Acl {
            let trail = self.trail.get_mut();
            (trail.kind, trail.action) =
                (selection.kind.clone(), Some(action.to_owned()).filter(|action| !action.is_empty()));
        }
        self
    }

    pub(super) fn kind(&self) -> String {
        self.trail.borrow().kind.clone()
    }

    pub(super) fn action(&self) -> Option<String> {
        self.trail.borrow().action.clone()
    }

    /// Only oidcproxy shares conditions, and all of its conditions are on the one object.
    pub(in crate::policy) fn shared(&self, condition: &Condition, object: &Value) -> Result<Truth, CheckError> {
        let address = std::ptr::from_ref(condition).addr();
        if let Some(known) = self.trail.borrow().shared.get(&address) {
            return Ok(*known);
        }
        let truth = self.truth(condition, object)?;
        self.trail.borrow_mut().shared.insert(address, truth);
        Ok(truth)
    }

    pub(in crate::policy) fn identifies(&self, filter: &ResourceFilter, object: &Value) -> Result<Truth, CheckError> {
        let id = self.attribute("id", object, &filter.span)?;
        Ok(Some(filter.pattern.matches(&format!("{}_{}", self.kind(), id.unwrap_or_default()))))
    }

    fn attribute(&self, name: &str, object: &Value, span: &Span) -> Result<Option<String>, CheckError> {
        let term = Term::Field(Path::attribute(name, span));
        Ok(self.items(&term, object)?.first().map(ToString::to_string))
    }

    pub(in crate::policy) fn privilege(&self, privilege: &Privilege, object: &Value) -> Result<Truth, CheckError> {
        let Some(last) = privilege.path.steps.last() else {
            return self.granted(privilege, object);
        };
        self.some(&privilege.path, object, |related| {
            if related.is_null() || related.as_object().is_some_and(serde_json::Map::is_empty) {
                return Ok(Some(false));
            }
            let by_name = || {
                if last.name.eq_ignore_ascii_case("owner") {
                    "User"
                } else {
                    last.name.strip_suffix('s').unwrap_or(&last.name)
                }
            };
            let kind = self
                .attribute("resourcetype", related, &privilege.span)?
                .unwrap_or_else(|| name::capitalized(by_name()));
            let outer = std::mem::replace(&mut self.trail.borrow_mut().kind, kind);
            let granted = self.granted(privilege, related);
            self.trail.borrow_mut().kind = outer;
            granted
        })
    }

    /// Unknown in a cycle, so that neither a privilege nor the lack of one rests on itself.
    fn granted(&self, privilege: &Privilege, object: &Value) -> Result<Truth, CheckError> {
        let question = (std::ptr::from_ref(object).addr(), privilege.permission, privilege.rules);
        {
            let mut trail = self.trail.borrow_mut();
            if trail.open.contains(&question) {
                return Ok(None);
            }
            trail.questions += 1;
            if trail.questions > MAX_QUESTIONS || trail.open.len() >= MAX_DEPTH {
                return Err(CheckError::new(format!("`HasPrivilege` at {} leads to too many others", privilege.span)));
            }
            trail.open.push(question);
        }
        let any = |effect: Effect| {
            let rules = self.login.policy.rules_for(privilege).filter(|rule| rule.effect == effect);
            self.until(true, rules.map(|rule| &rule.condition), object)
        };
        let granted = match any(Effect::Deny)? {
            Some(true) => Some(false),
            Some(false) => any(Effect::Grant)?,
            None => any(Effect::Grant)?.filter(|granted| !granted),
        };
        self.trail.borrow_mut().open.pop();
        Ok(granted)
    }
}
