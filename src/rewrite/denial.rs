//! The error for a write that the policy does not permit, and how a statement raises it.

use crate::model::{Dialect, Failure};
use crate::sql::Expr;

/// The start of the text on which a check fails.
const MARKER: &str = "rowguard denial ";

pub(super) const WRITE: &str = "access(write)";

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
    /// Whether a grant of the permission would help.
    wants_a_grant: bool,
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
            wants_a_grant: true,
        }
    }

    pub(super) fn because(self, reason: &str) -> Self {
        Self { message: format!("{}: {reason}", self.message), wants_a_grant: false, ..self }
    }

    /// For a row that its writer could not write again.
    pub(super) fn of_leaving(entity: &str) -> Self {
        let denial = Self::new(entity, None, "save", None).because("the row would be out of its writer's reach");
        Self { wants_a_grant: true, ..denial }
    }

    /// With the rule of `.acl` that would allow the write.
    pub(super) fn with_its_rule(self) -> Self {
        let (entity, permission) = (&self.entity, self.permission);
        let (granted, section) = match &self.field {
            _ if !self.wants_a_grant => return self,
            Some(field) => ("access", format!("entityPath({entity}, {field})")),
            None if permission == "create" => (permission, format!("entityManager({entity})")),
            None => (permission, format!("entity({entity})")),
        };
        let message =
            format!("{}; it takes a `grant {granted}` under `{section}` that no deny overrules", self.message);
        Self { message, wants_a_grant: false, ..self }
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

/// True if none of the `failures` holds, and otherwise an error that carries the number of the first that does.
///
/// `anchor` is any column of the row. It keeps the database from failing at planning time, when there may be no row.
pub(super) fn raise(failures: Vec<(Expr, usize)>, anchor: Expr, dialect: Dialect) -> Expr {
    let failures = failures.into_iter().map(|(fails, number)| (fails, Expr::text(format!("{MARKER}{number}"))));
    let text =
        |never, passed| Expr::case(std::iter::once((never, Expr::NULL)).chain(failures), Some(Expr::text(passed)));
    match dialect.failure {
        Failure::CastToBoolean => {
            text(Expr::call("num_nulls", vec![anchor]).op(">", Expr::number(1)), "true").cast_to("bool")
        }
        Failure::JsonPath => {
            Expr::call("json_extract", vec![Expr::text("1"), text(Expr::call("typeof", vec![anchor]).is("NULL"), "$")])
        }
    }
}

/// The number of the check that raised this message. Its wording depends on the server's language.
pub(super) fn number_in(code: &str, message: &str, dialect: Dialect) -> Option<usize> {
    let (expected, sign) = match dialect.failure {
        Failure::CastToBoolean => ("22P02", "boolean"),
        Failure::JsonPath => ("1", "JSON path"),
    };
    let (_, rest) = message.split_once(MARKER).filter(|_| code == expected && message.contains(sign))?;
    rest.split(|c: char| !c.is_ascii_digit()).next()?.parse().ok()
}
