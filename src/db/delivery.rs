//! Gets a principal's statement to the database, secured for the tables as they are now.
//!
//! It is secured for what is known of them. If the database then misses a column, the tables are looked at, and the
//! statement is secured and sent anew. In a transaction of Postgres's that error would be final, so the look comes first.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use async_stream::try_stream;
use futures_util::{StreamExt, stream};
use sqlx::{Arguments, Connection, Error};

use super::Backend;
use super::driver::{Line, Outgoing, Steps, Wire};
use super::sender::Sender;
use crate::model::{Model, TableId};
use crate::policy::{Evaluator, Login};
use crate::rewrite::{Circumstances, Drift, Question, Reliance, Secured};
use crate::sql::Refusal;

pub(super) enum Request<'q, DB: Backend> {
    Statement(Outgoing<DB>),
    Question(Question<'q>),
}

type Attempt<DB> = (Arc<Secured>, <DB as super::driver::Driver>::Ready);

impl Sender {
    pub(super) fn send<'c, DB: Backend>(
        self,
        wire: Wire<'c, DB>,
        outgoing: Result<Outgoing<DB>, Error>,
    ) -> Steps<'c, DB> {
        match outgoing.and_then(|outgoing| Ok((outgoing, self.login_on::<DB>()?.is_some()))) {
            Ok((outgoing, true)) => self.deliver(wire, Request::Statement(outgoing)),
            Ok((outgoing, false)) => {
                tracing::info!(target: "rowguard", "sent a privileged statement");
                DB::send_as_it_is(wire, outgoing)
            }
            Err(error) => stream::iter([Err(error)]).boxed(),
        }
    }

    pub(super) fn deliver<'c, DB: Backend>(self, wire: Wire<'c, DB>, request: Request<'c, DB>) -> Steps<'c, DB> {
        Box::pin(try_stream! {
            let (survey, mut drift) = (&self.session.survey, self.session.survey.drift());
            let mut attempt = self.attempt(&request, drift.clone());
            // Unless a column that was gone may be back, a refusal needs no connection.
            if drift.is_none() {
                attempt = Ok(attempt?);
            }
            let mut line = wire.line().await?;
            let is_final = line.connection().is_in_transaction() && DB::DIALECT.errors_end_transactions;
            if attempt.is_err() {
                drift = self.look(&mut line, &Reliance::default()).await?;
                attempt = self.attempt(&request, drift.clone());
            }
            let (mut secured, mut ready) = attempt?;
            if survey.is_due(&secured.reliance, is_final) {
                let now = self.look(&mut line, &secured.reliance).await?;
                if std::mem::replace(&mut drift, now) != drift {
                    (secured, ready) = self.attempt(&request, drift.clone())?;
                }
                survey.check(&secured.reliance).map_err(|refusal| self.refused(refusal))?;
            }
            self.vet_fields(&mut line, &secured).await?;

            let mut steps = DB::send_secured(&mut line, ready);
            let mut step = steps.next().await;
            if let Some(Err(Error::Database(cause))) = &step && DB::may_be_drift(&**cause) {
                steps.for_each(async |_| {}).await;
                survey.doubt(&secured.reliance);
                let now = if is_final { None } else { self.look(&mut line, &secured.reliance).await.ok() };
                steps = stream::empty().boxed();
                if let Some(now) = now.filter(|now| *now != drift) {
                    (secured, ready) = self.attempt(&request, now)?;
                    survey.check(&secured.reliance).map_err(|refusal| self.refused(refusal))?;
                    steps = DB::send_secured(&mut line, ready);
                    step = steps.next().await;
                }
            }
            while let Some(outcome) = step {
                let outcome = outcome.map_err(|error| self.explained(error, &secured))?;
                if !secured.reliance.doubtful_fields.is_empty() {
                    secured.has_only_fields.store(true, Ordering::Relaxed);
                }
                yield outcome;
                step = steps.next().await;
            }
        })
    }

    fn login_and_model(&self) -> Result<(&Login, &Model), Error> {
        let login = self.session.login();
        let both = login.and_then(|login| Some((login, login.policy.model.as_ref()?)));
        both.ok_or_else(|| self.refused(Refusal::without_a_model()))
    }

    fn attempt<DB: Backend>(&self, request: &Request<'_, DB>, drift: Option<Arc<Drift>>) -> Result<Attempt<DB>, Error> {
        let (evaluator, refused) = (Evaluator::new(self.login_and_model()?.0), |refusal| self.refused(refusal));
        self.session.style().map_err(refused)?;
        let circumstances = |parameters| Circumstances { drift, ..self.circumstances(parameters) };
        let asked;
        let (secured, values, caller) = match request {
            Request::Statement(caller) => {
                let circumstances = circumstances(caller.arguments.as_ref().map_or(0, Arguments::len));
                let secured = self.session.engine.cache.secure(caller.sql.as_str(), &evaluator, &circumstances);
                let (secured, values) = secured.map_err(refused)?;
                (secured, values, caller)
            }
            Request::Question(question) => {
                let (secured, keys) = question.query(&evaluator, &circumstances(1)).map_err(refused)?;
                let values = secured.values(&evaluator).unwrap_or_default();
                asked = DB::bound(String::new(), sea_query::Values(vec![keys.into()]))?;
                (Arc::new(secured), values, &asked)
            }
        };
        self.session.keep_to_the_tenant(&secured.reliance).map_err(refused)?;
        if let Some(denial) = &secured.denied {
            return Err(self.denied(denial));
        }
        self.session.new_rows.add(&secured.inserts_into);
        let ready = DB::ready(caller, (&secured, &values), &self.session, self.new_keys.as_ref())?;
        Ok((secured, ready))
    }

    /// Looks at the statement's tables, or without any, at those that are known to differ. Returns how they differ now.
    async fn look<DB: Backend>(
        &self,
        line: &mut Line<'_, DB>,
        reliance: &Reliance,
    ) -> Result<Option<Arc<Drift>>, Error> {
        let (survey, (_, model)) = (&self.session.survey, self.login_and_model()?);
        let mut tables: Vec<TableId> = reliance.tables.keys().copied().collect();
        if tables.is_empty() {
            tables.extend(survey.drift().iter().flat_map(|drift| drift.columns.keys().copied()));
        }
        let names: Vec<_> = tables.iter().map(|table| survey.place_of(model, &model[*table].id)).collect();
        let shapes = if names.is_empty() { Vec::new() } else { DB::shapes(line.connection(), &names).await? };
        Ok(survey.record(model, &tables, &shapes, reliance))
    }

    /// Refuses `value.name` if a function of that name has been created since load.
    async fn vet_fields<DB: Backend>(&self, line: &mut Line<'_, DB>, secured: &Secured) -> Result<(), Error> {
        if secured.reliance.doubtful_fields.is_empty() || secured.has_only_fields.load(Ordering::Relaxed) {
            return Ok(());
        }
        let (names, (_, model)) =
            (Vec::from_iter(secured.reliance.doubtful_fields.iter().cloned()), self.login_and_model()?);
        for function in DB::field_functions(line.connection(), &names).await? {
            let tenants = model.tenants.as_ref().filter(|tenants| tenants.holds(&function.schema));
            let schema = tenants.map_or(&function.schema, |tenants| &tenants.template);
            if !model.routines.candidates(Some(schema), &function.name).any(|routine| routine.allowed) {
                return Err(self.refused(Refusal::of_field(&function.name)));
            }
        }
        Ok(())
    }

    /// The error of a failed check is its denial.
    fn explained(&self, error: Error, secured: &Secured) -> Error {
        let Some(cause) = error.as_database_error() else { return error };
        match (
            cause.code().and_then(|code| secured.denial(&code, cause.message())),
            cause.try_downcast_ref::<Refusal>(),
        ) {
            (Some(denial), _) => self.denied(denial),
            (_, Some(refusal)) => self.refused(refusal.clone()),
            _ => error,
        }
    }
}
