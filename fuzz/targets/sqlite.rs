//! SQLite's SQL, through the parser and the rewriter to a database in memory.
#![no_main]

use rowguard_fuzz::statement::Worlds;
use rowguard_fuzz::{mutate_with, run};
use tokio::sync::Mutex;

static WORLDS: Mutex<Option<Worlds<sqlx::Sqlite>>> = Mutex::const_new(None);

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    run(async || Worlds::check(&WORLDS, &String::from_utf8_lossy(input)).await);
});

mutate_with!("../substitutions/sql.txt");
