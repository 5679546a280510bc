//! A hidden value never causes an error, whatever plan Postgres picks.

use sqlx::types::Decimal;
use sqlx::{AssertSqlSafe, Executor};

use super::office::{DEFAULT_PLANS, Office, ann};
use crate::support::{Database, describe, rows};

const PLANS: &[&str] = &[
    DEFAULT_PLANS,
    "set jit = off; set enable_seqscan = off",
    "set jit = off; set enable_hashjoin = off; set enable_mergejoin = off",
    "set jit = off; set enable_nestloop = off; set enable_mergejoin = off",
    "set jit = off; set enable_nestloop = off; set enable_hashjoin = off",
    "set jit = off; set parallel_setup_cost = 0; set parallel_tuple_cost = 0; set min_parallel_table_scan_size = 0;
     set max_parallel_workers = 0",
];

#[tokio::test]
async fn an_expression_that_can_fail_meets_no_hidden_value() {
    let statements = [
        "select count(*) from doc where id = 5 and title::int = 1",
        "with s(a) as (select * from abs(1) union all select title::int from doc) select * from s where a = 10",
        "with recursive a(m) as (select * from b), b as not materialized (select * from (select title::int n from doc) x)
         select * from a where m = 10",
        "select 1 from doc, (select 1 a, 2 b) t, lateral (values (t.*, title::int, 1)) v where v.column3 = 10",
        "select id from doc where (title::text, id) = any(array[('secret'::text, 1::bigint)])",
        "select id from doc where id = (select title::int / 10 from unnest(array[(1, 'a')::project]) title)",
        "select id from doc where id = ((select 1 as title from (values (1), (2)) v) order by title::int8 limit 1)",
        "with recursive r (n) as (select 1 union all select n from r where false) cycle n set m using p
         select d from (select r.*, 1, 2, title::int from r, doc) s (a, b, c, d) where d = 10",
        "select id from doc where id = (
             with recursive r (n) as (select 1 union all select n from r where false) cycle n set title using p
             select title::int / 10 from (select * from r) s)",
        "select d from (with recursive r (n) as (select 1 union all select n from r where false) cycle n set m using p
                        select r.*, title::int, 1, 2 from r, doc) s (a, b, c, d) where d = 10",
        "select id from doc where (select count(distinct (case n when 1 then title else 'secret' end, '1'::json))
                                   from (values (1), (2)) v (n)) = 2",
        "select id from doc where (select count(*) from (select distinct (case n when 1 then title else 'secret' end, point '0,0')
                                                         from (values (1), (2)) v (n)) d) = 2",
        "select id from doc where 0.5 in (values (amount), (ratio))",
        "select id from doc where exists (select where id in (amount, ratio))",
        "select id from doc, (select avg(ratio) mean, 5 k from doc) s where amount > mean and id = k",
        "select id from doc where exists (select (title::text, 1) intersect select ('secret'::text, 1::int8))",
        "select id from doc where (select count(*) from (select distinct * from
             (values ((title::text, 1)), (('secret'::text, 1::int8))) v) d) = 2",
        "select id from doc where case when pages = 0 then array[[now()], [now(), now()]] end is null",
        "select id from doc where (pages - 1)::int8 * 2 = '2'::oid",
        "select id from doc where case when pages = 0 then (select count(*) over (rows -1 preceding) where doc.id > 0) = 1 end",
        "select 1 from doc d, lateral (select 1 where d.title::int = 10) x",
        "select id from project where 10 in (select title::int from doc)",
        "select id from doc where 10 / pages > 2 or title::int = 20",
        "select id from doc where (data ->> 'a')::int = 1",
        "select id from doc where tags[1]::mood is null and id = 5",
        "select id from doc where amount > ratio",
        "select id from doc where ratio in (select amount - 1 from doc)",
        "select id from doc where coalesce(amount, ratio) > 2",
        "select id from doc where coalesce(due, timestamp '2025-01-15') > '2025-01-10'",
        "select id from doc where greatest(due, now()) is not null",
        "select id from (select id, due from doc union all select 0, localtimestamp) d where due is not null",
        "select id from doc where id = 5 and title collate caseless like 's%'",
        "select id from doc where id = 5 and title like 's%' collate caseless",
        "select id from doc where id = 5 and array[tags, '{a,b}'] is null",
        "select id from doc d where id = 5 and array[array(select d.id), array(select 1 union select 2)] is null",
        "select d.id from doc d, person p where exists (select from project where id = p.id and d.title like 'sec\\')",
        "select id from person where pin::int > 0 and 1 / salary > 0",
        "select d.id from doc d join person p on p.id = d.title::int / 10",
        "select d.id from doc d left join person p on p.id = 10 / d.pages",
        "select d.id from doc d left join person p on d.id = 5 and p.id < d.id and 1 / (select 0) = 1 where d.id = 5",
        "select p.id, d.n from person p left join (select id, coalesce(title::int, 0) n from doc) d using (id)",
        "select * from (select title::int n from doc) d where n = 10",
        "select * from (select title::int n from doc) d natural join (values (10)) v (n)",
        "with d as (select 10 / pages n from doc) select * from d where n > 2",
        "select id from doc where title::int in (select 10 * id from person)",
        "select id from person where 10 * id in (select title::int from doc)",
        "select id from doc d where exists (select from person where id = 10 / d.pages)",
        "select id from doc d where 1 = (select id from person where id <= d.project_id and d.project_id < 3)",
        "select d.id, n from doc d, generate_series(1, 4 / d.pages) n",
        "select d.id from doc d, lateral (select from person limit d.pages - 1) p",
        "select id from doc order by title::int limit 1",
        "select distinct 10 / pages from doc",
        "select min(title::int), max(10 / pages) from doc",
        "select pages from doc group by pages having 10 / pages > 2",
        "select pages from doc group by pages having not (count(*) > 3 or 10 / pages < 3)",
        "select pages from doc group by pages having 10 / pages between 2 and 9 * count(*)",
        "select pages from doc group by pages having 10 / pages > 2 or false and count(*) > 1",
        "select * from (select pages, 10 / coalesce(case when true then pages else count(*) end) n from doc group by 1) d where n > 2",
        "select * from (select pages, rank() over (partition by pages) from doc) d where 10 / pages > 2",
    ];
    Office::new().await.assert_as_on_the_copy(PLANS, &statements).await;
}

#[tokio::test]
async fn a_conversion_or_a_generated_column_meets_no_hidden_value() {
    let database = Database::new(
        "create table event (id int primary key, title text, at timestamp, days date[], address macaddr8);
         insert into event values (1, '1', '2025-01-01', '{2025-01-01}', '08:00:2b:01:02:03')",
    )
    .await;
    // From version 18 on, it is computed on each read, and so the hidden row can have a title that does not fit.
    let is_virtual = database.version().await >= 18;
    let (storage, title) = if is_virtual { ("virtual", "secret") } else { ("stored", "2") };
    database
        .run(&format!(
            "insert into event values (2, '{title}', '294276-12-31 23:59', '{{5000000-01-01}}', '01:02:03:04:05:06:07:08');
             alter table event add n int generated always as (title::int) {storage}"
        ))
        .await;
    // The guard costs more than any of the conditions, so Postgres would test it last.
    let never: String = (10..40).map(|id| format!(" or id > {id}")).collect();
    let context = database.load(&format!("entity(Event): grant access if id == 1{never};")).await.context(ann());
    let mut connection = database.pool.acquire().await.unwrap().detach();
    connection.execute("set timezone = 'America/New_York'").await.unwrap();
    for condition in [
        "n = 1",
        "greatest(at, now()) is not null",
        "coalesce(null::timestamp[], days) is not null",
        "coalesce(null::macaddr, address) is not null",
    ] {
        let sql = format!("select id from event where {condition}");
        assert_eq!(rows(&mut context.secure(&mut connection), &sql).await, "1", "{sql}");
    }
}

/// Whether such a pattern fails would tell how a hidden text begins.
#[tokio::test]
async fn a_pattern_that_ends_in_a_backslash_fails_whatever_is_hidden() {
    let office = Office::new().await;
    let modes = ["force_custom_plan", "force_generic_plan"];
    for mode in PLANS.iter().flat_map(|plans| modes.map(|mode| format!("{plans}; set plan_cache_mode = {mode}"))) {
        let mut connection = office.database.pool.acquire().await.unwrap().detach();
        connection.execute(AssertSqlSafe(mode.as_str())).await.unwrap();
        for sql in [
            "select id from doc where title like $1",
            "select id from doc where id = 0 or title ilike $1",
            "select p.id from person p left join doc d on d.id = p.id and d.title like $1",
            "select p.id from person p, project j
             where not exists (select from doc d where d.id = p.id + 10 and d.project_id = j.id and d.title like $1)",
            "select p.id from person p, project j
             where not exists (select from doc d where d.pages = p.id and d.id = j.id + 10 and d.title like $1)",
        ] {
            let mut outcomes = Vec::new();
            for pattern in ["sec\\", "zzz\\"] {
                let query = sqlx::query(sql).bind(pattern);
                let result = query.fetch_all(&mut office.context.secure(&mut connection)).await;
                outcomes.push(result.map(|rows| rows.len()).map_err(|error| describe(&error)));
            }
            assert_eq!(outcomes[0], outcomes[1], "{mode}: {sql}");
        }
    }
}

/// Row 5 is hidden and row 4 does not exist. A generic plan converts a parameter only when it meets a row.
#[tokio::test]
async fn a_bad_parameter_does_not_tell_a_hidden_row_from_a_missing_one() {
    let office = Office::new().await;
    let mut connection = office.database.pool.acquire().await.unwrap().detach();
    connection.execute("set plan_cache_mode = force_generic_plan; set enable_seqscan = off").await.unwrap();
    for condition in [
        "pages = $2::int",
        "mood = $2::mood",
        "title ~ $2",
        "pages < 1 / ($1 - $1)",
        "pages < (select id from person)",
        "ratio < $3 ^ 400",
        "ratio < cast($3 ^ 400 as numeric)",
        "amount > $4",
    ] {
        let mut outcomes = Vec::new();
        for id in [4, 5] {
            let query = sqlx::query(AssertSqlSafe(format!("select from doc where id = $1 and {condition}")));
            let query = query.bind(id).bind("(").bind(Decimal::TEN).bind(0.5);
            let result = query.fetch_all(&mut office.context.secure(&mut connection)).await;
            outcomes.push(result.map(|rows| rows.len()).map_err(|error| describe(&error)));
        }
        assert_eq!(outcomes[0], outcomes[1], "{condition}");
    }
}

#[tokio::test]
async fn a_visible_value_still_causes_its_error() {
    let office = Office::new().await;
    let db = office.context.secure(&office.database.pool);
    let error = db.fetch_all("select from person where id = 1 and name::int = 1").await.unwrap_err();
    assert_eq!(describe(&error), "error 22P02: invalid input syntax for type integer: \"Ann\"");
}
