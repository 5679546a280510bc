//! What a read shows in the place of a masked value.

use crate::model::Scalar;

/// What stands for the characters that are left out.
pub(crate) const STARS: &str = "****";

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Mask {
    Null,
    Literal(Scalar<'static>),
    /// So many characters, with stars after or before them.
    First(usize),
    Last(usize),
}

impl Mask {
    /// Whether it shows some of the value that `other` does not.
    #[cfg(feature = "cli")]
    pub fn shows_more_than(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Null | Self::Literal(_), _) => false,
            // A shorter part shows in texts of which a longer one shows nothing.
            _ => self != other,
        }
    }
}
