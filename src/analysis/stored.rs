//! Explains the decision on a stored row. The database says which rules apply, as it does for a statement.

use std::collections::HashMap;
use std::sync::Arc;

use serde_json::Value;
use sqlx::PgConnection;

use super::explain::{Evidence, MAX_VALUES};
use super::reading::{Reading, readings};
use super::rows::{ALIAS, Rows};
use super::{Explanation, identity};
use crate::CheckError;
use crate::model::{Column, Member, Model, Route, SYSTEM_SCHEMA, TableId, Type};
use crate::policy::{CompiledRule, Evaluator, RuleList};
use crate::rule::{Path, Permissions};
use crate::sql::{Expr, Op, Query, Source, TableName, TypeName};
use crate::text::name;

/// Why a question about a stored row has no answer.
pub(crate) enum Unanswered {
    Misasked(CheckError),
    Database(sqlx::Error),
}

impl From<sqlx::Error> for Unanswered {
    fn from(error: sqlx::Error) -> Self {
        Self::Database(error)
    }
}

fn misasked(message: String) -> Unanswered {
    Unanswered::Misasked(CheckError::new(message))
}

#[derive(Default)]
struct Fetched {
    applying: Vec<Arc<CompiledRule>>,
    values: HashMap<String, Vec<Value>>,
}

impl Evidence for Fetched {
    fn applies(&self, rule: &Arc<CompiledRule>) -> Result<bool, CheckError> {
        Ok(self.applying.iter().any(|known| Arc::ptr_eq(known, rule)))
    }

    fn values(&self, path: &Path) -> Option<Vec<Value>> {
        self.values.get(&identity::path(path)).cloned()
    }
}

pub(crate) async fn explain(
    evaluator: &Evaluator<'_>,
    (table, key): (TableId, &[String]),
    rules: &RuleList,
    permission: Permissions,
    database: &mut PgConnection,
) -> Result<Explanation, Unanswered> {
    let login = evaluator.login;
    let model = login.policy.model.as_ref().ok_or_else(|| misasked("a stored row needs a database".into()))?;
    let (mut rows, is_the_row) = (Rows::new(model, table), has_key(model, table, key)?);
    let concerning: Vec<_> = rules.iter().filter(|rule| login.is_concerned(rule, permission)).collect();
    let items: Vec<_> = concerning.iter().map(|rule| rows.applies(login, rule, permission)).collect();
    let found = rows.fetch(Query::select(items, [rows.source()], Expr::all(is_the_row.clone())), database).await?;
    let [truths] = found.as_slice() else {
        let how_many = if found.is_empty() { "no row" } else { "several rows" };
        return Err(misasked(format!("`{}` has {how_many} with the key {}", model[table].entity, key.join(", "))));
    };
    let mut fetched = Fetched::default();
    for (rule, truth) in concerning.into_iter().zip(truths) {
        fetched.applying.extend((truth.as_deref() == Some("t")).then(|| Arc::clone(rule)));
        for reading in readings(&rule.condition) {
            if let Reading::Field(path) | Reading::Rows(path) = reading
                && let Some((query, column)) = values_along(&rows, &path, is_the_row.clone())
            {
                let texts = rows.fetch(query, database).await?.concat();
                fetched
                    .values
                    .insert(identity::path(&path), texts.into_iter().map(|text| typed(text, column)).collect());
            }
        }
    }
    Explanation::new(evaluator, rules, permission, &fetched).map_err(Unanswered::Misasked)
}

fn equal(column: &Column, a: Expr, b: Expr) -> Expr {
    let [a, b] = [a, b].map(|side| match &column.ty {
        Type::Enum(known) => side.cast(TypeName::of(&known.id)),
        _ => side,
    });
    a.binary(Op::within(column.stored.equality.as_deref().unwrap_or(SYSTEM_SCHEMA), "="), b)
}

fn has_key(model: &Model, table: TableId, key: &[String]) -> Result<Vec<Expr>, Unanswered> {
    let table = &model[table];
    let columns = table.key.iter().map(|column| &table[*column]);
    match table.key.len() {
        0 => return Err(misasked(format!("`{}` has no key; give it a `key` in rowguard.toml", table.entity))),
        count if count != key.len() => {
            let names = name::listed(columns.map(Column::name), "and");
            return Err(misasked(format!("the key of `{}` is {names}; give one value for each column", table.entity)));
        }
        _ => {}
    }
    let tests = columns.zip(key).map(|(column, text)| {
        equal(column, Expr::column(ALIAS, column.name()), Expr::text(text).cast(TypeName::of(&column.stored.base_type)))
    });
    Ok(tests.collect())
}

/// The first values at the end of a path, and their column. Related rows show as the first column of their key.
fn values_along<'m>(rows: &Rows<'m>, path: &Path, mut filter: Vec<Expr>) -> Option<(Query, &'m Column)> {
    let (model, mut table, mut alias) = (rows.model, rows.table, ALIAS.to_owned());
    let (mut sources, mut end) = (vec![rows.source()], None);
    for step in &path.steps {
        let hops = match step.member? {
            Member::Column(column) => {
                end = Some(column);
                break;
            }
            Member::Relation(relation) => match model[relation].route {
                Route::ToOne(key) => vec![(key, true)],
                Route::ToMany(key) => vec![(key, false)],
                Route::Linked { near, far } => vec![(near, false), (far, true)],
            },
        };
        for (key, upward) in hops {
            let (key, next) = (&model[key], format!("rg_{}", sources.len()));
            let (child, parent) = if upward { (&alias, &next) } else { (&next, &alias) };
            filter.extend(key.columns.iter().zip(&key.references).map(|(own, referenced)| {
                let (own, referenced) = (&model[key.child][*own], &model[key.parent][*referenced]);
                equal(referenced, Expr::column(child, own.name()), Expr::column(parent, referenced.name()))
            }));
            table = if upward { key.parent } else { key.child };
            sources.push(Source::Stored(TableName::of(&model[table].id, false), next.clone()));
            alias = next;
        }
    }
    let column = &model[table][end.or(model[table].key.first().copied())?];
    let value = Expr::column(&alias, column.name());
    let order = Vec::from_iter(column.stored.equality.is_some().then(|| value.clone()));
    let query = Query::select([value], sources, Expr::all(filter));
    Some((Query { order, limit: Some(Expr::number(MAX_VALUES + 1)), ..query }, column))
}

fn typed(text: Option<String>, column: &Column) -> Value {
    match text {
        None => Value::Null,
        Some(text) if column.ty == Type::Bool => (text == "t").into(),
        Some(text) if column.ty.is_number() => text.parse().map_or_else(|_| text.clone().into(), Value::Number),
        Some(text) => text.into(),
    }
}
