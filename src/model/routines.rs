//! Which functions and operators a statement may use.
//!
//! A function can read tables behind the rewriter's back, so each is refused unless it is known to be harmless
//! or rowguard.toml lists it.

use std::collections::{HashMap, HashSet};

use super::catalog::{Function, Operator};
use super::{Dialect, SQLITE_SCHEMA};
use crate::config::Config;
use crate::text::{Report, name};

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
    pub strict: bool,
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
                if dialect.functions_belong_to_connections { report.warn(missing) } else { report.error(missing) }
            }
        }

        let mut by_name: HashMap<String, Vec<Routine>> = HashMap::new();
        let is_harmless = harmless_in(dialect);
        for function in functions {
            let known = is_harmless(&function);
            let allowed = known || listed(&function);
            let routines = by_name.entry(function.id.name).or_default();
            match routines.iter_mut().find(|routine| routine.schema == function.id.schema) {
                Some(overloaded) => {
                    overloaded.allowed &= allowed;
                    overloaded.known &= known;
                    overloaded.volatile |= function.volatile;
                    overloaded.strict &= function.strict;
                    overloaded.aggregate &= function.aggregate;
                }
                None => routines.push(Routine {
                    schema: function.id.schema,
                    aggregate: function.aggregate,
                    allowed,
                    known,
                    volatile: function.volatile,
                    strict: function.strict,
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

/// Tells the functions that are allowed without being listed.
pub(super) fn harmless_in(dialect: Dialect) -> impl Fn(&Function) -> bool {
    let lines = dialect.harmless_functions.lines().filter(|line| !line.starts_with('#'));
    let built_in: HashSet<&str> = lines.flat_map(str::split_whitespace).collect();
    move |function| {
        let (schema, name) = (function.id.schema.as_str(), function.id.name.as_str());
        match &function.extension {
            Some(extension) => {
                // `isn_weak` is marked immutable, but changes the session.
                let is_pure = function.immutable && name != "isn_weak" || HARMLESS_EXTRAS.contains(&name);
                HARMLESS_EXTENSIONS.contains(&extension.as_str()) && is_pure
            }
            None => dialect.built_in_schemas.first() == Some(&schema) && built_in.contains(name),
        }
    }
}
