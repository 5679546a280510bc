//! What the policy's folders hold at one moment, without reading any file.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, Metadata};
use std::io;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

const MAX_ENTRIES: usize = 10_000;

#[derive(Clone, Default, PartialEq)]
pub(super) struct Snapshot {
    /// By the path through which each was found.
    files: BTreeMap<PathBuf, File>,
    /// The real path and the inode of each folder that holds one of them, or may come to.
    pub folders: BTreeSet<(PathBuf, u64)>,
}

#[derive(Clone, PartialEq)]
struct File {
    real_path: PathBuf,
    length: u64,
    modified: Option<SystemTime>,
    inode: u64,
}

impl Snapshot {
    /// What vanishes or cannot be read is left out. If the policy needs it, the reload says so.
    pub fn of(mut waiting: Vec<PathBuf>) -> io::Result<Self> {
        let mut snapshot = Self::default();
        let mut entered = BTreeSet::new();
        waiting.reverse();
        while let Some(path) = waiting.pop() {
            let (Ok(real_path), Ok(metadata)) = (path.canonicalize(), path.metadata()) else { continue };
            if metadata.is_file() {
                snapshot.folders.extend(real_path.parent().and_then(folder));
                let (length, modified) = (metadata.len(), metadata.modified().ok());
                snapshot.files.insert(path, File { real_path, length, modified, inode: inode(&metadata) });
            } else if metadata.is_dir() && entered.insert(real_path.clone()) {
                snapshot.folders.insert((real_path, inode(&metadata)));
                waiting.extend(entries(&path));
            }
            if snapshot.files.len() + entered.len() > MAX_ENTRIES {
                let message =
                    format!("the policy's folders hold over {MAX_ENTRIES} files; give it a folder of its own");
                return Err(io::Error::other(message));
            }
        }
        Ok(snapshot)
    }

    /// The length of the file with this real path.
    pub fn length(&self, real_path: &Path) -> Option<u64> {
        self.files.values().find(|file| file.real_path == real_path).map(|file| file.length)
    }

    /// A file that had content and has none now, which is what a failed `command > file` leaves.
    pub fn emptied_since(&self, earlier: &Self) -> Option<&Path> {
        let had_content = |path| earlier.files.get(path).is_some_and(|file| file.length > 0);
        self.files.iter().find(|(path, file)| file.length == 0 && had_content(*path)).map(|(path, _)| path.as_path())
    }
}

fn entries(folder: &Path) -> BTreeSet<PathBuf> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    entries.map(|entry| entry.path()).filter(|path| !is_litter(path)).collect()
}

/// Git's folder, and what editors keep beside a file. Vim holds its swap file open for as long as it runs.
pub(super) fn is_litter(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let is_swap = name.starts_with('.') && ["swp", "swo", "swx"].iter().any(|end| name.ends_with(end));
    is_swap || name == ".git" || name.ends_with(['~', '#'])
}

fn folder(path: &Path) -> Option<(PathBuf, u64)> {
    Some((path.to_owned(), inode(&path.metadata().ok()?)))
}

#[cfg(unix)]
fn inode(metadata: &Metadata) -> u64 {
    std::os::unix::fs::MetadataExt::ino(metadata)
}

#[cfg(not(unix))]
fn inode(_: &Metadata) -> u64 {
    0
}
