//! Reads through views of edition 2, beside the same reads on their tables.

use sqlx::{AssertSqlSafe, Row};

use crate::timing::{race, timed};
use crate::world::{Rules, World, user};
use crate::{Outcome, table};

const VIEWS: &str = "
    create view paper as select id, project_id, title, budget from doc;
    create view filed as select d.id, d.title, p.name from paper d join project p on p.id = d.project_id;
    create view spending as select project_id, sum(budget) as total from paper group by project_id;";
const JOINED: &str = "doc d join project p on p.id = d.project_id";

pub async fn run(world: &World) -> Outcome {
    table("Views", &["work", "principal", "through views", "on tables", "ratio"]);
    sqlx::raw_sql(VIEWS).execute(world.pool()).await?;
    let security = world.in_edition(2, Rules::Both).await?;
    for (id, principal, project) in [(1, "narrow", 1), (2, "broad", 2)] {
        let (mut connection, key) = (world.connection().await?, world.document_of(id).await?);
        let of_one_table = |sql: &str| ["paper", "doc"].map(|name| sql.replace("TABLE", name));
        let joined = |sql: &str| ["filed d", JOINED].map(|name| sql.replace("TABLE", name));
        for (name, value, statements) in [
            ("by key", key, of_one_table("select id::int8, title from TABLE where id = $1")),
            ("a page", 0, of_one_table("select id::int8, title from TABLE where id > $1 order by id limit 20")),
            ("a count", 0, of_one_table("select count(*) + $1 from TABLE")),
            ("a join, by key", key, joined("select d.id::int8, name from TABLE where d.id = $1")),
            (
                "a page of a join",
                0,
                joined("select d.id::int8, name from TABLE where d.id > $1 order by d.id limit 20"),
            ),
            (
                "one group's sum",
                project,
                ["total from spending", "sum(budget) from doc"]
                    .map(|sum| format!("select {sum} where project_id = $1")),
            ),
        ] {
            let [views, tables] = race(async |place: usize| {
                let query = sqlx::query(AssertSqlSafe(statements[place].as_str())).bind(value);
                let db = &mut security.context(user(id)).secure(&mut connection);
                let (time, rows) = timed(async { Ok(query.fetch_all(db).await?) }).await?;
                Ok((time, rows.iter().map(|row| row.get::<i64, _>(0)).sum::<i64>()))
            })
            .await?;
            println!("| {name} | {principal} | {views} | {tables} | {} |", views.over(tables));
        }
    }
    Ok(())
}
