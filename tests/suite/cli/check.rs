//! `rowguard check`

use super::{Folder, assert_fails, assert_prints};
use crate::support::Database;

#[tokio::test]
async fn names_are_checked_only_against_a_database() {
    let database = Database::new("create table note (id int, size int)").await;
    let url = database.url();
    let folder = Folder::new("entity(Note):\n  grant if sise > 1;\n  deny delete;\n");
    let offline = folder.run(&["check"], "");
    assert!(offline.stderr.contains("were not checked"), "{}", offline.stderr);
    assert_prints(offline, 0, "ok: 2 rules, 0 warnings\n");
    assert_fails(
        folder.run(&["check", "--database", &url], ""),
        2,
        "`Note` has no field `sise`\n  --> acl/module.acl:2:12",
    );
    assert_fails(folder.run(&["check", "--database", &format!("{url}_gone")], ""), 4, "does not exist");
}

#[test]
fn all_errors_are_printed_in_one_run() {
    let run = Folder::new("entity(Note):\n  grant if a = 1;\n  grant access\n  deny fly;\n").run(&["check"], "");
    let places: Vec<_> = run.stderr.lines().filter_map(|line| line.strip_prefix("  --> acl/module.acl:")).collect();
    assert_eq!(places, ["2:14", "3:9", "4:8"]);
    assert_prints(run, 2, "");
}
