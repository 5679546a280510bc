//! The error for a statement that cannot be secured.

/// A statement that rowguard cannot secure. It was not sent.
///
/// The message names the construct and the way out. Through sqlx and SeaORM it arrives as a database error with
/// SQLSTATE `0A000`; [`Refusal::of`] finds it there.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct Refusal {
    pub(crate) message: String,
    /// The message without the caller's words, which may be values.
    pub(crate) kind: &'static str,
}

impl Refusal {
    pub(crate) fn new(kind: &'static str, cause: impl AsRef<str>, way_out: impl AsRef<str>) -> Self {
        Self { message: format!("statement refused: {}; {}", cause.as_ref(), way_out.as_ref()), kind }
    }

    pub(crate) fn unsupported(construct: &str, way_out: &str) -> Self {
        Self::new("unsupported construct", format!("{construct} cannot be secured"), way_out)
    }

    pub(crate) fn too_large(cause: String) -> Self {
        Self::new("too large", cause, "split the statement, or pass the values as one array parameter")
    }
}
