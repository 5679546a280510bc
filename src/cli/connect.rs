//! Opens the database that a URL names.

use std::io;
use std::time::Duration;

use sqlx::postgres::{PgConnectOptions, PgPoolOptions};
use sqlx::{ConnectOptions, Connection};

use super::{Failure, Outcome};
use crate::catalog::AnyPool;

const TIMEOUT: Duration = Duration::from_secs(15);
const NOT_VALID: &str =
    "the database URL is not valid; write it as postgres://user:password@host/database or sqlite://path/to/file.db";

/// A pool of one connection.
pub(super) async fn connect(url: &str) -> Outcome<AnyPool> {
    if url.starts_with("sqlite:") { sqlite(url).await } else { postgres(url).await }
}

async fn postgres(url: &str) -> Outcome<AnyPool> {
    // The URL may hold a password, so no message repeats it.
    let options = url.parse::<PgConnectOptions>().ok().filter(|_| url.starts_with("postgres"));
    let options = options.ok_or_else(|| Failure::Usage(NOT_VALID.into()))?;
    // A pool would retry until its time is up, and then report only that.
    let first = tokio::time::timeout(TIMEOUT, options.connect()).await;
    first.map_err(|_| sqlx::Error::Io(io::ErrorKind::TimedOut.into()))??.close().await?;
    Ok(AnyPool::Postgres(PgPoolOptions::new().max_connections(1).connect_lazy_with(options)))
}

#[cfg(feature = "sqlite")]
async fn sqlite(url: &str) -> Outcome<AnyPool> {
    use sqlx::sqlite::{SqliteConnectOptions, SqlitePoolOptions};

    let options = url.parse::<SqliteConnectOptions>().map_err(|error| {
        let cause = std::error::Error::source(&error).map_or_else(|| error.to_string(), ToString::to_string);
        Failure::Usage(format!("the database URL is not valid: {cause}"))
    })?;
    let path = options.get_filename().to_owned();
    // For an empty name, SQLite would make a temporary database.
    if path.as_os_str().is_empty() {
        return Err(Failure::Usage(NOT_VALID.into()));
    }
    let options = options.create_if_missing(false).with_regexp().busy_timeout(TIMEOUT);
    let pool = SqlitePoolOptions::new().max_connections(1).connect_with(options).await;
    pool.map(AnyPool::Sqlite).map_err(|error| {
        let cause = match path.try_exists() {
            Ok(false) => format!("there is no file `{}`", path.display()),
            _ if path.is_dir() => format!("`{}` is a folder", path.display()),
            _ => return error.into(),
        };
        sqlx::Error::Configuration(cause.into()).into()
    })
}

#[cfg(not(feature = "sqlite"))]
async fn sqlite(_: &str) -> Outcome<AnyPool> {
    Err(Failure::Usage("a sqlite URL needs the feature `sqlite`, and this rowguard was built without it".into()))
}
