//! Policies from outside the repository, each with its tables and tests.

use std::process::Command;

use sqlx::ConnectOptions;
use sqlx::postgres::PgConnectOptions;

use crate::support::{Run, shared};

#[test]
#[ignore = "reads third-party files"]
fn each_policy_passes_its_tests() {
    let folder = shared("acceptance/policies");
    let entries = std::fs::read_dir(&folder).unwrap().map(Result::unwrap).filter(|entry| entry.path().is_dir());
    let names = entries.map(|entry| entry.file_name().into_string().unwrap());
    let names: Vec<_> = names.collect();
    let server: PgConnectOptions = std::env::var("DATABASE_URL").unwrap().parse().unwrap();
    let host = server.get_socket().map_or(server.get_host().into(), |socket| socket.display().to_string());

    let mut script = Command::new("bash");
    script.arg(folder.join("run")).args([env!("CARGO_BIN_EXE_rowguard"), "postgres://"]).args(&names);
    script.env("PGHOST", host).env("PGPORT", server.get_port().to_string()).env("PGUSER", server.get_username());
    script.envs(server.to_url_lossy().password().map(|password| ("PGPASSWORD", password)));
    let run = Run::from(script.output().unwrap());
    assert!(run.status == 0 && names.len() >= 13, "{}{}", run.stdout, run.stderr);
}
