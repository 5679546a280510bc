//! One SeaORM query, and the different rows that it gives to different principals. The policy is in `acl/`.
//!
//! `cargo run --example demo` uses SQLite in memory, or a scratch database on the Postgres at `DATABASE_URL`.

#[path = "../support/scratch.rs"]
mod scratch;
mod tour;

use std::io::stdout;

use sqlx::sqlite::{SqliteConnectOptions, SqlitePoolOptions};

use scratch::Scratch;

const SCHEMA: &str = include_str!("schema.sql");

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    if std::env::var("DATABASE_URL").is_ok_and(|url| !url.is_empty() && !url.starts_with("sqlite:")) {
        println!("On Postgres, in a scratch database on the server at DATABASE_URL.\n");
        let scratch = Scratch::new(SCHEMA).await?;
        return tour::show(&scratch.pool.clone().into(), &mut stdout()).await;
    }
    println!("On SQLite, in memory. For Postgres, set DATABASE_URL to a postgres:// URL.\n");
    let options = "sqlite::memory:".parse::<SqliteConnectOptions>()?.with_regexp();
    let pool = SqlitePoolOptions::new().max_connections(1).connect_with(options).await?;
    sqlx::raw_sql(SCHEMA).execute(&pool).await?;
    tour::show(&pool.into(), &mut stdout()).await
}
