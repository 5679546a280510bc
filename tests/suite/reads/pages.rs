//! The shape of guards on a large table: they use its indexes, for principals who see little and who see much.

use rowguard::{Principal, SecurityContext};
use sqlx::AssertSqlSafe;

use crate::support::{Database, rows, try_lines};

/// User 1 owns and is a member of project 1, which has 40 documents. User 2 has that with every even project.
const SETUP: &str = "
    create table project (id int primary key);
    create table membership (user_id int, project_id int references project, since date, primary key (user_id, project_id));
    create table doc (id int primary key, owner_id int, project_id int references project, day int, budget int);
    insert into project select generate_series(1, 1000);
    insert into membership select case when id = 1 then 1 when id % 2 = 0 then 2 else id end, id from project;
    insert into doc select n, user_id, project_id, nullif(n % 97, 0), n % 10
      from generate_series(1, 40000) n join membership on project_id = 1 + n * 7 % 1000;
    create index on doc (owner_id);
    create index on doc (project_id);
    create index on doc (day);
    create index on doc (budget);
    analyze;";

const OWNER: &str = "grant access if owner_id == principal.user_id;";
const MEMBER: &str = "grant access if relProject.relMembership.user_id == principal.user_id;";

async fn contexts(database: &Database, rules: &str) -> [SecurityContext; 3] {
    let security =
        database.load(&format!("entity(Doc): {rules} entityPath(Doc, budget): deny access if day > 50;")).await;
    [1, 2, 9999].map(|id| security.context(Principal::named("someone").user_id(id)))
}

/// How many rows of `doc` the plan looked at.
async fn rows_read(database: &Database, context: &SecurityContext, sql: &str) -> f64 {
    fn within(node: &serde_json::Value) -> f64 {
        let count = |key: &str| node[key].as_f64().unwrap_or(0.0);
        let own = if node["Relation Name"] == "doc" {
            (count("Actual Rows") + count("Rows Removed by Filter")) * count("Actual Loops")
        } else {
            0.0
        };
        own + node["Plans"].as_array().into_iter().flatten().map(within).sum::<f64>()
    }
    let plan =
        rows(&database.pool, &format!("explain (analyze, format json) {}", context.secured_sql(sql).unwrap())).await;
    within(&serde_json::from_str::<serde_json::Value>(&plan).unwrap()[0]["Plan"])
}

#[tokio::test]
async fn the_key_cases_read_few_rows() {
    let database = Database::new(SETUP).await;
    for rules in [OWNER, MEMBER, &format!("{OWNER} {MEMBER} grant access to admin;")] {
        let [narrow, broad, nobody] = contexts(&database, rules).await;
        for (context, sql, most) in [
            (&narrow, "select id from doc where id = 1000", 1.0),
            (&broad, "select id from doc where id = 1001", 1.0),
            (&narrow, "select count(*) from doc", 40.0),
            (&broad, "select id from doc where id between 1001 and 1100", 100.0),
            (&narrow, "select id from doc order by id desc limit 20", 400.0),
            (&nobody, "select id from doc order by id desc limit 20", 400.0),
            (&broad, "select id from doc order by id desc limit 20", 50.0),
            (&broad, "select * from doc where id < 30000 order by id desc limit 20", 50.0),
        ] {
            let read = rows_read(&database, context, sql).await;
            assert!((1.0..=most).contains(&read), "{read} rows for {sql} under {rules}");
        }
    }
}

#[tokio::test]
async fn a_guard_leaves_the_way_to_the_rows_to_the_callers_key() {
    let database = Database::new(SETUP).await;
    for rules in [OWNER, MEMBER, &format!("{OWNER} {MEMBER}")] {
        let [narrow, ..] = contexts(&database, rules).await;
        for condition in ["id = 1000", "id in (1, 2, 3)", "id between 1 and 5000"] {
            for statement in ["select id from doc", "update doc set day = 1"] {
                let sql = narrow.secured_sql(&format!("{statement} where {condition}")).unwrap();
                let plan = rows(&database.pool, &format!("explain {sql}")).await;
                assert!(
                    plan.contains("doc_pkey") && !plan.contains("_id_idx") && !plan.contains("project_pkey"),
                    "{sql}\n{plan}"
                );
            }
        }
    }
}

#[tokio::test]
async fn a_page_has_the_same_rows_whichever_way_it_is_found() {
    let database = Database::new(SETUP).await;
    for (context, user) in contexts(&database, &format!("{OWNER} {MEMBER}")).await.iter().zip([1, 2, 9999]) {
        let db = context.secure(&database.pool);
        let copy = format!(
            "with doc as (select id, owner_id, project_id, day, case when day > 50 then null else budget end as budget from doc where owner_id = {user})"
        );
        for (sql, paged) in [
            ("select * from doc order by id desc limit 20", true),
            ("select d.id, budget::text from doc d order by d.id limit 7 offset 36", true),
            ("select id from doc where id > 39000 and id <> 39001 order by id limit 1000", true),
            ("select id, day from doc order by day desc, id limit 30", true),
            ("select id from doc order by id limit 0", true),
            ("select id from doc order by id desc limit 9223372036854775807 offset 19990", true),
            ("select id, day from doc order by day nulls first, id limit 30", false),
            ("select id from doc order by budget, id limit 5", false),
            ("select id from doc order by id, budget limit 5", false),
            ("select day as id, id as day from doc order by id, day limit 5", false),
            ("select * from doc d (day, a, b, id) order by id, day limit 5", false),
            ("select id from doc where day = 3 order by id limit 5", false),
            ("select id from doc where id::text::int > 5 order by id limit 5", false),
            ("select id, count(*) over () from doc order by id limit 5", false),
            ("select distinct day from doc order by day limit 5", false),
            ("select id from doc order by id limit 5 for update", false),
        ] {
            assert_eq!(
                try_lines(&db, sql).await.unwrap(),
                try_lines(&database.pool, &format!("{copy} {sql}")).await.unwrap(),
                "user {user}: {sql}"
            );
            assert_eq!(context.secured_sql(sql).unwrap().contains("UNION ALL"), paged, "{sql}");
        }
        for (limit, offset) in [(Some(5_i64), Some(3_i64)), (None, Some(19_995)), (Some(3), None)] {
            let page = |with: &str| {
                sqlx::query_scalar::<_, i32>(AssertSqlSafe(format!(
                    "{with} select id from doc order by id limit $1 offset $2"
                )))
                .bind(limit)
                .bind(offset)
            };
            assert_eq!(
                page("").fetch_all(&db).await.unwrap(),
                page(&copy).fetch_all(&database.pool).await.unwrap(),
                "user {user}: {limit:?} {offset:?}"
            );
        }
    }
}
