//! Reloading when the files change, in the ways that editors and deployments change them.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

use rowguard::{Principal, SecurityManager, Watcher};
use tempfile::TempDir;

use super::eventually;
use crate::support::{Database, policy, rows};

/// Rules that grant the report of this name, and no other.
fn only(report: &str) -> String {
    format!("reports({report}): grant generateReport;")
}

fn write(path: impl AsRef<Path>, text: &str) {
    fs::create_dir_all(path.as_ref().parent().unwrap()).unwrap();
    fs::write(path, text).unwrap();
}

/// Points the link at another target in one step.
fn relink(target: &str, link: PathBuf) {
    symlink(target, link.with_file_name("..next")).unwrap();
    fs::rename(link.with_file_name("..next"), link).unwrap();
}

struct Watched {
    security: SecurityManager,
    watcher: Watcher,
}

impl Watched {
    fn new(path: impl AsRef<Path>) -> Self {
        let security = SecurityManager::builder(path).load_without_database().unwrap();
        Self { watcher: security.watch().unwrap(), security }
    }

    fn grants(&self, report: &str) -> bool {
        let guard = self.security.context(Principal::anonymous()).guard("reports", report);
        guard.check("generateReport").unwrap().is_granted()
    }

    async fn comes_to_grant(&self, report: &str) {
        eventually(&format!("`{report}` is granted"), async || self.grants(report) && self.watcher.problem().is_none())
            .await;
    }

    async fn comes_to_report(&self, words: &str) {
        eventually(words, async || self.watcher.problem().is_some_and(|problem| problem.contains(words))).await;
    }
}

#[tokio::test]
async fn edits_in_place_by_rename_and_in_new_folders_take_effect() {
    let folder = TempDir::new().unwrap();
    let main = folder.path().join("module.acl");
    write(&main, &only("a"));
    let watched = Watched::new(folder.path());
    let mut swap_file = fs::File::create(folder.path().join(".module.acl.swp")).unwrap();
    std::io::Write::write_all(&mut swap_file, b"an editor keeps this open").unwrap();

    write(&main, &only("b"));
    watched.comes_to_grant("b").await;
    assert!(!watched.grants("a"));

    write(folder.path().join("next"), &only("c"));
    fs::rename(folder.path().join("next"), &main).unwrap();
    watched.comes_to_grant("c").await;

    write(folder.path().join("new/more.acl"), &only("d"));
    write(&main, "include 'new/more.acl';");
    watched.comes_to_grant("d").await;
    write(folder.path().join("new/more.acl"), &only("e"));
    watched.comes_to_grant("e").await;
}

#[tokio::test]
async fn a_broken_emptied_or_missing_file_keeps_the_last_good_policy() {
    let folder = TempDir::new().unwrap();
    let denies = folder.path().join("denies.acl");
    write(folder.path().join("module.acl"), "reports(*): grant generateReport; include 'denies.acl';");
    write(&denies, "reports(secret): deny generateReport;");
    let watched = Watched::new(folder.path());

    write(&denies, "reports(secret): deny gener");
    watched.comes_to_report("denies.acl:1").await;
    write(&denies, "");
    watched.comes_to_report("has been emptied").await;
    fs::remove_file(&denies).unwrap();
    watched.comes_to_report("no such file").await;
    assert!(watched.grants("sales") && !watched.grants("secret"));

    write(&denies, "// Nothing is secret any more.");
    watched.comes_to_grant("secret").await;
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn half_a_file_that_parses_is_not_loaded_while_its_writer_has_it_open() {
    use std::io::Write;

    for renamed in [false, true] {
        let folder = TempDir::new().unwrap();
        let main = folder.path().join("module.acl");
        write(&main, &only("a"));
        let watched = Watched::new(folder.path());

        let path = if renamed { folder.path().join("next") } else { main.clone() };
        let mut file = fs::File::create(&path).unwrap();
        file.write_all(b"reports(*): grant generateReport;").unwrap();
        fs::rename(path, &main).unwrap();
        watched.comes_to_report("module.acl` is still being written").await;
        assert!(watched.grants("a") && !watched.grants("secret"));

        file.write_all(b"reports(secret): deny generateReport;").unwrap();
        drop(file);
        watched.comes_to_grant("b").await;
        assert!(!watched.grants("secret"));
    }
}

#[tokio::test]
async fn a_kubernetes_volume_is_followed_through_its_swaps() {
    let folder = TempDir::new().unwrap();
    let at = |path: &str| folder.path().join(path);
    write(at("..a/module.acl"), &only("a"));
    symlink("..a", at("..data")).unwrap();
    symlink("..data/module.acl", at("module.acl")).unwrap();
    let watched = Watched::new(folder.path());

    for (old, new) in [("a", "b"), ("b", "c")] {
        write(at(&format!("..{new}/module.acl")), &only(new));
        relink(&format!("..{new}"), at("..data"));
        fs::remove_dir_all(at(&format!("..{old}"))).unwrap();
        watched.comes_to_grant(new).await;
    }
}

#[tokio::test]
async fn a_swapped_link_above_the_folder_and_a_replaced_folder_are_followed() {
    let folder = TempDir::new().unwrap();
    let at = |path: &str| folder.path().join(path);
    write(at("1/acl/module.acl"), &only("a"));
    write(at("2/acl/module.acl"), &only("b"));
    symlink("1", at("current")).unwrap();
    let watched = Watched::new(at("current/acl"));

    relink("2", at("current"));
    watched.comes_to_grant("b").await;
    relink("1", at("current"));
    watched.comes_to_grant("a").await;

    fs::remove_dir_all(at("1/acl")).unwrap();
    watched.comes_to_report("there is no policy").await;
    write(at("1/acl/module.acl"), &only("c"));
    watched.comes_to_grant("c").await;
}

#[tokio::test]
async fn a_module_outside_the_folder_is_watched_until_the_watcher_is_dropped() {
    let folder = TempDir::new().unwrap();
    let (acl, module) = (folder.path().join("acl"), folder.path().join("sales/module.acl"));
    write(acl.join("rowguard.toml"), "[[module]]\nname = 'sales'\npath = '../sales'");
    write(&module, &only("a"));
    let (kept, stopped) = (Watched::new(&acl), Watched::new(&acl));
    drop(stopped.watcher);
    let policy = stopped.security.policy();
    for report in ["b", "c"] {
        write(&module, &only(report));
        kept.comes_to_grant(report).await;
    }
    assert!(std::sync::Arc::ptr_eq(&policy, &stopped.security.policy()));
}

#[tokio::test]
async fn an_edit_that_finds_the_database_busy_is_tried_again() {
    let database = Database::new("create table note as select generate_series(1, 2) as id").await;
    let options = database.pool.options().clone().max_connections(1).acquire_timeout(std::time::Duration::from_secs(3));
    let pool = options.connect_lazy_with((*database.pool.connect_options()).clone());
    let folder = TempDir::new().unwrap();
    write(folder.path().join("module.acl"), "entity(Note): grant access if id == 1;");
    let security = SecurityManager::load(folder.path(), &pool).await.unwrap();
    let db = security.context(Principal::anonymous()).secure(&database.pool);

    let only_connection = pool.acquire().await.unwrap();
    let watched = Watched { watcher: security.watch().unwrap(), security };
    write(folder.path().join("module.acl"), "entity(Note): grant access if id == 2;");
    watched.comes_to_report("cannot read the database's catalog").await;
    drop(only_connection);
    eventually("the edit is in force", async || rows(&db, "select id from note").await == "2").await;
}

#[tokio::test]
async fn an_embedded_policy_cannot_be_watched() {
    let security = SecurityManager::builder(policy(&only("a"), "")).load_without_database().unwrap();
    assert!(security.watch().unwrap_err().to_string().contains("compiled into the binary"));
}

#[tokio::test]
async fn files_that_arrive_before_their_migration_load_once_it_has_run() {
    let (database, folder) =
        (Database::new("create table doc (id int); insert into doc values (1)").await, TempDir::new().unwrap());
    let main = folder.path().join("module.acl");
    write(&main, "entity(Doc): grant access(read);");
    let security = SecurityManager::load(folder.path(), &database.pool).await.unwrap();
    let watched = Watched { watcher: security.watch().unwrap(), security };

    write(&main, &format!("entity(Doc): grant access(read) if shared; {}", only("a")));
    watched.comes_to_report("has no field `shared`").await;
    database.run("alter table doc add column shared bool").await;
    watched.comes_to_grant("a").await;

    write(&main, "entity(Doc): grant access(read) if published;");
    watched.comes_to_report("has no field `published`").await;
    database.run("alter table doc add column published bool").await;
    watched.security.reload().await.unwrap();
    assert_eq!(watched.watcher.problem(), None);
}

#[tokio::test]
async fn a_watcher_can_follow_migrations() {
    let (database, folder) =
        (Database::new("create table doc (id int); insert into doc values (1)").await, TempDir::new().unwrap());
    write(folder.path().join("module.acl"), "entity(Doc): grant access(read);");
    let security = SecurityManager::load(folder.path(), &database.pool).await.unwrap();
    let (_watcher, db) =
        (security.watch_with_migrations().unwrap(), security.context(Principal::anonymous()).secure(&database.pool));
    for (column, expected) in [("a", "1,7"), ("b", "1,7,7")] {
        database.run(&format!("alter table doc add column {column} int default 7")).await;
        eventually("the new column shows", async || rows(&db, "select * from doc").await == expected).await;
    }
}
