//! Guards mean what their rules say, for each principal.

use rowguard::Principal;

use super::office::ann;
use crate::support::{Database, rows};

const NOTES: &str = "
    create type level as enum ('low', 'high');
    create table note (id int primary key, owner int, token uuid, level level);
    create table reader (id int primary key, note_id int references note, name text);
    insert into note values
        (1, 1, '00000000-0000-0000-0000-000000000001', 'low'), (2, 2, null, 'high'), (3, null, null, null);
    insert into reader values (1, 2, 'ann'), (2, 2, 'ann'), (3, 1, 'bob');";

const IDS: &str = "select id from note order by id";

#[tokio::test]
async fn nulls_empty_lists_and_odd_types_give_the_right_rows() {
    let database = Database::new(NOTES).await;
    let empty = || ann().attribute("ids", [0; 0]);
    for (rule, principal, expected) in [
        ("grant access(read) if owner == principal.user_id", Principal::anonymous(), ""),
        ("grant access(read) if owner != principal.user_id", Principal::anonymous(), ""),
        ("grant access(read) if owner != principal.user_id", ann(), "2; 3"),
        ("grant access(read) if not (owner in (1, 5))", ann(), "2; 3"),
        ("deny access if owner == 2", ann(), ""),
        ("grant access(read) if owner in principal.ids", empty(), ""),
        ("grant access(read) if not (owner in principal.ids)", empty(), "1; 2; 3"),
        ("grant access(read) if relReader.name == principal.name", ann(), "2"),
        (
            "grant access(read) if token == principal.user_id",
            ann().user_id("00000000-0000-0000-0000-000000000001"),
            "1",
        ),
        ("grant access(read) if token == principal.user_id", ann().user_id("' or true --"), ""),
        ("grant access(read) if level == principal.user_id", ann().user_id("high"), "2"),
    ] {
        let db = database.secured(&format!("entity(Note): {rule};"), principal).await;
        assert_eq!(rows(&db, IDS).await, expected, "inlined: {rule}");
        let bound: Vec<i32> = sqlx::query_scalar(IDS).fetch_all(&db).await.unwrap();
        assert_eq!(bound.iter().map(i32::to_string).collect::<Vec<_>>().join("; "), expected, "bound: {rule}");
    }
}

#[tokio::test]
async fn principals_who_share_a_connection_and_a_statement_get_their_own_rows() {
    let database = Database::new(NOTES).await;
    let rules = "entity(Note): grant access(read) if owner == principal.user_id; grant access(read) to boss;";
    let security = database.load(rules).await;
    let mut connection = database.pool.acquire().await.unwrap();
    // Postgres turns to a generic plan on the sixth run.
    for _ in 0..4 {
        for (principal, expected) in [
            (ann(), &[1][..]),
            (ann().role("boss"), &[1, 2, 3]),
            (ann().user_id(2), &[2]),
            (Principal::anonymous(), &[]),
        ] {
            let mut db = security.context(principal).secure(&mut *connection);
            assert_eq!(sqlx::query_scalar::<_, i32>(IDS).fetch_all(&mut db).await.unwrap(), expected);
        }
    }
    assert_eq!(rows(&mut *connection, "select count(*) from pg_settings where source = 'session'").await, "0");
}

#[tokio::test]
async fn a_cached_statement_does_not_outlive_its_policy() {
    let database = Database::new(NOTES).await;
    let folder = tempfile::tempdir().unwrap();
    let grant = |id: i32| {
        std::fs::write(folder.path().join("module.acl"), format!("entity(Note): grant access(read) if id == {id};"))
    };
    grant(1).unwrap();
    let security = database.try_load(folder.path()).await.unwrap();
    let db = security.context(ann()).secure(&database.pool);
    assert_eq!(rows(&db, IDS).await, "1");
    grant(2).unwrap();
    security.reload().await.unwrap();
    assert_eq!(rows(&db, IDS).await, "2");
}
