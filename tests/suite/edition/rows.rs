//! What a write leaves, and values that stay.

use rowguard::{Decision, PolicySource, Principal, SecurityManager};
use serde_json::json;

use super::{SECOND, expect, secured};
use crate::support::{Database, Engine, on_both, policy};

const CARS: &str = "
    create table car (
        id integer primary key, owner int, name text, sold boolean not null default false, plan text default 'free', pin text,
        note text
    );
    insert into car values (1, 1, 'a', false, 'free', 'p', ''), (2, 2, 'b', false, 'free', 'q', ''), (3, 1, 'c', false, null, 'r', '');";
const OWN: &str = "entityManager(Car): grant create;
    entity(Car): grant access(read); grant access if owner == principal.user_id and not sold;";
const LEFT: &str = "denied: save Car";

on_both!(a_row_leaves_its_writers_reach_only_by_a_grant_of_save);

async fn a_row_leaves_its_writers_reach_only_by_a_grant_of_save<DB: Engine>() {
    let database = Database::<DB>::create(CARS).await;
    let cases = [
        ("insert into car (id, owner) values (4, 1)", "1 rows", "1 rows"),
        ("insert into car (id, owner) values (4, 1), (5, 2)", "2 rows", LEFT),
        ("insert into car (id) values (4)", "1 rows", LEFT),
        ("update car set name = 'x' where owner = 1", "2 rows", "2 rows"),
        ("update car set owner = 2 where id = 1", "1 rows", LEFT),
        ("update car set sold = true where id = 1", "1 rows", LEFT),
        ("insert into car (id, owner) values (4, 1); update car set owner = 2 where id = 4", "1 rows", LEFT),
        ("insert into car (id, owner) values (1, 1) on conflict (id) do update set owner = 2", "1 rows", LEFT),
        ("insert into car (id, owner) values (1, 2) on conflict (id) do update set name = 'x'", "1 rows", "1 rows"),
        ("insert into car (id, owner) values (4, 2) on conflict (id) do update set name = 'x'", "1 rows", LEFT),
    ];
    expect(&database, OWN, &cases).await;

    let selling =
        format!("{OWN} grant save if sold and old.owner == owner; grant save if old == null and owner == null;");
    let cases = [
        ("update car set sold = true where id = 1", "1 rows", "1 rows"),
        ("update car set sold = true, owner = 2 where id = 1", "1 rows", LEFT),
        ("insert into car (id, owner, sold) values (4, 1, true)", "1 rows", LEFT),
        ("insert into car (id) values (4); update car set name = 'x' where id = 4", "1 rows", "1 rows"),
        ("insert into car (id) values (4); update car set owner = 2 where id = 4", "1 rows", LEFT),
        ("update car set owner = null where id = 1", "1 rows", LEFT),
    ];
    expect(&database, &selling, &cases).await;
}

on_both!(an_update_needs_again_just_what_permitted_it);

async fn an_update_needs_again_just_what_permitted_it<DB: Engine>() {
    let database = Database::<DB>::create(CARS).await;
    let rules = format!(
        "{OWN} entityPath(Car, note): grant access if note != 'closed'; entityPath(Car, name): deny access(write) if plan == 'gold';"
    );
    let cases = [
        ("update car set note = 'seen' where id = 2", "1 rows", "1 rows"),
        ("update car set note = 'closed' where id = 2", "1 rows", LEFT),
        ("update car set note = 'closed' where id = 1", "1 rows", "1 rows"),
        ("update car set note = 'seen', owner = owner where id = 2", "denied", "1 rows"),
        ("update car set note = 'seen', owner = 2 where id = 1", "1 rows", LEFT),
        ("update car set plan = 'gold', name = name where owner = 1", "2 rows", "2 rows"),
        ("update car set plan = 'gold', name = 'a' where id = 1", "1 rows", "1 rows"),
        ("update car set plan = 'gold', name = 'a' where owner = 1", "2 rows", LEFT),
    ];
    expect(&database, &rules, &cases).await;
}

on_both!(a_value_that_stays_needs_no_permission_unless_it_is_masked);

async fn a_value_that_stays_needs_no_permission_unless_it_is_masked<DB: Engine>() {
    let database = Database::<DB>::create(CARS).await;
    let rules = format!("{OWN} entityPath(Car, plan): deny access(write); entityPath(Car, pin): deny access;");
    let (plan, pin) = ("denied: access(write) Car.plan", "denied: access(write) Car.pin");
    let cases = [
        ("update car set name = 'x', plan = coalesce(null, plan) where owner = 1", plan, "2 rows"),
        ("update car set plan = 'free' where id = 1", plan, "1 rows"),
        ("update car set plan = 'free' where owner = 1", plan, plan),
        ("update car set plan = 'FREE' where id = 1", plan, plan),
        ("update car set plan = null where id = 1", plan, plan),
        ("update car set plan = plan where id = 2", plan, plan),
        ("update car set name = name where id = 2", "denied", "denied"),
        ("update car set pin = 'p' where id = 1", pin, pin),
        ("update car set pin = pin where id = 1", pin, pin),
        (
            "insert into car (id, owner) values (1, 1) on conflict (id) do update set plan = excluded.plan",
            plan,
            "1 rows",
        ),
    ];
    expect(&database, &rules, &cases).await;
}

on_both!(a_value_stays_under_a_rule_that_reads_it_of_other_rows);

async fn a_value_stays_under_a_rule_that_reads_it_of_other_rows<DB: Engine>() {
    let database = Database::<DB>::create(CARS).await;
    let rules = |plan: &str| {
        format!(
            "{OWN} entityPath(Car, plan): deny access(write) unless exists(Car where owner == 1 and plan == '{plan}');"
        )
    };
    let plan = "denied: access(write) Car.plan";
    let cases = [
        ("update car set name = 'x', plan = coalesce(null, plan) where id = 1", plan, "1 rows"),
        (
            "insert into car (id, owner) values (1, 1) on conflict (id) do update set plan = excluded.plan",
            plan,
            "1 rows",
        ),
        ("update car set plan = 'gold' where id = 1", plan, plan),
    ];
    expect(&database, &rules("gold"), &cases).await;
    let cases = [
        ("update car set plan = 'gold' where id = 3", "1 rows", "1 rows"),
        ("update car set plan = 'gold' where id = 1", "1 rows", LEFT),
        ("update car set plan = 'free' where owner = 1", "2 rows", "2 rows"),
        ("update car set plan = 'gold' where owner = 1", "2 rows", LEFT),
    ];
    expect(&database, &rules("free"), &cases).await;
}

#[tokio::test]
async fn only_the_very_same_value_stays() {
    let database = Database::new(
        "create extension citext; create domain code as varchar(4);
         create table t (id int primary key, a citext, b numeric(5, 2), c json, d int[], e interval, f code, g float8);
         insert into t values (1, 'Ab', 1.5, '{\"x\": 1}', '{1,2}', '1 day', 'ab', 0);",
    )
    .await;
    let rules = "entity(T): grant access; entityPath(T, a, b, c, d, e, f, g): deny access(write);";
    let same = "update t set a = 'Ab', b = 1.5, c = c, d = '{1,2}', e = '1 day', f = 'ab', g = 0";
    let changes = ["a = 'ab'", "b = 1.51", "c = '{\"x\":1}'", "d[1] = 3", "e = '24 hours'", "f = 'ab '", "g = '-0'"];
    let changes = changes.map(|change| format!("update t set {change}"));
    let cases: Vec<_> =
        changes.iter().map(|sql| (&**sql, "denied", "denied")).chain([(same, "denied", "1 rows")]).collect();
    expect(&database, rules, &cases).await;
}

on_both!(a_value_that_a_trigger_sets_is_judged_too);

async fn a_value_that_a_trigger_sets_is_judged_too<DB: Engine>() {
    let trigger = DB::either(
        "create function give() returns trigger language plpgsql as 'begin new.owner = 2; return new; end';
         create trigger give before update on car for each row when (new.name = 'gift') execute function give();",
        "create trigger give after update on car when new.name = 'gift' begin update car set owner = 2 where id = new.id; end;",
    );
    let database = Database::<DB>::create(&format!("{CARS} {trigger}")).await;
    let cases = [
        ("update car set name = 'gift' where id = 1", "1 rows", LEFT),
        ("update car set name = 'x' where id = 1", "1", "1"),
    ];
    expect(&database, OWN, &cases).await;
}

on_both!(a_row_does_not_earn_the_right_to_be_left);

async fn a_row_does_not_earn_the_right_to_be_left<DB: Engine>() {
    let database = Database::<DB>::create(
        "create table team (id integer primary key);
         create table member (id integer primary key, team_id int references team, user_id int, role text);
         insert into team values (1), (2); insert into member values (1, 1, 1, 'admin'), (2, 2, 2, 'admin'), (3, 1, 3, 'plain');",
    )
    .await;
    let rules = "entityManager(Team, Member): grant create; entity(Team): grant access(read); grant save if old == null;
        entity(Member): grant access if exists(relTeam.relMember where user_id == principal.user_id and role == 'admin');";
    let left = "denied: save Member";
    let cases = [
        ("insert into member values (9, 1, 4, 'plain')", "1 rows", "1 rows"),
        ("insert into member values (9, 2, 1, 'admin')", "1 rows", left),
        ("update member set team_id = 2 where id = 1", "1 rows", left),
        ("update member set role = 'plain' where id = 1", "1 rows", left),
        ("update member set role = 'admin' where team_id = 1", "2 rows", "2 rows"),
        ("insert into team values (3); insert into member values (9, 3, 1, 'admin')", "1 rows", "1 rows"),
    ];
    expect(&database, rules, &cases).await;
}

#[tokio::test]
async fn a_denial_says_which_rule_would_allow_the_write() {
    let database = Database::new(CARS).await;
    let db = secured(&database, &OWN.replace("grant create;", "grant create to staff;"), SECOND).await;
    for (sql, expected) in [
        (
            "update car set owner = 2 where id = 1",
            "out of its writer's reach; it takes a `grant save` under `entity(Car)`",
        ),
        ("update car set name = 'x' where id = 2", "it takes a `grant access` under `entityPath(Car, name)`"),
        ("delete from car", "it takes a `grant delete` under `entity(Car)`"),
        ("insert into car (id, owner) values (4, 1)", "it takes a `grant create` under `entityManager(Car)`"),
    ] {
        let error = sqlx::query(sql).execute(&db).await.unwrap_err().to_string();
        assert!(error.contains(expected), "{error}");
    }
}

#[test]
fn in_memory_the_rules_on_writing_decide_on_save_where_none_of_its_own_does() {
    let rules = format!("{OWN} grant save if sold and owner == principal.user_id; deny save if name == 'bad';");
    for (config, expected) in [
        ("", [Decision::NoRule, Decision::NoRule, Decision::Grant, Decision::Deny]),
        (SECOND, [Decision::Grant, Decision::NoRule, Decision::Grant, Decision::Deny]),
    ] {
        let security = SecurityManager::builder(policy(&rules, config)).load_without_database().unwrap();
        let guard = security.context(Principal::named("ada").user_id(1)).guard("entity", "Car");
        let cars = [(1, false, "a"), (2, false, "a"), (1, true, "a"), (1, false, "bad")];
        let cars = cars.map(|(owner, sold, name)| json!({"owner": owner, "sold": sold, "name": name}));
        assert_eq!(cars.map(|car| guard.check_on("save", &car).unwrap()), expected, "{config}");
    }
}

#[test]
fn an_unknown_edition_is_an_error_that_names_the_known_ones() {
    let error = |config: &str| {
        let source: PolicySource = policy("entity(Car): grant;", config);
        SecurityManager::builder(source).load_without_database().unwrap_err().to_string()
    };
    for given in ["3", "0", "\"2\"", "2.0", "2024", "true"] {
        let error = error(&format!("edition = {given}"));
        assert!(error.contains(&format!("unknown edition `{given}`")) && error.contains("`1` and `2`"), "{error}");
    }
    assert!(error("[entity.Car]\nedition = 2").contains("at the top of the file"));
}

on_both!(a_rule_on_another_entity_judges_what_an_update_leaves);

async fn a_rule_on_another_entity_judges_what_an_update_leaves<DB: Engine>() {
    let database = Database::<DB>::create(&format!(
        "{CARS} create table deputy (boss int, user_id int); insert into deputy values (1, 1), (3, 1);"
    ))
    .await;
    let rules =
        "entity(Car): grant access if exists(Deputy where boss == this.owner and user_id == principal.user_id);";
    let cases = [
        ("update car set owner = 3", "2 rows", "2 rows"),
        ("update car set owner = 3, id = id + 10", "2 rows", "2 rows"),
        ("update car set owner = 2", "2 rows", LEFT),
    ];
    expect(&database, rules, &cases).await;
}

on_both!(a_values_own_collation_has_no_say_in_a_check);

async fn a_values_own_collation_has_no_say_in_a_check<DB: Engine>() {
    let collation =
        DB::either("create collation nocase (provider = icu, locale = 'und-u-ks-level2', deterministic = false);", "");
    let database = Database::<DB>::create(&format!(
        "{collation} create table person (name text primary key, shown boolean); create table other (word text collate nocase);
         create table t (id int primary key, owner text, helper text references person);
         insert into person values ('a', true), ('A', false); insert into other values ('ADA'); insert into t values (1, 'ada', null);"
    ))
    .await;
    let rules = "entity(T): grant access if owner == principal.name; entity(Other): grant access(read);
        entity(Person): grant access(read) if shown;";
    let cases = [
        ("update t set owner = 'ADA' collate nocase", "1 rows", "denied: save T"),
        ("update t set owner = word from other", "1 rows", "denied: save T"),
        ("update t set helper = 'A' collate nocase", "denied", "denied"),
        ("update t set helper = 'a' collate nocase, owner = 'ada' collate nocase", "1 rows", "1 rows"),
    ];
    expect(&database, rules, &cases).await;
}

#[tokio::test]
async fn a_row_that_sqlite_ignores_waives_no_check_of_another() {
    let database =
        Database::<sqlx::Sqlite>::create(&format!("{CARS} create unique index one_name on car (name);")).await;
    let rules =
        "entity(Car): grant access; entityPath(Car, plan): deny access(write) if exists(Car where note == 'stop');";
    expect(&database, rules, &[("update or ignore car set plan = 'gold', note = 'stop', name = 'x'", "1 rows", LEFT)])
        .await;
}

#[tokio::test]
async fn a_column_that_only_a_child_generates_is_judged_as_stored() {
    let database = Database::new(
        "do $$ begin
           -- From Postgres 16 on, the parent must generate it too, though it may do so otherwise.
           execute format('create table car (id int, seats int, size int %s)',
             case when current_setting('server_version_num')::int >= 160000 then 'generated always as (0) stored' end);
         end $$;
         create table bus (size int generated always as (seats * 2) stored) inherits (car); insert into bus (id, seats) values (1, 1);",
    )
    .await;
    let cases = [("update car set seats = 2", "1 rows", "1 rows"), ("update car set seats = 9", "1 rows", LEFT)];
    expect(&database, "entity(Car): grant access if size < 5 and seats < 100;", &cases).await;
}
