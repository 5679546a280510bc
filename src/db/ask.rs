//! Asking before acting.

use futures_util::{TryStreamExt, future};

use super::delivery::Request;
use super::driver::Wire;
use super::sender::Sender;
use super::{Backend, SecuredConnection, SecuredPool};
use crate::rewrite::Question;

pub(super) type Answers = Vec<Vec<bool>>;

impl Sender {
    pub(super) async fn ask<DB: Backend>(
        self,
        wire: Wire<'_, DB>,
        question: Question<'_>,
    ) -> Result<Answers, sqlx::Error> {
        if self.login_on::<DB>()?.is_none() {
            tracing::info!(target: "rowguard", "granted a privileged check");
            return Ok(vec![vec![true; question.actions.len()]; question.keys.len()]);
        }
        let steps = self.deliver(wire, Request::Question(question));
        let answers = |row: DB::Row| Ok(DB::truths(&row)?.into_iter().skip(1).collect());
        steps.try_filter_map(|step| future::ready(step.right().map(answers).transpose())).try_collect().await
    }
}

/// Adds `may` and `may_each` to a handle that has a method `ask`.
macro_rules! asking {
    ($(<$database:ident>)? for $handle:ty, $error:ty $(, $mutable:tt)?) => {
        impl$(<$database: Backend>)? $handle {
            /// Whether the principal may take the action on the row with this key. No, if it is hidden or missing.
            ///
            /// The answer leaves out `save` rules, which depend on the new values.
            ///
            /// ```
            #[doc = crate::doctests::demo!(ben)]
            /// use rowguard::Action;
            ///
            /// // Ben leads project 3, and is only a member of project 1.
            /// let db = ben.secure(&pool);
            /// assert!(db.may("Project", 3, Action::update("name")).await?);
            /// assert_eq!(db.may_each("Project", [1], &[Action::read(), Action::update("name")]).await?, [[true, false]]);
            /// # Ok(()) }
            /// ```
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
                self.ask($crate::rewrite::Question::new(entity, keys, actions)).await
            }
        }
    };
}

#[cfg(feature = "sea-orm")]
pub(super) use asking;

asking!(<DB> for SecuredPool<DB>, sqlx::Error);
asking!(<DB> for SecuredConnection<'_, DB>, sqlx::Error, mut);

impl<DB: Backend> SecuredPool<DB> {
    async fn ask(&self, question: Question<'_>) -> Result<Answers, sqlx::Error> {
        let (sender, pool) = self.parts();
        sender.ask(pool, question).await
    }
}

impl<DB: Backend> SecuredConnection<'_, DB> {
    async fn ask(&mut self, question: Question<'_>) -> Result<Answers, sqlx::Error> {
        let (sender, connection) = self.parts();
        sender.ask(connection, question).await
    }
}
