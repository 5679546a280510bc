//! SQLite's syntax, each statement beside the plain one on the principal's copy.

use sea_orm::sea_query::{Asterisk, Query, SqliteQueryBuilder};
use sqlx::{AssertSqlSafe, Executor, Row, SqlSafeStr, SqlitePool, Statement};

use super::{ann, database, expect, labelled, load, run, secured};
use crate::support::describe;

const SCHEMA: &str = "
    create table Doc (Id integer primary key, Owner int, Title text collate nocase, Pages int, Data text, [Key] text);
    create index by_pages on Doc (Pages);
    create index by_data on Doc (Data);
    create table Pick (DocId int);
    create table Loose (a, b);
    create view Wide as select Id, Owner, Data, Title from Doc;";

const REAL: &str = r#"
    insert into Doc values (1, 1, 'One', 10, '{"a":1}', 'k'), (2, 2, 'secret', -9223372036854775808, 'secret', 's'),
        (3, 1, 'Three', 30, '[3]', null), (4, 3, 'secret', 40, '{}', 'x');
    insert into Pick values (1), (2), (4);
    insert into Loose values (1, 'x');"#;

const COPY: &str = r#"
    insert into Doc values (1, 1, 'One', 10, '{"a":1}', 'k'), (3, 1, 'Three', 30, '[3]', null), (4, 3, null, null, '{}', 'x');
    insert into Pick values (1), (2);
    insert into Loose values (1, 'x');"#;

const RULES: &str = "
    entity(Doc, Wide): grant access if owner != 2;
    entityPath(Doc, title, pages): deny access unless owner == principal.user_id;
    entityPath(Wide, title): deny access unless owner == principal.user_id;
    entity(Pick): grant access if doc_id < 4;
    entity(Loose): grant access;";

async fn real() -> SqlitePool {
    database(&format!("{SCHEMA}{REAL}")).await
}

async fn agree(statements: &[&str]) {
    let (copy, db) = (database(&format!("{SCHEMA}{COPY}")).await, secured(&real().await, RULES).await);
    let mut wrong = Vec::new();
    for sql in statements {
        let [expected, found] = [labelled(&copy, sql).await, labelled(&db, sql).await].map(|(names, rows)| {
            let mut rows: Vec<_> = rows.split("; ").collect();
            if !sql.contains("order by") {
                rows.sort();
            }
            (names, rows.join("; "))
        });
        assert!(!expected.1.starts_with("error"), "{sql}\n{expected:?}");
        wrong.extend((expected != found).then(|| format!("{sql}\n  expected {expected:?}\n     found {found:?}")));
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[tokio::test]
async fn names_ignore_case_and_take_any_quotes() {
    agree(&[
        "select * from DOC",
        "select \"title\", [TITLE], `Title`, 'doc'.'title' from 'Doc'",
        "select main.doc.id, key, Key as Row from MAIN.[doc]",
        "select D.id 'An Alias', d.PAGES \"a\"\"b\", 1 `c``d`, 2 [e\"f] from doc 'd'",
        "select * from (select ID, title TiTle, pages  +  1, 'x' from doc)",
        "with Cte(Foo) as (select id from doc) select *, FOO from CTE",
        "select count( * ), max(id) /* the last */, null, 'it''s', 1e2, x'41', 0x1F from doc",
        "select rowid, d.oid, _rowid_ + 1 from doc d where ROWID > 1 order by rowid desc",
        "select rowid from (select rowid from doc)",
        "select lateral, only, array, user from (select 1 lateral, 2 only, 3 array, id user from doc)",
        "select RG_1.id from doc 'RG_1' join doc Rg1_1 using (ID)",
        "select id from doc /* never closed",
        "select d.id as id, d.title as title from doc d join wide w on w.id = d.id order by id",
        "select title from (select title collate binary from doc)",
        "select 1_000, 0x1_F, 1.5e+1, .5, 1.",
    ])
    .await;
}

#[tokio::test]
async fn every_way_to_name_a_table_is_guarded() {
    agree(&[
        "select id from doc where id in pick",
        "select 4 in main.pick, 2 not in [Pick], 2 in ()",
        "select id, docid from doc, pick where id = docid",
        "select id, docid from doc right join pick on id = docid order by 2",
        "select id, docid from doc full outer join pick on id = docid order by 1, 2",
        "select id, docid, a from loose, doc left join pick on id = docid + a - 1 order by 1",
        "select id, docid from loose join (doc left join pick on id = docid) on 1 order by 1",
        "select ID, a.owner from doc a full join wide b using (id)",
        "select count(*) from doc cross join pick join loose natural join wide",
        "select id from (doc) indexed_by_nothing",
        "select id from doc indexed by by_pages where pages > 0",
        "select id from doc not indexed",
        "select id from doc union select docid from pick intersect select 2 except select 9",
        "select doc.id from doc union all select docid from pick order by doc.id desc limit 1, 3",
        "select d.title from doc d union select 'p' order by d.title collate binary",
        "with a as (select * from b), b as (select id from doc) select * from a",
        "with n(i) as (select 1 union all select i + 1 from n where i < 4) select title from n join doc on id = i",
        "with pick as (select 7) select * from pick, main.pick",
        "with c as (select title) select (select * from c) from doc",
        "select doc.id, value from doc, json_each(data)",
        "select e.key from json_tree((select data from doc order by id limit 1)) e",
        "values ((select count(*) from doc)), ((select title from doc where id = 2))",
        "select * from wide",
    ])
    .await;
}

#[tokio::test]
async fn operators_keep_their_precedence_and_meaning() {
    agree(&[
        "select 1 + 2 || 3, -1 || 2, 1 < 2 = 1, 2 = 2 < 3, 1 | 2 & 4 << 1, ~0 + 1, not 1 = 2, 5 % 3 * 2",
        "select 1 is not null is true, null is null, 1 is 1 = 1, 1 isnull + 1, 1 not null, 1 == 1, 1 != 1",
        "select 2 between 1 = 1 and 3 = 1, 1 in (1) + 1, 'a' like 'A' = 1, 'a%' not like 'a!%' escape '!'",
        "select 'a' glob '[a-c]', 'abc' regexp 'b', 'a' = 'A' collate nocase, 'a\\' || 'b', - - 1",
        "select cast('1.5x' as floating point), cast(1 as varchar(3)), cast('2.0' as decimal(4, 2)), cast('a' as blob)",
        "select data -> '$.a', data ->> 0, case pages when 10 then 'ten' end, (1, 2) < (1, id) from doc",
        "select title, max(id), min(1, 2) from doc",
        "select id, sum(pages) filter (where id > 1) over w from doc window w as (order by id rows 1 preceding)",
        "select group_concat(title, '/' order by id desc), count(distinct owner) from doc",
        "select pages + 1 as next from doc where next > 11 or true order by next nulls last",
    ])
    .await;
}

#[tokio::test]
async fn a_masked_column_keeps_its_affinity_and_collation() {
    agree(&[
        "select id from doc where pages = '10'",
        "select id from doc where pages in ('30', '40')",
        "select id from doc where title = 'ONE' or title = 'secret'",
        "select id from doc where 'three' = title",
        "select id from wide where title = 'ONE'",
        "select count(distinct title), typeof(pages) from doc group by 2",
    ])
    .await;
}

#[tokio::test]
async fn a_hidden_value_makes_nothing_fail() {
    agree(&[
        "select id from doc where json_extract(data, '$.a') = 1",
        "select count(*) from doc where data > '' and data ->> 'a' is null",
        "select count(*) from doc where id = 2 and json_extract('{}', data)",
        "select count(*) from doc where abs(pages) > 0",
        "select data ->> 'a' as a from doc where data > '' and a = 1",
        "select count(*) from (select json(data) j from doc where data > '') where j <> ''",
        "select count(*) from pick join doc on id = docid and data > '' and json(data) <> ''",
        "select count(*) from doc, json_each(doc.data) where doc.data > ''",
        "select data from doc where data > '' group by data having json(data) <> ''",
        "select count(*) from wide where data > '' and json(data) <> ''",
        "select count(*) from doc where id = 2 and data like 'a' escape data",
        "select count(*) from doc where id = 2 and data regexp '(' || data",
        "select count(*) from doc where data > '' and json_valid('1', 1 + 99 * (data = 'secret'))",
        "select count(*) from doc where data > '' and iif(data = 'secret', (select 1 limit null), 1)",
        "select count(*) from doc where data > '' and iif(data = 'secret', (select count(*) over (rows -1 preceding)), 1)",
        "with c as (select json(data)) select count(*) from doc where data > '' and (select * from c) <> ''",
    ])
    .await;

    // A bad pattern fails alike whether a hidden row is there or not.
    let db = secured(&real().await, RULES).await;
    for id in [2, 99] {
        let too_long = sqlx::query("select 1 from doc where id = ? and data like ?").bind(id).bind("%a".repeat(30_000));
        assert!(describe(&too_long.execute(&db).await.unwrap_err()).ends_with("pattern too complex"));
    }
}

#[tokio::test]
async fn parameters_are_bound_in_each_of_the_ways_that_sqlx_has() {
    let db = secured(&real().await, RULES).await;
    for (sql, expected) in [
        ("select title from doc where id = ? and pages = ?", "Three"),
        ("select title from doc where pages = ?2 and id = ?1 and ?1 > 0", "Three"),
        ("select title from doc where pages = $2", "Three"),
        ("select '?' || title from doc where id = ? -- ?", "?Three"),
        ("select title from doc where title like '%' || 'hree' and id = ? and json(data) like '_3]'", "Three"),
        ("select title from doc where title not like ? and pages = ?", "Three"),
        ("select title from doc where id = ?3", "refused: it has"),
        ("select title from doc where id = :id", "refused: sqlx binds no named parameter"),
        ("select title from doc where id = @id", "refused: sqlx binds no named parameter"),
        ("select title from doc where id = $id", "refused: sqlx binds no named parameter"),
        ("select title from doc where id = ? and pages = ?2", "refused: `?` beside numbered parameters"),
    ] {
        let found = sqlx::query_scalar::<_, String>(sql).bind(3).bind(30).fetch_one(&db).await;
        let found = found.unwrap_or_else(|error| describe(&error));
        assert!(found.starts_with(expected), "{sql}\n{found}");
    }
    let prepared = db.prepare("with d as (select * from Doc) select count(*) from d where id > ?".into_sql_str());
    assert_eq!(prepared.await.unwrap().query_scalar::<i64>().bind(1).fetch_one(&db).await.unwrap(), 2);
}

#[tokio::test]
async fn what_cannot_be_secured_is_refused() {
    let pool = real().await;
    let db = secured(&pool, RULES).await;
    pool.execute("create table later (a); create temp table scratch (a); attach ':memory:' as other").await.unwrap();
    expect(
        &db,
        &[
            ("pragma table_info(doc)", "refused: `PRAGMA` cannot be secured…"),
            ("attach ':memory:' as more", "refused: `ATTACH` cannot be secured…"),
            ("vacuum into 'copy.db'", "refused: `VACUUM` cannot be secured…"),
            ("explain select * from doc", "refused: `EXPLAIN` cannot be secured…"),
            ("select 1; select * from doc", "refused: a text with several statements…"),
            ("select * from sqlite_master", "refused: the policy knows no table or view `sqlite_master`…"),
            ("select 1 in SQLITE_SCHEMA", "refused: the policy knows no table or view `sqlite_schema`…"),
            ("select * from dbstat", "refused: the policy knows no table…"),
            ("select * from pragma_table_list", "refused: the policy knows no table…"),
            ("select * from later", "refused: the policy knows no table…"),
            ("select * from scratch", "refused: the policy knows no table…"),
            ("select * from temp.doc", "refused: the policy knows no table…"),
            ("select * from other.doc", "refused: the policy knows no table…"),
            ("select * from pragma_table_info('doc')", "refused: `pragma_table_info(…)` in `FROM`…"),
            ("select 1 in doc()", "refused: `doc(…)` in `FROM`…"),
            ("select load_extension('x')", "refused: the function `load_extension`…"),
            ("select last_insert_rowid()", "refused: the function `last_insert_rowid`…"),
            ("select * from doc where title match 'a'", "refused: `MATCH`…"),
            ("select rowid from pick", "refused: the system column `rowid`…"),
            ("select p.OID from pick p", "refused: the system column `OID`…"),
            ("select 1 as [false], (select count(*) from doc)", "refused: a column named `true` or `false`…"),
            ("select \"nothing here\" from doc", "error 1: no such column: nothing here"),
        ],
    )
    .await;
}

#[tokio::test]
async fn a_temporary_table_does_not_stand_in_for_one_that_a_rule_reads() {
    let pool = database(
        "create table team (id integer primary key, open boolean); create table doc (id int, team_id int references team);
         insert into team values (1, 1), (2, 0); insert into doc values (1, 1), (2, 2)",
    )
    .await;
    let db = secured(&pool, "entity(Doc): grant access if relTeam.open;").await;
    pool.execute("create temp table team as select id, 1 as open from main.team").await.unwrap();
    assert_eq!(run(&db, "select id from doc").await, "1");
    assert_eq!(run(&db, "with team(id, open) as (values (2, 1)) select id from doc").await, "1");
    // Should SQLite ever not see a `WITH` query where rowguard does, it finds no table of that name.
    let secured = db.context().secured_sql("with doc as (select 1) select * from doc").unwrap();
    assert!(secured.ends_with("FROM `sqlite_cte doc` AS `doc`"), "{secured}");
}

#[tokio::test]
async fn guards_and_keys_use_indexes() {
    let pool = database(
        "create table team (id integer primary key, lead int); create index by_lead on team (lead);
         create table doc (id integer primary key, team_id int references team, owner blob, data text);
         create index by_team on doc (team_id); create index by_owner on doc (owner);",
    )
    .await;
    let principal = ann().attribute("uuid", "67e55044-10b1-426f-9247-bb680e5fe0c8");
    for condition in
        ["relTeam.lead == principal.user_id", "owner == principal.uuid or relTeam.lead == principal.user_id"]
    {
        let security = load(&pool, &format!("entity(Doc): grant access if {condition};"), "").await.unwrap();
        for sql in ["select * from doc", "select * from doc where id = 5 and json(data)", "select sum(id) from doc"] {
            let sql = security.context(principal.clone()).secured_sql(sql).unwrap();
            let plan = run(&pool, &format!("explain query plan {sql}")).await;
            assert!(plan.contains("SEARCH rg_1") && !plan.contains("SCAN rg_"), "{sql}\n{plan}");
        }
    }
}

#[tokio::test]
async fn collated_columns_composite_keys_and_bound_patterns_keep_their_indexes() {
    let pool = database(
        "create table mail (id integer primary key, who text collate nocase); create index by_who on mail (who);
         create table pair (a text collate nocase, b int, n int, primary key (a, b)) without rowid;",
    )
    .await;
    let rules = "entity(Mail): grant access if who == principal.name;
        entity(Pair): grant access, delete if n > 0; deny save if n > 9;";
    let context = load(&pool, rules, "").await.unwrap().context(ann());
    for sql in [
        "select * from mail",
        "select * from mail join pair on a = who and b = id where id = 1 and a like ?",
        "update pair set n = 1 where a = 'a' and b = 1 returning n",
        "delete from pair where a = 'a' and b = 1",
    ] {
        for step in context.secured_sql(sql).unwrap().replace(":rows", "'[]'").split(";\n") {
            let plan = run(&pool, &format!("explain query plan {step}")).await;
            let scans_a_table = |line: &str| {
                let scanned =
                    line.split_once("SCAN ").and_then(|(_, rest)| rest.split(' ').next()).unwrap_or("nothing");
                ["mail", "pair"].iter().any(|table| step.contains(&format!("`main`.`{table}` AS `{scanned}`")))
            };
            assert!(!plan.starts_with("error") && !plan.split("; ").any(scans_a_table), "{step}\n{plan}");
        }
    }
}

#[tokio::test]
async fn sea_query_statements_and_filters_run() {
    let pool = real().await;
    let context = load(&pool, "entity(Doc): grant access if owner == principal.user_id or key ~= '?';", "").await;
    let (context, all) = (context.unwrap().context(ann()), Query::select().column(Asterisk).from("Doc").to_owned());
    let filter = context.guard("entity", "Doc").filter("read").unwrap();
    let filtered = all.clone().cond_where(filter).to_string(SqliteQueryBuilder);
    assert_eq!(pool.fetch_all(AssertSqlSafe(filtered)).await.unwrap().len(), 4);

    let context =
        load(&pool, "entity(Doc): grant access if owner == principal.user_id;", "").await.unwrap().context(ann());
    let filtered = all.clone().cond_where(context.guard("entity", "Doc").filter("read").unwrap()).to_owned();
    let privileged = load(&pool, "", "").await.unwrap().privileged().secure(&pool);
    for rows in [context.secure(&pool).fetch_statement(&all).await, privileged.fetch_statement(&filtered).await] {
        assert_eq!(rows.unwrap().iter().map(|row| row.get::<i32, _>("Id")).collect::<Vec<_>>(), [1, 3]);
    }
}

#[tokio::test]
async fn a_query_that_is_declared_later_does_not_fail_for_a_hidden_row() {
    let pool = database(
        "create table doc (id integer primary key, owner int, n int); create index by_n on doc (n);
         insert into doc values (1, 1, 1), (2, 2, 99)",
    )
    .await;
    let db = secured(&pool, "entity(Doc): grant access if owner == 1 or owner == 77 and id > 5;").await;
    let sql =
        "with a as (select id from doc where n > 0 and case when n = 99 then exists (select 1 from b) else 1 end),
                    b as (select 1 where json('x')) select * from a";
    assert_eq!(run(&db, sql).await, "1");
}
