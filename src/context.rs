//! A principal's view of the policy.

use std::fmt;
use std::sync::Arc;

use arc_swap::ArcSwap;

use crate::manager::Engine;
use crate::policy::{Evaluator, Login, Principal};
use crate::rewrite::Circumstances;
use crate::translate::NewRows;
use crate::{Refusal, SecurityManager};

/// One principal under one version of the policy.
pub(crate) struct Session {
    pub engine: Arc<Engine>,
    /// None if it is privileged.
    login: Option<Login>,
    pub new_rows: NewRows,
}

impl Session {
    fn new(engine: Arc<Engine>, principal: Option<&Arc<Principal>>) -> Arc<Self> {
        let login = principal.map(|principal| Login::new(Arc::clone(&engine.policy), Arc::clone(principal)));
        Arc::new(Self { engine, login, new_rows: NewRows::default() })
    }

    /// None if it is privileged.
    pub fn login(&self) -> Option<&Login> {
        self.login.as_ref()
    }
}

/// The policy, reduced to the rules that concern one principal. It follows reloads, and is cheap to clone.
#[derive(Clone)]
pub struct SecurityContext(Arc<Inner>);

struct Inner {
    manager: SecurityManager,
    principal: Option<Arc<Principal>>,
    session: ArcSwap<Session>,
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
        let session = ArcSwap::new(Session::new(manager.0.engine.load_full(), principal.as_ref()));
        Self(Arc::new(Inner { manager, principal, session }))
    }

    pub(crate) fn manager(&self) -> &SecurityManager {
        &self.0.manager
    }

    /// The session under the policy in force.
    pub(crate) fn session(&self) -> Arc<Session> {
        let (session, engine) = (self.0.session.load_full(), self.manager().0.engine.load());
        if Arc::ptr_eq(&session.engine, &engine) {
            return session;
        }
        let session = Session::new(Arc::clone(&engine), self.0.principal.as_ref());
        self.0.session.store(Arc::clone(&session));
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
        let evaluator = Evaluator::new(login);
        let (secured, values) = session.engine.cache.secure(sql, &evaluator, &Circumstances::UNBOUND)?;
        Ok(secured.inlined(&values))
    }
}

impl fmt::Debug for SecurityContext {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let principal = self.principal().map_or("(privileged)", |principal| principal.name().unwrap_or("(anonymous)"));
        f.debug_struct("SecurityContext").field("principal", &principal).finish_non_exhaustive()
    }
}
