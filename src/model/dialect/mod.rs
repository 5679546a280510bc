//! Which database a catalog is of. All other code asks it for a capability, and never for its name.

mod capabilities;
mod postgres;
mod sqlite;

use std::fmt;
use std::ops::Deref;

use serde::{Deserialize, Serialize};

pub(crate) use capabilities::{Capabilities, Failure, Leniency, TableFunctions};
pub(crate) use postgres::SYSTEM_SCHEMA;
pub(crate) use sqlite::{ROWID_NAMES, SQLITE_SCHEMA};

#[derive(Clone, Copy, Debug, Default, Deserialize, Serialize, PartialEq, Eq)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Dialect {
    #[default]
    Postgres,
    Sqlite,
}

impl Deref for Dialect {
    type Target = Capabilities;

    fn deref(&self) -> &Capabilities {
        match self {
            Dialect::Postgres => &postgres::CAPABILITIES,
            Dialect::Sqlite => &sqlite::CAPABILITIES,
        }
    }
}

impl fmt::Display for Dialect {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name)
    }
}
