//! A permitted write behaves as the plain one.

use super::world::{RULES, SAVE, World};
use crate::support::outcome;

const INSERTS: &[&str] = &[
    "insert into doc default values",
    "insert into doc default values returning *",
    "insert into doc values (10, 1)",
    "insert into doc (title, project_id) values ('a', 1), ('b', 2), ('c', null) returning id, title",
    "insert into doc (id, title, state) values (default, default, 'final'), (7, 'b', default) returning id, state",
    "insert into doc (title, state, project_id) select title, 'final', project_id from doc where id < 4 order by id",
    "insert into doc (n) select g from generate_series(1, 3) g order by g desc limit 2 returning n",
    "insert into doc (n) select 1 where false returning n",
    "insert into doc (id) overriding user value values (1) returning id",
    "insert into public.doc as d (project_id) values (1) returning d.id, d.*",
    "with v (n) as (values (1), (2)) insert into doc (n, project_id) select n, 1 from v",
    "insert into doc (id) values (1), (3), (10) on conflict do nothing returning id",
    "insert into doc (id, n) values (1, 5), (10, 6) on conflict (id) do update set n = doc.n + excluded.n returning *",
    "insert into doc (id) values (1), (10) on conflict (id) do update set title = 'x' returning id, xmax = 0",
    "insert into doc as d (id) values (1), (2) on conflict on constraint doc_pkey do update set n = 0 where d.n > 1",
    "insert into doc (id, project_id) values (1, 2) on conflict (id)
     do update set (project_id, title) = (excluded.project_id, default)",
];

const UPDATES: &[&str] = &[
    "update doc set title = 'x' where id in (1, 2)",
    "update doc set title = 'x' where id = 99 returning id",
    "update doc set state = 'final' where id = 1",
    "update doc set n = null where id = 1",
    "update doc set n = '7' where id = 1",
    "update doc set n = 2.6 where id = 1",
    "update doc set title = n where id = 1",
    "update doc set title = default, n = default where id = 1",
    "update doc set id = 50 where id = 1 returning id",
    "update doc set project_id = default where id = 1",
    "update doc set n = owner, owner = n where id = 1",
    "update doc set tags = '{a,b}' where id = 1",
    "update doc set tags[2] = 'b', n = 1 where id = 1",
    "update doc set tags[1] = title, tags[2] = secret where id = 1",
    "update doc set (title, project_id, state) = ('x', 2, default) where id = 1",
    "update doc set (title, n) = row('x', 5) where id = 1",
    "update doc set (n, project_id) = (select doc.n + 1, 2) where id < 3",
    "update doc set (n, project_id) = (select 1, 2 where false) where id = 1",
    "update doc set (title, n) = (select secret, 5) where id = 1",
    "update doc set project_id = (select max(id) from project where public) where id = 1",
    "update only doc d set n = p.id + 10 from project p where p.id = d.project_id and p.owner = 1 returning d.n, p.*",
    "update doc set n = v.n from (values (1, 10), (2, 20)) v (id, n) where v.id = doc.id",
    "update doc set n = other.n from doc other where doc.id = 1 and other.id = 3 returning *",
    "update doc set n = 0 where id = 1 returning 1, 'a', null, n + 1, lower(title), title::text, (select 2), n as \"N\"",
    "update doc set n = 0 where id = 1 returning secret, doc.secret, upper(secret), public.doc.secret, id, id",
    "update doc set n = 0 where id = 1 returning doc",
    "update doc set n = 0 where id = 1 returning to_jsonb(doc), row_to_json(doc.*), (doc).secret",
    "update doc set n = 0 where id = 1 returning id, (doc).*, (doc.*).*",
];

const DELETES: &[&str] = &[
    "delete from doc where id < 3",
    "delete from doc where id = 1 returning *",
    "delete from doc where id = 1 returning state, tags, title",
    "delete from doc d using project p where p.id = d.project_id and p.owner = 1 returning p.id, d.id",
    "delete from doc where exists (select from project p where p.id = project_id and owner = 1)",
];

const IN_WITH: &[&str] = &[
    "with gone as (delete from doc where id < 3 returning id) select count(*) from gone",
    "with gone as (delete from doc where id = 1) select 1",
    "with u (a, b) as (update doc set n = 9 where id < 3 returning id, n) select * from u order by a desc",
    "with i as (insert into doc (project_id) values (1), (2) returning id) select id from i order by id desc limit 1",
    "with i as (insert into doc (project_id) values (1) returning id) select id from i limit 0",
    "with i as (insert into doc (n) values (1) returning id) select count(*) from doc where id > 50",
    "with gone as (delete from doc where id = 1 returning title) insert into doc (title) select * from gone",
    "with p as (insert into project values (9, 2) returning id) insert into doc (project_id) select id from p",
    "with p as (insert into project values (9, 2) returning id) update doc set project_id = p.id from p where doc.id = 1",
    "with recursive r (n) as (select 1 union all select n + 1 from r where n < 3),
          i as (insert into doc (n) select n from r returning n) select sum(n) from i",
    "with doc as (select 1 as id) update doc d set n = 0 where d.id in (select id from doc)",
];

#[tokio::test]
async fn permitted_writes_behave_as_the_plain_ones() {
    let mut world = World::docs("").await;
    // No check on the stored row, a check on that row alone, and one that reads the rows being written.
    for save in ["", SAVE, "entity(Doc): deny save if relProject.relDoc.n == 13;"] {
        world.rule(&format!("{RULES}{save}")).await;
        let mut statements = [INSERTS, UPDATES, DELETES, IN_WITH].concat();
        statements.retain(|sql| !(save.contains("relDoc") && sql.contains("set id =")));
        world.expect_as_plain(&statements).await;
    }
}

#[tokio::test]
async fn a_constant_takes_the_type_of_its_column() {
    let schema = "
        create domain code as varchar(3) default 'abc';
        create table t (mine bool, bits bit(3), letters char(3), age interval year, price numeric(4, 1), doc json, code code)";
    let world = World::new(schema, "insert into t values (true)", "entity(T): grant if mine;").await;
    let values = [
        "bits = '101'",
        "letters = 'ab'",
        "age = '2'",
        "price = '1.26'",
        "doc = '[1]'",
        "code = 'x'",
        "code = default",
    ];
    let statements = values.map(|value| format!("update t set {value} returning *"));
    world.expect_as_plain(&statements.each_ref().map(String::as_str)).await;
}

#[tokio::test]
async fn a_value_that_does_not_fit_fails_as_in_the_plain_statement() {
    let world = World::docs("").await;
    for sql in [
        "update doc set title = repeat('x', 41) where id = 1",
        "update doc set title = '12345678901234567890123456789012345678901' where id = 1",
        "update doc set state = 'lost' where id = 1",
        "update doc set (n, project_id) = (select g, 1 from generate_series(1, 2) g) where id = 1",
        "update doc set n = 'rowguard denial 0' where id = 1",
    ] {
        let plain = outcome(&world.database.pool, sql).await;
        assert!(plain.starts_with("error"), "{sql}");
        assert_eq!(outcome(&world.db, sql).await, plain);
    }
}

#[tokio::test]
async fn volatile_expressions_are_evaluated_once_for_each_row() {
    let mut world = World::docs("").await;
    world.database.run("create sequence s; create function tick() returns int return nextval('s')").await;
    world.configure(&format!("{RULES}{SAVE} entityPath(Doc, tags): deny access;"), "functions = ['tick']").await;
    for (sql, calls) in [
        ("update doc set n = tick() where id < 3", "2"),
        ("update doc set project_id = tick() where id < 3", "2"),
        ("update doc set (n, project_id) = (select tick(), 1) where id < 3", "1"),
        ("update doc set (n, project_id) = (select tick() + doc.n, 1) where id < 3", "2"),
        ("update doc set n = coalesce(cardinality(tags), tick()) where id < 3", "2"),
        ("update doc set n = 0 where id < 3 returning tick(), coalesce(cardinality(tags), tick())", "4"),
        ("insert into doc (project_id) select tick() from generate_series(1, 2)", "2"),
        ("insert into doc (id) values (1), (2) on conflict (id) do update set project_id = tick()", "2"),
        ("delete from doc where id < 3 returning tick()", "2"),
    ] {
        world.database.run("select setval('s', 1, false)").await;
        let mut transaction = world.db.begin().await.unwrap();
        assert_eq!(outcome(&mut *transaction, sql).await, "2 rows", "{sql}");
        transaction.rollback().await.unwrap();
        assert_eq!(world.stored("select last_value from s").await, calls, "{sql}");
    }
}

#[tokio::test]
async fn a_row_takes_the_type_of_its_column() {
    let schema = "create type spot as (x int, y int); create table pin (id int primary key, owner int, at spot)";
    let rules = "entity(Pin): grant access; deny access(write) unless owner == principal.user_id;";
    let world = World::new(schema, "insert into pin values (1, 1)", rules).await;
    world.expect_as_plain(&["update pin set at = row(1, 2) returning at::text", "update pin set at = (3, 4)"]).await;
}
