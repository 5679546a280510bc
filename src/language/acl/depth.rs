//! Bounds how far a condition reaches, as the stack and the size of its SQL grow with that.

use super::syntax::{Kind, Node};
use crate::language::MAX_PATH_STEPS;
use crate::rule::{COPIES_OF_A_COUNT, COPIES_OF_A_WALK};
use crate::text::Diagnostic;

/// Enough for four counts within each other.
const MAX_COPIES: usize = COPIES_OF_A_COUNT.pow(3);

/// What lies around a part of a condition.
#[derive(Clone, Copy)]
struct Depth {
    /// The steps from the rule's entity to the rows that the part is about.
    steps: usize,
    /// How often the counts around it have it spelled out.
    copies: usize,
}

pub(super) fn check(condition: &Node<'_>) -> Result<(), Diagnostic> {
    Depth { steps: 0, copies: 1 }.check(condition, 1)
}

impl Depth {
    /// If the node is an operand, it takes part in that many `comparisons`.
    fn check(mut self, node: &Node<'_>, comparisons: usize) -> Result<(), Diagnostic> {
        match node.kind() {
            Kind::path | Kind::related => {
                let path = node.child(Kind::path).or(node.child(Kind::principal)).unwrap_or_else(|| node.clone());
                let around = if self.steps > 0 { ", with those of each `exists` and `count` around it" } else { "" };
                self.steps += path.children().filter(|step| step.kind() != Kind::star).count();
                for star in path.all(Kind::star) {
                    if self.copies > MAX_COPIES {
                        let error = star.span().error(format!("a path has too many `*`{around}"));
                        return Err(error.with_help("up to four can stand within each other"));
                    }
                    self.copies *= COPIES_OF_A_WALK;
                }
                if self.steps > MAX_PATH_STEPS {
                    return Err(path.span().error(format!("a path has at most {MAX_PATH_STEPS} steps{around}")));
                }
                node.child(Kind::any).map_or(Ok(()), |condition| self.check(&condition, 1))
            }
            Kind::count if self.copies > MAX_COPIES => Err(node
                .the(Kind::kw_count)?
                .span()
                .error("counts nest too deep here")
                .with_help("write `exists(…)` for `count(…) > 0`")),
            Kind::count => {
                self.copies *= COPIES_OF_A_COUNT * comparisons;
                self.check(&node.the(Kind::related)?, 1)
            }
            Kind::operand => node.children().try_for_each(|value| self.check(&value, comparisons)),
            Kind::comparison | Kind::in_call => {
                let listed = node.all(Kind::list).flat_map(|list| list.all(Kind::operand));
                let others: Vec<_> = node.all(Kind::operand).skip(1).chain(listed).collect();
                // A list's literals are one comparison.
                let (literals, each): (Vec<_>, Vec<_>) = others.iter().partition(|other| is_literal(other));
                self.check(&node.the(Kind::operand)?, (each.len() + usize::from(!literals.is_empty())).max(1))?;
                each.into_iter().try_for_each(|other| self.check(other, 1))
            }
            _ => node.children().try_for_each(|child| self.check(&child, 1)),
        }
    }
}

fn is_literal(operand: &Node<'_>) -> bool {
    operand.children().all(|value| matches!(value.kind(), Kind::number | Kind::string | Kind::boolean | Kind::dated))
}
