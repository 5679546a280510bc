//! Writes a file whole or not at all.

use std::io::{self, Write};
use std::path::Path;
use std::{fs, process};

/// A file that is there keeps its permissions, and a link to one stays a link.
pub(crate) fn save(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let before = fs::metadata(path).ok();
    match &before {
        Some(before) if !before.is_file() => return Err(io::Error::other("it is not a file")),
        Some(before) if before.permissions().readonly() => return Err(io::Error::other("it is read-only")),
        _ => {}
    }
    let path = path.canonicalize().unwrap_or_else(|_| path.to_owned());
    let draft = path.with_file_name(format!(".rowguard-{}.tmp", process::id()));
    let mut file = fs::File::create_new(&draft)?;
    before
        .map_or(Ok(()), |before| file.set_permissions(before.permissions()))
        .and_then(|()| file.write_all(bytes))
        .and_then(|()| file.sync_all())
        .and_then(|()| fs::rename(&draft, &path))
        .inspect_err(|_| drop(fs::remove_file(&draft)))
}
