//! Denials and refusals as database errors, which is how they pass through sqlx and SeaORM.

use std::borrow::Cow;
use std::error::Error;

use sqlx::error::{DatabaseError, ErrorKind};

use crate::rewrite::Denial;
use crate::sql::Refusal;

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

pub(super) use as_any_error;

macro_rules! database_error {
    ($(#[$example:meta])* $error:ident, $code:literal) => {
        impl $error {
            /// Finds it in an error from sqlx or SeaORM, or in one of the application's that has such a source.
            ///
            $(#[$example])*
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

database_error! {
    /// ```
    #[doc = crate::doctests::demo!(ben)]
    /// let raise = sqlx::query("update person set salary = 99000 where id = 2");
    /// let error = raise.execute(&ben.secure(&pool)).await.unwrap_err();
    ///
    /// let denial = rowguard::Denial::of(&error).unwrap();
    /// assert_eq!((denial.permission(), denial.entity(), denial.field()), ("access(write)", "Person", Some("salary")));
    /// # Ok(()) }
    /// ```
    Denial, "42501"
}

database_error! {
    /// ```
    #[doc = crate::doctests::demo!(ben)]
    /// let error = sqlx::query("drop table task").execute(&ben.secure(&pool)).await.unwrap_err();
    ///
    /// let refusal = rowguard::Refusal::of(&error).unwrap();
    /// assert!(refusal.to_string().contains("privileged"));
    /// # Ok(()) }
    /// ```
    Refusal, "0A000"
}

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
