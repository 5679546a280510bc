//! What a principal may be asked about doing to a row.

use serde::Serialize;
use serde_json::Value;

/// Something to do to a row, for [`SecuredPool::may`](crate::SecuredPool::may) to ask about.
///
/// A key is any value that serializes to the key column's, or a tuple of them for a composite key.
#[derive(Clone, Debug)]
pub struct Action(pub(super) Kind);

#[derive(Clone, Debug)]
pub(super) enum Kind {
    Read,
    Update(String),
    Delete,
    Link { relation: String, key: Value, adding: bool },
}

impl Action {
    /// Read the row.
    pub fn read() -> Self {
        Self(Kind::Read)
    }

    /// Change a field. For a foreign key, that is to clear it; [`Action::link`] asks about a new value.
    pub fn update(field: impl Into<String>) -> Self {
        Self(Kind::Update(field.into()))
    }

    /// Delete the row.
    pub fn delete() -> Self {
        Self(Kind::Delete)
    }

    /// Relate the row to the one with this key.
    pub fn link(relation: impl Into<String>, key: impl Serialize) -> Self {
        Self(Kind::Link { relation: relation.into(), key: json_of(key), adding: true })
    }

    /// End the row's relation to the one with this key.
    pub fn unlink(relation: impl Into<String>, key: impl Serialize) -> Self {
        Self(Kind::Link { relation: relation.into(), key: json_of(key), adding: false })
    }
}

/// A key that does not serialize is null, and so finds no row.
pub(super) fn json_of(key: impl Serialize) -> Value {
    serde_json::to_value(key).unwrap_or_default()
}
