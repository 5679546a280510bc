//! A partition follows its parent, and a child's rules narrow its parent's.

use super::{SECOND, expect, secured};
use crate::support::{Database, policy, rows};

const EVENTS: &str = "
    create table event (id int, year int, owner int, note text, primary key (id, year)) partition by range (year);
    create table past (note text, owner int, year int not null, id int not null) partition by range (year);
    alter table event attach partition past for values from (0) to (2000);
    create table \"o'ld\" partition of past for values from (0) to (1000);
    create table recent partition of past for values from (1000) to (2000);
    create table present partition of event for values from (2000) to (3000);
    insert into event values (1, 500, 1, 'a'), (2, 1500, 1, 'b'), (3, 2500, 1, 'c'), (4, 2500, 2, 'd'), (5, 500, 2, 'e');";
const OF_EVENTS: &str =
    "entityManager(Event): grant create; entity(Event): grant access, delete if owner == principal.user_id;
    entityPath(Event, note): deny access if id == 2;";

#[tokio::test]
async fn a_partition_follows_its_parent() {
    let database = Database::new(EVENTS).await;
    let rules = format!("{OF_EVENTS} entityManager(Present): grant create; entity(Present): grant access, delete;");
    let db = secured(&database, &rules, SECOND).await;
    for (sql, expected) in [
        ("select * from present", "3,2500,1,c"),
        ("select * from past order by id", "a,1,500,1; NULL,1,1500,2"),
        ("select to_jsonb(r) ->> 'note', public.recent.id from recent r, recent", "NULL,2"),
    ] {
        assert_eq!(rows(&db, sql).await, expected, "{sql}");
    }
    let cases = [
        ("update present set note = 'x'", "2 rows", "1 rows"),
        ("delete from present", "2 rows", "1 rows"),
        ("insert into present values (6, 2500, 2)", "1 rows", "denied: save Event"),
        ("insert into past values ('x', 1, 500, 6)", "denied", "1 rows"),
        ("update past set note = 'x' where id = 2", "0 rows", "denied: access(write) Event.note"),
    ];
    expect(&database, &rules, &cases).await;
    let guard = db.context().guard("entity", "Present");
    assert_eq!(
        [1, 2].map(|owner| guard.check_on("read", &serde_json::json!({"owner": owner})).unwrap().is_granted()),
        [true, false]
    );
    let db = secured(&database, &rules, &format!("{SECOND} entity.Present.trusted = true")).await;
    assert_eq!(rows(&db, "select id from present order by id").await, "3; 4");
}

#[tokio::test]
async fn a_partitions_own_rules_narrow_under_any_name() {
    let database = Database::new(EVENTS).await;
    let rules = format!(
        "{OF_EVENTS} entity(Past): deny access(write), delete; entity(\"o'ld\"): grant access(read) to auditor;
         entityPath(Present, note): deny access;"
    );
    let db = secured(&database, &rules, SECOND).await;
    for (table, expected) in [("event", "2,NULL; 3,NULL"), ("past", "2,NULL"), ("\"o'ld\"", ""), ("present", "3,NULL")]
    {
        assert_eq!(rows(&db, &format!("select id, note from {table} order by id")).await, expected, "{table}");
    }
    let cases = [
        ("update event set id = 9 where id = 1", "1 rows", "0 rows"),
        ("update event set id = 9 where id = 2", "1 rows", "denied"),
        ("update event set id = 9 where id = 3 and note is null", "0 rows", "1 rows"),
        ("update event set year = 1500 where id = 3", "1 rows", "denied: save Event"),
        ("delete from recent", "0 rows", "denied: delete Event"),
        ("insert into event values (6, 1500, 1)", "1 rows", "denied: save Event"),
        ("insert into event values (6, 2500, 1); update event set id = 7 where id = 6", "1 rows", "1 rows"),
    ];
    expect(&database, &rules, &cases).await;
    let old = database.try_load(policy("entity(Past): deny save if old.owner != owner;", SECOND)).await;
    assert!(old.unwrap_err().to_string().contains("cannot narrow its parent by a rule on `old`"));
}

#[tokio::test]
async fn a_childs_rules_narrow_its_rows_in_the_parent() {
    let database = Database::new(
        "create table doc (id int primary key, owner int, body text); create table memo () inherits (doc);
         create table secret (level int) inherits (doc); create table top () inherits (secret);
         insert into doc values (1, 2, 'a'); insert into memo values (2, 2, 'b');
         insert into secret values (3, 1, 'c', 1), (4, 2, 'd', 1), (5, 1, 'e', 9); insert into top values (6, 2, 'f', 1), (7, 1, 'g', 1);",
    )
    .await;
    let rules =
        "entity(Doc): grant access, delete; entity(Secret): grant access if owner == principal.user_id and level < 5;
                 entityPath(Secret, body): deny access if id == 3;";
    let (all, trusted) = ("select id, body from doc order by id", format!("{SECOND} entity.Secret.trusted = true"));
    assert_eq!(rows(&secured(&database, rules, SECOND).await, all).await, "1,a; 2,b; 3,NULL; 7,g");
    for config in ["", &trusted] {
        assert_eq!(rows(&secured(&database, rules, config).await, "select count(body) from doc").await, "7");
    }
    let cases = [
        ("update doc set id = id + 10 where id in (2, 4, 5)", "3 rows", "1 rows"),
        ("update doc set body = 'x' where id = 7", "1 rows", "1 rows"),
        ("update doc set body = 'x' where id = 3", "1 rows", "denied: access(write) Doc.body"),
        ("update doc set owner = 2 where id = 7", "1 rows", "denied"),
        ("delete from doc where id in (2, 4)", "2 rows", "1 rows"),
        ("delete from doc where id = 7", "1 rows", "denied: delete Doc"),
    ];
    expect(&database, rules, &cases).await;
}

#[tokio::test]
async fn a_partitions_grant_narrows_only_its_own_permissions() {
    let database = Database::new(EVENTS).await;
    let rules = format!("{OF_EVENTS} entity(Past): grant delete to admin; grant save if note == 'z';");
    let cases = [
        ("update event set id = 9 where id = 1", "1 rows", "1 rows"),
        ("delete from event where id = 1", "1 rows", "denied"),
    ];
    expect(&database, &rules, &cases).await;
}

#[tokio::test]
async fn nothing_that_a_partition_has_of_its_own_is_passed_over() {
    let database = Database::new(
        "create table org (id int primary key); insert into org values (1), (2);
         create table event (id int, year int, owner int, org_id int references org, host int, primary key (id, year))
           partition by list (year);
         create table past partition of event (org_id default 2) for values in (1);
         create table next partition of event (foreign key (host) references org) for values in (2);
         create table ticket (id int, year int, foreign key (id, year) references past, seat text);
         create function give() returns trigger language plpgsql as 'begin new.owner = 2; return new; end';
         insert into event values (1, 1, 1, 1), (2, 2, 1, 1);
         create trigger give before insert on next for each row execute function give();",
    )
    .await;
    let rules = "entityManager(*): grant create; entity(Org): grant access if pk == 1; entity(Ticket): grant access;
        entity(Event, Past, Next): grant access if owner == principal.user_id; entityPath(Past, relTicket): deny access(write);";
    let cases = [
        ("update event set year = 2 where id = 1", "1 rows", "denied: save Event"),
        ("insert into ticket values (1, 1)", "denied", "denied"),
        ("insert into past (id, year, owner) values (3, 1, 1)", "denied", "denied"),
        ("insert into past (id, year, owner, org_id) values (3, 1, 1, 1)", "1 rows", "1 rows"),
        ("update past set org_id = default", "denied", "refused: the partition `Past` has a default"),
        ("update next set host = 2", "denied", "refused: the partition `Next` has a foreign key"),
        ("update next set id = 3", "1 rows", "1 rows"),
    ];
    expect(&database, rules, &cases).await;
    for own in ["entityPath(Org, relPast): deny access(write);", "entity(Past): default owner = 1;"] {
        let error = database.try_load(policy(own, SECOND)).await.unwrap_err().to_string();
        assert!(error.contains("`Past` follows its parent, so this has no effect"), "{error}");
    }
}
