//! The `rowguard` command: what it prints where, and its exit status.

mod check;
mod decide;
mod query;

use tempfile::TempDir;

use crate::support::{Run, rowguard};

/// A policy folder with one `module.acl`.
struct Folder(TempDir);

impl Folder {
    fn new(rules: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("module.acl"), rules).unwrap();
        Self(folder)
    }

    /// Runs the command on this policy. Messages call the folder `acl`.
    fn run(&self, args: &[&str], stdin: &str) -> Run {
        let path = self.0.path().to_str().unwrap();
        let run = rowguard(&[args, &["--policy", path]].concat(), stdin);
        Run { stderr: run.stderr.replace(path, "acl"), ..run }
    }
}

#[track_caller]
fn assert_prints(run: Run, status: i32, stdout: &str) {
    assert_eq!((run.status, run.stdout.as_str()), (status, stdout), "{}", run.stderr);
}

/// It says why on standard error, and prints no result.
#[track_caller]
fn assert_fails(run: Run, status: i32, cause: &str) {
    assert!(run.stderr.contains(cause), "{}", run.stderr);
    assert_prints(run, status, "");
}

#[test]
fn wrong_usage_ends_with_status_2() {
    let folder = Folder::new("");
    for (args, cause) in [
        (&["frobnicate"][..], "unrecognized subcommand"),
        (&["query"], "<SQL>"),
        (&["query", "select 1"], "no database is given"),
        (&["check", "--database", "mysql://me:hunter2@db"], "the database URL is not valid"),
        (&["check", "--attr", "region"], "write it as KEY=VALUE"),
        (&["check", "--now", "2025-12-23"], "write it with its offset"),
        (&["check", "--format", "xml"], "table, csv, json"),
        (&["decide", "--request", "gone.json"], "cannot read `gone.json`"),
    ] {
        assert_fails(folder.run(args, ""), 2, cause);
    }
    assert_fails(rowguard(&["check", "--policy", "nowhere"], ""), 2, "there is no policy at `nowhere`");
}
