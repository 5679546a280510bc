//! Through PgBouncer in transaction mode, where 8 connections take turns on 3 server sessions.

use super::market::Market;
use super::server::{Server, pool};

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn principals_who_share_server_sessions_during_reloads_get_only_their_own_rows() {
    let postgres = Server::postgres();
    let pgbouncer = Server::pgbouncer_before(&postgres);
    let pool = pool(8, pgbouncer.options().statement_cache_capacity(0));
    Market::open(pool).await.trade_during_reloads().await;
}
