//! The integration tests, in one binary so that they link once. Run them with `scripts/test`.

mod support;

mod acl;
mod chinook;
mod cli;
mod docs;
mod edition;
mod fuzzed;
mod languages;
mod layout;
mod production;
mod reads;
mod service;
mod sqlite;
mod tools;
mod writes;
