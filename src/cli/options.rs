//! The options that all commands share, and what they load.

use std::cell::OnceCell;
use std::path::{Path, PathBuf};

use chrono::{DateTime, Utc};
use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use serde_json::Value;

use super::connect::connect;
use super::output::{Format, note};
use super::{Failure, Outcome, json};
use crate::analysis::database::AnyTransaction;
use crate::analysis::persona::Persona;
use crate::catalog::AnyPool;
use crate::model::{Catalog, snapshot};
use crate::{Language, PolicyError, PolicySource, Principal, SecurityManager, SecurityManagerBuilder};

pub(super) const NO_DATABASE: &str = "no database is given; pass `--database URL` or set DATABASE_URL";

#[derive(Args)]
pub(super) struct Options {
    /// The policy: a folder or a file
    #[arg(long, global = true, value_name = "PATH", default_value = "acl")]
    pub policy: PathBuf,

    /// The policy's language [default: told from the files]
    #[arg(long, global = true, value_parser = language())]
    language: Option<Language>,

    /// The oidcproxy policy set to evaluate, except for an entity that rowguard.toml gives one
    #[arg(long, global = true, value_name = "ID")]
    pub policy_set: Option<String>,

    /// Let the Qlik Sense rules that are disabled count
    #[arg(long, global = true)]
    pub preview_disabled: bool,

    /// The database: postgres://… or sqlite://FILE [default: DATABASE_URL]
    #[arg(long, global = true, value_name = "URL")]
    pub database: Option<String>,

    /// The principal's name; anonymous without it
    #[arg(long = "as", global = true, value_name = "NAME", value_parser = name, help_heading = "Principal")]
    name: Option<String>,

    /// The value of `principal.user_id`
    #[arg(long, global = true, value_name = "VALUE", allow_negative_numbers = true, help_heading = "Principal")]
    user_id: Option<String>,

    /// A role; repeat it for more
    #[arg(long = "role", global = true, value_name = "ROLE", help_heading = "Principal")]
    roles: Vec<String>,

    /// An attribute, whose value is JSON if it parses and else text; repeat it for more
    #[arg(long = "attr", global = true, value_name = "KEY=VALUE", value_parser = attribute, help_heading = "Principal")]
    attributes: Vec<(String, String)>,

    /// A value of the environment, such as `context=qmc`, read as an attribute is; repeat it for more
    #[arg(long = "env", global = true, value_name = "KEY=VALUE", value_parser = attribute, help_heading = "Principal")]
    environment: Vec<(String, String)>,

    /// The tenant's schema, for a policy with `[tenants]` in its rowguard.toml
    #[arg(long, global = true, value_name = "NAME", help_heading = "Principal")]
    schema: Option<String>,

    /// Fixes the clock, as in 2025-12-23T10:00:00Z
    #[arg(long, global = true, value_name = "RFC3339", value_parser = instant)]
    now: Option<DateTime<Utc>>,

    /// How to print results
    #[arg(long, global = true, default_value = "table")]
    pub format: Format,

    #[arg(skip)]
    opened: OnceCell<AnyPool>,
}

fn language() -> impl TypedValueParser<Value = Language> {
    const NAMES: [(&str, Language); 4] = [
        ("acl", Language::Acl),
        ("qlik-core", Language::QlikCore),
        ("qlik-sense", Language::QlikSense),
        ("oidcproxy", Language::Oidcproxy),
    ];
    PossibleValuesParser::new(NAMES.map(|(name, _)| name))
        .try_map(|given| NAMES.iter().find(|(name, _)| *name == given).map(|(_, language)| *language).ok_or("unknown"))
}

fn name(text: &str) -> Result<String, &'static str> {
    if text.is_empty() { Err("leave the option out for the anonymous principal") } else { Ok(text.to_owned()) }
}

fn attribute(text: &str) -> Result<(String, String), String> {
    let (key, value) = text.split_once('=').filter(|(key, _)| !key.is_empty()).ok_or("write it as KEY=VALUE")?;
    match key {
        "user_id" => Err("the user id is set with `--user-id`".into()),
        _ => Ok((key.to_owned(), value.to_owned())),
    }
}

fn value_of(text: &str) -> Value {
    serde_json::from_str(&json::with_exact_numbers(text)).unwrap_or_else(|_| text.into())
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
        let principal = self.schema.iter().fold(principal, Principal::schema);
        let principal = self
            .environment
            .iter()
            .fold(principal, |principal, (key, value)| principal.environment(key, value_of(value)));
        self.attributes.iter().fold(principal, |mut principal, (key, value)| {
            principal.may_respell_numbers |= value_of(value) != **value && json::respells_a_number(value);
            principal.attribute(key, value_of(value))
        })
    }

    pub fn note_odd_roles(&self) {
        for role in self.roles.iter().filter(|role| role.contains(',') && !role.contains('=')) {
            note(format_args!("note: `{role}` is one role; repeat `--role` for several"));
        }
    }

    pub fn database_url(&self) -> Option<String> {
        self.database.clone().or_else(|| std::env::var("DATABASE_URL").ok()).filter(|url| !url.is_empty())
    }

    pub fn source(&self) -> PolicySource {
        PolicySource::from(&self.policy)
    }

    /// The principal that the options describe, if they say anything of one.
    pub fn persona(&self) -> Option<Persona> {
        let principal = Some(self.principal()).filter(|principal| *principal != Principal::anonymous())?;
        Some(Persona::exactly(self.name.as_deref().unwrap_or("as given"), principal))
    }

    /// The policy at `path`. Its clock stands still: at `--now`, else at `now`, else at this instant.
    pub fn compile(
        &self,
        path: &Path,
        catalog: Option<&Catalog>,
        now: Option<DateTime<Utc>>,
    ) -> Result<SecurityManager, PolicyError> {
        let now = self.now.or(now).unwrap_or_else(Utc::now);
        let builder = SecurityManager::builder(path).clock(move || now);
        let builder = self.language.into_iter().fold(builder, SecurityManagerBuilder::language);
        let builder = self.policy_set.iter().fold(builder, SecurityManagerBuilder::policy_set);
        if self.preview_disabled { builder.preview_disabled_rules() } else { builder }
            .load_with_catalog(catalog.cloned())
    }

    /// The policy, bound to the schema.
    pub fn load(&self, schema: &Schema) -> Outcome<SecurityManager> {
        Ok(self.compile(&self.policy, schema.catalog.as_ref(), None)?)
    }

    /// That of the database, or without one, of the saved model.
    pub async fn schema(&self) -> Outcome<Schema> {
        self.schema_at(self.database_url().as_deref(), &self.source()).await
    }

    /// That of the database at `url`, or without one, of the model that is saved beside `source`.
    pub async fn schema_at(&self, url: Option<&str>, source: &PolicySource) -> Outcome<Schema> {
        let Some(url) = url else { return Ok(Schema { catalog: snapshot::read(source)?, pool: None }) };
        let (catalog, pool) = self.open(url, source).await?;
        Ok(Schema { catalog: Some(catalog), pool: Some(pool) })
    }

    pub async fn live_schema(&self) -> Outcome<(Catalog, AnyPool)> {
        self.open(&self.database_url().ok_or_else(|| Failure::Usage(NO_DATABASE.into()))?, &self.source()).await
    }

    async fn open(&self, url: &str, source: &PolicySource) -> Outcome<(Catalog, AnyPool)> {
        let pool = connect(url).await?;
        self.opened.get_or_init(|| pool.clone());
        Ok((pool.read_catalog(source).await?, pool))
    }

    /// Closes the database, if the command has opened one.
    pub async fn close(&self) {
        if let Some(pool) = self.opened.get() {
            pool.close().await;
        }
    }
}

/// What a policy is bound to.
#[derive(Default)]
pub(super) struct Schema {
    pub catalog: Option<Catalog>,
    /// None if the catalog is a saved one.
    pub pool: Option<AnyPool>,
}

impl Schema {
    pub fn catalog(&self) -> Outcome<&Catalog> {
        self.catalog
            .as_ref()
            .ok_or_else(|| Failure::Usage(format!("{NO_DATABASE}, or save a model with `rowguard model --save`")))
    }

    /// A transaction in which all counts are of the same rows; none without a database.
    pub async fn begin_reading(&self) -> Outcome<Option<AnyTransaction<'static>>> {
        let Some(pool) = &self.pool else { return Ok(None) };
        Ok(Some(pool.begin_reading().await?))
    }
}
