//! The policy author's tools: why a decision fell, what is suspect, who may do what, and what a change does.
//!
//! Only `explain` is part of the library; the rest serves the command line.

mod explain;
mod parts;
mod reading;

#[cfg(feature = "cli")]
pub(crate) mod audit;
#[cfg(feature = "cli")]
mod bdd;
#[cfg(feature = "cli")]
pub(crate) mod coverage;
#[cfg(feature = "cli")]
pub(crate) mod database;
#[cfg(feature = "cli")]
pub(crate) mod diff;
#[cfg(feature = "cli")]
mod identity;
#[cfg(feature = "cli")]
pub(crate) mod lint;
#[cfg(feature = "cli")]
pub(crate) mod persona;
#[cfg(feature = "cli")]
mod reason;
#[cfg(feature = "cli")]
mod rows;
#[cfg(feature = "cli")]
pub(crate) mod starter;
#[cfg(feature = "cli")]
pub(crate) mod stored;
#[cfg(feature = "cli")]
pub(crate) mod target;
#[cfg(feature = "cli")]
pub(crate) mod test_file;

pub use explain::{Explanation, RuleOutcome, RuleTrace};
