//! Errors as HTTP responses.

use std::error::Error as StdError;
use std::fmt;

use axum_core::response::{IntoResponse, Response};
use http::StatusCode;

use crate::{Denial, Refusal};

/// An error for handlers, into which `?` turns any other.
///
/// | cause | response |
/// |---|---|
/// | a [`Denial`] | 403, with its message |
/// | a row that was expected, but is missing or hidden | 404 |
/// | anything else | 500, without a body; the cause goes to `tracing` |
///
/// An application that has an error type of its own finds the denial with [`Denial::of`], and responds with that.
#[derive(Debug)]
pub struct Error(Box<dyn StdError + Send + Sync>);

impl<E: StdError + Send + Sync + 'static> From<E> for Error {
    fn from(error: E) -> Self {
        Self(Box::new(error))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        let error: &(dyn StdError + 'static) = &*self.0;
        if let Some(denial) = Denial::of(error) {
            return denial.into_response();
        }
        if causes(error).any(is_missing_row) {
            return StatusCode::NOT_FOUND.into_response();
        }
        // A refusal has had its event. This one is apart from rowguard's own, as a message may quote a value.
        if Refusal::of(error).is_none() {
            tracing::error!(target: "rowguard::handler", %error, "a handler failed");
        }
        StatusCode::INTERNAL_SERVER_ERROR.into_response()
    }
}

/// 403, with the denial's message.
impl IntoResponse for &Denial {
    fn into_response(self) -> Response {
        (StatusCode::FORBIDDEN, self.to_string()).into_response()
    }
}

fn causes<'e>(error: &'e (dyn StdError + 'static)) -> impl Iterator<Item = &'e (dyn StdError + 'static)> {
    std::iter::successors(Some(error), |&error| error.source())
}

fn is_missing_row(error: &(dyn StdError + 'static)) -> bool {
    #[cfg(feature = "sea-orm")]
    if let Some(error) = crate::db::orm_error_in(error) {
        return matches!(error, sea_orm::DbErr::RecordNotFound(_) | sea_orm::DbErr::RecordNotUpdated);
    }
    matches!(error.downcast_ref(), Some(sqlx::Error::RowNotFound))
}
