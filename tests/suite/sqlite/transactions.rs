//! New rows, which the handle tracks, and writes that are cut short.

use std::pin::pin;

use futures_util::FutureExt;
use rowguard::{Refusal, SecurityContext};
use sea_orm::{ConnectionTrait, DatabaseConnection, SqliteTransactionMode, TransactionOptions, TransactionTrait};
use sqlx::{Executor, SqlitePool};

use super::{ann, database, load, run};
use crate::support::Database;

const RULES: &str = "entityManager(Doc): grant create;
    entity(Doc): grant access, delete if owner == principal.user_id; deny save if owner == 9;";
const IDS: &str = "select id from doc";

async fn docs() -> (SqlitePool, SecurityContext) {
    let pool = database(
        "create table doc (id integer primary key, owner int);
         create trigger fatal before insert on doc when new.owner = 666 begin select raise(rollback, 'fatal'); end;
         insert into doc values (1, 1), (2, 2)",
    )
    .await;
    let context = load(&pool, RULES, "").await.unwrap().context(ann());
    (pool, context)
}

#[tokio::test]
async fn a_row_is_new_until_its_transaction_or_savepoint_ends() {
    let (pool, context) = docs().await;
    let db = context.secure(&pool);
    let mut transaction = db.begin_with("BEGIN IMMEDIATE").await.unwrap();
    run(&mut *transaction, "insert into doc values (3, 2)").await;

    for rolls_back in [true, false] {
        let mut savepoint = transaction.begin().await.unwrap();
        run(&mut *savepoint, "delete from doc where id = 1").await;
        run(&mut *savepoint, "insert into doc values (1, 2)").await;
        assert_eq!(run(&mut *savepoint, IDS).await, "1; 3");
        if rolls_back {
            savepoint.rollback().await.unwrap();
        }
    }
    let mut savepoint = transaction.begin().await.unwrap();
    run(&mut *savepoint, "insert into doc values (4, 2)").await;
    savepoint.commit().await.unwrap();
    assert_eq!(run(&mut *transaction, "update doc set owner = 2 where id = 1").await, "1 rows");
    assert_eq!(run(&mut *transaction, IDS).await, "3; 4");
    transaction.commit().await.unwrap();

    assert_eq!(run(&db, IDS).await, "0 rows");
    assert_eq!(run(&mut *db.begin().await.unwrap(), IDS).await, "0 rows");
}

#[tokio::test]
async fn so_it_is_through_sea_orm() {
    let (pool, context) = docs().await;
    let db = context.secure(&DatabaseConnection::from(pool));
    let options =
        TransactionOptions { sqlite_transaction_mode: Some(SqliteTransactionMode::Immediate), ..Default::default() };
    let transaction = db.begin_with_options(options).await.unwrap();
    transaction.execute_unprepared("insert into doc values (3, 2)").await.unwrap();
    let savepoint = transaction.begin().await.unwrap();
    savepoint.execute_unprepared("delete from doc where id = 1").await.unwrap();
    savepoint.execute_unprepared("insert into doc values (1, 2)").await.unwrap();
    drop(savepoint);
    for visible in [2, 1] {
        assert_eq!(transaction.execute_unprepared("update doc set owner = 2").await.unwrap().rows_affected(), visible);
    }
}

#[tokio::test]
async fn no_older_row_takes_the_key_of_a_new_one() {
    let (pool, context) = docs().await;
    let script = "insert into doc values (3, 2);; delete from doc where id = 3;; update doc set id = '3' where id = 1";
    super::expect(&context.secure(&pool), &[(script, "1 rows | 1 rows | denied: access(write) Doc.id")]).await;
}

#[tokio::test]
async fn in_a_lent_transaction_a_row_is_new_for_the_handle_that_inserted_it() {
    let (pool, context) = docs().await;
    let mut transaction = pool.begin().await.unwrap();
    let mut db = context.secure(&mut transaction);
    run(&mut db, "insert into doc values (3, 2)").await;
    assert_eq!(run(&mut db, IDS).await, "1; 3");
    drop(db);
    assert_eq!(run(&mut context.secure(&mut transaction), IDS).await, "1");
}

#[tokio::test]
async fn nothing_stays_new_once_sqlite_has_ended_the_transaction() {
    let (pool, context) = docs().await;
    let mut transaction = context.secure(&pool).begin().await.unwrap();
    run(&mut *transaction, "delete from doc where id = 1").await;
    run(&mut *transaction, "insert into doc values (1, 2)").await;
    assert_eq!(run(&mut *transaction, "insert into doc values (5, 666)").await, "error 1811: fatal");
    assert_eq!(run(&mut *transaction, "update doc set owner = 2 where id = 1").await, "1 rows");
    assert_eq!(run(&mut *transaction, "insert into doc values (6, 2)").await, "1 rows");
    assert_eq!(run(&mut *transaction, IDS).await, "0 rows");
}

#[tokio::test]
async fn a_write_that_is_dropped_before_its_check_leaves_nothing() {
    let (pool, context) = docs().await;
    let db = context.secure(&pool);
    for polls in 1..40 {
        let mut transaction = db.begin().await.unwrap();
        {
            let mut write = pin!((&mut *transaction).execute("insert into doc values (3, 9)"));
            for _ in 0..polls {
                if write.as_mut().now_or_never().is_some() {
                    break;
                }
                std::thread::sleep(std::time::Duration::from_micros(50));
            }
        }
        transaction.commit().await.unwrap();
        assert_eq!(run(&pool, IDS).await, "1; 2", "after {polls} polls");
    }
}

#[tokio::test]
async fn writers_on_one_file_wait_for_each_other() {
    let folder = tempfile::tempdir().unwrap();
    let pool = SqlitePool::connect(&format!("sqlite://{}/docs.db?mode=rwc", folder.path().display())).await.unwrap();
    pool.execute("pragma journal_mode = wal; create table doc (id integer primary key, owner int)").await.unwrap();
    let security = load(&pool, RULES, "").await.unwrap();
    let writers = (1..=4).map(|user| {
        let db = security.context(ann().user_id(user)).secure(&pool);
        tokio::spawn(async move {
            for _ in 0..10 {
                sqlx::query("insert into doc (owner) values (?1), (?1)").bind(user).execute(&db).await.unwrap();
                let owners = sqlx::query_scalar::<_, i32>("delete from doc returning owner").fetch_all(&db).await;
                assert_eq!(owners.unwrap(), [user, user]);
            }
        })
    });
    futures_util::future::try_join_all(writers).await.unwrap();
}

#[tokio::test]
async fn a_policy_does_not_serve_another_kind_of_database() {
    let (pool, context) = docs().await;
    let postgres = Database::new("create table doc (id int primary key, owner int)").await;
    let error = context.secure(&postgres.pool).fetch_all(IDS).await.unwrap_err();
    assert!(Refusal::of(&error).unwrap().to_string().contains("loaded from SQLite, and this is Postgres"), "{error}");
    let outcome = run(&postgres.load(RULES).await.context(ann()).secure(&pool), IDS).await;
    assert!(outcome.contains("loaded from Postgres, and this is SQLite"), "{outcome}");
}
