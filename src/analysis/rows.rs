//! Asks the database about stored rows, with the same translation that guards statements.

use std::collections::BTreeSet;
use std::sync::Arc;

use sqlx::{AssertSqlSafe, PgConnection, Row as _};

use super::target::Access;
use crate::model::{Model, TableId};
use crate::policy::{CompiledRule, Evaluator, Login, RuleList};
use crate::rule::{Effect, Permissions};
use crate::sql::{Expr, Printer, Query, Source, Subquery, TableName};
use crate::translate::{Logic, Row, Shape, Translator};

/// The translator numbers its own names from 1.
pub(super) const ALIAS: &str = "rg_0";

/// A query on one table, which can hold the conditions of several principals and policies.
pub(super) struct Rows<'m> {
    pub model: &'m Model,
    pub table: TableId,
    /// Each with its principal's values written in.
    conditions: Vec<String>,
}

impl<'m> Rows<'m> {
    pub fn new(model: &'m Model, table: TableId) -> Self {
        Self { model, table, conditions: Vec::new() }
    }

    pub fn source(&self) -> Source {
        Source::Stored(TableName::of(&self.model[self.table].id, false), ALIAS.into())
    }

    /// True or false, and never null.
    fn condition(&mut self, login: &Login, logic: impl FnOnce(&mut Translator<'_>, &Row) -> Logic) -> Expr {
        let (evaluator, no_new_rows) = (Evaluator::new(login), BTreeSet::new());
        let model = login.policy.model.as_ref().unwrap_or(self.model);
        let mut translator = Translator::new(model, &evaluator, &no_new_rows, "rg_");
        let sql =
            logic(&mut translator, &Row { table: self.table, alias: ALIAS.into(), stored: true }).sql(Shape::Filter);
        let values = translator.assumptions.values(&evaluator).unwrap_or_default();
        self.conditions.push(Printer::expression(&sql, model.dialect).fill(|place| {
            let known = translator.assumptions.input_at(place).zip(values.get(place).and_then(Option::as_ref));
            known.map(|(input, value)| input.inlined(value, model.dialect)).unwrap_or_default()
        }));
        Expr::Input(self.conditions.len() - 1).is("TRUE")
    }

    pub fn applies(&mut self, login: &Login, rule: &Arc<CompiledRule>, permission: Permissions) -> Expr {
        let alone = RuleList::new(vec![Arc::clone(rule)]);
        self.condition(login, |guards, row| guards.decides(&alone, permission, row, rule.effect, |_| Logic::FALSE))
    }

    pub fn permitted(&mut self, login: &Login, access: &Access) -> Expr {
        self.condition(login, |guards, row| {
            let granted = guards.decides(&access.rules, access.permission, row, Effect::Grant, |_| Logic::FALSE);
            guards.visible(row).and(granted)
        })
    }

    /// Each value as text.
    pub async fn fetch(&self, query: Query, database: &mut PgConnection) -> sqlx::Result<Vec<Vec<Option<String>>>> {
        let sql = Printer::expression(&query.into_expr(Subquery::Scalar), self.model.dialect)
            .fill(|place| self.conditions.get(place).cloned().unwrap_or_default());
        let rows = sqlx::raw_sql(AssertSqlSafe(sql)).fetch_all(database).await?;
        rows.iter().map(|row| (0..row.len()).map(|place| row.try_get_unchecked(place)).collect()).collect()
    }

    pub async fn count(&self, filter: Option<Expr>, database: &mut PgConnection) -> sqlx::Result<u64> {
        let rows = self.fetch(Query::select([Expr::count()], [self.source()], filter), database).await?;
        let count = rows.concat().into_iter().flatten().next().unwrap_or_default();
        count.parse().map_err(|error| sqlx::Error::Decode(Box::new(error)))
    }

    /// The lowest keys of the rows that pass the filter; none if the table has no key.
    pub async fn keys(
        &self,
        filter: Option<Expr>,
        limit: usize,
        database: &mut PgConnection,
    ) -> sqlx::Result<Vec<String>> {
        let table = &self.model[self.table];
        let key: Vec<_> = table.key.iter().map(|column| Expr::column(ALIAS, table[*column].name())).collect();
        if key.is_empty() {
            return Ok(Vec::new());
        }
        let query = Query {
            order: key.clone(),
            limit: Some(Expr::number(limit)),
            ..Query::select(key, [self.source()], filter)
        };
        let shown = |parts: Vec<Option<String>>| {
            let text = parts.iter().map(|part| part.as_deref().unwrap_or("NULL")).collect::<Vec<_>>().join(", ");
            if parts.len() > 1 { format!("({text})") } else { text }
        };
        Ok(self.fetch(query, database).await?.into_iter().map(shown).collect())
    }
}
