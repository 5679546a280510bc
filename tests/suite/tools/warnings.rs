//! What `rowguard check` warns about, and what it lets pass.

use super::{Project, demo_database};
use crate::support::{Database, rows};

const SCHEMA: &str = "
    create table person (id int primary key, name text not null, nick text);
    create table note (id int primary key, owner_id int references person, author text, locked bool not null, size int not null);
    create table remark (id int primary key, note_id int not null references note on delete cascade, body text);
    create table note_reader (note_id int references note on delete cascade, reader_id int references person, primary key (note_id, reader_id));
    create table share (id int primary key, note_id int references note, guest text, since date);
    create index by_owner on note (owner_id);";

/// A kind, rules, and a part of the one warning of that kind; empty if there is to be none.
const CASES: &[(&str, &str, &str)] = &[
    ("never-decides", "entity(Note): grant to a if locked; grant to a;", "takes precedence"),
    ("never-decides", "role b implies a; entity(Note): deny to a and stop; grant to b;", "takes precedence"),
    ("never-decides", "entity(Note): grant if size > 5; deny if size > 2;", "takes precedence"),
    ("never-decides", "entity(Note): grant if locked and not locked;", "cannot hold"),
    ("never-decides", "reports(a): grant; reports(*): deny;", "takes precedence"),
    ("never-decides", "reports(*): deny; reports(a): grant;", ""),
    ("never-decides", "entity(Note): grant; deny access(write);", ""),
    ("never-decides", "entity(Note, Person): grant; entity(Note): deny;", ""),
    ("never-decides", "entity(Note): deny; grant if author == principal.name or not author == principal.name;", ""),
    (
        "idle-grant",
        "entity(Person): grant access(read); entityPath(Person, nick): grant access(read) to a;",
        "`Person.nick`",
    ),
    ("idle-grant", "entity(Person): grant access; entityPath(Person, nick): grant access to a;", "`Person.nick`"),
    ("idle-grant", "entity(Person): grant access(read); entityPath(Person, nick): grant access to a;", ""),
    ("idle-grant", "entity(Person): grant access; entityPath(Person, nick): deny; grant access(read) to a;", ""),
    ("idle-grant", "entity(Note): grant save if locked;", "being saved"),
    ("idle-grant", "entity(Note): deny save; grant save if locked;", ""),
    ("idle-deny", "entityPath(Note, relRemark): deny access;", "`Remark.note_id`; deny access in `entityPath(Remark, relNote)`"),
    ("idle-deny", "entityPath(Note, relRemark): deny access; entityPath(Remark, note_id): deny access;", ""),
    ("idle-deny", "entityPath(Note, relRemark): deny access(write); entityPath(Person, *): deny;", ""),
    ("idle-deny", "entityPath(Note, relReader, relOwner): deny access;", ""),
    ("idle-deny", "entityPath(Note, relReader): deny access; entity(Note_reader): grant;", "`Note_reader.note_id`"),
    ("odd-name", "entity(Note): deny to anonymous;", "`&anonymous`"),
    ("odd-name", "entity(Note): deny to '*';", "no pattern"),
    ("odd-name", "entity(Note): deny to 'staff, intern';", "one role"),
    ("odd-name", "entity(Note): deny to 'staff ';", "a space"),
    ("odd-name", "role boss implies staff; entity(Note): deny to Staff;", "not the role `staff`"),
    ("odd-name", "entity(Note): deny if principal.roles != null;", "`to` and `except`"),
    ("odd-name", "entity(Note): deny if principal.userId != null;", "write `principal.user_id`"),
    ("odd-name", "entity(Note): deny to &anonymous, 'cn=a,dc=b' if principal.role == 'x' or principal.name == null;", ""),
    ("no-rules", "entity(Person, Note, Share): deny;", "`Remark`"),
    ("no-rules", "entity(*): deny;", ""),
    ("masked-not-null", "entity(Person): grant; entityPath(Person, name, nick): deny except a;", "`Person.name`"),
    ("masked-not-null", "entity(Person): grant; entityPath(Person, name): deny access(write);", ""),
    ("masked-not-null", "entity(Person): grant to a; entityPath(Person, name): deny except a;", ""),
    ("null-grants", "entity(Note): grant if author != 'x';", "`author`"),
    ("null-grants", "entity(Note): grant unless relOwner.name == 'x';", "`relOwner.name`"),
    ("null-grants", "entity(Note): grant if author != 'x' and author != null;", ""),
    ("null-grants", "entity(Note): grant if size != 1; grant unless author != 'x'; deny if author != 'y';", ""),
    ("null-grants", "entity(Note): grant if not exists(relRemark where body == 'x');", ""),
    (
        "self-grant",
        "entity(Note): grant access to a; grant delete to a if author == principal.name;",
        "`Note.author`, and so gain `delete`",
    ),
    ("self-grant", "entity(Note): grant to a; deny delete if locked;", "`Note.locked`"),
    (
        "self-grant",
        "entity(Note): grant to a; deny delete if locked; entityPath(Note, locked): deny access(write);",
        "",
    ),
    ("self-grant", "entity(Note): grant to a; deny access(write), delete if locked;", ""),
    ("self-grant", "entity(Note): grant if author == principal.name;", ""),
    (
        "self-grant",
        "entity(Note): grant access to a; entity(Remark): grant access(read) if relNote.author == principal.name;",
        "`Note.author`",
    ),
    (
        "self-grant",
        "entity(Note): grant if author == principal.name; entity(Remark): grant if relNote.author == principal.name;",
        "",
    ),
    (
        "self-grant",
        "entity(Person): grant access if pk == principal.user_id;
         entity(Note): grant access(read); grant access if relReader.pk == principal.user_id;",
        "`Note.relReader`",
    ),
    (
        "self-grant",
        "entityManager(Share): grant; entity(Note): grant access(read); grant access if relShare.guest == principal.name;",
        "`Note.relShare`",
    ),
    ("self-grant", "entityManager(Share): grant; entity(Note): grant access if relShare.guest == principal.name;", ""),
    (
        "self-grant",
        "entity(Person): grant access(read); entity(Note): grant access if author == principal.name;
         entity(Remark): grant access(read) if relNote.author == principal.name or relNote.relReader.pk == principal.user_id;",
        "",
    ),
    ("cascade", "entity(Note): grant to a;", "`Remark`"),
    ("cascade", "entity(Note, Remark): grant to a; entity(Remark): deny delete if body == 'x';", "the role `a`"),
    ("cascade", "entity(Note): grant to a if locked; entity(Remark): grant to a if relNote.locked;", ""),
    ("cascade", "entity(Note): grant access;", ""),
    ("no-index", "entity(Note): grant if author == principal.name;", r#""note" ("author");"#),
    ("no-index", "entity(Note): grant if relReader.pk == principal.user_id;", r#""note_reader" ("reader_id");"#),
    ("no-index", "entity(Note): grant if exists(relRemark);", r#""remark" ("note_id");"#),
    (
        "no-index",
        "entity(Note): grant if relOwner.pk == principal.user_id or size > 1; grant delete if author == principal.name;",
        "",
    ),
];

pub fn warnings(project: &Project, kind: &str) -> Vec<String> {
    let report = project.json("check");
    assert_eq!(report["ok"], true, "{report}");
    let found = report["diagnostics"].as_array().unwrap().iter().filter(|warning| warning["kind"] == kind);
    found.map(|warning| ["message", "help"].map(|key| warning[key].as_str().unwrap()).join("; ")).collect()
}

/// Checks each case against the saved model of `online`, and returns the advice for one missing index.
fn check_cases(online: &Project) -> String {
    online.write("acl/module.acl", "entity(Note): grant if author == principal.name;");
    online.run("model --save");
    let project = Project::new(None);
    project.copy(&online.path("acl"), "acl");
    for (kind, rules, expected) in CASES {
        project.write("acl/module.acl", rules);
        let found = warnings(&project, kind);
        let is_right =
            if expected.is_empty() { found.is_empty() } else { found.len() == 1 && found[0].contains(expected) };
        assert!(is_right, "{kind}: {rules}\n{found:#?}");
    }
    index_advice(online).concat()
}

fn index_advice(project: &Project) -> Vec<String> {
    warnings(project, "no-index").iter().map(|warning| warning.split_once("; ").unwrap().1.to_owned()).collect()
}

#[tokio::test]
async fn each_warning_is_given_just_where_it_is_due() {
    let database = Database::new(SCHEMA).await;
    let online = Project::new(Some(&database));
    let advice = check_cases(&online);
    assert_eq!(advice, r#"CREATE INDEX ON "public"."note" ("author");"#);
    database.run(&advice).await;
    assert_eq!(index_advice(&online), [""; 0]);
}

#[tokio::test]
async fn the_warnings_are_the_same_on_sqlite() {
    let online = Project::new(None).on_sqlite(SCHEMA).await;
    let advice = check_cases(&online);
    assert_eq!(advice, r#"CREATE INDEX "note_author_idx" ON "note" ("author");"#);
    online.run_on_sqlite(&advice).await;
    assert_eq!(index_advice(&online), [""; 0]);
}

#[tokio::test]
async fn sqlite_uses_the_indexes_that_are_advised() {
    let schema = "
        create table team (code text collate nocase primary key, boss text collate nocase, day date);
        create table player (id integer primary key, team_code text references team)";
    let rules = "
        entity(Team): grant if boss == principal.name; grant to fan if day == principal.day;
        entity(Player): grant if relTeam.boss == principal.name;";
    let project = Project::with_rules(None, rules).on_sqlite(schema).await;
    let advice = index_advice(&project);
    assert_eq!(advice.len(), 2, "{advice:?}");
    project.run_on_sqlite(&advice.concat()).await;
    let database = Database::<sqlx::Sqlite>::create(&format!("{schema}; {}", advice.concat())).await;
    let sql = project.run_with_input("sql - --as kim", "select * from player").stdout;
    let plan = rows(&database.pool, &format!("explain query plan {sql}")).await;
    assert!(plan.contains("team_boss_idx (boss=?)") && plan.contains("player_team_code_idx (team_code=?)"), "{plan}");
}

#[tokio::test]
async fn warnings_can_be_errors_and_can_be_allowed() {
    let database = demo_database().await;
    let project = Project::demo(Some(&database));
    project.write("acl/projects/draft.acl", "entity(Task): deny;");
    project.edit("acl/projects/entity.acl", "(Task, relProject, relAssignee)", "(Task, relAssignee)");
    let allowed = "check --deny-warnings --allow self-grant";
    insta::assert_snapshot!(project.transcript(&["check", allowed, &format!("{allowed} --allow unused-file")]));
}

#[test]
fn errors_come_as_json_too() {
    let report = Project::with_rules(None, "entity(A):\n grant if a = 1;").json("check");
    assert_eq!(report["ok"], false);
    assert_eq!(
        ["severity", "file", "help"].map(|key| report["diagnostics"][0][key].as_str().unwrap()),
        ["error", "acl/module.acl", "write `==`"]
    );
}

#[test]
fn a_file_that_is_misnamed_or_misplaced_is_unused() {
    let project = Project::with_rules(None, "include 'hr/module.acl';");
    for file in ["acl/hr/module.acl", "acl/hr/rowguard.toml", "acl/rowguard.toml", "acl/y.acl.txt"] {
        project.write(file, "");
    }
    let found = warnings(&project, "unused-file");
    assert!(found.len() == 2 && found[0].contains("y.acl.txt") && found[1].contains("hr/rowguard.toml"), "{found:?}");
}

#[test]
fn every_warning_can_be_allowed() {
    let project = Project::with_rules(None, "include 'a.acl'; include 'a.acl';");
    project.write("acl/a.acl", "");
    project.assert_ends("check --deny-warnings", 2, "warning[other]");
    project.assert_ends("check --deny-warnings --allow other", 0, "0 warnings");
}
