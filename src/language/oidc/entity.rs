//! Reads one policy set, policy or rule.

use super::condition::{Expression, expression};
use crate::language::fragment::Fragment;
use crate::language::json::Json;
use crate::rule::Effect;
use crate::text::{Diagnostic, Report, Span, name};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Level {
    PolicySet,
    Policy,
    Rule,
}

pub(super) struct Entity {
    pub level: Level,
    pub target: Expression,
    pub body: Body,
    pub obligations: Vec<String>,
    /// Its id in the file.
    pub span: Span,
}

pub(super) enum Body {
    Rule(Box<Expression>, Effect),
    /// The effect that settles the matter once a child has it, and the children in the order of evaluation.
    Parent(Effect, Vec<(Level, Fragment)>),
}

impl Entity {
    /// Their ids, in the order of evaluation.
    pub fn children(&self) -> Vec<String> {
        match &self.body {
            Body::Parent(_, children) => children.iter().map(|(_, child)| child.value.clone()).collect(),
            Body::Rule(..) => Vec::new(),
        }
    }
}

impl Level {
    pub fn noun(self) -> &'static str {
        match self {
            Self::PolicySet => "policy set",
            Self::Policy => "policy",
            Self::Rule => "rule",
        }
    }

    /// The keys that it must have, besides `Type` and `Target`.
    fn keys(self) -> &'static [&'static str] {
        match self {
            Self::PolicySet => &["PolicySets", "Policies", "Resolver"],
            Self::Policy => &["Rules", "Resolver"],
            Self::Rule => &["Condition", "Effect"],
        }
    }
}

pub(super) fn entity(id: &Fragment, json: Json<'_>, report: &mut Report) -> Result<Entity, Diagnostic> {
    let entries = json.entries("a policy set, a policy or a rule, which is an object")?;
    let find = |key: &str| entries.iter().find(|(own, _)| own.value == key).map(|(_, value)| *value);
    let get = |key: &str| find(key).ok_or_else(|| id.whole().error(format!("`{}` has no `{key}`", id.value)));
    let level =
        one_of(get("Type")?, &[("PolicySet", Level::PolicySet), ("Policy", Level::Policy), ("Rule", Level::Rule)])?;

    let known = || ["Type", "Target", "Description", "Obligations"].iter().chain(level.keys());
    if let Some((key, _)) = entries.iter().find(|(key, _)| !known().any(|known| *known == key.value)) {
        let help = name::did_you_mean(&key.value, known())
            .unwrap_or_else(|| format!("a {} has {}", level.noun(), name::listed(known(), "and")));
        return Err(key.whole().error(format!("unknown key `{}`", key.value)).with_help(help));
    }
    let mut condition = |key: &str| expression(&get(key)?.text("a condition in a string")?, report);
    let children = |key: &str, level: Level| {
        let ids = get(key)?.items("a list of ids")?;
        ids.into_iter().map(|id| Ok((level, id.text("an id in a string")?))).collect::<Result<Vec<_>, Diagnostic>>()
    };
    let resolver = || one_of(get("Resolver")?, &[("ANY", Effect::Grant), ("AND", Effect::Deny)]);
    let target = condition("Target")?;
    let body = match level {
        Level::Rule => Body::Rule(
            Box::new(condition("Condition")?),
            one_of(get("Effect")?, &[("GRANT", Effect::Grant), ("DENY", Effect::Deny)])?,
        ),
        Level::Policy => Body::Parent(resolver()?, children("Rules", Level::Rule)?),
        Level::PolicySet => Body::Parent(
            resolver()?,
            children("PolicySets", level)?.into_iter().chain(children("Policies", Level::Policy)?).collect(),
        ),
    };
    let obligations = find("Obligations").map(|names| names.to("a list of names")).transpose()?.unwrap_or_default();
    Ok(Entity { level, target, body, obligations, span: id.whole().clone() })
}

fn one_of<T: Copy>(json: Json<'_>, choices: &[(&str, T)]) -> Result<T, Diagnostic> {
    let expected = name::listed(choices.iter().map(|(word, _)| word), "or");
    let word: String = json.to(&expected)?;
    choices
        .iter()
        .find(|(known, _)| *known == word)
        .map(|(_, choice)| *choice)
        .ok_or_else(|| json.unexpected(&expected))
}
