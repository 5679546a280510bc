//! The files that authors write: reading them, matching the names in them, reporting on them.

mod decode;
mod diagnostic;
mod files;
pub(crate) mod name;

#[cfg(feature = "cli")]
pub(crate) use decode::decode;
pub use diagnostic::{Diagnostic, PolicyError};
pub(crate) use diagnostic::{Report, SourceFile, Span};
pub use files::PolicySource;
