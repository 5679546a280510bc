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
