//! How a command ends, and the exit status that says so.

use std::io::{self, Write};
use std::process::ExitCode;

use sqlx::error::DatabaseError;

use crate::analysis::stored::Unanswered;
use crate::{CheckError, Denial, Diagnostic, PolicyError, Refusal};

pub(super) type Outcome<T = ()> = Result<T, Failure>;

pub(super) enum Failure {
    /// The command's answer, which it has printed, is no.
    No,
    Usage(String),
    Policy(PolicyError),
    Database(sqlx::Error),
    Output(io::Error),
}

impl Failure {
    pub fn report(self) -> ExitCode {
        let status = match &self {
            Self::No => return ExitCode::from(1),
            // The reader, such as `head`, has all that it wants.
            Self::Output(error) if error.kind() == io::ErrorKind::BrokenPipe => return ExitCode::SUCCESS,
            Self::Output(_) | Self::Usage(_) | Self::Policy(_) => 2,
            Self::Database(error) if Denial::of(error).is_some() => 1,
            Self::Database(error) if Refusal::of(error).is_some() => 3,
            Self::Database(_) => 4,
        };
        let prefix = if matches!(self, Self::Policy(_)) { "" } else { "error: " };
        let _ = writeln!(io::stderr(), "{prefix}{}", self.message());
        ExitCode::from(status)
    }

    pub fn message(&self) -> String {
        match self {
            Self::No => String::new(),
            Self::Output(error) => error.to_string(),
            Self::Usage(message) => message.clone(),
            Self::Policy(error) => error.to_string(),
            Self::Database(sqlx::Error::Configuration(cause)) => format!("cannot use the database: {cause}"),
            Self::Database(sqlx::Error::InvalidArgument(cause)) => cause.clone(),
            Self::Database(error) => match (Denial::of(error), Refusal::of(error), error.as_database_error()) {
                (Some(denial), ..) => format!("{denial} (SQLSTATE 42501)"),
                (_, Some(refusal), _) => refusal.to_string(),
                (.., Some(cause)) => {
                    format!("{} ({} {})", cause.message(), kind_of_code(cause), cause.code().unwrap_or_default())
                }
                _ => format!("cannot use the database: {error}"),
            },
        }
    }
}

fn kind_of_code(error: &dyn DatabaseError) -> &'static str {
    match error.as_error() {
        #[cfg(feature = "sqlite")]
        error if error.is::<sqlx::sqlite::SqliteError>() => "SQLite error",
        _ => "SQLSTATE",
    }
}

/// Ends a command whose status is its answer. A reader that left early does not turn a no into a yes.
pub(super) fn verdict(is_yes: bool, printed: io::Result<()>) -> Outcome {
    if is_yes { Ok(printed?) } else { Err(Failure::No) }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::Output(error)
    }
}

impl From<sqlx::Error> for Failure {
    fn from(error: sqlx::Error) -> Self {
        Self::Database(error)
    }
}

impl From<Refusal> for Failure {
    fn from(refusal: Refusal) -> Self {
        Self::Database(refusal.into())
    }
}

impl From<PolicyError> for Failure {
    fn from(error: PolicyError) -> Self {
        Self::Policy(error)
    }
}

impl From<CheckError> for Failure {
    fn from(error: CheckError) -> Self {
        Self::Usage(error.to_string())
    }
}

impl From<Diagnostic> for Failure {
    fn from(error: Diagnostic) -> Self {
        Self::Policy(error.into())
    }
}

impl From<Unanswered> for Failure {
    fn from(error: Unanswered) -> Self {
        match error {
            Unanswered::Misasked(error) => error.into(),
            Unanswered::Database(error) => error.into(),
        }
    }
}
