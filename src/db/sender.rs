//! The one way from a handle to the database.

use std::sync::Arc;

use futures_util::{StreamExt, TryStreamExt, stream};
use sqlx::{Arguments, AssertSqlSafe, SqlSafeStr, SqlStr};

use super::Backend;
use super::driver::{Outgoing, Steps, Wire};
use super::new_keys::NewKeys;
use crate::context::Session;
use crate::policy::{Evaluator, Login};
use crate::rewrite::{self, Circumstances, Denial, Secured};
use crate::sql::Refusal;

/// A principal under one policy, at the moment of sending a statement.
#[derive(Clone)]
pub(super) struct Sender {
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
        Circumstances { parameters, new_rows: self.new_keys.is_some().then(|| self.session.new_rows.tables()) }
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

    pub fn send<'c, DB: Backend>(
        self,
        wire: Wire<'c, DB>,
        outgoing: Result<Outgoing<DB>, sqlx::Error>,
    ) -> Steps<'c, DB> {
        outgoing
            .and_then(|outgoing| self.try_send(wire, outgoing))
            .unwrap_or_else(|error| stream::iter([Err(error)]).boxed())
    }

    fn try_send<'c, DB: Backend>(
        &self,
        wire: Wire<'c, DB>,
        outgoing: Outgoing<DB>,
    ) -> Result<Steps<'c, DB>, sqlx::Error> {
        let Some(login) = self.login_on::<DB>()? else {
            tracing::info!(target: "rowguard", "sent a privileged statement");
            return Ok(DB::send_as_it_is(wire, outgoing));
        };
        let evaluator = Evaluator::new(login);
        let circumstances = self.circumstances(outgoing.arguments.as_ref().map_or(0, Arguments::len));
        let secured = self.session.engine.cache.secure(outgoing.sql.as_str(), &evaluator, &circumstances);
        let (secured, values) = secured.map_err(|refusal| self.refused(refusal))?;
        if let Some(denial) = &secured.denied {
            return Err(self.denied(denial));
        }
        self.session.new_rows.add(&secured.inserts_into);
        let steps = DB::send_secured(wire, outgoing, (&secured, &values), self.new_keys.clone())?;
        Ok(if secured.writes { self.as_a_write::<DB>(steps, secured) } else { steps })
    }

    /// The steps of a write, in which the error of a failed check is its denial.
    fn as_a_write<'c, DB: Backend>(&self, steps: Steps<'c, DB>, secured: Arc<Secured>) -> Steps<'c, DB> {
        let sender = self.clone();
        let translated = move |error: sqlx::Error| {
            let denial = error.as_database_error().and_then(|cause| secured.denial(&cause.code()?, cause.message()));
            denial.map_or(error, |denial| sender.denied(denial))
        };
        steps.map_err(translated).boxed()
    }

    /// The text to prepare or describe. It has no guards, so that running it through a handle secures it just once.
    pub fn describable<DB: Backend>(&self, sql: SqlStr) -> Result<SqlStr, sqlx::Error> {
        let Some(login) = self.login_on::<DB>()? else { return Ok(sql) };
        let text =
            rewrite::for_description(sql.as_str(), &Evaluator::new(login)).map_err(|refusal| self.refused(refusal))?;
        Ok(AssertSqlSafe(text).into_sql_str())
    }

    pub fn failed_commit<DB: Backend>(&self, error: sqlx::Error) -> sqlx::Error {
        if self.session.login().is_some() { DB::concealed_at_commit(error) } else { error }
    }

    fn principal(&self) -> Option<&str> {
        self.session.login().and_then(|login| login.principal.name())
    }

    pub fn refused(&self, refusal: Refusal) -> sqlx::Error {
        tracing::warn!(target: "rowguard", principal = self.principal(), reason = refusal.kind, "refused a statement");
        refusal.into()
    }

    fn denied(&self, denial: &Denial) -> sqlx::Error {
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
