//! What a delete reads of the items of its `USING`. Before a trigger, its rows are found apart from it, and bring that along.

use std::collections::BTreeSet;

use super::Resolver;
use super::bound::{Item, Join, JoinOn, Joined, Matching, Source};
use super::namespace::{Namespace, Relation};
use crate::model::{Interception, TableId};
use crate::rewrite::ids::ReferenceId;
use crate::sql::{Ident, JoinKind};

/// The names in `WHERE` and `RETURNING`, each after its qualifier.
type Used = BTreeSet<(Option<Ident>, Ident)>;

impl Resolver<'_> {
    /// `names` begin with the table itself, and the references from the `first` on are those of the delete.
    pub(super) fn joined(
        &mut self,
        table: TableId,
        matching: &Matching,
        returning: &[Item],
        names: &Namespace,
        first: ReferenceId,
    ) -> Option<Vec<Joined>> {
        if !self.env.model.is_intercepted(table, Interception::DeleteTrigger) {
            return None;
        }
        let terms = self.out.conjuncts.within(matching.filter.conjuncts).chain(returning.iter().map(|item| &item.term));
        let used = terms.flat_map(|term| self.out.references.within(term.references));
        let used: Used = used.map(|reference| (reference.qualifier.clone(), reference.name.clone())).collect();
        let all = self.out.references.since(first);
        let relations = names.relations.iter().skip(1);
        let relations: Vec<_> = relations.map(|own| (own, self.out.names(all).any(|name| name == own.name))).collect();
        let has_a_whole_row = relations.iter().any(|(_, is_whole)| *is_whole);
        if matching.from.iter().any(|source| has_outer_join(source, has_a_whole_row)) {
            return None;
        }
        let mut taken = Vec::new();
        Some(
            relations
                .into_iter()
                .map(|(relation, is_whole)| self.used_of(relation, is_whole, &used, &mut taken))
                .collect(),
        )
    }

    /// A name without a qualifier goes to the first relation that has it, and is then `taken`.
    fn used_of(&mut self, relation: &Relation, is_whole: bool, used: &Used, taken: &mut Vec<Ident>) -> Joined {
        let (own, mut columns) = (Some(relation.name.clone()), Vec::new());
        for column in relation.columns.known.iter().filter(|column| !column.name.is_empty()) {
            let name = column.name.to_string();
            let is_bare = used.contains(&(None, name.clone())) && !taken.contains(&name);
            if (is_whole || is_bare || used.contains(&(own.clone(), name.clone()))) && !columns.contains(&name) {
                self.need(column);
                taken.push(name.clone());
                columns.push(name);
            }
        }
        if let Some(usage) = relation.usage {
            columns.extend(self.out.uses[usage].system_columns.iter().map(|name| self.env.name_of(name, usage)));
        }
        let is_open = relation.columns.is_open;
        let unknown = used.iter().filter(|(qualifier, name)| is_open && *qualifier == own && !columns.contains(name));
        columns.extend(unknown.map(|(_, name)| name.clone()).collect::<Vec<_>>());
        let is_a_value = is_open && used.contains(&(None, relation.name.clone())) && !columns.contains(&relation.name);
        Joined { name: relation.name.clone(), columns, is_a_value }
    }
}

/// Whether it has an outer join that merges columns, or with `any`, any outer join.
fn has_outer_join(source: &Source, any: bool) -> bool {
    let Source::Join(join) = source else { return false };
    let Join { left, kind, right, on, .. } = &**join;
    *kind != JoinKind::Inner && (any || matches!(on, JoinOn::Using(..) | JoinOn::Natural))
        || [left, right].into_iter().any(|side| has_outer_join(side, any))
}
