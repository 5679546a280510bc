//! Reduces a condition to what it says about the rows of one table.

use std::collections::HashMap;
use std::sync::Arc;

use super::field;
use super::kind::{self, table_of};
use super::misses::Misses;
use crate::model::{Model, TableId};
use crate::policy::attribute::{loose, strict};
use crate::policy::{CompiledRule, Policy};
use crate::rule::{
    AttributeTest, Condition, Effect, Loose, Origin, Path, Permissions, Privilege, Related, ResourceFilter, Syntax,
    Term, Verb,
};
use crate::text::{Diagnostic, name};

/// The most comparisons that one rule may come to, with each `HasPrivilege` and shared policy spelled out.
const MAX_SIZE: usize = 200_000;
const MAX_PRIVILEGE_DEPTH: usize = 32;

/// A privilege on a table: the action, and how many rules count.
type Question = (TableId, Permissions, Option<usize>);
type Specialized = Result<Condition, Diagnostic>;

pub(super) struct Specializer<'a> {
    policy: &'a Policy,
    model: &'a Model,
    action: Option<&'a str>,
    /// The privileges that are being spelled out, and how many relations lie between each and the rule's own row.
    open: Vec<(Question, usize)>,
    distance: usize,
    /// Each shared condition by its address, with its size.
    shared: HashMap<usize, (Condition, usize)>,
    size: usize,
    pub misses: Misses,
}

impl<'a> Specializer<'a> {
    pub fn new(policy: &'a Policy, model: &'a Model) -> Self {
        Self {
            policy,
            model,
            action: None,
            open: Vec::new(),
            distance: 0,
            shared: HashMap::new(),
            size: 0,
            misses: Misses::default(),
        }
    }

    pub fn rule(
        &mut self,
        rule: &CompiledRule,
        table: TableId,
        action: Option<&'a str>,
    ) -> Result<CompiledRule, Diagnostic> {
        // The policy has failed already, and each further rule could take as long to find too large.
        if self.size > MAX_SIZE {
            return Ok(rule.with_condition(Condition::Unknown));
        }
        (self.action, self.size) = (action, 0);
        self.shared.clear();
        let condition = self.condition(&rule.condition, table)?;
        if self.size > MAX_SIZE {
            return Err(rule.span.error(format!("this comes to more than {MAX_SIZE} comparisons in SQL")));
        }
        Ok(rule.with_condition(condition))
    }

    fn condition(&mut self, condition: &Condition, table: TableId) -> Specialized {
        if self.size > MAX_SIZE {
            return Ok(Condition::Constant(false));
        }
        match condition {
            Condition::Not(inner) => self.condition(inner, table).map(Condition::negate),
            Condition::All(parts) => self.joined(parts, false, table),
            Condition::Any(parts) => self.joined(parts, true, table),
            Condition::First(cases) => self.first(cases, table),
            Condition::Shared(inner) => self.shared(inner, table),
            Condition::Attribute(test) => self.attribute(test, table),
            Condition::Identifies(filter) => self.filter(filter, table),
            Condition::Privilege(privilege) => self.privilege(privilege, table),
            Condition::Constant(_)
            | Condition::Unknown
            | Condition::Compare(_)
            | Condition::Exists(_)
            | Condition::Has(_)
            | Condition::Readable(_)
            | Condition::Refuses(_)
            | Condition::May(_) => Ok(condition.clone()),
        }
    }

    /// A part that cannot be translated does no harm where another settles the whole, as a resource type does.
    fn joined<'c>(
        &mut self,
        parts: impl IntoIterator<Item = &'c Condition>,
        decisive: bool,
        table: TableId,
    ) -> Specialized {
        let mut kept = Vec::new();
        for part in parts {
            match self.condition(part, table) {
                Ok(Condition::Constant(truth)) if truth == decisive => return Ok(Condition::Constant(decisive)),
                Ok(Condition::Constant(_)) => {}
                other => kept.push(other),
            }
        }
        Ok(match <[Condition; 1]>::try_from(kept.into_iter().collect::<Result<Vec<_>, _>>()?) {
            Ok([only]) => only,
            Err(none) if none.is_empty() => Condition::Constant(!decisive),
            Err(several) if decisive => Condition::Any(several),
            Err(several) => Condition::All(several),
        })
    }

    fn first(&mut self, cases: &[(Condition, bool)], table: TableId) -> Specialized {
        let mut kept = Vec::new();
        for (when, then) in cases {
            match self.condition(when, table)? {
                Condition::Constant(false) => {}
                always @ Condition::Constant(true) => {
                    kept.push((always, *then));
                    break;
                }
                when => kept.push((when, *then)),
            }
        }
        kept.truncate(kept.iter().rposition(|(_, then)| *then).map_or(0, |last| last + 1));
        Ok(match kept.as_slice() {
            [] => Condition::Constant(false),
            [(only, _)] => only.clone(),
            _ => Condition::First(kept),
        })
    }

    fn shared(&mut self, inner: &Arc<Condition>, table: TableId) -> Specialized {
        let address = Arc::as_ptr(inner).addr();
        if let Some((known, size)) = self.shared.get(&address) {
            self.size += size;
            return Ok(known.clone());
        }
        let before = self.size;
        let condition = self.condition(inner, table)?.shared();
        let size = if matches!(condition, Condition::Constant(_)) { 0 } else { self.size - before };
        self.shared.insert(address, (condition.clone(), size));
        Ok(condition)
    }

    fn attribute(&mut self, test: &AttributeTest, table: TableId) -> Specialized {
        if let Some((kinds, negated)) = kind::compared(test) {
            let passes = |kind: &String| (table_of(self.model, kind) == Some(table)) != negated;
            return Ok(Condition::Constant(kinds.iter().any(passes)));
        }
        if matches!(test.left, Term::Kind) || matches!(test.right, Term::Kind) {
            return self.for_each_kind(test, table);
        }
        if is_action(&test.left) || is_action(&test.right) {
            self.misses.actions(test);
        }
        let mut test = test.clone();
        for term in [&mut test.left, &mut test.right] {
            match term {
                _ if is_action(term) => *term = Term::Constant(self.action.into()),
                Term::Field(path) => {
                    match field::bind(self.model, table, path, matches!(test.verb, Verb::Loose(Loose::HasValue)))? {
                        Some(is_array) => {
                            test.on_array |= is_array;
                            self.misses.attribute(path, true);
                        }
                        None => {
                            self.misses.attribute(path, false);
                            *term = Term::NONE;
                        }
                    }
                }
                Term::Kind | Term::Given(..) | Term::Constant(_) => {}
            }
        }
        if let (Term::Constant(left), Term::Constant(right)) = (&test.left, &test.right) {
            let [mut lefts, mut rights] = [Vec::new(), Vec::new()];
            loose::flatten(left, &[], &mut lefts);
            loose::flatten(right, &[], &mut rights);
            let loosely = loose::holds(&test, &lefts, &rights, self.policy.zone);
            return Ok(Condition::Constant(
                loosely.unwrap_or_else(|| strict::holds(&test.verb, &left.into(), &right.into())),
            ));
        }
        self.misses.values(&test, self.policy.zone);
        self.size += 1;
        let span = test.span.clone();
        field::translatable(self.model, test).map_err(|cause| {
            span.error(format!("this cannot be translated to SQL for `{}`: {cause}", self.model[table].entity))
        })
    }

    /// A test on the type holds if it does for one of its names. One for a difference must hold for all.
    fn for_each_kind(&mut self, test: &AttributeTest, table: TableId) -> Specialized {
        let with_name = |kind: String| {
            let mut test = test.clone();
            for term in [&mut test.left, &mut test.right].into_iter().filter(|term| matches!(term, Term::Kind)) {
                *term = Term::Constant(kind.clone().into());
            }
            Condition::Attribute(Arc::new(test))
        };
        let tests: Vec<_> = kind::kinds(self.model, table).into_iter().map(with_name).collect();
        self.joined(&tests, !matches!(test.verb, Verb::Loose(Loose::Equals { negated: true, .. })), table)
    }

    fn filter(&mut self, filter: &ResourceFilter, table: TableId) -> Specialized {
        let ids: Vec<_> = match kind::named_by(self.model, filter) {
            Some((named, id)) => Vec::from_iter((named == table).then(|| id.to_lowercase())),
            None => {
                remainders(&filter.text.to_lowercase(), &format!("{}_", kind::kind(self.model, table)).to_lowercase())
            }
        };
        if ids.is_empty() || ids.iter().any(|id| id == "*") {
            return Ok(Condition::Constant(!ids.is_empty()));
        }
        let patterns = ids
            .iter()
            .map(|id| ResourceFilter::compile(id))
            .collect::<Result<_, _>>()
            .map_err(|cause| filter.span.error(cause))?;
        let id = Term::Field(Path::attribute("id", &filter.span));
        self.condition(
            &Condition::attribute(
                id,
                Verb::Loose(Loose::Fits(Syntax::Wildcard, Some(patterns))),
                Term::NONE,
                &filter.span,
            ),
            table,
        )
    }

    fn privilege(&mut self, privilege: &Privilege, table: TableId) -> Specialized {
        let mut path = privilege.path.clone();
        let target = field::follow(self.model, table, &mut path.steps)?;
        self.misses.attribute(&path, target.is_some());
        let Some(target) = target else { return Ok(Condition::Constant(false)) };
        let (question, distance) = ((target, privilege.permission, privilege.rules), self.distance + path.steps.len());
        match self.open.iter().find(|(open, _)| *open == question) {
            Some((_, earlier)) if *earlier == distance => return Ok(Condition::Unknown),
            None if self.open.len() < MAX_PRIVILEGE_DEPTH => {}
            _ => {
                let error = privilege.span.error(format!(
                    "this cannot be translated to SQL: it leads from one `{}` to the next without end",
                    self.model[target].entity
                ));
                return Err(error.with_help(
                    "a privilege can depend on another type's, but not on the same privilege of its own type",
                ));
            }
        }
        self.size += 1;
        self.open.push((question, distance));
        let (outer, policy) = (std::mem::replace(&mut self.distance, distance), self.policy);
        let any = |effect: Effect| {
            Condition::Any(
                policy
                    .rules_for(privilege)
                    .filter(|rule| rule.effect == effect)
                    .map(|rule| rule.condition.clone())
                    .collect(),
            )
        };
        let condition = self.joined(&[any(Effect::Deny).negate(), any(Effect::Grant)], false, target);
        self.open.pop();
        self.distance = outer;
        Ok(match condition? {
            condition if path.steps.is_empty() || matches!(condition, Condition::Constant(false)) => condition,
            condition => Condition::Exists(Box::new(Related { path, condition })),
        })
    }
}

fn is_action(term: &Term) -> bool {
    matches!(term, Term::Given(Origin::Access, keys) if keys.as_ref() == ["action"])
}

/// The patterns that the rest of a text must fit, if the text begins with `start` and is to fit `pattern`.
fn remainders(pattern: &str, start: &str) -> Vec<String> {
    let cuts =
        pattern.char_indices().map(|(at, _)| at).chain([pattern.len()]).filter_map(|at| pattern.split_at_checked(at));
    let fitting = cuts.filter(|(head, _)| name::fits(head, start));
    fitting
        .map(
            |(head, rest)| {
                if head.ends_with('*') { format!("*{}", rest.trim_start_matches('*')) } else { rest.to_owned() }
            },
        )
        .collect()
}
