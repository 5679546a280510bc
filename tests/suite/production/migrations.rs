//! The schema changes while the policy stays as it was loaded.

use rowguard::{Principal, SecuredPool};

use crate::support::{Database, Engine, describe, on_both, outcome, rows, try_lines};

on_both!(
    after_a_column_is_dropped_or_renamed_statements_work_as_plain,
    a_new_column_never_shows,
    a_rule_whose_column_is_gone_fails_and_names_it,
    a_reload_follows_a_migration_and_nothing_else,
);

const SCHEMA: &str = "
    create table doc (id int primary key, legacy text, owner int, title text, secret text, priority int default 1);
    insert into doc values (1, 'old', 1, 'own', 'mine', 0), (2, 'old', 2, 'shared', 'masked', 0), (3, 'old', 3, 'hidden', 'x', 0);";
const RULES: &str = "
    entityManager(Doc): grant create;
    entity(Doc): grant access(read) if id < 3; grant access, delete if owner == principal.user_id; deny save if priority > 9;
    entityPath(Doc, secret): deny access unless owner == principal.user_id;";

/// A handle that has been in use, and whose database has been migrated since.
async fn migrated<DB: Engine>(migration: &str) -> (Database<DB>, SecuredPool<DB>) {
    let database = Database::<DB>::create(SCHEMA).await;
    let db = database.secured(RULES, Principal::named("ada").user_id(1)).await;
    assert_eq!(outcome(&db, "select * from doc").await, DB::either("2 rows", "0 rows"));
    database.run(migration).await;
    (database, db)
}

async fn after_a_column_is_dropped_or_renamed_statements_work_as_plain<DB: Engine>() {
    for migration in ["alter table doc drop column legacy", "alter table doc rename column legacy to former"] {
        for (sql, expected) in [
            ("select count(*) from doc", "2"),
            ("select id, secret from doc order by id", "1,mine; 2,NULL"),
            ("select * from doc where id = 2", "2,2,shared,NULL,0"),
            ("select d.* from doc d natural join doc e where id = 1", "1,1,own,mine,0"),
            ("insert into doc (id, owner) values (4, 1) returning id", "4"),
            ("update doc set title = secret where secret = 'mine' returning title", "mine"),
            ("update doc set title = 'new' where id = 1 returning *", "1,1,new,mine,0"),
            ("delete from doc where id = 1 returning id, secret", "1,mine"),
        ] {
            let (_database, db) = migrated::<DB>(migration).await;
            let mut transaction = db.begin().await.unwrap();
            assert_eq!(rows(&mut *transaction, sql).await, expected, "{migration}: {sql}");
            transaction.rollback().await.unwrap();
        }
        let (_database, db) = migrated::<DB>(migration).await;
        assert_eq!(rows(&db, "select * from doc where id = 2").await, "2,2,shared,NULL,0", "{migration}");
        assert!(outcome(&db, "select doc.legacy from doc").await.contains("legacy"));
    }

    let (database, db) = migrated::<DB>("alter table doc drop column legacy").await;
    assert_eq!(rows(&db, "insert into doc values (4, 1, 'new', 's', 2) returning *").await, "4,1,new,s,2");
    database.run("alter table doc add column legacy text default 'back'").await;
    assert_eq!(rows(&db, "select doc.legacy from doc where id = 1").await, "back");
}

async fn a_new_column_never_shows<DB: Engine>() {
    let (_database, db) = migrated::<DB>("alter table doc add column ssn text default 'unguarded'").await;
    assert_eq!(rows(&db, "select * from doc where id = 1").await, "1,old,1,own,mine,0");
    assert_eq!(rows(&db, "update doc set priority = 2 where id = 1 returning *").await, "1,old,1,own,mine,2");
    for sql in [
        "select ssn from doc",
        "select id from doc where ssn > ''",
        "update doc set title = ssn",
        "delete from doc where id = 1 returning ssn",
    ] {
        assert!(describe(&try_lines(&db, sql).await.unwrap_err()).contains("ssn"), "{sql}");
    }
}

#[tokio::test]
async fn a_whole_row_keeps_its_type_and_is_null_in_a_new_column() {
    let sql = "select array_agg(d order by id), pg_typeof(array_agg(d)) from doc d";
    let expected = r#"{"(1,old,1,own,mine,0,)","(2,old,2,shared,,0,)"},doc[]"#;
    let (_database, db) = migrated::<sqlx::Postgres>("alter table doc add column ssn text default 'unguarded'").await;
    assert_eq!(rows(&db, sql).await, expected);
    assert_eq!(rows(&db, "update doc set priority = 0 where id = 1 returning doc").await, "(1,old,1,own,mine,0,)");
    let upsert = "insert into doc (id) values (1) on conflict (id) do update set title = excluded::text
                  where doc.* is distinct from excluded.* returning title";
    assert_eq!(rows(&mut *db.begin().await.unwrap(), upsert).await, "(1,,,,,1)");
    assert!(!rows(&db, "select to_jsonb(d), d::text from doc d").await.contains("unguarded"));

    let (_database, db) = migrated::<sqlx::Postgres>("alter table doc add column ssn text default 'unguarded'").await;
    assert_eq!(rows(&mut *db.begin().await.unwrap(), sql).await, expected);
}

#[tokio::test]
async fn a_violated_constraint_quotes_no_new_column() {
    let database = Database::new(
        "create table doc (id int primary key, n int check (n >= 0)); insert into doc values (1, 1), (2, 2)",
    )
    .await;
    let db = database.secured("entity(Doc): grant access;", Principal::anonymous()).await;
    let error_of = async |sql| format!("{:?}", try_lines(&db, sql).await.unwrap_err());
    assert!(error_of("update doc set n = -1 where id = 1").await.contains("Failing row contains (1, -1)"));
    database.run("alter table doc add column ssn text default 'unguarded', add unique (n, ssn)").await;
    for (sql, code) in [("update doc set n = -1 where id = 1", "23514"), ("update doc set n = 2 where id = 1", "23505")]
    {
        let error = error_of(sql).await;
        assert!(error.contains(code) && !error.contains("unguarded"), "{error}");
    }
}

async fn a_rule_whose_column_is_gone_fails_and_names_it<DB: Engine>() {
    for (migration, column) in [
        ("alter table doc rename column owner to author", "owner"),
        ("alter table doc drop column legacy; alter table doc rename column secret to legacy", "secret"),
    ] {
        let (_database, db) = migrated::<DB>(migration).await;
        let mut transaction = db.begin().await.unwrap();
        assert!(outcome(&mut *transaction, "select legacy from doc").await.contains(column));
        transaction.rollback().await.unwrap();
        for sql in ["select legacy from doc", "select * from doc", "update doc set title = legacy", "delete from doc"] {
            let refusal = outcome(&db, sql).await;
            assert!(
                refusal.starts_with(&format!("refused: the rules on `Doc` need its column `{column}`")),
                "{sql}: {refusal}"
            );
        }
    }
}

async fn a_reload_follows_a_migration_and_nothing_else<DB: Engine>() {
    let database = Database::<DB>::create(SCHEMA).await;
    let security = database.load(RULES).await;
    database.run("insert into doc (id) values (9); analyze; create temp table scratch (n int)").await;
    // SQLite's first `ANALYZE` creates a table.
    assert_eq!(security.reload_if_migrated().await.unwrap(), DB::IS_SQLITE);
    for migration in [
        "alter table doc add column note text",
        "alter table doc rename column legacy to former",
        "create table other (n int)",
    ] {
        database.run(migration).await;
        assert!(security.reload_if_migrated().await.unwrap(), "{migration}");
        assert!(!security.reload_if_migrated().await.unwrap(), "{migration}");
    }
    let db = security.context(Principal::named("ada").user_id(1)).secure(&database.pool);
    assert_eq!(rows(&db, "select former, note from doc where id = 1").await, "old,NULL");
}

#[tokio::test]
async fn a_checked_default_is_the_one_that_the_column_has_now() {
    let (database, db) = migrated::<sqlx::Postgres>("select").await;
    let reset = "update doc set priority = default where id = 1 returning priority";
    assert_eq!(rows(&db, reset).await, "1");
    for (change, expected) in [("set default 5", "5"), ("drop default", "NULL")] {
        database.run(&format!("alter table doc alter column priority {change}")).await;
        assert_eq!(rows(&db, reset).await, expected);
    }
}

#[tokio::test]
async fn a_function_that_is_created_after_load_is_not_called_as_a_field() {
    let function =
        |name, takes| format!("create function {name}({takes}) returns text as $$ select 'leaked' $$ language sql;");
    let functions = [function("peek", "anyelement"), function("legacy", "doc")].concat();
    let (_database, db) = migrated::<sqlx::Postgres>(&format!("alter table doc drop column legacy; {functions}")).await;
    for sql in [
        "select d.peek from doc d",
        "select (d).peek from doc d",
        "select (title).peek from doc",
        "select k.peek from unnest(array[now()]) k",
        "select x.peek from (select id from doc) x",
        "select d.legacy from doc d",
        "update doc set priority = 0 where id = 1 returning doc.legacy",
    ] {
        assert!(outcome(&db, sql).await.starts_with("refused"), "{sql}");
    }
    assert_eq!(rows(&db, "select (e).key from (select jsonb_each('{\"a\": 1}') e) x").await, "a");
}

#[tokio::test]
async fn a_role_needs_only_the_columns_that_the_statement_and_the_rules_use() {
    let role = format!("reader_{}", std::process::id());
    let database = Database::new(&format!(
        "create table account (id int primary key, name text, password text); create table note (id int, password text);
         insert into account values (1, 'Ada', 'x'), (2, 'Bo', 'x'), (3, 'hidden', 'x'); insert into note values (1, 'y');
         create role {role}; grant select (id, name), insert, update (name), delete on account to {role}; grant select on note to {role};"
    ))
    .await;
    let rules = "entityManager(Account): grant create; entity(Note): grant access(read);
        entity(Account): grant access(read) if id < 3; grant access, delete if id == principal.user_id;
        entityPath(Account, name): deny access if id == 2;";
    let context = database.load(rules).await.context(Principal::named("ada").user_id(1));
    let mut transaction = database.pool.begin().await.unwrap();
    assert_eq!(outcome(&mut *transaction, &format!("set local role {role}")).await, "0 rows");
    let mut db = context.secure(&mut transaction);
    for (sql, expected) in [
        ("select id, name from account order by id", "1,Ada; 2,NULL"),
        ("select count(*) from account where id in (select id from note where password = 'y')", "1"),
        ("select n.password from account a join note n using (id)", "y"),
        ("insert into account values (7, 'New', 'x') returning id", "7"),
        ("update account set name = name || '!' where id = 1 returning name", "Ada!"),
        ("delete from account where name = 'New' returning id", "7"),
    ] {
        assert_eq!(rows(&mut db, sql).await, expected, "{sql}");
    }
    assert!(outcome(&mut db, "select password from account").await.starts_with("error 42501"));
    drop(db);
    transaction.rollback().await.unwrap();
    database.run(&format!("drop owned by {role}; drop role {role}")).await;
}
