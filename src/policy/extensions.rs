//! The application's own code that rules can call: environment plugins and obligation handlers.

use std::collections::HashMap;
use std::error::Error;
use std::sync::{Arc, PoisonError};

use chrono::Timelike;
use serde_json::Value;

use super::{CheckError, Evaluator, Principal, Selection};
use crate::model::{Scalar, Type};
use crate::rule::{Decision, Moment};

pub(crate) type Plugin = Arc<dyn Fn(&Principal) -> Value + Send + Sync>;
pub(crate) type Handler = Arc<dyn Fn(&Obligation<'_>) -> Result<(), Box<dyn Error + Send + Sync>> + Send + Sync>;

#[derive(Clone, Default)]
pub(crate) struct Extensions {
    pub plugins: HashMap<String, Plugin>,
    pub handlers: HashMap<String, Handler>,
}

/// Something that an oidcproxy policy demands along with its decision.
#[derive(Debug)]
#[non_exhaustive]
pub struct Obligation<'a> {
    /// Its name in the policy.
    pub name: &'a str,
    /// The decision, which becomes a deny if the handler fails.
    pub decision: Decision,
    /// Who asked.
    pub principal: &'a Principal,
    /// What was asked about.
    pub object: &'a Value,
}

impl Evaluator<'_> {
    /// `environment.<key>` from a plugin, which runs once for a login, or from the clock.
    pub(super) fn environment(&self, key: &str, ignore_case: bool) -> Option<Value> {
        let fold = |key: &str| if ignore_case { key.to_lowercase() } else { key.to_owned() };
        let (plugins, folded) = (&self.login.policy.extensions.plugins, fold(key));
        let similar = || plugins.iter().filter(|(own, _)| fold(own) == folded).min_by_key(|(own, _)| *own);
        let Some((key, plugin)) = plugins.get_key_value(key).or_else(similar) else {
            return self.clock_value(&folded);
        };
        let cell = Arc::clone(
            self.login.plugin_values.lock().unwrap_or_else(PoisonError::into_inner).entry(key.clone()).or_default(),
        );
        Some(cell.get_or_init(|| plugin(&self.login.principal)).clone()).filter(|value| !value.is_null())
    }

    fn clock_value(&self, key: &str) -> Option<Value> {
        let Scalar::Timestamp(now) = self.moment(&Moment(Vec::new()), &Type::Timestamp)? else { return None };
        Some(match key {
            "time" => now.format("%T").to_string().into(),
            "datetime" => now.format("%F %T").to_string().into(),
            "time_hour" => now.hour().into(),
            "time_minute" => now.minute().into(),
            "time_second" => now.second().into(),
            _ => return None,
        })
    }

    /// The obligations that come with the decision, in order.
    pub fn obligations<'s>(&self, selection: &'s Selection, object: &Value) -> Result<Vec<&'s str>, CheckError> {
        let mut due = Vec::new();
        for obligation in &selection.obligations {
            if self.truth(&obligation.due, object)? == Some(true) {
                due.push(obligation.name.as_str());
            }
        }
        Ok(due)
    }

    /// Hands each obligation to its handler. One that fails or has none makes the decision a deny.
    pub fn fulfil(&self, selection: &Selection, decision: Decision, object: &Value) -> Result<Decision, CheckError> {
        if selection.obligations.is_empty() {
            return Ok(decision);
        }
        let mut outcome = decision;
        for name in self.obligations(selection, object)? {
            let obligation = Obligation { name, decision, principal: &self.login.principal, object };
            let handled = match self.login.policy.extensions.handlers.get(name) {
                Some(handler) => handler(&obligation),
                None => log(&obligation),
            };
            if let Err(error) = handled {
                tracing::warn!(
                    target: "rowguard",
                    obligation = name,
                    error = ?error.to_string(),
                    "denied, as an obligation was not met",
                );
                outcome = Decision::Deny;
            }
        }
        Ok(outcome)
    }
}

/// The obligations that oidcproxy itself comes with.
fn log(obligation: &Obligation<'_>) -> Result<(), Box<dyn Error + Send + Sync>> {
    let wanted = match obligation.name {
        "obl_log" => true,
        "obl_log_successful" => obligation.decision.is_granted(),
        "obl_log_failed" => !obligation.decision.is_granted(),
        _ => return Err("it has no handler".into()),
    };
    if wanted {
        tracing::info!(
            target: "rowguard",
            principal = obligation.principal.name(),
            decision = %obligation.decision,
            "decided a request",
        );
    }
    Ok(())
}
