//! Asking before acting.

use serde::Serialize;
use sqlx::{Executor, Postgres, Row};

use super::sender::{Outgoing, Sender};
use super::{SecuredConnection, SecuredPool};
use crate::policy::Evaluator;
use crate::rewrite::{Action, Question};

impl Sender {
    pub async fn ask(
        self,
        executor: impl Executor<'_, Database = Postgres>,
        question: Question<'_>,
    ) -> Result<Vec<Vec<bool>>, sqlx::Error> {
        let Some(login) = self.session.login() else {
            tracing::info!(target: "rowguard", "granted a privileged check");
            return Ok(vec![vec![true; question.actions.len()]; question.keys.len()]);
        };
        let outgoing = {
            let evaluator = Evaluator::new(login);
            let (secured, keys) =
                question.query(&evaluator, &self.circumstances(1)).map_err(|refusal| self.refused(refusal))?;
            let mut outgoing = Outgoing::with_text(keys)?;
            outgoing.replace(&secured, &secured.values(&evaluator).unwrap_or_default())?;
            outgoing
        };
        executor.fetch_all(outgoing).await?.iter().map(|row| row.try_get(0)).collect()
    }
}

pub(super) fn question<'q>(
    entity: &'q str,
    keys: impl IntoIterator<Item = impl Serialize>,
    actions: &'q [Action],
) -> Question<'q> {
    Question {
        entity,
        keys: keys.into_iter().map(|key| serde_json::to_value(key).unwrap_or_default()).collect(),
        actions,
    }
}

/// Adds `may` and `may_each` to a handle that has a method `ask`.
macro_rules! asking {
    ($handle:ty, $error:ty $(, $mutable:tt)?) => {
        impl $handle {
            /// Whether the principal may take the action on the row with this key. No, if it is hidden or missing.
            ///
            /// The answer leaves out `save` rules, which depend on the new values.
            pub async fn may(&$($mutable)? self, entity: &str, key: impl serde::Serialize, action: $crate::Action) -> Result<bool, $error> {
                Ok(self.may_each(entity, [key], &[action]).await? == [[true]])
            }

            /// For each key, whether the principal may take each action. It takes one query.
            pub async fn may_each(
                &$($mutable)? self,
                entity: &str,
                keys: impl IntoIterator<Item = impl serde::Serialize>,
                actions: &[$crate::Action],
            ) -> Result<Vec<Vec<bool>>, $error> {
                self.ask($crate::db::ask::question(entity, keys, actions)).await
            }
        }
    };
}

#[cfg(feature = "sea-orm")]
pub(super) use asking;

asking!(SecuredPool, sqlx::Error);
asking!(SecuredConnection<'_>, sqlx::Error, mut);

impl SecuredPool {
    pub(super) async fn ask(&self, question: Question<'_>) -> Result<Vec<Vec<bool>>, sqlx::Error> {
        let (sender, pool) = self.parts();
        sender.ask(pool, question).await
    }
}

impl SecuredConnection<'_> {
    pub(super) async fn ask(&mut self, question: Question<'_>) -> Result<Vec<Vec<bool>>, sqlx::Error> {
        let (sender, connection) = self.parts();
        sender.ask(connection, question).await
    }
}
