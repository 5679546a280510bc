//! Asks the database about stored rows, with the same translation that guards statements.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::database::{AnyTransaction, Cell};
use super::target::Access;
use crate::model::{Column, Model, TableId, Type};
use crate::policy::{CompiledRule, Evaluator, Login, RuleList};
use crate::rewrite;
use crate::rule::{Condition, Effect, Permissions};
use crate::sql::{Expr, Printer, Query, Source, Subquery, TableName};
use crate::translate::{Idiom, Logic, Row, Translator};

/// The translator numbers its own names from 1.
pub(super) const ALIAS: &str = "rg_0";
const NOT_POPULATED: &str = "55000";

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
        Source::stored(TableName::of(&self.model[self.table].id, false), ALIAS)
    }

    /// True or false, and never null.
    fn condition(&mut self, login: &Login, logic: impl FnOnce(&mut Translator<'_>, &Row) -> Logic) -> Expr {
        let (evaluator, no_new_rows) = (Evaluator::new(login), BTreeSet::new());
        let model = login.policy.model.as_ref().unwrap_or(self.model);
        let mut translator = Translator::new(model, &evaluator, &no_new_rows, "rg_");
        let sql = logic(&mut translator, &Row::stored(self.table, ALIAS)).sql(Idiom::Filter);
        let values = translator.assumptions.values(&evaluator).unwrap_or_default();
        self.conditions.push(Printer::expression(&sql, model.dialect).fill(|place| {
            let known = translator.assumptions.input_at(place).zip(values.get(place).and_then(Option::as_ref));
            known.map(|(input, value)| input.inlined(value, model.dialect.into())).unwrap_or_default()
        }));
        Expr::Input(self.conditions.len() - 1).is("TRUE")
    }

    pub fn applies(&mut self, login: &Login, rule: &Arc<CompiledRule>, permission: Permissions) -> Expr {
        let alone = RuleList::new(vec![Arc::clone(rule)]);
        self.condition(login, |guards, row| guards.decides(&alone, permission, row, rule.effect, |_| Logic::FALSE))
    }

    /// Taking the condition to be `doubt` where it is unknown.
    pub fn holds(&mut self, login: &Login, condition: &Condition, doubt: bool) -> Expr {
        self.condition(login, |guards, row| guards.holds_for(condition, row, doubt))
    }

    pub fn permitted(&mut self, login: &Login, access: &Access) -> Expr {
        self.condition(login, |guards, row| {
            let granted = guards.decides(&access.rules, access.permission, row, Effect::Grant, |_| Logic::FALSE);
            guards.visible(row).and(granted)
        })
    }

    pub async fn fetch(&self, query: Query, database: &mut AnyTransaction<'_>) -> sqlx::Result<Vec<Vec<Cell>>> {
        database.fetch(&self.text(query)).await
    }

    fn text(&self, query: Query) -> String {
        let sql = Printer::expression(&query.into_expr(Subquery::Scalar), self.model.dialect)
            .fill(|place| self.conditions.get(place).cloned().unwrap_or_default());
        // SQLite takes no parentheses around a whole statement.
        sql.strip_prefix('(').and_then(|sql| sql.strip_suffix(')')).unwrap_or(&sql).to_owned()
    }

    /// None if it needs a materialized view that has not been populated.
    pub async fn count(&self, filter: Option<Expr>, database: &mut AnyTransaction<'_>) -> sqlx::Result<Option<u64>> {
        Self::count_by(&self.text(Query::select([Expr::count()], [self.source()], filter)), database).await
    }

    /// How many rows a statement gives. None also if that is refused.
    pub async fn count_shown(&self, login: &Login, database: &mut AnyTransaction<'_>) -> sqlx::Result<Option<u64>> {
        let plain = self.text(Query::select(
            [Expr::count()],
            [Source::stored(TableName::of(&self.model[self.table].id, false), "v")],
            None,
        ));
        match rewrite::inlined(&plain, &Evaluator::new(login)) {
            Ok(secured) => Self::count_by(&secured, database).await,
            Err(_) => Ok(None),
        }
    }

    async fn count_by(sql: &str, database: &mut AnyTransaction<'_>) -> sqlx::Result<Option<u64>> {
        let mut savepoint = database.savepoint().await?;
        let rows = savepoint.fetch(sql).await;
        savepoint.rollback().await?;
        if let Err(sqlx::Error::Database(cause)) = &rows
            && cause.code().as_deref() == Some(NOT_POPULATED)
        {
            return Ok(None);
        }
        rows?
            .concat()
            .first()
            .map_or("", Cell::text)
            .parse()
            .map(Some)
            .map_err(|error| sqlx::Error::Decode(Box::new(error)))
    }

    /// The lowest keys of the rows that pass the filter; none if the table has no key.
    pub async fn keys(
        &self,
        filter: Option<Expr>,
        limit: usize,
        database: &mut AnyTransaction<'_>,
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
        let shown = |parts: Vec<Cell>| {
            let parts = parts.into_iter().zip(&table.key).map(|(part, column)| match typed(part, &table[*column]) {
                Cell::Null => "NULL".into(),
                Cell::Bool(truth) => truth.to_string(),
                other => other.text().to_owned(),
            });
            let parts: Vec<_> = parts.collect();
            let text = parts.join(", ");
            if parts.len() > 1 { format!("({text})") } else { text }
        };
        Ok(self.fetch(query, database).await?.into_iter().map(shown).collect())
    }
}

/// A stored value as rules see it. SQLite holds a boolean as a number, and may hold a uuid as bytes.
pub(super) fn typed(cell: Cell, column: &Column) -> Cell {
    match column.ty {
        Type::Bool => cell.into_bool(),
        Type::Uuid => {
            let uuid = cell.text().strip_prefix("\\x").and_then(|digits| digits.parse::<uuid::Uuid>().ok());
            uuid.map_or(cell, |uuid| Cell::Text(uuid.to_string()))
        }
        _ => cell,
    }
}
