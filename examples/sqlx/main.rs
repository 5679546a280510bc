//! Plain sqlx on a secured pool: a filtered read, a permitted write and a denied one.
//!
//! Run it with `scripts/example sqlx`.

#[path = "../support/scratch.rs"]
mod scratch;

use rowguard::{Denial, Principal, SecurityManager};

const SCHEMA: &str = "
    create table note (id int primary key, owner text not null, body text not null, shared boolean not null);
    create index by_owner on note (owner);
    insert into note values (1, 'ada', 'Buy milk', false), (2, 'ben', 'Lunch at noon', true), (3, 'ben', 'Diary', false)";

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let scratch = scratch::Scratch::new(SCHEMA).await?;
    let pool = &scratch.pool;

    let security = SecurityManager::load(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/sqlx/acl"), pool).await?;
    let context = security.context(Principal::named("ada"));
    let db = context.secure(pool);

    let notes: Vec<(i32, String)> = sqlx::query_as("select id, body from note order by id").fetch_all(&db).await?;
    println!("ada sees {notes:?}");

    for id in 1..=3 {
        match sqlx::query("delete from note where id = $1").bind(id).execute(&db).await {
            Ok(done) => println!("deleting note {id}: {} deleted", done.rows_affected()),
            Err(error) => match Denial::of(&error) {
                Some(denial) => println!("deleting note {id}: {denial}"),
                None => return Err(error.into()),
            },
        }
    }
    Ok(())
}
