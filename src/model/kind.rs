//! As much of a type as it takes to tell which operators cannot fail on it.

use super::{Column, Model, SYSTEM_SCHEMA, TableId, TextKind, Type};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Kind {
    /// A quoted constant or null, which takes the type of the other side.
    Untyped,
    Integer,
    /// A `numeric` that is too short to overflow a float.
    Decimal,
    /// A `numeric` that may overflow a float, with an error that quotes it.
    Unbounded,
    Float,
    /// The result of what we do not know, which may be a float or a number of any length.
    Uncertain,
    /// A `date`, which may lie past the last timestamp.
    Date,
    /// One without a zone, which in the session's zone may lie past the last instant.
    Timestamp,
    Text,
    /// Text under a collation that `LIKE` may not work with.
    Collated,
    Jsonb,
    /// An array, range or text-search value, on which `@>`, `&&` and `@@` cannot fail.
    Collection,
    /// One whose items are dates or timestamps, and so convert as those do.
    Calendar,
    /// `(a, b)`, which is compared field by field with another such, and is otherwise `Opaque`.
    Row,
    /// A row or a type that we do not know: even `=` can fail.
    Opaque,
    /// The `ctid` of a row of this table, or several of them.
    Place(TableId),
    #[default]
    Other,
}

impl Kind {
    /// The digits that a `real` holds before or after the point.
    pub const FLOAT_DIGITS: u32 = 37;

    pub(super) fn of_column(column: &Column, model: &Model) -> Self {
        let (id, declared) = (&column.stored.base_type, &column.stored.declared_type);
        match &column.ty {
            _ if !model.dialect.enforces_types => Self::Other,
            Type::Decimal => {
                let digits = column.sizes().into_iter().max();
                if digits.is_some_and(|digits| digits <= Self::FLOAT_DIGITS as usize) && !declared.contains('-') {
                    Self::Decimal
                } else {
                    Self::Unbounded
                }
            }
            Type::Enum(_) => Self::Other,
            Type::Text(TextKind::Collated) => Self::Collated,
            Type::Text(_) => Self::Text,
            _ if id.schema != SYSTEM_SCHEMA => {
                if column.stored.equality.as_ref() == Some(&id.schema) {
                    Self::Other
                } else {
                    Self::Opaque
                }
            }
            _ if column.stored.equality.is_none()
                || matches!(id.name.as_str(), "_int2" | "_int4") && model.routines.has_intarray =>
            {
                Self::Opaque
            }
            _ => Self::of_built_in(&id.name),
        }
    }

    /// Whether the built-in type of this name is `oid`, one of its aliases such as `regtype`, or an array of those.
    pub fn is_oid(name: &str) -> bool {
        let item = name.trim_start_matches('_');
        item == "oid" || item.starts_with("reg") && item != "regconfig"
    }

    pub fn of_built_in(name: &str) -> Self {
        match name {
            "int2" | "int4" | "int8" => Self::Integer,
            "numeric" | "_numeric" => Self::Unbounded,
            "float4" | "float8" => Self::Float,
            "date" => Self::Date,
            "timestamp" => Self::Timestamp,
            "text" | "varchar" | "bpchar" => Self::Text,
            "jsonb" => Self::Jsonb,
            "json" | "xml" | "record" | "_record" => Self::Opaque,
            // Postgres converts to these unasked, and not every value fits.
            "macaddr" | "_macaddr" | "macaddr8" | "_macaddr8" => Self::Opaque,
            "_date" | "_timestamp" => Self::Calendar,
            _ if Self::is_oid(name) => Self::Opaque,
            _ if name == "tsvector" || name.starts_with('_') || name.ends_with("range") => Self::Collection,
            _ => Self::Other,
        }
    }
}
