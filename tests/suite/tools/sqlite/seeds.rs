//! `rowguard test` on SQLite: what a seed may do, and that the file stays as it was.

use super::Project;

const SCHEMA: &str = "
    create table note (id integer primary key, body text, done boolean, parent_id integer references note);
    create trigger no_shouting before update on note when new.body = 'HEY' begin select raise(rollback, 'hush'); end;";
const FILE: &str = "acl/rowguard.test.toml";
const INSERT: &str = "insert into note values (1, 'a', 1, null)";

async fn project() -> Project {
    Project::with_rules(None, "entity(Note): grant;").on_sqlite(SCHEMA).await
}

fn write_tests(project: &Project, seed: &str, tests: &[&str]) {
    let tests: String = tests.iter().map(|test| format!("[[test]]\nname = 'n'\nas = 'anonymous'\n{test}\n")).collect();
    project.write("acl/seed.sql", seed);
    project.write(FILE, format!("version = 1\nseed_files = ['seed.sql']\n{tests}"));
}

#[tokio::test]
async fn no_seed_changes_the_file() {
    let project = project().await;
    let before = std::fs::read(project.path("app.db")).unwrap();
    for (seed, status, part) in [
        ("INSERT", 0, "1 passed"),
        ("INSERT; -- done; commit\n/* ; end */", 0, "1 passed"),
        ("INSERT; update note set body = '; commit'; create table [; end] (\"; begin\")", 0, "1 passed"),
        (
            "create temp trigger t after insert on note begin select case 1 when 1 then 2 end; end; INSERT",
            0,
            "1 passed",
        ),
        ("pragma defer_foreign_keys = on; insert into note values (1, 'a', 1, 9)", 0, "1 passed"),
        ("insert into note values (1, 'a', 1, 9)", 2, "FOREIGN KEY constraint failed"),
        ("INSERT; commit", 2, "cannot use `COMMIT`"),
        ("INSERT;/**/End transaction", 2, "cannot use `END`"),
        ("create trigger t after insert on note begin select 1; end; INSERT; end", 2, "cannot use `END`"),
        ("rollback; INSERT", 2, "cannot use `ROLLBACK`"),
        ("begin; INSERT; commit", 2, "cannot use `BEGIN`"),
        ("INSERT; release _sqlx_savepoint_1", 2, "cannot use `RELEASE`"),
        ("pragma journal_mode = off; INSERT", 2, "cannot use `PRAGMA`"),
        ("attach ':memory:' as other", 2, "cannot use `ATTACH`"),
        ("INSERT; insert or rollback into note (id) values (1); INSERT", 2, "UNIQUE constraint failed"),
        // The quotes are parts of parameters' names, so only SQLite sees the commit between them.
        ("INSERT; select $a('); commit; select $b(')", 2, "the seed failed"),
    ] {
        write_tests(&project, &seed.replace("INSERT", INSERT), &["query = 'select id from note'\nrows = [1]"]);
        project.assert_ends("test", status, part);
        assert!(std::fs::read(project.path("app.db")).unwrap() == before, "{seed}");
        assert!(!project.path("app.db-journal").exists(), "{seed}");
    }
}

#[tokio::test]
async fn each_test_starts_from_the_seeds() {
    let project = project().await;
    let cases = [
        ("query = 'select * from note where id > 1'\ncount = 0", true),
        ("query = 'delete from note'\ncount = 1", true),
        ("query = 'update note set done = 0 returning done'\nrows = [false]", true),
        ("query = \"update note set body = 'HEY'\"\nexpect = 'GRANT'", false),
        ("query = 'select done, done, id > 0, 1.5 from note'\nrows = [[true, 1, true, 1.5]]", true),
        ("query = 'select id + 1 from note'\nrows = [true]", false),
        ("query = 'pragma user_version = 1'\nexpect = 'REFUSED'", true),
        ("object = 'Note'\nkey = 1\nexpect = 'GRANT'", true),
    ];
    write_tests(&project, INSERT, &cases.map(|(test, _)| test));
    let report = project.json("test");
    for (place, (test, passes)) in cases.iter().enumerate() {
        assert_eq!(report["tests"][place]["passed"], *passes, "{test}\n{}", report["tests"][place]);
    }
}
