//! Functions in `FROM`, and the columns that they are sure to have.

use super::Resolver;
use super::bound::{Call, Expr, Meaning, Value};
use super::namespace::{Column, Columns};
use super::scope::Scope;
use crate::model::{Kind, SYSTEM_SCHEMA, TableFunctions};
use crate::rewrite::Rewritten;
use crate::sql::{self, Form, Part, Refusal, written};

impl Resolver<'_> {
    pub(super) fn functions(
        &mut self,
        calls: &[written::Expr],
        ordinality: bool,
        alias: &str,
        scope: &Scope<'_>,
    ) -> Rewritten<(Vec<Expr>, Columns)> {
        if let Some(only) = &self.env.dialect.only_table_functions {
            let calls = calls.iter().map(|call| self.table_function(call, only, scope)).collect::<Rewritten<_>>()?;
            return Ok((calls, given(only.columns, Kind::Other)));
        }
        let mut calls = self.exprs(calls, scope)?;
        let known = if let [Expr::Call(only)] = &*calls { self.columns_of(only, alias) } else { None };
        for call in &mut calls {
            // Postgres knows `unnest(a, b)` only by its bare name.
            if let Expr::Call(call) = call
                && call.name == "unnest"
                && call.args.len() > 1
            {
                call.schema = None;
            }
        }
        let Some(mut columns) = known else { return Ok((calls, Columns { known: Vec::new(), is_open: true })) };
        columns.known.extend(ordinality.then(|| Column::computed("ordinality", Value::Given(Kind::Integer))));
        Ok((calls, columns))
    }

    fn table_function(&mut self, call: &written::Expr, only: &TableFunctions, scope: &Scope<'_>) -> Rewritten<Expr> {
        match call {
            sql::Expr::Call(call) if only.names.contains(&call.name.as_str()) && !call.args.is_empty() => {
                let (name, args) = (call.name.clone(), self.exprs(&call.args, scope)?);
                Ok(Expr::Call(Call { name, args, is_known: true, ..Call::default() }.into()))
            }
            other => {
                let construct = format!("`{}(…)` in `FROM`", other.column_name());
                Err(Refusal::unsupported(
                    &construct,
                    "only `json_each` and `json_tree` can, so use a privileged handle",
                ))
            }
        }
    }

    /// Those of the functions that are common in `FROM`. A single column has the alias for its name.
    fn columns_of(&self, call: &Call, alias: &str) -> Option<Columns> {
        let names: &[&str] = match (call.name.as_str(), call.args.as_slice()) {
            _ if call.schema.as_deref().is_some_and(|schema| schema != SYSTEM_SCHEMA) => return None,
            ("unnest", [array]) if self.holds_plain_values(array) => &[alias],
            ("generate_series" | "generate_subscripts" | "regexp_split_to_table" | "string_to_table", _)
            | ("jsonb_object_keys" | "json_object_keys", _) => &[alias],
            ("jsonb_array_elements" | "jsonb_array_elements_text", _)
            | ("json_array_elements" | "json_array_elements_text", _) => &["value"],
            ("jsonb_each" | "jsonb_each_text" | "json_each" | "json_each_text", _) => &["key", "value"],
            _ => return None,
        };
        Some(given(names, if call.name.starts_with("json_") { Kind::Opaque } else { Kind::Other }))
    }

    /// Whether it is sure to be an array of a built-in type. One of rows would give their columns.
    fn holds_plain_values(&self, array: &Expr) -> bool {
        match array {
            Expr::Cast(_, ty) => {
                let is_row = Kind::of_built_in(&ty.name) == Kind::Opaque || ty.name.starts_with("pg_");
                ty.array && ty.schema.as_deref() == Some(SYSTEM_SCHEMA) && !is_row
            }
            Expr::Syntax(Form::Array, parts) => matches!(
                parts.as_slice(),
                [_, Part::List(items), _] if items.iter().all(|item| matches!(item, Expr::Literal(_)))
            ),
            Expr::Call(call) => matches!(call.name.as_str(), "string_to_array" | "regexp_split_to_array"),
            Expr::Column(id) => match self.out.references[*id].meaning {
                Meaning::Column { origin: Some(origin), .. } => self.stored_column(origin).item_type().is_some(),
                _ => false,
            },
            _ => false,
        }
    }
}

fn given(names: &[&str], kind: Kind) -> Columns {
    Columns::closed(names.iter().map(|name| Column::computed(*name, Value::Given(kind))))
}
