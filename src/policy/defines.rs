//! The conditions that `define` names. Each stands for its text, so this bounds what a rule comes to with them spelled out.

use std::collections::{BTreeMap, BTreeSet};

use crate::language::MAX_PATH_STEPS;
use crate::rule::{COPIES_OF_A_COUNT, COPIES_OF_A_WALK, Condition, Define, Operand, Path, Related, Section, Step};
use crate::text::{Diagnostic, Report, name};

/// How many parts the defines may add to one rule. One within a count is in the SQL several times.
const MAX_PARTS: usize = 5000;
const MAX_COPIES: usize = COPIES_OF_A_COUNT.pow(4);
/// About as deep as parentheses alone can nest a condition.
const MAX_LEVELS: usize = 200;

#[derive(Default)]
pub(super) struct Defines(BTreeMap<String, Define>);

impl Defines {
    /// After an error each stands for a constant, so that the rules can still be checked.
    pub fn new(written: Vec<Define>, sections: &[Section], report: &mut Report) -> Self {
        let mut defines = Self::default();
        for define in written {
            match defines.0.get(&define.name.text) {
                Some(first) => {
                    let error = define.name.span.error(format!("`{}` is defined twice", define.name.text));
                    report.error(
                        error.with_help(format!(
                            "the first is at {}; a name holds for the whole policy",
                            first.name.span
                        )),
                    );
                }
                None => drop(defines.0.insert(define.name.text.clone(), define)),
            }
        }
        if !defines.0.is_empty() && !defines.check(sections, report) {
            defines.0.values_mut().for_each(|define| define.condition = Condition::Constant(false));
        }
        defines
    }

    /// The define that the condition is a use of, and the name in that use.
    pub fn used_by<'c>(&self, condition: &'c Condition) -> Option<(&Define, &'c Step)> {
        let step = condition.as_a_flag()?;
        Some((self.0.get(&step.name)?, step))
    }

    /// What to tell of a name that is no field.
    pub fn help(&self, unknown: &str) -> Option<String> {
        if self.0.contains_key(unknown) {
            return Some(format!("`{unknown}` is a condition; use it alone, or after `not`"));
        }
        name::did_you_mean(unknown, self.0.keys())
    }

    fn check(&self, sections: &[Section], report: &mut Report) -> bool {
        let mut expansion = Expansion { defines: self, open: Vec::new(), parts: 0, used: BTreeSet::new() };
        let rules = sections.iter().flat_map(|section| &section.rules);
        let mut errors: Vec<_> = rules.filter_map(|rule| expansion.whole(&rule.condition, None).err()).collect();
        let used = expansion.used.clone();
        // After an error, what a rule would have reached is not known.
        for define in self.0.values().filter(|define| errors.is_empty() && !used.contains(define.name.text.as_str())) {
            report.warn(
                define.name.span.error(format!("no rule uses `{}`", define.name.text)).with_help("use or remove it"),
            );
        }
        if errors.is_empty() {
            errors.extend(self.0.values().find_map(|define| expansion.whole(&define.condition, Some(define)).err()));
        }
        let is_sound = errors.is_empty();
        errors.into_iter().for_each(|error| report.error(error));
        is_sound
    }
}

/// A walk through a condition and the defines that it uses, which ends as soon as a limit is passed.
struct Expansion<'d> {
    defines: &'d Defines,
    /// The defines that it is inside, the outermost first.
    open: Vec<&'d Define>,
    parts: usize,
    used: BTreeSet<&'d str>,
}

/// What lies around a part of a condition.
#[derive(Clone, Copy)]
struct Depth {
    levels: usize,
    steps: usize,
    copies: usize,
}

impl Depth {
    fn along(self, path: &Path) -> Self {
        let walks = path.steps.iter().filter(|step| step.repeats).map(|_| COPIES_OF_A_WALK);
        Self { steps: self.steps + path.steps.len(), copies: walks.fold(self.copies, usize::saturating_mul), ..self }
    }
}

impl<'d> Expansion<'d> {
    fn whole(&mut self, condition: &Condition, of: Option<&'d Define>) -> Result<(), Diagnostic> {
        (self.open, self.parts) = (Vec::from_iter(of), 0);
        self.walk(condition, Depth { levels: 0, steps: 0, copies: 1 })
    }

    fn walk(&mut self, condition: &Condition, around: Depth) -> Result<(), Diagnostic> {
        let depth = Depth { levels: around.levels + 1, ..around };
        self.parts += if self.open.is_empty() { 0 } else { depth.copies };
        self.within_limits(depth)?;
        if let Some((define, step)) = self.defines.used_by(condition) {
            return self.enter(define, step, depth);
        }
        match condition {
            Condition::Not(inner) => self.walk(inner, depth),
            Condition::All(parts) | Condition::Any(parts) => parts.iter().try_for_each(|part| self.walk(part, depth)),
            Condition::Exists(related) => self.related(related, depth),
            Condition::Compare(comparison) => comparison.operands().try_for_each(|operand| match operand {
                Operand::Count(related) => {
                    self.related(related, Depth { copies: depth.copies * COPIES_OF_A_COUNT, ..depth })
                }
                Operand::Path(path) => self.within_limits(depth.along(path)),
                _ => Ok(()),
            }),
            _ => Ok(()),
        }
    }

    fn related(&mut self, related: &Related, depth: Depth) -> Result<(), Diagnostic> {
        self.walk(&related.condition, depth.along(&related.path))
    }

    fn enter(&mut self, define: &'d Define, step: &Step, depth: Depth) -> Result<(), Diagnostic> {
        if let Some(first) = self.open.iter().position(|open| std::ptr::eq(*open, define)) {
            let cycle: Vec<_> =
                self.open.iter().skip(first).chain([&define]).map(|own| own.name.text.as_str()).collect();
            let error = step.span.error(format!("`{}` is defined by itself: {}", step.name, cycle.join(" -> ")));
            return Err(error.with_help("a define stands for its text, so it cannot recur"));
        }
        self.used.insert(&define.name.text);
        self.open.push(define);
        self.walk(&define.condition, depth)?;
        self.open.pop();
        Ok(())
    }

    /// What stands outside all defines was held to its limits as it was read.
    fn within_limits(&self, depth: Depth) -> Result<(), Diagnostic> {
        let Some(Define { name, .. }) = self.open.first() else { return Ok(()) };
        let excess = match depth {
            _ if depth.copies > MAX_COPIES => "has more than 4 counts or `*` within each other".to_owned(),
            _ if self.parts > MAX_PARTS => format!("has more than {MAX_PARTS} parts"),
            _ if depth.levels > MAX_LEVELS => format!("nests more than {MAX_LEVELS} levels deep"),
            _ if depth.steps > MAX_PATH_STEPS => format!("has a path of more than {MAX_PATH_STEPS} steps"),
            _ => return Ok(()),
        };
        let error = name.span.error(format!("with `{}` spelled out, a condition {excess}", name.text));
        Err(error.with_help("each use counts in full; simplify it, or use it less often"))
    }
}
