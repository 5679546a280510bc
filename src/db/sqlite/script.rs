//! Runs the steps of a secured statement. Of a write all are kept, or none.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use async_stream::try_stream;
use futures_util::{StreamExt, TryFutureExt, TryStreamExt, stream};
use sqlx::sqlite::{SqliteArguments, SqliteQueryResult};
use sqlx::{Arguments, AssertSqlSafe, Connection, Either, Error, Executor, Row, SqlSafeStr, Sqlite, SqliteConnection};

use super::savepoint::Savepoint;
use crate::db::driver::{Outgoing, Step, Steps};
use crate::db::new_keys::NewKeys;
use crate::model::Dialect;
use crate::rewrite::{Secured, Values};
use crate::sql::Refusal;
use crate::translate::Carried;

enum Value {
    Text(String),
    List(Carried),
}

pub(crate) struct Script {
    secured: Arc<Secured>,
    /// The caller's, which come first.
    arguments: SqliteArguments,
    values: Vec<Value>,
    persistent: bool,
    /// None outside a transaction.
    new_keys: Option<NewKeys>,
    /// What the steps so far have collected, each item as JSON.
    lists: BTreeMap<Carried, Vec<String>>,
}

impl Script {
    pub fn new(
        caller: &Outgoing<Sqlite>,
        secured: &Arc<Secured>,
        values: &Values<'_>,
        new_keys: Option<NewKeys>,
    ) -> Self {
        let values = secured.parameters(values).map(|(input, value)| {
            input.carried().map_or_else(|| Value::Text(value.text(Dialect::Sqlite).into_owned()), Value::List)
        });
        Self {
            secured: Arc::clone(secured),
            persistent: caller.persistent && caller.arguments.is_some(),
            arguments: caller.arguments.clone().unwrap_or_default(),
            values: values.collect(),
            new_keys,
            lists: BTreeMap::new(),
        }
    }

    pub fn run(self, connection: &mut SqliteConnection) -> Steps<'_, Sqlite> {
        if self.secured.writes {
            return self.write(connection).map_ok(|results| stream::iter(results).map(Ok)).try_flatten_stream().boxed();
        }
        Box::pin(try_stream! {
            for step in &self.secured.steps {
                for await outcome in connection.fetch_many(self.statement(step.text(None))?) {
                    let outcome = outcome.inspect_err(|error| self.note_failure(error))?;
                    if step.role.returns {
                        yield outcome;
                    }
                }
            }
        })
    }

    /// After running out of memory or disk, or an interrupt, SQLite may have ended the transaction.
    fn note_failure(&self, error: &Error) {
        let code = error.as_database_error().and_then(|cause| cause.code()?.parse::<u32>().ok());
        if let (Some(keys), Some(7 | 9 | 10 | 13)) = (&self.new_keys, code.map(|code| code & 0xff)) {
            keys.abandon();
        }
    }

    fn statement(&self, text: Arc<str>) -> Result<Outgoing<Sqlite>, Error> {
        let mut arguments = self.arguments.clone();
        for value in &self.values {
            let text = match value {
                Value::Text(text) => text.clone(),
                Value::List(list) => format!("[{}]", self.items(*list).join(",")),
            };
            arguments.add(text).map_err(Error::Encode)?;
        }
        let sql = AssertSqlSafe(text).into_sql_str();
        Ok(Outgoing { sql, arguments: Some(arguments), persistent: self.persistent })
    }

    fn items(&self, list: Carried) -> Vec<String> {
        let mut items = self.lists.get(&list).cloned().unwrap_or_default();
        if let (Carried::New(table), Some(earlier)) = (list, &self.new_keys) {
            items.extend(earlier.of(table));
        }
        items
    }

    /// The caller's rows, and then the count. If the future is dropped, so is the savepoint, with all that it holds.
    async fn write(mut self, connection: &mut SqliteConnection) -> Result<Vec<Step<Sqlite>>, Error> {
        let savepoint = Savepoint::begin(connection).await?;
        let results = self.steps(savepoint.connection).await;
        let ended = savepoint.end(results.is_ok()).await;
        match (&self.new_keys, &ended, &results) {
            (Some(keys), ..) if ended.is_err() || !connection.is_in_transaction() => keys.abandon(),
            (Some(keys), _, Ok(_)) => {
                for (list, items) in self.lists {
                    if let Carried::New(table) = list {
                        keys.add(table, items);
                    }
                }
            }
            _ => {}
        }
        results.and_then(|results| ended.map(|()| results))
    }

    async fn steps(&mut self, connection: &mut SqliteConnection) -> Result<Vec<Step<Sqlite>>, Error> {
        let (mut results, mut count) = (Vec::new(), None);
        for step in &Arc::clone(&self.secured).steps {
            let mut outcomes = connection.fetch_many(self.statement(step.text(None))?);
            while let Some(outcome) = outcomes.try_next().await? {
                match outcome {
                    Either::Left(done) if step.role.counts => count = Some(done),
                    Either::Left(_) => {}
                    Either::Right(_) if step.role.returns => results.push(outcome),
                    Either::Right(row) => {
                        for (place, list) in step.role.collects.iter().enumerate() {
                            self.lists.entry(*list).or_default().extend(row.try_get::<Option<String>, _>(place)?);
                        }
                    }
                }
            }
            if step.role.collects.contains(&Carried::Written) {
                let count = count.as_ref().filter(|_| step.role.counts).map(SqliteQueryResult::rows_affected);
                self.each_once(count)?;
            }
        }
        if self.secured.steps.iter().any(|step| step.role.awaits_delete) {
            let list = |list: Carried| self.lists.get(&list).into_iter().flatten();
            let (deleted, mut found): (HashSet<_>, _) = (list(Carried::Deleted).collect(), list(Carried::Written));
            results.retain(|_| found.next().is_some_and(|row| deleted.contains(row)));
        }
        results.extend(count.map(Either::Left));
        Ok(results)
    }

    /// Each of the `count` written rows must be there to be checked. Only its last state is, so it must have no other.
    fn each_once(&self, count: Option<u64>) -> Result<(), Refusal> {
        let written = self.lists.get(&Carried::Written).map(Vec::as_slice).unwrap_or_default();
        if count.is_some_and(|count| count != written.len() as u64) {
            return Err(Refusal::unsupported("a write whose rows a temporary trigger keeps back", "drop that trigger"));
        }
        if written.iter().collect::<HashSet<_>>().len() < written.len() {
            return Err(Refusal::unsupported("an upsert that writes one row twice", "give each key once"));
        }
        Ok(())
    }
}
