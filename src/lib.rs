#![doc = include_str!("../README.md")]
#![warn(missing_docs, missing_debug_implementations)]
#![cfg_attr(
    not(test),
    deny(
        clippy::unwrap_used,
        clippy::expect_used,
        clippy::panic,
        clippy::unreachable,
        clippy::indexing_slicing,
        clippy::string_slice
    )
)]

#[cfg(feature = "cli")]
mod analysis;
mod catalog;
#[cfg(feature = "cli")]
mod cli;
mod config;
mod context;
mod db;
mod explain;
mod guard;
mod language;
mod manager;
mod model;
mod policy;
mod rewrite;
mod rule;
mod sql;
mod text;
mod translate;
#[cfg(feature = "watch")]
mod watch;
#[cfg(feature = "web")]
pub mod web;

pub use catalog::Database;
// The binary's entry point, which is no part of the API.
#[cfg(feature = "cli")]
#[doc(hidden)]
pub use cli::main as __main;
pub use context::SecurityContext;
pub use db::{Backend, Securable, SecuredConnection, SecuredPool, SecuredTransaction};
#[cfg(feature = "sea-orm")]
pub use db::{SecuredDatabase, SecuredDatabaseTransaction};
pub use explain::{Explanation, RuleOutcome, RuleTrace};
pub use guard::Guard;
pub use language::Language;
pub use manager::{LoadError, SecurityManager, SecurityManagerBuilder};
pub use policy::{CheckError, Obligation, Policy, Principal};
pub use rewrite::{Action, Denial};
pub use rule::{Decision, Domain};
pub use sql::Refusal;
pub use text::{Diagnostic, PolicyError, PolicySource};
#[cfg(feature = "watch")]
pub use watch::Watcher;
