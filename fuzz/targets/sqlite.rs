//! SQLite's SQL, through the parser and the rewriter to a database in memory.
#![no_main]

use rowguard_fuzz::run;
use rowguard_fuzz::statement::{Worlds, mutate};
use tokio::sync::Mutex;

static WORLDS: Mutex<Option<Worlds<sqlx::Sqlite>>> = Mutex::const_new(None);

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    run(async || Worlds::check(&WORLDS, &String::from_utf8_lossy(input)).await);
});

libfuzzer_sys::fuzz_mutator!(|data: &mut [u8], size: usize, max_size: usize, seed: u32| {
    mutate(data, size, max_size, seed)
});
