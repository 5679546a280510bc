//! Locking reads and writes that wait for another transaction, case by case.

use rowguard::{Principal, SecuredPool};

use super::races::ending_when_awaited;
use crate::support::{Database, describe, outcome, rows, run, try_lines};

const TASKS: &str = "
    create table project (id int primary key, owner int, confidential bool not null, deleted_at date);
    create table task (id int primary key, project_id int not null references project, status text, body text);
    insert into project values (1, 1, false, null), (2, 1, false, null), (3, 2, true, '2020-01-01');
    insert into task values (1, 1, 'open', 'plain');";

fn ada() -> Principal {
    Principal::named("ada").user_id(1)
}

/// The rows of a statement that waits while `change` is committed.
async fn rows_after(database: &Database, db: &SecuredPool, change: &str, sql: &str) -> String {
    let mut rival = database.pool.acquire().await.unwrap();
    run::<sqlx::Postgres>(&mut rival, &format!("begin; {change}")).await;
    let (found, waited) = ending_when_awaited(&mut rival, "commit", rows(db, sql)).await;
    assert!(waited, "{sql}");
    found
}

#[tokio::test]
async fn a_row_that_is_moved_while_a_lock_is_awaited_shows_only_if_its_new_place_does() {
    let database = Database::new(TASKS).await;
    let fresh = "insert into project select max(id) + 1, 2, true, '2020-01-01' from project;";
    for rules in [
        "grant access; deny access if relProject.confidential;",
        "grant access if relProject.deleted_at == null;",
        "grant access if relProject.owner == principal.user_id;",
    ] {
        let db = database.secured(&format!("entity(Task): {rules}"), ada()).await;
        for lock in ["update", "share"] {
            for (before, project, expected) in
                [("", "3", ""), ("", "2", "1,2,open,new"), (fresh, "(select max(id) from project)", "")]
            {
                database.run("update task set project_id = 1, body = 'plain'").await;
                let change = format!("{before} update task set project_id = {project}, body = 'new'");
                let sql = format!("select * from task where status = 'open' for {lock}");
                assert_eq!(rows_after(&database, &db, &change, &sql).await, expected, "{rules} {change} {sql}");
            }
        }
    }
}

#[tokio::test]
async fn two_updates_from_a_subquery_both_count() {
    let database = Database::new(
        "create table cart (id int primary key, owner int, total int, items int); insert into cart values (1, 1, 0, 0);
         create table product (id int primary key, price int); insert into product values (1, 10);",
    )
    .await;
    let rules = "entity(Cart, Product): grant access(read); entity(Cart): grant access if owner == principal.user_id;";
    let add =
        "update cart set (total, items) = (select cart.total + p.price, cart.items + 1 from product p where p.id = 1)
               where id = 1 returning total, items";
    assert_eq!(rows_after(&database, &database.secured(rules, ada()).await, add, add).await, "20,2");
}

const JOBS: &str = "
    create table queue (id int primary key, owner int, max_attempts int);
    create table job (id int primary key, queue_id int references queue, owner int, attempts int, code text);
    insert into queue values (1, 1, 3), (2, 2, 0);
    insert into job select n, 1, 1, 0, '1' from generate_series(1, 100) n;
    insert into job values (0, 1, 2, 2147483647, 'secret');";

#[tokio::test]
async fn a_condition_that_can_fail_neither_locks_more_rows_nor_meets_a_hidden_one() {
    let database = Database::new(JOBS).await;
    let plans = ["enable_hashjoin", "enable_nestloop", "enable_seqscan"];
    for (plans, mask) in plans.into_iter().flat_map(|plans| [(plans, ""), (plans, "deny access if id == 99;")]) {
        let rules =
            format!("entity(Job, Queue): grant access if owner == principal.user_id; entityPath(Job, owner): {mask}");
        let db = database.secured(&rules, ada()).await;
        for from in [
            "job j join queue q on q.id = j.queue_id where j.attempts + 1 <= q.max_attempts",
            "job j join queue q on q.id = j.code::int",
            "job j (id, queue_id, holder) join queue q on q.id = j.code::int",
            "queue q, job j where j.id >= q.id - 1 and j.code::int + j.attempts = q.id",
            "job j where exists (select from queue q where q.id = j.code::int)",
        ] {
            let mut transaction = db.begin().await.unwrap();
            assert_eq!(outcome(&mut *transaction, &format!("set local {plans} = off")).await, "0 rows");
            let sql = format!("select j.id from {from} order by j.id limit 1 for update of j skip locked");
            assert_eq!(rows(&mut *transaction, &sql).await, "1", "{sql}");
            let free = "select count(*) from (select from job for update skip locked) free";
            assert_eq!(rows(&database.pool, free).await, "100", "{sql}");
            transaction.rollback().await.unwrap();
        }
    }
}

#[tokio::test]
async fn a_guard_that_reads_a_masked_field_shows_in_no_locked_row() {
    let database = Database::new(JOBS).await;
    let rules = "entity(Job, Queue): grant access if owner == principal.user_id; entityPath(Job, owner): deny access;";
    let db = database.secured(rules, ada()).await;
    for (items, expected) in [("*", "1,1,NULL,0,1,1,1,3"), ("j.*", "1,1,NULL,0,1"), ("j", "(1,1,,0,1)")] {
        let sql = format!(
            "select {items} from job j join queue q on q.id = j.code::int order by j.id limit 1 for update of j"
        );
        assert_eq!(rows(&db, &sql).await, expected);
    }
}

/// Postgres forgets the value of such a subquery within another, from one recheck to the next.
#[tokio::test]
async fn a_subquery_that_only_rechecks_need_has_its_value_in_each() {
    let database = Database::new(&format!(
        "{TASKS} insert into task values (2, 1, 'open', 'plain'), (3, 1, 'open', 'plain');
         create table note (id int primary key, project_id int references project, owner int); create index on note (project_id);
         insert into note values (1, 1, 2), (2, 1, 2), (3, 1, 2);
         create function pass() returns trigger language plpgsql as 'begin return old; end';
         create trigger pass before delete on task for each row execute function pass();"
    ))
    .await;
    let rules = "entity(Project): grant access(read);
        entity(Task): grant access(read); grant access, delete if relProject.owner == principal.user_id;
        entityPath(Task, body): deny access if status == \"sealed\";
        entity(Note): grant access(read) if owner == principal.user_id or relProject.owner == principal.user_id;";
    let db = database.secured(rules, ada()).await;
    for (write, expected) in [
        (
            "update task set status = case when project_id = 2 then (select max(id)::text from project) end returning status",
            "3",
        ),
        (
            "update task set status = 'x' where body = 'plain' or id = any(array(select id from project)) returning status",
            "x",
        ),
        (
            "update task t set status = case when project_id = 2 then (select count(*) from note where owner + id > t.id) end returning 1",
            "1",
        ),
        (
            "delete from task using project p where p.id = 1 and task.id = any(array(select id from project)) returning p.id",
            "1",
        ),
    ] {
        database.run("update task set project_id = 1, status = 'open', body = 'plain'").await;
        let found = rows_after(&database, &db, "update task set project_id = 2, body = 'new'", write).await;
        assert_eq!(found, [expected; 3].join("; "), "{write}");
    }
}

#[tokio::test]
async fn a_lock_costs_a_join_that_can_fail_neither_its_index_nor_its_meaning() {
    let database =
        Database::new(&format!("{JOBS} insert into queue select n, 1, 1 from generate_series(3, 5000) n; analyze;"))
            .await;
    for rules in [
        "entity(Job, Queue): grant access;",
        "entity(Job): grant access if owner == principal.user_id; entity(Queue): grant access;",
    ] {
        let db = database.secured(rules, ada()).await;
        let secured = db
            .context()
            .secured_sql("select q.* from job j join queue q on q.id = j.code::int where j.id = 7 for update of j");
        let plan = rows(&database.pool, &format!("explain {}", secured.unwrap())).await;
        assert!(plan.contains("queue_pkey") && !plan.contains("Seq Scan on queue"), "{plan}");
        let reduced =
            "select j.id from queue q left join job j on j.id = q.id where j.id + 0 = q.id and q.id = 7 for update";
        assert_eq!(rows(&db, reduced).await, "7");
    }
}

/// Left to itself, Postgres would give a later recheck only the first step of a walk, or the walk of the old version.
#[tokio::test]
async fn a_walk_is_whole_in_each_recheck() {
    let database = Database::new(
        "create table folder (id int primary key, parent_id int references folder, owner int, stage text, secret text);
         insert into folder values (1, null, 1, '', 's1'), (2, 1, 9, '', 's2'), (3, 2, 9, '', 's3'), (4, 3, 9, '', 's4'), (5, null, 9, '', 's5');",
    )
    .await;
    let (both, all) = ("update folder set stage = id where id in (2, 4)", "where id in (2, 4)");
    for inherits in [
        "relParent*.owner == 1",
        "count(relParent* where owner == 1) > 0",
        "exists(relParent* where owner == 1 and secret != this.secret)",
        "may(delete)",
    ] {
        let own = "entity(Folder): grant delete if owner == 1 or may(delete, relParent);";
        for (rules, change, sql, expected) in [
            (
                "grant access; deny access(write) if stage == '4' and @;",
                both,
                format!("update folder set owner = 8 {all}"),
                "denied",
            ),
            (
                "grant access; entityPath(Folder, secret): deny if @;",
                both,
                format!("select (select f.secret) from folder f {all} for update"),
                "NULL; NULL",
            ),
            ("grant access if @;", both, format!("update folder set owner = 8 {all} returning stage"), "2; 4"),
            ("grant access if stage == '' or @;", both, "delete from folder where id = 4 returning stage".into(), "4"),
            (
                "grant access if @;",
                "update folder set parent_id = 5 where id = 4",
                "select id from folder where id = 4 for share".into(),
                "",
            ),
        ] {
            database.run("delete from folder where id = 4; insert into folder values (4, 3, 9, '', 's4'); update folder set stage = ''").await;
            let db = database.secured(&format!("{own} {}", rules.replace('@', inherits)), ada()).await;
            let mut rival = database.pool.acquire().await.unwrap();
            run::<sqlx::Postgres>(&mut rival, &format!("begin; {change}")).await;
            let (found, waited) = ending_when_awaited(&mut rival, "commit", try_lines(&db, &sql)).await;
            let found = found.map_or_else(|error| describe(&error)[..6].to_owned(), |lines| lines.join("; "));
            assert_eq!((found.as_str(), waited), (expected, true), "{inherits}: {rules} {sql}");
        }
    }
}

#[tokio::test]
async fn a_filter_on_a_tree_judges_the_new_version_of_a_locked_row() {
    let database = Database::new(
        "create table folder (id int primary key, parent_id int references folder, owner int);
         insert into folder values (1, null, 1), (2, 1, 9), (3, 2, 9), (4, 3, 9), (5, null, 9), (6, 1, 9);",
    )
    .await;
    let security = database.load("entity(Folder): grant if owner == principal.user_id or may(read, relParent);").await;
    let filter = security.context(ada()).guard("entity", "Folder").filter("read").unwrap();
    let mut select = sea_query::Query::select();
    select.column("id").from("folder").cond_where(filter).order_by("id", sea_query::Order::Asc).lock_exclusive();
    let (sql, db) = (select.to_string(sea_query::PostgresQueryBuilder), security.privileged().secure(&database.pool));
    let change = "update folder set owner = 8 where id in (2, 4); update folder set parent_id = 5 where id = 6";
    assert_eq!(rows_after(&database, &db, change, &sql).await, "1; 2; 3; 4");
}
