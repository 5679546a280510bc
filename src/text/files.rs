//! Where a policy's files come from: a folder, or the binary itself.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;
use std::{fs, io};

use super::decode::decode;
use super::spaces::with_plain_spaces;
use super::{Diagnostic, SourceFile};

const MAX_FILE_MIB: u64 = 16;

/// A policy's files. Any path converts into one: a policy folder, or its main file.
#[derive(Clone, Debug)]
pub struct PolicySource {
    path: PathBuf,
    embedded: Option<Arc<BTreeMap<PathBuf, Vec<u8>>>>,
}

impl<P: AsRef<Path>> From<P> for PolicySource {
    fn from(path: P) -> Self {
        Self { path: path.as_ref().to_owned(), embedded: None }
    }
}

impl PolicySource {
    /// A policy compiled into the binary: each file's path within the policy folder, and its content.
    ///
    /// ```
    /// use rowguard::{PolicySource, SecurityManager};
    ///
    /// // In an application, each text is an `include_str!`.
    /// let source = PolicySource::embedded([
    ///     ("module.acl", "include 'reports.acl';"),
    ///     ("reports.acl", "reports(sales): grant generateReport to manager;"),
    /// ]);
    /// let security = SecurityManager::builder(source).load_without_database()?;
    /// assert_eq!(security.policy().rule_count(), 1);
    /// # Ok::<(), rowguard::PolicyError>(())
    /// ```
    pub fn embedded(files: impl IntoIterator<Item = (impl AsRef<Path>, impl AsRef<[u8]>)>) -> Self {
        let files = files.into_iter().map(|(path, content)| (tidy(path.as_ref()), content.as_ref().to_vec()));
        Self { path: PathBuf::new(), embedded: Some(Arc::new(files.collect())) }
    }

    /// The path as it was given.
    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn folder(&self) -> &Path {
        match self.path.parent() {
            Some(folder) if self.is_file(&self.path) => folder,
            _ => &self.path,
        }
    }

    pub(crate) fn is_file(&self, path: &Path) -> bool {
        match &self.embedded {
            Some(files) => files.contains_key(&tidy(path)),
            None => path.is_file(),
        }
    }

    /// The files directly in a folder, by name.
    pub(crate) fn files_in(&self, folder: &Path) -> Vec<PathBuf> {
        let mut files: Vec<_> = match &self.embedded {
            Some(files) => files.keys().filter(|file| file.parent() == Some(&tidy(folder))).cloned().collect(),
            None => {
                let entries = fs::read_dir(Path::new(".").join(folder)).into_iter().flatten().flatten();
                entries.map(|entry| folder.join(entry.file_name())).filter(|path| !path.is_dir()).collect()
            }
        };
        files.sort();
        files
    }

    /// One spelling for each file or folder, with links followed.
    pub(crate) fn identity(&self, path: &Path) -> io::Result<PathBuf> {
        match &self.embedded {
            Some(_) => Ok(tidy(path)),
            None => Path::new(".").join(path).canonicalize(),
        }
    }

    pub(crate) fn read(&self, path: &Path) -> Result<Arc<SourceFile>, Diagnostic> {
        let text = self.bytes(path).map_err(|error| describe(&error)).and_then(|bytes| decode(&bytes));
        let text = text.map_err(|cause| Diagnostic::new(format!("cannot read `{}`: {cause}", tidy(path).display())))?;
        let text = text.replace("\r\n", "\n").replace('\r', "\n");
        let is_data =
            path.extension().is_some_and(|end| end.eq_ignore_ascii_case("json") || end.eq_ignore_ascii_case("toml"));
        Ok(SourceFile::new(path.to_owned(), if is_data && !text.is_ascii() { with_plain_spaces(&text) } else { text }))
    }

    fn bytes(&self, path: &Path) -> io::Result<Vec<u8>> {
        if let Some(files) = &self.embedded {
            return files.get(&tidy(path)).cloned().ok_or_else(|| io::ErrorKind::NotFound.into());
        }
        // Opening a pipe or a device could block for good.
        if !fs::metadata(path)?.is_file() {
            return Err(io::Error::other("it is not a file"));
        }
        let mut bytes = Vec::new();
        let limit = MAX_FILE_MIB << 20;
        if fs::File::open(path)?.take(limit + 1).read_to_end(&mut bytes)? as u64 > limit {
            return Err(io::Error::other(format!("it is larger than {MAX_FILE_MIB} MiB")));
        }
        Ok(bytes)
    }
}

/// The files in a folder and its subfolders, by name. Hidden entries and links to folders are left out.
#[cfg(feature = "cli")]
pub(crate) fn files_below(folder: &Path) -> Vec<PathBuf> {
    let (mut files, mut folders) = (Vec::new(), vec![folder.to_owned()]);
    while let Some(folder) = folders.pop() {
        let entries = fs::read_dir(Path::new(".").join(&folder)).into_iter().flatten().flatten();
        for entry in entries.filter(|entry| !entry.file_name().to_string_lossy().starts_with('.')) {
            let is_folder = entry.file_type().is_ok_and(|kind| kind.is_dir());
            if is_folder { &mut folders } else { &mut files }.push(folder.join(entry.file_name()));
        }
    }
    files.sort();
    files
}

fn describe(error: &io::Error) -> String {
    match error.kind() {
        io::ErrorKind::NotFound => "there is no such file".into(),
        _ => error.to_string(),
    }
}

/// The path without `.`, and without those `..` that undo a folder before them.
fn tidy(path: &Path) -> PathBuf {
    let mut tidy = PathBuf::new();
    for part in path.components() {
        match part {
            Component::CurDir => {}
            Component::ParentDir if tidy.file_name().is_some() => drop(tidy.pop()),
            _ => tidy.push(part),
        }
    }
    tidy
}
