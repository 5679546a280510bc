//! Reads JSON without guessing: which of two equal keys counts, or which number a float stands for.

use std::collections::{HashMap, HashSet};
use std::fmt;
use std::ops::Range;
use std::sync::LazyLock;

use regex::Regex;
use serde::de::{Deserialize, DeserializeOwned, Deserializer, Error, MapAccess, SeqAccess, Visitor};
use serde_json::{Map, Number, Value};

use crate::model::{Scalar, Type};

/// Like `serde_json::from_str`, which lets the last of two equal keys win.
pub(super) fn parse<T: DeserializeOwned>(text: &str) -> serde_json::Result<T> {
    serde_json::from_str::<DistinctKeys>(text).and_then(|_| serde_json::from_str(&with_exact_numbers(text)))
}

/// Each number in the JSON: where it is, how it is written, and how it is written once it has been read.
fn numbers(json: &str) -> impl Iterator<Item = (Range<usize>, &str, String)> {
    static TOKEN: LazyLock<Option<Regex>> =
        LazyLock::new(|| Regex::new(r#""(?:[^"\\]|\\.)*"|-?[0-9][0-9.eE+-]*"#).ok());
    let tokens = TOKEN.iter().flat_map(|token| token.find_iter(json));
    tokens.filter_map(|token| Some((token.range(), token.as_str(), token.as_str().parse::<Number>().ok()?.to_string())))
}

/// The JSON with quotes around each number that would be rounded. As text it still fits a column of numbers.
pub(super) fn with_exact_numbers(json: &str) -> String {
    let (mut exact, mut copied) = (String::new(), 0);
    let value = |text: &str| Type::Decimal.convert(Scalar::number(text)?, chrono_tz::UTC);
    for (place, written, _) in numbers(json).filter(|(_, written, read)| value(written) != value(read)) {
        exact.extend([json.get(copied..place.start).unwrap_or_default(), "\"", written, "\""]);
        copied = place.end;
    }
    exact + json.get(copied..).unwrap_or_default()
}

/// Whether reading it loses how a number is written, as with `1.10`.
pub(super) fn respells_a_number(json: &str) -> bool {
    numbers(&with_exact_numbers(json)).any(|(_, written, read)| written != read)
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
