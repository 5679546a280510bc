//! Rare spellings, whole rows as values, and comparisons that fail only for some rows.

use sqlx::{AssertSqlSafe, Column, Executor, Row, TypeInfo};

use crate::support::{Database, describe, line, policy, rows};

const TABLES: &str = "
    create table u (id int primary key, a text, b json); create table t (id bigint primary key, u_id int, n int, at point);
    insert into u values (1, 'a', '{}'), (2, 'b', '[]'); insert into t values (1, 1, 1, '(1,1)'), (2, 1, 2, '(1,1)');
    create table pair (a int, b text); insert into pair values (1, 'a'), (2, 'b');";
const HIDDEN: &str = "
    insert into u values (9, 'secret', '{}'); insert into pair values (9, 'secret');
    insert into t values (99999999999, 9, 0, '(1,1)'), (99999999998, 9, 0, '(2,2)'); analyze;";
const RULES: &str = "
    entity(U): grant access(read) if relT.n > 0 or id == 2;
    entity(T): grant access(read) if relU.a != \"secret\" and count(relU.relT) > 0;
    entity(Pair): grant access(read) if a < 9;";
const CONFIG: &str = "[entity.T.relations.relU]\nto = 'U'\ncolumns = ['u_id']\nreverse = 'relT'";

async fn answer(executor: impl Executor<'_, Database = sqlx::Postgres>, sql: &str) -> Result<Vec<String>, String> {
    let found = executor.fetch_all(AssertSqlSafe(sql)).await.map_err(|error| describe(&error))?;
    let columns = found.iter().take(1).flat_map(|row| row.columns());
    let mut lines: Vec<_> = found.iter().map(line).collect();
    lines.sort();
    // The two databases number their own types differently.
    lines.extend(columns.map(|column| format!("{} {}", column.name(), column.type_info().name() == "RECORD")));
    Ok(lines)
}

/// Each statement succeeds on the visible copy, and gives the same when it is secured, under several plans.
async fn assert_as_on_the_copy(statements: &[&str]) {
    let (copy, real) = (Database::new(TABLES).await, Database::new(&format!("{TABLES} {HIDDEN}")).await);
    let security = real.try_load(policy(RULES, CONFIG)).await.unwrap();
    let db = security.context(rowguard::Principal::anonymous()).secure(&real.pool);
    for sql in statements {
        let expected = answer(&copy.pool, sql).await.unwrap_or_else(|error| panic!("{sql}: {error}"));
        for plans in ["jit", "enable_nestloop", "enable_hashjoin", "enable_seqscan"] {
            let mut transaction = db.begin().await.unwrap();
            transaction.execute(AssertSqlSafe(format!("set local {plans} = off"))).await.unwrap();
            assert_eq!(answer(&mut *transaction, sql).await, Ok(expected.clone()), "{sql}");
        }
    }
}

#[tokio::test]
async fn each_keyword_that_postgres_takes_as_a_bare_label_is_one() {
    let labels = rows(&Database::new("").await.pool, "select word from pg_get_keywords() where barelabel").await;
    let items: Vec<_> = labels.split("; ").map(|word| format!("id {word}")).collect();
    assert!(items.len() > 400);
    let all = format!("select {} from u", items.join(", "));
    assert_as_on_the_copy(&[
        &all,
        "select id and from u",
        "select (select id is) user from u where a is not null",
        "select 1 not",
    ])
    .await;
}

#[tokio::test]
async fn rare_spellings_read_as_in_postgres() {
    assert_as_on_the_copy(&[
        r#"select U&'d!0061t!!\' UESCAPE '!', U&"*0061" /* */ uescape '*', U&'\0061' uescaped from u"#,
        "with recursive as (select id from u) select * from recursive",
        "with recursive (n) as (select id from u) select * from recursive",
        "with recursive recursive (n) as (select 1 union select 2 from recursive) select * from recursive",
    ])
    .await;
}

#[tokio::test]
async fn a_whole_row_has_its_tables_type_and_names() {
    assert_as_on_the_copy(&[
        "select to_jsonb(p.*), count(t.id) from u p left join t on t.u_id = p.id group by p.id",
        "select row(p.*, 1), p.*::text from u p group by p.id",
        "select id, a, b::text from u group by grouping sets ((id), (id, a))",
        "select id, a, b, grouping(a) from u group by id, rollup (a)",
        "select row_to_json(r), (r).y, (r).* from u r (x, y, z)",
        "select coalesce(t), case when id = 1 then t end, pg_typeof(array[t])::text, lag(t) over (order by id) from t",
        "select pair in (row(1, 'a')::pair, '(1,a)'), '(2,b)' = pair::text from pair",
        "select u.id, (select to_jsonb(x) from (select u.*, count(t.id)) x) from u left join t on t.u_id = u.id group by u.id",
        "select array[p]::text, coalesce(p)::text, count(*) from pair p group by p",
        "select array_agg(distinct p.* order by p.*)::text from pair p",
        "select a from pair where pair = '(1,a)'::pair",
    ])
    .await;
}

#[tokio::test]
async fn a_comparison_that_fails_for_some_rows_meets_no_hidden_one() {
    assert_as_on_the_copy(&[
        "select id from t where id = pg_typeof(1)",
        "select id from t where id = coalesce(pg_typeof(1)) or id = 1",
        "select id from t where id in (pg_typeof(1), 1)",
        "select id from t where id = (select pg_typeof(1))",
        "select t.id from t, (values (pg_typeof(1)), (pg_typeof('a'::text))) v (x) where t.id = v.x",
        "select id from t where id = (array['1'::oid])[1]",
        "select id from t where (select count(distinct (v, point(0, 0))) from (values (t.n), (0)) x (v)) = 2",
        "select id from t where (select count(distinct (v, '(0,0)'::point)) from (values (t.n), (0)) x (v)) = 2",
        "select id from t where exists (select from (values (t.n), (0)) x (v) order by (v, '(0,0)'::point) offset 1)",
        "select id from t where exists (select rank() over (order by (v, '(0,0)'::point)) from (values (t.n), (0)) x (v) order by 1 offset 1)",
    ])
    .await;
}
