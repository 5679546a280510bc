//! Makes a statement fail where the database is not what it takes for granted.
//!
//! A table's name is resolved at load, but the connection's search path may lead elsewhere. And Postgres reads
//! `row.name` as a call once the column is gone and a function has its name. So the statement also names its tables and
//! columns as the caller would, in a `WITH` query that nothing reads. Postgres resolves that, and never plans it.

use std::collections::{BTreeMap, BTreeSet};

use crate::model::{ColumnId, TableId};
use crate::rewrite::Rewritten;
use crate::rewrite::environment::{Environment, GAP};
use crate::rewrite::reliance::{Reliance, WRONG_PATH};
use crate::sql::{
    Action, Body, Cte, Expr, Guarded, Literal, Mentions, Query, Refusal, Source, Subquery, TableName, TypeName, Write,
};
use crate::translate::have_run;

/// The columns that a statement names after a qualifier.
type Named = BTreeMap<TableId, BTreeSet<ColumnId>>;

pub(super) struct Verifier<'v> {
    pub env: &'v Environment<'v>,
    pub finds_extremes: bool,
    pub meets_a_rule: bool,
}

impl Verifier<'_> {
    /// Notes the tables and columns of the finished statement, which also relies on the `masked` ones.
    pub fn note_reliance<'q>(
        &self,
        queries: impl Iterator<Item = &'q Query>,
        masked: &BTreeSet<(TableId, ColumnId)>,
        reliance: &mut Reliance,
    ) -> Rewritten<Named> {
        let mut mentions = Mentions::default();
        let mut named: Named = reliance.unnamed.iter().map(|id| (*id, BTreeSet::new())).collect();
        queries.for_each(|query| mentions.query(query));
        for (name, alias) in mentions.stored() {
            let Some(id) = self.env.model.table(name.schema.as_deref(), &name.name) else { continue };
            let table = &self.env.model[id];
            named
                .entry(id)
                .or_default()
                .extend(mentions.columns_of(Some(alias)).filter_map(|name| table.column_spelled(name)));
        }
        for (&id, own) in &mut named {
            let table = &self.env.model[id];
            own.extend(masked.iter().filter(|(of, _)| *of == id).map(|(_, column)| *column));
            if let Some(gone) = own.iter().find(|column| self.env.drift.is_gone(id, **column)) {
                let schema = if self.env.is_the_tenants(id) { GAP } else { &table.id.schema };
                let (entity, column, name) = (&table.entity, table[*gone].name(), &table.id.name);
                let cause =
                    format!("the rules on `{entity}` need its column `{column}`, which `{schema}.{name}` lacks");
                return Err(Refusal::new(
                    "missing column",
                    cause,
                    "restore it, or change the rules and reload the policy",
                ));
            }
            let unqualified = mentions.columns_of(None).filter_map(|name| table.column_spelled(name));
            reliance.tables.insert(id, own.iter().copied().chain(unqualified).collect());
        }
        Ok(named)
    }

    /// Makes the statement fail unless each table is the one that its name leads to, and has these columns.
    pub fn verified(&self, mut query: Query, named: &Named, reliance: &Reliance) -> Query {
        self.keep_to_the_tenant(&mut query, reliance);
        let probes = named.iter().map(|(table, columns)| self.probe(*table, columns, reliance));
        let Some(probes) = Expr::all(probes.collect()) else { return query };
        if query.with.is_empty() && self.meets_a_rule {
            // A statement that a rule turns into several can have no `WITH`.
            self.require(&mut query, Expr::Or(vec![Expr::TRUE, probes]));
            return query;
        }
        if query.with.is_empty()
            && self.finds_extremes
            && matches!(&query.body, Body::Select(own) if own.group.is_empty())
        {
            // Beside a `WITH`, Postgres reads no `min` or `max` from an index.
            query = Query::select([Expr::star()], [query.into_source(&self.env.name("extremes"))], None);
        }
        query.with.insert(0, Query::select([probes], [], None).into_cte(self.env.name("names")));
        query
    }

    fn probe(&self, id: TableId, columns: &BTreeSet<ColumnId>, reliance: &Reliance) -> Expr {
        let table = &self.env.model[id];
        let mut items: Vec<_> =
            columns.iter().map(|column| Expr::Column(vec![table[*column].name().to_owned()])).collect();
        let source = if reliance.by_search_path.contains(&id) && !self.env.is_the_tenants(id) {
            // With its schema before it, a table is found only if it is the very one in `FROM`.
            items.insert(0, Expr::Star(vec![table.id.schema.clone(), table.id.name.clone()]).is("NULL"));
            Source::Table(Guarded::Probed(table.id.name.clone()))
        } else {
            Source::stored(TableName::of(&table.id, false), &table.id.name)
        };
        Query::select(items, [source], None).into_expr(Subquery::Exists)
    }

    /// The connection need not have the tenant's schema on its search path, but it must not lead to a third table.
    fn keep_to_the_tenant(&self, query: &mut Query, reliance: &Reliance) {
        let Some(tenants) = self.env.tenants else { return };
        let tables = reliance.by_search_path.iter().filter(|table| self.env.is_the_tenants(**table));
        let stays = tables.map(|table| {
            let name = format!("\"{}\"", self.env.model[*table].id.name.replace('"', "\"\""));
            let class = Expr::text("pg_catalog.pg_class").cast_to("regclass");
            let found = Expr::call("to_regclass", vec![Expr::text(name)]);
            let object = Expr::call("pg_identify_object", vec![class, found, Expr::number(0)]);
            let is_in = |schema: &str| {
                let found = Expr::Field(Box::new(object.clone()), Some("schema".into()));
                found.op("=", Expr::call("quote_ident", vec![Expr::text(schema)]))
            };
            Expr::Or(vec![is_in(GAP), is_in(&tenants.template)]).is("NOT FALSE")
        });
        let Some(stays) = Expr::all(stays.collect()) else { return };
        let gate = Expr::case([(stays, Expr::text("true"))], Some(Expr::text(WRONG_PATH))).cast_to("bool");
        self.require_of_each_part(query, gate);
    }

    /// Adds those of the `WITH` queries that the statement reads, and has it run them before all else.
    pub fn run_first(&self, query: &mut Query, preliminaries: &[Cte]) {
        if preliminaries.is_empty() {
            return;
        }
        let mut mentions = Mentions::default();
        mentions.query(query);
        let read: Vec<_> = preliminaries.iter().filter(|own| mentions.reads_the_query(&own.name)).cloned().collect();
        have_run(&read).into_iter().for_each(|gate| self.require_of_each_part(query, gate));
        query.with.splice(0..0, read);
    }

    fn require_of_each_part(&self, query: &mut Query, gate: Expr) {
        for cte in query.with.iter_mut().filter(|cte| matches!(cte.query.body, Body::Write(_))) {
            self.require(&mut cte.query, gate.clone());
        }
        self.require(query, gate);
    }

    /// Makes Postgres evaluate the condition, which reads no row and is true or fails, whenever it runs the query.
    fn require(&self, query: &mut Query, condition: Expr) {
        match &mut query.body {
            Body::Write(write) => self.require_of_write(write, condition),
            _ => {
                let own = query.offset.take().map_or(Expr::number(0), |offset| offset.cast_to("int8"));
                query.offset = Some(own.only_if(condition));
            }
        }
    }

    fn require_of_write(&self, write: &mut Write, condition: Expr) {
        let insert = match &mut write.action {
            Action::Insert(insert) => insert,
            Action::Update { filter, .. } | Action::Delete { filter, .. } => {
                *filter = Expr::all([condition].into_iter().chain(filter.take()).collect());
                return;
            }
        };
        let table =
            self.env.model.table(write.table.schema.as_deref(), &write.table.name).map(|id| &self.env.model[id]);
        match insert.rows.as_deref_mut() {
            // With any other clause, `VALUES` would no longer take its types and defaults from the table.
            Some(Query { body: Body::Values(rows), .. }) => {
                let values = rows
                    .iter_mut()
                    .flat_map(|row| row.iter_mut().take_while(|value| !value.expands()).zip(&insert.columns));
                for (value, name) in values.filter(|(value, _)| value.is_constant()) {
                    if let Some(column) = table.and_then(|table| Some(&table[table.column(name)?])) {
                        let lacks_a_type = matches!(value, Expr::Literal(Literal::Null | Literal::Text(_)));
                        let typed =
                            if lacks_a_type { value.take().cast(TypeName::assigned_to(column)) } else { value.take() };
                        *value = typed.only_if(condition);
                        return;
                    }
                }
            }
            Some(rows) => return self.require(rows, condition),
            None => {}
        }
        match write.returning.iter_mut().find(|item| !item.expr.expands()) {
            Some(item) => item.only_after(condition),
            None => write.returning.push(condition.into()),
        }
    }
}
