//! Row and field security for SeaORM, sea-query and sqlx, on Postgres and SQLite.
//!
//! Policy files say who may read and change what. A secured handle stands in for the pool, and rewrites each statement
//! so that the database returns only permitted rows and fields and accepts only permitted writes.
//!
//! ```
#![doc = crate::doctests::demo!(pool)]
//! use rowguard::{Principal, SecurityManager};
//!
//! let security = SecurityManager::load("acl", &pool).await?;                        // once
//! let context = security.context(Principal::named("ben").user_id(2).role("staff")); // for each request
//! let db = context.secure(&pool);                                                   // use it as the pool
//!
//! // Of the four projects ben sees three, and the budget only of the one that he leads.
//! let budgets: Vec<Option<i32>> = sqlx::query_scalar("select budget from project order by id").fetch_all(&db).await?;
//! assert_eq!(budgets, [None, None, Some(0)]);
//! # Ok(()) }
//! ```
//!
//! | to | use |
//! |---|---|
//! | load and reload a policy | [`SecurityManager`] |
//! | say who is asking | [`Principal`], [`SecurityManager::context`] |
//! | run statements | [`SecurityContext::secure`] |
//! | tell why one failed | [`Denial::of`], [`Refusal::of`] |
//! | ask about a stored row | [`SecuredPool::may`] |
//! | ask about an object in memory | [`SecurityContext::guard`] |
//! | serve HTTP | the module `web` |
//!
//! | feature | adds |
//! |---|---|
//! | `sea-orm` (default) | the handles as SeaORM connections |
//! | `sqlite` (default) | SQLite, which is compiled in |
//! | `cli` (default) | the `rowguard` command |
//! | `web` | tower layers and axum extractors |
//! | `watch` | reloading when the policy's files change |
//!
//! The manual is the README and `docs/`, in the crate's source. The examples here run on the demo: the policy in `acl/`
//! and the tables in `examples/demo/schema.sql`. In them `pool` is a sqlx pool, `security` is the manager, and `ben` is
//! the context above.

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
mod doctests;
mod explain;
mod guard;
mod language;
mod manager;
mod model;
mod policy;
mod rewrite;
mod rule;
mod sql;
mod survey;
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
