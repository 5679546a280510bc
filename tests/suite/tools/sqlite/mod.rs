//! Every command on a SQLite file.

mod seeds;
mod values;

use super::{DEMO_SCHEMA, Project, demo_database};
use crate::support::rowguard;

const BEN: &str = "--as ben --user-id 2 --role staff";
const SAVED: &str = "acl/rowguard.model.json";

/// A command, its standard input, its status, and a part of what it prints. Writes stay for the commands after them.
const COMMANDS: &[(&str, &str, i32, &str)] = &[
    ("check", "", 0, "0 warnings"),
    ("model Project_member", "", 0, "project_id"),
    ("query -", "select * from project order by id", 0, " 2 | Mobile app  | f         | NULL "),
    ("query - --format json", "select * from project order by id", 0, r#""published": true, "budget": null"#),
    ("query - --format csv", "select title, due from task where id < 0", 0, "title,due\n"),
    ("query -", "update task set title = 'Draw'", 1, "permission denied: `access(write)` on `Task.title`"),
    ("query -", "update task set title = 'Draw' where id = 1", 0, "1 row affected"),
    ("query - --format csv", "select title from task where id = 1", 0, "Draw"),
    ("query - --format json", "delete from task where id = 4", 0, r#""rows_affected": 0"#),
    ("query -", "update project set published = true where id = 3 returning id, published", 0, "3 | t"),
    ("query -", "update project set name = name where id = 4 returning id", 0, "(0 rows)"),
    ("query -", "insert into task values (5, 3, 2, 'Pack', null)", 0, "1 row affected"),
    ("query -", "delete from task where id = 5", 0, "1 row affected"),
    ("decide --request -", r#"{"action": "create", "resource": {"type": "Task"}}"#, 0, "GRANT"),
    ("decide --request -", r#"{"resource": {"type": "Tsak"}}"#, 2, "did you mean `Task`?"),
    ("explain Task 3 --action write", "", 1, r#"due = "2025-12-20""#),
    ("explain Project 1", "", 0, "published = true"),
    ("explain Project_member 3 3 --format json", "", 0, "GRANT"),
    ("explain Person 1 --action delete", "", 1, "NO_RULE"),
    ("explain Task 99", "", 2, "has no row with the key 99"),
    ("audit", "", 0, "Project.budget"),
    ("audit --format csv", "", 0, "entity,Task,read,ben,some,3,4"),
    ("diff @/old @/acl", "", 1, "access widens"),
    ("diff @/acl @/old --format json", "", 0, r#""widens": false"#),
    ("test", "", 1, "expected [[\"Website\", null]]"),
];

#[tokio::test]
async fn each_command_prints_what_it_does_on_postgres() {
    let database = demo_database().await;
    let projects = [Project::demo(Some(&database)), Project::demo(None).on_sqlite(DEMO_SCHEMA).await];
    for project in &projects {
        project.copy(&project.path("acl"), "old");
        project.edit("old/projects/entity.acl", "grant access(read) if published;", "");
    }
    for (command, input, status, part) in COMMANDS {
        let [postgres, sqlite] = projects.each_ref().map(|project| {
            let run = project.run_with_input(&format!("{command} {BEN}"), input);
            (run.status, (run.stdout + &run.stderr).replace("public.", "main."))
        });
        assert!(sqlite.0 == *status && sqlite.1.contains(part), "{command} {input}\n{}\n{}", sqlite.0, sqlite.1);
        // The two catalogs list foreign keys in different orders, and these reports follow them.
        let is_unordered = command.starts_with("audit") || command.starts_with("diff");
        let [postgres, sqlite] = [&postgres, &sqlite].map(|(status, text)| {
            let mut lines: Vec<_> = text.lines().collect();
            if is_unordered {
                lines.sort();
            }
            (status, lines)
        });
        assert_eq!(sqlite, postgres, "{command} {input}");
    }
}

#[tokio::test]
async fn refusals_and_errors_have_their_statuses() {
    let project = Project::demo(None).on_sqlite(DEMO_SCHEMA).await;
    for (sql, status, cause) in [
        ("select * from sqlite_master", 3, "sqlite_master"),
        ("pragma table_info(person)", 3, "refused"),
        ("update task set title = null", 4, "NOT NULL constraint failed: task.title (SQLite error 1299)"),
    ] {
        let run = project.run_with_input("query - --as dora --role director", sql);
        assert!(run.status == status && run.stdout.is_empty() && run.stderr.contains(cause), "{sql}: {run:?}");
    }
}

#[tokio::test]
async fn a_url_opens_only_a_database_that_is_there() {
    let project = Project::demo(None).on_sqlite(DEMO_SCHEMA).await;
    project.write("notes.txt", "These are notes, and they are longer than a header of SQLite's. ".repeat(20));
    std::fs::copy(project.path("app.db"), project.path("my app?.db")).unwrap();
    let root = project.folder.path().to_str().unwrap();
    for (url, sql, status, part) in [
        ("sqlite:@/app.db", "select name from project", 0, "Website"),
        ("sqlite://@/my app%3F.db", "select name from project", 0, "Website"),
        ("sqlite://@/app.db?mode=ro", "select name from project", 0, "Website"),
        ("sqlite://@/app.db?mode=ro", "delete from task", 4, "readonly database"),
        ("sqlite://@/gone.db", "select 1", 4, "there is no file `@/gone.db`"),
        ("sqlite://@/gone.db?mode=rwc", "select 1", 4, "there is no file `@/gone.db`"),
        ("sqlite://@/acl", "select 1", 4, "`@/acl` is a folder"),
        ("sqlite://@/notes.txt", "select 1", 4, "file is not a database"),
        ("sqlite://@/app.db?colour=red", "select 1", 2, "unknown query parameter `colour`"),
        ("sqlite://", "select 1", 2, "sqlite://path/to/file.db"),
        ("sqlite::memory:", "select 1", 2, "`Person`"),
    ] {
        let (url, policy) = (url.replace('@', root), format!("{root}/acl"));
        let run =
            rowguard(&["query", sql, "--database", &url, "--policy", &policy, "--as", "d", "--role", "director"], "");
        let printed = format!("{}{}", run.stdout, run.stderr).replace(root, "@");
        assert!(run.status == status && printed.contains(part), "{url}: {run:?}");
    }
    assert!(!project.path("gone.db").exists());
}

#[tokio::test]
async fn a_write_is_in_the_file_itself_when_the_command_ends() {
    let project = Project::demo(None).on_sqlite(&format!("pragma journal_mode = wal; {DEMO_SCHEMA}")).await;
    let run = project.run_with_input("query - --as dora --role director", "delete from task");
    assert_eq!(run.stdout, "4 rows affected\n");
    assert!(!project.path("app.db-wal").exists());
}

#[tokio::test]
async fn the_starter_policy_passes_every_tool() {
    let project = Project::new(None).on_sqlite(DEMO_SCHEMA).await;
    project.assert_ends("init", 0, "wrote acl/module.acl");
    project.assert_ends("check --deny-warnings", 0, "0 warnings");
    project.assert_ends("test", 0, "2 passed");
    project.assert_ends("audit --role admin --as kim --format csv", 0, "entity,Task,read,kim,all,4,4");
    Project::new(None).on_sqlite("").await.assert_ends("init", 2, "the database has no tables");
}

#[tokio::test]
async fn a_saved_model_stands_in_for_the_file() {
    let more =
        "create table tag (name text collate nocase primary key on conflict replace, n any) strict, without rowid;
                create view titles as select title from task";
    let online = Project::demo(None).on_sqlite(&format!("{DEMO_SCHEMA}; {more}")).await;
    let offline = Project::demo(None);
    online.assert_ends("model --save", 0, SAVED);
    let saved = online.read(SAVED);
    assert!(saved.contains(r#""dialect": "sqlite""#) && !saved.contains("load_extension"), "{saved}");
    offline.write(SAVED, &saved);
    for project in [&online, &offline] {
        project.write("acl/billing/module.acl", "entity(Tag, Titles): grant; entityManager(Tag): grant;");
    }
    for (sql, status) in [
        ("select lower(name), count(*), rowid, name regexp 'a' from person group by 1", 0),
        ("select * from project, titles", 0),
        ("update task set title = 'x' where id = 1 returning *", 0),
        ("insert into tag values ('a', 1)", 0),
        ("select load_extension('x')", 3),
        ("select * from sqlite_master", 3),
    ] {
        let [live, saved] = [&online, &offline].map(|project| project.run_with_input(&format!("sql - {BEN}"), sql));
        assert_eq!((saved.status, saved.stdout), (status, live.stdout), "{sql}\n{}", saved.stderr);
    }
    assert_eq!(offline.json("check"), online.json("check"));
    assert_eq!(offline.json("model"), online.json("model"));

    online.run_on_sqlite("analyze").await;
    online.run("model --save");
    assert_eq!(online.read(SAVED), saved);
    online.run_on_sqlite("alter table tag add extra int").await;
    online.assert_ends("check", 0, "warning[stale-model]");
}
