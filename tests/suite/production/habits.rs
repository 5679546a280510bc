//! What applications send besides plain reads and writes, and the triggers, rules and keys that their tables have.

use rowguard::{Principal, SecuredPool};
use sea_orm::{ConnectionTrait, DatabaseConnection, SqlErr};
use sqlx::{AssertSqlSafe, Executor, SqlSafeStr, Sqlite};

use crate::support::{Database, outcome, rowguard, rows};

const DOCS: &str = "
    create type pair as (a int, b text);
    create table doc (
        id int primary key, owner int, n int default 0, data jsonb default '{}', tags text[], pair pair, secret text,
        tenant_id int, email text, unique (tenant_id, email), unique (n, secret)
    );
    create unique index on doc (tenant_id, lower(email));
    insert into doc (id, owner, secret) values (1, 2, 'hidden'), (2, 1, 'mine'), (3, 1, 'too'), (4, 3, 'masked');
    create schema arch; create table arch.doc (id int primary key, n int); insert into arch.doc values (2, 20), (3, 30);";
const RULES: &str = "
    entityManager(Doc): grant create;
    entity(Doc): grant access(read) if owner == 3; grant access, delete if owner == principal.user_id;
    entity(arch.Doc): grant access(read) if id < 3;
    entityPath(Doc, secret): deny access if owner == 3;";

fn ada() -> Principal {
    Principal::named("ada").user_id(1)
}

async fn docs(more: &str) -> (Database, SecuredPool) {
    let database = Database::new(&format!("{DOCS} {more}")).await;
    let db = database.secured(RULES, ada()).await;
    (database, db)
}

/// Runs each statement in a transaction of its own, which is rolled back.
async fn expect(db: &SecuredPool, cases: &[(&str, &str)]) {
    for (sql, expected) in cases {
        let mut transaction = db.begin().await.unwrap();
        assert_eq!(rows(&mut *transaction, sql).await, *expected, "{sql}");
        transaction.rollback().await.unwrap();
    }
}

#[tokio::test]
async fn local_settings_hold_for_the_transaction() {
    let (_database, db) = docs("").await;
    let mut transaction = db.begin().await.unwrap();
    for (set, name, value) in [
        ("set transaction isolation level repeatable read, read only", "transaction_isolation", "repeatable read"),
        ("show transaction isolation level", "transaction_read_only", "on"),
        ("SET LOCAL statement_timeout = '5s'", "statement_timeout", "5s"),
        ("set local lock_timeout to 250", "lock_timeout", "250ms"),
        ("set local lock_timeout to default", "lock_timeout", "0"),
        ("set local enable_seqscan = off", "enable_seqscan", "off"),
        ("set local time zone 'Europe/Zurich'", "timezone", "Europe/Zurich"),
        ("SET LOCAL app.user = 'it''s; me'", "app.user", "it's; me"),
        ("set local app.offset = -1", "app.offset", "-1"),
        ("select set_config('app.user', 'ada' || 1, true) where true", "app.user", "ada1"),
    ] {
        assert!(outcome(&mut *transaction, set).await.ends_with(" rows"), "{set}");
        assert_eq!(rows(&mut *transaction, &format!("show {name}")).await, value);
        assert_eq!(rows(&mut *transaction, &format!("select current_setting('{name}')")).await, value);
    }
}

#[tokio::test]
async fn settings_that_change_the_reading_or_the_user_stay_refused() {
    let (_database, db) = docs("").await;
    let names = [
        "search_path",
        "role",
        "session_authorization",
        "standard_conforming_strings",
        "client_encoding",
        "transform_null_equals",
        "array_nulls",
        "datestyle",
        "row_security",
        "session_replication_role",
        "rowguard.new_0",
        "RowGuard.New_0",
    ];
    let forms =
        ["set local \"{}\" = 'x'", "select set_config('{}', 'x', true)", "select current_setting('{}')", "show \"{}\""];
    let others = [
        "set local role admin",
        "set local session authorization admin",
        "set local schema 'arch'",
        "set local names 'latin1'",
        "set local rowguard.new_0 = ''",
        "set statement_timeout = 1",
        "reset all",
        "set transaction snapshot '1'",
        "listen news",
        "select set_config('app.user', 'x', false)",
        "select set_config('ro' || 'le', 'x', true)",
        "set local app.a = 1; delete from doc",
    ];
    for sql in names.iter().flat_map(|name| forms.map(|form| form.replace("{}", name))).chain(others.map(String::from))
    {
        assert!(outcome(&db, &sql).await.starts_with("refused"), "{sql}");
    }
}

#[tokio::test]
async fn advisory_locks_and_notifications_meet_only_visible_rows() {
    let (database, db) = docs("").await;
    let mut listener = sqlx::postgres::PgListener::connect(&database.url()).await.unwrap();
    listener.listen("news").await.unwrap();
    let mut transaction = db.begin().await.unwrap();
    for sql in [
        "select pg_advisory_xact_lock(9)",
        "select id from doc where pg_try_advisory_xact_lock(id)",
        "select pg_notify('news', secret) from doc where id < 3",
        "NOTIFY news, 'it''s done'",
    ] {
        assert!(outcome(&mut *transaction, sql).await.ends_with(" rows"), "{sql}");
    }
    let held = "select objid from pg_locks join pg_database d on d.oid = database
                where locktype = 'advisory' and datname = current_database() order by 1";
    assert_eq!(rows(&database.pool, held).await, "2; 3; 4; 9");
    transaction.commit().await.unwrap();
    for payload in ["mine", "it's done"] {
        assert_eq!(listener.recv().await.unwrap().payload(), payload);
    }
}

#[tokio::test]
async fn constraints_can_be_deferred_and_their_errors_quote_nothing() {
    let (_database, db) = docs("alter table doc add constraint one_each unique (secret) deferrable;").await;
    let mut transaction = db.begin().await.unwrap();
    assert_eq!(outcome(&mut *transaction, "set constraints one_each deferred").await, "0 rows");
    assert_eq!(outcome(&mut *transaction, "update doc set secret = 'hidden', n = 1 where id = 2").await, "1 rows");
    let error = transaction.execute("SET CONSTRAINTS ALL IMMEDIATE").await.unwrap_err();
    assert!(error.as_database_error().unwrap().is_unique_violation() && !format!("{error:?}").contains("hidden"));
}

#[tokio::test]
async fn system_columns_work_where_they_show_nothing_hidden() {
    let (_database, db) = docs("").await;
    expect(&db, &[
        ("select tableoid::regclass, id from doc where id = 2", "doc,2"),
        ("select d.tableoid::regclass, * from arch.doc d", "arch.doc,2,20"),
        ("insert into doc (id) values (2), (5) on conflict (id) do update set n = 1 returning doc.xmax = 0", "f; t"),
        ("insert into doc (id) values (5) returning doc.xmax = 0 and secret is null", "t"),
        ("delete from doc where ctid in (select ctid from doc order by id limit 1) returning id", "2"),
        ("delete from doc where ctid = any(array(select ctid from doc where n = 0 order by ctid limit 2)) returning id", "2; 3"),
        ("with b as (select ctid from doc where id = 3) delete from doc using b where doc.ctid = b.ctid returning id", "3"),
        ("delete from doc where id < 4 and ctid not in (select min(ctid) from doc group by owner) returning id", "3"),
    ])
    .await;
    for sql in [
        "select ctid from doc",
        "select * from (select ctid from doc) d",
        "select d::text from (select ctid from doc) d",
        "select max(ctid)::text from doc",
        "select (select ctid from doc limit 1)",
        "select id from doc where ctid = '(0,2)'",
        "select id from doc where (1, '(0,2)'::tid) in (select 1, ctid from doc)",
        "select 1 from doc a, arch.doc b where a.ctid = b.ctid",
        "select null union select ctid from doc",
        "delete from doc returning ctid",
        "select tableoid, d from doc d",
        "with recursive r (c, t) as (select ctid, '' from doc union all select c, c::text from r where t = '') select t from r",
        "select xmin from doc",
    ] {
        assert!(outcome(&db, sql).await.starts_with("refused"), "{sql}");
    }
}

#[tokio::test]
async fn a_part_of_a_column_can_be_set_to_a_constant_under_a_check() {
    let (_database, db) = docs("").await;
    expect(
        &db,
        &[
            ("update doc set data['a'] = '1' where id = 2 returning data", r#"{"a": 1}"#),
            ("update doc set tags[1] = 'a' where id = 2 returning tags", "{a}"),
            ("update doc set tags[1:2] = '{a,b}' where id = 2 returning tags", "{a,b}"),
            ("update doc set pair.a = '7' where id = 2 returning pair", "(7,)"),
            (
                "select tsquery('a & b'), jsonb_concat(data, '{\"b\": 2}') from doc where id = 2",
                r#"'a' & 'b',{"b": 2}"#,
            ),
        ],
    )
    .await;
    assert_eq!(outcome(&db, "update doc set data['a'] = '1'").await, "denied: access(write) Doc.data");
}

#[tokio::test]
async fn tables_of_one_name_in_two_schemas_are_told_apart() {
    let (_database, db) = docs("").await;
    expect(&db, &[
        ("update public.doc set n = arch.doc.n from arch.doc where arch.doc.id = public.doc.id returning public.doc.n", "20"),
        ("update doc set n = (select doc.n from arch.doc where arch.doc.id = public.doc.id) where id in (2, 3) returning n", "20; NULL"),
        ("delete from public.doc using arch.doc where arch.doc.id = public.doc.id returning public.doc.id, arch.doc.n", "2,20"),
        ("select id from public.doc where exists (select from arch.doc where arch.doc.id = public.doc.id)", "2"),
        ("select (select doc from arch.doc where doc.id = public.doc.id for share of doc) from public.doc where id = 2", "(2,20)"),
    ])
    .await;

    let sqlite = Database::<Sqlite>::create(
        "create table doc (id int primary key, n int); insert into doc values (1, 0), (2, 0)",
    )
    .await;
    let db = sqlite.secured("entity(Doc): grant access, delete if id == 1;", ada()).await;
    assert_eq!(rows(&db, "update main.doc set n = main.doc.n + 1 where main.doc.id < 3 returning n").await, "1");
    assert_eq!(outcome(&db, "delete from main.DOC where main.doc.id < 3").await, "1 rows");
}

#[tokio::test]
async fn a_write_that_names_its_schema_is_prepared_and_reported_as_stored() {
    let ((database, db), folder) = (docs("").await, tempfile::TempDir::new().unwrap());
    std::fs::write(folder.path().join("module.acl"), RULES).unwrap();
    for (sql, left) in [
        ("update public.doc set n = public.doc.n + 1 where id = 2", "1"),
        ("delete from public.doc where public.doc.id = 2", ""),
    ] {
        db.prepare(AssertSqlSafe(sql).into_sql_str()).await.unwrap();
        let args = [
            "query",
            "--policy",
            folder.path().to_str().unwrap(),
            "--database",
            &database.url(),
            "--as",
            "ada",
            "--user-id",
            "1",
            sql,
        ];
        let run = rowguard(&args, "");
        assert_eq!((run.status, run.stdout.trim()), (0, "1 row affected"), "{run:?}");
        assert_eq!(rows(&database.pool, "select n from doc where id = 2").await, left);
    }
}

#[tokio::test]
async fn a_violated_key_of_readable_columns_is_one_that_sea_orm_knows() {
    let (database, db) = docs("update doc set tenant_id = 1, email = 'a' where id = 1;").await;
    let orm = db.context().secure(&DatabaseConnection::from(database.pool.clone()));
    for sql in [
        "insert into doc (id, tenant_id, email) values (5, 1, 'a')",
        "update doc set tenant_id = 1, email = 'A' where id = 2",
    ] {
        let error = orm.execute_unprepared(sql).await.unwrap_err();
        assert!(matches!(error.sql_err(), Some(SqlErr::UniqueConstraintViolation(_))), "{sql}: {error:?}");
    }
    database.run("update doc set secret = 'hidden', n = 1 where id = 2").await;
    let error = Executor::execute(&db, "update doc set n = 0 where id = 2").await.unwrap_err();
    assert!(error.as_database_error().unwrap().is_unique_violation() && !format!("{error:?}").contains("hidden"));
}

#[tokio::test]
async fn a_delete_before_which_a_trigger_runs_finds_its_rows_once() {
    let trigger = "create table seen (id int); insert into doc (id, owner) select n, 1 from generate_series(10, 5000) n; analyze doc;
        create function see() returns trigger language plpgsql as 'begin insert into seen values (old.id); return old; end';
        create trigger see before delete on doc for each row execute function see();";
    let (database, db) = docs(trigger).await;
    for batch in
        ["id > 9 limit 1000", "id > 9 order by random() limit 1000", "id > 9 limit 1000 for update skip locked"]
    {
        assert_eq!(
            outcome(&db, &format!("delete from doc where id in (select id from doc where {batch})")).await,
            "1000 rows"
        );
    }
    assert_eq!(rows(&database.pool, "select count(*), count(distinct id) from seen").await, "3000,3000");
    expect(&db, &[("delete from doc using arch.doc a where a.id = doc.id returning doc.id, a.n, a", "2,20,(2,20)")])
        .await;

    let joined = "delete from doc using unnest('{2}'::int[] || 9) k, (select 2 x) s join arch.doc a on a.id = x
                  where k = doc.id and x = k and doc.n < a.n returning k, x, a.n";
    expect(&db, &[(joined, "2,2,20")]).await;
    let padded = "delete from doc using arch.doc a left join arch.doc b on false where a.id = doc.id returning b";
    assert!(outcome(&db, padded).await.starts_with("refused"));

    database.run("create or replace function see() returns trigger language plpgsql as 'begin return null; end'").await;
    for sql in [
        "delete from doc where id in (select id from doc where id < 9)",
        "delete from doc using arch.doc a where a.id * 2 = doc.id",
    ] {
        assert_eq!(outcome(&db, sql).await, "denied: delete Doc", "{sql}");
    }
}

#[tokio::test]
async fn on_sqlite_a_row_that_a_trigger_keeps_is_not_returned_as_deleted() {
    let database = Database::<Sqlite>::create(
        "create table doc (id int primary key, kept bool); insert into doc values (1, false), (2, true), (3, false), (4, false);
         create trigger keep before delete on doc when old.kept begin select raise(ignore); end",
    )
    .await;
    let db = database.secured("entity(Doc): grant access, delete if id < 4;", ada()).await;
    assert_eq!(rows(&db, "delete from doc returning id").await, "1; 3");
    assert_eq!(rows(&db, "delete from doc returning id").await, "");
}

#[tokio::test]
async fn an_insert_beside_a_do_also_rule_is_stored_and_is_new_in_its_transaction() {
    let (database, db) =
        docs("create table log (id int); create rule log as on insert to doc do also insert into log values (new.id);")
            .await;
    let mut transaction = db.begin().await.unwrap();
    assert_eq!(outcome(&mut *transaction, "insert into doc (id, owner) values (5, 2), (6, 2)").await, "2 rows");
    assert_eq!(rows(&mut *transaction, "insert into doc (id, owner) select 7, 2 returning id").await, "7");
    assert_eq!(outcome(&mut *transaction, "update doc set n = id where owner = 2").await, "3 rows");
    transaction.commit().await.unwrap();
    assert_eq!(rows(&database.pool, "select id from log order by id").await, "5; 6; 7");
}

#[tokio::test]
async fn a_partitioned_link_table_is_one_relation() {
    let database = Database::new(
        "create table team (id int primary key); create table person (id int primary key);
         create table team_person (team_id int references team, person_id int references person) partition by hash (team_id);
         create table team_person_0 partition of team_person for values with (modulus 2, remainder 0);
         create table team_person_1 partition of team_person for values with (modulus 2, remainder 1);
         insert into team values (1), (2), (3); insert into person values (1); insert into team_person values (1, 1), (3, 1);",
    )
    .await;
    let rules = "entity(Person): grant access; entity(Team): grant access if relPerson.pk == principal.user_id;
        entityPath(Team, relPerson): deny access(write);";
    let db = database.secured(rules, ada()).await;
    assert_eq!(rows(&db, "select id from team order by id").await, "1; 3");
    for table in ["team_person", "team_person_0", "team_person_1"] {
        assert!(outcome(&db, &format!("insert into {table} values (1, 1)")).await.starts_with("denied"), "{table}");
    }
}

#[tokio::test]
async fn an_audit_passes_over_a_materialized_view_without_data_and_says_so() {
    let ((database, _), folder) =
        (docs("create materialized view m as select 1 as n with no data").await, tempfile::TempDir::new().unwrap());
    std::fs::write(folder.path().join("module.acl"), format!("{RULES} entity(M): grant access(read) if n > 0;"))
        .unwrap();
    let run = rowguard(
        &["audit", "--policy", folder.path().to_str().unwrap(), "--database", &database.url(), "--format", "csv"],
        "",
    );
    assert_eq!(run.status, 0, "{run:?}");
    assert!(run.stderr.contains("the rows of `M` are not counted") && run.stdout.contains(",4\n"), "{run:?}");
}

#[tokio::test]
async fn the_check_of_the_search_path_leaves_odd_writes_as_they_are() {
    let (database, _) = docs("create view inbox as select n from doc; create rule put as on insert to inbox do instead insert into doc (id) values (9);").await;
    let db = database.secured(&format!("{RULES} entityManager(Inbox): grant create;"), ada()).await;
    assert_eq!(outcome(&db, "insert into inbox default values").await, "1 rows");
    let hidden = "with recursive doc as (select 2 x) update doc set n = 2 where id in (select x from doc)";
    assert_eq!(outcome(&db, hidden).await, "1 rows");
}
