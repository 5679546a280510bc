//! On whose behalf a handle sends, and how their refusals and denials are reported.

use std::sync::Arc;

use sqlx::{AssertSqlSafe, SqlSafeStr, SqlStr};

use super::Backend;
use super::new_keys::NewKeys;
use crate::context::Session;
use crate::policy::{Evaluator, Login};
use crate::rewrite::{self, Circumstances, Denial};
use crate::sql::Refusal;

/// A principal under one policy, at the moment of sending a statement.
#[derive(Clone)]
pub(crate) struct Sender {
    pub session: Arc<Session>,
    /// None outside a transaction.
    pub new_keys: Option<NewKeys>,
}

impl Sender {
    pub fn outside_a_transaction(session: Arc<Session>) -> Self {
        Self { session, new_keys: None }
    }

    pub fn for_a_transaction(session: Arc<Session>) -> Self {
        Self { session, new_keys: Some(NewKeys::default()) }
    }

    pub fn circumstances(&self, parameters: usize) -> Circumstances {
        let new_rows = self.new_keys.is_some().then(|| self.session.new_rows.tables());
        Circumstances { new_rows, ..self.session.circumstances(parameters) }
    }

    /// None if it is privileged. A statement that was secured for one database would mean something else in another.
    pub fn login_on<DB: Backend>(&self) -> Result<Option<&Login>, sqlx::Error> {
        match self.session.login().map(|login| (login, &login.policy.model)) {
            Some((_, Some(model))) if model.dialect != DB::DIALECT => {
                let cause = format!("the policy was loaded from {}, and this is {}", model.dialect, DB::DIALECT);
                Err(self.refused(Refusal::new("other database", cause, "load it from the database that it guards")))
            }
            found => Ok(found.map(|(login, _)| login)),
        }
    }

    /// The text to prepare or describe. It has no guards, so that running it through a handle secures it just once.
    pub fn describable<DB: Backend>(&self, sql: SqlStr) -> Result<SqlStr, sqlx::Error> {
        let Some(login) = self.login_on::<DB>()? else { return Ok(sql) };
        let described = || {
            let circumstances = self.session.circumstances(Circumstances::UNBOUND);
            let (secured, _) =
                self.session.engine.cache.secure(sql.as_str(), &Evaluator::new(login), &circumstances)?;
            self.session.keep_to_the_tenant(&secured.reliance)?;
            rewrite::for_description(sql.as_str(), self.session.style()?, &secured, login)
        };
        Ok(AssertSqlSafe(described().map_err(|refusal| self.refused(refusal))?).into_sql_str())
    }

    pub fn failed_commit<DB: Backend>(&self, error: sqlx::Error) -> sqlx::Error {
        if self.session.login().is_some() { DB::concealed_at_commit(error) } else { error }
    }

    fn principal(&self) -> Option<&str> {
        self.session.login().and_then(|login| login.principal.name())
    }

    pub fn refused(&self, refusal: Refusal) -> sqlx::Error {
        tracing::warn!(target: "rowguard", principal = self.principal(), reason = refusal.kind, "refused a statement");
        refusal.for_tenant(self.session.tenant()).into()
    }

    pub fn denied(&self, denial: &Denial) -> sqlx::Error {
        tracing::info!(
            target: "rowguard",
            principal = self.principal(),
            entity = denial.entity(),
            field = denial.field(),
            permission = denial.permission(),
            rule = denial.rule.as_deref(),
            "denied a write",
        );
        denial.clone().into()
    }
}
