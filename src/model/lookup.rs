//! Finds the table, column or relation that a rule's name stands for, and the name by which a rule can mean one.

use super::{ColumnId, ForeignKeyId, Model, RelationId, Route, TableId};
use crate::text::Diagnostic;
use crate::text::name::{capitalized, did_you_mean, fits, fold, listed, same};

/// A field or a relation of an entity.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Member {
    Column(ColumnId),
    Relation(RelationId),
}

impl Model {
    /// The table behind `Invoice_line` or `sales.Invoice_line`.
    pub fn entity(&self, name: &str) -> Result<TableId, Diagnostic> {
        match self.entities(name).as_slice() {
            [table] => Ok(*table),
            [] => {
                let known = self.tables.iter().map(|table| &table.entity);
                let elsewhere =
                    known.clone().find(|known| known.rsplit_once('.').is_some_and(|(_, bare)| same(bare, name)));
                let help =
                    elsewhere.map(|known| format!("`{known}` is not on the search path; name it with its schema"));
                Err(Diagnostic::new(format!("unknown entity `{name}`"))
                    .with_help_if(help.or_else(|| did_you_mean(name, known))))
            }
            several => {
                let names = several.iter().map(|id| format!("{}.{}", self[*id].id.schema, self[*id].id.name));
                Err(ambiguous(name, "tables", names))
            }
        }
    }

    pub(super) fn entities(&self, name: &str) -> Vec<TableId> {
        if let Some(table) = self.by_alias.get(&fold(name)) {
            return vec![*table];
        }
        let (schema, bare) = name.split_once('.').map_or((None, name), |(schema, bare)| (Some(schema), bare));
        let bare = fold(bare);
        let plurals = [format!("{bare}s"), format!("{bare}es")]
            .into_iter()
            .chain(bare.strip_suffix('y').map(|stem| format!("{stem}ies")));
        let visible = |id: &TableId| match schema {
            Some(schema) => same(schema, &self[*id].id.schema),
            None => self.table(None, &self[*id].id.name) == Some(*id),
        };
        first_found([vec![bare.clone()], vec![format!("nice{bare}")], plurals.collect()].map(|spellings| {
            spellings
                .iter()
                .filter_map(|spelling| self.by_name.get(spelling))
                .flatten()
                .copied()
                .filter(visible)
                .collect()
        }))
    }

    /// The tables with a name that fits a pattern such as `Invoice*` or `audit.*`.
    pub fn entities_fitting(&self, pattern: &str) -> Vec<TableId> {
        let pattern = fold(pattern);
        let selected = |id: &TableId| {
            let schema = if pattern.contains('.') { format!("{}.", fold(&self[*id].id.schema)) } else { String::new() };
            self.spellings(*id).iter().any(|name| fits(&pattern, &format!("{schema}{name}")))
        };
        self.table_ids().filter(selected).collect()
    }

    /// Every folded name by which a rule may mean the table.
    fn spellings(&self, table: TableId) -> Vec<String> {
        let name = fold(&self[table].id.name);
        let derived = [name.strip_prefix("nice"), name.strip_suffix('s'), name.strip_suffix("es")]
            .map(|name| name.map(String::from));
        let derived = derived.into_iter().chain([name.strip_suffix("ies").map(|stem| format!("{stem}y"))]).flatten();
        let mut names: Vec<_> =
            derived.filter(|name| self.entities(name).iter().all(|found| *found == table)).collect();
        names.extend(self.by_alias.iter().filter(|(_, id)| **id == table).map(|(alias, _)| alias.clone()));
        names.push(name);
        names
    }

    /// What a name means on an entity: one member, or each column of a composite `pk`.
    pub fn members(&self, table: TableId, name: &str) -> Result<Vec<Member>, Diagnostic> {
        let found = self.members_if_any(table, name)?;
        if found.is_empty() { Err(self.no_such_member(table, name)) } else { Ok(found) }
    }

    pub fn members_if_any(&self, table: TableId, name: &str) -> Result<Vec<Member>, Diagnostic> {
        let mut found = self.all_members(table);
        found.retain(|member| self.aliases(table, *member).iter().any(|alias| same(alias, name)));
        if found.is_empty() {
            found = self.members_in_catalog(table, name);
        }
        match found.as_slice() {
            [] if same(name, "pk") => Ok(self[table].key.iter().copied().map(Member::Column).collect()),
            [] | [_] => Ok(found),
            several => Err(ambiguous(name, "things", several.iter().map(|member| self.full_name(table, *member)))),
        }
    }

    /// What a name means if rowguard.toml does not give it.
    pub(super) fn members_in_catalog(&self, table: TableId, name: &str) -> Vec<Member> {
        let columns = self[table].column_ids().filter(|id| same(self[table][*id].name(), name));
        let relations = fold(name).strip_prefix("rel").map(|bare| self.relations_named(table, bare));
        columns.map(Member::Column).chain(relations.unwrap_or_default()).collect()
    }

    /// The names that rowguard.toml gives the member.
    pub fn aliases(&self, table: TableId, member: Member) -> &[String] {
        match member {
            Member::Column(column) => &self[table][column].aliases,
            Member::Relation(relation) => &self[relation].aliases,
        }
    }

    fn relations_where(&self, table: TableId, wanted: impl Fn(RelationId) -> bool) -> Vec<Member> {
        self[table].relations.iter().copied().filter(|id| wanted(*id)).map(Member::Relation).collect()
    }

    /// The relations for a folded name without its `rel`.
    fn relations_named(&self, table: TableId, name: &str) -> Vec<Member> {
        let leads_to = |table: TableId, name: &str| self.spellings(table).iter().any(|known| known == name);
        let key_is = |key: ForeignKeyId, name: &str| same(self.stem(key), name) || same(self.naming_column(key), name);
        let reverses = |key: ForeignKeyId| {
            let entities = [self.stem(key), self.naming_column(key)].map(|column| name.strip_suffix(&fold(column)));
            entities.into_iter().flatten().any(|entity| leads_to(self[key].child, entity))
        };
        let tiers: [&dyn Fn(RelationId) -> bool; 3] = [
            &|id| matches!(self[id].route, Route::ToOne(key) if key_is(key, name)),
            &|id| leads_to(self[id].to, name),
            &|id| match self[id].route {
                Route::ToOne(_) => false,
                Route::ToMany(key) => reverses(key),
                Route::Linked { far, .. } => key_is(far, name),
            },
        ];
        first_found(tiers.into_iter().map(|tier| self.relations_where(table, tier)))
    }

    /// In a composite key such as (tenant_id, owner_id), the last column that no other key shares.
    fn naming_column(&self, key: ForeignKeyId) -> &str {
        let (child, columns) = (self[key].child, &self[key].columns);
        let own =
            |column: &&ColumnId| self.keys_of(child).all(|other| other == key || !self[other].columns.contains(column));
        columns.iter().rfind(own).or(columns.last()).map_or("", |column| self[child][*column].name())
    }

    /// `support_rep` for `support_rep_id`, `SupportRepId` and `fk_support_rep`.
    fn stem(&self, key: ForeignKeyId) -> &str {
        let column = self.naming_column(key);
        let suffixed = ["_id", "_ID", "Id", "ID", "id"].into_iter().filter_map(|suffix| column.strip_suffix(suffix));
        let prefixed = ["fk_", "FK_", "fk", "Fk"].into_iter().filter_map(|prefix| column.strip_prefix(prefix));
        suffixed.chain(prefixed).find(|stem| !stem.is_empty()).unwrap_or(column)
    }

    /// The shortest name by which a rule can mean the member.
    pub fn member_name(&self, table: TableId, member: Member) -> String {
        let Member::Relation(relation) = member else {
            return self.full_name(table, member);
        };
        if let Some(alias) = self[relation].aliases.first() {
            return alias.clone();
        }
        let by_key = |key: ForeignKeyId| format!("rel{}", capitalized(self.stem(key)));
        let by_target = format!("rel{}", capitalized(&self[self[relation].to].id.name));
        let names = match self[relation].route {
            Route::ToOne(key) | Route::Linked { far: key, .. } => [by_key(key), by_target],
            Route::ToMany(_) => [by_target, self.full_name(table, member)],
        };
        let unique = |name: &String| self.relations_named(table, fold(name).get(3..).unwrap_or_default()) == [member];
        names.into_iter().find(unique).unwrap_or_else(|| self.full_name(table, member))
    }

    /// A path of an n:n relation that a rule can name: itself, its reverse, or else the rows of its link table.
    pub fn named_end(&self, relation: RelationId) -> RelationId {
        let has_a_name = |id: &RelationId| !self.member_name(self[*id].from, Member::Relation(*id)).contains('.');
        [relation, self.reverse(relation)].into_iter().find(has_a_name).unwrap_or_else(|| self.path_of(relation))
    }

    /// The row's own columns that hold a field or a relation.
    pub fn columns_behind<'m>(&'m self, member: &'m Member) -> &'m [ColumnId] {
        match member {
            Member::Column(column) => std::slice::from_ref(column),
            Member::Relation(relation) => self.columns_of(*relation),
        }
    }

    fn full_name(&self, table: TableId, member: Member) -> String {
        let entity = |key: ForeignKeyId| capitalized(&self[self[key].child].id.name);
        match member {
            Member::Column(column) => self[table][column].name().to_owned(),
            Member::Relation(relation) => match self[relation].route {
                Route::ToOne(key) => format!("rel{}", capitalized(self.stem(key))),
                Route::ToMany(key) => format!("rel{}_{}", entity(key), self.stem(key)),
                Route::Linked { near, far } => {
                    format!("rel{}_{}.rel{}", entity(near), self.stem(near), capitalized(self.stem(far)))
                }
            },
        }
    }

    pub fn all_members(&self, table: TableId) -> Vec<Member> {
        self[table].column_ids().map(Member::Column).chain(self.relations_where(table, |_| true)).collect()
    }

    fn no_such_member(&self, table: TableId, name: &str) -> Diagnostic {
        let entity = &self[table].entity;
        if same(name, "pk") {
            return Diagnostic::new(format!("`{entity}` has no primary key"))
                .with_help("give it a `key` in rowguard.toml");
        }
        let mut known: Vec<_> =
            self.all_members(table).into_iter().map(|member| self.member_name(table, member)).collect();
        let relations = known.get(self[table].columns.len()..).unwrap_or_default().to_vec();
        known.extend(self[table].columns.iter().flat_map(|column| column.aliases.clone()));
        let is_relation = name.strip_prefix("rel").is_some_and(|rest| rest.starts_with(char::is_uppercase));
        let with_rel = relations.iter().find(|relation| same(relation, &format!("rel{name}")));
        let with_rel = with_rel.map(|relation| format!("did you mean `{relation}`?"));
        let listing =
            (is_relation && !relations.is_empty()).then(|| format!("its relations are {}", listed(relations, "and")));
        Diagnostic::new(format!("`{entity}` has no {} `{name}`", if is_relation { "relation" } else { "field" }))
            .with_help_if(with_rel.or_else(|| did_you_mean(name, &known)).or(listing))
    }
}

fn first_found<T>(tiers: impl IntoIterator<Item = Vec<T>>) -> Vec<T> {
    tiers.into_iter().find(|found| !found.is_empty()).unwrap_or_default()
}

fn ambiguous(name: &str, things: &str, candidates: impl Iterator<Item = String>) -> Diagnostic {
    Diagnostic::new(format!("`{name}` fits several {things}: {}", listed(candidates, "and")))
        .with_help("use a name that fits only one, or give it a name in rowguard.toml")
}
