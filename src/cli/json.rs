//! Finds a key that a request has twice. Which of its values counts would be a guess.

use std::collections::{HashMap, HashSet};
use std::fmt;

use serde::de::{Deserialize, DeserializeOwned, Deserializer, Error, MapAccess, SeqAccess, Visitor};
use serde_json::{Map, Value};

/// Like `serde_json::from_str`, which lets the last of two equal keys win.
pub(super) fn parse<T: DeserializeOwned>(text: &str) -> serde_json::Result<T> {
    serde_json::from_str::<DistinctKeys>(text).and_then(|_| serde_json::from_str(text))
}

/// Two keys of one object, at any depth, that `fold` makes equal.
pub(super) fn keys_alike(object: &Map<String, Value>, fold: fn(&str) -> String) -> Option<[&str; 2]> {
    fn within(value: &Value, fold: fn(&str) -> String) -> Option<[&str; 2]> {
        match value {
            Value::Array(items) => items.iter().find_map(|item| within(item, fold)),
            _ => keys_alike(value.as_object()?, fold),
        }
    }
    let mut seen = HashMap::new();
    let own = object.keys().find_map(|key| Some([seen.insert(fold(key), key.as_str())?, key.as_str()]));
    own.or_else(|| object.values().find_map(|value| within(value, fold)))
}

struct DistinctKeys;

impl<'de> Deserialize<'de> for DistinctKeys {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self)
    }
}

macro_rules! accept {
    ($($visit:ident($($value:ty)?)),*) => {$(
        fn $visit<E: Error>(self $(, _: $value)?) -> Result<Self, E> {
            Ok(self)
        }
    )*};
}

impl<'de> Visitor<'de> for DistinctKeys {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("JSON")
    }

    accept!(visit_unit(), visit_bool(bool), visit_i64(i64), visit_u64(u64), visit_f64(f64), visit_str(&str));

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Self, A::Error> {
        while items.next_element::<Self>()?.is_some() {}
        Ok(self)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Self, A::Error> {
        let mut seen = HashSet::new();
        while let Some((key, Self)) = entries.next_entry::<String, Self>()? {
            if let Some(key) = seen.replace(key) {
                return Err(Error::custom(format!("the key `{key}` is there twice")));
            }
        }
        Ok(self)
    }
}
