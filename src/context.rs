//! A principal's view of the policy.

use std::fmt;
use std::sync::{Arc, PoisonError, RwLock};

use crate::manager::Engine;
use crate::policy::{Evaluator, Login, Principal};
use crate::rewrite::{Circumstances, Reliance};
use crate::sql::Style;
use crate::survey::Survey;
use crate::translate::NewRows;
use crate::{Refusal, SecurityManager};

/// One principal under one version of the policy.
pub(crate) struct Session {
    pub engine: Arc<Engine>,
    /// None if it is privileged.
    login: Option<Login>,
    pub new_rows: NewRows,
    pub survey: Arc<Survey>,
}

impl Session {
    fn new(engine: Arc<Engine>, principal: Option<&Arc<Principal>>) -> Arc<Self> {
        let login = principal.map(|principal| Login::new(Arc::clone(&engine.policy), Arc::clone(principal)));
        let survey = engine.surveys.of(principal.and_then(|principal| principal.schema_name()));
        Arc::new(Self { engine, login, new_rows: NewRows::default(), survey })
    }

    /// None if it is privileged.
    pub fn login(&self) -> Option<&Login> {
        self.login.as_ref()
    }

    /// The schema that the principal's statements mean in the place of the template.
    pub fn tenant(&self) -> Option<&str> {
        self.login.as_ref()?.principal.schema_name()
    }

    /// The dialect and the tenant's schema in which SQL is printed. It fails if the principal's schema is no tenant's.
    pub fn style(&self) -> Result<Style<'_>, Refusal> {
        let dialect = self.engine.policy.dialect();
        let Some(schema) = self.tenant() else { return Ok(dialect.into()) };
        // Postgres would cut a longer name to another, and the name goes into quotes of both kinds.
        let is_plain = (1..=63).contains(&schema.len()) && !schema.contains(['"', '\'', '\\', '\0']);
        match self.engine.policy.model.as_ref().and_then(|model| model.tenants.as_ref()) {
            Some(tenants) if is_plain && tenants.holds(schema) => {
                Ok(Style { dialect, moved: Some((&tenants.template, schema)) })
            }
            _ => {
                let cause = format!("`{}` is no tenant's schema", schema.escape_debug());
                Err(Refusal::new(
                    "tenant's schema",
                    cause,
                    "choose one that fits `schemas` under `[tenants]` in rowguard.toml",
                ))
            }
        }
    }

    /// For a statement outside a transaction.
    pub fn circumstances(&self, parameters: usize) -> Circumstances {
        Circumstances {
            parameters,
            new_rows: None,
            drift: self.survey.drift(),
            is_for_a_tenant: self.tenant().is_some(),
        }
    }

    /// Fails if the statement's text could be right only after a look at the database.
    fn may_show(&self, reliance: &Reliance) -> Result<(), Refusal> {
        self.keep_to_the_tenant(reliance)?;
        if self.tenant().is_some() && !reliance.defaults.is_empty() {
            let construct = "a checked `DEFAULT` for a tenant, without its database,";
            return Err(Refusal::unsupported(construct, "send it through a handle"));
        }
        Ok(())
    }

    /// Fails if the statement names another tenant's schema.
    pub fn keep_to_the_tenant(&self, reliance: &Reliance) -> Result<(), Refusal> {
        let Some(other) = reliance.schemas.iter().find(|schema| Some(schema.as_str()) != self.tenant()) else {
            return Ok(());
        };
        let cause =
            format!("it names the schema `{other}`, and the principal's is `{}`", self.tenant().unwrap_or_default());
        Err(Refusal::new("tenant's schema", cause, "use a context for that schema"))
    }
}

/// The policy, reduced to the rules that concern one principal. It follows reloads, and is cheap to clone.
#[derive(Clone)]
pub struct SecurityContext(Arc<Inner>);

struct Inner {
    manager: SecurityManager,
    principal: Option<Arc<Principal>>,
    session: RwLock<Arc<Session>>,
}

impl SecurityManager {
    /// The context in which a principal acts. It is cheap: make one for each request.
    ///
    /// ```
    #[doc = crate::doctests::demo!(security)]
    /// // Only one project is published.
    /// let db = security.context(rowguard::Principal::anonymous()).secure(&pool);
    /// assert_eq!(sqlx::query("select name from project").fetch_all(&db).await?.len(), 1);
    /// # Ok(()) }
    /// ```
    pub fn context(&self, principal: Principal) -> SecurityContext {
        SecurityContext::new(self.clone(), Some(Arc::new(principal)))
    }

    /// A context without any check. Its handles send each statement as it is, and its guards grant.
    ///
    /// ```
    #[doc = crate::doctests::demo!(security)]
    /// let db = security.privileged().secure(&pool);
    /// assert_eq!(sqlx::query("select * from project").fetch_all(&db).await?.len(), 4);
    /// # Ok(()) }
    /// ```
    pub fn privileged(&self) -> SecurityContext {
        SecurityContext::new(self.clone(), None)
    }
}

impl SecurityContext {
    fn new(manager: SecurityManager, principal: Option<Arc<Principal>>) -> Self {
        let session = RwLock::new(Session::new(manager.0.engine.load_full(), principal.as_ref()));
        Self(Arc::new(Inner { manager, principal, session }))
    }

    pub(crate) fn manager(&self) -> &SecurityManager {
        &self.0.manager
    }

    /// The session under the policy in force.
    pub(crate) fn session(&self) -> Arc<Session> {
        let session = Arc::clone(&self.0.session.read().unwrap_or_else(PoisonError::into_inner));
        let engine = self.manager().0.engine.load();
        if Arc::ptr_eq(&session.engine, &engine) {
            return session;
        }
        let session = Session::new(Arc::clone(&engine), self.0.principal.as_ref());
        *self.0.session.write().unwrap_or_else(PoisonError::into_inner) = Arc::clone(&session);
        session
    }

    /// Who acts; none in a privileged context.
    pub fn principal(&self) -> Option<&Principal> {
        self.0.principal.as_deref()
    }

    /// The statement that a handle would send for `sql`, with the principal's values written into it.
    ///
    /// It is for reading, and for psql or `EXPLAIN`. The caller's `$n` stay as they are.
    ///
    /// ```
    #[doc = crate::doctests::demo!(ben)]
    /// let secured = ben.secured_sql("select name from project")?;
    ///
    /// // It needs no handle to give ben's rows.
    /// assert_eq!(sqlx::query(sqlx::AssertSqlSafe(secured)).fetch_all(&pool).await?.len(), 3);
    /// # Ok(()) }
    /// ```
    pub fn secured_sql(&self, sql: &str) -> Result<String, Refusal> {
        let session = self.session();
        let Some(login) = session.login() else { return Ok(sql.to_owned()) };
        let (evaluator, style) = (Evaluator::new(login), session.style()?);
        let secured = session.engine.cache.secure(sql, &evaluator, &session.circumstances(Circumstances::UNBOUND));
        let (secured, values) = secured.map_err(|refusal| refusal.for_tenant(session.tenant()))?;
        session.may_show(&secured.reliance)?;
        Ok(secured.inlined(&values, style))
    }

    /// Likewise in a layout, after the lines that explain its guards.
    #[cfg(feature = "cli")]
    pub(crate) fn explained_sql(
        &self,
        sql: &str,
        layout: crate::sql::Layout,
    ) -> Result<(Vec<String>, String), Refusal> {
        let session = self.session();
        let Some(login) = session.login() else { return Ok((Vec::new(), sql.to_owned())) };
        let (evaluator, style) = (Evaluator::new(login), session.style()?);
        let explained =
            crate::rewrite::explained(sql, &evaluator, &session.circumstances(Circumstances::UNBOUND), layout);
        let (secured, lines) = explained.map_err(|refusal| refusal.for_tenant(session.tenant()))?;
        session.may_show(&secured.reliance)?;
        Ok((lines, secured.inlined(&secured.first_values(&evaluator)?, style)))
    }
}

impl fmt::Debug for SecurityContext {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let principal = self.principal().map_or("(privileged)", |principal| principal.name().unwrap_or("(anonymous)"));
        f.debug_struct("SecurityContext").field("principal", &principal).finish_non_exhaustive()
    }
}
