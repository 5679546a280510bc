//! Through PgBouncer in transaction mode, where 8 connections take turns on 3 server sessions.

use rowguard::Principal;
use sqlx::{Connection, PgConnection, Row};

use super::market::Market;
use super::server::{Server, pool};
use crate::support::{policy, try_load};

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn principals_who_share_server_sessions_during_reloads_get_only_their_own_rows() {
    let postgres = Server::postgres();
    let pgbouncer = Server::pgbouncer_before(&postgres);
    let pool = pool(8, pgbouncer.options().statement_cache_capacity(0));
    Market::open(pool).await.trade_during_reloads().await;
}

const NOTES: &str = "
    create type mood as enum ('sad', 'glad'); create type span as (low int, high int); create domain grade as int;
    create table note (id int primary key, owner int, mood mood, moods mood[], span span, grade grade);
    insert into note values (1, 1, 'glad', '{sad}', (1, 2), 3), (2, 2, 'sad', '{}', null, null);";
const RULES: &str =
    "entity(Note): grant access to admin if id > principal.user_id; grant access if owner == principal.user_id;";

#[derive(Debug, PartialEq, sqlx::Type)]
#[sqlx(type_name = "mood", rename_all = "lowercase")]
enum Mood {
    Sad,
    Glad,
}

#[tokio::test]
async fn without_a_statement_cache_the_first_statement_on_a_connection_can_use_custom_types() {
    let postgres = Server::postgres();
    sqlx::raw_sql(NOTES).execute(&postgres.pool(1)).await.unwrap();
    let pgbouncer = Server::pgbouncer_before(&postgres);
    let options = pgbouncer.options().statement_cache_capacity(0);
    let context = try_load(&pool(1, options.clone()), policy(RULES, ""))
        .await
        .unwrap()
        .context(Principal::named("ada").user_id(1));
    for sql in [
        "select mood, moods, span, grade from note where mood = $1 or id = 2",
        "update note set mood = $1 returning mood, moods, span, grade",
    ] {
        let statement = || sqlx::query(sql).bind(Mood::Glad);
        let alone = statement().fetch_all(&context.secure(&pool(1, options.clone()))).await.unwrap();
        let mut transaction = context.secure(&pool(1, options.clone())).begin().await.unwrap();
        for found in [alone, statement().fetch_all(&mut *transaction).await.unwrap()] {
            let found: Vec<(Mood, Vec<Mood>)> = found.iter().map(|row| (row.get(0), row.get(1))).collect();
            assert_eq!(found, [(Mood::Glad, vec![Mood::Sad])], "{sql}");
        }
        transaction.rollback().await.unwrap();
    }
}

/// Both clients give their statements the same names, and each server session gets those of one of them.
#[tokio::test]
async fn with_the_cache_left_on_values_never_run_a_statement_that_was_prepared_for_another() {
    let postgres = Server::postgres();
    let direct = postgres.pool(1);
    sqlx::raw_sql(NOTES).execute(&direct).await.unwrap();
    let security = try_load(&direct, policy(RULES, "")).await.unwrap();
    let ada = security.context(Principal::named("ada").user_id(1));
    let sql = "select id from note where id > $1";
    let admin = security.context(Principal::named("root").user_id(9).role("admin"));
    for (other, others_sql) in [(&admin, sql), (&security.privileged(), "select id from note where id > $1 and $2 > 0")]
    {
        let pgbouncer = Server::pgbouncer_before(&postgres);
        let connect = async || PgConnection::connect_with(&pgbouncer.options()).await.unwrap();
        let (mut adas, mut others, mut third) = (connect().await, connect().await, connect().await);
        let (mut first, mut second) = (adas.begin().await.unwrap(), others.begin().await.unwrap());
        // With a statement in its cache, rowguard prepares none of its own on a connection.
        for transaction in [&mut first, &mut second] {
            sqlx::query("select 1").execute(&mut **transaction).await.unwrap();
        }
        let ids = || sqlx::query_scalar::<_, i32>(sql).bind(0);
        assert_eq!(ids().fetch_all(&mut ada.secure(&mut first)).await.unwrap(), [1]);
        let theirs = sqlx::query(others_sql).bind(0);
        let theirs = if other.principal().is_some() { theirs } else { theirs.bind(1) };
        theirs.execute(&mut other.secure(&mut second)).await.unwrap();
        first.commit().await.unwrap();
        // A third client takes the session that has ada's statement.
        let _busy = third.begin().await.unwrap();
        second.commit().await.unwrap();

        let error = ids().fetch_all(&mut ada.secure(&mut adas)).await.unwrap_err();
        assert!(error.to_string().contains("statement-cache-capacity=0"), "{error}");
    }
}
