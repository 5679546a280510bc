//! What a condition can find within a column's value.

use std::sync::Arc;

use super::types::Enum;
use super::{Qualified, SYSTEM_SCHEMA, Type, catalog};

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Contents {
    Nothing,
    /// Items of this type.
    Array(Type),
    Json,
}

impl Contents {
    pub(super) fn of(column: &catalog::Column) -> Self {
        if let Some(catalog::Labelled { id, labels }) = &column.item_enum {
            return Self::Array(Type::Enum(Arc::new(Enum { id: id.clone(), labels: labels.clone() })));
        }
        let Qualified { schema, name } = &column.base_type;
        match name.strip_prefix('_').filter(|_| column.declared_type.ends_with("[]")) {
            Some(item) => {
                let base_type = Qualified { schema: schema.clone(), name: item.into() };
                Self::array_of(Type::of(&catalog::Column { base_type, ..column.clone() }))
            }
            None if schema == SYSTEM_SCHEMA && is_json(name) => Self::Json,
            None => Self::Nothing,
        }
    }

    /// By a column's own type in SQLite, where `text[]` is just text.
    pub(super) fn declared_in_sqlite(declared: &str) -> Self {
        if is_json(&declared.to_ascii_lowercase()) { Self::Json } else { Self::Nothing }
    }

    /// By its entry under `types`.
    pub(super) fn configured(name: &str) -> Self {
        match name.strip_suffix("[]") {
            Some(item) => Self::array_of(Type::declared_in_sqlite(item)),
            None => Self::declared_in_sqlite(name),
        }
    }

    fn array_of(item: Type) -> Self {
        if matches!(item, Type::Other(_)) { Self::Nothing } else { Self::Array(item) }
    }
}

fn is_json(name: &str) -> bool {
    matches!(name, "json" | "jsonb")
}
