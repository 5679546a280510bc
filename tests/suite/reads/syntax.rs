//! What works on the bare table still works, and means the same.

use super::office::{DEFAULT_PLANS, Office};

async fn assert_as_on_the_copy(statements: &[&str]) {
    Office::new().await.assert_as_on_the_copy(&[DEFAULT_PLANS], statements).await;
}

#[tokio::test]
async fn every_row_source_is_filtered() {
    assert_as_on_the_copy(&[
        "table doc",
        "select * from (table doc) x",
        "select * from project union table project",
        "select id from doc except select id from project intersect all select id from person",
        "(select id from doc order by id desc limit 1) union all (select max(id) from person) order by 1",
        "(select d.id from doc d) order by d.pages desc limit 1",
        "((with c as (select 1 n) select id from doc order by id) limit (select n from c)) offset 1",
        "select * from (((select id from doc)) order by pages limit 2) d",
        "select id, tag, n from doc, unnest(tags) with ordinality tag (tag, n) where tag <> 'x'",
        "select id from doc join unnest('{1,5}'::int[]) k on id = k.k",
        "select id from only doc",
        "select id from only (doc) d",
        "select id from doc *",
        "select * from project p left join doc d on d.project_id = p.id and d.id > 2",
        "select * from doc d right join person p on p.id = d.id + 1",
        "select * from project full join person using (id)",
        "select * from project natural full join person",
        "select u.id from project join person using (id) as u",
        "select j.* from (project cross join member) j (a, b)",
        "select count(*) from project p join doc d join person e on e.id = d.id on d.project_id = p.id",
        "select p.id, d.* from project p left join lateral (select max(id) from doc where project_id <> p.id) d on true",
        "select (select count(*) from doc), array(select id from person order by 1), exists (table member offset 3)",
        "select id from person order by (select count(*) from doc where doc.id > 4 * person.id), id limit 1",
        "select 1 from generate_series(1, 20) limit (select count(*) from doc) offset (select 15 + max(id) from person)",
        "select count(*) from person group by (select max(id) from doc) having count(*) < (select count(*) from doc)",
        "select count(*) filter (where id in (select project_id from doc)) from person",
        "select sum(id) over (order by id rows (select count(*) - 3 from doc) preceding) from person",
        "values ((select max(id) from doc)), (0)",
        "select * from unnest(array(select id from doc order by 1)) with ordinality",
        "select (array[1, 2, 3])[(select max(id) from doc)]",
        "with recursive r as (select 1 id union select d.id from r join doc d on d.id > r.id) table r",
        "with recursive a as (table b), b as (select id from doc) table a",
        "with recursive r (id) as (select 1 union all select d.id from r join doc d on d.id <> r.id)
         search depth first by id set place cycle id set seen using path select id, seen from r",
        "select count(*) over (), id from doc order by id limit 2",
        "select id from doc where id = 5 or id = 1 or false",
        "select name from project",
    ])
    .await;
}

#[tokio::test]
async fn names_resolve_as_in_postgres_and_capture_nothing() {
    assert_as_on_the_copy(&[
        r#"SELECT DOC.ID, "doc"."title" FROM Doc"#,
        r#"select id from U&"d\006fc""#,
        "with doc as (select 7 id) table doc",
        "with doc as (select id + 1 id from doc) table doc",
        "with a as (select id from doc), doc as (select 7) select * from a, doc",
        "select * from (with doc as (select 7) table doc) a, doc",
        "with member as (select 2 project_id, 1 user_id), project as (select 2 id) select id from doc",
        "select (select count(*) from doc) from (select 2 project_id, 1 user_id) member",
        "select rg_1.id, rg1_1.id from doc rg_1, doc rg1_1, project rg_2 where 10 / rg_1.pages > rg_2.id",
        "with rg_1 as (select 1 rg_2), rg_3 as (select 1) select rg_4 from doc d (rg_4, rg_5), rg_1 where 1 / pages = 0",
        "select a, b from doc d (a, b) where 10 / a > 3",
        "select d.pages from doc d (title, id, x) where 6 / title > 2 and id = 1",
        "select pages from doc d (id, id) where 10 / pages > 2",
        "select id from doc where exists (select from person doc where doc.id = 2 and 10 / pages > 2)",
        "select doc from doc doc (doc)",
        "select name from person name",
        "select 1 as a234567890123456789012345678901234567890123456789012345678901234567890",
    ])
    .await;
}

#[tokio::test]
async fn a_masked_field_is_null_in_every_clause() {
    assert_as_on_the_copy(&[
        "select * from person",
        "select id from person where pin = 'secret' or salary = 0",
        "select id from person where pin is null",
        "select id from person order by salary nulls last limit 1",
        "select count(pin), sum(salary), count(distinct salary) from person",
        "select pin, count(*) from person group by pin having pin is null",
        "select a.id from person a join person b using (pin)",
        "select d.id, p.pin from doc d left join person p on p.id = d.id",
        "select rank() over (order by salary), lag(pin) over (order by id desc) from person",
        "select p, p::text, (p).pin, (p.*).salary, row(p.*), p is not null from person p",
        "select (p).* from person p",
        "select to_json(p), to_jsonb(p.*), row_to_json(p), json_build_object('p', p) from person p",
        "select json_agg(p order by id), array_agg(p order by id) from person p",
        "select e.* from person p, jsonb_each_text(to_jsonb(p)) e",
        "select p from doc d left join person p on p.id = d.id",
        "select pg_typeof(pin), pg_typeof(salary), pg_typeof(mail), pg_column_size(pin) is null from person",
    ])
    .await;
}

#[tokio::test]
async fn clauses_work_as_on_the_bare_table() {
    assert_as_on_the_copy(&[
        "select d.title from doc d group by d.id",
        "select d.*, count(*) from doc d join member using (project_id) group by d.id",
        "select * from doc group by 1",
        "select id as key, raw, upper(title) from doc group by key having pages > 2 order by due",
        "select to_jsonb(d), d from doc d group by id",
        "select role from member group by (project_id, user_id)",
        "select (select name from project where id = d.project_id) from doc d group by d.id",
        "select p.pin, count(*) from person p, doc group by p.id",
        "select p, count(*) from person p, doc group by p",
        "select distinct p from person p order by p",
        "select project_id, mood, grouping(mood), count(*) from doc group by cube (project_id, mood)",
        "select project_id, count(*) from doc group by distinct grouping sets ((), (project_id), project_id)",
        "select distinct on (project_id) project_id, id from doc order by project_id, id desc",
        "select distinct on ((select name from project where id = project_id)) id from doc
         order by (select name from project where id = project_id), id",
        "select distinct (select name from project where id = project_id) from doc
         order by (select name from project where id = project_id)",
        "select (select name from project where id = project_id), count(*) from doc
         group by (select name from project where id = project_id)",
        "select id, sum(pages) over w, first_value(id) over (w rows between 1 preceding and current row exclude ties)
         from doc window w as (partition by project_id order by id)",
        "select id from doc for update",
        "select id from doc for no key update nowait",
        "select id from doc where title::int > 0 for key share skip locked",
        "select d.id from doc d left join person p on p.id = d.id for share of d",
        "select id from person order by id limit 1 for update of person",
        "select id from doc order by project_id fetch first 1 row with ties",
        "select id from doc order by id using > offset 1 rows fetch next row only",
        "select id from doc limit all",
        "select from doc",
        "select id from doc where (project_id, pages) = (select 1, max(pages) + 0 from doc)",
        "select id from doc where (project_id, pages) in ((1, 2), (3, 2 + 2))",
        "select id from doc where amount = any ('{1.5}') or amount = any (array[2.5])",
        "select id from person where mail = 'ANN@X.ORG' or mail like 'BOB%'",
        "select max(mail), max(name), min(id) from person",
        "select id, similarity(name, 'Anne'), name <-> 'Anne' from person where name % 'Anne'",
        "select id from doc where mood = 'glad' or mood > 'sad'::mood",
    ])
    .await;
}

#[tokio::test]
async fn what_is_printed_means_what_was_parsed() {
    assert_as_on_the_copy(&[
        r#"select 'a\''', '''''', 1 as "a""""b", '\', E'\\\'\n\x41\101\u00e9', U&'\0041\+000042', N'n'"#,
        "select $$a'b$$, $x$ $$ $x$, 'a'\n'b', 'a' -- c\n 'b', B'101', X'1f' /* a /* nested */ comment */;",
        "select 1.5, .5, 1., 1e3, 1.5E-2, 2147483648, -2147483648, 9223372036854775808, - -1, +1",
        "select 2 + 3 * 4, 2 ^ 3 ^ 2, -2 ^ 2, 7 % 4 - 1, 1<-1, 5 & 3 | 8, 1 << 2 + 1, ~1, @ -3, |/ 4, -1::text::int",
        "select not 1 = 2 and true or false, 1 = 1 is true, null is unknown, 1 isnull, 1 notnull, not null is null",
        "select 2 between 1 and 3 and false, 2 not between symmetric 3 and 1, 1 is not distinct from null, 1 != 2",
        "select 1 not in (2, null), 1 = some ('{1}'), 1 <> all (values (2)), 'a' like any (array['a']), 1 in ((select 1))",
        "select 'a%' like 'a#%' escape '#', 'A' not ilike 'a', 'ab' similar to 'a_', 'a' !~* 'B', 'a' ^@ 'a'",
        "select 1 operator(pg_catalog.+) 2 * 3, 'b' < 'A' collate \"C\", 'a' || 1 || 'b'",
        "select 1::smallint, 1::double precision, 1::float(10), 1.25::dec(3, 1), 'abc'::char, 'abc'::character varying(2)",
        "select '{1}'::int[], '{{1}}'::int[][], '{1}'::integer array, 5::bit(3), 'a'::\"char\", cast(1 as boolean)",
        "select date '2025-01-02', time '10:00', timestamp(0) with time zone '2025-01-02 03:04:05.6Z', char 'abc'",
        "select interval '1' day, interval '1:30' hour to minute, interval(1) '1.26s', '1.26'::interval second(1)",
        "select extract(year from due), extract('dow' from due), due::timestamp at time zone 'Asia/Tokyo' from doc",
        "select (date '2025-01-01', date '2025-03-01') overlaps (due, due) from doc",
        "select current_date - current_date, localtime(0) is null, current_user, current_catalog",
        "select substring('abcd' from 2 for 2), substring('abcd' for 2), substring('abcd', 3), substring('abc' from 'b.')",
        "select substring('abc' similar 'a#\"b#\"c' escape '#'), overlay('abc' placing 'x' from 2), position('b' in 'abc')",
        "select trim(' a '), trim(leading 'x' from 'xax'), trim(trailing from 'a '), trim('xa', 'x'), normalize('a', nfd)",
        "select 'a' is normalized, 'a' is not nfd normalized",
        "select case id when 1 then 'a' end, case when true then title else title end, nullif(1, 1), least(id, 2) from doc",
        "select array[[1, 2], [3, 4]], array[]::int[], tags[1], tags[:1], (tags)[1:], data['a'], row(), (1, 'a') from doc",
        "select data -> 'a', data #>> '{a}', data ? 'a', data @> '{}', data @? '$.a', raw ->> 'b', tags && '{x}' from doc",
        "select string_agg(distinct title, ',' order by title desc), percentile_cont(0.5) within group (order by pages) from doc",
        "select make_interval(days => 1, hours := 2), concat_ws('-', variadic array['a', 'b']), left('ab', 1), pg_catalog.abs(-1)",
        "select * from rows from (generate_series(1, 2), unnest(array['a'])) with ordinality t (a, b, c)",
        "select * from unnest(array[1], array['a', 'b']), json_to_record('{\"x\": 1}') as r (x int)",
        "select * from json_to_record('{\"x\": 1}') as (x int), generate_series(1, 2)",
        "select * from coalesce(1, 2)",
        "select to_tsvector('simple', name) @@ plainto_tsquery('simple', 'ann'), int4range(1, 3) @> id from person",
        "select (select 1 a), (select * from (values (1)) v), ((select 1) union (select 1)), (values (1)), (1)::text",
        "select 1 as from, 2 value, 3 \"Select\", d.id as order from doc d",
        "select * from ((select 1) union all (select 2) order by 1) u, (((select 3))) v",
    ])
    .await;
}

#[tokio::test]
async fn parameters_keep_their_numbers_and_types() {
    let office = Office::new().await;
    let db = office.context.secure(&office.database.pool);
    let sql = "select id, $3 from doc where pages > $2 and title like $1 and amount = any($4) and amount > $5";
    let query = sqlx::query_as(sql).bind("%0").bind(1).bind("c").bind([2.5, 9.0]).bind(2.25);
    let found: Vec<(i32, String)> = query.fetch_all(&db).await.unwrap();
    assert_eq!(found, [(2, "c".to_owned())]);
}
