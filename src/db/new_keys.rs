//! The keys of the rows that are new in a transaction, where the database cannot keep them.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::model::TableId;

/// Shared by a transaction and its savepoints.
#[derive(Clone, Default)]
pub(crate) struct NewKeys(Arc<Mutex<Log>>);

#[derive(Default)]
struct Log {
    keys: Vec<(TableId, String)>,
    /// For each open level, how many keys there were when it began.
    levels: Vec<usize>,
    /// Whether the transaction may have ended unasked, as a trigger or a full disk can make it.
    #[cfg(feature = "sqlite")]
    abandoned: bool,
}

impl NewKeys {
    fn log(&self) -> MutexGuard<'_, Log> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn begin(&self) {
        let mut log = self.log();
        let so_far = log.keys.len();
        log.levels.push(so_far);
    }

    /// Ends the innermost level.
    pub fn end(&self, committed: bool) {
        let mut log = self.log();
        let before = log.levels.pop().unwrap_or(0);
        if !committed {
            log.keys.truncate(before);
        }
    }

    /// No row counts as new from now on.
    pub fn abandon(&self) {
        *self.log() = Log {
            #[cfg(feature = "sqlite")]
            abandoned: true,
            ..Log::default()
        };
    }

    /// Awaits work that opens a savepoint, and abandons the keys if it is dropped midway.
    ///
    /// sqlx may then roll back the enclosing level too, and other rows can take the keys of those that were new in it.
    pub async fn abandon_if_dropped<T>(self, work: impl Future<Output = T>) -> T {
        let mut unfinished = Unfinished(Some(self));
        let outcome = work.await;
        unfinished.0.take();
        outcome
    }
}

struct Unfinished(Option<NewKeys>);

impl Drop for Unfinished {
    fn drop(&mut self) {
        self.0.iter().for_each(NewKeys::abandon);
    }
}

#[cfg(feature = "sqlite")]
impl NewKeys {
    pub fn of(&self, table: TableId) -> Vec<String> {
        self.log().keys.iter().filter(|(own, _)| *own == table).map(|(_, key)| key.clone()).collect()
    }

    pub fn add(&self, table: TableId, keys: Vec<String>) {
        let mut log = self.log();
        if !log.abandoned {
            log.keys.extend(keys.into_iter().map(|key| (table, key)));
        }
    }
}
