//! Cycles, odd JSON and hostile patterns make nothing fail or hang, and indexes serve what they can.

use rowguard::Principal;
use serde_json::json;

use crate::acl::{assert_each, assert_rows};
use crate::support::{Database, Engine, on_both, policy, rows, try_lines};

fn ada() -> Principal {
    Principal::named("ada").user_id(1)
}

/// For each `(condition, sure, never)`, the rows of `t` that a grant on it shows, and that a deny on it leaves.
async fn assert_truths<DB: Engine>(setup: &str, config: &str, principal: Principal, cases: &[(&str, &str, &str)]) {
    let (database, mut outcomes) = (Database::<DB>::create(setup).await, Vec::new());
    for (condition, sure, never) in cases {
        for (rules, expected) in
            [(format!("grant if {condition};"), sure), (format!("grant; deny if {condition};"), never)]
        {
            let security = database.try_load(policy(&format!("entity(T): {rules}"), config)).await.unwrap();
            let db = security.context(principal.clone()).secure(&database.pool);
            for read in ["", "where id between 1 and 99"] {
                let found = try_lines(&db, &format!("select id from t {read} order by id")).await;
                outcomes.push((
                    rules.clone(),
                    found.map_or_else(|error| error.to_string(), |ids| ids.join(" ")),
                    expected,
                ));
            }
        }
    }
    assert_each(outcomes);
}

on_both!(
    a_walk_ends_on_a_cycle,
    json_that_cannot_be_read_is_unknown,
    no_pattern_fails,
    a_list_of_any_length_has_the_same_sql
);

async fn a_walk_ends_on_a_cycle<DB: Engine>() {
    let setup = "create table t (tenant int, id int, up int, owner int, primary key (tenant, id), foreign key (tenant, up) references t);
        create table edge (tenant int, from_id int, to_id int, foreign key (tenant, from_id) references t, foreign key (tenant, to_id) references t);
        insert into t values (1, 1, 3, 1), (1, 2, 1, 0), (1, 3, 2, 0), (1, 4, 5, 0), (1, 5, 4, 0), (1, 6, 6, 0), (2, 2, 2, 0);
        insert into edge values (1, 4, 5), (1, 4, 6), (1, 5, 1), (1, 6, 1), (1, 1, 4);";
    let cases = [
        ("relUp*.owner == principal.user_id", "1 2 3", "2 4 5 6"),
        ("count(relUp*) == 2", "4 5", "1 2 2 3 6"),
        ("relTo*.owner == principal.user_id", "1 4 5 6", "2 2 3"),
        ("count(relTo*) == 4", "1 4 5 6", "2 2 3"),
        ("exists(relTo* where up == this.id and owner == 0)", "2 4 5 6", "1 2 3"),
    ];
    assert_truths::<DB>(setup, "", ada(), &cases).await;
    let database = Database::<DB>::create(setup).await;
    for (relation, expected) in [("relUp", "1; 2; 3"), ("relT_up", "1; 2; 3"), ("relTo", "1; 4; 5; 6")] {
        let db = database
            .secured(&format!("entity(T): grant if owner == principal.user_id or may(read, {relation});"), ada())
            .await;
        for read in ["", "where tenant = 1 and id between 1 and 9"] {
            assert_eq!(rows(&db, &format!("select id from t {read} order by id")).await, expected, "{relation}");
        }
    }
}

async fn json_that_cannot_be_read_is_unknown<DB: Engine>() {
    let odd = DB::either(
        [r#"'{"a": "ada", "b": "\u0000"}'"#, r#"'{"a": "ada", "b": "\ud800"}'"#, r#"'{"a": "ada", "b": 1e999999}'"#],
        ["'{\"a\": \"ada\"'", "x'00ff'", r#"'{"a": "ada\u0000b"}'"#],
    );
    let setup = format!(
        r#"create table t (id int primary key, meta json);
           insert into t values (1, '{{"a": "ada", "b": "\ud83d\ude00 \\u0000 e12345"}}'), (2, '{{"a": "bob"}}'), (3, {}), (4, {}), (5, {});"#,
        odd[0], odd[1], odd[2]
    );
    assert_truths::<DB>(&setup, "", ada(), &[("meta.a == principal.name", "1", "2"), ("meta.a glob 'ad?'", "1", "2")])
        .await;
}

#[tokio::test]
async fn sqlites_array_may_be_anything() {
    let setup = r#"create table t (id integer primary key, ids text);
        insert into t values (1, '[1]'), (2, '[2]'), (3, '[1'), (4, '{"a": 1}'), (5, '[true]'), (6, '["1", [1]]'), (7, null), (8, '1');"#;
    let cases = [("principal.user_id in ids", "1", "2 7"), ("count(ids) == 1", "1 2 5", "6 7")];
    assert_truths::<sqlx::Sqlite>(setup, "entity.T.types.ids = 'integer[]'", ada(), &cases).await;
}

async fn no_pattern_fails<DB: Engine>() {
    let (text, stars, long) = ("a".repeat(300), "*a".repeat(100) + "b", "[".repeat(30_000));
    let setup = format!(
        r"create table t (id int primary key, name text, pattern text);
          insert into t values (1, 'a\', 'a\'), (2, '{text}', '{stars}'), (3, '{long}', '{long}'), (4, 'é%', '?%'), (5, 'ab', '[a]_');"
    );
    let principal = ada().attribute("patterns", json!([stars, "a\\", "*".repeat(5000) + "%", "[a-z]?"]));
    let cases = [("name glob pattern", "1 4", "2 5"), ("name glob principal.patterns", "1 4", "2 3 5")];
    assert_truths::<DB>(&setup, "", principal, &cases).await;
}

async fn a_list_of_any_length_has_the_same_sql<DB: Engine>() {
    let database =
        Database::<DB>::create("create table t (id int primary key); insert into t values (1), (40000), (50000)").await;
    let security =
        database.load("entity(T): grant if exists(principal.orgs where id == this.id and role == 'admin');").await;
    for (length, expected) in [(1, "1"), (40_000, "1; 40000")] {
        let orgs: Vec<_> = (1..=length).map(|id| json!({"id": id, "role": "admin"})).collect();
        let db = security.context(ada().attribute("orgs", orgs)).secure(&database.pool);
        let ids = sqlx::query("select id from t order by id");
        let found = sqlx::Executor::fetch_all(&db, ids).await.unwrap();
        let found: Vec<_> = found.iter().map(|row| crate::support::Cells::integer(row, 0).to_string()).collect();
        assert_eq!(found.join("; "), expected);
    }
}

#[tokio::test]
async fn arrays_of_each_type_compare_by_their_items() {
    let database = Database::new(
        "create type mood as enum ('sad', 'glad'); create extension citext; create domain ids as int8[];
         create table t (id int primary key, moods mood[], keys uuid[], days date[], mails citext[], big ids, grid int2[][]);
         insert into t values (1, '{glad}', '{00000000-0000-0000-0000-000000000001}', '{2030-01-01}', '{ADA}', '{1}', '{{5},{1}}'),
                              (2, '{sad}', '{}', '{2020-01-01}', '{bob}', '{2}', '{{2}}');",
    )
    .await;
    let principal = ada().attribute("key", "00000000-0000-0000-0000-000000000001").attribute("moods", ["glad"]);
    let conditions = [
        "'glad' in moods",
        "moods in principal.moods",
        "moods > 'sad'",
        "principal.key in keys",
        "days > now",
        "principal.name in mails",
        "principal.user_id in big",
        "principal.user_id in grid",
    ];
    assert_rows(&database, "", &principal, &conditions.map(|condition| ("T", "t", condition, "1"))).await;
}

#[tokio::test]
async fn arrays_and_json_use_their_gin_indexes() {
    let database = Database::new(
        "create table t (id int primary key, editors int[], tags varchar[], meta jsonb, other jsonb);
         insert into t select n, array[n], array['t' || n], jsonb_build_object('a', jsonb_build_object('b', n)),
             jsonb_build_object('list', jsonb_build_array(n)) from generate_series(1, 20000) n;
         create index on t using gin (editors); create index on t using gin (tags);
         create index on t using gin (meta); create index on t using gin (other jsonb_path_ops); analyze;",
    )
    .await;
    for (condition, column) in [
        ("principal.user_id in editors", "editors"),
        ("tags in principal.tags", "tags"),
        ("meta.a.b == principal.user_id", "meta"),
        ("meta.a.b in principal.ids", "meta"),
        ("principal.user_id in other.list", "other"),
    ] {
        let principal = ada().attribute("tags", ["t1"]).attribute("ids", [1]);
        let db = database.secured(&format!("entity(T): grant if {condition};"), principal).await;
        assert_eq!(rows(&db, "select id from t").await, "1");
        let plan =
            rows(&database.pool, &format!("explain {}", db.context().secured_sql("select id from t").unwrap())).await;
        assert!(plan.contains(&format!("Bitmap Index Scan on t_{column}_idx")), "{plan}");
    }
}

#[tokio::test]
async fn a_mask_has_its_columns_length_and_scale_unless_it_is_longer() {
    let database = Database::new(
        "create table t (id int primary key, card varchar(12), pin varchar(5), note varchar(3), sum numeric(5, 2));
         insert into t values (1, '123456789012', '12345', 'abc', 1.5);",
    )
    .await;
    let rules = "entity(T): grant;
        entityPath(T, card, pin): mask as last(4);
        entityPath(T, note): mask as 'withheld';
        entityPath(T, sum): mask as 0;";
    let db = database.secured(rules, ada()).await;
    assert_eq!(rows(&db, "select card, pin, note, sum::text from t").await, "****9012,****2345,withheld,0.00");
    let walk = "with recursive w as (select 'a'::varchar(12) as card, 1::numeric(5, 2) as sum union select t.card, t.sum from w, t)
                select count(*) from w";
    assert_eq!(rows(&db, walk).await, "2");
}

#[tokio::test]
async fn no_mask_shows_beside_an_aggregate_of_no_rows() {
    let setup =
        "create table t (id int primary key, n int); create view v as select * from t; insert into t values (1, 5);";
    let database = Database::<sqlx::Sqlite>::create(setup).await;
    let rules = policy(
        "entity(T, V): grant; entityPath(T, n): mask as 2; entityPath(V, n): mask as 2;",
        "entity.V.key = ['id']",
    );
    let db = database.try_load(rules).await.unwrap().context(ada()).secure(&database.pool);
    for table in ["t", "v"] {
        assert_eq!(rows(&db, &format!("select count(*), n is null from {table} where id > 1")).await, "0,1");
        assert_eq!(rows(&db, &format!("select count(*), n from {table}")).await, "1,2");
    }
}
