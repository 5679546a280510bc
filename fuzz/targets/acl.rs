//! `.acl` files and `rowguard.toml`.
#![no_main]

use rowguard::{Language, PolicySource};
use rowguard_fuzz::{mutate_with, policy, run};

const FILES: &[&str] = &["module.acl", "rowguard.toml", "a.acl", "b/module.acl"];
const OBJECTS: &[(&str, &str)] =
    &[("entity", "App"), ("entityPath", "App.name"), ("entityManager", "App"), ("reports", "sales")];

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    run(async || policy::check(Language::Acl, PolicySource::embedded(policy::files(input, FILES)), OBJECTS).await);
});

mutate_with!("../substitutions/acl.txt");
