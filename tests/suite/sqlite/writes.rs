//! Writes, which SQLite makes row by row.

use rowguard::{Action, SecuredPool};
use sqlx::{Executor, Sqlite, SqlitePool};

use super::{database, expect, labelled, run, secured};

const SCHEMA: &str = "
    create table folder (id integer primary key, owner int);
    create table doc (
        Id integer primary key, folder_id int references folder, owner int default 1, Title text unique, secret text,
        shout text as (upper(title)), locked boolean default false
    );
    insert into folder values (1, 1), (2, 2);
    insert into doc values (1, 1, 1, 'mine', 'known', 0), (2, 2, 2, 'hidden', 'secret', 0), (3, 1, 3, 'theirs', 'secret', 0),
        (4, 1, 1, 'locked', 'known', 1), (5, 1, 4, 'shared', 'secret', 0);
    create view every_doc as select * from doc;";

const RULES: &str = "
    entityManager(Doc): grant create;
    entity(Folder): grant access if owner == principal.user_id;
    entity(Every_doc): grant access;
    entity(Doc):
        grant access(read) if relFolder.owner == principal.user_id;
        grant access, delete if owner in (1, 4);
        deny access(write), delete if locked;
        deny save if title == 'rude' or owner == 9;
    entityPath(Doc, secret): deny access unless owner == principal.user_id;";

pub(super) async fn office() -> (SqlitePool, SecuredPool<Sqlite>) {
    let pool = database(SCHEMA).await;
    let db = secured(&pool, RULES).await;
    (pool, db)
}

#[tokio::test]
async fn updates_and_deletes_see_what_a_read_sees() {
    let (_, db) = office().await;
    expect(
        &db,
        &[
            ("update doc set title = 'x' where id = 2", "0 rows"),
            ("UPDATE DOC SET TITLE = SECRET WHERE ROWID = 5 returning title, SECRET, shout", "NULL,NULL,NULL"),
            ("update doc set title = 'x' where secret = 'secret'", "0 rows"),
            ("update doc as d set title = f.owner from folder f where f.id = d.id returning title", "1"),
            ("update doc set (title, owner) = (select secret, 1) where id = 5 returning title, owner", "NULL,1"),
            ("update doc set title = f.n from (select count(*) n from folder) f where id = 1 returning title", "1"),
            ("with c as (select secret) update doc set title = (select * from c) where id = 5 returning title", "NULL"),
            ("with c as (select secret) delete from doc where (select * from c) = 'secret'", "0 rows"),
            (
                "with folder as (select 7) delete from doc where id = 5 returning (select * from folder)",
                "refused: a `WITH` query in `RETURNING`…",
            ),
            ("update doc set (title, owner) = (select random(), 1)", "refused: `(a, b) = (SELECT …)` beside…"),
            ("delete from doc where id = 5 returning (select count(*) from folder), secret", "1,NULL"),
            ("delete from doc where id = 2 and json(secret)", "0 rows"),
            ("delete from doc where id in (1, 5) returning id;; select id from doc", "1; 5 | 3; 4"),
            ("update or ignore doc set title = 'hidden' where id = 1", "0 rows"),
            ("update doc set id = 10 where id = 1 returning id, secret", "10,known"),
            ("update doc set owner = 7, folder_id = null where id = 1 returning title, secret", "mine,NULL"),
        ],
    )
    .await;
    let (names, _) =
        labelled(&db, "update doc set owner = 1 where id = 1 returning id, doc.title, 1 +  1, owner Who").await;
    assert_eq!(names, ["Id", "Title", "1 +  1", "Who"]);
}

#[tokio::test]
async fn a_denied_write_changes_nothing() {
    let (pool, db) = office().await;
    let before = run(&pool, "select * from doc").await;
    let cases = [
        ("update doc set title = title || '!'", "denied: access(write) Doc.Title"),
        ("update or ignore doc set title = title || '!'", "denied: access(write) Doc.Title"),
        ("update doc set rowid = 10 where id = 4", "denied: access(write) Doc.Id"),
        ("update doc set owner = iif(id = 5, 9, 4) where id in (1, 5)", "denied: save Doc"),
        ("update doc set owner = '9' where id = 1", "denied: save Doc"),
        ("update doc set folder_id = ' 2' where id = 1", "denied: access(write) Doc.relFolder"),
        ("delete from doc", "denied: delete Doc"),
        ("delete from doc where id in (1, 4) returning id", "denied: delete Doc"),
        ("insert into doc (title) values ('a'), ('rude'), ('b')", "denied: save Doc"),
        (
            "insert or ignore into doc (title, folder_id) values ('a', 1), ('b', 2)",
            "denied: access(write) Doc.relFolder",
        ),
        ("insert into doc (owner, secret) values (2, 'x')", "denied: access(write) Doc.secret"),
        (
            "insert into doc (id) values (9), (4) on conflict do update set title = 'x'",
            "denied: access(write) Doc.Title",
        ),
        (
            "insert into doc (id) values (1) on conflict do update set folder_id = 2",
            "denied: access(write) Doc.relFolder",
        ),
        ("insert into doc (id) values (1) on conflict do update set title = 'rude'", "denied: save Doc"),
        ("insert into folder default values", "denied: create Folder"),
        ("insert into doc (title) values ('a') returning json(title)", "error 1: malformed JSON"),
    ];
    for (sql, expected) in cases {
        assert_eq!(run(&db, sql).await, expected, "{sql}");
        assert_eq!(run(&pool, "select * from doc").await, before, "{sql}");

        let mut transaction = db.begin().await.unwrap();
        assert_eq!(run(&mut *transaction, sql).await, expected, "{sql}");
        transaction.commit().await.unwrap();
        assert_eq!(run(&pool, "select * from doc").await, before, "{sql}");
    }
}

#[tokio::test]
async fn inserts_give_their_rows_count_and_rowid() {
    let (_, db) = office().await;
    expect(
        &db,
        &[
            ("insert into doc default values returning *", "6,NULL,1,NULL,NULL,NULL,0"),
            ("insert into doc values (null, 1, 1, 'a', 's', 0) returning shout, secret", "A,s"),
            ("insert into doc (rowid) values (9), (7), (8) returning id", "9; 7; 8"),
            (
                "insert into doc (title) select title || '2' from doc returning title",
                "mine2; theirs2; locked2; shared2",
            ),
            ("insert or ignore into doc (title) values ('hidden'), ('new')", "1 rows"),
            ("insert into doc (title) values ('hidden') on conflict do nothing returning id", "0 rows"),
        ],
    )
    .await;
    let done =
        sqlx::query("insert into doc (title, folder_id) values (?, ?)").bind("a").bind(1).execute(&db).await.unwrap();
    assert_eq!((done.rows_affected(), done.last_insert_rowid()), (1, 6));
}

#[tokio::test]
async fn rows_that_a_statement_has_written_earn_it_nothing() {
    let pool = database(
        "create table node (id integer primary key, parent_id int references node, open boolean, note text);
         insert into node values (1, null, 1, 'root'), (2, 1, 0, 'child'), (3, 2, 0, 'grandchild');
         create table team (id integer primary key, name text); create table person (id integer primary key);
         create table member (team_id int references team, person_id int references person, primary key (team_id, person_id));
         insert into team values (1, 'a'), (2, 'b'); insert into person values (1), (2); insert into member values (1, 1);",
    )
    .await;
    let db = secured(
        &pool,
        "entityManager(Node): grant create;
         entity(Node): grant access(read); grant access, delete if parent_id == null or relParent.open;
         entityPath(Node, note): deny access if relParent.open;
         entity(Person): grant access(read);
         entity(Team): grant access(read); grant access if relPerson.pk == principal.user_id;",
    )
    .await;
    expect(
        &db,
        &[
            ("update node set open = 1", "denied: access(write) Node.open"),
            ("update node set open = 0 where id < 3", "2 rows"),
            ("update node set parent_id = null where id = 3", "1 rows"),
            ("insert into node values (5, 4, 0, ''), (4, null, 0, '')", "2 rows"),
            (
                "insert into node (id) values (2), (3) on conflict do update set open = 1",
                "refused: an upsert of several rows…",
            ),
            (
                "update node set parent_id = null where id = 3;; delete from node where id < 3 returning note",
                "1 rows | root; NULL",
            ),
            ("insert into member values (1, 2)", "1 rows"),
            ("insert into member values (2, 1)", "denied: access(write) Team.relPerson"),
            ("insert into member values (2, 1), (2, 2)", "denied: access(write) Team.relPerson"),
            ("update member set team_id = 2", "denied: access(write) Team.relPerson"),
            ("insert into member values (1, 2);; delete from member", "1 rows | 2 rows"),
        ],
    )
    .await;
}

#[tokio::test]
async fn nothing_replaces_a_row_or_keeps_half_a_write() {
    let pool = database(
        "create table tag (name text primary key on conflict replace, owner int);
         create table log (n int not null on conflict fail);
         insert into tag values ('hidden', 2), ('mine', 1);",
    )
    .await;
    let db =
        secured(&pool, "entityManager(*): grant create; entity(Tag): grant access if owner == 1; entity(Log): grant;")
            .await;
    for (sql, expected) in [
        ("insert into tag values ('hidden', 1)", "error 1555"),
        ("update tag set name = 'hidden'", "error 1555"),
        ("insert into log values (1), (null)", "error 1299"),
        ("replace into tag values ('hidden', 1)", "refused: `REPLACE`"),
        ("with c as (select 1) replace into tag values ('hidden', 1)", "refused: `REPLACE`"),
        ("insert or replace into tag values ('hidden', 1)", "refused: `REPLACE`"),
        ("update or replace tag set name = 'hidden'", "refused: `REPLACE`"),
        ("insert or fail into log values (1), (null)", "refused: `OR FAIL`"),
        ("update or rollback tag set owner = 1", "refused: `OR FAIL` or `OR ROLLBACK`"),
        ("update tag set owner = 1, OWNER = 2", "refused: a second assignment to `OWNER`"),
        ("update tag set owner = max(owner)", "refused: an aggregate"),
        ("update tag set owner = (select max(tag.owner))", "refused: an aggregate"),
        ("update tag set rowid = 1", "refused: the system column `rowid`"),
    ] {
        let outcome = run(&db, sql).await;
        assert!(outcome.starts_with(expected), "{sql}\n{outcome}");
        assert_eq!(run(&pool, "select * from tag union all select n, n from log").await, "hidden,2; mine,1", "{sql}");
    }
    expect(&office().await.1, &[("delete from every_doc", "refused: a write to a view…")]).await;
}

#[tokio::test]
async fn rows_are_told_apart_by_any_kind_of_key() {
    let keys =
        ["1", "0.1 + 0.2", "0.3", "'a'", "'A'", "'a' || char(0) || 'b'", "x'61'", "'t61'", "cast(x'ff' as text)", "''"];
    for table in [
        "(k collate nocase, n int, primary key (k collate binary)) without rowid",
        "(k collate nocase, n int, rowid int, primary key (k collate binary))",
    ] {
        let pool = database(&format!("create table t {table}")).await;
        let rules = "entityManager(T): grant create; entity(T): grant access, delete if n == 1; deny save if n == 9;";
        let db = secured(&pool, rules).await;
        for key in keys {
            let others: Vec<_> =
                keys.iter().filter(|other| **other != key).map(|other| format!("({other}, 0)")).collect();
            run(&pool, &format!("delete from t; insert into t (k, n) values {}", others.join(", "))).await;
            let script = format!(
                "insert into t (k, n) values ({key}, 2) returning n;; select n from t;; update t set n = 9;;
                 update t set n = 3 returning n;; delete from t returning n;; select n from t"
            );
            expect(&db, &[(&script, "2 | 2 | denied: save T | 3 | 3 | 0 rows")]).await;
        }
    }
}

#[tokio::test]
async fn neither_a_column_nor_an_odd_key_leads_a_write_to_a_hidden_row() {
    let like_ours: String = (1..20).map(|number| format!(", RG_{number} int default 2")).collect();
    for table in [
        format!("(k text, owner int{like_ours})"),
        "(k text, owner int, primary key (k collate nocase, k)) without rowid".to_owned(),
    ] {
        let pool =
            database(&format!("create table t {table}; insert into t (k, owner) values ('a', 1), ('A', 2)")).await;
        let db = secured(&pool, "entity(T): grant access(read) if owner == 1; grant delete;").await;
        assert_eq!(run(&db, "delete from t returning k").await, "a", "{table}");
        assert_eq!(run(&pool, "select k from t").await, "A", "{table}");
    }
}

#[tokio::test]
async fn a_column_added_after_load_stays_out_of_reach() {
    let (pool, db) = office().await;
    pool.execute("alter table doc add column later text default 'secret'").await.unwrap();
    for sql in [
        "select later from doc",
        "update doc set title = later where id = 1",
        "delete from doc where later = 'secret' and id = 1",
        "insert into doc (id) values (9) returning later",
        "insert into doc (id) values (1) on conflict do update set title = later",
        "insert into doc (id, later) values (9, 'x')",
    ] {
        let outcome = run(&db, sql).await;
        assert!(outcome.contains("no such column") || outcome.contains("knows no column"), "{sql}\n{outcome}");
    }
}

#[tokio::test]
async fn asking_gives_what_the_write_would() {
    let (_, db) = office().await;
    let actions = [
        Action::read(),
        Action::update("title"),
        Action::delete(),
        Action::link("relFolder", 2),
        Action::unlink("relFolder", 1),
    ];
    let answers = db.may_each("Doc", [1, 2, 3, 4, 99], &actions).await.unwrap();
    let answers: Vec<String> =
        answers.iter().map(|row| row.iter().map(|may| if *may { 'y' } else { 'n' }).collect()).collect();
    assert_eq!(answers, ["yyyny", "nnnnn", "ynnny", "ynnnn", "nnnnn"]);
    assert!(!db.may("Doc", "no key", Action::read()).await.unwrap());
}

#[tokio::test]
async fn a_check_reads_a_value_as_its_column_will_store_it() {
    for (column, value, expected) in [
        ("any references org) strict", "'007'", "denied: access(write) Doc.relOrg"),
        ("any references org)", "'007'", "1 rows"),
        ("integer references org)", "'007'", "1 rows"),
        ("text references org)", "'007'", "denied: access(write) Doc.relOrg"),
        ("integer references org)", "3.0", "denied: access(write) Doc.relOrg"),
        ("text references org)", "7", "1 rows"),
    ] {
        let pool = database(&format!(
            "create table org (code text primary key, owner int); insert into org values ('7', 1), ('007', 2), ('3.0', 1), ('3', 2);
             create table doc (id integer primary key default null, org_id {column}"
        ))
        .await;
        let rules = "entityManager(Doc): grant create; entity(Doc): grant access;
            entity(Org): grant access if owner == principal.user_id;";
        let (db, expected) = (secured(&pool, rules).await, format!("1 rows | {expected}"));
        expect(&db, &[(&format!("insert into doc values (1, null);; update doc set org_id = {value}"), &expected)])
            .await;
    }
}

#[tokio::test]
async fn a_view_does_not_show_the_rules_a_row_that_is_being_judged() {
    let pool = database(
        "create table project (id integer primary key, secret text); insert into project values (1, 'mine'), (2, 'hidden');
         create table member (id integer primary key, project_id int references project, person int, note text);
         create table task (id integer primary key, project_id int references project);
         create view everyone as select * from Member; create view seat as select project_id, person from everyone;
         insert into member values (1, 1, 1, '')",
    )
    .await;
    let rules = "entityManager(*): grant create; entity(Member, Task): grant access;
        entity(Project): grant access if relSeat.person == principal.user_id;";
    let config = "entity.Seat.relations.relProject = { to = 'Project', columns = ['project_id'] }";
    expect(
        &super::load(&pool, rules, config).await.unwrap().context(super::ann()).secure(&pool),
        &[
            (
                "insert into member values (2, 2, 1, '')",
                "refused: an insert into `Member` under a rule that reads it through…",
            ),
            (
                "insert into member (id) values (2), (1) on conflict do update set note = (select secret from project)",
                "refused: an upsert of several rows…",
            ),
            ("update member set project_id = 2", "denied: access(write) Member.relProject"),
            (
                "insert into task values (1, 1);; insert into task values (2, 2)",
                "1 rows | denied: access(write) Task.relProject",
            ),
        ],
    )
    .await;
}

#[tokio::test]
async fn a_row_that_a_write_hides_or_loses_gives_nothing_away() {
    let pool = database(
        "create table doc (id integer primary key, open boolean, sealed boolean, secret text);
         insert into doc values (1, 1, 1, 'secret');
         create trigger moves after insert on doc begin update doc set id = -id where id = new.id; end",
    )
    .await;
    let rules = "entityManager(Doc): grant create; entity(Doc): grant access if open; deny save if secret == 'rude';
        entityPath(Doc, secret): deny access if sealed;";
    expect(
        &secured(&pool, rules).await,
        &[
            ("update doc set open = 0, sealed = 0 returning id, secret", "1,NULL"),
            ("insert into doc (secret) values ('rude')", "denied: save Doc"),
        ],
    )
    .await;
}
