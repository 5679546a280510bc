//! Reloads the policy when its files have changed, and are whole again, or when a migration lets them load.
//!
//! Half a file may well parse, and lack its `deny` rules. So a reload waits until the files have been still for a
//! moment and their writers have closed them, and is dropped if they change while it reads.

mod snapshot;
mod writers;

use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};
use std::time::Duration;

use arc_swap::ArcSwapOption;
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};

use crate::{LoadError, Policy, SecurityManager};
use snapshot::Snapshot;
use writers::Writers;

/// How long the files must be still.
const SETTLE: Duration = Duration::from_millis(300);
/// How often they are looked at without an event: a link above them was swapped, or the file system sends none.
const POLL: Duration = Duration::from_secs(1);

/// Keeps a policy in step with its files, until it is dropped. Made by [`SecurityManager::watch`].
#[derive(Debug)]
#[must_use = "the watching ends when this is dropped"]
pub struct Watcher {
    task: JoinHandle<()>,
    security: SecurityManager,
    problem: Arc<ArcSwapOption<Problem>>,
}

#[derive(Debug)]
struct Problem {
    text: String,
    /// If the files did not load, the policy that stayed in force. Any later one shows that they have loaded since.
    kept: Option<Weak<Policy>>,
}

impl Watcher {
    /// Why the files as they are now are not in force, if something keeps them out. It suits a health check.
    pub fn problem(&self) -> Option<String> {
        let problem = self.problem.load_full()?;
        let is_current = |kept: &Weak<Policy>| kept.as_ptr() == Arc::as_ptr(&self.security.policy());
        problem.kept.as_ref().is_none_or(is_current).then(|| problem.text.clone())
    }
}

impl Drop for Watcher {
    fn drop(&mut self) {
        self.task.abort();
    }
}

impl SecurityManager {
    /// [Reloads](Self::reload) whenever the files in the policy's folders change, on the current tokio runtime.
    ///
    /// A file that has errors, has been emptied or (on Linux) is still being written leaves the last good policy in
    /// force. That is reported to `tracing` and by [`Watcher::problem`]. A writer that dies halfway cannot be told
    /// from one that is done, so deploy by renaming a file or swapping a link. Files that arrive before their migration
    /// are loaded once it has run.
    ///
    /// ```
    #[doc = crate::doctests::demo!(security)]
    /// let watcher = security.watch()?; // Keep it for as long as the application runs.
    ///
    /// // In a health check:
    /// assert_eq!(watcher.problem(), None);
    /// # Ok(()) }
    /// ```
    pub fn watch(&self) -> io::Result<Watcher> {
        self.watcher(false)
    }

    /// Like [`watch`](Self::watch), and also reloads after each migration, as
    /// [`reload_if_migrated`](Self::reload_if_migrated) does. It asks the database every second.
    pub fn watch_with_migrations(&self) -> io::Result<Watcher> {
        self.watcher(true)
    }

    fn watcher(&self, follows_migrations: bool) -> io::Result<Watcher> {
        let runtime = tokio::runtime::Handle::try_current().map_err(io::Error::other)?;
        if self.0.options.source.path() == Path::new("") {
            return Err(io::Error::other("a policy that is compiled into the binary has no files to watch"));
        }
        let good = Snapshot::of(self.folders())?;
        let mut writers = Writers::new()?;
        writers.follow(&good)?;
        let problem = Arc::default();
        let task = Task {
            security: self.clone(),
            writers,
            good,
            problem: Arc::clone(&problem),
            follows_migrations,
            failed_at: None,
        };
        Ok(Watcher { task: runtime.spawn(task.run()), security: self.clone(), problem })
    }

    fn folders(&self) -> Vec<PathBuf> {
        // The source's path is kept as it was given, so that each look follows its links anew.
        let mut folders = vec![Path::new(".").join(self.0.options.source.folder())];
        folders.extend_from_slice(&self.policy().folders);
        folders
    }
}

struct Task {
    security: SecurityManager,
    writers: Writers,
    /// The files of the policy in force.
    good: Snapshot,
    problem: Arc<ArcSwapOption<Problem>>,
    follows_migrations: bool,
    /// The version of the catalog with which the files did not load.
    failed_at: Option<String>,
}

/// The files, and how many changes to them the system has reported.
type State = (Snapshot, u64);

impl Task {
    async fn run(mut self) {
        // None at first, since the files may have changed after they were loaded.
        let mut handled = None;
        loop {
            match self.state() {
                Ok(state) if handled.as_ref() == Some(&state) && !self.awaited_migration_has_run().await => {}
                Ok(state) => handled = self.handle(&state).await.then_some(state),
                Err(error) => {
                    self.cannot_watch(&error);
                    handled = None;
                }
            }
            timeout(POLL, self.writers.changed()).await.ok();
        }
    }

    fn state(&self) -> io::Result<State> {
        Ok((Snapshot::of(self.security.folders())?, self.writers.changes()))
    }

    async fn awaited_migration_has_run(&self) -> bool {
        if self.failed_at.is_none() && !self.follows_migrations {
            return false;
        }
        self.security.catalog_version().await.is_ok_and(|now| match &self.failed_at {
            Some(_) => now != self.failed_at,
            None => !self.security.is_bound_to(now.as_deref()),
        })
    }

    fn is_still(&self, state: &State) -> bool {
        self.state().is_ok_and(|now| now == *state)
    }

    /// Tries to put the files in force. False if that is to be tried again even though they do not change.
    async fn handle(&mut self, state: &State) -> bool {
        let (files, _) = state;
        let following = self.writers.follow(files);
        sleep(SETTLE).await;
        if !self.is_still(state) {
            return false;
        }
        if let Err(error) = following {
            self.cannot_watch(&error);
            return false;
        }
        if let Some(problem) = self.half_saved(files) {
            self.report(problem);
            return true;
        }
        let (version, kept) = (self.security.catalog_version().await.ok().flatten(), self.security.policy());
        self.failed_at = None;
        match self.security.reload_if(|| self.is_still(state)).await {
            Ok(false) => false,
            Ok(true) => {
                self.good = files.clone();
                self.problem.store(None);
                true
            }
            Err(error) => {
                self.problem
                    .store(Some(Arc::new(Problem { text: error.with_cause(), kept: Some(Arc::downgrade(&kept)) })));
                self.failed_at = version;
                matches!(error, LoadError::Policy(_))
            }
        }
    }

    fn half_saved(&self, files: &Snapshot) -> Option<String> {
        if let Some(file) = self.writers.unfinished(files) {
            return Some(format!("`{}` is still being written", file.display()));
        }
        let file = files.emptied_since(&self.good)?;
        Some(format!("`{}` has been emptied; if that is meant, leave a comment in it", file.display()))
    }

    fn cannot_watch(&self, error: &io::Error) {
        self.report(format!("cannot watch the policy's files: {error}"));
    }

    fn report(&self, problem: String) {
        if self.problem.load().as_deref().is_none_or(|known| known.text != problem) {
            tracing::error!(target: "rowguard", error = problem, "kept the last good policy");
            self.problem.store(Some(Arc::new(Problem { text: problem, kept: None })));
        }
    }
}
