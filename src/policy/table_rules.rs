//! The rules about one table.

use std::collections::{BTreeMap, BTreeSet};

use super::RuleList;
use crate::model::{ColumnId, Member, Model, RelationId};
use crate::rule::{About, Fill, Kin, Kinship, Permissions};

static NO_RULES: RuleList = RuleList::EMPTY;

#[derive(Clone, Debug)]
pub(crate) struct TableRules {
    pub entity: RuleList,
    /// For a link table that is named, those without the grants that only a pattern selects it for. None if there are no such grants.
    pub own_entity: Option<RuleList>,
    pub manager: RuleList,
    /// In the languages that know resources, the rules on all actions. The two above are made from them.
    pub resource: RuleList,
    pub(super) paths: BTreeMap<Member, RuleList>,
    /// Those about relations, without the grants that only a pattern selects them for.
    pub(super) naming: BTreeMap<Member, RuleList>,
    /// Whether an `entity` section names the table. A wildcard does not give a link table rules of its own.
    pub named: bool,
    pub named_by_manager: bool,
    /// The fields that an `entityPath` section names other than by a pattern.
    pub named_fields: BTreeSet<Member>,
    /// Whether a check on some stored row depends on this table's row being new, as a team's first admin does.
    pub frees_children_while_new: bool,
    /// The last `default` of each column, with a literal in the column's type.
    pub fills: BTreeMap<ColumnId, Fill>,
    /// For each permission that rows inherit from others of the table, the relation that leads to those.
    pub recursions: BTreeMap<Permissions, RelationId>,
    /// For a partition or a child, the rules with which it narrows its parent's.
    pub(super) narrowing: Option<Box<Self>>,
}

impl TableRules {
    pub(super) const NONE: Self = Self {
        entity: RuleList::EMPTY,
        own_entity: None,
        manager: RuleList::EMPTY,
        resource: RuleList::EMPTY,
        paths: BTreeMap::new(),
        naming: BTreeMap::new(),
        named: false,
        named_by_manager: false,
        named_fields: BTreeSet::new(),
        frees_children_while_new: false,
        fills: BTreeMap::new(),
        recursions: BTreeMap::new(),
        narrowing: None,
    };

    /// The `entityPath` rules about a field or relation.
    pub fn path(&self, model: &Model, member: Member) -> &RuleList {
        self.paths.get(&canonical(model, member)).unwrap_or(&NO_RULES)
    }

    pub(super) fn about(&self, about: About) -> &RuleList {
        match about {
            About::Entity => &self.entity,
            About::Manager => &self.manager,
            About::Column(column) => self.paths.get(&Member::Column(column)).unwrap_or(&NO_RULES),
        }
    }

    /// Whether a decision on a row may depend on the partition or child in which it is stored.
    pub fn asks_its_children(&self) -> bool {
        self.lists().flat_map(RuleList::iter).any(|rule| rule.condition.asks_a_child())
    }

    pub fn lists(&self) -> impl Iterator<Item = &RuleList> {
        [&self.entity, &self.manager].into_iter().chain(self.paths.values())
    }

    /// Those that `kin` means, if these are its table's.
    pub fn of_kin(&self, kin: &Kin) -> &RuleList {
        self.narrowing.as_deref().filter(|_| kin.kinship != Kinship::Parent).unwrap_or(self).about(kin.about)
    }

    /// Those about a relation, with only the grants that name it.
    pub fn naming(&self, model: &Model, relation: RelationId) -> &RuleList {
        self.naming.get(&canonical(model, Member::Relation(relation))).unwrap_or(&NO_RULES)
    }
}

pub(super) fn canonical(model: &Model, member: Member) -> Member {
    match member {
        Member::Relation(relation) => Member::Relation(model.path_of(relation)),
        Member::Column(_) => member,
    }
}
