//! Reads what an argument names, and writes what a command makes.

use std::io::{self, Read};
use std::path::Path;

use super::{Failure, Outcome};
use crate::text::{self, PolicySource};

const MAX_INPUT_MIB: u64 = 64;

/// The text of a file, or of standard input for `-`.
pub(super) fn read_input(path: &Path) -> Outcome<String> {
    let failure = |cause: String| Failure::Usage(format!("cannot read `{}`: {cause}", path.display()));
    let source: Box<dyn Read> = if path == Path::new("-") {
        Box::new(io::stdin())
    } else {
        Box::new(std::fs::File::open(path).map_err(|error| failure(error.to_string()))?)
    };
    let mut bytes = Vec::new();
    let limit = MAX_INPUT_MIB << 20;
    if source.take(limit + 1).read_to_end(&mut bytes).map_err(|error| failure(error.to_string()))? as u64 > limit {
        return Err(failure(format!("it is larger than {MAX_INPUT_MIB} MiB")));
    }
    text::decode(&bytes).map_err(failure)
}

/// A statement may begin with a `--` comment, but then it has a line after that.
pub(super) fn not_an_option(argument: &str) -> Result<String, &'static str> {
    if argument.len() > 1 && argument.starts_with('-') && !argument.contains('\n') {
        Err("there is no such option")
    } else {
        Ok(argument.to_owned())
    }
}

/// The statement that an argument gives: itself, or standard input for `-`.
pub(super) fn statement(argument: String) -> Outcome<String> {
    if argument == "-" { read_input(Path::new("-")) } else { Ok(argument) }
}

/// Writes a file whole or not at all.
pub(super) fn save(path: &Path, bytes: &[u8]) -> Outcome {
    text::save(path, bytes).map_err(|error| Failure::Usage(format!("cannot write `{}`: {error}", path.display())))
}

/// Makes the policy's folder, unless it is there.
pub(super) fn create_folder(source: &PolicySource) -> Outcome {
    let folder = source.folder();
    std::fs::create_dir_all(folder)
        .map_err(|error| Failure::Usage(format!("cannot make `{}`: {error}", folder.display())))
}
