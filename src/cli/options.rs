//! The options that all commands share, and what they load.

use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::time::Duration;

use chrono::{DateTime, Utc};
use clap::Args;
use serde_json::Value;
use sqlx::postgres::{PgConnectOptions, PgPoolOptions};
use sqlx::{ConnectOptions, Connection, PgPool};

use super::output::Format;
use super::{Failure, Outcome};
use crate::{Language, Principal, SecurityManager, SecurityManagerBuilder, text};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(15);
const MAX_INPUT_MIB: u64 = 64;

#[derive(Args)]
pub(super) struct Options {
    /// The policy: a folder or a file
    #[arg(long, global = true, value_name = "PATH", default_value = "acl")]
    pub policy: PathBuf,

    /// The policy's language [default: told from the files]
    #[arg(long, global = true)]
    language: Option<Language>,

    /// The oidcproxy policy set to evaluate, and that of each entity that rowguard.toml gives none
    #[arg(long, global = true, value_name = "ID")]
    pub policy_set: Option<String>,

    /// Let the Qlik Sense rules that are disabled count
    #[arg(long, global = true)]
    preview_disabled: bool,

    /// The database [default: DATABASE_URL]
    #[arg(long, global = true, value_name = "URL")]
    pub database: Option<String>,

    /// The principal's name; anonymous without it
    #[arg(long = "as", global = true, value_name = "NAME", help_heading = "Principal")]
    name: Option<String>,

    /// The value of `principal.user_id`
    #[arg(long, global = true, value_name = "VALUE", allow_negative_numbers = true, help_heading = "Principal")]
    user_id: Option<String>,

    /// A role; repeat it for more
    #[arg(long = "role", global = true, value_name = "ROLE", help_heading = "Principal")]
    roles: Vec<String>,

    /// An attribute, whose value is JSON if it parses and else text; repeat it for more
    #[arg(long = "attr", global = true, value_name = "KEY=VALUE", value_parser = attribute, help_heading = "Principal")]
    attributes: Vec<(String, Value)>,

    /// A value of the environment, such as `context=qmc`, read as an attribute is; repeat it for more
    #[arg(long = "env", global = true, value_name = "KEY=VALUE", value_parser = attribute, help_heading = "Principal")]
    environment: Vec<(String, Value)>,

    /// Fixes the clock, as in 2025-12-23T10:00:00Z
    #[arg(long, global = true, value_name = "RFC3339", value_parser = instant)]
    now: Option<DateTime<Utc>>,

    /// How to print results
    #[arg(long, global = true, default_value = "table")]
    pub format: Format,
}

fn attribute(text: &str) -> Result<(String, Value), String> {
    let (key, value) = text.split_once('=').filter(|(key, _)| !key.is_empty()).ok_or("write it as KEY=VALUE")?;
    match key {
        "user_id" => Err("the user id is set with `--user-id`".into()),
        _ => Ok((key.to_owned(), serde_json::from_str(value).unwrap_or_else(|_| value.into()))),
    }
}

fn instant(text: &str) -> Result<DateTime<Utc>, &'static str> {
    DateTime::parse_from_rfc3339(text)
        .map(|at| at.to_utc())
        .map_err(|_| "write it with its offset, as in 2025-12-23T10:00:00Z")
}

impl Options {
    pub fn principal(&self) -> Principal {
        self.applied_to(Principal::anonymous())
    }

    /// `principal` with what the options say of it.
    pub fn applied_to(&self, principal: Principal) -> Principal {
        let principal = self.name.iter().fold(principal, Principal::renamed).roles(&self.roles);
        let principal = self.user_id.iter().fold(principal, Principal::user_id);
        let principal =
            self.environment.iter().fold(principal, |principal, (key, value)| principal.environment(key, value));
        self.attributes.iter().fold(principal, |principal, (key, value)| principal.attribute(key, value))
    }

    pub fn database_url(&self) -> Option<String> {
        self.database.clone().or_else(|| std::env::var("DATABASE_URL").ok()).filter(|url| !url.is_empty())
    }

    fn builder(&self) -> SecurityManagerBuilder {
        let now = self.now;
        let builder = SecurityManager::builder(&self.policy).clock(move || now.unwrap_or_else(Utc::now));
        let builder = self.language.into_iter().fold(builder, SecurityManagerBuilder::language);
        let builder = self.policy_set.iter().fold(builder, SecurityManagerBuilder::policy_set);
        if self.preview_disabled { builder.preview_disabled_rules() } else { builder }
    }

    /// The policy, bound to the database at `url` if there is one.
    pub async fn load(&self, url: Option<&str>) -> Outcome<SecurityManager> {
        match url {
            Some(url) => Ok(self.builder().load(&connect(url).await?).await?),
            None => Ok(self.builder().load_without_database()?),
        }
    }

    pub async fn load_with_database(&self) -> Outcome<(SecurityManager, PgPool)> {
        let url = self
            .database_url()
            .ok_or_else(|| Failure::Usage("no database is given; pass `--database URL` or set DATABASE_URL".into()))?;
        let pool = connect(&url).await?;
        Ok((self.builder().load(&pool).await?, pool))
    }
}

async fn connect(url: &str) -> Outcome<PgPool> {
    // The URL may hold a password, so no message repeats it.
    let options = url.parse::<PgConnectOptions>().ok().filter(|_| url.starts_with("postgres"));
    let options = options.ok_or_else(|| {
        Failure::Usage("the database URL is not valid; write it as postgres://user:password@host/database".into())
    })?;
    // A pool would retry until its time is up, and then report only that.
    let first = tokio::time::timeout(CONNECT_TIMEOUT, options.connect()).await;
    first.map_err(|_| sqlx::Error::Io(io::ErrorKind::TimedOut.into()))??.close().await?;
    Ok(PgPoolOptions::new().max_connections(1).connect_lazy_with(options))
}

/// The text of a file, or of standard input for `-`.
pub(super) fn read_input(path: &Path) -> Outcome<String> {
    let failure = |cause: String| Failure::Usage(format!("cannot read `{}`: {cause}", path.display()));
    let source: Box<dyn Read> = if path == Path::new("-") {
        Box::new(io::stdin())
    } else {
        Box::new(std::fs::File::open(path).map_err(|error| failure(error.to_string()))?)
    };
    let mut bytes = Vec::new();
    let limit = MAX_INPUT_MIB << 20;
    if source.take(limit + 1).read_to_end(&mut bytes).map_err(|error| failure(error.to_string()))? as u64 > limit {
        return Err(failure(format!("it is larger than {MAX_INPUT_MIB} MiB")));
    }
    text::decode(&bytes).map_err(failure)
}

/// The statement that an argument gives: itself, or standard input for `-`.
pub(super) fn statement(argument: String) -> Outcome<String> {
    if argument == "-" { read_input(Path::new("-")) } else { Ok(argument) }
}
