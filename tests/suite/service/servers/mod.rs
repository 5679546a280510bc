//! Load, PgBouncer, a replica and a crash. Each test starts servers of its own, which listen only on private sockets.

mod market;
mod pgbouncer;
mod server;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use sqlx::postgres::PgPoolOptions;

use super::eventually;
use crate::support::{outcome, rows};
use market::{Market, PRINCIPALS};
use server::Server;

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn principals_who_share_a_small_pool_during_reloads_get_only_their_own_rows() {
    let server = Server::postgres();
    Market::open(server.pool(4)).await.trade_during_reloads().await;
}

#[tokio::test]
async fn a_streaming_replica_serves_secured_reads() {
    let primary = Server::postgres();
    let market = Market::open(primary.pool(2)).await;
    let replica = Server::replica_of(&primary);
    let pool = replica.pool(2);
    assert_eq!(rows(&pool, "select pg_is_in_recovery()").await, "t");

    let loaded_there = Market::load(pool.clone()).await;
    for market in [&market, &loaded_there] {
        for number in [0, 1, PRINCIPALS - 1] {
            let trader = market.trader(number, &pool);
            trader.read().await.unwrap();
            trader.read_twice_in_a_transaction().await.unwrap();
        }
    }

    let db = market.trader(0, &pool).db;
    assert!(outcome(&db, "update deal set touched_by = 0").await.starts_with("error 25006"));
    assert_eq!(outcome(&market.pool, "update deal set buyer_id = 99 where id = 0").await, "1 rows");
    let sql = "select id from deal order by id";
    eventually("the replica hides the deal that changed hands", async || rows(&db, sql).await == "1; 2").await;
}

#[derive(Default)]
struct Tally {
    successes: AtomicUsize,
    errors: AtomicUsize,
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn statements_fail_while_postgres_is_down_then_recover_and_none_runs_unsecured() {
    let server = Server::postgres();
    let market = Market::open(server.pool(1)).await;
    sqlx::raw_sql("alter database postgres set log_statement = 'all'").execute(&market.pool).await.unwrap();
    let impatient = PgPoolOptions::new().max_connections(4).acquire_timeout(Duration::from_secs(2));
    let pool = impatient.connect_lazy_with(server.options());

    let stop = Arc::new(AtomicBool::new(false));
    let tallies: Vec<Arc<Tally>> = (0..16).map(|_| Arc::default()).collect();
    let mut traders = Vec::new();
    for (number, tally) in (0..).zip(tallies.iter().cloned()) {
        let (trader, stop) = (market.trader(number, &pool), Arc::clone(&stop));
        traders.push(tokio::spawn(async move {
            for turn in (0..).take_while(|_| !stop.load(SeqCst)) {
                if trader.act(turn).await.is_ok() {
                    tally.successes.fetch_add(1, SeqCst);
                } else {
                    tally.errors.fetch_add(1, SeqCst);
                    tokio::time::sleep(Duration::from_millis(20)).await;
                }
            }
        }));
    }
    let each_has = async |what, more, counter: fn(&Tally) -> &AtomicUsize| {
        let goals: Vec<_> = tallies.iter().map(|tally| counter(tally).load(SeqCst) + more).collect();
        eventually(what, async || {
            assert!(traders.iter().all(|trader| !trader.is_finished()), "a trader saw what is not theirs");
            tallies.iter().zip(&goals).all(|(tally, goal)| counter(tally).load(SeqCst) >= *goal)
        })
        .await;
    };

    each_has("all traders are at work", 10, |tally| &tally.successes).await;
    server.run("kill_server");
    each_has("all traders get errors", 1, |tally| &tally.errors).await;
    server.run("start_server");
    each_has("all traders have recovered", 10, |tally| &tally.successes).await;
    market.security.reload().await.unwrap();
    each_has("all traders work under the reloaded policy", 10, |tally| &tally.successes).await;
    stop.store(true, SeqCst);
    for trader in traders {
        trader.await.unwrap();
    }

    let log = server.log();
    let (before, after) = log.split_once("automatic recovery in progress").unwrap();
    for part in [before, after] {
        let sent: Vec<_> = part.lines().filter(|line| line.contains("LOG:") && line.contains("deal")).collect();
        assert!(sent.len() >= 160, "{}", sent.len());
        for statement in sent {
            assert!(market::is_guarded(statement), "{statement}");
        }
    }
    market.assert_only_owners_wrote().await;
}
