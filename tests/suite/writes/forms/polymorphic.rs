//! Relations with `when`.

use super::{ada, assert_ends};
use crate::support::{Engine, on_both};

const TABLES: &str = "
    create table lecture (id int primary key, owner int); insert into lecture values (1, 1), (2, 2);
    create table course (id uuid primary key, owner int);
    insert into course values ('00000000-0000-0000-0000-000000000001', 1), ('00000000-0000-0000-0000-000000000002', 2);
    create table remark (id int primary key, kind text, target text);
    insert into remark values (1, 'lecture', '1'), (2, 'other', '2'), (3, 'course', '00000000-0000-0000-0000-000000000001'), (4, 'course', '1');";
const CONFIG: &str = "
    [entity.Remark.relations]
    relLecture = { to = 'Lecture', columns = ['target'], when = { kind = 'lecture' } }
    relCourse = { to = 'Course', columns = ['target'], when = { kind = 'course' } }";
const ENDS: &str =
    "entityManager(Remark): grant create; entity(Lecture, Course): grant access(read) if owner == principal.user_id;";

on_both!(a_row_is_linked_only_under_its_kind, a_rule_on_one_kind_leaves_the_others_alone);

async fn a_row_is_linked_only_under_its_kind<DB: Engine>() {
    let [lecture, course] = ["relLecture", "relCourse"].map(|name| format!("denied: access(write) Remark.{name}"));
    let cases = [
        ("insert into remark values (5, 'lecture', '1'), (6, 'other', '2') returning id", "5; 6"),
        ("insert into remark values (5, 'lecture', '2')", &lecture),
        ("insert into remark values (5, 'lecture', 'two')", &lecture),
        ("insert into remark values (5, 'course', '00000000-0000-0000-0000-000000000002')", &course),
        ("update remark set kind = 'lecture' where id = 2", &lecture),
        ("update remark set kind = 'lecture' where id = 4 returning id", "4"),
        ("update remark set target = '2' where id = 1", &lecture),
        ("update remark set target = '1', kind = 'lecture' where id = 3 returning id", "3"),
        ("update remark set target = 'any' where id = 2 returning id", "2"),
    ];
    assert_ends::<DB>(TABLES, [&format!("{ENDS} entity(Remark): grant access;"), CONFIG], ada(), &cases).await;

    let rules = format!(
        "{ENDS} entity(Remark): grant access(read) if may(read, relLecture) or may(read, relCourse) or id == 2;"
    );
    let cases = [
        ("select id from remark order by id", "1; 2; 3"),
        ("update remark set target = 'any' where id = 2", "denied: access(write) Remark.target"),
    ];
    assert_ends::<DB>(TABLES, [&rules, CONFIG], ada(), &cases).await;
}

async fn a_rule_on_one_kind_leaves_the_others_alone<DB: Engine>() {
    let rules = format!("{ENDS} entity(Remark): grant access; entityPath(Remark, relLecture): deny access;");
    let cases = [
        ("select target from remark where id < 3 order by id", "NULL; 2"),
        ("update remark set kind = 'other' where id = 1", "denied: access(write) Remark.relLecture"),
        ("update remark set target = null where id = 3 returning id", "3"),
        ("insert into remark values (5, 'other', '1') returning id", "5"),
    ];
    assert_ends::<DB>(TABLES, [&rules, CONFIG], ada(), &cases).await;
}
