//! What the system reports about the files: that they changed, and on Linux that a writer has not closed one yet.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use notify::event::{AccessKind, AccessMode, CreateKind, ModifyKind, RenameMode};
use notify::{Config, Event, EventKind, EventKindMask, RecommendedWatcher, RecursiveMode, Watcher};
use tokio::sync::Notify;

use super::snapshot::{Snapshot, is_litter};

const REPORTS_CLOSING: bool = cfg!(any(target_os = "linux", target_os = "android"));

pub(super) struct Writers {
    watcher: RecommendedWatcher,
    folders: BTreeSet<(PathBuf, u64)>,
    shared: Arc<Shared>,
}

#[derive(Default)]
struct Shared {
    log: Mutex<Log>,
    changed: Notify,
}

#[derive(Default)]
struct Log {
    changes: u64,
    open: BTreeMap<PathBuf, Stage>,
    /// The stage of the file that is being renamed.
    moving: Option<Stage>,
}

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    /// A link is created too and never closed, so this counts only while the file is empty.
    Created,
    Written,
}

impl Writers {
    pub fn new() -> io::Result<Self> {
        let shared = Arc::<Shared>::default();
        let listener = Arc::clone(&shared);
        let listen = move |event: notify::Result<Event>| {
            if event.is_ok_and(|event| listener.log().note(&event)) {
                listener.changed.notify_one();
            }
        };
        let config = Config::default().with_event_kinds(EventKindMask::CORE | EventKindMask::ACCESS_CLOSE);
        let watcher = RecommendedWatcher::new(listen, config).map_err(io::Error::other)?;
        Ok(Self { watcher, folders: BTreeSet::new(), shared })
    }

    /// Listens to the snapshot's folders, and to no others.
    pub fn follow(&mut self, snapshot: &Snapshot) -> io::Result<()> {
        for (folder, _) in self.folders.extract_if(.., |folder| !snapshot.folders.contains(folder)) {
            // It fails for a folder that is gone.
            self.watcher.unwatch(&folder).ok();
            self.shared.log().open.retain(|file, _| file.parent() != Some(&folder));
        }
        // Each is named again, as a folder that was removed and made anew may have its old inode.
        for folder in &snapshot.folders {
            self.watcher.watch(&folder.0, RecursiveMode::NonRecursive).map_err(io::Error::other)?;
            self.folders.insert(folder.clone());
        }
        Ok(())
    }

    pub fn changes(&self) -> u64 {
        self.shared.log().changes
    }

    pub async fn changed(&self) {
        self.shared.changed.notified().await;
    }

    /// One of the snapshot's files that its writer has not closed.
    pub fn unfinished(&self, snapshot: &Snapshot) -> Option<PathBuf> {
        let is_unfinished = |file: &PathBuf, stage| {
            snapshot.length(file).is_some_and(|length| REPORTS_CLOSING && (stage == Stage::Written || length == 0))
        };
        self.shared.log().open.iter().find(|(file, stage)| is_unfinished(file, **stage)).map(|(file, _)| file.clone())
    }
}

impl Shared {
    fn log(&self) -> MutexGuard<'_, Log> {
        self.log.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Log {
    /// Whether the event is a change.
    fn note(&mut self, event: &Event) -> bool {
        let Some(file) = event.paths.last().filter(|file| !is_litter(file)) else { return false };
        let stage = match event.kind {
            EventKind::Create(CreateKind::File) => Some(Stage::Created),
            EventKind::Modify(ModifyKind::Data(_)) => Some(Stage::Written),
            EventKind::Modify(ModifyKind::Name(RenameMode::From)) => {
                self.moving = self.open.get(file).copied();
                None
            }
            EventKind::Modify(ModifyKind::Name(RenameMode::Both)) => self.moving.take(),
            EventKind::Modify(ModifyKind::Name(_))
            | EventKind::Remove(_)
            | EventKind::Access(AccessKind::Close(AccessMode::Write)) => None,
            EventKind::Access(_) => return false,
            _ => self.open.get(file).copied(),
        };
        match stage {
            Some(stage) => self.open.insert(file.clone(), stage),
            None => self.open.remove(file),
        };
        self.changes += 1;
        true
    }
}
