//! Binary decision diagrams: formulas over yes-or-no facts, in a form in which equal formulas are the same node.

use std::collections::HashMap;

/// Beyond these the diagram gives up, and its answers mean nothing.
const MAX_STEPS: usize = 1_000_000;
const MAX_VARIABLES: usize = 2_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Formula(usize);

pub(super) const NEVER: Formula = Formula(0);
pub(super) const ALWAYS: Formula = Formula(1);

impl From<bool> for Formula {
    fn from(truth: bool) -> Self {
        if truth { ALWAYS } else { NEVER }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Branch {
    variable: usize,
    no: Formula,
    yes: Formula,
}

/// What becomes of a variable.
#[derive(Clone, Copy)]
pub(super) enum Setting {
    Open,
    Fixed(bool),
    /// Whichever value makes the formula true.
    Best,
}

/// Later variables are nearer the root, so a formula grows cheaply by a new fact.
#[derive(Default)]
pub(super) struct Bdd {
    branches: Vec<Branch>,
    known: HashMap<Branch, Formula>,
    choices: HashMap<[Formula; 3], Formula>,
    pub gave_up: bool,
}

impl Bdd {
    pub fn variable(&mut self, variable: usize) -> Formula {
        self.gave_up |= variable > MAX_VARIABLES;
        self.join(Branch { variable, no: NEVER, yes: ALWAYS })
    }

    fn branch(&self, formula: Formula) -> Option<Branch> {
        self.branches.get(formula.0.checked_sub(2)?).copied()
    }

    fn join(&mut self, branch: Branch) -> Formula {
        if branch.no == branch.yes {
            return branch.no;
        }
        *self.known.entry(branch).or_insert_with(|| {
            self.branches.push(branch);
            Formula(self.branches.len() + 1)
        })
    }

    /// `then` where `when` holds, and else `otherwise`.
    pub fn choose(&mut self, when: Formula, then: Formula, otherwise: Formula) -> Formula {
        let parts = [when, then, otherwise];
        self.gave_up |= self.choices.len() > MAX_STEPS;
        match parts {
            [ALWAYS, ..] => return then,
            [NEVER, ..] => return otherwise,
            [_, ALWAYS, NEVER] => return when,
            _ if then == otherwise || self.gave_up => return then,
            _ => {}
        }
        if let Some(known) = self.choices.get(&parts) {
            return *known;
        }
        let variable = parts.iter().filter_map(|part| Some(self.branch(*part)?.variable)).max().unwrap_or_default();
        let [no, yes] = [false, true].map(|truth| {
            let [when, then, otherwise] = parts.map(|part| match self.branch(part) {
                Some(branch) if branch.variable == variable && truth => branch.yes,
                Some(branch) if branch.variable == variable => branch.no,
                _ => part,
            });
            self.choose(when, then, otherwise)
        });
        let chosen = self.join(Branch { variable, no, yes });
        self.choices.insert(parts, chosen);
        chosen
    }

    pub fn not(&mut self, a: Formula) -> Formula {
        self.choose(a, NEVER, ALWAYS)
    }

    pub fn and(&mut self, a: Formula, b: Formula) -> Formula {
        self.choose(a, b, NEVER)
    }

    pub fn or(&mut self, a: Formula, b: Formula) -> Formula {
        self.choose(a, ALWAYS, b)
    }

    /// `a` and not `b`.
    pub fn without(&mut self, a: Formula, b: Formula) -> Formula {
        self.choose(b, NEVER, a)
    }

    /// The formula with each variable set as `settings` has it at the variable's number.
    pub fn set(&mut self, formula: Formula, settings: &[Setting]) -> Formula {
        self.set_once(formula, settings, &mut HashMap::new())
    }

    fn set_once(&mut self, formula: Formula, settings: &[Setting], done: &mut HashMap<Formula, Formula>) -> Formula {
        let Some(Branch { variable, no, yes }) = self.branch(formula).filter(|_| !self.gave_up) else { return formula };
        if let Some(known) = done.get(&formula) {
            return *known;
        }
        let [no, yes] = [no, yes].map(|side| self.set_once(side, settings, done));
        let result = match settings.get(variable).copied().unwrap_or(Setting::Open) {
            Setting::Open => self.join(Branch { variable, no, yes }),
            Setting::Fixed(true) => yes,
            Setting::Fixed(false) => no,
            Setting::Best => self.or(no, yes),
        };
        done.insert(formula, result);
        result
    }

    /// Variables that make the formula true when they hold and no others do.
    pub fn example(&self, mut formula: Formula) -> Vec<usize> {
        let mut holding = Vec::new();
        while let Some(Branch { variable, no, yes }) = self.branch(formula) {
            holding.extend((no == NEVER).then_some(variable));
            formula = if no == NEVER { yes } else { no };
        }
        holding
    }
}
