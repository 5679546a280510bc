//! The one way from a handle to the database.

use std::sync::Arc;

use futures_util::stream::{self, BoxStream};
use futures_util::{StreamExt, TryStreamExt, future};
use sqlx::error::BoxDynError;
use sqlx::postgres::{PgArguments, PgQueryResult, PgRow, PgStatement};
use sqlx::{Arguments, AssertSqlSafe, Connection, Either, Execute, PgConnection, Postgres, SqlSafeStr, SqlStr};

use super::arguments::Argument;
use super::error;
use super::wire::{Purpose, Wire};
use crate::context::Session;
use crate::policy::Evaluator;
use crate::rewrite::{self, Circumstances, Denial, Secured, Values};
use crate::sql::Refusal;

pub(super) type Step = Either<PgQueryResult, PgRow>;

/// A principal under one policy, at the moment of sending a statement.
pub(super) struct Sender {
    pub session: Arc<Session>,
    pub in_transaction: bool,
}

/// A statement as it goes to sqlx.
pub(super) struct Outgoing {
    sql: SqlStr,
    arguments: Option<PgArguments>,
    persistent: bool,
}

impl Execute<'_, Postgres> for Outgoing {
    fn sql(self) -> SqlStr {
        self.sql
    }

    fn statement(&self) -> Option<&PgStatement> {
        None
    }

    fn take_arguments(&mut self) -> Result<Option<PgArguments>, BoxDynError> {
        Ok(self.arguments.take())
    }

    fn persistent(&self) -> bool {
        self.persistent
    }
}

impl Outgoing {
    pub fn of<'q>(mut query: impl Execute<'q, Postgres>) -> Result<Self, sqlx::Error> {
        Ok(Self {
            arguments: query.take_arguments().map_err(sqlx::Error::Encode)?,
            persistent: query.persistent(),
            sql: query.sql(),
        })
    }

    pub fn with_text(text: String) -> Result<Self, sqlx::Error> {
        let mut arguments = PgArguments::default();
        arguments.add(text).map_err(sqlx::Error::Encode)?;
        Ok(Self { sql: SqlStr::from_static(""), arguments: Some(arguments), persistent: true })
    }

    /// sqlx does not tell whether its statement cache is off, only that it is empty.
    pub fn may_be_unnamed_on(&self, connection: &PgConnection) -> bool {
        self.arguments.is_some() && (!self.persistent || connection.cached_statements_size() == 0)
    }

    /// Puts the secured statement in the place of the caller's.
    pub fn replace(&mut self, secured: &Secured, values: &Values<'_>) -> Result<(), sqlx::Error> {
        // Without arguments sqlx uses the simple protocol, whose results are text. That stays so.
        let Some(arguments) = &mut self.arguments else {
            self.sql = AssertSqlSafe(secured.inlined(values)).into_sql_str();
            return Ok(());
        };
        self.sql = AssertSqlSafe(Arc::clone(secured.text())).into_sql_str();
        secured
            .parameters(values)
            .try_for_each(|(input, value)| arguments.add(Argument(input, value)).map_err(sqlx::Error::Encode))
    }
}

impl Sender {
    pub fn circumstances(&self, parameters: usize) -> Circumstances {
        Circumstances { parameters, new_rows: self.in_transaction.then(|| self.session.new_rows.tables()) }
    }

    /// The statement to send, and its secured form unless the handle is privileged.
    fn prepare<'q>(&self, query: impl Execute<'q, Postgres>) -> Result<(Outgoing, Option<Arc<Secured>>), sqlx::Error> {
        let mut outgoing = Outgoing::of(query)?;
        let Some(login) = self.session.login() else {
            tracing::info!(target: "rowguard", "sent a privileged statement");
            return Ok((outgoing, None));
        };
        let evaluator = Evaluator::new(login);
        let circumstances = self.circumstances(outgoing.arguments.as_ref().map_or(0, Arguments::len));
        let (secured, values) = self
            .session
            .engine
            .cache
            .secure(outgoing.sql.as_str(), &evaluator, &circumstances)
            .map_err(|refusal| self.refused(refusal))?;
        if let Some(denial) = &secured.denied {
            return Err(self.denied(denial));
        }
        outgoing.replace(&secured, &values)?;
        self.session.new_rows.add(&secured.inserts_into);
        Ok((outgoing, Some(secured)))
    }

    pub fn steps<'c, 'q>(
        self,
        wire: Wire<'c>,
        query: impl Execute<'q, Postgres>,
    ) -> BoxStream<'c, Result<Step, sqlx::Error>> {
        match self.prepare(query) {
            Ok((outgoing, Some(secured))) if secured.writes => {
                let discards = secured.discards_rows;
                wire.steps(outgoing, Purpose::Write)
                    .try_filter(move |step| future::ready(step.is_left() || !discards))
                    .map_err(move |cause| error::translate(cause, &secured, |denial| self.denied(denial)))
                    .boxed()
            }
            Ok((outgoing, Some(_))) => wire.steps(outgoing, Purpose::Read),
            Ok((outgoing, None)) => wire.steps(outgoing, Purpose::Privileged),
            Err(error) => stream::iter([Err(error)]).boxed(),
        }
    }

    /// The text to prepare or describe. It has no guards, so that running it through a handle secures it just once.
    pub fn describable(&self, sql: SqlStr) -> Result<SqlStr, sqlx::Error> {
        let Some(login) = self.session.login() else { return Ok(sql) };
        let text =
            rewrite::for_description(sql.as_str(), &Evaluator::new(login)).map_err(|refusal| self.refused(refusal))?;
        Ok(AssertSqlSafe(text).into_sql_str())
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
