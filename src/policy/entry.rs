//! Looks up a key among the values of a principal, a request or an object.

use serde_json::{Map, Value};

/// The entry under `key`, or else one that differs from it only in case.
pub(super) fn entry<'v>(values: &'v Map<String, Value>, key: &str, ignore_case: bool) -> Option<&'v Value> {
    let similar = || {
        values.iter().find(|(own, _)| ignore_case && own.to_lowercase() == key.to_lowercase()).map(|(_, value)| value)
    };
    values.get(key).or_else(similar).filter(|value| !value.is_null())
}
