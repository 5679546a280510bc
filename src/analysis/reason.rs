//! Reasons about rules for all principals and all rows at once.
//!
//! Each role, name and comparison is a fact that may or may not hold. Few links between facts are known, so what is
//! impossible here is impossible, while what is possible here may not be.

use std::cmp::Ordering;
use std::collections::HashMap;
use std::sync::Arc;

use super::bdd::{ALWAYS, Bdd, Formula, NEVER, Setting};
use super::fact::{Fact, RowNumber};
use super::identity::{self, Identities};
use super::persona::{Persona, Viewpoint};
use super::target::{Access, Target};
use crate::Policy;
use crate::explain::reading::{Reading, readings};
use crate::model::Scalar;
use crate::policy::{CompiledRule, Login, RuleList, SubjectSet};
use crate::rule::{Audience, Comparison, Condition, Effect, Operand, Operator, Permissions, Subject, Test};

/// A longer list of literals is one fact.
const MAX_LIST: usize = 100;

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
        let is_for = self.is_for(survey, rule);
        let holds = self.holds(&survey.policy, &rule.condition, row, rule.effect == Effect::Deny);
        self.bdd.and(is_for, holds)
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
        if access.needs_a_grant {
            return self.decides(survey, &access.rules, access.permission, row, Effect::Grant);
        }
        let denies = self.decides(survey, &access.rules, access.permission, row, Effect::Deny);
        let otherwise = if access.is_up_to_the_ends { self.fact(Key::Other, || Fact::Other).0 } else { ALWAYS };
        self.bdd.without(otherwise, denies)
    }

    /// Whether a statement gets through, for which the row must also be readable.
    pub fn reaches(&mut self, survey: &Survey, access: &Access, row: RowNumber) -> Formula {
        let permits = self.permits(survey, access, row);
        let Some(rules) = &access.row_rules else { return permits };
        let visible = self.decides(survey, rules, Permissions::READ, row, Effect::Grant);
        self.bdd.and(visible, permits)
    }

    /// Whether the condition is true, taking it to be `doubt` where it is unknown.
    pub fn holds(&mut self, policy: &Policy, condition: &Condition, row: RowNumber, doubt: bool) -> Formula {
        match condition {
            Condition::Constant(truth) => (*truth).into(),
            Condition::Unknown => doubt.into(),
            Condition::Not(inner) => {
                let inner = self.holds(policy, inner, row, !doubt);
                self.bdd.not(inner)
            }
            Condition::All(parts) => parts.iter().fold(ALWAYS, |all, part| {
                let part = self.holds(policy, part, row, doubt);
                self.bdd.and(part, all)
            }),
            Condition::Any(parts) => parts.iter().fold(NEVER, |any, part| {
                let part = self.holds(policy, part, row, doubt);
                self.bdd.or(part, any)
            }),
            Condition::First(cases) => cases.iter().rev().fold(NEVER, |otherwise, (when, then)| {
                let when = self.holds(policy, when, row, doubt == *then);
                self.bdd.choose(when, (*then).into(), otherwise)
            }),
            Condition::Shared(inner) => {
                let key = (Arc::as_ptr(inner).addr(), row, doubt);
                let formula = self.shared.get(&key).copied().unwrap_or_else(|| self.holds(policy, inner, row, doubt));
                self.shared.insert(key, formula);
                formula
            }
            Condition::Identifies(filter) if filter.text == "*" => ALWAYS,
            _ => match one_by_one(condition) {
                Some(equalities) => self.holds(policy, &equalities, row, doubt),
                None => self.leaf(policy, condition, row, doubt),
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
        let is_plain = matches!(condition, Condition::Compare(_)) && read.iter().all(has_no_doubt);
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

/// A field compared with a literal.
struct Bound<'c> {
    path: &'c crate::rule::Path,
    operator: Operator,
    value: &'c Scalar<'static>,
}

impl<'c> Bound<'c> {
    fn of(condition: &'c Condition) -> Option<Self> {
        let Condition::Compare(comparison) = condition else { return None };
        match (&comparison.left, &comparison.test, comparison.negated) {
            (Operand::Path(path), Test::Order(operator, Operand::Literal(value)), false) => {
                Some(Self { path, operator: *operator, value })
            }
            _ => None,
        }
    }

    fn implies(&self, other: &Self) -> bool {
        use Operator::{Equal, Greater, GreaterOrEqual, Less, LessOrEqual};
        let same_side = matches!(
            (self.operator, other.operator),
            (Equal | Less | LessOrEqual, Less | LessOrEqual)
                | (Equal | Greater | GreaterOrEqual, Greater | GreaterOrEqual)
        );
        let is_within = |order: Ordering| other.operator.holds(order) || order.is_eq() && !self.operator.holds(order);
        same_side && self.order(other).is_some_and(is_within) && identity::path(self.path) == identity::path(other.path)
    }

    /// Only for values whose order is the same in every type that they may take.
    fn order(&self, other: &Self) -> Option<Ordering> {
        match (self.value, other.value) {
            (Scalar::Integer(a), Scalar::Integer(b)) => Some(a.cmp(b)),
            (Scalar::Decimal(a), Scalar::Decimal(b)) => Some(a.cmp(b)),
            (Scalar::Date(a), Scalar::Date(b)) => Some(a.cmp(b)),
            (Scalar::Timestamp(a), Scalar::Timestamp(b)) => Some(a.cmp(b)),
            (Scalar::Instant(a), Scalar::Instant(b)) => Some(a.cmp(b)),
            _ => None,
        }
    }
}
