//! Postgres's errors: without hidden values in their detail, and with the cause of those that rowguard provokes.

use std::borrow::Cow;
use std::error::Error;

use sqlx::error::{DatabaseError, ErrorKind};
use sqlx::postgres::PgDatabaseError;

use crate::db::error::as_any_error;
use crate::model::Dialect;
use crate::rewrite::Secured;
use crate::sql::Refusal;

const EXCLUSION_VIOLATION: &str = "23P01";
/// Violations whose detail is "Failing row contains …".
const QUOTING_THE_ROW: &[&str] = &["23502", "23514", "44000"];
/// Violations whose detail is "Key (a, b)=(1, 2) …".
const QUOTING_A_KEY: &[&str] = &["23001", "23503", "23505"];

const POOLER_HINT: &str = "if a pooler such as PgBouncer shares the server's sessions, \
    add `statement-cache-capacity=0` to the URL, or have the pooler track prepared statements";

/// An error with this message, and without its detail.
#[derive(thiserror::Error)]
#[error("{1}")]
struct Concealed(Box<dyn DatabaseError>, String);

impl std::fmt::Debug for Concealed {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Concealed").field("code", &self.code()).field("message", &self.message()).finish()
    }
}

impl DatabaseError for Concealed {
    fn message(&self) -> &str {
        &self.1
    }

    fn code(&self) -> Option<Cow<'_, str>> {
        self.0.code()
    }

    fn constraint(&self) -> Option<&str> {
        self.0.constraint()
    }

    fn table(&self) -> Option<&str> {
        self.0.table()
    }

    fn kind(&self) -> ErrorKind {
        self.0.kind()
    }

    as_any_error!();
}

pub(super) fn of_statement(error: sqlx::Error, statement: &Secured) -> sqlx::Error {
    let Some(cause) = error.as_database_error().and_then(|cause| cause.try_downcast_ref::<PgDatabaseError>()) else {
        return error;
    };
    let astray = |cause: String| {
        let way_out = "load the policy under this search path, or give the principal its tenant's schema";
        Refusal::new("search path", cause, way_out).into()
    };
    let hinted = format!("{}; {POOLER_HINT}", cause.message());
    match (cause.code(), cause.routine()) {
        ("42P01", Some("errorMissingRTE")) if cause.r#where().is_none() => astray(format!(
            "the connection's search path leads to another table than the policy was loaded with ({})",
            cause.message()
        )),
        (code, _) if Secured::left_the_tenant(code, cause.message()) => {
            astray("the connection's search path leads to a table outside the principal's schema".into())
        }
        // A prepared statement is missing, is there already, or has other parameters.
        ("26000" | "42P05" | "08P01", _) | ("22P03", Some("exec_bind_message")) => match error {
            sqlx::Error::Database(cause) => Concealed(cause, hinted).into(),
            other => other,
        },
        _ if statement.writes => concealed(error, Some(statement)),
        _ if statement.checks_constraints => concealed(error, None),
        _ => error,
    }
}

/// Without a `statement`, the error may be about any write of the transaction.
pub(super) fn concealed(error: sqlx::Error, statement: Option<&Secured>) -> sqlx::Error {
    let sqlx::Error::Database(cause) = error else { return error };
    let conceal = cause.try_downcast_ref().is_some_and(|cause| may_quote_what_is_hidden(cause, statement));
    let message = cause.message().to_owned();
    sqlx::Error::Database(if conceal { Box::new(Concealed(cause, message)) } else { cause })
}

fn may_quote_what_is_hidden(error: &PgDatabaseError, statement: Option<&Secured>) -> bool {
    // An error with a context comes from a cascade or a trigger, and so may be about any row.
    let statement = statement.filter(|_| error.r#where().is_none());
    let row_has_secrets = statement.is_none_or(|statement| statement.conceals_detail);
    let quotable = statement.map(|statement| statement.quotable.as_slice()).unwrap_or_default();
    // The stored row may have a column that was added since load.
    let may_have_more = statement.is_some_and(|statement| statement.updates) && !quotable.is_empty();
    let detail = error.detail().unwrap_or_default();
    match error.code() {
        // It quotes the other row.
        EXCLUSION_VIOLATION => true,
        code if QUOTING_THE_ROW.contains(&code) => {
            row_has_secrets || may_have_more && detail.split(", ").count() > quotable.len()
        }
        // SeaORM's `sql_err` knows only the driver's own error, so the common case keeps it.
        code if QUOTING_A_KEY.contains(&code) => match columns_of_key(detail) {
            Some(columns) => (row_has_secrets || may_have_more) && columns.iter().any(|own| !quotable.contains(own)),
            None => row_has_secrets,
        },
        _ => false,
    }
}

/// The columns in a key such as `(tenant_id, lower(email))`. None if that cannot be read.
fn columns_of_key(detail: &str) -> Option<Vec<String>> {
    let (_, key) = detail.split_once(")=(")?.0.split_once('(')?;
    // A foreign key's columns come without quotes, so in any case and with any characters.
    if !key.contains(['(', '"']) {
        return Some(key.split(", ").map(String::from).collect());
    }
    crate::rewrite::columns_in(key, Dialect::Postgres)
}
