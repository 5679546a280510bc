//! Finds where a condition leaves the matter to other rules.

use super::{Condition, Operand, Permissions, Related, Root};
use crate::model::{Member, RelationId, TableId};

/// An entity's rules on one permission.
pub(crate) type Question = (TableId, Permissions);

/// A `may`, a link's test of its end or a table's of its kin, with what lies around it.
pub(crate) struct Delegation<'c> {
    pub leaf: &'c Condition,
    /// The `exists` that holds nothing but the leaf, and is itself about the rule's own row.
    pub directly_in: Option<&'c Related>,
    /// Whether it can only help the condition to hold.
    pub helps: bool,
    /// Whether it is about another row than the rule's own.
    pub is_related: bool,
    pub levels: usize,
    /// How often SQL has it spelled out.
    pub copies: usize,
}

/// SQL tells whether a count is unknown by counting again, and SQLite tests each value's type as well.
pub(crate) const COPIES_OF_A_COUNT: usize = 4;
/// A walk tests the row at hand, each row that it reaches, and whether to go on.
pub(crate) const COPIES_OF_A_WALK: usize = 3;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Place {
    Top,
    InExists,
    InCount,
}

impl Condition {
    /// The parts of its `or`, or else itself.
    pub fn choices(&self) -> &[Self] {
        if let Self::Any(parts) = self { parts } else { std::slice::from_ref(self) }
    }

    pub fn asks(&self, question: Question) -> bool {
        self.delegations().iter().any(|own| own.leaf.question() == Some(question))
    }

    /// What it asks, if it is a `may`.
    pub fn question(&self) -> Option<Question> {
        if let Self::May(may) = self { Some((may.table?, may.permission)) } else { None }
    }

    pub fn delegations<'c>(&'c self) -> Vec<Delegation<'c>> {
        let whole = Delegation { leaf: self, directly_in: None, helps: true, is_related: false, levels: 0, copies: 1 };
        let (mut found, mut waiting) = (Vec::new(), vec![(whole, Place::Top)]);
        while let Some((around, place)) = waiting.pop() {
            let part = |leaf| Delegation { leaf, directly_in: None, levels: around.levels + 1, ..around };
            let within = |related: &'c Related, copies: usize| {
                let Related { path, condition } = related;
                let walks = path.steps.iter().filter(|step| step.repeats).map(|_| COPIES_OF_A_WALK);
                let is_related = !path.steps.is_empty() || matches!(path.root, Root::Entity(..));
                let levels = around.levels + 1 + path.steps.len();
                let copies = walks.chain([copies]).fold(around.copies, usize::saturating_mul);
                Delegation { is_related, levels, copies, ..part(condition) }
            };
            match around.leaf {
                Self::Not(inner) => waiting.push((Delegation { helps: !around.helps, ..part(inner) }, place)),
                Self::All(parts) | Self::Any(parts) => waiting.extend(parts.iter().map(|own| (part(own), place))),
                Self::Exists(related) => {
                    let directly_in = (place == Place::Top).then_some(&**related);
                    waiting.push((Delegation { directly_in, ..within(related, 1) }, place.max(Place::InExists)));
                }
                Self::Compare(comparison) => {
                    waiting.extend(comparison.operands().filter_map(|operand| match operand {
                        Operand::Count(related) => Some((within(related, COPIES_OF_A_COUNT), Place::InCount)),
                        _ => None,
                    }));
                }
                Self::May(_) | Self::Readable(_) | Self::Refuses(_) => {
                    found.push(Delegation { helps: around.helps && place != Place::InCount, ..around })
                }
                _ => {}
            }
        }
        found
    }
}

impl Related {
    /// The relation, if its path is one step from the row in scope.
    pub fn only_relation(&self) -> Option<RelationId> {
        match (&self.path.root, self.path.steps.as_slice()) {
            (Root::Row, [step])
                if !step.repeats
                    && let Some(Member::Relation(relation)) = step.member =>
            {
                Some(relation)
            }
            _ => None,
        }
    }
}
