//! Reduces a condition to what it says about the rows of one table.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use super::{field, table_of};
use crate::model::{Model, TableId};
use crate::policy::attribute::{loose, strict};
use crate::policy::{CompiledRule, Policy};
use crate::rule::{
    AttributeTest, Condition, Effect, Loose, Origin, Path, Permissions, Privilege, Related, ResourceFilter, Step,
    Syntax, Term, Verb,
};
use crate::text::{Diagnostic, Span, name};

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
    /// Each attribute by its place, and whether some table has it.
    attributes: BTreeMap<(String, usize), (Span, bool)>,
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
            attributes: BTreeMap::new(),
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

    pub fn unknown_attributes(&self) -> impl Iterator<Item = Diagnostic> {
        let unknown = self.attributes.values().filter(|(_, found)| !found);
        unknown.map(|(span, _)| {
            span.error(format!("no table that this rule is about has `{}`, so in SQL it is absent", span.text()))
        })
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
            | Condition::Readable(_) => Ok(condition.clone()),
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

    /// The name of a table's resource type, in which `_` would be taken for the start of an id.
    fn kind(&self, table: TableId) -> String {
        self.model[table].entity.replace('_', ".")
    }

    /// All that a rule can call that type: a table `streams` is `Stream` too.
    fn kinds(&self, table: TableId) -> Vec<String> {
        let own = self.kind(table);
        let stem = |ending| own.strip_suffix(ending).map(str::to_owned);
        let unprefixed = own.strip_prefix("Nice.").map(name::capitalized);
        let others = [stem("s"), stem("es"), stem("ies").map(|stem| stem + "y"), unprefixed].into_iter().flatten();
        others.filter(|other| table_of(self.model, other) == Some(table)).chain([own.clone()]).collect()
    }

    fn attribute(&mut self, test: &AttributeTest, table: TableId) -> Specialized {
        if let (Term::Kind, Verb::Loose(Loose::Equals { negated, .. }), Term::Constant(kinds)) =
            (&test.left, &test.verb, &test.right)
        {
            let mut names = Vec::new();
            loose::flatten(kinds, &[], &mut names);
            return Ok(Condition::Constant(
                names.iter().any(|kind| (table_of(self.model, &kind.to_string()) == Some(table)) != *negated),
            ));
        }
        if matches!(test.left, Term::Kind) || matches!(test.right, Term::Kind) {
            return self.for_each_kind(test, table);
        }
        let mut test = test.clone();
        for term in [&mut test.left, &mut test.right] {
            match term {
                Term::Given(Origin::Access, keys) if keys.as_ref() == ["action"] => {
                    *term = Term::Constant(self.action.into())
                }
                Term::Field(path) => {
                    match field::bind(self.model, table, path, matches!(test.verb, Verb::Loose(Loose::HasValue)))? {
                        Some(is_array) => {
                            test.on_array |= is_array;
                            self.note(path, true);
                        }
                        None => {
                            self.note(path, false);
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
        let tests: Vec<_> = self.kinds(table).into_iter().map(with_name).collect();
        self.joined(&tests, !matches!(test.verb, Verb::Loose(Loose::Equals { negated: true, .. })), table)
    }

    fn note(&mut self, path: &Path, found: bool) {
        if let Some(Step { span, .. }) = path.steps.last() {
            self.attributes.entry((span.to_string(), span.range.start)).or_insert((span.clone(), false)).1 |= found;
        }
    }

    fn filter(&mut self, filter: &ResourceFilter, table: TableId) -> Specialized {
        let splits =
            filter.text.rmatch_indices('_').filter_map(|(at, _)| filter.text.get(..at).zip(filter.text.get(at + 1..)));
        let named = splits.into_iter().find_map(|(kind, id)| Some((table_of(self.model, kind)?, id)));
        let ids: Vec<_> = match named {
            Some((named, id)) => Vec::from_iter((named == table).then(|| id.to_lowercase())),
            None => remainders(&filter.text.to_lowercase(), &format!("{}_", self.kind(table)).to_lowercase()),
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
        self.note(&path, target.is_some());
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
