//! Follows a path through an object that the application supplied.

use std::collections::HashSet;

use serde_json::Value;

use super::{CheckError, Scope};
use crate::model::{ForeignKeyId, Member, Model, Route, Scalar, TableId};
use crate::rule::{Inside, Path, Root, Step};
use crate::text::name;

pub(super) type Visit<'v, 'a> = &'v mut dyn FnMut(&'a Value) -> Result<bool, CheckError>;

pub(super) const ASK_THE_DATABASE: &str = "give those rows, or ask the database with `may` on a secured handle";

pub(super) struct Walk<'p> {
    pub path: &'p Path,
    pub model: Option<&'p Model>,
}

impl Walk<'_> {
    /// Whether `visit` holds for some value at the end of the path. It stops at the first for which it does.
    ///
    /// An unset to-one relation yields null, unless a to-many relation follows: that one then has no rows.
    pub fn any_value<'a>(&self, scope: Scope<'a>, visit: Visit<'_, 'a>) -> Result<bool, CheckError> {
        let steps = self.path.steps.as_slice();
        let named = match &self.path.root {
            Root::This => return self.from(scope.this, steps, visit),
            Root::Old => "old",
            Root::Entity(_, name) => name,
            Root::Row | Root::List(_) => {
                return match steps.split_first() {
                    // Without a model, a field of that name still wins.
                    Some((first, rest))
                        if !self.path.optional && first.member.is_none() && field(scope.row, first).is_none() =>
                    {
                        match first.name.as_str() {
                            "this" => self.from(scope.this, rest, visit),
                            "old" => self.from(scope.this, steps, visit),
                            _ => self.from(scope.row, steps, visit),
                        }
                    }
                    _ => self.from(scope.row, steps, visit),
                };
            }
        };
        let given = loosely(scope.this, named).ok_or_else(|| {
            let way_out =
                if self.path.root == Root::Old { "give it as `null` for an insert" } else { ASK_THE_DATABASE };
            CheckError::new(format!("a rule needs `{}`, and the object has no `{named}`; {way_out}", self.path.text()))
        })?;
        self.onward(given, steps, visit)
    }

    fn from<'a>(&self, object: &'a Value, steps: &[Step], visit: Visit<'_, 'a>) -> Result<bool, CheckError> {
        let Some((step, rest)) = steps.split_first() else {
            return visit(object);
        };
        if step.repeats {
            return self.repeatedly(object, step, rest, visit);
        }
        match (self.value(object, step)?, step.member) {
            (Value::Null, _) if self.leads_to_many(step) => Ok(false),
            (value, Some(Member::Column(_))) if self.path.inside == Inside::Items => self.items(value, step, visit),
            (value, Some(Member::Column(_))) => visit(value),
            (Value::Array(rows), _) => {
                any(rows.iter().filter(|row| self.is_a_child(row, step)), |row| self.from(row, rest, visit))
            }
            (value, _) => self.onward(value, rest, visit),
        }
    }

    /// From one row, a list of them, or none.
    fn onward<'a>(&self, rows: &'a Value, steps: &[Step], visit: Visit<'_, 'a>) -> Result<bool, CheckError> {
        match rows {
            Value::Null if self.path.inside == Inside::Items || steps.iter().any(|step| self.leads_to_many(step)) => {
                Ok(false)
            }
            Value::Null => visit(rows),
            Value::Array(rows) => any(rows, |row| self.from(row, steps, visit)),
            _ => self.from(rows, steps, visit),
        }
    }

    /// From the row itself, and from each that the step leads to. One whose key has come before is passed over.
    fn repeatedly<'a>(
        &self,
        start: &'a Value,
        step: &Step,
        rest: &[Step],
        visit: Visit<'_, 'a>,
    ) -> Result<bool, CheckError> {
        let (mut waiting, mut seen) = (std::collections::VecDeque::from([start]), HashSet::new());
        while let Some(row) = waiting.pop_front() {
            if row.is_null() || self.key_of(row, step).is_some_and(|key| !seen.insert(key)) {
                continue;
            }
            if self.from(row, rest, visit)? {
                return Ok(true);
            }
            match self.value(row, step)? {
                Value::Array(rows) => waiting.extend(rows.iter().filter(|row| self.is_a_child(row, step))),
                next => waiting.push_back(next),
            }
        }
        Ok(false)
    }

    fn items<'a>(&self, array: &'a Value, step: &Step, visit: Visit<'_, 'a>) -> Result<bool, CheckError> {
        match array {
            Value::Null => Ok(false),
            Value::Array(items) => {
                any(items, |item| if item.is_array() { self.items(item, step, visit) } else { visit(item) })
            }
            _ => Err(CheckError::new(format!("the rule at {} needs `{}` as a list", step.span, step.name))),
        }
    }

    fn value<'a>(&self, object: &'a Value, step: &Step) -> Result<&'a Value, CheckError> {
        if matches!(self.route(step), Some(Route::ToOne(key)) if !self.may_hold(key, object)) {
            return Ok(&Value::Null);
        }
        field(object, step).or(self.path.optional.then_some(&Value::Null)).ok_or_else(|| {
            let (place, whole, name) = (&step.span, self.path.text(), &step.name);
            let needs_rows = step.repeats || step.member.is_none() && name.starts_with(char::is_uppercase);
            let way_out = if needs_rows { format!("; {ASK_THE_DATABASE}") } else { String::new() };
            CheckError::new(format!("the rule at {place} needs `{whole}`, and the object has no `{name}`{way_out}"))
        })
    }

    fn route(&self, step: &Step) -> Option<Route> {
        if let Some(Member::Relation(relation)) = step.member { Some(self.model?[relation].route) } else { None }
    }

    fn leads_to_many(&self, step: &Step) -> bool {
        self.model.is_some_and(|model| step.leads_to_many(model))
    }

    fn is_a_child(&self, row: &Value, step: &Step) -> bool {
        !matches!(self.route(step), Some(Route::ToMany(key)) if !self.may_hold(key, row))
    }

    /// Whether the row has no other value than a polymorphic key asks for.
    fn may_hold(&self, key: ForeignKeyId, row: &Value) -> bool {
        let Some((model, key)) = self.model.map(|model| (model, &model[key])) else { return true };
        key.when.iter().all(|(column, wanted)| {
            let column = &model[key.child][*column];
            let typed = |value| column.ty.convert(Scalar::from_json(value)?, chrono_tz::UTC);
            let given =
                column.aliases.iter().map(String::as_str).chain([column.name()]).find_map(|name| loosely(row, name));
            given.is_none_or(|value| {
                typed(value).and_then(|own| own.order(wanted, &column.ty)).is_some_and(|order| order.is_eq())
            })
        })
    }

    fn key_of(&self, row: &Value, step: &Step) -> Option<String> {
        let table: Option<TableId> =
            if let Some(Member::Relation(own)) = step.member { self.model.map(|model| model[own].to) } else { None };
        let parts: Option<Vec<_>> = match self.model.zip(table).map(|(model, table)| &model[table]) {
            _ if !row.is_object() => Some(vec![row]),
            Some(table) => table.key.iter().map(|column| loosely(row, table[*column].name())).collect(),
            None => row.get("pk").or_else(|| row.get("id")).map(|key| vec![key]),
        };
        serde_json::to_string(&parts?).ok()
    }
}

fn any<T>(
    items: impl IntoIterator<Item = T>,
    mut holds: impl FnMut(T) -> Result<bool, CheckError>,
) -> Result<bool, CheckError> {
    items.into_iter().map(&mut holds).find(|outcome| !matches!(outcome, Ok(false))).unwrap_or(Ok(false))
}

fn loosely<'a>(object: &'a Value, wanted: &str) -> Option<&'a Value> {
    object.as_object()?.iter().find(|(key, _)| name::same(key, wanted)).map(|(_, value)| value)
}

fn field<'a>(object: &'a Value, step: &Step) -> Option<&'a Value> {
    let Value::Object(fields) = object else {
        return (step.is_key && !object.is_null() && !object.is_array()).then_some(object);
    };
    let names = || std::iter::once(&step.name).chain(&step.synonyms);
    let loosely = |wanted: &String| loosely(object, wanted);
    let exact = names().find_map(|wanted| fields.get(wanted));
    match exact {
        // A foreign key only stands in for a relation that is not there under any spelling.
        Some(Value::Number(_) | Value::String(_)) if is_relation(step) => names().find_map(loosely),
        Some(_) => exact,
        None => names().find_map(loosely),
    }
}

fn is_relation(step: &Step) -> bool {
    step.member.map_or(!step.is_key && !step.synonyms.is_empty(), |member| matches!(member, Member::Relation(_)))
}
