//! The Chinook database under its acceptance policy, through the command line, sqlx and SeaORM.

use rowguard::Principal;
use sea_orm::{ConnectionTrait, DatabaseConnection, DbBackend, Statement};

use crate::support::{Database, NOW, outcome, rowguard, rows, shared};

pub async fn chinook() -> Database {
    let script = std::fs::read_to_string(shared("public/chinook/postgres.sql")).unwrap();
    Database::new(script.split_once("\\c chinook;").unwrap().1).await
}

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

#[tokio::test]
#[ignore = "reads third-party files"]
async fn reads_give_the_expected_figures() {
    let database = chinook().await;
    let (policy, url) = (shared("acceptance/chinook/acl"), database.url());
    let security = database.try_load(&policy).await.unwrap();
    let orm = DatabaseConnection::from(database.pool.clone());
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
        let (principal, options) = who(name);
        let context = security.context(principal);
        assert_eq!(rows(&context.secure(&database.pool), sql).await, expected, "sqlx, {name}: {sql}");

        let row = context
            .secure(&orm)
            .query_one_raw(Statement::from_string(DbBackend::Postgres, sql))
            .await
            .unwrap()
            .unwrap();
        let value = |place| {
            row.try_get_by_index::<i64>(place)
                .map(|count| count.to_string())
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
            rows(&database.pool, &rowguard(&[&["sql"], &shared[..]].concat(), "").stdout).await,
            expected,
            "sql, {name}: {sql}"
        );
    }
}

#[tokio::test]
#[ignore = "reads third-party files"]
async fn writes_have_the_expected_outcomes() {
    let database = chinook().await;
    let security = database.try_load(shared("acceptance/chinook/acl")).await.unwrap();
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
        let db = security.context(who(name).0).secure(&database.pool);
        assert_eq!(outcome(&mut *db.begin().await.unwrap(), sql).await, expected, "{name}: {sql}");
        if expected.starts_with("denied") {
            assert_eq!(outcome(&db, sql).await, expected, "{name}, outside a transaction: {sql}");
        }
    }
    assert_eq!(rows(&database.pool, "select count(*), sum(total) from invoice").await, "412,2328.60");
}
