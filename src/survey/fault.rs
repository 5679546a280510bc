//! How a tenant's table can differ from the template's so that the template's guards would be wrong for it.
//!
//! A guard leaves out what constraints vouch for, and judges by a column's type what can fail. A missing column is no
//! fault: only a statement that needs it fails.

use crate::model::catalog;
use crate::model::{ColumnId, ForeignKey, Model, Qualified, SYSTEM_SCHEMA, TableId};
use crate::rewrite::Reliance;

/// Built-in types that guards treat alike, and between which migrations often change.
const KINDRED_TYPES: [&[&str]; 2] = [&["int2", "int4", "int8"], &["text", "varchar"]];

pub(super) struct Fault {
    pub table: TableId,
    /// None if it concerns the whole table.
    column: Option<ColumnId>,
    pub cause: String,
}

impl Fault {
    pub fn concerns(&self, reliance: &Reliance) -> bool {
        reliance.tables.get(&self.table).is_some_and(|used| self.column.is_none_or(|column| used.contains(&column)))
    }
}

/// `place_of` gives the tenant's name for something of the template's.
pub(super) fn of(
    model: &Model,
    id: TableId,
    shape: Option<&catalog::Table>,
    place_of: &dyn Fn(&Qualified) -> Qualified,
) -> Vec<Fault> {
    let (table, Qualified { schema, name }) = (&model[id], place_of(&model[id].id));
    let Some(shape) = shape else {
        return vec![Fault { table: id, column: None, cause: format!("the schema `{schema}` has no table `{name}`") }];
    };
    let own = |column: &ColumnId| shape.columns.iter().find(|own| own.name == table[*column].name());
    let names = |of: TableId, columns: &[ColumnId]| -> Vec<String> {
        columns.iter().map(|column| model[of][*column].name().to_owned()).collect()
    };
    let is_kept = |key: &ForeignKey| {
        shape.foreign_keys.iter().any(|own| {
            (&own.columns, &own.references) == (&names(id, &key.columns), &names(key.parent, &key.references))
                && own.parent == place_of(&model[key.parent].id)
                && own.validated
        })
    };

    let mut found = Vec::<(Option<ColumnId>, String)>::new();
    if shape.kind != table.kind {
        found.push((None, "is another kind of table than the template's".into()));
    }
    if table.key_is_unique && (shape.key != names(id, &table.key) || shape.key_is_deferrable) {
        found.push((None, format!("lacks the primary key ({})", names(id, &table.key).join(", "))));
    }
    if shape.interceptions.iter().any(|own| !table.interceptions.contains(own)) {
        found.push((None, "has a rule or a `BEFORE` trigger that the template's lacks".into()));
    }
    for key in model.keys_of(id).map(|key| &model[key]).filter(|key| key.enforced) {
        let Some(columns) = key.columns.iter().map(own).collect::<Option<Vec<_>>>() else { continue };
        let listed = names(id, &key.columns).join(", ");
        if !is_kept(key) {
            let Qualified { schema, name } = place_of(&model[key.parent].id);
            found.push((None, format!("lacks the foreign key from ({listed}) to `{schema}.{name}`")));
        } else if columns.iter().zip(&key.columns).any(|(own, column)| own.nullable && !table[*column].stored.nullable)
        {
            found.push((None, format!("lacks `NOT NULL` on ({listed})")));
        }
    }
    for (column, own) in table.column_ids().filter_map(|column| Some((column, own(&column)?))) {
        let wanted = &table[column].stored;
        let is_among = |ty: &Qualified, kin: &[&str]| ty.schema == SYSTEM_SCHEMA && kin.contains(&ty.name.as_str());
        let has_its_type = own.base_type == place_of(&wanted.base_type)
            || KINDRED_TYPES.iter().any(|kin| is_among(&own.base_type, kin) && is_among(&wanted.base_type, kin));
        if !has_its_type
            || own.deterministic_collation != wanted.deterministic_collation
            || own.generated != wanted.generated
        {
            found.push((Some(column), format!("has another kind of column `{}` than the template's", own.name)));
        }
    }
    found
        .into_iter()
        .map(|(column, cause)| Fault { table: id, column, cause: format!("`{schema}.{name}` {cause}") })
        .collect()
}
