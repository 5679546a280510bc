//! How a command ends, and the exit status that says so.

use std::io::{self, Write};
use std::process::ExitCode;

use crate::{CheckError, Denial, LoadError, PolicyError, Refusal};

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
        let (status, message) = match self {
            Self::No => return ExitCode::from(1),
            // The reader, such as `head`, has all that it wants.
            Self::Output(error) if error.kind() == io::ErrorKind::BrokenPipe => return ExitCode::SUCCESS,
            Self::Output(error) => (2, format!("error: {error}")),
            Self::Usage(message) => (2, format!("error: {message}")),
            Self::Policy(error) => (2, error.to_string()),
            Self::Database(error) => match (Denial::of(&error), Refusal::of(&error), error.as_database_error()) {
                (Some(denial), ..) => (1, format!("error: {denial} (SQLSTATE 42501)")),
                (_, Some(refusal), _) => (3, format!("error: {refusal}")),
                (.., Some(cause)) => {
                    (4, format!("error: {} (SQLSTATE {})", cause.message(), cause.code().unwrap_or_default()))
                }
                _ => (4, format!("error: cannot use the database: {error}")),
            },
        };
        let _ = writeln!(io::stderr(), "{message}");
        ExitCode::from(status)
    }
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

impl From<LoadError> for Failure {
    fn from(error: LoadError) -> Self {
        match error {
            LoadError::Policy(error) => error.into(),
            LoadError::Database(error) => error.into(),
        }
    }
}
