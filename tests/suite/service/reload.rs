//! Reloading by a call.

use std::fs;

use rowguard::{Decision, LoadError, Principal, SecurityManager};
use sea_orm::{ConnectionTrait, DatabaseConnection, TransactionTrait};
use tempfile::TempDir;

use crate::support::{Database, outcome, rows};

const NOTES: &str = "select id from note order by id";

struct Notes {
    database: Database,
    folder: TempDir,
    security: SecurityManager,
}

impl Notes {
    /// At first, note 1 is readable.
    async fn new() -> Self {
        let database =
            Database::new("create table note (id int primary key); insert into note values (1), (2), (3)").await;
        let folder = TempDir::new().unwrap();
        fs::write(folder.path().join("module.acl"), "entity(Note): grant access if id == 1;").unwrap();
        Self { security: database.try_load(folder.path()).await.unwrap(), database, folder }
    }

    async fn reload(&self, rules: &str) -> Result<(), LoadError> {
        fs::write(self.folder.path().join("module.acl"), rules).unwrap();
        self.security.reload().await
    }
}

#[tokio::test]
async fn long_lived_handles_follow_and_transactions_keep_their_policy() {
    let notes = Notes::new().await;
    let context = notes.security.context(Principal::anonymous());
    let pool = context.secure(&notes.database.pool);
    let orm = context.secure(&DatabaseConnection::from(notes.database.pool.clone()));
    let mut connection = pool.acquire().await.unwrap();
    let mut transaction = pool.begin().await.unwrap();
    let orm_transaction = orm.begin().await.unwrap();
    assert_eq!(rows(&pool, NOTES).await, "1");
    assert_eq!(rows(&mut *connection, NOTES).await, "1");

    notes.reload("entity(Note): grant access if id > 1;").await.unwrap();

    assert_eq!(rows(&pool, NOTES).await, "2; 3");
    assert_eq!(rows(orm.sqlx::<sqlx::Postgres>().unwrap(), NOTES).await, "2; 3");
    assert_eq!(rows(&mut *connection, NOTES).await, "2; 3");
    let decision = context.guard("entity", "Note").check_on("read", &serde_json::json!({"id": 2}));
    assert_eq!(decision.unwrap(), Decision::Grant);

    assert_eq!(rows(&mut *transaction, NOTES).await, "1");
    assert_eq!(rows(&mut *transaction.begin().await.unwrap(), NOTES).await, "1");
    assert_eq!(orm_transaction.execute_unprepared(NOTES).await.unwrap().rows_affected(), 1);
    assert_eq!(orm_transaction.begin().await.unwrap().execute_unprepared(NOTES).await.unwrap().rows_affected(), 1);

    let mut next = connection.begin().await.unwrap();
    notes.reload("entity(Note): grant access if id == 3;").await.unwrap();
    assert_eq!(rows(&mut *next, NOTES).await, "2; 3");
    next.commit().await.unwrap();
    assert_eq!(rows(&mut *connection, NOTES).await, "3");
}

#[tokio::test]
async fn a_reload_rereads_the_catalog_and_a_failed_one_changes_nothing() {
    let notes = Notes::new().await;
    let db = notes.security.context(Principal::anonymous()).secure(&notes.database.pool);
    let rules = "entity(Note): grant access if pinned; entity(Board): grant access;";
    let error = notes.reload(rules).await.unwrap_err();
    assert!(matches!(error, LoadError::Policy(_)) && error.to_string().contains("pinned"), "{error}");
    assert_eq!(rows(&db, NOTES).await, "1");

    notes.database.run("alter table note add pinned bool; update note set pinned = id = 2").await;
    notes.database.run("create table board as select 7 as id").await;
    assert_eq!(rows(&db, "select * from note").await, "1", "a column that the policy has not seen is left out");
    assert!(outcome(&db, "select id from board").await.starts_with("refused"));

    notes.security.reload().await.unwrap();
    assert_eq!(rows(&db, "select * from note").await, "2,t");
    assert_eq!(rows(&db, "select id from board").await, "7");
}
