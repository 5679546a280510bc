//! Servers that scripts/lib.sh starts for one test.

use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use sqlx::PgPool;
use sqlx::postgres::{PgConnectOptions, PgPoolOptions, PgSslMode};

pub struct Server {
    folder: PathBuf,
    /// Stops the server and removes the folder once its input ends.
    keeper: Child,
}

fn script(function: &str) -> Command {
    let mut command = Command::new("bash");
    command.args(["-euc", r#"source "$0"; "$@""#, concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/lib.sh"), function]);
    command
}

fn run(command: &mut Command) {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
}

impl Server {
    fn folder() -> Self {
        let mut keeper = script("hold_server_folder").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let folder = BufReader::new(keeper.stdout.take().unwrap()).lines().next().unwrap().unwrap();
        Self { folder: folder.into(), keeper }
    }

    pub fn postgres() -> Self {
        let server = Self::folder();
        server.run("create_server");
        server.run("start_server");
        server
    }

    pub fn replica_of(primary: &Self) -> Self {
        let server = Self::folder();
        run(script("create_replica").arg(&server.folder).arg(&primary.folder));
        server.run("start_server");
        server
    }

    pub fn pgbouncer_before(postgres: &Self) -> Self {
        let server = Self::folder();
        run(script("start_pgbouncer").arg(&server.folder).arg(&postgres.folder));
        server
    }

    /// Calls a function of scripts/lib.sh on the server.
    pub fn run(&self, function: &str) {
        run(script(function).arg(&self.folder));
    }

    pub fn options(&self) -> PgConnectOptions {
        let options = PgConnectOptions::new_without_pgpass().socket(&self.folder).port(5432);
        options.ssl_mode(PgSslMode::Disable).username("postgres").database("postgres")
    }

    pub fn pool(&self, connections: u32) -> PgPool {
        pool(connections, self.options())
    }

    pub fn log(&self) -> String {
        std::fs::read_to_string(self.folder.join("server.log")).unwrap()
    }
}

pub fn pool(connections: u32, options: PgConnectOptions) -> PgPool {
    PgPoolOptions::new()
        .max_connections(connections)
        .acquire_timeout(Duration::from_secs(120))
        .connect_lazy_with(options)
}

impl Drop for Server {
    fn drop(&mut self) {
        // This closes the keeper's input.
        self.keeper.wait().unwrap();
    }
}
