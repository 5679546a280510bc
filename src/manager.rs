//! Loads the policy, and swaps in a new one on reload.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::AtomicU8;

use arc_swap::ArcSwap;
use chrono::{DateTime, Utc};

use crate::catalog::{AnyPool, Database};
use crate::policy::{Options, Policy, Principal};
use crate::rewrite::Cache;
use crate::survey::Surveys;
use crate::{Domain, Language, Obligation, PolicyError, PolicySource};

/// Why a policy did not load.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum LoadError {
    /// The files have errors.
    #[error(transparent)]
    Policy(#[from] PolicyError),
    /// The database's catalog could not be read.
    #[error("cannot read the database's catalog")]
    Database(#[from] sqlx::Error),
}

impl LoadError {
    pub(crate) fn with_cause(&self) -> String {
        match self {
            Self::Policy(_) => self.to_string(),
            Self::Database(cause) => format!("{self}: {cause}"),
        }
    }
}

/// One version of the policy, with the statements that were secured under it.
pub(crate) struct Engine {
    pub policy: Arc<Policy>,
    pub cache: Cache,
    pub surveys: Surveys,
    /// How many more statements go to Postgres unprepared before it is tried again whether connections keep any.
    pub unprepared_sends: AtomicU8,
    /// That of the catalog, from just before it was read.
    catalog_version: Option<String>,
}

impl Engine {
    fn new(policy: Policy, catalog_version: Option<String>) -> Arc<Self> {
        let (policy, unprepared_sends) = (Arc::new(policy), AtomicU8::new(0));
        Arc::new(Self { policy, cache: Cache::new(), surveys: Surveys::new(), unprepared_sends, catalog_version })
    }

    async fn load(options: &Options, pool: Option<&AnyPool>) -> Result<Arc<Self>, LoadError> {
        let Some(pool) = pool else { return Ok(Self::new(Policy::compile(options, None)?, None)) };
        let version = pool.read_version(&options.source).await?;
        let catalog = pool.read_catalog(&options.source).await?;
        Ok(Self::new(Policy::compile(options, Some(catalog))?, Some(version)))
    }
}

/// Holds the policy in force. Load one when the application starts; its clones share it.
#[derive(Clone)]
pub struct SecurityManager(pub(crate) Arc<Shared>);

pub(crate) struct Shared {
    pub engine: ArcSwap<Engine>,
    pub options: Options,
    pub pool: Option<AnyPool>,
    /// Keeps a slow reload from replacing the result of a later one.
    reloading: tokio::sync::Mutex<()>,
}

impl SecurityManager {
    /// Reads the policy at `source`, and binds it to the database's catalog.
    ///
    /// ```
    #[doc = crate::doctests::demo!(pool)]
    /// use rowguard::{PolicySource, SecurityManager};
    ///
    /// let security = SecurityManager::load("acl", &pool).await?;
    ///
    /// // A name that the database lacks is an error.
    /// let misspelt = PolicySource::embedded([("module.acl", "entity(Task): grant access if titel == 'Plan';")]);
    /// let error = SecurityManager::load(misspelt, &pool).await.unwrap_err();
    /// assert!(error.to_string().contains("did you mean `title`?"));
    /// # Ok(()) }
    /// ```
    pub async fn load(source: impl Into<PolicySource>, database: &impl Database) -> Result<Self, LoadError> {
        Self::builder(source).load(database).await
    }

    /// For loading with domains of the application's own, another clock, or no database.
    ///
    /// ```
    #[doc = crate::doctests::demo!(pool)]
    /// use rowguard::{Action, Principal, SecurityManager};
    ///
    /// // A task is frozen once it is overdue, and in 1970 none was.
    /// let security = SecurityManager::builder("acl").clock(|| std::time::UNIX_EPOCH).load(&pool).await?;
    /// let db = security.context(Principal::named("cleo").user_id(3).role("staff")).secure(&pool);
    /// assert!(db.may("Task", 3, Action::update("title")).await?);
    /// # Ok(()) }
    /// ```
    pub fn builder(source: impl Into<PolicySource>) -> SecurityManagerBuilder {
        SecurityManagerBuilder(Options::new(source.into()))
    }

    /// The policy in force.
    pub fn policy(&self) -> Arc<Policy> {
        Arc::clone(&self.0.engine.load().policy)
    }

    /// Reads the files and the catalog again, and puts the result in force at once for all contexts.
    ///
    /// An open transaction keeps the policy that it began with. On an error, the policy in force stays.
    ///
    /// ```
    #[doc = crate::doctests::demo!(ben)]
    /// let db = ben.secure(&pool);
    /// sqlx::query("alter table project add column client text").execute(&pool).await?;
    /// assert!(sqlx::query("select client from project").fetch_all(&db).await.is_err());
    ///
    /// security.reload().await?;
    /// assert_eq!(sqlx::query("select client from project").fetch_all(&db).await?.len(), 3);
    /// # Ok(()) }
    /// ```
    pub async fn reload(&self) -> Result<(), LoadError> {
        self.reload_if(|| true).await.map(drop)
    }

    /// [Reloads](Self::reload) if a migration has changed the catalog since the policy in force was loaded, and says
    /// whether it did. It takes one quick query, so it can be called every few seconds.
    ///
    /// From then on the rules of its table hold for a new column. If it needs one of its own, deploy that first.
    ///
    /// ```
    #[doc = crate::doctests::demo!(security)]
    /// assert!(!security.reload_if_migrated().await?);
    /// sqlx::query("alter table project add column client text").execute(&pool).await?;
    /// assert!(security.reload_if_migrated().await?);
    /// # Ok(()) }
    /// ```
    pub async fn reload_if_migrated(&self) -> Result<bool, LoadError> {
        if self.is_bound_to(self.catalog_version().await?.as_deref()) {
            return Ok(false);
        }
        self.reload_if(|| true).await
    }

    /// None without a database.
    pub(crate) async fn catalog_version(&self) -> Result<Option<String>, LoadError> {
        let Some(pool) = &self.0.pool else { return Ok(None) };
        Ok(Some(pool.read_version(&self.0.options.source).await?))
    }

    pub(crate) fn is_bound_to(&self, catalog_version: Option<&str>) -> bool {
        self.0.engine.load().catalog_version.as_deref() == catalog_version
    }

    /// Reloads, unless `still_wanted` says no once the new policy is ready. Returns what it said.
    pub(crate) async fn reload_if(&self, still_wanted: impl FnOnce() -> bool) -> Result<bool, LoadError> {
        let _one_at_a_time = self.0.reloading.lock().await;
        match Engine::load(&self.0.options, self.0.pool.as_ref()).await {
            _ if !still_wanted() => Ok(false),
            Ok(engine) => {
                let rules = engine.policy.rule_count();
                self.0.engine.store(engine);
                tracing::info!(target: "rowguard", rules, "reloaded the policy");
                Ok(true)
            }
            Err(error) => {
                tracing::error!(target: "rowguard", error = error.with_cause(), "kept the last good policy");
                Err(error)
            }
        }
    }
}

impl fmt::Debug for SecurityManager {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SecurityManager").field("source", &self.0.options.source.path()).finish_non_exhaustive()
    }
}

/// Made by [`SecurityManager::builder`].
#[must_use]
pub struct SecurityManagerBuilder(Options);

impl SecurityManagerBuilder {
    /// Registers a domain of the application's own.
    pub fn domain(mut self, domain: Domain) -> Self {
        self.0.domains.push(domain);
        self
    }

    /// Sets the policy's language, which is otherwise told from its files.
    pub fn language(mut self, language: Language) -> Self {
        self.0.language = Some(language);
        self
    }

    /// Lets the Qlik Sense rules that are disabled count, to see what they would grant.
    pub fn preview_disabled_rules(mut self) -> Self {
        self.0.preview = true;
        self
    }

    /// Gives this oidcproxy policy set to each entity that has no `policy_set` in rowguard.toml.
    pub fn policy_set(mut self, id: impl Into<String>) -> Self {
        self.0.policy_set = Some(id.into());
        self
    }

    /// Supplies `environment.<key>`. The plugin runs when a rule first reads the key, and once for each context.
    pub fn environment_plugin<T: serde::Serialize>(
        mut self,
        key: impl Into<String>,
        plugin: impl Fn(&Principal) -> T + Send + Sync + 'static,
    ) -> Self {
        self.0
            .extensions
            .plugins
            .insert(key.into(), Arc::new(move |principal| serde_json::to_value(plugin(principal)).unwrap_or_default()));
        self
    }

    /// Registers the handler of an oidcproxy obligation. If it fails, the decision is a deny.
    pub fn obligation(
        mut self,
        name: impl Into<String>,
        handler: impl Fn(&Obligation<'_>) -> Result<(), Box<dyn std::error::Error + Send + Sync>> + Send + Sync + 'static,
    ) -> Self {
        self.0.extensions.handlers.insert(name.into(), Arc::new(handler));
        self
    }

    /// Sets the clock behind `now`, which gives a `SystemTime` or a chrono `DateTime`.
    pub fn clock<T: Into<DateTime<Utc>>>(mut self, clock: impl Fn() -> T + Send + Sync + 'static) -> Self {
        self.0.clock = Arc::new(move || clock().into());
        self
    }

    /// Reads the policy, and binds it to the database's catalog.
    pub async fn load(self, database: &impl Database) -> Result<SecurityManager, LoadError> {
        let pool = database.pool()?;
        let engine = Engine::load(&self.0, Some(&pool)).await?;
        Ok(self.manage(engine, Some(pool)))
    }

    /// Reads the policy for checks in memory. Entities and fields are not verified, and every statement is refused.
    pub fn load_without_database(self) -> Result<SecurityManager, PolicyError> {
        self.load_with_catalog(None)
    }

    pub(crate) fn load_with_catalog(
        self,
        catalog: Option<crate::model::Catalog>,
    ) -> Result<SecurityManager, PolicyError> {
        let policy = Policy::compile(&self.0, catalog)?;
        Ok(self.manage(Engine::new(policy, None), None))
    }

    fn manage(self, engine: Arc<Engine>, pool: Option<AnyPool>) -> SecurityManager {
        SecurityManager(Arc::new(Shared {
            engine: ArcSwap::new(engine),
            options: self.0,
            pool,
            reloading: tokio::sync::Mutex::new(()),
        }))
    }
}

impl fmt::Debug for SecurityManagerBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SecurityManagerBuilder").field("source", &self.0.source.path()).finish_non_exhaustive()
    }
}
