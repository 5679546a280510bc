//! Reads: a secured statement gives what the plain one gives on the copy that the principal may see.

mod answer;
mod errors;
mod guards;
mod limits;
mod office;
mod oracle;
mod pages;
mod plans;
mod precautions;
mod refusals;
mod schemas;
mod syntax;
mod tpch;
mod versions;
