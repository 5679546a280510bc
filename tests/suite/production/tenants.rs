//! Search paths, and a schema for each tenant.

use rowguard::{Action, Principal, SecuredPool, SecurityManager};
use sqlx::{AssertSqlSafe, Column, Executor, Postgres, SqlSafeStr, Statement};

use crate::support::{Database, outcome, policy, rows, run};

const RULES: &str = "
    entityManager(Invoice): grant create;
    entity(Country, Customer): grant access(read);
    entity(Invoice):
        grant access(read) if state == principal.state;
        grant access, delete if relCustomer.owner == principal.user_id;
    entityPath(Invoice, state): deny access if id == 4;";
const CONFIG: &str = "functions = ['label']\n[tenants]\nschemas = 't_*'\ntemplate = 'model'";

/// Invoice 1 is ada's, 2 and 4 are open to her, and 3 is hidden.
fn schema(name: &str) -> String {
    format!(
        r#"create schema "{name}"; set search_path = "{name}", public;
        create type state as enum ('open', 'paid');
        create function label() returns text language sql as $$ select '{name}' $$;
        create table customer (id int primary key, owner int, country_id int references country);
        create table invoice (
            id serial primary key, customer_id int not null references customer, state state, note text default '{name}'
        );
        insert into customer values (1, 1, 1), (2, 2, 1);
        insert into invoice (customer_id, state) values (1, 'paid'), (2, 'open'), (2, 'paid'), (2, 'open');
        reset search_path;"#
    )
}

async fn tenants(names: &[&str]) -> (Database, SecurityManager) {
    let schemas: String = ["model"].iter().chain(names).map(|name| schema(name)).collect();
    let shared = "create table country (id int primary key, name text); insert into country values (1, 'CH');";
    let database = Database::new(&format!("{shared} {schemas}")).await;
    let security = database.try_load(policy(RULES, CONFIG)).await.unwrap();
    (database, security)
}

fn ada() -> Principal {
    Principal::named("ada").user_id(1).attribute("state", "open")
}

fn handle(database: &Database, security: &SecurityManager, schema: &str) -> SecuredPool {
    security.context(ada().schema(schema)).secure(&database.pool)
}

const STATEMENTS: [&str; 7] = [
    "select * from invoice",
    "select max(id) from invoice",
    "delete from invoice where id = 1",
    "update invoice set note = 'x' where id = 1",
    "insert into invoice (customer_id, state) values (1, 'open')",
    "insert into invoice (customer_id) select 1",
    "with gone as (delete from invoice where id = 1) select 1 where false",
];

#[tokio::test]
async fn a_statement_never_touches_another_table_than_the_search_path_leads_to() {
    let (database, security) = tenants(&["t_a", "t_b"]).await;
    let mut connection = database.pool.acquire().await.unwrap().detach();
    let ruled = "create rule also_{0} as on {0} to model.invoice do also select 1 where false";
    let rules = ["insert", "update", "delete"].map(|event| ruled.replace("{0}", event)).join("; ");
    for migration in ["select", &rules] {
        database.run(migration).await;
        security.reload().await.unwrap();
        for (principal, own) in [(ada(), "model"), (ada().schema("t_a"), "t_a")] {
            let context = security.context(principal);
            for sql in STATEMENTS.iter().filter(|sql| migration == "select" || !sql.starts_with("with")) {
                for (astray, is_own) in [
                    ("select", true),
                    ("set local search_path = t_b", false),
                    ("create temp table invoice (id int)", false),
                ] {
                    run::<Postgres>(&mut connection, &format!("begin; set local search_path = {own}; {astray}")).await;
                    let ended = outcome(&mut context.secure(&mut connection), sql).await;
                    let wanted = if is_own { " rows" } else { "refused: the connection's search path leads to a" };
                    assert!(ended.contains(wanted), "{own}, {astray}: {sql}: {ended}");
                    run::<Postgres>(&mut connection, "rollback").await;
                }
            }
        }
    }
}

#[tokio::test]
async fn each_context_reads_and_writes_its_own_schema() {
    let (database, security) = tenants(&["t_a", "t_Big One"]).await;
    for name in ["t_a", "t_Big One", "model"] {
        let db = handle(&database, &security, name);
        let expected = format!("1,1,paid,{name}; 2,2,open,{name}; 4,2,NULL,{name}");
        assert_eq!(rows(&db, "select * from invoice order by id").await, expected);
        assert_eq!(outcome(&db, "select i, name from invoice i, country where state = 'open'::state").await, "1 rows");
        assert_eq!(
            rows(&db, &format!(r#"select "{name}".invoice.note, label() from "{name}".invoice where id = 1"#)).await,
            format!("{name},{name}")
        );
        assert_eq!(db.may_each("Invoice", [1, 2], &[Action::delete()]).await.unwrap(), [[true], [false]]);
        assert_eq!(
            db.prepare(AssertSqlSafe("select note from invoice").into_sql_str()).await.unwrap().columns()[0].name(),
            "note"
        );
        assert_eq!(
            rows(&database.pool, &db.context().secured_sql("select note from invoice limit 1").unwrap()).await,
            name
        );
        let filter = db.context().guard("entity", "Invoice").filter("delete").unwrap();
        let own = sea_query::Query::select().column("id").from((name, "invoice")).cond_where(filter).to_owned();
        assert!(own.to_string(sea_query::PostgresQueryBuilder).contains(&format!(r#""{name}"."customer""#)));

        let mut transaction = db.begin().await.unwrap();
        assert_eq!(
            rows(&mut *transaction, "insert into invoice (customer_id, note) values (2, 'new') returning id").await,
            "5"
        );
        assert_eq!(
            rows(&mut *transaction, "update invoice set note = default where id in (1, 5) returning note").await,
            format!("{name}; {name}")
        );
        assert_eq!(outcome(&mut *transaction, "delete from invoice where id in (1, 3)").await, "1 rows");
        transaction.commit().await.unwrap();
        assert_eq!(
            rows(&database.pool, &format!(r#"select id from "{name}".invoice order by id"#)).await,
            "2; 3; 4; 5"
        );
        for values in ["(generate_series(1, 2), 'a')", "(generate_series(1, 2), default)"] {
            assert_eq!(
                outcome(&db, &format!("insert into invoice (customer_id, note) values {values}")).await,
                "2 rows"
            );
        }
    }
}

#[tokio::test]
async fn no_context_reaches_another_tenants_schema() {
    let (database, security) = tenants(&["t_a", "t_b"]).await;
    assert_eq!(outcome(&handle(&database, &security, "t_b"), "select * from t_b.invoice").await, "3 rows");
    let db = handle(&database, &security, "t_a");
    for sql in
        ["select * from t_b.invoice", "delete from model.invoice", "select t_b.label()", "select 'open'::t_b.state"]
    {
        assert!(outcome(&db, sql).await.starts_with("refused: it names the schema"), "{sql}");
    }
    for schema in ["public", "", "pg_catalog", "t_a\".invoice --", "t_a'", &format!("t_{}", "a".repeat(62))] {
        assert!(
            outcome(&handle(&database, &security, schema), "select 1").await.contains("is no tenant's schema"),
            "{schema}"
        );
    }
    let without = security.context(ada()).secure(&database.pool);
    assert!(outcome(&without, "select * from t_b.invoice").await.starts_with("refused: the policy knows no table"));
}

#[tokio::test]
async fn a_schema_that_lacks_what_the_rules_need_is_an_error_that_names_it() {
    let (database, security) = tenants(&[]).await;
    for (number, (change, named)) in [
        (
            "alter table invoice drop constraint invoice_customer_id_fkey",
            "lacks the foreign key from (customer_id) to `t_0.customer`",
        ),
        ("drop table invoice", "the schema `t_1` has no table `invoice`"),
        ("alter table customer drop column owner", "need its column `owner`, which `t_2.customer` lacks"),
        ("alter table customer alter column owner type text", "`t_3.customer` has another kind of column `owner`"),
        (
            "alter table invoice alter column customer_id drop not null",
            "`t_4.invoice` lacks `NOT NULL` on (customer_id)",
        ),
        ("alter table invoice drop constraint invoice_pkey", "`t_5.invoice` lacks the primary key (id)"),
        ("create rule keep as on delete to invoice do instead nothing", "`t_6.invoice` has a rule"),
    ]
    .into_iter()
    .enumerate()
    {
        let name = format!("t_{number}");
        database.run(&format!("{} set search_path = {name}; {change}; reset search_path", schema(&name))).await;
        let db = handle(&database, &security, &name);
        for _ in 0..2 {
            let refusal = outcome(&mut *db.begin().await.unwrap(), "select id from invoice").await;
            assert!(refusal.starts_with("refused") && refusal.contains(named), "{change}: {refusal}");
        }
        database.run(&format!("drop schema {name} cascade; {}", schema(&name))).await;
        assert_eq!(rows(&db, "select count(*) from invoice").await, "3", "{change}");
    }
}

#[tokio::test]
async fn a_tenant_that_is_behind_or_ahead_of_the_template_still_works() {
    let (database, security) = tenants(&["t_old", "t_new"]).await;
    database
        .run("alter table t_old.invoice drop note; alter table t_new.invoice add due date, alter id type bigint")
        .await;
    assert_eq!(rows(&handle(&database, &security, "t_old"), "select * from invoice where id = 1").await, "1,1,paid");
    assert_eq!(
        rows(&handle(&database, &security, "t_new"), "select * from invoice where id = 1").await,
        "1,1,paid,t_new"
    );
}

#[tokio::test]
async fn the_model_holds_one_schema_however_many_there_are() {
    let (database, _) = tenants(&["t_a", "t_b"]).await;
    let folder = tempfile::TempDir::new().unwrap();
    std::fs::write(folder.path().join("module.acl"), RULES).unwrap();
    std::fs::write(folder.path().join("rowguard.toml"), CONFIG).unwrap();
    let (url, path) = (database.url(), folder.path().to_str().unwrap());
    let command =
        |args: &[&str]| crate::support::rowguard(&[args, &["--policy", path, "--database", &url]].concat(), "");

    assert_eq!(command(&["model", "--save"]).status, 0);
    let saved = std::fs::read_to_string(folder.path().join("rowguard.model.json")).unwrap();
    assert!(saved.contains(r#""model""#) && !saved.contains(r#""t_a""#));
    let asked = command(&[
        "query",
        "--schema",
        "t_b",
        "--as",
        "ada",
        "--user-id",
        "1",
        "--format",
        "csv",
        "select note from invoice",
    ]);
    assert_eq!(asked.stdout, "note\nt_b\n");
    assert_eq!(command(&["audit", "--schema", "t_b"]).status, 2);

    let error = database.try_load(policy("", "[tenants]\nschemas = 't_*'\ntemplate = 'modle'")).await.unwrap_err();
    assert!(error.to_string().contains("no tables in a schema `modle`"), "{error}");
}
