//! A database of its own on the server at `DATABASE_URL`, for an example, test or benchmark. It is dropped with the value.

use std::sync::atomic::{AtomicUsize, Ordering};

use sqlx::postgres::{PgConnectOptions, PgPoolOptions};
use sqlx::{AssertSqlSafe, ConnectOptions, PgPool};

pub struct Scratch {
    pub pool: PgPool,
    server: PgConnectOptions,
    name: String,
}

impl Scratch {
    /// Creates the database, and runs `setup` in it.
    pub async fn new(setup: &str) -> Result<Self, Box<dyn std::error::Error>> {
        static COUNT: AtomicUsize = AtomicUsize::new(0);
        let url = std::env::var("DATABASE_URL")
            .map_err(|_| "DATABASE_URL is not set; the scripts in scripts/ start a server")?;
        if !url.starts_with("postgres") {
            return Err("DATABASE_URL is not a postgres:// URL; the scripts in scripts/ start a server".into());
        }
        let server: PgConnectOptions = url.parse()?;
        let prefix = std::env::var("ROWGUARD_SCRATCH").unwrap_or_else(|_| "rowguard_scratch_".into());
        let name = format!("{prefix}{}_{}", std::process::id(), COUNT.fetch_add(1, Ordering::Relaxed));
        let create = format!("create database {name} template template0 encoding 'UTF8'");
        sqlx::raw_sql(AssertSqlSafe(create)).execute(&mut server.connect().await?).await?;

        let pool = PgPoolOptions::new().max_connections(4).connect_lazy_with(server.clone().database(&name));
        let scratch = Self { pool, server, name };
        sqlx::raw_sql(AssertSqlSafe(setup)).execute(&scratch.pool).await?;
        Ok(scratch)
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        let (server, sql) = (self.server.clone(), format!("drop database {} with (force)", self.name));
        // `drop` cannot await, and must not block on the runtime that it runs in.
        let dropped = std::thread::spawn(move || {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
            runtime.block_on(async { sqlx::raw_sql(AssertSqlSafe(sql)).execute(&mut server.connect().await?).await })
        });
        if let Ok(Err(error)) = dropped.join() {
            eprintln!("could not drop the database {}: {error}", self.name);
        }
    }
}
