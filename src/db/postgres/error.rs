//! Keeps hidden values out of the detail of a violated constraint.

use std::borrow::Cow;
use std::error::Error;

use sqlx::error::{DatabaseError, ErrorKind};
use sqlx::postgres::PgDatabaseError;

use crate::db::error::as_any_error;
use crate::rewrite::Secured;

const EXCLUSION_VIOLATION: &str = "23P01";
/// Violations whose detail is "Failing row contains …".
const QUOTING_THE_ROW: &[&str] = &["23502", "23514", "44000"];
/// Violations whose detail is "Key (a, b)=(1, 2) …".
const QUOTING_A_KEY: &[&str] = &["23001", "23503", "23505"];

/// A constraint violation without the detail that quotes the row.
#[derive(thiserror::Error)]
#[error("{}", .0.message())]
struct Concealed(Box<dyn DatabaseError>);

impl std::fmt::Debug for Concealed {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Concealed").field("code", &self.code()).field("message", &self.message()).finish()
    }
}

impl DatabaseError for Concealed {
    fn message(&self) -> &str {
        self.0.message()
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

/// Without a `statement`, the error may be about any write of the transaction.
pub(super) fn concealed(error: sqlx::Error, statement: Option<&Secured>) -> sqlx::Error {
    let sqlx::Error::Database(cause) = error else { return error };
    let conceal = cause.try_downcast_ref().is_some_and(|cause| may_quote_what_is_hidden(cause, statement));
    sqlx::Error::Database(if conceal { Box::new(Concealed(cause)) } else { cause })
}

fn may_quote_what_is_hidden(error: &PgDatabaseError, statement: Option<&Secured>) -> bool {
    // An error with a context comes from a cascade or a trigger, and so may be about any row.
    let statement = statement.filter(|_| error.r#where().is_none());
    let row_has_secrets = statement.is_none_or(|statement| statement.conceals_detail);
    match error.code() {
        // It quotes the other row.
        EXCLUSION_VIOLATION => true,
        code if QUOTING_THE_ROW.contains(&code) => row_has_secrets,
        // SeaORM's `sql_err` knows only the driver's own error, so the common case keeps it.
        code if QUOTING_A_KEY.contains(&code) => {
            let is_known = |column: &str| {
                statement.is_some_and(|statement| statement.quotable.iter().any(|known| known == column))
            };
            row_has_secrets && !error.detail().and_then(quoted_key).is_some_and(is_known)
        }
        _ => false,
    }
}

/// The text of the key, which is a name only if it has one plain column.
fn quoted_key(detail: &str) -> Option<&str> {
    let (_, key) = detail.split_once(")=(")?.0.split_once('(')?;
    Some(key.trim_matches('"'))
}
