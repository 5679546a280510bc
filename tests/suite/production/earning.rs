//! A write never earns its own permission.

use rowguard::Principal;

use crate::support::{Database, Engine, on_both, outcome, rows};

on_both!(
    an_outsider_cannot_store_the_row_that_would_permit_them,
    a_new_team_can_get_its_first_admin_and_no_other_team_by_way_of_it,
    a_rule_that_does_not_speak_of_the_principal_sees_only_the_outcome,
    such_a_rule_lets_ordinary_writes_through_on_another_schema,
);

const SCHEMA: &str = "
    create table team (id int primary key);
    create table badge (id int primary key);
    create table member (
        id int primary key, team_id int references team, user_id int, role text, badge_id int references badge
    );
    insert into team values (1), (2), (3);";
const DATA: &str = "delete from member;
    insert into member values (1, 1, 1, 'admin', null), (2, 2, 2, 'admin', null), (3, 3, 1, 'plain', null);";
const OPEN: &str =
    "entityManager(Team, Member, Badge): grant create; entity(Team, Member, Badge): grant access, delete;";
const ADMINS: &str = "relTeam.relMember where user_id == principal.user_id and role == \"admin\"";

fn ways_to_say_it() -> [String; 2] {
    [format!("exists({ADMINS})"), format!("count({ADMINS}) > 0")]
}

fn ada() -> Principal {
    Principal::named("ada").user_id(1)
}

async fn an_outsider_cannot_store_the_row_that_would_permit_them<DB: Engine>() {
    let database = Database::<DB>::create(SCHEMA).await;
    for is_admin in ways_to_say_it() {
        let db = database.secured(&format!("{OPEN} entity(Member): deny save unless {is_admin};"), ada()).await;
        for (sql, expected) in [
            ("insert into member values (9, 1, 5, 'plain', null)", "1 rows"),
            ("update member set role = 'admin' where id = 1", "1 rows"),
            ("update member set team_id = 1 where id = 3", "1 rows"),
            ("insert into member (id) values (1) on conflict (id) do update set role = 'admin'", "1 rows"),
            ("insert into member values (9, 2, 1, 'admin', null)", "denied: save Member"),
            ("insert into member values (8, 2, 5, 'plain', null), (9, 2, 1, 'admin', null)", "denied: save Member"),
            (
                "insert into member values (9, 2, 1, 'admin', null) on conflict (id) do update set role = 'x'",
                "denied: save Member",
            ),
            ("insert into member (id) values (3) on conflict (id) do update set role = 'admin'", "denied: save Member"),
            ("update member set role = 'admin' where id = 3", "denied: save Member"),
            ("update member set role = 'admin' where user_id = 1", "denied: save Member"),
            ("update member set team_id = 2 where id = 1", "denied: save Member"),
            ("update member set user_id = 1 where id = 2", "denied: save Member"),
            ("update member set role = 'plain' where id = 1", "denied: save Member"),
        ] {
            database.run(DATA).await;
            assert_eq!(outcome(&db, sql).await, expected, "{is_admin}: {sql}");
        }

        let db = database
            .secured(&format!("{OPEN} entityPath(Member, relTeam): deny access(write) unless {is_admin};"), ada())
            .await;
        database.run(DATA).await;
        assert_eq!(outcome(&db, "insert into member values (8, 1, 5, 'plain', null)").await, "1 rows");
        assert_eq!(
            outcome(&db, "insert into member values (9, 2, 1, 'admin', null)").await,
            "denied: access(write) Member.team_id"
        );
    }
}

async fn a_new_team_can_get_its_first_admin_and_no_other_team_by_way_of_it<DB: Engine>() {
    let database = Database::<DB>::create(&format!("{SCHEMA} {DATA}")).await;
    for is_admin in ways_to_say_it() {
        let db = database.secured(&format!("{OPEN} entity(Member): deny save unless {is_admin};"), ada()).await;
        for (sql, expected) in [
            ("insert into member values (9, 4, 1, 'admin', null)", "1 rows"),
            ("insert into member values (8, 4, 5, 'plain', null), (9, 4, 1, 'admin', null)", "2 rows"),
            ("update member set team_id = 4, role = 'admin' where id = 3", "1 rows"),
            ("insert into member values (9, 4, 5, 'admin', null)", "denied: save Member"),
            ("insert into member values (9, 2, 1, 'admin', 1)", "denied: save Member"),
            ("insert into member values (8, 4, 1, 'admin', null), (9, 2, 1, 'admin', null)", "denied: save Member"),
        ] {
            let mut transaction = db.begin().await.unwrap();
            assert_eq!(outcome(&mut *transaction, "insert into team values (4)").await, "1 rows");
            assert_eq!(outcome(&mut *transaction, "insert into badge values (1)").await, "1 rows");
            assert_eq!(outcome(&mut *transaction, sql).await, expected, "{is_admin}: {sql}");
            transaction.rollback().await.unwrap();
        }
    }

    let db = database.secured(&format!("{OPEN} entity(Member): deny save unless exists({ADMINS});"), ada()).await;
    assert_eq!(outcome(&db, "insert into team values (4)").await, "1 rows");
    assert_eq!(outcome(&db, "insert into member values (9, 4, 1, 'admin', null)").await, "denied: save Member");
    if !DB::IS_SQLITE {
        let both =
            "with t as (insert into team values (5) returning id) insert into member select 9, {}, 1, 'admin' from t";
        assert_eq!(outcome(&db, &both.replace("{}", "2")).await, "denied: save Member");
        assert_eq!(outcome(&db, &both.replace("{}", "id")).await, "1 rows");
        let again = "with d as (delete from team where id = 2 returning id), t as (insert into team select id from d returning id)
                     insert into member select 8, id, 1, 'admin' from t";
        assert_eq!(outcome(&db, again).await, "denied: save Member");
    }
}

async fn a_rule_that_does_not_speak_of_the_principal_sees_only_the_outcome<DB: Engine>() {
    let database = Database::<DB>::create(&format!("{SCHEMA} {DATA}")).await;
    let rules = "entity(Member):
        deny save unless exists(relTeam.relMember where role == \"admin\");
        deny save unless exists(relTeam.relMember where user_id == principal.user_id);";
    let db = database.secured(&format!("{OPEN} {rules}"), ada()).await;
    assert_eq!(outcome(&db, "insert into member values (8, 3, 5, 'plain', null)").await, "denied: save Member");
    assert_eq!(outcome(&db, "insert into member values (8, 2, 1, 'plain', null)").await, "denied: save Member");
    assert_eq!(outcome(&db, "update member set role = 'admin' where id = 3").await, "1 rows");
    assert_eq!(rows(&db, "select id from member where role = 'admin' order by id").await, "1; 2; 3");
}

async fn such_a_rule_lets_ordinary_writes_through_on_another_schema<DB: Engine>() {
    let database = Database::<DB>::create(&format!(
        "create table club (id int primary key, code text not null unique);
         create table seat (
             id integer primary key, code text references club (code), user_id int, role text, note text,
             chairs bool generated always as (role = 'chair') stored
         );
         create table folder (path text primary key, parent text references folder, owner int, name text) {};
         insert into club values (1, 'a'), (2, 'b'); insert into folder values ('mine', null, 1, ''), ('theirs', null, 2, '');
         insert into seat (id, code, user_id, role) values (1, 'a', 1, 'chair'), (2, 'a', 2, 'guest'), (3, 'b', 1, 'guest');",
        DB::either("", "without rowid")
    ))
    .await;
    let rules = |chair: &str| {
        format!(
            "entityManager(Club, Seat, Folder): grant create; entity(Club, Seat, Folder): grant access;
         entity(Seat): deny save unless exists(relClub.relSeat where user_id == principal.user_id and {chair});
         entity(Folder): deny save unless parent == null or relParent.owner == principal.user_id;"
        )
    };
    let db = database.secured(&rules("chairs"), ada()).await;
    assert_eq!(outcome(&db, "update seat set note = 'x' where id = 2").await, "1 rows");
    assert_eq!(outcome(&db, "update seat set role = 'chair' where id = 3").await, "denied: save Seat");

    let db = database.secured(&rules("role == \"chair\""), ada()).await;
    let seats = "insert into seat (id, code, user_id, role) values (2, 'a', 2, 'guest'), {} on conflict (id) do update set note = 'y'";
    let folder = "insert into folder values {} on conflict (path) do update set name = 'y'";
    for (sql, values, expected) in [
        (seats, "(4, 'a', 3, 'guest')", "2 rows"),
        (seats, "(5, 'b', 1, 'chair')", "denied: save Seat"),
        (folder, "('mine/a', 'mine', 1, '')", "1 rows"),
        (folder, "('mine/a', 'mine', 1, '')", "1 rows"),
        (folder, "('theirs/a', 'theirs', 1, '')", "denied: save Folder"),
    ] {
        assert_eq!(outcome(&db, &sql.replace("{}", values)).await, expected, "{values}");
    }
    if !DB::IS_SQLITE {
        let both = "with c as (insert into club values (9, 'n') returning code) insert into seat select 9, code, 1, 'chair' from c";
        assert_eq!(outcome(&db, both).await, "1 rows");
    }
}
