//! Applies the `[entity]` tables of rowguard.toml to the model.

use super::relations::When;
use super::{ColumnId, Contents, ForeignKeyId, Member, Model, RelationId, Scalar, TableId, Type};
use crate::config::{self, Config, Word};
use crate::text::{Diagnostic, Report, name};

const SQLITE_TYPES: &[&str] =
    &["boolean", "integer", "numeric", "real", "text", "uuid", "date", "time", "timestamp", "timestamptz"];

impl Model {
    pub(super) fn apply_overrides(&mut self, config: &Config, report: &mut Report) {
        // Every table is found before any is renamed, so the order of the entries does not matter.
        let entities = config.settings.entity.iter();
        let entities: Vec<_> = entities
            .filter_map(|(name, entity)| {
                Some((name, entity, report.keep(self.configured_table(config, entity.table.as_ref().unwrap_or(name)))?))
            })
            .collect();
        let is_renamed = |other: TableId, taken: &Word| {
            entities.iter().any(|(name, _, table)| *table == other && !name::same(name.as_ref(), taken.as_ref()))
        };
        for (name, _, table) in &entities {
            let meant = self.entities(name.as_ref());
            if let Some(other) = meant.iter().find(|other| !meant.contains(table) && !is_renamed(**other, name)) {
                report.error(taken(config, name, &format!("the table `{}`", self[*other].id.name)));
            }
        }
        for (name, entity, table) in &entities {
            report.keep(self.rename(config, name, entity, *table));
            for (column, ty) in &entity.types {
                report.keep(self.retype(config, *table, column, ty));
            }
        }
        for linked in [false, true] {
            for (_, entity, table) in &entities {
                for (name, relation) in
                    entity.relations.iter().filter(|(_, relation)| relation.through.is_some() == linked)
                {
                    report.keep(self.relate(config, *table, name, relation));
                }
            }
            if !linked {
                self.find_link_tables();
            }
        }
        for (_, entity, table) in &entities {
            let own = entity.fields.keys().chain(entity.relations.keys()).map(|name| (*table, name));
            let reverses = entity.relations.values().filter_map(|relation| {
                Some((self.configured_table(config, &relation.to).ok()?, relation.reverse.as_ref()?))
            });
            own.chain(reverses)
                .filter_map(|(table, name)| self.clash(config, table, name))
                .for_each(|error| report.error(error));
        }
    }

    /// The error for a name that rules would take for another field or relation, which then has none.
    fn clash(&self, config: &Config, table: TableId, name: &Word) -> Option<Diagnostic> {
        let meant = self.members_in_catalog(table, name.as_ref());
        let mut aliases = meant.iter().flat_map(|member| self.aliases(table, *member));
        if aliases.any(|alias| name::same(alias, name.as_ref())) {
            return None;
        }
        let other = match meant.into_iter().find(|member| self.aliases(table, *member).is_empty())? {
            Member::Column(column) => format!("the column `{}`", self[table][column].name()),
            Member::Relation(relation) => format!("a relation to `{}`", self[self[relation].to].entity),
        };
        Some(taken(config, name, &other))
    }

    fn configured_table(&self, config: &Config, word: &Word) -> Result<TableId, Diagnostic> {
        let name = word.as_ref();
        let exact = self
            .table(None, name)
            .or_else(|| name.split_once('.').and_then(|(schema, name)| self.table(Some(schema), name)));
        exact.map_or_else(|| self.entity(name), Ok).map_err(|error| error.at(&config.span(word)))
    }

    fn configured_columns(&self, config: &Config, table: TableId, words: &[Word]) -> Result<Vec<ColumnId>, Diagnostic> {
        let column = |word: &Word| {
            if let Some(column) = self[table].column(word.as_ref()) {
                return Ok(column);
            }
            match self.members(table, word.as_ref()).map_err(|error| error.at(&config.span(word)))?.as_slice() {
                [Member::Column(column)] => Ok(*column),
                _ => Err(config.span(word).error(format!("`{word}` is not a column"))),
            }
        };
        words.iter().map(column).collect()
    }

    fn rename(
        &mut self,
        config: &Config,
        name: &Word,
        entity: &config::Entity,
        table: TableId,
    ) -> Result<(), Diagnostic> {
        if self.by_alias.insert(name::fold(name.as_ref()), table).is_some() {
            return Err(config.span(name).error(format!("the entity `{name}` is named twice")));
        }
        self[table].entity.clone_from(name.as_ref());
        self[table].is_trusted |= entity.trusted;
        let key = self.configured_columns(config, table, &entity.key)?;
        if !key.is_empty() && key != self[table].key {
            self[table].key = key;
            self[table].key_is_unique = false;
        }
        let columns: Vec<_> = entity.fields.values().cloned().collect();
        for (alias, column) in entity.fields.keys().zip(self.configured_columns(config, table, &columns)?) {
            self[table][column].aliases.push(alias.as_ref().clone());
        }
        Ok(())
    }

    fn retype(&mut self, config: &Config, table: TableId, column: &Word, ty: &Word) -> Result<(), Diagnostic> {
        if self.dialect.enforces_types {
            // The same policy may serve both databases, and Postgres knows its columns' types.
            return Ok(());
        }
        let contents = Contents::configured(ty.as_ref());
        if contents == Contents::Nothing && !SQLITE_TYPES.contains(&ty.as_ref().as_str()) {
            let help =
                format!("the types are {}, arrays such as `text[]`, and `json`", name::listed(SQLITE_TYPES, "and"));
            return Err(config.span(ty).error(format!("unknown type `{ty}`")).with_help(help));
        }
        for column in self.configured_columns(config, table, std::slice::from_ref(column))? {
            self[table][column].ty = match contents {
                Contents::Nothing => Type::declared_in_sqlite(ty.as_ref()),
                _ => Type::Other(ty.as_ref().as_str().into()),
            };
            self[table][column].contents = contents.clone();
        }
        Ok(())
    }

    fn relate(
        &mut self,
        config: &Config,
        from: TableId,
        name: &Word,
        relation: &config::Relation,
    ) -> Result<(), Diagnostic> {
        let to = self.configured_table(config, &relation.to)?;
        let (forward, backward) = match &relation.through {
            Some(link) if !relation.when.is_empty() => {
                let error = config.span(link).error("a relation has either `through` or `when`");
                return Err(error.with_help(format!("put `when` on the relation of `{link}` to this end")));
            }
            Some(link) => self.relation_through(config, [from, to], link, relation)?,
            None => {
                let key = self.configured_key(config, [from, to], name, relation)?;
                (self[key].to_parent, self[key].to_children)
            }
        };
        self[forward].aliases.push(name.as_ref().clone());
        self[backward].aliases.extend(relation.reverse.iter().map(|name| name.as_ref().clone()));
        Ok(())
    }

    fn configured_key(
        &mut self,
        config: &Config,
        [from, to]: [TableId; 2],
        name: &Word,
        relation: &config::Relation,
    ) -> Result<ForeignKeyId, Diagnostic> {
        let columns = self.configured_columns(config, from, &relation.columns)?;
        let mut references = self.configured_columns(config, to, &relation.references)?;
        let when = self.configured_values(config, from, relation)?;
        if references.is_empty() {
            if let [key] = self.keys_between(from, to, &columns).as_slice()
                && self[*key].when == when
            {
                return Ok(*key);
            }
            references.clone_from(&self[to].key);
        }
        if columns.is_empty() || columns.len() != references.len() {
            return Err(config
                .span(name)
                .error(format!("`{name}` needs as many `columns` as it has `references`"))
                .with_help("`references` defaults to the other entity's key"));
        }
        for (column, reference) in columns.iter().zip(&references) {
            let (column, reference) = (&self[from][*column], &self[to][*reference]);
            let alike = column.stored.base_type == reference.stored.base_type
                || !self.dialect.enforces_types && column.ty == reference.ty;
            let holds_any_key = !when.is_empty() && matches!(column.ty, Type::Text(_));
            if !alike && !holds_any_key && !Type::joinable(&column.ty, &reference.ty) {
                return Err(config.span(name).error(format!(
                    "`{}` and `{}` have types that do not fit",
                    column.name(),
                    reference.name()
                )));
            }
        }
        Ok(self.add_key((from, columns), (to, references), when))
    }

    fn configured_values(
        &self,
        config: &Config,
        table: TableId,
        relation: &config::Relation,
    ) -> Result<When, Diagnostic> {
        let columns = self.configured_columns(config, table, &Vec::from_iter(relation.when.keys().cloned()))?;
        let typed = |(id, (name, value)): (ColumnId, (&Word, &toml::Value))| {
            let ty = &self[table][id].ty;
            let given = match value {
                toml::Value::String(text) => Some(Scalar::Text(text.clone().into())),
                toml::Value::Integer(number) => Some(Scalar::Integer(*number)),
                toml::Value::Boolean(truth) => Some(Scalar::Bool(*truth)),
                _ => None,
            };
            let fitting = given.filter(|_| !ty.is_calendar()).and_then(|given| ty.convert(given, chrono_tz::UTC));
            fitting.map(|value| (id, value)).ok_or_else(|| {
                let error = config.span(name).error(format!("`{name}` is {ty}, and `when` gives it {value}"));
                error.with_help("`when` takes one text, whole number or boolean that the column can hold")
            })
        };
        columns.into_iter().zip(&relation.when).map(typed).collect()
    }

    fn relation_through(
        &mut self,
        config: &Config,
        [from, to]: [TableId; 2],
        link: &Word,
        relation: &config::Relation,
    ) -> Result<(RelationId, RelationId), Diagnostic> {
        let table = self.configured_table(config, link)?;
        let nears = self.keys_between(table, from, &self.configured_columns(config, table, &relation.columns)?);
        let mut fars = self.keys_between(table, to, &self.configured_columns(config, table, &relation.references)?);
        fars.retain(|far| nears != [*far]);
        match (nears.as_slice(), fars.as_slice()) {
            ([near], [far]) => Ok((self.add_linked(*near, *far), self.add_linked(*far, *near))),
            _ => {
                let (from, to) = (&self[from].entity, &self[to].entity);
                let message = format!("`{link}` does not have exactly one relation to each of `{from}` and `{to}`");
                Err(config.span(link).error(message).with_help(
                    "set `columns` to those that point at this entity, and `references` to those that point at the other",
                ))
            }
        }
    }

    /// The keys from `child` to `parent`; only that on `columns`, if any are given.
    fn keys_between(&self, child: TableId, parent: TableId, columns: &[ColumnId]) -> Vec<ForeignKeyId> {
        self.keys_of(child)
            .filter(|key| self[*key].parent == parent && (columns.is_empty() || self[*key].columns == columns))
            .collect()
    }
}

fn taken(config: &Config, name: &Word, owner: &str) -> Diagnostic {
    let error = config.span(name).error(format!("`{name}` is already the name of {owner}"));
    error.with_help("choose another name, or give that one a new name too")
}
