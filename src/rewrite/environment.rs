//! What every stage may know besides its input. Nothing in it depends on the principal.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::sync::Arc;

use super::drift::Drift;
use super::ids::Id;
use crate::model::{ColumnId, Dialect, Model, TableId, Tenants};
use crate::sql::{Expr, Ident, Refusal, Statement, Style};

/// What stands for the tenant's schema in a secured text, which all tenants share. No statement holds this character.
pub(super) const GAP: &str = "\0";

/// What shapes a secured statement besides its text and the principal.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Circumstances {
    /// How many values the caller binds.
    pub parameters: usize,
    /// Within a transaction, the tables in which it may have new rows.
    pub new_rows: Option<Arc<BTreeSet<TableId>>>,
    /// None while the tables are as they were at load.
    pub drift: Option<Arc<Drift>>,
    /// Whether it is for some tenant's schema in the place of the template.
    pub is_for_a_tenant: bool,
}

impl Circumstances {
    /// The `parameters` of a statement that is only shown, whatever parameters it has.
    pub const UNBOUND: usize = usize::MAX;

    /// The number after which the guards' parameters begin. A further `$n` of the caller's would read their values.
    pub(super) fn parameters_of(&self, statement: &Statement) -> Result<usize, Refusal> {
        let (highest, bound) = (statement.parameters, self.parameters);
        if highest > bound {
            let cause = format!("it has `${highest}`, but the values bound to it number {bound}");
            return Err(Refusal::new("unbound parameter", cause, "bind a value for each parameter"));
        }
        Ok(if bound == Self::UNBOUND { highest } else { bound })
    }
}

pub(super) struct Environment<'a> {
    pub model: &'a Model,
    pub dialect: Dialect,
    pub drift: &'a Drift,
    /// None outside a transaction.
    pub new_rows: Option<&'a BTreeSet<TableId>>,
    /// None unless the statement is for a tenant's schema.
    pub tenants: Option<&'a Tenants>,
    /// The start of each name that the rewriter adds, which no name of the statement and no column has.
    pub prefix: String,
}

impl<'a> Environment<'a> {
    /// `taken` is what the statement's names have before their first `_`.
    pub fn new(model: &'a Model, circumstances: &'a Circumstances, taken: &HashSet<String>) -> Self {
        static NO_DRIFT: Drift = Drift { columns: BTreeMap::new(), defaults: BTreeMap::new() };
        let mut prefixes = std::iter::once("rg".to_owned()).chain((1..).map(|number: usize| format!("rg{number}")));
        let is_free = |prefix: &String| !taken.contains(prefix) && !model.column_prefixes.contains(prefix);
        Self {
            model,
            dialect: model.dialect,
            drift: circumstances.drift.as_deref().unwrap_or(&NO_DRIFT),
            new_rows: circumstances.new_rows.as_deref(),
            tenants: model.tenants.as_ref().filter(|_| circumstances.is_for_a_tenant),
            prefix: prefixes.find(is_free).unwrap_or_default() + "_",
        }
    }

    /// A name for something of which a statement has one.
    pub fn name(&self, word: &str) -> Ident {
        format!("{}{word}", self.prefix)
    }

    /// A name for something that belongs to a part of the statement. It is the same wherever that part is repeated.
    pub fn name_of(&self, word: &str, id: impl Id) -> Ident {
        format!("{}{word}{}", self.prefix, id.place())
    }

    pub fn style(&self) -> Style<'a> {
        Style { dialect: self.dialect, moved: self.tenants.map(|tenants| (tenants.template.as_str(), GAP)) }
    }

    pub fn is_the_tenants(&self, table: TableId) -> bool {
        self.tenants.is_some_and(|tenants| tenants.template == self.model[table].id.schema)
    }

    /// The schema by which the policy knows the things in this one.
    pub fn known_schema<'s>(&'s self, schema: &'s str) -> &'s str {
        self.tenants.filter(|tenants| tenants.holds(schema)).map_or(schema, |tenants| &tenants.template)
    }

    /// Whether the operator is sure to be a built-in one or an extension's.
    pub fn knows_operator(&self, schema: Option<&str>, symbol: &str) -> bool {
        schema == Some(crate::model::SYSTEM_SCHEMA) || !self.model.routines.is_custom_operator(symbol)
    }

    /// Some column of a row. Postgres evaluates an expression that reads it for each row, and never beforehand.
    pub fn anchor(&self, table: TableId, alias: &str) -> Expr {
        Expr::column(alias, self.anchor_column(table).map_or("tableoid", |id| self.model[table][id].name()))
    }

    pub fn anchor_column(&self, id: TableId) -> Option<ColumnId> {
        // A view's column may be a constant, but its key is not.
        let table = &self.model[id];
        table.key.iter().copied().chain(table.column_ids()).find(|column| !self.drift.is_gone(id, *column))
    }
}

impl Refusal {
    /// With the tenant's schema in its gap.
    pub(crate) fn for_tenant(self, schema: Option<&str>) -> Self {
        Self { message: self.message.replace(GAP, schema.unwrap_or(GAP)), ..self }
    }
}
