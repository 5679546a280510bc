//! The 22 TPC-H queries give what they give on the principal's copy.

use std::fmt::Display;

use rowguard::Principal;
use sqlx::{AssertSqlSafe, Executor, PgConnection};
use tpchgen::distribution::Distributions;
use tpchgen::generators::{
    CustomerGenerator, LineItemGenerator, NationGenerator, OrderGenerator, PartGenerator, PartSuppGenerator,
    RegionGenerator, SupplierGenerator,
};
use tpchgen::text::TextPool;

use super::answer::Answer;
use crate::support::Database;

const SCALE: f64 = 0.004;

const TABLES: &str = "
    create table region (r_regionkey int primary key, r_name char(25), r_comment text);
    create table nation (n_nationkey int primary key, n_name char(25), n_regionkey int, n_comment text);
    create table part (
        p_partkey int primary key, p_name text, p_mfgr char(25), p_brand char(10), p_type varchar(25), p_size int,
        p_container char(10), p_retailprice numeric(15, 2), p_comment text
    );
    create table supplier (
        s_suppkey int primary key, s_name char(25), s_address text, s_nationkey int, s_phone char(15),
        s_acctbal numeric(15, 2), s_comment text
    );
    create table partsupp (ps_partkey int, ps_suppkey int, ps_availqty int, ps_supplycost numeric(15, 2), ps_comment text);
    create table customer (
        c_custkey int primary key, c_name text, c_address text, c_nationkey int, c_phone char(15),
        c_acctbal numeric(15, 2), c_mktsegment char(10), c_comment text
    );
    create table orders (
        o_orderkey int primary key, o_custkey int, o_orderstatus char, o_totalprice numeric(15, 2), o_orderdate date,
        o_orderpriority char(15), o_clerk char(15), o_shippriority int, o_comment text
    );
    create table lineitem (
        l_orderkey int, l_partkey int, l_suppkey int, l_linenumber int, l_quantity numeric(15, 2),
        l_extendedprice numeric(15, 2), l_discount numeric(15, 2), l_tax numeric(15, 2), l_returnflag char,
        l_linestatus char, l_shipdate date, l_commitdate date, l_receiptdate date, l_shipinstruct char(25),
        l_shipmode char(10), l_comment text, primary key (l_orderkey, l_linenumber)
    );
    create index on lineitem (l_partkey); create index on orders (o_custkey); create index on partsupp (ps_partkey);";

const RELATIONS: &str = "
    alter table orders add foreign key (o_custkey) references customer;
    alter table lineitem add foreign key (l_orderkey) references orders;
    alter table partsupp add foreign key (ps_partkey) references part;";

const RULES: &str = r#"
    entity(Region): grant access(read);
    entity(Nation): grant access(read) unless n_name == "JAPAN";
    entity(Part): grant access(read) if p_size > 2;
    entity(Supplier): grant access(read) if s_acctbal > 0;
    entity(Partsupp): grant access(read) if relPart.p_size > 2 and ps_availqty > 500;
    entity(Customer): grant access(read) if c_mktsegment != principal.rival;
    entity(Orders): grant access(read) if relCustomer.c_mktsegment != principal.rival or o_totalprice < 50000;
    entity(Lineitem):
        grant access(read) if relOrders.o_totalprice > 30000;
        deny access if l_linenumber == 7;
    entityPath(Supplier, s_address, s_phone): deny access if s_suppkey < 20;
    entityPath(Customer, c_phone, c_acctbal): deny access if c_nationkey < 4;
    entityPath(Lineitem, l_extendedprice): deny access if l_quantity < 3;
    entityPath(Lineitem, l_discount): deny access if l_tax == 0;"#;

/// Makes the copy from all rows, by what `RULES` say.
const HIDE: &str = "
    delete from lineitem using orders where l_orderkey = o_orderkey and (o_totalprice <= 30000 or l_linenumber = 7);
    delete from orders using customer where o_custkey = c_custkey and c_mktsegment = 'MACHINERY' and o_totalprice >= 50000;
    delete from customer where c_mktsegment = 'MACHINERY';
    delete from partsupp using part where ps_partkey = p_partkey and (p_size <= 2 or ps_availqty <= 500);
    delete from part where p_size <= 2;
    delete from supplier where s_acctbal <= 0;
    delete from nation where n_name = 'JAPAN';
    update supplier set s_address = null, s_phone = null where s_suppkey < 20;
    update customer set c_phone = null, c_acctbal = null where c_nationkey < 4;
    update lineitem set l_extendedprice = null where l_quantity < 3;
    update lineitem set l_discount = null where l_tax = 0;";

/// The values of each query's `:1`, `:2` and so on, chosen so that it finds rows at this scale.
const VALUES: [&str; 22] = [
    "90",
    "15|N|AMERICA",
    "BUILDING|1995-03-15",
    "1993-07-01",
    "AMERICA|1994-01-01",
    "1994-01-01|0.06|24",
    "PERU|CANADA",
    "PERU|AMERICA|ECONOMY ANODIZED STEEL",
    "green",
    "1993-10-01",
    "PERU|0.001",
    "MAIL|SHIP|1994-01-01",
    "special|requests",
    "1995-09-01",
    "1996-01-01",
    "Brand#45|MEDIUM POLISHED|49|14|23|45|19|3|36|1",
    "Brand#13|JUMBO PKG",
    "220",
    "Brand#12|Brand#23|Brand#34|1|10|20",
    "f|1994-01-01|PERU",
    "PERU",
    "13|31|23|29|30|18|17",
];

fn query(number: usize) -> String {
    let mut sql = tpchgen::q_and_a::queries::query(number as i32).unwrap().replace("day (3)", "day");
    let values: Vec<_> = VALUES[number - 1].split('|').collect();
    for (place, value) in values.iter().enumerate().rev() {
        sql = sql.replace(&format!(":{}", place + 1), value);
    }
    // Query 15 comes as a view, a query on it, and a `DROP VIEW`.
    match sql.replace("revenue:s", "revenue").split(';').collect::<Vec<_>>()[..] {
        [view, select, _, _] => {
            let (name, body) = view.split_once(" as").unwrap();
            format!("{} as ({body}) {select}", name.replace("create view", "with"))
        }
        _ => sql,
    }
}

async fn fill(connection: &mut PgConnection, table: &str, rows: impl Iterator<Item = impl Display>) {
    let text: String = rows.map(|row| format!("{}\n", row.to_string().trim_end_matches('|'))).collect();
    let mut copy = connection.copy_in_raw(&format!("copy public.{table} from stdin (delimiter '|')")).await.unwrap();
    copy.send(text.as_bytes()).await.unwrap();
    copy.finish().await.unwrap();
    connection.execute(AssertSqlSafe(format!("insert into copy.{table} table public.{table}"))).await.unwrap();
}

async fn generate(to: &mut PgConnection) {
    let spread = Distributions::static_default();
    // The default pool of text takes 300 MB.
    let text = &TextPool::new(100_000, spread);
    fill(to, "region", RegionGenerator::new_with_distributions_and_text_pool(spread, text).iter()).await;
    fill(to, "nation", NationGenerator::new_with_distributions_and_text_pool(spread, text).iter()).await;
    fill(to, "partsupp", PartSuppGenerator::new_with_text_pool(SCALE, 1, 1, text).iter()).await;
    macro_rules! scaled {
        ($($table:literal $generator:ident),*) => {$(
            fill(to, $table, $generator::new_with_distributions_and_text_pool(SCALE, 1, 1, spread, text).iter()).await;
        )*};
    }
    scaled!("part" PartGenerator, "supplier" SupplierGenerator, "customer" CustomerGenerator);
    scaled!("orders" OrderGenerator, "lineitem" LineItemGenerator);
}

#[tokio::test]
async fn all_queries_give_what_they_give_on_the_copy() {
    let database = Database::new(TABLES).await;
    let mut copy = database.pool.acquire().await.unwrap().detach();
    copy.execute(AssertSqlSafe(format!("create schema copy; set search_path = copy; set jit = off; {TABLES}")))
        .await
        .unwrap();
    generate(&mut copy).await;
    copy.execute(HIDE).await.unwrap();
    database.run(&format!("{RELATIONS} analyze")).await;
    let context = database.load(RULES).await.context(Principal::named("ann").attribute("rival", "MACHINERY"));
    let mut real = database.pool.acquire().await.unwrap();
    real.execute("set jit = off").await.unwrap();

    let mut idle = Vec::new();
    for number in 1..=22 {
        let sql = || AssertSqlSafe(query(number));
        let expected = Answer::of(copy.fetch_all(sql()).await);
        assert_eq!(Answer::of(context.secure(&mut *real).fetch_all(sql()).await), expected, "query {number}");
        if !expected.has_rows() || Answer::of(real.fetch_all(sql()).await) == expected {
            idle.push((number, expected));
        }
    }
    assert!(idle.is_empty(), "these queries find nothing, or nothing that the rules hide: {idle:?}");
}
