//! Locking reads and writes that wait for another transaction, case by case.

use rowguard::{Principal, SecuredPool};

use super::races::ending_when_awaited;
use crate::support::{Database, describe, outcome, policy, rows, run, try_lines};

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
async fn a_fenced_table_locks_only_the_rows_that_the_statement_gives() {
    let database = Database::new(&format!(
        "{JOBS} insert into job values (200, 2, 1, 0, 'closed');
         create view ready as select j.* from job j join queue q on q.id = j.queue_id where q.max_attempts > 0;
         create view listed as select * from job where queue_id in (select id from queue where max_attempts > 0);
         create function twice(n int) returns int strict language sql as 'select 2 * n';"
    ))
    .await;
    let rules = "entity(Job, Queue, Ready, Listed): grant access if owner == principal.user_id;
                 entityPath(Job, owner): deny access if id == 99; entity(Job): deny access if id == 200;";
    let security = database.try_load(policy(rules, "functions = ['twice']")).await.unwrap();
    let db = security.context(ada()).secure(&database.pool);
    for plans in ["enable_hashjoin", "enable_nestloop", "enable_seqscan", "enable_material"] {
        for sql in [
            "select id from ready where id * code::int = 7 for update",
            "select id from listed where id * code::int = 7 for update",
            "select id from (select * from job for update) j where id * code::int = 7",
            "select id from (select * from job) j where id * code::int = 7 for update",
            "select to_jsonb(j) -> 'id' from job j join queue q on j.id * j.code::int = q.id + 6 for update of j",
            "select j.id from job j, lateral (select from queue q where j.id * j.code::int = q.id + 6) q for update of j",
            "select j.id from queue q left join job j on j.queue_id = q.id where j.id * j.code::int = q.id + 6 for update of j",
            "select j.id from job j right join queue q on j.queue_id = q.id where twice(j.id * j.code::int) in (14) for update",
            "select j.id from queue q full join job j on j.queue_id = q.id where j.id * j.code::int = q.id + 6 for update",
            "select j.id from queue q left join (select * from job) j on true where j.id * j.code::int = 7 for update of j",
            "select j.id from queue q left join job j on true join queue r on j.id * j.code::int = r.id + 6 for update of j",
        ] {
            let mut transaction = db.begin().await.unwrap();
            assert_eq!(outcome(&mut *transaction, &format!("set local {plans} = off")).await, "0 rows");
            assert_eq!(rows(&mut *transaction, sql).await, "7", "{sql}");
            let locked = "select id from job except select * from (select id from job for update skip locked) free";
            assert_eq!(rows(&database.pool, locked).await, "7", "{plans}: {sql}");
            transaction.rollback().await.unwrap();
        }
    }
    for kept in ["j.id is null", "coalesce(j.id, 0) + 1 = 1", "j.id + 1 = 1 or q.id = 1", "concat(j.id) = ''"] {
        let sql =
            format!("select q.id, j.id from queue q left join job j on j.id = -q.id where {kept} for update of q");
        assert_eq!(rows(&db, &sql).await, "1,NULL", "{sql}");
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
async fn a_delete_before_which_a_trigger_runs_follows_a_row_whose_key_changes() {
    for key in ["id", "owner, id"] {
        let database = Database::new(&format!(
            "create table note (id int, owner int, topic int, primary key ({key})); create table topic (id int primary key);
             insert into note values (1, 1, 1), (2, 1, 1), (3, 1, 1), (4, 1, 2); insert into topic values (1);
             create function pass() returns trigger language plpgsql as 'begin return old; end';
             create trigger pass before delete on note for each row execute function pass();"
        ))
        .await;
        let rules =
            "entity(Note, Topic): grant access(read); entity(Note): grant delete if owner == principal.user_id;";
        let db = database.secured(rules, ada()).await;
        let change = "update note set id = id + 10 where id < 3; update note set topic = 2 where id = 3";
        let delete = "delete from note using topic t where t.id = note.topic returning note.id, t.id";
        assert_eq!(rows_after(&database, &db, change, delete).await, "11,1; 12,1", "{key}");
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
async fn a_row_that_is_found_by_its_key_walks_up_and_not_through_the_whole_tree() {
    let database = Database::new(
        "create table folder (id int primary key, parent_id int references folder, owner int, name text);
         insert into folder select n, nullif(n / 10, 0), case when n = 1 then 1 end from generate_series(1, 9999) n;
         create index on folder (parent_id); create index on folder (owner);
         create table file (id int primary key, folder_id int references folder, name text);
         insert into file values (1, 1234), (2, 2345); analyze;",
    )
    .await;
    let rules = "entity(Folder): grant access, delete if owner == principal.user_id or may(write, relParent);
                 entity(File): grant access, delete if may(write, relFolder);";
    let db = database.secured(rules, ada()).await;
    let read = "select seq_tup_read + idx_tup_fetch from pg_stat_xact_user_tables where relname = 'folder'";
    for (sql, expected) in [
        ("update folder set name = 'x' where id = 1234 returning id", "1234"),
        ("update folder set parent_id = 111 where id in (1234, 2345) returning id", "1234"),
        ("delete from folder where id = 1235 and name is null returning id", "1235"),
        ("select id from folder where id = 1234 limit 1 for update", "1234"),
        ("select id from folder where id = 2345 for share", ""),
        ("update file set folder_id = 1111 where id = 1 returning id", "1"),
        ("delete from file where id = 2 returning id", ""),
    ] {
        let mut transaction = database.pool.begin().await.unwrap();
        let before: i64 = rows(&mut *transaction, read).await.parse().unwrap();
        assert_eq!(rows(&mut db.context().secure(&mut transaction), sql).await, expected, "{sql}");
        let fetched = rows(&mut *transaction, read).await.parse::<i64>().unwrap() - before;
        assert!((1..100).contains(&fetched), "{sql} read {fetched} rows");
        let locked = "select id from folder except select * from (select id from folder for share skip locked) free";
        assert!([expected, ""].contains(&&*rows(&database.pool, locked).await), "{sql}");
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

#[tokio::test]
async fn in_edition_2_what_an_update_leaves_is_judged_on_the_version_that_it_waited_for() {
    let rules =
        "entity(Project): grant access(read); entity(Task): grant access if status == 'open' or relProject.owner == 1;
        entityPath(Task, body): deny access(write) if status == 'done';";
    let trigger = "create function same() returns trigger language plpgsql as 'begin return new; end';
        create trigger same before update on task for each row execute function same();";
    for setup in ["", trigger] {
        let database = Database::new(&format!("{TASKS} {setup}")).await;
        let security = database.try_load(policy(rules, "edition = 2")).await.unwrap();
        let (db, mut rival) = (security.context(ada()).secure(&database.pool), database.pool.acquire().await.unwrap());
        for (change, set, expected) in [
            ("project_id = 2", "status = 'done'", "1 rows"),
            ("project_id = 3", "status = 'done'", "denied: save Task"),
            ("status = 'held'", "project_id = 3", "denied: save Task"),
            ("body = 'new'", "status = 'done', body = 'plain'", "denied: save Task"),
        ] {
            database.run("update task set project_id = 1, status = 'open', body = 'plain'").await;
            run::<sqlx::Postgres>(&mut rival, &format!("begin; update task set {change}")).await;
            let sql = format!("update task set {set} where id = 1");
            let (found, waited) = ending_when_awaited(&mut rival, "commit", outcome(&db, &sql)).await;
            assert!(waited && found.starts_with(expected), "{change}: {sql}: {found}");
        }
    }
}
