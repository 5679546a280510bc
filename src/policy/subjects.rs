//! Numbers the roles and names that rules mention, so that a login is a small set of bits.

use std::collections::HashMap;

use smallvec::{SmallVec, smallvec};

use super::Principal;
use crate::rule::{Audience, Rule, Subject};

pub(crate) const ANONYMOUS: &str = "anonymous";

#[derive(Clone, Copy, Debug)]
pub(crate) struct SubjectId(usize);

pub(crate) type CompiledRule = Rule<SubjectId>;

/// The subjects that a principal is. Principals with equal sets have the same rules.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct SubjectSet(SmallVec<[u64; 2]>);

impl SubjectSet {
    #[cfg(feature = "cli")]
    pub fn count(&self) -> u32 {
        self.0.iter().map(|word| word.count_ones()).sum()
    }

    pub fn is_among(&self, audience: &Audience<SubjectId>) -> bool {
        let has = |id: &SubjectId| self.0.get(id.0 / 64).is_some_and(|word| word >> (id.0 % 64) & 1 == 1);
        match audience {
            Audience::Only(subjects) => subjects.iter().any(has),
            Audience::Except(subjects) => !subjects.iter().any(has),
        }
    }
}

#[derive(Default)]
pub(super) struct Subjects {
    pub roles: HashMap<String, SubjectId>,
    pub names: HashMap<String, SubjectId>,
    /// The roles that each role implies directly.
    implied: HashMap<usize, Vec<SubjectId>>,
}

impl Subjects {
    pub fn new(implications: &[(String, String)]) -> Self {
        let mut subjects = Self::default();
        for (role, implied) in implications {
            let [role, implied] = [role, implied].map(|role| subjects.number(Subject::Role(role.clone())));
            subjects.implied.entry(role.0).or_default().push(implied);
        }
        subjects
    }

    fn count(&self) -> usize {
        self.roles.len() + self.names.len()
    }

    fn number(&mut self, subject: Subject) -> SubjectId {
        let next = SubjectId(self.count());
        match subject {
            Subject::Role(role) => *self.roles.entry(role).or_insert(next),
            Subject::Principal(name) => *self.names.entry(name).or_insert(next),
        }
    }

    pub fn compile(&mut self, rule: Rule) -> CompiledRule {
        let Rule { effect, permissions, audience, condition, stop, mask, span } = rule;
        let mut number = |subjects: Vec<Subject>| subjects.into_iter().map(|subject| self.number(subject)).collect();
        let audience = match audience {
            Audience::Only(subjects) => Audience::Only(number(subjects)),
            Audience::Except(subjects) => Audience::Except(number(subjects)),
        };
        Rule { effect, permissions, audience, condition, stop, mask, span }
    }

    pub fn of(&self, principal: &Principal) -> SubjectSet {
        let mut bits: SmallVec<_> = smallvec![0; self.count().div_ceil(64)];
        let mut reached: SmallVec<[_; 8]> = principal.roles.iter().filter_map(|role| self.roles.get(role)).collect();
        reached.extend(self.names.get(principal.name().unwrap_or(ANONYMOUS)));
        while let Some(SubjectId(id)) = reached.pop() {
            if let Some(word) = bits.get_mut(id / 64).filter(|word| **word >> (id % 64) & 1 == 0) {
                *word |= 1 << (id % 64);
                reached.extend(self.implied.get(id).into_iter().flatten());
            }
        }
        SubjectSet(bits)
    }
}
