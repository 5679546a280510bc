//! JSON values that know their place in the file.

use std::fmt;
use std::sync::Arc;

use serde::de::{DeserializeOwned, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;

use super::fragment::Fragment;
use crate::text::{Diagnostic, SourceFile, Span};

#[derive(Clone, Copy)]
pub(super) struct Json<'a> {
    file: &'a Arc<SourceFile>,
    raw: &'a RawValue,
}

impl<'a> Json<'a> {
    pub fn parse(file: &'a Arc<SourceFile>) -> Result<Self, Diagnostic> {
        serde_json::from_str(&file.text).map(|raw| Self { file, raw }).map_err(|error| {
            let line: usize = file.text.split_inclusive('\n').take(error.line().saturating_sub(1)).map(str::len).sum();
            let at = file.text.floor_char_boundary(line + error.column().saturating_sub(1));
            let help = match file.text.get(at..).and_then(|rest| rest.chars().next()) {
                Some('“' | '”') => Some("replace the curly quotes with straight ones".into()),
                Some('\u{a0}') => Some("replace the no-break space with an ordinary one".into()),
                _ => None,
            };
            file.span(at..at).error(format!("this is not valid JSON: {}", without_position(&error))).with_help_if(help)
        })
    }

    pub fn span(self) -> Span {
        let start = self.raw.get().as_ptr().addr() - self.file.text.as_ptr().addr();
        self.file.span(start..start + self.raw.get().len())
    }

    pub fn is_null(self) -> bool {
        self.raw.get() == "null"
    }

    /// `expected` completes "expected …".
    pub fn to<T: DeserializeOwned>(self, expected: &str) -> Result<T, Diagnostic> {
        serde_json::from_str(self.raw.get()).map_err(|_| self.unexpected(expected))
    }

    pub fn unexpected(self, expected: &str) -> Diagnostic {
        self.span().error(format!("expected {expected}"))
    }

    pub fn items(self, expected: &str) -> Result<Vec<Self>, Diagnostic> {
        let items: Vec<&RawValue> = serde_json::from_str(self.raw.get()).map_err(|_| self.unexpected(expected))?;
        Ok(items.into_iter().map(|raw| Self { raw, ..self }).collect())
    }

    /// An object's keys and values in order. A key that is there twice is an error, as one value would be lost.
    pub fn entries(self, expected: &str) -> Result<Vec<(Fragment, Self)>, Diagnostic> {
        let Entries(entries) = serde_json::from_str(self.raw.get()).map_err(|_| self.unexpected(expected))?;
        let mut seen = std::collections::HashSet::new();
        let located = entries.into_iter().map(|(key, raw)| {
            let key = Self { raw: key, ..self }.text("a key")?;
            if !seen.insert(key.value.clone()) {
                return Err(key.whole().error(format!("the key `{}` is there twice", key.value)));
            }
            Ok((key, Self { raw, ..self }))
        });
        located.collect()
    }

    pub fn text(self, expected: &str) -> Result<Fragment, Diagnostic> {
        let (value, whole): (String, _) = (self.to(expected)?, self.span());
        let mut raw = self.raw.get().get(1..).unwrap_or_default();
        let mut shifts = vec![(0, whole.range.start + 1)];
        for (at, c) in value.char_indices() {
            let escaped = raw.starts_with('\\');
            let length = if raw.starts_with("\\u") {
                6 * c.len_utf16()
            } else if escaped {
                2
            } else {
                c.len_utf8()
            };
            raw = raw.get(length..).unwrap_or_default();
            shifts.extend(escaped.then_some((at + c.len_utf8(), whole.range.end - raw.len())));
        }
        Ok(Fragment::new(value, whole, shifts))
    }
}

fn without_position(error: &serde_json::Error) -> String {
    error.to_string().split(" at line ").next().unwrap_or_default().to_owned()
}

struct Entries<'a>(Vec<(&'a RawValue, &'a RawValue)>);

impl<'de> Deserialize<'de> for Entries<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Entries(Vec::new()))
    }
}

impl<'de> Visitor<'de> for Entries<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(entry) = map.next_entry()? {
            self.0.push(entry);
        }
        Ok(self)
    }
}
