//! Guarded writes, beside the plain statement.

use sqlx::AssertSqlSafe;

use crate::timing::{race, timed};
use crate::world::{Rules, World, user};
use crate::{Outcome, table};

/// New rows lie above the million, so that the principal may write all that a range of them holds.
fn insert(rows: usize) -> String {
    format!("insert into doc select 2000000 + n, 2, 2 * (1 + n % 1250), 'new' from generate_series(1, {rows}) n")
}

pub async fn run(world: &World) -> Outcome {
    table("Writes", &["statement", "rows", "rowguard", "plain", "rowguard / plain"]);
    let (security, mut connection) = (world.security(Rules::Both).await?, world.connection().await?);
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
            ("delete", format!("delete from doc where {which}"), format!("{clear}; {}", insert(rows))),
        ];
        for (name, sql, reset) in statements {
            let mut run = async |contender| {
                sqlx::raw_sql(AssertSqlSafe(reset.as_str())).execute(&mut connection).await?;
                let query = sqlx::query(AssertSqlSafe(sql.as_str())).bind(2_000_001);
                let (time, done) = timed(async {
                    Ok(match contender {
                        0 => query.execute(&mut security.context(user(2)).secure(&mut connection)).await?,
                        _ => query.execute(&mut connection).await?,
                    })
                })
                .await?;
                if done.rows_affected() == rows as u64 {
                    Ok((time, ()))
                } else {
                    Err(format!("{sql} changed {} rows", done.rows_affected()).into())
                }
            };
            let [ours, plain] = race(&mut run).await?;
            println!("| {name} | {rows} | {ours} | {plain} | {} |", ours.over(plain));
            sqlx::raw_sql("vacuum doc").execute(&mut connection).await?;
        }
    }
    Ok(())
}
