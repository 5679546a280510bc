//! Resource types as names of tables, and the warnings about a type that names none.

use crate::model::{Model, TableId};
use crate::policy::CompiledRule;
use crate::policy::attribute::loose;
use crate::rule::{AttributeTest, Condition, Effect, Loose, ResourceFilter, Term, Verb};
use crate::text::{Diagnostic, name};

/// The table for a resource type such as `App.Object`.
pub(super) fn table_of(model: &Model, kind: &str) -> Option<TableId> {
    model.entity(kind).or_else(|_| model.entity(&kind.replace('.', "_"))).ok()
}

/// The name of a table's resource type, in which `_` would be taken for the start of an id.
pub(super) fn kind(model: &Model, table: TableId) -> String {
    model[table].entity.replace('_', ".")
}

/// All that a rule can call that type: a table `app_objects` is `App.Object`, `App_object` and `AppObject` too.
pub(super) fn kinds(model: &Model, table: TableId) -> Vec<String> {
    let own = kind(model, table);
    let stem = |ending| own.strip_suffix(ending).map(str::to_owned);
    let unprefixed = own.strip_prefix("Nice.").map(name::capitalized);
    let others = [stem("s"), stem("es"), stem("ies").map(|stem| stem + "y"), unprefixed].into_iter().flatten();
    let mut kinds: Vec<_> = others
        .chain([own.clone()])
        .flat_map(|dotted| [dotted.clone(), dotted.replace('.', "_"), dotted.replace('.', "")])
        .chain([model[table].entity.clone()])
        .filter(|other| *other == own || table_of(model, other) == Some(table))
        .collect();
    kinds.sort();
    kinds.dedup();
    kinds
}

/// The table and the id that a filter such as `App.Object_*` spells out.
pub(super) fn named_by<'f>(model: &Model, filter: &'f ResourceFilter) -> Option<(TableId, &'f str)> {
    filter.text.rmatch_indices('_').find_map(|(at, _)| {
        let (kind, id) = filter.text.get(..at).zip(filter.text.get(at + 1..))?;
        Some((table_of(model, kind)?, id))
    })
}

/// The types that a test compares the resource's with, and whether it asks for a difference.
pub(super) fn compared(test: &AttributeTest) -> Option<(Vec<String>, bool)> {
    let (Term::Kind, Verb::Loose(Loose::Equals { negated, .. }), Term::Constant(kinds)) =
        (&test.left, &test.verb, &test.right)
    else {
        return None;
    };
    let mut names = Vec::new();
    loose::flatten(kinds, &[], &mut names);
    Some((names.iter().map(ToString::to_string).collect(), *negated))
}

/// A type without a table may be for checks in memory. So it draws a warning only if it is close to a table's, or if a
/// rule shuts it out and none grants it.
pub(super) fn warnings<'r>(model: &Model, rules: impl Iterator<Item = &'r CompiledRule>) -> Vec<Diagnostic> {
    let tests: Vec<_> = rules.flat_map(|rule| rule.condition.tests(rule.effect == Effect::Grant)).collect();
    let granted = tests.iter().filter_map(|(test, grants)| match test {
        Condition::Attribute(test) => compared(test).filter(|(_, negated)| negated != grants).map(|(names, _)| names),
        Condition::Identifies(filter) if *grants => filter.text.rsplit_once('_').map(|(kind, _)| vec![kind.into()]),
        _ => None,
    });
    let known = Known {
        model,
        of_tables: model.table_ids().flat_map(|table| kinds(model, table)).collect(),
        granted: granted.flatten().collect(),
    };
    let warnings = tests.into_iter().flat_map(|(test, grants)| match test {
        Condition::Attribute(test) => known.in_test(test, grants),
        Condition::Identifies(filter) => Vec::from_iter(known.in_filter(filter)),
        _ => Vec::new(),
    });
    warnings.collect()
}

struct Known<'a> {
    model: &'a Model,
    of_tables: Vec<String>,
    granted: Vec<String>,
}

impl Known<'_> {
    /// `grants` is whether the test helps the user by being true.
    fn in_test(&self, test: &AttributeTest, grants: bool) -> Vec<Diagnostic> {
        if let (Term::Kind, Verb::Loose(Loose::Fits(_, Some(patterns)))) = (&test.left, &test.verb) {
            let mut kinds = self.of_tables.iter().chain(&self.granted);
            let misses = !grants && !kinds.any(|kind| patterns.iter().any(|pattern| pattern.matches(kind)));
            return Vec::from_iter(misses.then(|| test.span.error("no table has a type that fits this pattern")));
        }
        let Some((kinds, negated)) = compared(test) else { return Vec::new() };
        // A star has drawn its warning when the rule was read.
        let unknown = kinds.iter().filter(|kind| !kind.contains('*') && table_of(self.model, kind).is_none());
        let warnings = unknown.filter_map(|kind| {
            let is_only_shut_out = negated == grants && !self.granted.iter().any(|other| name::same(other, kind));
            let help = name::did_you_mean(kind, &self.of_tables)
                .or_else(|| is_only_shut_out.then(|| "`rowguard model` lists the entities".into()))?;
            Some(test.span.error(format!("no table has the type `{kind}`")).with_help(help))
        });
        warnings.collect()
    }

    fn in_filter(&self, filter: &ResourceFilter) -> Option<Diagnostic> {
        let (kind, _) = filter.text.rsplit_once('_').filter(|(kind, _)| !kind.contains('*'))?;
        let help = name::did_you_mean(kind, &self.of_tables).filter(|_| named_by(self.model, filter).is_none())?;
        Some(filter.span.error(format!("no table has the type `{kind}`")).with_help(help))
    }
}
