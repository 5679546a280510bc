//! The library inside an application.

mod api;
mod blog;
mod events;
#[cfg(all(feature = "watch", feature = "web"))]
mod example;
mod orm_reads;
mod orm_writes;
mod reload;
#[cfg(unix)]
mod servers;
mod sqlx_handles;
#[cfg(all(feature = "watch", unix))]
mod watch;
#[cfg(feature = "web")]
mod web;

use std::time::Duration;

/// Waits for something that happens in the background. The limit only keeps a failure from hanging.
async fn eventually(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    for _ in 0..6000 {
        if holds().await {
            return;
        }
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
    panic!("gave up waiting until {what}");
}
