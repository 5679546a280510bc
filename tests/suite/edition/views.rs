//! Views follow their tables.

use rowguard::{Action, Principal};

use super::{SECOND, secured};
use crate::support::{Database, Engine, on_both, outcome, policy, rows};

const ORDERS: &str = "
    create table orders (id integer primary key, tenant_id int, month int, total int, margin int, code text);
    insert into orders values (1, 1, 1, 10, 1, '1'), (2, 2, 1, 500, 50, 'secret'), (3, 1, 2, 7, 2, '3');
    create view monthly as select month, sum(total) as total, sum(margin) as margin from orders group by month;
    create view large as select * from monthly where total > 8;
    create view renamed (number, amount, gain, code) as select id, total, margin, code from orders;
    create view market as select count(*) as orders from orders;";
const RULES: &str =
    "entity(Orders): grant access if tenant_id == principal.tenant; entityPath(Orders, margin): deny access if id > 1;";

on_both!(a_view_shows_its_definition_on_the_visible_copy);

async fn a_view_shows_its_definition_on_the_visible_copy<DB: Engine>() {
    let database = Database::<DB>::create(ORDERS).await;
    let db = secured(&database, RULES, SECOND).await;
    for (sql, expected) in [
        ("select * from monthly order by month", "1,10,1; 2,7,NULL"),
        ("select month from large", "1"),
        ("select number, amount, gain from renamed where gain is null or number = 2", "3,7,NULL"),
        ("select number from renamed where cast(code as int) > 0 and abs(amount) > 0 order by 1", "1; 3"),
        ("select o.id, m.total from orders o left join large m on m.month = o.month order by 1", "1,10; 3,NULL"),
        ("with orders as (select 1 as id) select orders from market", "2"),
        ("select id from orders o where exists (select 1 from renamed where number = o.id and amount > 8)", "1"),
        ("update orders set total = (select orders from market) where id = 1 returning total", "2"),
    ] {
        assert_eq!(rows(&db, sql).await, expected, "{sql}");
    }
    assert_eq!(rows(&secured(&database, RULES, "").await, "select * from monthly").await, "");
}

on_both!(a_views_own_rules_only_narrow_unless_it_is_trusted);

async fn a_views_own_rules_only_narrow_unless_it_is_trusted<DB: Engine>() {
    let database = Database::<DB>::create(ORDERS).await;
    let trusted = format!("{SECOND} [entity.Monthly]\ntrusted = true");
    for (own, config, expected) in [
        ("entity(Monthly): grant access(read);", SECOND, ["1,10; 2,7", "1,10"]),
        ("entity(Monthly): grant access(read) to finance;", SECOND, ["", ""]),
        ("entity(Mon*): grant access(read) if month == 2;", SECOND, ["2,7", ""]),
        ("entity(Monthly): deny access if month == 2;", SECOND, ["1,10", "1,10"]),
        ("entity(*): grant access(read) to admin;", SECOND, ["1,10; 2,7", "1,10"]),
        ("entity(Monthly): grant delete to admin;", SECOND, ["1,10; 2,7", "1,10"]),
        ("entity(*): deny access; entity(Orders): grant if tenant_id == 1;", SECOND, ["1,10; 2,7", "1,10"]),
        ("entityPath(Monthly, total): deny access if month == 1;", SECOND, ["1,NULL; 2,7", ""]),
        ("entity(Monthly): grant access(read);", &trusted, ["1,510; 2,7", "1,510"]),
        ("", &trusted, ["", ""]),
    ] {
        let db = secured(&database, &format!("{RULES} {own}"), config).await;
        for (view, expected) in ["monthly", "large"].into_iter().zip(expected) {
            assert_eq!(
                rows(&db, &format!("select month, total from {view} order by 1")).await,
                expected,
                "{own} {view}"
            );
        }
    }
    let db =
        secured(&database, &format!("{RULES} entityPath(Renamed, amount): deny access if number == 1;"), SECOND).await;
    let masked = "select number from renamed where amount is null and abs(number) > 0 and cast(code as int) > 0";
    assert_eq!(rows(&db, masked).await, "1");
}

on_both!(what_a_view_computes_fails_on_no_hidden_row);

async fn what_a_view_computes_fails_on_no_hidden_row<DB: Engine>() {
    let fails = DB::either("cast(code as int)", "json_extract(code, '$')");
    let database = Database::<DB>::create(&format!(
        "{ORDERS} create table tenant (id integer primary key, open boolean); insert into tenant values (1, true), (2, false);
         create view coded as select id, {fails} as n from orders; create view odd as select id from orders where {fails} > 1;"
    ))
    .await;
    let rules = "entity(Orders): grant access if exists(Tenant where pk == this.tenant_id and open);";
    for (own, sql) in [
        ("", "select id from coded where n > 1"),
        ("", "select id from odd"),
        ("entity(Coded): grant access(read) if n != null and id > 1;", "select id from coded"),
        ("entityPath(Coded, id): deny access if n == null;", "select id from coded where id > 1"),
    ] {
        assert_eq!(rows(&secured(&database, &format!("{rules} {own}"), SECOND).await, sql).await, "3", "{own} {sql}");
    }
}

on_both!(a_definition_that_changes_shows_no_more_than_the_rules_allow);

async fn a_definition_that_changes_shows_no_more_than_the_rules_allow<DB: Engine>() {
    let database = Database::<DB>::create(ORDERS).await;
    let security = database.try_load(policy(RULES, SECOND)).await.unwrap();
    let db = security.context(Principal::named("ada").attribute("tenant", 1)).secure(&database.pool);
    database.run("drop view market; create view market as select sum(margin) as orders from orders").await;
    assert_eq!(rows(&db, "select * from market").await, "2");
    assert!(security.reload_if_migrated().await.unwrap());
    assert_eq!(rows(&db, "select * from market").await, "1");
}

#[tokio::test]
async fn a_view_that_cannot_be_secured_is_refused_by_name() {
    let database = Database::new(&format!(
        "{ORDERS} create function everything() returns bigint language sql as 'select sum(total) from orders';
         create view sneaky as select everything() as total; create view above as select * from sneaky;
         create view catalog as select relname from pg_class; create materialized view kept as select sum(total) from orders;"
    ))
    .await;
    let db = secured(&database, &format!("{RULES} entity(Renamed): grant access, delete;"), SECOND).await;
    for (sql, view) in [
        ("select * from above", "Sneaky"),
        ("select * from catalog", "Catalog"),
        ("update renamed set amount = 0", "Renamed"),
        ("delete from renamed", "Renamed"),
    ] {
        let ending = outcome(&db, sql).await;
        assert!(
            ending.starts_with(&format!("refused: the view `{view}`")) && ending.contains("trusted = true"),
            "{ending}"
        );
    }
    assert!(db.may("Renamed", 2, Action::read()).await.is_err());
    assert!(db.context().guard("entity", "Monthly").check("read").is_err());
    assert_eq!(rows(&db, "select * from kept").await, "");

    let config = format!("{SECOND} entity.Sneaky.trusted = true");
    let db = secured(&database, &format!("{RULES} entity(Sneaky, Kept): grant access(read);"), &config).await;
    assert_eq!(rows(&db, "select * from above, kept").await, "517,517");
    let asking = database.try_load(policy("entity(Orders): grant if exists(Monthly where may(read));", SECOND)).await;
    assert!(asking.unwrap_err().to_string().contains("`may` cannot ask about the view `Monthly`"));
}

#[tokio::test]
async fn a_read_through_views_is_shaped_as_one_of_their_table_and_keeps_its_index() {
    let database = Database::new(&format!(
        "{ORDERS} insert into orders select n, n % 50, n % 5000, n, n, n::text from generate_series(4, 30000) n;
         create index on orders (month); create index on orders (tenant_id);
         create view again as select r.number as k, r.code, r.amount * 2 as twice from renamed r; analyze;"
    ))
    .await;
    let db = secured(&database, RULES, SECOND).await;
    for (sql, index) in [
        ("select * from again where k = 51", "orders_pkey"),
        ("select * from again where k = 51 and code::int > 0", "orders_pkey"),
        ("select * from monthly where month = 51 and 100 / total > 0", "orders_month_idx"),
        ("select * from again where k > 100 order by k limit 3", "CTE rg_head"),
    ] {
        let plan = rows(&database.pool, &format!("explain {}", db.context().secured_sql(sql).unwrap())).await;
        assert!(plan.contains(index) && !plan.contains("Seq Scan"), "{sql}\n{plan}");
    }
    assert_eq!(rows(&db, "select k from again where k > 100 order by k limit 3").await, "101; 151; 201");

    let mut transaction = db.begin().await.unwrap();
    assert_eq!(rows(&mut *transaction, "select k from again where code::int = 51 for update").await, "51");
    let locked = "select id from orders except select * from (select id from orders for update skip locked) free";
    assert_eq!(rows(&database.pool, locked).await, "51");
}

#[tokio::test]
async fn a_view_in_a_tenants_schema_reads_that_tenants_tables() {
    let schema = |name: &str, total: u32| {
        format!(
            "create schema {name}; create table {name}.orders (id int primary key, total int);
             create view {name}.sums as select sum(total) from {name}.orders; insert into {name}.orders values (1, {total}), (2, 900);"
        )
    };
    let database = Database::new(&[schema("t_0", 0), schema("t_1", 10), schema("t_2", 20)].concat()).await;
    let config = format!("{SECOND} [tenants]\nschemas = 't_*'\ntemplate = 't_0'");
    let security = database.try_load(policy("entity(Orders): grant access if id == 1;", &config)).await.unwrap();
    for (schema, expected) in [("t_1", "10"), ("t_2", "20")] {
        let db = security.context(Principal::named("ada").schema(schema)).secure(&database.pool);
        assert_eq!(rows(&db, "select * from sums").await, expected);
    }
}
