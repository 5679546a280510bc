//! A link needs a grant that is about it.

use rowguard::Action;

use super::{SECOND, expect, secured};
use crate::support::{Database, Engine, on_both};

const PEOPLE: &str = "
    create table users (id integer primary key, name text);
    create table role (id integer primary key, hidden boolean not null);
    create table user_role (user_id int references users, role_id int references role, primary key (user_id, role_id));
    create table doc (id integer primary key, owner int, title text, reviewer_id int references users);
    insert into users values (1, 'a'), (2, 'b'), (3, 'hidden'); insert into role values (1, false), (2, false), (3, true);
    insert into user_role values (1, 2), (2, 2);
    insert into doc values (1, 1, 'mine', 3), (2, 2, 'free', null), (3, 2, 'reviewed', 1);";
const RULES: &str = "
    entityManager(User, Doc): grant create;
    entity(User): grant access(read) if pk < 3; grant access if pk == principal.user_id or name == 'bot';
    entity(Role): grant access(read) unless hidden;
    entity(Doc): grant access(read); grant access if owner == principal.user_id;";
const ROLE: &str = "denied: access(write)";
const REVIEWER: &str = "denied: access(write) Doc.relReviewer";

on_both!(the_rules_on_a_whole_row_grant_no_link_to_it);

async fn the_rules_on_a_whole_row_grant_no_link_to_it<DB: Engine>() {
    let database = Database::<DB>::create(PEOPLE).await;
    let cases = [
        ("insert into user_role values (1, 1)", "1 rows", ROLE),
        ("delete from user_role where user_id = 1", "1 rows", ROLE),
        ("update user_role set role_id = 1 where user_id = 1", "1 rows", "denied"),
        ("insert into users values (4, 'bot'); insert into user_role values (4, 1)", "1 rows", ROLE),
        ("update doc set reviewer_id = 1 where id = 2", "1 rows", REVIEWER),
        ("update doc set reviewer_id = null where id = 3", "1 rows", REVIEWER),
        ("update doc set reviewer_id = 2 where id = 1", "1 rows", "1 rows"),
        ("update doc set reviewer_id = 3, title = 'x' where id = 1", REVIEWER, "1 rows"),
        ("insert into doc values (4, 1, 'x', 3)", REVIEWER, REVIEWER),
    ];
    expect(&database, RULES, &cases).await;
    expect(&database, &format!("{RULES} entityPath(User, *): grant access if pk == principal.user_id;"), &cases[..6])
        .await;
}

on_both!(a_grant_that_names_the_relation_does_even_for_a_hidden_row);

async fn a_grant_that_names_the_relation_does_even_for_a_hidden_row<DB: Engine>() {
    let database = Database::<DB>::create(PEOPLE).await;
    let own = format!("{RULES} entityPath(User, relRole, relDoc): grant access if pk == principal.user_id;");
    let cases = [
        ("insert into user_role values (1, 1)", "1 rows", "1 rows"),
        ("insert into user_role values (1, 3)", ROLE, "1 rows"),
        ("insert into user_role values (2, 1)", ROLE, ROLE),
        ("delete from user_role where user_id = 1", "1 rows", "1 rows"),
        ("update doc set reviewer_id = 1 where id = 2", "1 rows", "1 rows"),
        ("update doc set reviewer_id = null, title = title where id = 3", "denied", "1 rows"),
        ("update doc set reviewer_id = 2 where id = 3", REVIEWER, REVIEWER),
        ("update doc set reviewer_id = 1, owner = 2 where id = 1", "1 rows", "denied: save Doc"),
    ];
    expect(&database, &own, &cases).await;

    let any = format!(
        "{RULES} entityPath(User, relRole): grant access; entityPath(Doc, reviewer_id): grant access if owner == 1;"
    );
    let cases = [
        ("insert into user_role values (2, 1)", "1 rows", "1 rows"),
        ("insert into user_role values (3, 1)", ROLE, ROLE),
        ("insert into doc values (4, 1, 'x', 3)", REVIEWER, "1 rows"),
    ];
    expect(&database, &any, &cases).await;
    let denied = format!("{any} entityPath(Role, relUser): deny access(write) if pk == 1;");
    expect(&database, &denied, &[("insert into user_role values (2, 1)", ROLE, ROLE)]).await;
}

on_both!(a_link_table_with_rules_of_its_own_grants_its_links);

async fn a_link_table_with_rules_of_its_own_grants_its_links<DB: Engine>() {
    let database = Database::<DB>::create(PEOPLE).await;
    let rules = format!(
        "{RULES} entityManager(User_role): grant create; entity(User_role): grant access, delete if role_id > 1;"
    );
    let cases = [
        ("insert into user_role values (1, 1)", "1 rows", "denied: save User_role"),
        ("delete from user_role where user_id = 2", ROLE, "1 rows"),
        ("delete from user_role where user_id = 1; insert into user_role values (1, 2)", "1 rows", "1 rows"),
        ("update user_role set role_id = 1 where user_id = 1", "1 rows", "denied: save User_role"),
        ("insert into user_role values (1, 3)", ROLE, ROLE),
    ];
    expect(&database, &rules, &cases).await;
}

on_both!(a_patterns_grant_is_none_of_a_link_tables_own);

async fn a_patterns_grant_is_none_of_a_link_tables_own<DB: Engine>() {
    let database = Database::<DB>::create(PEOPLE).await;
    let (all, stored) = ("entity(*): grant access, delete; entityManager(*): grant create;", "1 rows");
    for (own, [first, third, removal]) in [
        ("entity(User_role): deny save if role_id == 9;", [ROLE; 3]),
        ("entity(User_role): grant access(read);", [ROLE; 3]),
        ("entity(User_role): grant access, delete if role_id > 1;", [ROLE, stored, stored]),
        ("entity(User_role): deny save if role_id == 9; entityPath(User, relRole): grant access;", [stored; 3]),
    ] {
        let cases = [
            ("insert into user_role values (1, 1)", stored, first),
            ("update user_role set role_id = 1 where user_id = 1", stored, first),
            ("insert into user_role values (1, 3)", stored, third),
            ("delete from user_role where user_id = 1", stored, removal),
        ];
        expect(&database, &format!("{all} {own}"), &cases).await;
    }
}

#[tokio::test]
async fn a_row_that_the_same_statement_inserts_grants_by_its_named_rules() {
    let database = Database::new(PEOPLE).await;
    let sql = "with u as (insert into users values (4, 'bot') returning id) insert into user_role select id, 1 from u";
    expect(&database, RULES, &[(sql, "1 rows", ROLE)]).await;
    expect(
        &database,
        &format!("{RULES} entityPath(User, relRole): grant access if name == 'bot';"),
        &[(sql, "1 rows", "1 rows")],
    )
    .await;
}

#[tokio::test]
async fn asking_first_gives_the_answers_of_the_edition() {
    let database = Database::new(PEOPLE).await;
    let named = format!("{RULES} entityPath(User, relRole): grant access if pk == principal.user_id;");
    for (rules, config, expected) in
        [(RULES, "", [true, true]), (RULES, SECOND, [false, false]), (&named, SECOND, [true, false])]
    {
        let actions = [Action::link("relRole", 1), Action::link("relDoc", 2)];
        assert_eq!(secured(&database, rules, config).await.may_each("User", [1], &actions).await.unwrap(), [expected]);
    }
    let db = secured(&database, RULES, SECOND).await;
    assert!(!db.may("Doc", 2, Action::update("reviewer_id")).await.unwrap());
}

#[tokio::test]
async fn a_denial_gives_a_name_that_a_rule_can_use() {
    let database = Database::new(&format!("{PEOPLE} alter table users add main_role_id int references role;")).await;
    let db = secured(&database, RULES, SECOND).await;
    let error = sqlx::query("insert into user_role values (1, 1)").execute(&db).await.unwrap_err().to_string();
    let section = error.split('`').find(|part| part.starts_with("entityPath(")).unwrap();
    let cases = [("insert into user_role values (1, 1)", "1 rows", "1 rows")];
    expect(&database, &format!("{RULES} {section}: grant access;"), &cases).await;
}
