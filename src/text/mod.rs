//! The files that authors write: reading them, matching the names in them, reporting on them.

pub(crate) mod accents;
mod decode;
mod diagnostic;
mod files;
pub(crate) mod name;
#[cfg(feature = "cli")]
mod save;
mod spaces;

#[cfg(feature = "cli")]
pub(crate) use decode::{decode, encode_like};
pub use diagnostic::{Diagnostic, PolicyError};
pub(crate) use diagnostic::{Report, SourceFile, Span};
pub use files::PolicySource;
#[cfg(feature = "cli")]
pub(crate) use files::files_below;
#[cfg(feature = "cli")]
pub(crate) use save::save;
#[cfg(feature = "cli")]
pub(crate) use spaces::with_plain_spaces;

/// All that an editor may show as a new line. Each ends a comment, so that no rule hides in one.
pub(crate) fn is_line_end(c: char) -> bool {
    matches!(c, '\n'..='\r' | '\u{85}' | '\u{2028}' | '\u{2029}')
}
