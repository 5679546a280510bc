//! What each policy and rule within an oidcproxy policy set says by itself.

use std::collections::HashSet;
use std::fmt;

use serde::Serialize;
use serde_json::Value;

use super::as_text;
use crate::policy::Evaluator;
use crate::text::Span;
use crate::{CheckError, Decision};

#[derive(Clone, Debug, Serialize)]
pub(super) struct PartTrace {
    id: String,
    file: String,
    line: usize,
    /// How many levels below the policy set it is.
    depth: usize,
    #[serde(serialize_with = "as_text")]
    decision: Decision,
}

/// The policy set that is written at `set`, and all below it, each once. What is below a NO_RULE is left out.
pub(super) fn of(set: &Span, evaluator: &Evaluator<'_>, object: &Value) -> Result<Vec<PartTrace>, CheckError> {
    let parts = &evaluator.login.policy.parts;
    let root = parts.iter().find(|(_, part)| part.span.range == set.range && part.span.file.path == set.file.path);
    let (mut traces, mut seen) = (Vec::new(), HashSet::new());
    let mut waiting = Vec::from_iter(root.map(|(id, _)| (id, 0)));
    while let Some((id, depth)) = waiting.pop() {
        let Some(part) = parts.get(id).filter(|_| seen.insert(id)) else { continue };
        let decision = match (evaluator.truth(&part.grants, object)?, evaluator.truth(&part.denies, object)?) {
            (Some(true), _) => Decision::Grant,
            (_, Some(false)) => Decision::NoRule,
            _ => Decision::Deny,
        };
        if decision != Decision::NoRule {
            waiting.extend(part.children.iter().rev().map(|child| (child, depth + 1)));
        }
        let (file, line) = (part.span.file.path.display().to_string(), part.span.line());
        traces.push(PartTrace { id: id.clone(), file, line, depth, decision });
    }
    Ok(traces)
}

impl fmt::Display for PartTrace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { id, file, line, depth, decision } = self;
        write!(f, "{decision:<11} {file}:{line}  {}{id}", "  ".repeat(*depth))
    }
}
