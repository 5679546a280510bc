//! `rowguard fmt`

use std::path::{Path, PathBuf};

use clap::Args;
use serde_json::json;

use super::failure::verdict;
use super::files::save;
use super::output::{Format, print};
use super::{Failure, Options, Outcome};
use crate::language::acl;
use crate::text::{self, Diagnostic, PolicySource, Report};

const EXAMPLES: &str = "Examples:
  rowguard fmt
  rowguard fmt --check acl/sales.acl";

/// Lay out `.acl` files, keeping their comments, meaning and encoding
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Fmt {
    /// Files or folders [default: the policy]
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,

    /// Change nothing; list the files that are not formatted, and exit with 1 if there are any
    #[arg(long)]
    check: bool,
}

impl Fmt {
    pub fn run(self, options: &Options) -> Outcome {
        let paths = if self.paths.is_empty() { std::slice::from_ref(&options.policy) } else { &self.paths };
        let (mut report, mut changes) = (Report::default(), Vec::new());
        for file in paths.iter().map(|path| files_at(path)).collect::<Outcome<Vec<_>>>()?.concat() {
            changes.extend(report.keep(formatted(&file)).flatten().map(|bytes| (file, bytes)));
        }
        report.finish()?;
        if !self.check {
            changes.iter().try_for_each(|(file, bytes)| save(file, bytes))?;
        }
        let files: Vec<_> = changes.iter().map(|(file, _)| file.display().to_string()).collect();
        let word = if self.check { "unformatted" } else { "formatted" };
        let printed = match options.format {
            Format::Json => print(json!({word: files})),
            _ => files.iter().try_for_each(|file| print(format_args!("{word} {file}"))),
        };
        verdict(!self.check || files.is_empty(), printed)
    }
}

fn files_at(path: &Path) -> Outcome<Vec<PathBuf>> {
    let files = if path.is_file() && !path.ends_with(crate::config::FILE_NAME) {
        Vec::from_iter(path.extension().is_some_and(|end| end.eq_ignore_ascii_case("acl")).then(|| path.to_owned()))
    } else {
        acl::files(&path.into())?.into_iter().map(|(file, _)| file).collect()
    };
    if files.is_empty() {
        return Err(Failure::Usage(format!("there are no `.acl` files at `{}`", path.display())));
    }
    Ok(files)
}

/// The file's new content, if it changes.
fn formatted(path: &Path) -> Result<Option<Vec<u8>>, Diagnostic> {
    let file = PolicySource::from(path).read(path)?;
    let text = acl::format::format(&file)?;
    if text == file.text {
        return Ok(None);
    }
    let bytes = std::fs::read(path).ok().and_then(|original| text::encode_like(&original, &text));
    let error =
        || Diagnostic::new(format!("cannot keep the encoding of `{}`", path.display())).with_help("save it as UTF-8");
    bytes.map(Some).ok_or_else(error)
}
