//! Reasons about rules for all principals and all rows at once.
//!
//! Each role, name and comparison is a fact that may or may not hold. Few links between facts are known, so what is
//! impossible here is impossible, while what is possible here may not be.

use std::collections::HashMap;
use std::sync::Arc;

use super::bdd::{ALWAYS, Bdd, Formula, NEVER, Setting};
use super::bound::Bound;
use super::fact::{Fact, RowNumber};
use super::identity::Identities;
use super::persona::{Persona, Viewpoint};
use super::target::{Access, Target};
use crate::Policy;
use crate::explain::reading::{Reading, readings};
use crate::model::{Member, Scalar, TableId};
use crate::policy::{CompiledRule, Login, RuleList, SubjectSet};
use crate::rule::{
    Audience, Comparison, Condition, Effect, Kinship, Operand, Operator, Permissions, Question, Related, Root, Subject,
    Test,
};

/// A longer list of literals is one fact.
const MAX_LIST: usize = 100;
/// The row that stands for those of a view's tables. Callers number theirs below it.
const BENEATH: RowNumber = 7;
/// The first of those that a `may` leads to.
const FIRST_RELATED_ROW: RowNumber = 8;
/// Beyond so many, related rows are told apart only by the last step to them.
const MAX_RELATED_ROWS: usize = 32;

/// A policy, with what each of its roles and names counts as.
pub(crate) struct Survey {
    pub policy: Arc<Policy>,
    subjects: Vec<(Subject, SubjectSet)>,
}

impl Survey {
    pub fn new(policy: Arc<Policy>) -> Self {
        let counts_as = |subject: Subject| {
            let persona = Persona::anyone_who_is(std::slice::from_ref(&subject));
            (subject, Login::new(Arc::clone(&policy), persona.principal).subjects)
        };
        Self { subjects: policy.all_subjects().into_iter().map(counts_as).collect(), policy }
    }

    /// Whether the rule is for the subjects alone or for all others, and the subjects, with the roles that imply them.
    pub(super) fn audience(&self, rule: &CompiledRule) -> (bool, Vec<&Subject>) {
        let only = matches!(rule.audience, Audience::Only(_));
        let named = self.subjects.iter().filter(|(_, counts_as)| counts_as.is_among(&rule.audience) == only);
        (only, named.map(|(subject, _)| subject).collect())
    }
}

#[derive(PartialEq, Eq, Hash)]
enum Key {
    Is(Subject),
    Holds(RowNumber, usize),
    IsUnknown(RowNumber, usize),
    IsStoredIn(RowNumber, TableId),
    Other,
}

pub(super) struct Reasoner {
    pub bdd: Bdd,
    pub identities: Identities,
    /// By the numbers of their variables.
    pub facts: Vec<Fact>,
    variables: HashMap<Key, Formula>,
    /// What is known of how the facts go together.
    possible: Formula,
    has_a_name: Formula,
    shared: HashMap<(usize, RowNumber, bool), Formula>,
    /// The row that stands for those of an `exists`, by the row that it starts from and by what it is.
    related_rows: HashMap<(Option<RowNumber>, usize), RowNumber>,
    /// The answers to `may`, by the address of the survey, and the questions that are being answered.
    answers: HashMap<(usize, Question, RowNumber, bool), Formula>,
    open: Vec<Question>,
}

impl Reasoner {
    pub fn new() -> Self {
        Self {
            bdd: Bdd::default(),
            identities: Identities::default(),
            facts: Vec::new(),
            variables: HashMap::new(),
            possible: ALWAYS,
            has_a_name: NEVER,
            shared: HashMap::new(),
            related_rows: HashMap::new(),
            answers: HashMap::new(),
            open: Vec::new(),
        }
    }

    /// The fact's variable, and whether it is new.
    fn fact(&mut self, key: Key, fact: impl FnOnce() -> Fact) -> (Formula, bool) {
        if let Some(known) = self.variables.get(&key) {
            return (*known, false);
        }
        let variable = self.bdd.variable(self.facts.len());
        self.facts.push(fact());
        self.variables.insert(key, variable);
        (variable, true)
    }

    fn rule_out(&mut self, formula: Formula) {
        self.possible = self.bdd.without(self.possible, formula);
    }

    /// The formula, less the cases that cannot arise.
    pub fn feasible(&mut self, formula: Formula) -> Formula {
        self.bdd.and(self.possible, formula)
    }

    pub fn is(&mut self, subject: &Subject) -> Formula {
        let (variable, is_new) = self.fact(Key::Is(subject.clone()), || Fact::Is(subject.clone()));
        if is_new && matches!(subject, Subject::Principal(_)) {
            let two_names = self.bdd.and(variable, self.has_a_name);
            self.rule_out(two_names);
            self.has_a_name = self.bdd.or(variable, self.has_a_name);
        }
        variable
    }

    pub fn is_for(&mut self, survey: &Survey, rule: &CompiledRule) -> Formula {
        let (only, subjects) = survey.audience(rule);
        let named = subjects.into_iter().fold(NEVER, |any, subject| {
            let is = self.is(subject);
            self.bdd.or(is, any)
        });
        if only { named } else { self.bdd.not(named) }
    }

    pub fn applies(&mut self, survey: &Survey, rule: &CompiledRule, row: RowNumber) -> Formula {
        self.applies_with(survey, rule, row, rule.effect == Effect::Deny)
    }

    fn applies_with(&mut self, survey: &Survey, rule: &CompiledRule, row: RowNumber, doubt: bool) -> Formula {
        let is_for = self.is_for(survey, rule);
        let holds = self.holds(survey, &rule.condition, row, doubt);
        self.bdd.and(is_for, holds)
    }

    /// Where rules recur, the related row stands for the one that needs to inherit nothing.
    fn may(
        &mut self,
        survey: &Survey,
        question @ (table, permission): Question,
        row: RowNumber,
        doubt: bool,
    ) -> Formula {
        let depth = self.open.iter().filter(|open| **open == question).count();
        let key = (std::ptr::from_ref(survey).addr() + depth, question, row, doubt);
        if let Some(known) = self.answers.get(&key).copied().or((depth > 1).then_some(NEVER)) {
            return known;
        }
        self.open.push(question);
        let rules = survey.policy.rules_of(table).entity.iter().rev();
        let granted = rules.filter(|rule| rule.permissions.contains(permission)).fold(NEVER, |otherwise, rule| {
            let grants = rule.effect == Effect::Grant;
            let applies = self.applies_with(survey, rule, row, grants == doubt);
            self.bdd.choose(applies, grants.into(), otherwise)
        });
        self.open.pop();
        self.answers.insert(key, granted);
        granted
    }

    /// An `exists` with a `may` in it: there is such a row, and the condition holds for the one that stands for them.
    fn delegates(&mut self, survey: &Survey, related: &Related, row: RowNumber, doubt: bool) -> Formula {
        let Related { path, condition } = related;
        let is_there =
            Condition::Exists(Box::new(Related { path: path.clone(), condition: Condition::Constant(true) }));
        let leads_to_one = |model| path.root == Root::Row && !path.steps.iter().any(|step| step.leads_to_many(model));
        let which = match survey.policy.model.as_ref().is_some_and(leads_to_one) {
            true => self.identities.of(&is_there, &survey.policy),
            false => self.identities.of(&Condition::Exists(Box::new(related.clone())), &survey.policy),
        };
        let next = FIRST_RELATED_ROW + self.related_rows.len();
        let is_apart =
            self.related_rows.len() < MAX_RELATED_ROWS || self.related_rows.contains_key(&(Some(row), which));
        let other = *self.related_rows.entry((is_apart.then_some(row), which)).or_insert(next);
        let (holds, is_there) =
            (self.holds(survey, condition, other, doubt), self.leaf(&survey.policy, &is_there, row, false));
        self.bdd.and(is_there, holds)
    }

    pub fn decides(
        &mut self,
        survey: &Survey,
        rules: &RuleList,
        permission: Permissions,
        row: RowNumber,
        effect: Effect,
    ) -> Formula {
        rules.iter().rev().filter(|rule| rule.permissions.contains(permission)).fold(NEVER, |otherwise, rule| {
            let applies = self.applies(survey, rule, row);
            self.bdd.choose(applies, (rule.effect == effect).into(), otherwise)
        })
    }

    /// Whether the rules permit, as a guard would say.
    pub fn permits(&mut self, survey: &Survey, access: &Access, row: RowNumber) -> Formula {
        let grants = |this: &mut Self, permission| this.decides(survey, &access.rules, permission, row, Effect::Grant);
        if access.needs_a_grant {
            let (granted, shown) =
                (grants(self, access.permission), access.view.map_or(ALWAYS, |own| self.shows(survey, own)));
            return self.bdd.and(granted, shown);
        }
        let denies = self.decides(survey, &access.rules, access.permission, row, Effect::Deny);
        let otherwise = if access.is_up_to_the_ends {
            self.unsettled()
        } else if access.falls_back_on_writing {
            let [saves, writes] = [Permissions::SAVE, Permissions::WRITE].map(|own| grants(self, own));
            self.bdd.or(saves, writes)
        } else {
            ALWAYS
        };
        self.bdd.without(otherwise, denies)
    }

    fn unsettled(&mut self) -> Formula {
        self.fact(Key::Other, || Fact::Other).0
    }

    /// Whether a row of a view that follows its tables shows as it is. It surely does if all of those do.
    fn shows(&mut self, survey: &Survey, view: TableId) -> Formula {
        let (mut all, mut any) = (ALWAYS, NEVER);
        let tables = survey
            .policy
            .model
            .iter()
            .flat_map(|model| model.sources_of(view).into_iter().map(move |own| (model, own)));
        for (model, table) in tables {
            let rules = survey.policy.rules_of(table);
            let visible = self.decides(survey, &rules.entity, Permissions::READ, BENEATH, Effect::Grant);
            any = self.bdd.or(any, if model.follows_its_tables(table) { NEVER } else { visible });
            all = self.bdd.and(all, visible);
            for column in model[table].column_ids().filter(|id| model.may_show(view, (table, *id))) {
                let rules = rules.path(model, Member::Column(column));
                let masked = self.decides(survey, rules, Permissions::READ, BENEATH, Effect::Deny);
                all = self.bdd.without(all, masked);
            }
        }
        let unsettled = self.unsettled();
        let some = self.bdd.and(any, unsettled);
        self.bdd.or(all, some)
    }

    /// Whether a statement gets through, for which the row must also be readable.
    pub fn reaches(&mut self, survey: &Survey, access: &Access, row: RowNumber) -> Formula {
        let permits = self.permits(survey, access, row);
        let Some(rules) = &access.row_rules else { return permits };
        let visible = self.decides(survey, rules, Permissions::READ, row, Effect::Grant);
        self.bdd.and(visible, permits)
    }

    /// Whether the condition is true, taking it to be `doubt` where it is unknown.
    pub fn holds(&mut self, survey: &Survey, condition: &Condition, row: RowNumber, doubt: bool) -> Formula {
        match condition {
            Condition::Constant(truth) => (*truth).into(),
            Condition::Unknown => doubt.into(),
            Condition::Not(inner) => {
                let inner = self.holds(survey, inner, row, !doubt);
                self.bdd.not(inner)
            }
            Condition::All(parts) => parts.iter().fold(ALWAYS, |all, part| {
                let part = self.holds(survey, part, row, doubt);
                self.bdd.and(part, all)
            }),
            Condition::Any(parts) => parts.iter().fold(NEVER, |any, part| {
                let part = self.holds(survey, part, row, doubt);
                self.bdd.or(part, any)
            }),
            Condition::First(cases) => cases.iter().rev().fold(NEVER, |otherwise, (when, then)| {
                let when = self.holds(survey, when, row, doubt == *then);
                self.bdd.choose(when, (*then).into(), otherwise)
            }),
            Condition::Shared(inner) => {
                let key = (Arc::as_ptr(inner).addr(), row, doubt);
                let formula = self.shared.get(&key).copied().unwrap_or_else(|| self.holds(survey, inner, row, doubt));
                self.shared.insert(key, formula);
                formula
            }
            Condition::May(_) if let Some(question) = condition.question() => self.may(survey, question, row, doubt),
            Condition::Exists(related) if condition.delegations().iter().any(|own| own.leaf.question().is_some()) => {
                self.delegates(survey, related, row, doubt)
            }
            Condition::Refuses(kin) => {
                let rules = survey.policy.rules_of(kin.table).of_kin(kin);
                let effect = if kin.needs_a_grant() { Effect::Grant } else { Effect::Deny };
                let decides = self.decides(survey, rules, kin.permission, row, effect);
                let refuses = if kin.needs_a_grant() { self.bdd.not(decides) } else { decides };
                let is_theirs = match kin.kinship {
                    Kinship::Child => self.fact(Key::IsStoredIn(row, kin.table), || Fact::Other).0,
                    Kinship::Parent | Kinship::Itself => ALWAYS,
                };
                self.bdd.and(is_theirs, refuses)
            }
            Condition::Identifies(filter) if filter.text == "*" => ALWAYS,
            _ => match one_by_one(condition) {
                Some(equalities) => self.holds(survey, &equalities, row, doubt),
                None => self.leaf(&survey.policy, condition, row, doubt),
            },
        }
    }

    fn leaf(&mut self, policy: &Policy, condition: &Condition, row: RowNumber, doubt: bool) -> Formula {
        let (identity, read) = (self.identities.of(condition, policy), readings(condition));
        let of_the_row = |read: &Reading| matches!(read, Reading::Field(_) | Reading::Rows(_) | Reading::Policy);
        let row = if read.iter().any(of_the_row) { row } else { 0 };
        let (holds, is_new) = self.fact(Key::Holds(row, identity), || Fact::Holds(row, condition.clone()));
        if let Some(bound) = Bound::of(condition).filter(|_| is_new) {
            self.relate(&bound, row, holds);
        }
        let has_no_doubt = |read: &Reading| matches!(read, Reading::Field(_) | Reading::Rows(_) | Reading::Now(_));
        let is_plain =
            matches!(condition, Condition::Compare(own) if own.json().is_none()) && read.iter().all(has_no_doubt);
        if !doubt || is_plain {
            return holds;
        }
        let (unknown, _) = self.fact(Key::IsUnknown(row, identity), || Fact::IsUnknown(condition.clone()));
        self.bdd.or(holds, unknown)
    }

    /// Notes that `total > 20` implies `total > 10`, and the like.
    fn relate(&mut self, bound: &Bound<'_>, row: RowNumber, holds: Formula) {
        let others = self.facts.iter().enumerate().filter_map(|(number, fact)| match fact {
            Fact::Holds(own, condition) if *own == row => Some((number, Bound::of(condition)?)),
            _ => None,
        });
        let links: Vec<_> =
            others.map(|(number, other)| (number, bound.implies(&other), other.implies(bound))).collect();
        for (number, forward, backward) in links {
            let other = self.bdd.variable(number);
            for (_, given, follows) in
                [(forward, holds, other), (backward, other, holds)].into_iter().filter(|link| link.0)
            {
                let contradiction = self.bdd.without(given, follows);
                self.rule_out(contradiction);
            }
        }
    }

    /// What is left of the formula, where it can arise, once all is filled in that is known of the persona.
    pub fn given(&mut self, formula: Formula, viewpoint: &Viewpoint, target: &Target) -> Formula {
        let settings: Vec<_> =
            self.facts.iter().map(|fact| viewpoint.knows(fact, target).map_or(Setting::Open, Setting::Fixed)).collect();
        let feasible = self.feasible(formula);
        self.bdd.set(feasible, &settings)
    }
}

/// `a in (1, 2)` as `a == 1 or a == 2`.
fn one_by_one(condition: &Condition) -> Option<Condition> {
    let Condition::Compare(comparison) = condition else { return None };
    let Comparison { left: Operand::Path(_), test: Test::OneOf(literals), negated: false, .. } = comparison.as_ref()
    else {
        return None;
    };
    let equal = |literal: &Scalar<'static>| {
        let test = Test::Order(Operator::Equal, Operand::Literal(literal.clone()));
        Condition::compare(comparison.left.clone(), test, false, comparison.span.clone())
    };
    (literals.len() <= MAX_LIST).then(|| Condition::Any(literals.iter().map(equal).collect()))
}
