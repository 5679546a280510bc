//! Guarded writes in each edition, beside the plain statement.

use sqlx::AssertSqlSafe;

use crate::timing::{race, timed};
use crate::world::{Rules, World, user};
use crate::{Outcome, table};

/// New rows lie above the million, so that the principal may write all that a range of them holds.
fn insert(rows: usize) -> String {
    format!("insert into doc select 2000000 + n, 2, 2 * (1 + n % 1250), 'new' from generate_series(1, {rows}) n")
}

pub async fn run(world: &World) -> Outcome {
    table("Writes", &["statement", "rows", "plain", "edition 1", "edition 2", "edition 1 / plain", "edition 2 / 1"]);
    let editions = [world.security(Rules::Both).await?, world.in_edition(2, Rules::Both).await?];
    let mut connection = world.connection().await?;
    for (rows, which) in [(1, "id = $1"), (10_000, "id >= $1")] {
        let clear = "delete from doc where id > 2000000".to_owned();
        let statements = [
            (
                "insert",
                if rows == 1 { "insert into doc values ($1, 2, 2, 'new')".to_owned() } else { insert(rows) },
                clear.clone(),
            ),
            ("update", format!("update doc set title = 'changed' where {which}"), format!("{clear}; {}", insert(rows))),
            (
                "move to a project",
                format!("update doc set project_id = 2 where {which}"),
                format!("{clear}; {}", insert(rows)),
            ),
            (
                "save every field",
                format!(
                    "update doc set title = 'changed', owner_id = 2, project_id = 4, budget = budget where {which}"
                ),
                format!("{clear}; {}", insert(rows)),
            ),
            ("delete", format!("delete from doc where {which}"), format!("{clear}; {}", insert(rows))),
        ];
        for (name, sql, reset) in statements {
            let mut run = async |contender: usize| {
                sqlx::raw_sql(AssertSqlSafe(reset.as_str())).execute(&mut connection).await?;
                let query = sqlx::query(AssertSqlSafe(sql.as_str())).bind(2_000_001);
                let (time, done) = timed(async {
                    Ok(match editions.get(contender) {
                        Some(security) => query.execute(&mut security.context(user(2)).secure(&mut connection)).await?,
                        None => query.execute(&mut connection).await?,
                    })
                })
                .await?;
                if done.rows_affected() == rows as u64 {
                    Ok((time, ()))
                } else {
                    Err(format!("{sql} changed {} rows", done.rows_affected()).into())
                }
            };
            let [first, second, plain] = race(&mut run).await?;
            let ratios = [first.over(plain), second.over(first)].join(" | ");
            println!("| {name} | {rows} | {plain} | {first} | {second} | {ratios} |");
            sqlx::raw_sql("vacuum doc").execute(&mut connection).await?;
        }
    }
    Ok(())
}
