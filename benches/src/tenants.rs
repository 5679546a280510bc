//! How the memory and the load of one manager grow with the number of tenants' schemas.

use rowguard::{PolicySource, Principal, SecurityManager};
use sqlx::AssertSqlSafe;

use crate::scratch::Scratch;
use crate::timing::{median, timed};
use crate::{MEMORY, Outcome, table};

const TABLES: usize = 10;
const RULES: &str = "entity(T*): grant access if owner_id == principal.user_id;";
const CONFIG: &str = "[tenants]\nschemas = 'tenant_*'\ntemplate = 'template'";

fn schema(name: &str) -> String {
    let table = |number| format!("create table {name}.t{number} (id int primary key, owner_id int, level int);");
    format!("create schema {name}; {}", (0..TABLES).map(table).collect::<String>())
}

pub async fn run() -> Outcome {
    let scratch = Scratch::new(&schema("template")).await?;
    let source = PolicySource::embedded([("module.acl", RULES), ("rowguard.toml", CONFIG)]);
    table(
        &format!("Schemas of {TABLES} tables"),
        &["schemas", "load", "memory once each table is read", "first read of a table"],
    );
    let mut created = 0;
    for count in [1, 1000] {
        for number in std::mem::replace(&mut created, count)..count {
            sqlx::raw_sql(AssertSqlSafe(schema(&format!("tenant_{number}")))).execute(&scratch.pool).await?;
        }
        let mut reads = Vec::with_capacity(TABLES);
        let (load, security) = timed(async { Ok(SecurityManager::load(source.clone(), &scratch.pool).await?) }).await?;
        for number in 0..count {
            let principal = Principal::named("someone").user_id(1).schema(format!("tenant_{number}"));
            let db = security.context(principal).secure(&scratch.pool);
            reads.clear();
            for table in 0..TABLES {
                let read = sqlx::raw_sql(AssertSqlSafe(format!("select id from t{table}")));
                reads.push(timed(async { Ok(read.execute(&db).await?) }).await?.0);
            }
        }
        let with_the_manager = MEMORY.current_usage();
        drop(security);
        let memory = with_the_manager.saturating_sub(MEMORY.current_usage());
        println!("| {count} | {} | {:.1} MB | {} |", load, memory as f64 / 1e6, median(reads));
    }
    Ok(())
}
