//! Relations, derived from foreign keys: to-one, their reverses, and n:n through link tables.

use super::{ColumnId, ForeignKeyId, Model, RelationId, Scalar, TableId, Type, catalog};

#[derive(Debug)]
pub(crate) struct ForeignKey {
    pub child: TableId,
    pub columns: Vec<ColumnId>,
    pub parent: TableId,
    pub references: Vec<ColumnId>,
    /// For a polymorphic key, the values that the child has wherever it is set.
    pub when: When,
    /// Whether the database vouches that the parent row exists.
    pub enforced: bool,
    /// Whether a constraint says that it does.
    pub declared: bool,
    /// Whether the database deletes the children with their parent.
    pub cascades: bool,
    pub to_parent: RelationId,
    pub to_children: RelationId,
}

pub(super) type When = Vec<(ColumnId, Scalar<'static>)>;

impl ForeignKey {
    /// The child's columns that say which parent it has.
    pub fn deciding_columns(&self) -> impl Iterator<Item = &ColumnId> + Clone {
        self.columns.iter().chain(self.when.iter().map(|(column, _)| column))
    }
}

#[derive(Debug)]
pub(crate) struct Relation {
    pub from: TableId,
    pub to: TableId,
    pub route: Route,
    pub aliases: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Route {
    ToOne(ForeignKeyId),
    ToMany(ForeignKeyId),
    /// Down the link table's `near` key, then up its `far` one.
    Linked {
        near: ForeignKeyId,
        far: ForeignKeyId,
    },
}

impl Model {
    pub(super) fn add_declared_key(&mut self, child: TableId, key: &catalog::ForeignKey) -> Option<ForeignKeyId> {
        let parent = self.table(Some(&key.parent.schema), &key.parent.name)?;
        let columns = self[child].columns_named(&key.columns)?;
        let references = self[parent].columns_named(&key.references)?;
        let id = self.add_key((child, columns), (parent, references), When::new());
        self[id].enforced |= key.validated && self.dialect.enforces_foreign_keys;
        self[id].declared |= key.validated;
        self[id].cascades |= key.cascades;
        Some(id)
    }

    /// The foreign key between these columns, which is added unless it is known.
    pub(super) fn add_key(
        &mut self,
        (child, columns): (TableId, Vec<ColumnId>),
        (parent, references): (TableId, Vec<ColumnId>),
        when: When,
    ) -> ForeignKeyId {
        let same = |key: &ForeignKey| {
            (key.parent, &key.columns, &key.references, &key.when) == (parent, &columns, &references, &when)
        };
        if let Some(known) = self.keys_of(child).find(|key| same(&self[*key])) {
            return known;
        }
        let id = ForeignKeyId(self.foreign_keys.len());
        let to_parent = self.add_relation(child, parent, Route::ToOne(id));
        let to_children = self.add_relation(parent, child, Route::ToMany(id));
        self.foreign_keys.push(ForeignKey {
            child,
            columns,
            parent,
            references,
            when,
            enforced: false,
            declared: false,
            cascades: false,
            to_parent,
            to_children,
        });
        id
    }

    /// The relation along this route, which is added unless it is known.
    pub(super) fn add_relation(&mut self, from: TableId, to: TableId, route: Route) -> RelationId {
        if let Some(known) = self[from].relations.iter().find(|id| self[**id].route == route) {
            return *known;
        }
        let id = RelationId(self.relations.len());
        self.relations.push(Relation { from, to, route, aliases: Vec::new() });
        self[from].relations.push(id);
        id
    }

    pub(super) fn add_linked(&mut self, near: ForeignKeyId, far: ForeignKeyId) -> RelationId {
        self.add_relation(self[near].parent, self[far].parent, Route::Linked { near, far })
    }

    pub(super) fn find_link_tables(&mut self) {
        let partitions = self.partitions();
        for table in self.table_ids() {
            // Its rows are those of its parent, and are linked there.
            if partitions.contains(&self[table].id) {
                continue;
            }
            // A link between links would make the readability of a row depend on itself.
            let ends =
                self.link_keys(table).filter(|keys| keys.iter().all(|key| self.link_keys(self[*key].parent).is_none()));
            if let Some([a, b]) = ends {
                self[table].link = ends;
                self.add_linked(a, b);
                self.add_linked(b, a);
            }
        }
    }

    /// Two foreign keys and, but for a key of its own, no other column.
    fn link_keys(&self, table: TableId) -> Option<[ForeignKeyId; 2]> {
        let keys: [ForeignKeyId; 2] = self.keys_of(table).collect::<Vec<_>>().try_into().ok()?;
        let linking = |column: &ColumnId| keys.iter().any(|key| self[*key].columns.contains(column));
        let others: Vec<_> = self[table].column_ids().filter(|column| !linking(column)).collect();
        // A key such as (a_id, b_id, grade) holds data of its own, and one of text may be a secret such as a token.
        let is_surrogate = |id: &ColumnId| {
            self[table].key.contains(id) && matches!(self[table][*id].ty, Type::Integer { .. } | Type::Uuid)
        };
        let only_a_key = others.len() == self[table].key.len() && others.iter().all(is_surrogate);
        (others.is_empty() || only_a_key).then_some(keys)
    }

    /// The foreign keys that the table holds.
    pub fn keys_of(&self, table: TableId) -> impl Iterator<Item = ForeignKeyId> + '_ {
        self[table].relations.iter().filter_map(|relation| match self[*relation].route {
            Route::ToOne(key) => Some(key),
            _ => None,
        })
    }

    /// The columns of the relation's own table that are the same path as it.
    pub fn columns_of(&self, relation: RelationId) -> &[ColumnId] {
        match self[relation].route {
            Route::ToOne(key) => &self[key].columns,
            _ => &[],
        }
    }

    /// The same relation as a path of its other end.
    pub fn reverse(&self, relation: RelationId) -> RelationId {
        match self[relation].route {
            Route::Linked { near: start, far: end } => {
                let leads_back = |id: &RelationId| matches!(self[*id].route, Route::Linked { near, far } if (near, far) == (end, start));
                self[self[relation].to].relations.iter().copied().find(leads_back).unwrap_or(self[end].to_children)
            }
            Route::ToOne(key) => self[key].to_children,
            Route::ToMany(key) => self[key].to_parent,
        }
    }

    /// The n:n relation that goes down this key of a link table.
    pub fn linked_by(&self, key: ForeignKeyId) -> Option<RelationId> {
        let passes = |id: &RelationId| matches!(self[*id].route, Route::Linked { near, .. } if near == key);
        self[self[key].parent].relations.iter().copied().find(passes)
    }

    /// The relation that stands for this path. An n:n relation and the rows of its link table are one path.
    pub fn path_of(&self, relation: RelationId) -> RelationId {
        match self[relation].route {
            Route::Linked { near, .. } => self[near].to_children,
            _ => relation,
        }
    }
}
