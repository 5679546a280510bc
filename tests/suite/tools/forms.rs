//! Defines, `may`, masks and the other forms of rowguard's own in the author's tools.

use super::Project;
use crate::support::Database;

const FILE: &str = "acl/module.acl";
const RULES: &str = "\
define recent = day > now.date - 30 days;
define usable = recent
    or size > 1;

entity(* with day):
    grant access(read) to staff if usable;
";

#[test]
fn they_are_laid_out() {
    let untidy = "define  recent=day>now.date-30days;define usable=recent\nor size>1;entity(*  with day):grant access(read) to staff if usable;";
    let project = Project::with_rules(None, untidy);
    assert_eq!(project.run("fmt").status, 0);
    assert_eq!(project.read(FILE), RULES);
}

#[tokio::test]
async fn a_change_to_a_define_or_a_selector_is_a_change_of_access() {
    let database = Database::new(
        "create table note (id int primary key, day date, size int); create table bill (id int primary key, size int);
         insert into note values (1, '2025-12-20', 0), (2, '2025-11-01', 0);",
    )
    .await;
    let project = Project::with_rules(Some(&database), RULES);
    project.write("old/module.acl", RULES);
    assert!(project.run("explain Note 1 --as kim --role staff").stdout.starts_with("GRANT"));
    assert!(project.run("explain Note 2 --as kim --role staff").stdout.contains("2025-11-01"));
    assert!(project.run("audit --format csv").stdout.lines().any(|line| line.contains("staff") && line.contains(",1")));
    for (from, to, widens) in [
        ("size > 1", "1 < size", false),
        ("size > 1", "size > 2", false),
        ("size > 1", "size > 0", true),
        ("30 days", "60 days", true),
    ] {
        project.write(FILE, RULES.replace(from, to));
        assert_eq!(project.run("diff @/old @/acl").status, i32::from(widens), "{to}");
    }
}

#[test]
fn without_a_model_a_narrower_deny_may_widen_access() {
    let project = Project::with_rules(None, "entity(*): grant; entity(* with secret): deny;");
    project.write("old/module.acl", "entity(*): grant; entity(*): deny;");
    assert_eq!(project.run("diff @/old @/acl").status, 1);
}

const TABLES: &str = "
    create table person (id int primary key, is_admin bool, card text, manager_id int references person);
    create table folder (id int primary key, parent_id int references folder, owner int, shared bool, meta jsonb);
    create table file (id int primary key, folder_id int references folder, stage int);
    create index on folder (parent_id); create index on folder (owner);
    insert into person values (1, false, '12345678', null);
    insert into folder values (1, null, 1, false, '{\"a\": 1}'), (2, 1, 2, false, null), (3, null, 2, true, null);
    insert into file values (1, 2, 0), (2, 3, 0);";
const DRIVE: &str = "\
entity(Folder):
    grant access(read) to staff if owner == principal.user_id or may(read, relParent);
    grant access(read) if exists(Person where pk == principal.user_id and is_admin and this.meta.a == 1);

entity(File):
    default stage = 0;
    grant access(read) if may(read, relFolder);
    deny save if old.stage > stage;

entity(Person):
    grant access(read) if relManager*.pk == principal.user_id or exists(principal.cards where this.card glob pattern);

entityPath(Person, card):
    mask except billing as last(4);
";

#[test]
fn the_other_forms_are_laid_out() {
    let untidy = DRIVE.replace("\n    ", "").replace("may(", "may (").replace("last(", "last ( ").replace(" = 0", "=0");
    let project = Project::with_rules(None, &untidy);
    assert_eq!(project.run("fmt").status, 0);
    assert_eq!(project.read(FILE), DRIVE);
}

#[tokio::test]
async fn a_change_behind_a_may_or_to_a_mask_is_a_change_of_access() {
    let database = Database::new(TABLES).await;
    let project = Project::with_rules(Some(&database), DRIVE);
    project.write("old/module.acl", DRIVE);
    for (from, to, gains) in [
        ("to staff if", "to staff if shared or", vec!["Folder", "File"]),
        ("or may(read, relParent)", "or may(read, relParent) and shared", vec![]),
        ("last(4)", "last(6)", vec!["Person.card"]),
        ("last(4)", "null", vec![]),
        ("except billing", "except billing, staff", vec!["Person.card"]),
        ("relManager*", "relManager", vec!["Person", "Person.card"]),
    ] {
        project.write(FILE, DRIVE.replace(from, to));
        let run = project.run("diff @/old @/acl");
        let gained = |object: &&str| {
            run.stdout.lines().any(|line| line.contains("gain") && line.contains(&format!("| {object} ")))
        };
        let mut found: Vec<_> = ["Folder", "File", "Person", "Person.card"].into_iter().filter(gained).collect();
        found.dedup();
        assert_eq!((run.status, found), (i32::from(!gains.is_empty()), gains), "{to}: {}", run.stdout);
    }
    project.write(FILE, DRIVE.replace("stage = 0", "stage = 1"));
    project.assert_ends("diff @/old @/acl", 1, "the default of `File.stage` changes");
}

#[tokio::test]
async fn they_are_explained_audited_and_checked() {
    let database = Database::new(TABLES).await;
    let project = Project::with_rules(Some(&database), DRIVE);
    let ada = "--as ada --user-id 1 --role staff";
    for (asked, decision, answer) in [
        (format!("File 1 {ada}"), "GRANT", "may(read, relFolder) = true"),
        (format!("File 2 {ada}"), "NO_RULE", "may(read, relFolder) = false"),
        ("File 1 --as kim --role staff".into(), "NO_RULE", "may(read, relFolder) = null"),
        (format!("Folder 1 {ada}"), "GRANT", "may(read, relParent) = false"),
    ] {
        let shown = project.run(&format!("explain {asked}")).stdout;
        assert!(shown.starts_with(decision) && shown.contains(answer), "{asked}: {shown}");
    }
    assert!(project.run(&format!("explain Person 1 {ada}")).stdout.contains("relManager*.pk = 1"));
    assert!(
        project.run(&format!("explain Person.card 1 {ada}")).stdout.contains("decides     acl/module.acl:14  mask")
    );

    project.edit(FILE, "grant access(read) if exists(Person", "grant access(read) to staff if exists(Person");
    let audit = project.run("audit --format csv").stdout;
    let of_files = |who: &str| {
        audit.lines().find(|line| line.contains(who) && line.contains("File") && line.contains("read")).unwrap()
    };
    assert!(of_files("role staff").contains("some") && of_files("logged in").contains("none"), "{audit}");

    project.edit(FILE, "entity(Person):", "entity(Person):\n    grant access if pk == principal.user_id;");
    project.assert_ends("check", 0, "can change `Person.is_admin`, and so gain `read` on `Folder`");
}
