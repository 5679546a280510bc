//! A multi-tenant help desk on axum and SeaORM, with JWT login. No handler checks a tenant or a role.
//!
//! Start it with `scripts/example service`. The policy is in `examples/service/acl/`, and may be edited meanwhile.

mod app;
#[path = "../support/scratch.rs"]
mod scratch;

use rowguard::SecurityManager;
use sea_orm::DatabaseConnection;
use tokio::net::TcpListener;

use scratch::Scratch;

const POLICY: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/service/acl");

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    tracing_subscriber::fmt().init();
    let scratch = Scratch::new(include_str!("schema.sql")).await?;
    let database = DatabaseConnection::from(scratch.pool.clone());

    let security = SecurityManager::load(POLICY, &database).await?;
    let _watcher = security.watch()?;

    let listener = TcpListener::bind(std::env::var("LISTEN").as_deref().unwrap_or("127.0.0.1:3000")).await?;
    let address = listener.local_addr()?;
    println!(
        r#"Listening on http://{address}. Acme has ada (admin), ben (agent) and cleo; Globex has dora (admin) and emil.

    token=$(curl -s {address}/login --json '{{"name": "cleo", "password": "cleo-password"}}')
    curl {address}/tickets --oauth2-bearer $token
    curl {address}/tickets/1 --oauth2-bearer $token -X DELETE

The rules are in {POLICY}/module.acl. Ctrl-C stops the service."#
    );
    let interrupted = async { drop(tokio::signal::ctrl_c().await) };
    Ok(axum::serve(listener, app::router(&security, &database)).with_graceful_shutdown(interrupted).await?)
}
