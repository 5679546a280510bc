//! The error for a write that the policy does not permit, and how a statement raises it.

use crate::model::Dialect;
use crate::sql::Expr;
use crate::translate::{Logic, Shape};

/// With nothing installed, a statement can only raise an error by failing. A check casts this text to a boolean,
/// or in SQLite, uses it as a JSON path.
const MARKER: &str = "rowguard denial ";

/// A write that the policy does not permit. Nothing of the statement was stored.
///
/// Through sqlx and SeaORM it arrives as a database error with SQLSTATE `42501`; [`Denial::of`] finds it there.
/// Its message holds no value from any row.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct Denial {
    pub(crate) message: String,
    entity: String,
    field: Option<String>,
    permission: &'static str,
    /// The file and line of the rule, where only one can have decided.
    pub(crate) rule: Option<String>,
}

impl Denial {
    pub(super) fn new(entity: &str, field: Option<String>, permission: &'static str, rule: Option<String>) -> Self {
        let path = field.as_ref().map_or_else(|| entity.to_owned(), |field| format!("{entity}.{field}"));
        Self {
            message: format!("permission denied: `{permission}` on `{path}`"),
            entity: entity.to_owned(),
            field,
            permission,
            rule,
        }
    }

    /// The entity that was being written.
    pub fn entity(&self) -> &str {
        &self.entity
    }

    /// The field or relation, if the denial is about one.
    pub fn field(&self) -> Option<&str> {
        self.field.as_deref()
    }

    /// `create`, `access(write)`, `delete` or `save`.
    pub fn permission(&self) -> &str {
        self.permission
    }
}

/// True if all checks pass, and otherwise an error that carries the number of the first that does not.
///
/// `anchor` is any column of the row. It keeps the database from failing at planning time, when there may be no row.
pub(super) fn enforce(checks: Vec<(Logic, usize)>, anchor: Expr, shape: Shape, dialect: Dialect) -> Expr {
    let never = match dialect {
        Dialect::Postgres => Expr::call("num_nulls", vec![anchor]).op(">", Expr::number(1)),
        Dialect::Sqlite => Expr::call("typeof", vec![anchor]).is("NULL"),
    };
    let failures = checks
        .into_iter()
        .map(|(permitted, number)| ((!permitted).sql(shape), Expr::text(format!("{MARKER}{number}"))));
    let text = |passed| Expr::case(std::iter::once((never, Expr::NULL)).chain(failures), Some(Expr::text(passed)));
    match dialect {
        Dialect::Postgres => text("true").cast_to("bool"),
        Dialect::Sqlite => Expr::call("json_extract", vec![Expr::text("1"), text("$")]),
    }
}

/// The number of the check that raised this message. Its wording depends on the server's language.
pub(super) fn number_in(code: &str, message: &str, dialect: Dialect) -> Option<usize> {
    let (expected, sign) = if dialect.is_sqlite() { ("1", "JSON path") } else { ("22P02", "boolean") };
    let (_, rest) = message.split_once(MARKER).filter(|_| code == expected && message.contains(sign))?;
    rest.split(|c: char| !c.is_ascii_digit()).next()?.parse().ok()
}
