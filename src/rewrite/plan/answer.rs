//! The query that says what a principal may do to some rows, made of the conditions that guard the writes themselves.

use std::collections::BTreeMap;

use serde_json::Value;

use super::check::{Beside, Checks, Findings, Judge};
use crate::model::{Column, ColumnId, ForeignKeyId, Member, Route, Scalar, TableId};
use crate::policy::Evaluator;
use crate::rewrite::Rewritten;
use crate::rewrite::action::{Action, Kind};
use crate::rewrite::environment::Environment;
use crate::rule::{Effect, Permissions};
use crate::sql::{Alias, Expr, Query, Refusal, Source, TypeName};
use crate::text::Diagnostic;
use crate::translate::{Assumptions, Idiom, Logic, Row, json_items};

pub(in crate::rewrite) struct Answer {
    /// It has a row for each key, which holds `true` and then the answer for each action.
    pub query: Query,
    /// The text to bind as its `$1`.
    pub bound: String,
    pub assumptions: Assumptions,
}

pub(in crate::rewrite) fn answer<'r>(
    entity: &str,
    keys: &[Value],
    actions: &[Action],
    evaluator: &'r Evaluator<'r>,
    env: &'r Environment<'r>,
) -> Rewritten<Answer> {
    let (mut rules, beside, mut findings) = (super::translator(evaluator, env), Beside::default(), Findings::default());
    let mut judge = Judge::new(&mut rules, &beside, &mut findings);
    let table = env.model.entity(entity).map_err(unknown)?;
    if env.model.follows_its_tables(table) {
        return Err(Refusal::new("view", format!("the view `{entity}` follows its tables"), "ask about those"));
    }
    if env.model.ruling(table) != table {
        let parent = &env.model[env.model.ruling(table)].entity;
        return Err(Refusal::new("view", format!("`{entity}` follows its parent"), format!("ask about `{parent}`")));
    }
    let bound = || if env.dialect.enforces_types { Expr::Param(1).cast_to("jsonb") } else { Expr::Param(1) };
    let (each, mut others, mut answers) = (Expr::column("keys", "value"), Vec::new(), vec![Expr::TRUE]);
    for action in actions {
        let other = bound().op("->", Expr::text("others")).op("->", Expr::number(others.len()));
        let permitted =
            judge.with_row(table, &each, |judge, row| judge.permits(&action.0, row, &other, &mut others))?;
        answers.push(permitted.sql(Idiom::Lookup));
    }
    let listed = bound().op("->", Expr::text("keys"));
    let (listed, place) = if env.dialect.only_table_functions.is_some() {
        (json_items(listed, "keys"), "key")
    } else {
        let calls = vec![Expr::call("jsonb_array_elements", vec![listed])];
        (Source::Functions { calls, ordinality: true, alias: Some(Alias::new("keys")) }, "ordinality")
    };
    let query = Query { order: vec![Expr::column("keys", place)], ..Query::select(answers, [listed], None) };
    let keys: Vec<_> = keys.iter().map(|key| judge.key_texts(table, key)).collect();
    let bound = serde_json::json!({"keys": keys, "others": others}).to_string();
    findings.refusal.map_or(Ok(Answer { query, bound, assumptions: rules.assumptions }), Err)
}

fn all_pass(checks: Checks) -> Logic {
    Logic::all(checks.into_iter().map(|(permitted, _)| permitted))
}

fn misnamed(cause: String, way_out: &str) -> Refusal {
    Refusal::new("unknown name", cause, way_out)
}

fn unknown(error: Diagnostic) -> Refusal {
    misnamed(error.one_line(), "name it as the rules do")
}

impl Judge<'_, '_> {
    /// Each part of a key as text; null where it does not fit, so that it finds no row and raises no error.
    fn key_texts(&self, table: TableId, key: &Value) -> Value {
        let table = &self.model[table];
        let parts = key.as_array().map_or(std::slice::from_ref(key), Vec::as_slice);
        let parts = parts.iter().zip(&table.key).filter(|_| parts.len() == table.key.len());
        parts.map(|(part, id)| self.rules.key_text(&table[*id], Scalar::from_attribute(part)?)).collect()
    }

    /// A value in the type of a column that it has not come from.
    fn typed_as(&self, value: Expr, column: &Column) -> Expr {
        if self.model.dialect.enforces_types { value.cast(TypeName::of(&column.stored.base_type)) } else { value }
    }

    /// Whether the principal can see a row with this key, and `inner` holds for it.
    fn with_row(
        &mut self,
        table: TableId,
        key: &Expr,
        inner: impl FnOnce(&mut Self, &Row) -> Rewritten<Logic>,
    ) -> Rewritten<Logic> {
        let described = &self.model[table];
        if described.key.is_empty() {
            return Err(misnamed(format!("`{}` has no key", described.entity), "give it a `key` in rowguard.toml"));
        }
        let (stored, row) = self.rules.stored(table, false);
        let mut conditions = vec![self.rules.visible(&row), inner(self, &row)?];
        for (place, id) in described.key.iter().enumerate() {
            conditions.push(self.rules.has_value(&row, *id, key.clone().op("->>", Expr::number(place))));
            conditions.push(!self.rules.path_denies(&row, Member::Column(*id), Permissions::READ));
        }
        Ok(exists(stored, Logic::all(conditions)))
    }

    fn permits(&mut self, action: &Kind, row: &Row, other_key: &Expr, others: &mut Vec<Value>) -> Rewritten<Logic> {
        let model = self.model;
        match action {
            Kind::Read => Ok(Logic::TRUE),
            Kind::Delete => Ok(all_pass(self.checks_of_delete(row))),
            Kind::Update(field) => {
                let members = model.members(row.table, field).map_err(unknown)?;
                let columns: Vec<_> = members.iter().flat_map(|member| model.columns_behind(member)).copied().collect();
                if columns.is_empty() {
                    return Err(misnamed(format!("`{field}` leads to many rows"), "ask with `link` or `unlink`"));
                }
                Ok(self.updatable(row, &columns, None))
            }
            Kind::Link { relation, key, adding } => {
                let [Member::Relation(relation)] = *model.members(row.table, relation).map_err(unknown)? else {
                    return Err(misnamed(format!("`{relation}` is not a relation"), "ask with `update`"));
                };
                others.push(self.key_texts(model[relation].to, key));
                self.with_row(model[relation].to, other_key, |this, other| match model[relation].route {
                    Route::ToOne(key) => this.relinkable(key, row, other, *adding),
                    Route::ToMany(key) => this.relinkable(key, other, row, *adding),
                    Route::Linked { near, far } => this.linkable([(near, row), (far, other)], *adding),
                })
            }
        }
    }

    /// Whether `columns` may be set: to those that `parent` has under its key, or else to null.
    fn updatable(&mut self, row: &Row, columns: &[ColumnId], parent: Option<(ForeignKeyId, &Row)>) -> Logic {
        let model = self.model;
        let new = |id: ColumnId| match parent.and_then(|parent| self.referenced(parent, id)) {
            Some(value) => value,
            None if let Some((_, kind)) =
                parent.and_then(|(key, _)| model[key].when.iter().find(|(own, _)| *own == id)) =>
            {
                self.rules.stored_literal(kind, &model[row.table][id])
            }
            None if columns.contains(&id) => self.typed_as(Expr::NULL, &model[row.table][id]),
            None => self.rules.column(row, id),
        };
        let new: BTreeMap<_, _> = model[row.table].column_ids().map(|id| (id, new(id))).collect();
        let (checks, _) = self.checks_before(row, (columns, None), &|id| new.get(&id).cloned().unwrap_or(Expr::NULL));
        all_pass(checks)
    }

    /// The parent's column that a column of the foreign key refers to.
    fn referenced(&self, (key, parent): (ForeignKeyId, &Row), column: ColumnId) -> Option<Expr> {
        let mut pairs = self.model[key].columns.iter().zip(&self.model[key].references);
        pairs.find(|(own, _)| **own == column).map(|(_, referenced)| self.rules.column(parent, *referenced))
    }

    fn refers_to(&mut self, child: &Row, parent: (ForeignKeyId, &Row)) -> Logic {
        let (key, equal) = (&self.model[parent.0], self.rules.refers_to(parent.0, child, parent.1));
        equal.and(!self.rules.path_decides(child, Member::Relation(key.to_parent), Permissions::READ, Effect::Deny))
    }

    fn relinkable(&mut self, key: ForeignKeyId, child: &Row, parent: &Row, adding: bool) -> Rewritten<Logic> {
        let related = if adding { Logic::TRUE } else { self.refers_to(child, (key, parent)) };
        let described = &self.model[key];
        let columns = if adding { described.deciding_columns().copied().collect() } else { described.columns.clone() };
        Ok(related.and(self.updatable(child, &columns, adding.then_some((key, parent)))))
    }

    fn linkable(&mut self, ends: [(ForeignKeyId, &Row); 2], adding: bool) -> Rewritten<Logic> {
        let table = self.model[ends[0].0].child;
        if self.model[table].link.is_none() {
            let cause = format!("`{}` is an entity of its own", self.model[table].entity);
            return Err(misnamed(cause, "ask about its rows"));
        }
        let (stored, link) = self.rules.stored(table, false);
        if !adding {
            let [a, b] = ends.map(|end| self.refers_to(&link, end));
            let (visible, deletable) = (self.rules.visible(&link), all_pass(self.checks_of_delete(&link)));
            return Ok(exists(stored, Logic::all([a, b, visible, deletable])));
        }
        let (described, mut items, mut supplied) = (&self.model[table], Vec::new(), Vec::new());
        for id in described.column_ids() {
            let value = ends.iter().find_map(|end| self.referenced(*end, id));
            supplied.extend(value.is_some().then_some(id));
            let value = self.typed_as(value.unwrap_or(Expr::NULL), &described[id]);
            items.push(value.named(described[id].name()));
        }
        let link = Row { stored: false, ..link };
        let permitted = all_pass(self.checks_of_insert(&link, &supplied)).and(self.may_leave_inserted(&link));
        Ok(exists(Query::select(items, [], None).into_source(&link.alias), permitted))
    }
}

fn exists(rows: Source, condition: Logic) -> Logic {
    Logic::test(Query::exists(rows, condition.filter(Idiom::Lookup)))
}
