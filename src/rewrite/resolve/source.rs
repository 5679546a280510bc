//! Binds a `FROM` clause.

use super::Resolver;
use super::bound::{Clause, Condition, Field, Join, JoinOn, Source, Use, Value};
use super::namespace::{Column, Columns, Namespace, Relation};
use super::position::{Around, Position};
use super::scope::{Role, Scope};
use crate::model::TableId;
use crate::rewrite::Rewritten;
use crate::sql::{self, Alias, Ident, JoinKind, Named, Refusal, TableName, written};

type Compared = Vec<(Value, Value)>;

/// What an item of `FROM` sees.
#[derive(Clone, Copy)]
struct Sight<'s> {
    outer: &'s Scope<'s>,
    /// With what stands to its left, which only a lateral item sees.
    lateral: &'s Scope<'s>,
    around: &'s Around<'s>,
}

impl Resolver<'_> {
    pub(super) fn sources<'q>(
        &mut self,
        sources: impl IntoIterator<Item = &'q written::Source>,
        outer: &Scope<'_>,
        around: &Around<'_>,
    ) -> Rewritten<(Vec<Source>, Namespace)> {
        let (mut bound, mut all) = (Vec::new(), Namespace::default());
        for source in sources {
            let (source, names) =
                self.source(source, Sight { outer, lateral: &outer.enter(&all, Role::Lateral), around })?;
            bound.push(source);
            all.append(names)?;
        }
        Ok((bound, all))
    }

    fn source(&mut self, source: &written::Source, sight: Sight<'_>) -> Rewritten<(Source, Namespace)> {
        self.count_row_sources(usize::from(!matches!(source, sql::Source::Join(_))))?;
        match source {
            sql::Source::Table(Named { table, alias }) => {
                let cte = if table.schema.is_none() { sight.outer.cte(&table.name)? } else { None };
                let Some(columns) = cte else { return self.table(table, alias.as_ref(), sight) };
                let names = self.derived(alias.as_ref().unwrap_or(&Alias::new(&table.name)), columns.clone());
                Ok((Source::Cte { name: table.name.clone(), alias: alias.clone(), values: columns.values() }, names))
            }
            sql::Source::Join(join) => self.join(join, sight),
            sql::Source::Derived { lateral, query, alias } => {
                let is_locked = sight.around.locks(alias.as_ref().map_or("", |alias| &alias.name));
                let position = if is_locked { Position::Locked } else { Position::Inner };
                let (query, columns) =
                    self.query(query, if *lateral { sight.lateral } else { sight.outer }, position)?;
                // Before Postgres 16 a subquery needs a name.
                let alias = alias.clone().unwrap_or_else(|| Alias::new(&self.env.name_of("query", query)));
                let names = self.derived(&alias, columns);
                Ok((Source::Derived { lateral: *lateral, query, alias }, names))
            }
            sql::Source::Functions { calls, ordinality, alias } => {
                let own_name = || Alias::new(&calls.first().map(written::Expr::column_name).unwrap_or_default());
                let mut alias = alias.clone().unwrap_or_else(own_name);
                alias.columns.iter_mut().flat_map(|(_, ty)| ty).for_each(|ty| *ty = self.type_name(ty));
                let (calls, columns) = self.functions(calls, *ordinality, &alias.name, sight.lateral)?;
                let names = self.derived(&alias, columns);
                Ok((Source::Functions { calls, ordinality: *ordinality, alias }, names))
            }
        }
    }

    fn derived(&mut self, alias: &Alias, columns: Columns) -> Namespace {
        Namespace::of(Relation::derived(&alias.name, self.aliased(columns, Some(alias))))
    }

    pub(super) fn table_id(&mut self, table: &TableName) -> Rewritten<TableId> {
        let schema = self.schema(table.schema.as_ref());
        let found = self.env.model.table(schema.as_deref(), &table.name);
        self.out.reliance.by_search_path.extend(found.filter(|_| schema.is_none()));
        self.out.reliance.unnamed.extend(found.map(|own| self.env.model.ruling(own)).filter(|own| Some(*own) != found));
        found.ok_or_else(|| {
            let name = table.schema.iter().chain([&table.name]).map(String::as_str).collect::<Vec<_>>().join(".");
            Refusal::new(
                "unknown table",
                format!("the policy knows no table or view `{name}`"),
                "if it is new, reload the policy; read system catalogs through a privileged handle",
            )
        })
    }

    fn table(&mut self, name: &TableName, alias: Option<&Alias>, sight: Sight<'_>) -> Rewritten<(Source, Namespace)> {
        let (table, written) = (self.table_id(name)?, alias.map_or(&name.name, |alias| &alias.name).clone());
        let is_locked = sight.around.locks(&written);
        let (view, id) = (self.view(table, sight.outer, is_locked)?, self.out.uses.next_id());
        let (mut columns, listed) =
            (self.table_columns(table, Some(id)), alias.map(|alias| alias.columns.as_slice()).unwrap_or_default());
        for (column, view) in columns.known.iter_mut().zip(view.iter().cycle()) {
            column.value = column.origin.and_then(|(_, id)| view.columns.get(&id)).map_or(Value::Unknown, |own| own.0);
        }
        if listed.len() > columns.known.len() || listed.iter().any(|(_, ty)| ty.is_some()) {
            let cause = format!("the alias list does not fit the columns of `{}`", name.name);
            return Err(Refusal::new("unknown name", cause, "if they have changed, reload the policy"));
        }
        self.out.reliance.is_wide |= !listed.is_empty();
        let columns = self.aliased(columns, alias);

        // `a.t` and `b.t` can both be in scope, but two subqueries named `t` cannot.
        let others = sight.lateral.frames().flat_map(|frame| &frame.names.relations).filter(|other| other.is_unaliased);
        let mut others = others.filter_map(|other| other.table).chain(sight.outer.unaliased_target);
        let clashes =
            alias.is_none() && others.any(|other| other != table && self.env.model[other].id.name == name.name);
        let own = if clashes { self.env.name_of("table", id) } else { written.clone() };

        let field = |column: &Column| Some(Field { id: column.origin?.1, name: column.name.clone(), is_named: false });
        self.out.uses.add(Use {
            table: self.env.model.ruling(table),
            named: table,
            view,
            only: name.only,
            alias: own.clone(),
            fields: columns.known.iter().filter_map(field).collect(),
            has_distinct_names: listed.is_empty() || columns.has_distinct_names(),
            system_columns: Vec::new(),
            is_used_whole: false,
            is_spelled_out: false,
            is_locked,
            is_padded: false,
        });
        let relation = Relation {
            name: own,
            written,
            columns,
            table: Some(table),
            usage: Some(id),
            is_unaliased: alias.is_none(),
        };
        Ok((Source::Table(id), Namespace::of(relation)))
    }

    fn join(&mut self, join: &written::Join, sight: Sight<'_>) -> Rewritten<(Source, Namespace)> {
        let (left, mut names) = self.source(&join.left, sight)?;
        let (right, mut others) =
            self.source(&join.right, Sight { lateral: &sight.lateral.enter(&names, Role::Lateral), ..sight })?;
        let (lefts, rights) = (std::mem::take(&mut names.unpadded), std::mem::take(&mut others.unpadded));
        let (unpadded, narrows) = match join.kind {
            JoinKind::Inner => ([lefts.as_slice(), &rights].concat(), [lefts, rights].concat()),
            JoinKind::Left => (lefts, rights),
            JoinKind::Right => (rights, lefts),
            JoinKind::Full => (Vec::new(), Vec::new()),
        };
        let (merged, compared) = self.merge(join, &mut names, &mut others)?;
        names.append(Namespace { unpadded, ..others })?;

        let on = match &join.on {
            sql::JoinOn::Cross => JoinOn::Cross,
            sql::JoinOn::Natural => JoinOn::Natural,
            sql::JoinOn::Using(columns, alias) => {
                names.relations.extend(alias.as_ref().map(|alias| Relation::derived(alias, Columns::closed(merged))));
                JoinOn::Using(columns.clone(), alias.clone())
            }
            sql::JoinOn::Condition(condition) => {
                let clause = if join.kind == JoinKind::Inner { Clause::Filter } else { Clause::OuterJoin };
                let can_await = if sight.around.locks.is_empty() { Vec::new() } else { self.awaitable_uses(&names) };
                let condition = self.condition(Some(condition), clause, &sight.outer.enter(&names, Role::Query))?;
                JoinOn::Condition(Condition { narrows, can_await, ..condition })
            }
        };
        let bound =
            Source::Join(Box::new(Join { left, kind: join.kind, right, on, compared, alias: join.alias.clone() }));
        let Some(alias) = &join.alias else { return Ok((bound, names)) };
        if !alias.columns.is_empty() {
            self.need_all(&names.columns);
        }
        names.uses().for_each(|usage| self.out.uses[usage].is_used_whole = true);
        names.columns.known.iter_mut().for_each(|column| column.is_direct = false);
        Ok((bound, self.derived(alias, names.columns)))
    }

    /// Replaces the columns that `USING` or `NATURAL` joins by with one each. Gives those, and the pairs that they were.
    fn merge(
        &mut self,
        join: &written::Join,
        left: &mut Namespace,
        right: &mut Namespace,
    ) -> Rewritten<(Vec<Column>, Compared)> {
        let (dialect, mut merged, mut compared) = (self.env.dialect, Vec::new(), Vec::new());
        let shared: Vec<Ident> = match &join.on {
            sql::JoinOn::Using(columns, _) => columns.clone(),
            sql::JoinOn::Natural => {
                self.out.reliance.is_wide = true;
                if left.columns.is_open || right.columns.is_open {
                    self.need_all(&left.columns);
                    self.need_all(&right.columns);
                    compared.push((Value::Unknown, Value::Unknown));
                }
                let names = left.columns.known.iter().map(|column| column.name.to_string());
                names.filter(|name| right.columns.find(name, dialect).is_some()).collect()
            }
            sql::JoinOn::Cross | sql::JoinOn::Condition(_) => Vec::new(),
        };
        for name in &shared {
            let is_it = |column: &Column| dialect.same_name(&column.name, name);
            left.columns
                .known
                .iter()
                .chain(&right.columns.known)
                .filter(|own| is_it(own))
                .for_each(|own| self.need(own));
            let [a, b] =
                [&mut left.columns.known, &mut right.columns.known].map(|side| match side.iter().position(is_it) {
                    Some(place) => side.remove(place),
                    None => Column::computed(name.as_str(), Value::Unknown),
                });
            compared.push((a.value, b.value));
            let value = self.one_of(vec![a.value, b.value]);
            merged.push(match join.kind {
                JoinKind::Inner | JoinKind::Left => Column { value, is_direct: false, ..a },
                JoinKind::Right => Column { value, is_direct: false, ..b },
                JoinKind::Full => Column::computed(name.as_str(), value),
            });
        }
        if !compared.is_empty() {
            self.vet_symbol("=")?;
        }
        left.is_merged |= !merged.is_empty();
        left.coalesced.extend(shared.into_iter().filter(|_| join.kind == JoinKind::Full));
        left.columns.known.splice(0..0, merged.iter().cloned());
        Ok((merged, compared))
    }
}
