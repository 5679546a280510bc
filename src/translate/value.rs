//! A principal's value as the database takes it.

use std::borrow::Cow;

use serde_json::Value;

use super::sqlite;
use crate::model::{Dialect, Scalar, TextKind, Type};
use crate::rule::{Comparison, Inside, MAX_PATTERN_BYTES};
use crate::sql::{Expr, Literal, TypeName};

pub(crate) enum InputValue<'a> {
    One(Scalar<'a>),
    List(Vec<Scalar<'a>>),
}

impl InputValue<'_> {
    /// The value as the database reads it from text. For SQLite a list is a JSON array of texts.
    pub fn text(&self, dialect: Dialect) -> Cow<'_, str> {
        match self {
            Self::One(value) if !dialect.enforces_types => sqlite::text_of(value).into(),
            Self::List(items) if !dialect.has_arrays => {
                Value::from_iter(items.iter().map(sqlite::text_of)).to_string().into()
            }
            Self::One(Scalar::Text(text) | Scalar::Label(_, text)) => Cow::Borrowed(text),
            Self::One(value) => value.to_string().into(),
            Self::List(items) => {
                let quoted: Vec<_> = items
                    .iter()
                    .map(|item| format!("\"{}\"", item.to_string().replace('\\', "\\\\").replace('"', "\\\"")))
                    .collect();
                format!("{{{}}}", quoted.join(",")).into()
            }
        }
    }
}

/// The SQL type of a value that is compared in `ty`.
pub(super) fn type_name(ty: &Type) -> TypeName {
    TypeName::built_in(match ty {
        Type::Bool => "bool",
        Type::Integer { bits: 16 } => "int2",
        Type::Integer { bits: 32 } => "int4",
        Type::Integer { .. } => "int8",
        Type::Decimal => "numeric",
        Type::Real => "float4",
        Type::Double => "float8",
        Type::Text(TextKind::Plain | TextKind::Collated) | Type::Other(_) => "text",
        Type::Text(TextKind::Padded) => "bpchar",
        Type::Text(TextKind::Caseless(schema)) => {
            return TypeName { schema: Some(schema.to_string()), name: "citext".into(), ..TypeName::default() };
        }
        Type::Uuid => "uuid",
        Type::Enum(known) => return TypeName::of(&known.id),
        Type::Date => "date",
        Type::Time => "time",
        Type::Timestamp => "timestamp",
        Type::Instant => "timestamptz",
    })
}

/// What turns a glob into a pattern for the database, in this order: for `LIKE` where there is a `~`, and else for `GLOB`.
pub(super) fn glob_replacements(dialect: Dialect) -> &'static [(&'static str, &'static str)] {
    match dialect.has_regex_operator {
        true => &[("\\", "\\\\"), ("%", "\\%"), ("_", "\\_"), ("*", "%"), ("?", "_")],
        false => &[("[", "[[]")],
    }
}

/// None if it is too long.
pub(super) fn glob_for(glob: &str, dialect: Dialect) -> Option<String> {
    let replaced =
        || glob_replacements(dialect).iter().fold(glob.to_owned(), |glob, (from, to)| glob.replace(from, to));
    (glob.len() <= MAX_PATTERN_BYTES).then(replaced)
}

/// The least JSON that has this value where the comparison looks for it.
pub(super) fn document(comparison: &Comparison, value: &Scalar<'_>) -> String {
    let Some(Inside::Json { keys, items }) = comparison.json().map(|path| &path.inside) else { return "null".into() };
    let value = if let Scalar::Text(text) = value { Value::from(text.as_ref()).to_string() } else { value.to_string() };
    let value = if *items { format!("[{value}]") } else { value };
    keys.iter().rfold(value, |inner, key| format!("{{{}:{inner}}}", Value::from(key.as_str())))
}

pub(super) fn literal(value: &Scalar<'_>, ty: &Type, dialect: Dialect) -> Expr {
    match value {
        Scalar::Bool(truth) => Expr::Literal(Literal::Bool(*truth)),
        Scalar::Integer(0..) => Expr::Literal(Literal::Number(value.to_string())),
        _ if !dialect.enforces_types => sqlite::typed(Expr::text(sqlite::text_of(value)), ty),
        _ => Expr::text(value.to_string()).cast(type_name(ty)),
    }
}
