//! Functions in Postgres's `FROM`, and the columns that they are sure to have.

use super::facts::{Facts, Kind};
use super::reference::Found;
use super::scope::{Column, Columns, Namespace};
use super::{Rewriter, Rewritten};
use crate::model::SYSTEM_SCHEMA;
use crate::sql::{Alias, Call, Expr, Form, Part};

impl Rewriter<'_> {
    pub(super) fn functions(
        &mut self,
        calls: &mut [Expr],
        ordinality: bool,
        alias: &mut Option<Alias>,
        preceding: &mut Vec<Namespace>,
    ) -> Rewritten<Columns> {
        let alias = alias.get_or_insert_with(|| Alias::new(&calls.first().map(Expr::column_name).unwrap_or_default()));
        alias.columns.iter_mut().flat_map(|(_, ty)| ty).for_each(|ty| self.type_name(ty));
        let known = self.laterally(preceding, |this| {
            this.exprs(calls.iter_mut())?;
            Ok(if let [Expr::Call(only)] = &*calls { this.columns_of(only, &alias.name) } else { None })
        })?;
        for call in calls {
            // Postgres knows `unnest(a, b)` only by its bare name.
            if let Expr::Call(call) = call
                && call.name == "unnest"
                && call.args.len() > 1
            {
                call.schema = None;
            }
        }
        let Some(mut known) = known else { return Ok(Columns { known: Vec::new(), open: true }) };
        known.extend(ordinality.then(|| Column::computed("ordinality".into(), Facts::column(Kind::Integer))));
        Ok(Columns { known, open: false })
    }

    /// Those of the functions that are common in `FROM`. A single column has the alias for its name.
    fn columns_of(&self, call: &Call, alias: &str) -> Option<Vec<Column>> {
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
        let kind = if call.name.starts_with("json_") { Kind::Opaque } else { Kind::Other };
        Some(names.iter().map(|name| Column::computed((*name).to_owned(), Facts::column(kind))).collect())
    }

    /// Whether it is sure to be an array of a built-in type. One of rows would give their columns.
    fn holds_plain_values(&self, array: &Expr) -> bool {
        match array {
            Expr::Cast(_, ty) => {
                let is_row = Kind::of_type(ty) == Kind::Opaque || ty.name.starts_with("pg_");
                ty.array && ty.schema.as_deref() == Some(SYSTEM_SCHEMA) && !is_row
            }
            Expr::Syntax(Form::Array, parts) => matches!(
                parts.as_slice(),
                [_, Part::List(items), _] if items.iter().all(|item| matches!(item, Expr::Literal(_)))
            ),
            Expr::Call(call) => matches!(call.name.as_str(), "string_to_array" | "regexp_split_to_array"),
            Expr::Column(parts) => match self.find(&mut parts.clone()) {
                Ok(Found::Column(_, column)) => {
                    self.stored_column(&column).is_some_and(|own| own.item_type().is_some())
                }
                _ => false,
            },
            _ => false,
        }
    }
}
