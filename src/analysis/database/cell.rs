//! A value, in the text that Postgres gives it.

use serde_json::Value;

#[derive(Clone)]
pub(crate) enum Cell {
    Null,
    Bool(bool),
    Number(String),
    Json(String),
    Text(String),
}

impl Cell {
    pub fn count(count: Option<u64>) -> Self {
        count.map_or(Self::Null, |count| Self::Number(count.to_string()))
    }

    /// SQLite has 1 and 0 for true and false. Any other value stays as it is.
    pub fn into_bool(self) -> Self {
        match self {
            Self::Number(digits) if digits == "1" || digits == "0" => Self::Bool(digits == "1"),
            other => other,
        }
    }

    pub fn text(&self) -> &str {
        match self {
            Self::Null => "",
            Self::Bool(true) => "t",
            Self::Bool(false) => "f",
            Self::Number(text) | Self::Json(text) | Self::Text(text) => text,
        }
    }

    pub fn json(&self) -> String {
        match self {
            Self::Null => "null".into(),
            Self::Bool(truth) => truth.to_string(),
            Self::Json(text) => text.clone(),
            // JSON has no NaN and no infinity.
            Self::Number(text) if text.ends_with(|c: char| c.is_ascii_digit()) => text.clone(),
            Self::Number(text) | Self::Text(text) => Value::from(text.as_str()).to_string(),
        }
    }
}
