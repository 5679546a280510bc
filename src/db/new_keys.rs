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
    /// Whether SQLite has ended the transaction by itself, as a trigger or a full disk can make it.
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

    pub fn abandon(&self) {
        *self.log() = Log { abandoned: true, ..Log::default() };
    }
}
