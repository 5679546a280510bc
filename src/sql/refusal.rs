//! The error for a statement that cannot be secured.

const LEAD: &str = "statement refused: ";

/// A statement that rowguard cannot secure. It was not run.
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
        Self { message: format!("{LEAD}{}; {}", cause.as_ref(), way_out.as_ref()), kind }
    }

    /// The cause and the way out.
    pub(crate) fn without_its_lead(&self) -> &str {
        self.message.strip_prefix(LEAD).unwrap_or(&self.message)
    }

    pub(crate) fn unsupported(construct: &str, way_out: &str) -> Self {
        Self::new("unsupported construct", format!("{construct} cannot be secured"), way_out)
    }

    pub(crate) fn without_a_model() -> Self {
        Self::new("no model", "the policy was loaded without a database", "load it with one")
    }

    /// For `value.name`, which Postgres reads as `name(value)` if there is no such field.
    pub(crate) fn of_field(name: &str) -> Self {
        let way_out = "name the column in an alias list, or list the function in rowguard.toml";
        Self::new("function", format!("`.{name}` may call the function `{name}`"), way_out)
    }

    pub(crate) fn of_system_column_beside_its_row() -> Self {
        Self::unsupported("a system column beside the whole row of its table", "name the columns that you need")
    }

    pub(crate) fn of_unnamed_columns() -> Self {
        Self::unsupported("a `RETURNING` list whose columns are not known", "name each column")
    }

    /// For a write to rows that rules know by the name of another table or view.
    pub(crate) fn of_another_name(construct: &str) -> Self {
        Self::unsupported(construct, "write to the table that the rules name, or use a privileged handle")
    }

    pub(crate) fn too_large(cause: String) -> Self {
        Self::new("too large", cause, "split the statement, or pass the values as one array parameter")
    }
}
