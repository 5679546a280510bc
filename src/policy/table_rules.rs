//! The rules about one table.

use std::collections::{BTreeMap, BTreeSet};

use super::RuleList;
use crate::model::{ColumnId, Member, Model, RelationId};
use crate::rule::{Fill, Permissions};

#[derive(Debug)]
pub(crate) struct TableRules {
    pub entity: RuleList,
    pub manager: RuleList,
    /// In the languages that know resources, the rules on all actions. The two above are made from them.
    pub resource: RuleList,
    pub(super) paths: BTreeMap<Member, RuleList>,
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
}

impl TableRules {
    pub(super) const NONE: Self = Self {
        entity: RuleList::EMPTY,
        manager: RuleList::EMPTY,
        resource: RuleList::EMPTY,
        paths: BTreeMap::new(),
        named: false,
        named_by_manager: false,
        named_fields: BTreeSet::new(),
        frees_children_while_new: false,
        fills: BTreeMap::new(),
        recursions: BTreeMap::new(),
    };

    /// The `entityPath` rules about a field or relation.
    pub fn path(&self, model: &Model, member: Member) -> &RuleList {
        static NONE: RuleList = RuleList::EMPTY;
        self.paths.get(&canonical(model, member)).unwrap_or(&NONE)
    }
}

pub(super) fn canonical(model: &Model, member: Member) -> Member {
    match member {
        Member::Relation(relation) => Member::Relation(model.path_of(relation)),
        Member::Column(_) => member,
    }
}
