//! Which database a catalog is of, and how that database treats names and stored values.

use std::fmt;

use serde::{Deserialize, Serialize};

/// SQLite has no schemas for types and functions. Its catalog files the built-in ones under this name.
pub(crate) const SQLITE_SCHEMA: &str = "sqlite";

/// The names under which SQLite shows a row's number, unless a column has taken them.
pub(crate) const ROWID_NAMES: [&str; 3] = ["rowid", "_rowid_", "oid"];

#[derive(Clone, Copy, Debug, Default, Deserialize, Serialize, PartialEq, Eq)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Dialect {
    #[default]
    Postgres,
    Sqlite,
}

impl Dialect {
    pub fn is_sqlite(self) -> bool {
        self == Self::Sqlite
    }

    /// Whether two spellings mean the same table or column. SQLite ignores ASCII case even within quotes.
    pub fn same_name(self, a: &str, b: &str) -> bool {
        match self {
            Self::Postgres => a == b,
            Self::Sqlite => a.eq_ignore_ascii_case(b),
        }
    }

    pub fn max_parameters(self) -> usize {
        match self {
            Self::Postgres => 65_535,
            Self::Sqlite => 32_766,
        }
    }

    /// Whether every table has a column of this name without declaring it.
    pub fn is_system_column(self, name: &str) -> bool {
        let names: &[&str] = match self {
            Self::Postgres => &["ctid", "xmin", "xmax", "cmin", "cmax", "tableoid"],
            Self::Sqlite => &ROWID_NAMES,
        };
        names.iter().any(|known| self.same_name(known, name))
    }
}

impl fmt::Display for Dialect {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Postgres => "Postgres",
            Self::Sqlite => "SQLite",
        })
    }
}

/// The storage class into which SQLite converts a column's values, where it can.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Affinity {
    Integer,
    Text,
    Blob,
    Real,
    Numeric,
}

impl Affinity {
    /// That of a type's name, by the first fragment that it holds.
    pub fn of(declared: &str) -> Self {
        let declared = declared.to_ascii_lowercase();
        let has = |fragments: &[&str]| fragments.iter().any(|fragment| declared.contains(fragment));
        if has(&["int"]) {
            Self::Integer
        } else if has(&["char", "clob", "text"]) {
            Self::Text
        } else if has(&["blob"]) || declared.is_empty() {
            Self::Blob
        } else if has(&["real", "floa", "doub"]) {
            Self::Real
        } else {
            Self::Numeric
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Integer => "INTEGER",
            Self::Text => "TEXT",
            Self::Blob => "BLOB",
            Self::Real => "REAL",
            Self::Numeric => "NUMERIC",
        }
    }
}
