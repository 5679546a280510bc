//! Denials and refusals as database errors, which is how they pass through sqlx and SeaORM.

use std::borrow::Cow;
use std::error::Error;

use sqlx::error::{DatabaseError, ErrorKind};

use crate::rewrite::{Denial, Secured};
use crate::sql::Refusal;

/// The SQLSTATE of the failed cast by which a check stops a statement.
const INVALID_TEXT: &str = "22P02";
const EXCLUSION_VIOLATION: &str = "23P01";
/// Violations whose detail is "Failing row contains …".
const QUOTING_THE_ROW: &[&str] = &["23502", "23514", "44000"];

macro_rules! as_any_error {
    () => {
        fn as_error(&self) -> &(dyn Error + Send + Sync + 'static) {
            self
        }

        fn as_error_mut(&mut self) -> &mut (dyn Error + Send + Sync + 'static) {
            self
        }

        fn into_error(self: Box<Self>) -> Box<dyn Error + Send + Sync + 'static> {
            self
        }
    };
}

macro_rules! database_error {
    ($error:ident, $code:literal) => {
        impl $error {
            /// Finds it in an error from sqlx or SeaORM, or in one of the application's that has such a source.
            pub fn of<'e>(error: &'e (dyn Error + 'static)) -> Option<&'e Self> {
                find(error)
            }
        }

        impl DatabaseError for $error {
            fn message(&self) -> &str {
                &self.message
            }

            fn code(&self) -> Option<Cow<'_, str>> {
                Some($code.into())
            }

            fn kind(&self) -> ErrorKind {
                ErrorKind::Other
            }

            as_any_error!();
        }
    };
}

database_error!(Denial, "42501");
database_error!(Refusal, "0A000");

fn find<'e, T: DatabaseError>(error: &'e (dyn Error + 'static)) -> Option<&'e T> {
    if let Some(error) = error.downcast_ref::<sqlx::Error>() {
        return error.as_database_error()?.try_downcast_ref();
    }
    #[cfg(feature = "sea-orm")]
    if let Some(error) = super::orm::sqlx_error_in(error) {
        return find(error);
    }
    error.downcast_ref().or_else(|| find(error.source()?))
}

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

/// The error that the caller gets for one that the database gave for `statement`.
pub(super) fn translate(
    error: sqlx::Error,
    statement: &Secured,
    denied: impl FnOnce(&Denial) -> sqlx::Error,
) -> sqlx::Error {
    let sqlx::Error::Database(cause) = error else { return error };
    let code = cause.code().unwrap_or_default();
    if let Some(denial) = statement.denial(cause.message()).filter(|_| code == INVALID_TEXT) {
        return denied(denial);
    }
    let quotes_a_row = code == EXCLUSION_VIOLATION || statement.conceals_detail && QUOTING_THE_ROW.contains(&&*code);
    sqlx::Error::Database(if quotes_a_row { Box::new(Concealed(cause)) } else { cause })
}
