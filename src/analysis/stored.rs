//! Explains the decision on a stored row. The database says which rules apply, as it does for a statement.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use serde_json::Value;

use super::database::{AnyTransaction, Cell};
use super::identity;
use super::rows::{ALIAS, Rows, typed};
use crate::explain::reading::{Leaf, Reading, leaves, readings};
use crate::explain::{Evidence, MAX_VALUES};
use crate::model::{Affinity, Column, ColumnId, Member, Scalar, TableId, Type};
use crate::policy::{CompiledRule, Evaluator, RuleList, Truth};
use crate::rule::{Path, Permissions, Root};
use crate::sql::{Expr, Query};
use crate::text::name;
use crate::translate::{Idiom, Logic, Row, Translator};
use crate::{CheckError, Explanation};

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
    answers: HashMap<String, Truth>,
}

impl Evidence for Fetched {
    fn applies(&self, rule: &Arc<CompiledRule>) -> Result<bool, CheckError> {
        Ok(self.applying.iter().any(|known| Arc::ptr_eq(known, rule)))
    }

    fn values(&self, path: &Path) -> Option<Vec<Value>> {
        self.values.get(&identity::path(path)).cloned()
    }

    fn answer(&self, may: &Leaf<'_>) -> Option<Truth> {
        self.answers.get(&may.as_a_may()?).copied()
    }
}

pub(crate) async fn explain(
    evaluator: &Evaluator<'_>,
    (table, key): (TableId, &[String]),
    rules: &RuleList,
    permission: Permissions,
    database: &mut AnyTransaction<'_>,
) -> Result<Explanation, Unanswered> {
    let login = evaluator.login;
    let model = login.policy.model.as_ref().ok_or_else(|| misasked("a stored row needs a database".into()))?;
    let no_new_rows = BTreeSet::new();
    let mut translator = Translator::new(model, evaluator, &no_new_rows, "rg_");
    let (mut rows, is_the_row) = (Rows::new(model, table), has_key(&translator, table, key)?);
    let concerning: Vec<_> = rules.iter().filter(|rule| login.is_concerned(rule, permission)).collect();
    let items: Vec<_> = concerning.iter().map(|rule| rows.applies(login, rule, permission)).collect();
    // SQLite wants an item even where no rule is concerned.
    let items = items.into_iter().chain([Expr::number(1)]);
    let found = rows.fetch(Query::select(items, [rows.source()], Expr::all(is_the_row.clone())), database).await?;
    let [truths] = found.as_slice() else {
        let how_many = if found.is_empty() { "no row" } else { "several rows" };
        return Err(misasked(format!("`{}` has {how_many} with the key {}", model[table].entity, key.join(", "))));
    };
    let mut fetched = Fetched::default();
    for (rule, truth) in concerning.into_iter().zip(truths) {
        fetched.applying.extend(is_true(truth).then(|| Arc::clone(rule)));
        for (name, leaf) in leaves(&rule.condition).iter().filter_map(|leaf| Some((leaf.as_a_may()?, leaf))) {
            let items = [false, true].map(|doubt| rows.holds(login, leaf.condition, doubt));
            let query = Query::select(items, [rows.source()], Expr::all(is_the_row.clone()));
            if let [surely, perhaps] = rows.fetch(query, database).await?.concat().as_slice() {
                fetched.answers.insert(name, Some(is_true(surely)).filter(|truth| *truth == is_true(perhaps)));
            }
        }
        for reading in readings(&rule.condition) {
            // All rows of an entity would say nothing of this one.
            if let Reading::Field(path) | Reading::Rows(path) = reading
                && !matches!(path.root, Root::Entity(..))
                && let Some((query, column)) = values_along(&mut translator, &rows, &path, is_the_row.clone())
            {
                let cells = rows.fetch(query, database).await?.concat();
                fetched
                    .values
                    .insert(identity::path(&path), cells.into_iter().map(|cell| json(typed(cell, column))).collect());
            }
        }
    }
    Explanation::new(evaluator, rules, permission, &fetched).map_err(Unanswered::Misasked)
}

fn is_true(cell: &Cell) -> bool {
    matches!(cell.clone().into_bool(), Cell::Bool(true))
}

fn has_key(translator: &Translator<'_>, table: TableId, key: &[String]) -> Result<Vec<Expr>, Unanswered> {
    let row = Row::stored(table, ALIAS);
    let table = &translator.model[table];
    let columns = table.key.iter().map(|column| &table[*column]);
    match table.key.len() {
        0 => return Err(misasked(format!("`{}` has no key; give it a `key` in rowguard.toml", table.entity))),
        count if count != key.len() => {
            let names = name::listed(columns.map(Column::name), "and");
            return Err(misasked(format!("the key of `{}` is {names}; give one value for each column", table.entity)));
        }
        _ => {}
    }
    let tests = table.key.iter().zip(key).map(|(column, text)| holds(translator, &row, *column, text));
    Ok(tests.map(|test| test.sql(Idiom::Filter)).collect())
}

/// Whether the column holds the value that a user has typed.
fn holds(translator: &Translator<'_>, row: &Row, column: ColumnId, text: &str) -> Logic {
    let described = &translator.model[row.table][column];
    let fitting = translator.key_text(described, Scalar::Text(text.into()));
    if translator.model.dialect.enforces_types {
        // Postgres reads more spellings than rules do, and says what is wrong with the rest.
        return translator.has_value(row, column, Expr::text(fitting.as_deref().unwrap_or(text)));
    }
    // In SQLite a column may have no type, or hold a value that is not of its type.
    let as_stored = match text.strip_prefix("\\x") {
        Some(digits) => Expr::call("unhex", vec![Expr::text(digits)]),
        None if Scalar::number(text).is_some() => Expr::text(text).cast_as(Affinity::Numeric),
        None => Expr::text(text),
    };
    let is_as_stored = Logic::test(translator.column(row, column).op("=", as_stored));
    match fitting.map(|text| translator.has_value(row, column, Expr::text(text))) {
        Some(has_value) if matches!(described.ty, Type::Other(_)) => has_value.or(is_as_stored),
        has_value => has_value.unwrap_or(is_as_stored),
    }
}

/// The first values at the end of a path, and their column. Related rows show as the first column of their key.
fn values_along<'m>(
    translator: &mut Translator<'_>,
    rows: &Rows<'m>,
    path: &Path,
    mut filter: Vec<Expr>,
) -> Option<(Query, &'m Column)> {
    let joined = translator.joined(path, &Row::stored(rows.table, ALIAS));
    let (row, sources) = (joined.row, std::iter::once(rows.source()).chain(joined.sources));
    let table = &rows.model[row.table];
    filter.extend(joined.condition.filter(Idiom::Lookup));
    let column = match path.steps.last()?.member? {
        Member::Column(column) => &table[column],
        Member::Relation(_) => &table[*table.key.first()?],
    };
    let value = Expr::column(&row.alias, column.name());
    let order = Vec::from_iter(column.stored.equality.is_some().then(|| value.clone()));
    let query = Query::select([value], sources, Expr::all(filter));
    Some((Query { order, limit: Some(Expr::number(MAX_VALUES + 1)), ..query }, column))
}

fn json(cell: Cell) -> Value {
    match cell {
        Cell::Null => Value::Null,
        Cell::Bool(truth) => truth.into(),
        Cell::Number(text) => text.parse().map_or_else(|_| text.clone().into(), Value::Number),
        Cell::Json(text) | Cell::Text(text) => text.into(),
    }
}
