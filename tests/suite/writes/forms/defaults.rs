//! `default`

use super::{ada, assert_ends};
use crate::support::{Database, Engine, on_both, outcome, rows};

const TABLES: &str = "
    create table person (id int primary key); insert into person values (1), (2);
    create table note (id int default 9 primary key, owner_id int not null default 2 references person, kind varchar(4),
        day date, seen timestamptz, token uuid);";
const RULES: &str = r#"
    entityManager(Note): grant create;
    entity(Person): grant access(read) if pk == principal.user_id;
    entity(Note):
        default kind = "old";
        default kind = "memo";
        default relOwner = principal.user_id;
        default day = now - 1 day;
        default seen = now;
        default token = principal.token;
        grant access if day == date:"2025-12-22" and seen == now and token == principal.token;
        deny save if kind == "bad";
    entityPath(Note, owner_id): deny access(write);"#;
const TOKEN: &str = "00000000-0000-0000-0000-0000000000aa";

on_both!(a_default_fills_what_is_left_out, without_a_value_the_insert_is_denied);

async fn a_default_fills_what_is_left_out<DB: Engine>() {
    let all = |insert: &str| format!("{insert}; select id, owner_id, kind from note order by id");
    let cases = [
        (all("insert into note (id) values (1), (2)"), "1,1,memo; 2,1,memo"),
        (all("insert into note default values"), "9,1,memo"),
        (all("insert into note (id, kind) select distinct id, 'own' from person order by 1"), "1,1,own"),
        (all("insert into note (id) select 1 union select 2 except select 1"), "2,1,memo"),
        (
            all(
                "insert into note (id, kind) values (1, 'a'); insert into note (id) values (1) on conflict (id) do update set kind = excluded.kind",
            ),
            "1,1,memo",
        ),
        (all("insert into note (id, kind) values (1, null)"), "1,1,NULL"),
        (all("insert into note (id, owner_id) values (1, 1)"), "denied: access(write) Note.owner_id"),
        (all("insert into note (id, kind) values (1, 'bad')"), "denied: save Note"),
        (all("insert into note values (1, default, default), (2, default, 'own')"), "1,1,memo; 2,1,own"),
    ];
    // SQLite has no `DEFAULT` among values.
    let cases: Vec<_> = cases[..DB::either(9, 8)].iter().map(|(sql, expected)| (sql.as_str(), *expected)).collect();
    assert_ends::<DB>(TABLES, [RULES, ""], ada().attribute("token", TOKEN), &cases).await;

    let database = Database::<DB>::create(TABLES).await;
    let db = database.secured(RULES, ada().attribute("token", TOKEN)).await;
    assert_eq!(outcome(&db, "insert into note (id) values (1)").await, "1 rows");
    assert_eq!(rows(&db, "select day from note").await, "2025-12-22");
}

async fn without_a_value_the_insert_is_denied<DB: Engine>() {
    let cases = [
        ("insert into note (id) values (1)", "denied: create Note.token"),
        ("insert into note (id, token) values (1, null) returning id", "1"),
    ];
    assert_ends::<DB>(TABLES, [RULES, ""], ada().attribute("token", 7), &cases).await;
    let hidden_parent = RULES.replace("= principal.user_id;\n        default day", "= 2;\n        default day");
    let cases = [("insert into note (id) values (1)", "denied: access(write) Note.relOwner")];
    assert_ends::<DB>(TABLES, [&hidden_parent, ""], ada().attribute("token", TOKEN), &cases).await;
}
