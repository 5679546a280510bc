//! The policy author's tools, run as commands on a folder.

mod acceptance;
mod audit;
mod chinook;
mod demo;
mod diff;
mod edition;
mod expectations;
mod explain;
mod format;
mod forms;
mod model;
mod random;
mod requests;
mod saved_files;
mod sqlite;
mod warnings;

use std::path::{Path, PathBuf};

use serde_json::Value;
use sqlx::sqlite::SqliteConnectOptions;
use sqlx::{AssertSqlSafe, ConnectOptions, Connection, Executor};
use tempfile::TempDir;

use crate::support::{Database, NOW, Run, rowguard};

async fn demo_database() -> Database {
    Database::new(DEMO_SCHEMA).await
}

const DEMO_SCHEMA: &str = include_str!("../../../examples/demo/schema.sql");
const DEMO_TESTS: &str = include_str!("../../../acl/rowguard.test.toml");

/// A folder whose policy is in `acl`. `@/` in an argument stands for the folder, which output leaves out.
struct Project {
    folder: TempDir,
    url: Option<String>,
}

impl Project {
    fn new(database: Option<&Database>) -> Self {
        Self { folder: tempfile::tempdir().unwrap(), url: database.map(Database::url) }
    }

    fn with_rules(database: Option<&Database>, rules: &str) -> Self {
        let project = Self::new(database);
        project.write("acl/module.acl", rules);
        project
    }

    fn demo(database: Option<&Database>) -> Self {
        let project = Self::new(database);
        project.copy(&Path::new(env!("CARGO_MANIFEST_DIR")).join("acl"), "acl");
        project
    }

    /// With the file `app.db` for its database, in which `setup` has run.
    async fn on_sqlite(self, setup: &str) -> Self {
        self.run_on_sqlite(setup).await;
        Self { url: Some(format!("sqlite://{}", self.path("app.db").display())), ..self }
    }

    /// Runs statements on `app.db` without any guard.
    async fn run_on_sqlite(&self, sql: &str) {
        let options = SqliteConnectOptions::new().filename(self.path("app.db")).create_if_missing(true);
        let mut connection = options.connect().await.unwrap();
        connection.execute(AssertSqlSafe(sql)).await.unwrap();
        connection.close().await.unwrap();
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), content).unwrap();
    }

    fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    fn edit(&self, name: &str, from: &str, to: &str) {
        assert!(self.read(name).contains(from), "{name} has no {from}");
        self.write(name, self.read(name).replace(from, to));
    }

    fn copy(&self, from: &Path, to: &str) {
        for entry in std::fs::read_dir(from).unwrap().map(Result::unwrap) {
            let to = format!("{to}/{}", entry.file_name().display());
            if entry.path().is_dir() {
                self.copy(&entry.path(), &to)
            } else {
                self.write(&to, std::fs::read(entry.path()).unwrap())
            }
        }
    }

    /// The arguments are separated by spaces.
    fn run(&self, arguments: &str) -> Run {
        self.run_with_input(arguments, "")
    }

    fn run_with_input(&self, arguments: &str, input: &str) -> Run {
        let root = format!("{}/", self.folder.path().display());
        let mut arguments: Vec<_> = format!("{arguments} --policy @/acl --now {NOW}")
            .split(' ')
            .map(|word| word.replace("@/", &root))
            .collect();
        arguments.extend(self.url.iter().map(|url| format!("--database={url}")));
        let run = rowguard(&arguments.iter().map(String::as_str).collect::<Vec<_>>(), input);
        Run { stdout: run.stdout.replace(&root, ""), stderr: run.stderr.replace(&root, ""), ..run }
    }

    fn json(&self, arguments: &str) -> Value {
        let run = self.run(&format!("{arguments} --format json"));
        serde_json::from_str(&run.stdout).unwrap_or_else(|_| panic!("{run:?}"))
    }

    /// The commands as a terminal would show them.
    fn transcript(&self, commands: &[&str]) -> String {
        let shown = |command: &&str| {
            let Run { status, stdout, stderr } = self.run(command);
            format!("$ rowguard {}\n{stderr}{stdout}[status {status}]\n", command.replace("@/", ""))
        };
        commands.iter().map(shown).collect::<Vec<_>>().join("\n")
    }

    /// With this status, and having printed `cause`.
    #[track_caller]
    fn assert_ends(&self, arguments: &str, status: i32, cause: &str) {
        let run = self.run(arguments);
        assert!(run.status == status && format!("{}{}", run.stdout, run.stderr).contains(cause), "{cause}: {run:?}");
    }
}

#[test]
fn every_command_has_an_example_and_is_completed() {
    let script = rowguard(&["completions", "bash"], "").stdout;
    for command in "init model check fmt test explain audit diff query sql decide completions".split(' ') {
        assert!(rowguard(&[command, "--help"], "").stdout.contains(&format!("rowguard {command} ")), "{command}");
        assert!(script.contains(&format!("rowguard,{command})")), "{command}");
    }
}
