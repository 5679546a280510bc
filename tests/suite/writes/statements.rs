//! What each form of write needs.

use super::world::{RULES, SAVE, World};
use crate::support::{outcome, rows};

#[tokio::test]
async fn hidden_rows_are_not_matched_and_one_read_only_row_denies_the_statement() {
    let title = "denied: access(write) Doc.title";
    let cases = [
        ("update doc set title = 'x' where id = 4", "0 rows"),
        ("update doc set title = 'x' where id = 4 or id = 1 returning id", "1 rows -> 1"),
        ("update doc set title = 'x'", title),
        ("update doc set title = title where id = 3", title),
        ("update doc set title = default where id = 3", title),
        ("update doc set owner = 1 where id = 3", "denied: access(write) Doc.owner"),
        ("update doc set tags[1] = title where id = 3", "denied: access(write) Doc.tags"),
        ("update doc set (title, n) = (select 'x', 1 where false) where id = 3", title),
        ("update doc set title = 'x' from project p where p.id = project_id and p.public", title),
        ("update doc set title = 'x' from project p where p.id = 3", "0 rows"),
        ("update doc set n = (select count(*) from doc) where id = 1 returning n", "1 rows -> 3"),
        ("update doc set owner = 2 where id = 1", "1 rows"),
        ("update doc set id = default, n = 5 where id = 1 returning id", "1 rows -> 100"),
        ("delete from doc where id = 4", "0 rows"),
        ("delete from doc", "denied: delete Doc"),
        ("delete from doc where id = 3 returning 1", "denied: delete Doc"),
        ("delete from doc using project p where p.id = 3", "0 rows"),
        ("delete from doc using project p where p.id = project_id", "denied: delete Doc"),
        ("insert into doc (n) select n from doc order by n returning n", "3 rows -> 1; 2; 3"),
        ("with u as (update doc set title = 'x') select 1", title),
        ("with d as (delete from doc returning id, n) select n from d limit 0", "denied: delete Doc"),
        ("with d as (delete from doc) select 1 where false", "denied: delete Doc"),
        ("with d as (delete from doc) insert into project values (9, 1)", "denied: delete Doc"),
        (
            "with i as (insert into doc (project_id) values (3)) select 1 limit 0",
            "denied: access(write) Doc.relProject",
        ),
    ];
    World::docs("").await.expect(&cases).await;
}

#[tokio::test]
async fn each_permission_stands_alone() {
    let mut world = World::docs("").await;
    world.rule("entity(Doc): grant access(read), delete; entityPath(Doc, n): grant access if id == 1;").await;
    world
        .expect(&[
            ("delete from doc where id = 1", "1 rows"),
            ("update doc set n = 0 where id = 1", "1 rows"),
            ("update doc set n = 0 where id = 2", "denied: access(write) Doc.n"),
            ("update doc set n = 0, title = 'x' where id = 1", "denied: access(write) Doc.title"),
            ("update doc set title = 'x' where id = 99", "0 rows"),
            ("insert into doc default values", "denied: create Doc"),
            ("insert into doc (n) select 1 where false", "denied: create Doc"),
            ("delete from project", "0 rows"),
        ])
        .await;
    world.rule("entity(Doc): grant access; entityPath(Doc, n): deny access(write);").await;
    world
        .expect(&[
            ("delete from doc where id = 1", "denied: delete Doc"),
            ("update doc set title = 'x', n = n", "denied: access(write) Doc.n"),
            ("update doc set title = 'x'", "4 rows"),
        ])
        .await;
    world.rule("entityManager(Doc): grant create; entityPath(Doc, n): grant access;").await;
    world
        .expect(&[("insert into doc (n) values (5) returning n", "1 rows -> 5"), ("update doc set n = 0", "0 rows")])
        .await;
}

#[tokio::test]
async fn each_branch_of_an_upsert_follows_its_own_rules() {
    let upsert =
        |ids: &str| format!("insert into doc (id) values {ids} on conflict (id) do update set n = 7 returning id");
    let mut world = World::docs("").await;
    world
        .expect(&[
            (&upsert("(1), (10)"), "2 rows -> 1; 10"),
            (&upsert("(10), (3)"), "denied: access(write) Doc.n"),
            (&upsert("(4)"), "0 rows"),
            (&upsert("(4), (1)"), "1 rows -> 1"),
            ("insert into doc (id) values (3) on conflict (id) do update set n = 7 where doc.n = 0", "0 rows"),
            ("insert into doc (id) values (4) on conflict (id) do update set n = 7 where doc.title::int = 1", "0 rows"),
            ("insert into doc (id) values (4) on conflict (id) do update set n = doc.title::int", "0 rows"),
            ("insert into doc (id) values (3), (4), (10) on conflict do nothing returning id", "1 rows -> 10"),
            ("insert into doc (id, project_id) values (1, 3) on conflict (id) do update set n = 7", "1 rows"),
            (
                "insert into doc (id, project_id) values (1, 3) on conflict (id) do update set project_id = excluded.project_id",
                "denied: access(write) Doc.relProject",
            ),
            (
                "insert into doc (id, project_id) values (10, 3) on conflict (id) do update set n = 7",
                "denied: access(write) Doc.relProject",
            ),
        ])
        .await;
    world.rule(&format!("{RULES} entityManager(Doc): deny create;")).await;
    world
        .expect(&[
            (&upsert("(1)"), "1 rows -> 1"),
            (&upsert("(1), (10)"), "denied: create Doc"),
            ("insert into doc (id) values (1) on conflict do nothing", "denied: create Doc"),
        ])
        .await;
}

#[tokio::test]
async fn save_is_judged_on_the_row_as_stored() {
    let denied = "denied: save Doc";
    let mut world = World::docs(SAVE).await;
    world
        .expect(&[
            ("insert into doc (n) values (12), (13)", denied),
            ("insert into doc (n) values (12.6)", denied),
            ("update doc set n = n + 11 where id < 3", denied),
            ("update doc set n = 13, id = 77 where id = 1", denied),
            ("update doc set n = 13, owner = 2 where id = 1 returning id", denied),
            ("insert into doc (id) values (1) on conflict (id) do update set n = 13", denied),
            ("insert into doc (id, n) values (1, 13) on conflict (id) do update set n = 12", "1 rows"),
            ("insert into doc (id, n) values (1, 13) on conflict do nothing", "0 rows"),
            ("with u as (update doc set n = 13 where id = 1) select 1", denied),
        ])
        .await;
    world
        .script(&[("insert into doc (id) values (10)", "1 rows"), ("update doc set n = 13 where id = 10", denied)])
        .await;

    world.rule(&format!("{RULES} entity(Doc): deny save if title == 'untitled';")).await;
    world
        .expect(&[("insert into doc (n) values (1)", denied), ("update doc set title = default where id = 1", denied)])
        .await;

    world.rule(&format!("{RULES} entity(Doc): deny save unless owner == principal.tenant;")).await;
    world.expect(&[("insert into doc default values", denied), ("delete from doc where id = 1", "1 rows")]).await;
}

#[tokio::test]
async fn save_sees_related_rows_as_the_statement_leaves_them() {
    let denied = "denied: save Doc";
    let mut world = World::docs("entity(Doc): deny save if count(relProject.relDoc) > 3;").await;
    world
        .expect(&[
            ("insert into doc (project_id) values (1)", "1 rows"),
            ("insert into doc (project_id) values (1), (1)", denied),
            ("with d as (delete from doc where id = 1) insert into doc (project_id) values (1), (1)", "2 rows"),
            ("with i as (insert into doc (project_id) values (2)) update doc set project_id = 2 where id < 3", denied),
            ("update doc set project_id = 2 where id < 3", "2 rows"),
        ])
        .await;
    assert!(outcome(&world.db, "update doc set id = 9 where id = 1").await.starts_with("refused: a change to `Doc`"));

    world.rule(&format!("{RULES} entity(Doc): deny save if relProject.public;")).await;
    world
        .expect(&[
            ("with p as (update project set public = true where id = 1) update doc set n = 0 where id = 1", denied),
            ("with p as (insert into project values (9, 1, true)) insert into doc (project_id) values (9)", denied),
            ("update project set public = true where id = 1", "1 rows"),
        ])
        .await;
}

#[tokio::test]
async fn a_function_that_returns_no_rows_does_not_skip_the_check() {
    let error = "error 0A000: set-returning functions are not allowed in COALESCE";
    let cases = [
        ("update doc set title = 'x', project_id = generate_series(1, 0) where id = 3", error),
        ("update doc set project_id = unnest('{}'::int[]) where id = 3", error),
        ("delete from doc where id = 3 returning generate_series(1, 0)", "denied: delete Doc"),
    ];
    World::docs("").await.expect(&cases).await;
}

#[tokio::test]
async fn checks_hold_once_postgres_keeps_a_generic_plan() {
    let world = World::docs(SAVE).await;
    let mut connection = world.db.acquire().await.unwrap();
    let sql = "update doc set project_id = $1, n = $2 where id = $3";
    for _ in 0..4 {
        for (project, n, id, expected) in [
            (2, 1, 1, "1 rows"),
            (3, 1, 1, "denied: access(write) Doc.relProject"),
            (1, 13, 1, "denied: save Doc"),
            (1, 1, 3, "denied: access(write) Doc.n"),
            (3, 13, 4, "0 rows"),
        ] {
            let done = sqlx::query(sql).bind(project).bind(n).bind(id).execute(&mut *connection).await;
            let done = done.map(|done| format!("{} rows", done.rows_affected()));
            assert_eq!(done.unwrap_or_else(|error| crate::support::describe(&error)), expected);
        }
    }
}

#[tokio::test]
async fn a_write_that_is_granted_outright_gets_no_extra_work() {
    let mut world = World::docs("").await;
    world.rule("entityManager(*): grant create; entity(*): grant;").await;
    for sql in [
        "insert into doc (project_id) values (1), (2) returning id",
        "insert into doc (id) values (1) on conflict (id) do update set project_id = 2",
        "update doc set project_id = 2, id = 9 where id = 1",
        "delete from doc where n > 1",
        "with p as (insert into project values (9) returning id) update doc set project_id = (select id from p)",
    ] {
        let plan = async |sql: &str| world.stored(&format!("explain (verbose, costs off) {sql}")).await;
        assert_eq!(plan(&world.db.context().secured_sql(sql).unwrap()).await, plan(sql).await);
    }

    let mut transaction = world.database.pool.begin().await.unwrap();
    assert_eq!(
        outcome(&mut world.db.context().secure(&mut transaction), "insert into doc default values").await,
        "1 rows"
    );
    let noted = "select current_setting('rowguard.new_0', true), current_setting('rowguard.new_1', true)";
    assert_eq!(rows(&mut *transaction, noted).await, "NULL,NULL");
}

#[tokio::test]
async fn partitioned_tables_views_and_inherited_tables_are_guarded() {
    let schema = "
        create table part (id int primary key, owner int, n int) partition by range (id);
        create table part_low partition of part for values from (0) to (10);
        create table part_high partition of part for values from (10) to (20);
        create table base (id int primary key, owner int, n int);
        create table heir (extra text) inherits (base);
        create table beneath (id int primary key, owner int, n int);
        create view seen as select * from beneath;";
    let data =
        ["part", "heir", "beneath"].map(|table| format!("insert into {table} values (1, 1, 0), (2, 2, 0), (3, 3, 0);"));
    let rules = "
        entityManager(Part, Base, Seen): grant create;
        entity(Part, Base, Seen): grant access(read) if owner == 2; grant access, delete if owner == 1; deny save if n == 13;";
    let world = World::new(schema, &data.concat(), rules).await;
    for (table, entity) in [("part", "Part"), ("base", "Base"), ("seen", "Seen")] {
        let [write, save, delete] =
            [format!("access(write) {entity}.n"), format!("save {entity}"), format!("delete {entity}")]
                .map(|what| format!("denied: {what}"));
        world
            .expect(&[
                (&format!("update {table} set id = 11, n = 1 where id <> 2 returning *"), "1 rows -> 11,1,1"),
                (&format!("update {table} set id = 11, n = 13 where id = 1"), &save),
                (&format!("update {table} set n = 1"), &write),
                (&format!("delete from {table}"), &delete),
                (&format!("delete from {table} where id <> 2"), "1 rows"),
                (&format!("insert into {table} values (5, 3, 0) returning id"), "1 rows -> 5"),
                (&format!("insert into {table} values (5, 1, 13)"), &save),
            ])
            .await;
        let upsert = |ids: &str| format!("insert into {table} (id) values {ids} on conflict (id) do update set n = 1");
        if table != "base" {
            world.expect(&[(&upsert("(1), (3), (15)"), "2 rows"), (&upsert("(2)"), &write)]).await;
        }
    }
    world
        .expect(&[("update part_low set n = 1", "0 rows"), ("insert into heir values (9)", "denied: create Heir")])
        .await;
    world
        .script(&[("insert into part values (15, 3)", "1 rows"), ("update part set n = 1 where id > 2", "1 rows")])
        .await;
}

#[tokio::test]
async fn writes_that_cannot_be_secured_are_refused() {
    let world = World::docs("").await;
    for (sql, cause) in [
        ("update doc set n = 1 where current of c", "`WHERE CURRENT OF`"),
        ("delete from doc where ctid = '(0,1)'", "`ctid`"),
        ("update doc set missing = 1", "no column `missing`"),
        ("update doc set (n, title) = (1, 'a', 2)", "do not pair up"),
        ("update doc set tags[1] = default", "a part of a column"),
        ("update doc set id = default", "generated column"),
        ("select * from (with d as (delete from doc returning id) select * from d) q", "nested `WITH`"),
        ("merge into doc using project on true when matched then delete", ""),
    ] {
        let outcome = outcome(&world.db, sql).await;
        assert!(outcome.starts_with("refused") && outcome.contains(cause), "{sql}: {outcome}");
    }
}
