//! The Chinook database under its acceptance policy, through the command line, sqlx and SeaORM.

use std::path::Path;

use rowguard::Principal;
use sea_orm::{ConnectionTrait, DatabaseConnection, DbErr, RuntimeErr, Statement, TransactionTrait};
use sqlx::{AssertSqlSafe, Executor, Postgres, Sqlite, SqlitePool};

use crate::support::{Database, Engine, NOW, describe, on_both, outcome, rowguard, rows, shared};

pub async fn chinook() -> Database {
    Database::new(&Postgres::script()).await
}

/// The two scripts hold the same data under different names.
trait Edition: Engine {
    fn script() -> String;

    /// A statement or an outcome that was written for Postgres.
    fn respelled(text: &str) -> String;

    fn orm(database: &Database<Self>) -> DatabaseConnection;

    /// Where another process finds the same data, which may be put into `folder` for it.
    async fn url(database: &Database<Self>, folder: &Path) -> String;
}

impl Edition for Postgres {
    fn script() -> String {
        let script = std::fs::read_to_string(shared("public/chinook/postgres.sql")).unwrap();
        script.split_once("\\c chinook;").unwrap().1.to_owned()
    }

    fn respelled(text: &str) -> String {
        text.to_owned()
    }

    fn orm(database: &Database) -> DatabaseConnection {
        database.pool.clone().into()
    }

    async fn url(database: &Database, _: &Path) -> String {
        database.url()
    }
}

impl Edition for Sqlite {
    fn script() -> String {
        std::fs::read_to_string(shared("public/chinook/sqlite.sql")).unwrap().trim_start_matches('\u{feff}').to_owned()
    }

    /// Its names are in CamelCase, and its sums are floats.
    fn respelled(text: &str) -> String {
        let changes =
            [(".city", ".City"), (".total", ".Total"), ("Support_rep", "SupportRep"), ("_", ""), (".60", ".6")];
        changes.iter().fold(text.to_owned(), |text, (old, new)| text.replace(old, new))
    }

    fn orm(database: &Database<Self>) -> DatabaseConnection {
        database.pool.clone().into()
    }

    async fn url(_: &Database<Self>, folder: &Path) -> String {
        let url = format!("sqlite://{}", folder.join("chinook.db").display());
        let file = SqlitePool::connect(&format!("{url}?mode=rwc")).await.unwrap();
        file.execute(AssertSqlSafe(format!("begin; {}; commit", Self::script()))).await.unwrap();
        file.close().await;
        url
    }
}

on_both!(
    #[ignore = "reads third-party files"]
    reads_give_the_expected_figures,
    #[ignore = "reads third-party files"]
    writes_have_the_expected_outcomes,
);

/// The principal, and the same as options of the command line.
fn who(name: &str) -> (Principal, Vec<&'static str>) {
    match name {
        "jane" => (
            Principal::named("jane").user_id(3).role("sales"),
            vec!["--as", "jane", "--user-id", "3", "--role", "sales"],
        ),
        "nancy" => (
            Principal::named("nancy").user_id(2).role("manager"),
            vec!["--as", "nancy", "--user-id", "2", "--role", "manager"],
        ),
        _ => (Principal::anonymous(), vec![]),
    }
}

async fn reads_give_the_expected_figures<DB: Edition>() {
    let database = Database::<DB>::create(&DB::script()).await;
    let folder = tempfile::tempdir().unwrap();
    let (policy, url) = (shared("acceptance/chinook/acl"), DB::url(&database, folder.path()).await);
    let security = database.try_load(&policy).await.unwrap();
    let orm = DB::orm(&database);
    let mut plain = database.pool.acquire().await.unwrap();
    for (name, sql, expected) in [
        ("anonymous", "select count(*) from track", "3289"),
        ("anonymous", "select count(*) from playlist_track", "8286"),
        ("anonymous", "select count(*) from employee", "0"),
        ("jane", "select count(*) from track", "3503"),
        ("jane", "select count(*) from customer", "21"),
        ("jane", "select count(*), sum(total) from invoice", "144,789.32"),
        ("jane", "select count(*) from invoice_line", "768"),
        (
            "jane",
            "select count(*), count(c.customer_id) from employee e left join customer c on c.support_rep_id = e.employee_id",
            "28,21",
        ),
        ("jane", "select count(*), count(birth_date) from employee", "8,1"),
        ("nancy", "select count(*), count(birth_date) from employee", "8,4"),
        ("nancy", "select count(*) from customer", "59"),
        ("nancy", "select count(*), sum(total) from invoice", "412,2328.60"),
    ] {
        let (sql, expected) = (&*DB::respelled(sql), &*DB::respelled(expected));
        let (principal, options) = who(name);
        let context = security.context(principal);
        assert_eq!(rows(&context.secure(&database.pool), sql).await, expected, "sqlx, {name}: {sql}");

        let row = context
            .secure(&orm)
            .query_one_raw(Statement::from_string(orm.get_database_backend(), sql))
            .await
            .unwrap()
            .unwrap();
        let value = |place| {
            row.try_get_by_index::<i64>(place)
                .map(|count| count.to_string())
                .or_else(|_| row.try_get_by_index::<f64>(place).map(|sum| sum.to_string()))
                .or_else(|_| row.try_get_by_index::<sea_orm::prelude::Decimal>(place).map(|sum| sum.to_string()))
        };
        let values: Vec<_> = (0..row.column_names().len()).map(|place| value(place).unwrap()).collect();
        assert_eq!(values.join(","), expected, "SeaORM, {name}: {sql}");

        let shared = [
            &options[..],
            &["--policy", policy.to_str().unwrap(), "--database", &url, "--now", NOW, "--format", "csv", sql],
        ]
        .concat();
        let run = rowguard(&[&["query"], &shared[..]].concat(), "");
        assert_eq!(
            (run.status, run.stdout.lines().nth(1)),
            (0, Some(expected)),
            "query, {name}: {sql}\n{}",
            run.stderr
        );
        assert_eq!(
            rows(DB::plain(&mut plain), &rowguard(&[&["sql"], &shared[..]].concat(), "").stdout).await,
            expected,
            "sql, {name}: {sql}"
        );
    }
}

async fn writes_have_the_expected_outcomes<DB: Edition>() {
    let database = Database::<DB>::create(&DB::script()).await;
    let security = database.try_load(shared("acceptance/chinook/acl")).await.unwrap();
    let orm = DB::orm(&database);
    let invoice = |customer| {
        format!(
            "insert into invoice (invoice_id, customer_id, invoice_date, total) values (900, {customer}, '2025-12-23', 5)"
        )
    };
    for (name, sql, expected) in [
        ("jane", "update customer set city = 'Bern' where customer_id = 1", "1 rows"),
        ("jane", "update customer set city = 'Bern' where customer_id = 2", "0 rows"),
        ("nancy", "update customer set city = 'Bern' where customer_id = 1", "denied: access(write) Customer.city"),
        ("jane", "update invoice set total = 2 where invoice_id = 412", "1 rows"),
        ("jane", "update invoice set total = 2 where invoice_id in (411, 412)", "denied: access(write) Invoice.total"),
        ("jane", "delete from invoice where invoice_id = 412", "denied: delete Invoice"),
        ("jane", "update customer set support_rep_id = 4 where customer_id = 1", "1 rows"),
        (
            "nancy",
            "update customer set support_rep_id = 4 where customer_id = 1",
            "denied: access(write) Customer.relSupport_rep",
        ),
        ("jane", "insert into playlist_track values (1, 1)", "denied: access(write) Playlist.relTrack"),
        ("jane", &invoice(1), "1 rows"),
        ("jane", &invoice(2), "denied: access(write) Invoice.relCustomer"),
    ] {
        let (sql, expected) = (&*DB::respelled(sql), &*DB::respelled(expected));
        let db = security.context(who(name).0).secure(&database.pool);
        assert_eq!(outcome(&mut *db.begin().await.unwrap(), sql).await, expected, "{name}: {sql}");
        if expected.starts_with("denied") {
            assert_eq!(outcome(&db, sql).await, expected, "{name}, outside a transaction: {sql}");
        }

        let transaction = db.context().secure(&orm).begin().await.unwrap();
        let through_the_orm = match transaction.execute_unprepared(sql).await {
            Ok(done) => format!("{} rows", done.rows_affected()),
            Err(DbErr::Exec(RuntimeErr::SqlxError(error))) => describe(&error),
            Err(error) => panic!("{sql}\n{error:?}"),
        };
        transaction.rollback().await.unwrap();
        assert_eq!(through_the_orm, expected, "SeaORM, {name}: {sql}");
    }
    let mut plain = database.pool.acquire().await.unwrap();
    let stored = rows(DB::plain(&mut plain), "select count(*), sum(total) from invoice").await;
    assert_eq!(stored, DB::respelled("412,2328.60"));
}
