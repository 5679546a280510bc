//! Which functions and operators a statement may use.
//!
//! A function can read tables behind the rewriter's back, so each is refused unless it is known to be harmless
//! or rowguard.toml lists it.

use std::collections::{HashMap, HashSet};
use std::sync::LazyLock;

use super::catalog::{Function, Operator};
use super::{Dialect, SQLITE_SCHEMA};
use crate::config::Config;
use crate::text::{Report, name};

pub(crate) const SYSTEM_SCHEMA: &str = "pg_catalog";

static HARMLESS: LazyLock<HashSet<&str>> = LazyLock::new(|| words(include_str!("harmless_functions.txt")));
static HARMLESS_IN_SQLITE: LazyLock<HashSet<&str>> =
    LazyLock::new(|| words(include_str!("harmless_sqlite_functions.txt")));

fn words(list: &str) -> HashSet<&str> {
    list.lines().filter(|line| !line.starts_with('#')).flat_map(str::split_whitespace).collect()
}

/// Extensions whose immutable functions compute on their arguments and nothing else.
const HARMLESS_EXTENSIONS: &[&str] = &[
    "btree_gist",
    "citext",
    "cube",
    "earthdistance",
    "fuzzystrmatch",
    "hstore",
    "intarray",
    "isn",
    "ltree",
    "pg_trgm",
    "pgcrypto",
    "seg",
    "unaccent",
    "uuid-ossp",
    "vector",
];

/// Harmless functions of those extensions that are not immutable.
const HARMLESS_EXTRAS: &[&str] = &[
    "unaccent",
    "gen_salt",
    "gen_random_bytes",
    "gen_random_uuid",
    "uuid_generate_v1",
    "uuid_generate_v1mc",
    "uuid_generate_v4",
];

/// All functions of one name in one schema.
#[derive(Debug)]
pub(crate) struct Routine {
    pub schema: String,
    pub aggregate: bool,
    pub allowed: bool,
    /// Whether it is allowed without being listed, so that we know how it behaves.
    pub known: bool,
    pub volatile: bool,
}

#[derive(Debug)]
pub(crate) struct Routines {
    /// In the order of the search path, followed by those off it.
    by_name: HashMap<String, Vec<Routine>>,
    search_path: Vec<String>,
    /// For each symbol that could run a function that is not allowed, that function.
    forbidden_operators: HashMap<String, String>,
    /// Symbols for which the application has defined an operator of its own.
    custom_operators: HashSet<String>,
    /// The `intarray` extension replaces the operators on `int4[]` with ones that fail on a null item.
    pub has_intarray: bool,
}

impl Routines {
    pub(super) fn new(
        dialect: Dialect,
        functions: Vec<Function>,
        operators: Vec<Operator>,
        search_path: &[String],
        config: &Config,
        report: &mut Report,
    ) -> Self {
        let spells = |word: &str, function: &Function| {
            let (schema, name) = (&function.id.schema, &function.id.name);
            word.split_once('.') == Some((schema, name)) || word == name && search_path.contains(schema)
        };
        let listed = |function: &Function| config.settings.functions.iter().any(|word| spells(word.as_ref(), function));
        for word in &config.settings.functions {
            if !functions.iter().any(|function| spells(word.as_ref(), function)) {
                let help = name::did_you_mean(word.as_ref(), functions.iter().map(|function| &function.id.name));
                let missing =
                    config.span(word).error(format!("the database has no function `{word}`")).with_help_if(help);
                // In SQLite it is the application's connections that have a function, and the command's do not.
                if dialect.is_sqlite() { report.warn(missing) } else { report.error(missing) }
            }
        }

        let mut by_name: HashMap<String, Vec<Routine>> = HashMap::new();
        for function in functions {
            let known = is_harmless(&function, dialect);
            let allowed = known || listed(&function);
            let routines = by_name.entry(function.id.name).or_default();
            match routines.iter_mut().find(|routine| routine.schema == function.id.schema) {
                Some(overloaded) => {
                    overloaded.allowed &= allowed;
                    overloaded.known &= known;
                    overloaded.volatile |= function.volatile;
                    overloaded.aggregate &= function.aggregate;
                }
                None => routines.push(Routine {
                    schema: function.id.schema,
                    aggregate: function.aggregate,
                    allowed,
                    known,
                    volatile: function.volatile,
                }),
            }
        }
        for routines in by_name.values_mut() {
            routines.sort_by_key(|routine| {
                search_path.iter().position(|schema| *schema == routine.schema).unwrap_or(usize::MAX)
            });
        }

        let custom = operators.iter().filter(|operator| operator.function.extension.is_none());
        let forbidden = operators.iter().filter(|Operator { function, .. }| {
            let is_vetted = function.extension.as_deref().is_some_and(|name| HARMLESS_EXTENSIONS.contains(&name));
            !function.immutable && !is_vetted && !listed(function)
        });
        Self {
            by_name,
            has_intarray: operators.iter().any(|operator| operator.function.extension.as_deref() == Some("intarray")),
            search_path: search_path.to_vec(),
            forbidden_operators: forbidden
                .map(|Operator { symbol, function }| {
                    (symbol.clone(), format!("{}.{}", function.id.schema, function.id.name))
                })
                .collect(),
            custom_operators: custom.map(|operator| operator.symbol.clone()).collect(),
        }
    }

    /// The functions that a call could mean.
    pub fn candidates<'a>(&'a self, schema: Option<&'a str>, name: &str) -> impl Iterator<Item = &'a Routine> {
        let visible = move |routine: &&Routine| {
            schema.map_or_else(|| self.search_path.contains(&routine.schema), |schema| routine.schema == schema)
        };
        self.by_name.get(name).into_iter().flatten().filter(visible)
    }

    /// Whether a function of this name in any schema is not allowed.
    pub fn any_forbidden(&self, name: &str) -> bool {
        self.by_name.get(name).into_iter().flatten().any(|routine| !routine.allowed)
    }

    /// Whether SQLite's connections have a function behind `REGEXP`.
    pub fn has_regexp(&self) -> bool {
        self.candidates(Some(SQLITE_SCHEMA), "regexp").next().is_some()
    }

    pub fn forbidden_operator(&self, symbol: &str) -> Option<&str> {
        self.forbidden_operators.get(symbol).map(String::as_str)
    }

    pub fn is_custom_operator(&self, symbol: &str) -> bool {
        self.custom_operators.contains(symbol)
    }
}

pub(super) fn is_harmless(function: &Function, dialect: Dialect) -> bool {
    let name = function.id.name.as_str();
    match &function.extension {
        Some(extension) => {
            // `isn_weak` is marked immutable, but changes the session.
            let is_pure = function.immutable && name != "isn_weak" || HARMLESS_EXTRAS.contains(&name);
            HARMLESS_EXTENSIONS.contains(&extension.as_str()) && is_pure
        }
        None if dialect.is_sqlite() => function.id.schema == SQLITE_SCHEMA && HARMLESS_IN_SQLITE.contains(name),
        None => function.id.schema == SYSTEM_SCHEMA && HARMLESS.contains(name),
    }
}
