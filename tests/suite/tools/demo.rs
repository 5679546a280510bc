//! The demo and its policy.

#[path = "../../../examples/demo/tour.rs"]
mod tour;

use sea_orm::DatabaseConnection;

use super::{DEMO_SCHEMA, Project, demo_database};
use crate::support::Database;

const ROWS: &str = "\
As a visitor, who has not logged in:
1 Website budget NULL
As ada, who leads two projects:
1 Website budget 20000
2 Mobile app budget 85000
As ben, who leads one and is a member of two:
1 Website budget NULL
2 Mobile app budget NULL
3 Office move budget 0
As cleo, the accountant:
1 Website budget 20000
2 Mobile app budget 85000
3 Office move budget 0
4 Merger budget 400000
As dora, the director:
1 Website budget 20000
2 Mobile app budget 85000
3 Office move budget 0
4 Merger budget 400000";

#[tokio::test]
async fn the_demo_shows_the_same_rows_on_both_databases() {
    let (postgres, sqlite) = (demo_database().await, Database::<sqlx::Sqlite>::create(DEMO_SCHEMA).await);
    for database in [DatabaseConnection::from(postgres.pool.clone()), sqlite.pool.clone().into()] {
        let mut out = Vec::new();
        tour::show(&database, &mut out).await.unwrap();
        let out = String::from_utf8(out).unwrap();
        let lines = out.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" "));
        let rows: Vec<_> = lines.filter(|line| line.starts_with("As ") || line.starts_with(char::is_numeric)).collect();
        assert_eq!(rows.join("\n"), ROWS, "{out}");
    }
}

#[tokio::test]
async fn the_demos_policy_has_no_warning_and_passes_its_tests_on_both_databases() {
    let database = demo_database().await;
    for project in [Project::demo(Some(&database)), Project::demo(None).on_sqlite(DEMO_SCHEMA).await] {
        project.assert_ends("check --deny-warnings", 0, "0 warnings");
        project.assert_ends("test", 0, "7 passed, 0 failed");
    }
}
