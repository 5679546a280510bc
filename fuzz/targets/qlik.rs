//! Qlik Sense's JSON if the input begins with `[`, and otherwise Qlik Core's two files.
#![no_main]

use rowguard::{Language, PolicySource};
use rowguard_fuzz::{mutate_with, policy, run};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let (language, names) = match input.first() {
        Some(b'[') => (Language::QlikSense, ["a.json", "b.json"]),
        _ => (Language::QlikCore, ["allow.txt", "deny.txt"]),
    };
    let source = PolicySource::embedded(policy::files(input, &names));
    run(async || policy::check(language, source, &[("resource", "App"), ("resource", "Stream")]).await);
});

mutate_with!("../substitutions/qlik.txt");
