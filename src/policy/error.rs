//! The error of a check in memory.

/// A check that could not be made: it names something unknown, or the object lacks what a rule needs.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct CheckError(Box<str>);

impl CheckError {
    pub(crate) fn new(message: impl Into<Box<str>>) -> Self {
        Self(message.into())
    }

    pub(super) fn with_way_out(self, way_out: &str) -> Self {
        if self.0.ends_with(way_out) { self } else { Self::new(format!("{self}; {way_out}")) }
    }
}
