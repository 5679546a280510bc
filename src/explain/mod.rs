//! Why a decision fell as it did.

mod parts;
pub(crate) mod reading;
mod values;

use std::fmt;
use std::sync::Arc;

use serde::{Serialize, Serializer};
use serde_json::Value;

use crate::policy::{CompiledRule, Evaluator, RuleList, Selection, Truth};
use crate::rule::{Condition, Effect, Kinship, Path, Permissions};
use crate::text::Span;
use crate::{CheckError, Decision, Language};
use parts::PartTrace;
use reading::Leaf;
use values::values;

/// How many values of one path are shown.
pub(crate) const MAX_VALUES: usize = 5;

/// A decision, and what each rule made of the object. It displays as text, and serializes.
///
/// ```
/// use rowguard::{Decision, PolicySource, Principal, RuleOutcome, SecurityManager};
///
/// let rules = "entity(Invoice):\n grant access;\n deny access if total > 20;";
/// let security = SecurityManager::builder(PolicySource::embedded([("module.acl", rules)])).load_without_database()?;
/// let guard = security.context(Principal::named("ada")).guard("entity", "Invoice");
///
/// let why = guard.explain("read", &serde_json::json!({"total": 25}))?;
/// assert_eq!(why.decision(), Decision::Deny);
/// let outcomes: Vec<_> = why.rules().iter().map(|rule| (rule.line(), rule.outcome())).collect();
/// assert_eq!(outcomes, [(3, RuleOutcome::Decided), (2, RuleOutcome::Overridden)]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Serialize)]
pub struct Explanation {
    #[serde(serialize_with = "as_text")]
    decision: Decision,
    rules: Vec<RuleTrace>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    parts: Vec<PartTrace>,
}

/// What one rule made of an object.
#[derive(Clone, Debug, Serialize)]
pub struct RuleTrace {
    #[serde(skip)]
    pub(crate) span: Span,
    file: String,
    line: usize,
    rule: String,
    outcome: RuleOutcome,
    #[serde(serialize_with = "as_map")]
    values: Vec<(String, Value)>,
}

/// The part that a rule had in a decision.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum RuleOutcome {
    /// It applied, and gave the decision.
    Decided,
    /// It applied, but another rule takes precedence.
    Overridden,
    /// Its condition did not hold.
    NotMet,
    /// It is for other principals.
    ForOthers,
    /// Another rule had decided, and the object lacks what this one reads.
    NotReached,
}

pub(crate) fn as_text<S: Serializer>(decision: &Decision, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(decision)
}

fn as_map<S: Serializer>(values: &[(String, Value)], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(values.iter().map(|(name, value)| (name, value)))
}

/// An object in memory, or a stored row.
pub(crate) trait Evidence {
    fn applies(&self, rule: &Arc<CompiledRule>) -> Result<bool, CheckError>;

    /// The values at the end of the path; none if the object does not say.
    fn values(&self, path: &Path) -> Option<Vec<Value>>;

    /// What a `may` comes to; none if the object does not say.
    fn answer(&self, may: &Leaf<'_>) -> Option<Truth>;
}

struct InMemory<'a>(&'a Evaluator<'a>, &'a Value);

impl Evidence for InMemory<'_> {
    fn applies(&self, rule: &Arc<CompiledRule>) -> Result<bool, CheckError> {
        self.0.applies(rule, self.1)
    }

    fn values(&self, path: &Path) -> Option<Vec<Value>> {
        let mut values = Vec::new();
        let walked = self.0.walk(path, self.1, &mut |value| {
            values.push(value.clone());
            Ok(values.len() > MAX_VALUES)
        });
        walked.ok().map(|_| values)
    }

    fn answer(&self, may: &Leaf<'_>) -> Option<Truth> {
        self.0.truth(may.condition, self.1).ok()
    }
}

impl Explanation {
    /// The decision.
    pub fn decision(&self) -> Decision {
        self.decision
    }

    /// The rules about the object and the permission, by precedence: the first that applies decides.
    pub fn rules(&self) -> &[RuleTrace] {
        &self.rules
    }

    /// The rule that gave the decision.
    pub fn deciding_rule(&self) -> Option<&RuleTrace> {
        self.rules.iter().find(|rule| rule.outcome == RuleOutcome::Decided)
    }

    pub(crate) fn privileged() -> Self {
        Self { decision: Decision::Grant, rules: Vec::new(), parts: Vec::new() }
    }

    pub(crate) fn of_object(
        evaluator: &Evaluator<'_>,
        selection: &Selection,
        permission: Permissions,
        object: &Value,
    ) -> Result<Self, CheckError> {
        let explanation = Self::new(evaluator, &selection.rules, permission, &InMemory(evaluator, object))?;
        // The rules on a table were rewritten for its columns, and the parts were not.
        let set = explanation.rules.first().filter(|_| selection.table.is_none());
        let parts = set.map_or(Ok(Vec::new()), |set| parts::of(&set.span, evaluator, object))?;
        Ok(Self { parts, ..explanation })
    }

    pub(crate) fn new(
        evaluator: &Evaluator<'_>,
        rules: &RuleList,
        permission: Permissions,
        evidence: &dyn Evidence,
    ) -> Result<Self, CheckError> {
        let mut explanation = Self { decision: Decision::NoRule, rules: Vec::new(), parts: Vec::new() };
        for rule in rules.iter().filter(|rule| rule.permissions.contains(permission)) {
            let is_open = explanation.decision == Decision::NoRule;
            let outcome = match evaluator.login.subjects.is_among(&rule.audience).then(|| evidence.applies(rule)) {
                None => RuleOutcome::ForOthers,
                Some(Ok(false)) => RuleOutcome::NotMet,
                Some(Ok(true)) if is_open => {
                    explanation.decision = rule.effect.into();
                    RuleOutcome::Decided
                }
                Some(Ok(true)) => RuleOutcome::Overridden,
                Some(Err(error)) if is_open => return Err(error),
                Some(Err(_)) => RuleOutcome::NotReached,
            };
            explanation.rules.push(RuleTrace {
                span: rule.span.clone(),
                file: rule.span.file.path.display().to_string(),
                line: rule.span.line(),
                rule: describe(rule, evaluator.login.policy.language),
                outcome,
                values: if outcome == RuleOutcome::ForOthers { Vec::new() } else { values(rule, evaluator, evidence) },
            });
        }
        Ok(explanation)
    }
}

/// The rule on one line.
pub(crate) fn describe(rule: &CompiledRule, language: Language) -> String {
    let text = rule.span.text().lines().map(str::trim).collect::<Vec<_>>().join(" ");
    match (language, rule.effect) {
        _ if let Condition::Refuses(kin) = &rule.condition => match kin.kinship {
            Kinship::Parent => "deny unless the parent's rules permit".into(),
            Kinship::Itself | Kinship::Child => "deny unless the rules of the partition or child permit".into(),
        },
        (_, Effect::Deny) if text.is_empty() => "deny if an end, or the relation on an end, may not be read".into(),
        (_, Effect::Grant) if text.is_empty() && rule.permissions == Permissions::READ => "grant access(read)".into(),
        (_, Effect::Grant) if text.is_empty() => "grant".into(),
        (Language::Oidcproxy, Effect::Grant) => format!("the policy set {text} grants"),
        (Language::Oidcproxy, Effect::Deny) => format!("the policy set {text} denies"),
        _ => text,
    }
}

impl RuleTrace {
    /// The file that holds the rule.
    pub fn file(&self) -> &std::path::Path {
        &self.span.file.path
    }

    /// Its first line, counted from 1.
    pub fn line(&self) -> usize {
        self.line
    }

    /// The rule on one line; for Qlik Sense, its name.
    pub fn text(&self) -> &str {
        &self.rule
    }

    /// The part that it had in the decision.
    pub fn outcome(&self) -> RuleOutcome {
        self.outcome
    }

    /// What its condition reads, by name. An absent value is null, and several are a list of the first few.
    pub fn values(&self) -> impl Iterator<Item = (&str, &Value)> {
        self.values.iter().map(|(name, value)| (name.as_str(), value))
    }
}

impl fmt::Display for RuleOutcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Decided => "decides",
            Self::Overridden => "overridden",
            Self::NotMet => "not met",
            Self::ForOthers => "for others",
            Self::NotReached => "not reached",
        })
    }
}

impl fmt::Display for Explanation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.decision)?;
        for trace in &self.rules {
            // A link table's implied rules stand on no line.
            let place = if trace.span.file.text.is_empty() { trace.file.clone() } else { trace.span.to_string() };
            write!(f, "\n  {:<11} {place}  {}", trace.outcome, trace.rule)?;
            trace.values().try_for_each(|(name, value)| write!(f, "\n  {:<11}   {name} = {value}", ""))?;
        }
        self.parts.iter().try_for_each(|part| write!(f, "\n  {part}"))
    }
}
