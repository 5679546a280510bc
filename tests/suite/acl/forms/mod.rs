//! `may`, `rel*`, other entities, the principal's lists, arrays, JSON, `glob` and polymorphic relations.

mod chains;
mod faults;
mod odd_data;
mod truths;
mod world;
