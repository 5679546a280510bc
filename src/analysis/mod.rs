//! The policy author's tools, for the command line: what is suspect, who may do what, and what a change does.

pub(crate) mod audit;
mod bdd;
mod bound;
mod constants;
pub(crate) mod coverage;
pub(crate) mod database;
pub(crate) mod diff;
mod fact;
mod identity;
mod links;
pub(crate) mod lint;
mod partial;
pub(crate) mod persona;
mod reason;
mod rows;
pub(crate) mod starter;
pub(crate) mod stored;
pub(crate) mod target;
pub(crate) mod test_file;
