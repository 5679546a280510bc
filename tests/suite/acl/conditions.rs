//! What each form of condition means, with the rows spelled out.

use rowguard::Principal;
use serde_json::json;

use super::assert_rows;
use crate::support::{Database, rows};

const NOTES: &str = "
    create type level as enum ('low', 'high');
    create table person (id int primary key, name text);
    create table note (id int primary key, owner_id int references person, title text, other text, size int,
                       token uuid, level level, due date, seen timestamp, sent timestamptz, opens time, extra jsonb);
    create table remark (id int primary key, note_id int references note, stars int);
    insert into person values (1, 'kim'), (2, null);
    insert into note values
        (1, 1, 'Plan', 'Plan', 1, 'a0000000-0000-0000-0000-000000000001', 'low', '2025-12-23', '2025-12-23 22:59',
         '2025-12-22 11:00+00', '22:59', 'null'),
        (2, 2, 'pl*n', null, 2, null, 'high', '2025-12-24', '2025-12-23 23:01', '2025-12-22 10:59+00', '23:01', null),
        (3, null, null, null, null, null, null, null, null, null, null, null);
    insert into remark values (1, 1, 1), (2, 1, 5), (3, 2, 5);";

#[tokio::test]
async fn each_condition_selects_its_rows() {
    let principal = Principal::named("kim")
        .user_id("1")
        .attribute("token", "A0000000-0000-0000-0000-000000000001")
        .attribute("level", "high")
        .attribute("word", "PL*N")
        .attribute("first", "0001-01-01")
        .attribute("last", "9999-12-31T23:59:59Z")
        .attribute("groups", ["kim", "a\"b\\"])
        .attribute("none", json!([]))
        .attribute("mixed", json!([1, "x"]))
        .attribute("home", json!({"size": 2}));
    let cases = [
        // Nulls.
        ("size != 1", "2 3"),
        ("not size > 1", "1 3"),
        ("not IN(size, 1, 5)", "2 3"),
        ("size in (1, null)", "1 3"),
        ("title == other", "1"),
        ("title != other", "2 3"),
        ("relOwner.name == null", "2 3"),
        ("relOwner == null", "3"),
        ("extra != null", "1"),
        // Empty lists.
        ("size in ()", ""),
        ("size in principal.none", ""),
        ("not size in principal.none", "1 2 3"),
        // The principal's values take the column's type.
        ("relOwner.pk == principal.user_id", "1"),
        ("relOwner.name == principal.name", "1"),
        ("token == principal.token", "1"),
        ("level < principal.level", "1"),
        ("size == principal.home.size", "2"),
        // Those that are absent or do not fit never help.
        ("owner_id == principal.absent", ""),
        ("owner_id != principal.absent", ""),
        ("not token == principal.word", ""),
        ("not level == principal.word", ""),
        ("level == principal.Level", ""),
        ("size == principal.absent or size == 2", "2"),
        ("not (size == principal.absent and size == 2)", "1 3"),
        ("principal.absent == null", "1 2 3"),
        ("size in principal.mixed", "1"),
        ("not size in principal.mixed", ""),
        ("count(relRemark where stars == principal.absent) >= 0", "3"),
        // Either side may be anything.
        ("'kim' in principal.groups", "1 2 3"),
        ("principal.word in principal.groups", ""),
        ("principal.name in principal.groups", "1 2 3"),
        ("principal.user_id < principal.home.size", "1 2 3"),
        ("2 in (size, id)", "2"),
        ("principal.name in (title, relOwner.name)", "1"),
        ("count(relRemark) in principal.mixed", "2"),
        ("now < principal.last and now.date == date:'2025-12-23'", "1 2 3"),
        // To-many relations.
        ("relRemark.stars > 0", "1 2"),
        ("relRemark.stars != 5", "1"),
        ("not relRemark.stars == 1", "2 3"),
        ("relRemark.stars == 1 and relRemark.stars == 5", "1"),
        ("EXISTS(relRemark where stars == 1 and stars == 5)", ""),
        ("COUNT(relRemark) == 2", "1"),
        ("keys(2, 3)", "2 3"),
        // Text.
        ("title ~= 'PL?N'", "1 2"),
        ("title ~= 'la'", ""),
        (r"title ~= 'pl\*n'", "2"),
        ("title ~= principal.word", "2"),
        ("title matches 'pl.n'", "2"),
        ("title matches 'la'", ""),
        ("title < 'a'", "1"),
        // Precedence.
        ("size == 1 or size == 2 and title == null", "1"),
        ("not size == 1 and size == 2", "2"),
        // The clock shows 23:00 on 23 December in Auckland.
        ("due == now.date", "1"),
        ("due >= now", "2"),
        ("due == now.tomorrow.date", "2"),
        ("seen < now", "1"),
        ("sent >= now.date", "1"),
        ("sent >= datetime:'2025-12-23 00:00'", "1"),
        ("sent < date:'2025-12-23'", "2"),
        ("seen < principal.last and sent > principal.first", "1 2"),
        ("sent >= now - 23 hours", "1"),
        ("sent >= now - 23 hours - 1 minute", "1 2"),
        ("seen > now+59 seconds", "2"),
        ("due == now.date + 1 week - 6 days", "2"),
        ("due == now.date - 1 year + 12 months", "1"),
        ("opens >= now.time - 1 minute", "1 2"),
        ("opens > now.time", "2"),
        ("opens < time:'23:00'", "1"),
    ];
    let cases = cases.map(|(condition, ids)| ("Note", "note", condition, ids));
    assert_rows(&Database::new(NOTES).await, "timezone = 'Pacific/Auckland'", &principal, &cases).await;
}

#[tokio::test]
async fn nothing_shows_without_a_grant_that_is_sure() {
    let database = Database::new(NOTES).await;
    let rules = "entity(Note): grant if owner_id == principal.user_id;
                 entity(Person): deny if name == 'kim';
                 entity(Remark): grant; deny if stars == principal.limit;";
    let sql = "select (select count(*) from note), (select count(*) from person), (select count(*) from remark)";
    let security = database.load(rules).await;
    for (principal, wanted) in [
        (Principal::anonymous(), "0,0,0"),
        (Principal::named("kim").user_id(1).attribute("limit", 1), "1,0,2"),
        (Principal::named("kim").user_id("1 or true").attribute("limit", "none"), "0,0,0"),
    ] {
        assert_eq!(rows(&security.context(principal).secure(&database.pool), sql).await, wanted);
    }
}

#[tokio::test]
async fn rarer_types_compare_as_they_do_in_memory() {
    let database = Database::new(
        r#"create collation blind (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
           create table odd (id int8, small int2, wide float8, name varchar(9) collate blind, label text collate "POSIX",
                             other text collate "und-x-icu");
           insert into odd values (1, -1, 0.1, 'Kim', 'a', 'B'), (9007199254740993, 2, 1e300, 'kim', 'b', 'b');"#,
    )
    .await;
    let principal = Principal::named("kim")
        .user_id(9_007_199_254_740_993_i64)
        .attribute("numbers", json!([-1, 0.1, 70000]))
        .attribute("names", ["Kim"]);
    let large = "9007199254740993";
    let cases = [
        ("id == principal.user_id", large),
        ("id == 9007199254740992", ""),
        ("id < 99999999999999999999 and small < 1.5", "1"),
        ("small != principal.user_id", ""),
        ("small in principal.numbers", "1"),
        ("small in (2, -1, 70000) and wide in principal.numbers", "1"),
        ("wide > id", large),
        ("name == principal.name", large),
        ("name in principal.names", "1"),
        ("name in ('kim') and name ~= 'K*'", large),
        ("label == other", large),
        ("label > other", "1"),
    ];
    assert_rows(&database, "", &principal, &cases.map(|(condition, ids)| ("Odd", "odd", condition, ids))).await;
}
