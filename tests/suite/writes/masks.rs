//! A write neither uses, returns nor quotes what the principal may not read.

use sqlx::postgres::PgDatabaseError;
use sqlx::{AssertSqlSafe, Executor};

use super::world::{RULES, World};

#[tokio::test]
async fn a_masked_field_is_null_in_every_clause() {
    let upsert = "insert into doc (id) values (2) on conflict (id) do update set";
    let cases = [
        ("update doc set n = 0 where secret = 'masked'", "0 rows"),
        ("update doc set n = 0 where secret is null returning id", "1 rows -> 2"),
        ("update doc set n = 0 where public.doc.secret like 'm%'", "0 rows"),
        ("update doc set n = 0 where doc::text like '%masked%'", "0 rows"),
        ("update doc set n = 0 where (doc).secret = 'masked' or to_jsonb(doc.*) ->> 'secret' = 'masked'", "0 rows"),
        ("update doc set n = 0 where exists (select from project where secret = 'masked')", "0 rows"),
        (
            "update doc set n = 0 where exists (select from (select doc.*) q (a, b, c, d, e) where e = 'masked')",
            "0 rows",
        ),
        ("update doc set n = 0 from (values ('masked')) v (guess) where guess = secret", "0 rows"),
        ("delete from doc d where d.secret = 'masked'", "0 rows"),
        ("delete from doc using doc other where other.secret = 'masked' and doc.id = 1", "0 rows"),
        ("update doc set title = coalesce(secret, '-') where id < 3 returning title", "2 rows -> -; 11"),
        (
            "update doc set (n, tags) = (select length(secret), array[secret]) where id = 2 returning n, tags",
            "1 rows -> NULL,{NULL}",
        ),
        ("update doc set n = 0, tags[coalesce(length(secret), 1)] = 'a' where id = 2 returning tags", "1 rows -> {a}"),
        ("update doc set project_id = length(secret) where id = 2 returning project_id", "1 rows -> NULL"),
        ("insert into doc (tags) select array[secret] from doc where id = 2 returning tags", "1 rows -> {NULL}"),
        (&format!("{upsert} n = length(doc.secret) returning n"), "1 rows -> NULL"),
        (&format!("{upsert} n = 0 where doc.secret = 'masked'"), "0 rows"),
        (&format!("{upsert} n = 0 returning secret"), "1 rows -> NULL"),
        ("update doc set n = 0 where id < 3 returning secret, (select upper(secret))", "2 rows -> 11,11; NULL,NULL"),
        ("delete from doc where id = 2 returning *", "1 rows -> 2,1,1,2,NULL,t,f,draft,2,NULL"),
        ("delete from doc where id = 2 returning doc", "1 rows -> (2,1,1,2,,t,f,draft,2,)"),
        ("with d as (delete from doc where id = 2 returning *) select secret from d", "1 rows -> NULL"),
        ("update doc set secret = 'x' where id = 2", "denied: access(write) Doc.secret"),
    ];
    World::docs("").await.expect(&cases).await;
}

#[tokio::test]
async fn returning_masks_the_row_as_the_write_leaves_it() {
    let cases = [
        ("update doc set sealed = true where id = 1 returning secret", "1 rows -> NULL"),
        ("update doc set sealed = false where id = 2 returning secret", "1 rows -> masked"),
        ("update doc set sealed = false, owner = 2 where id = 2 returning title, secret", "1 rows -> 2,NULL"),
        ("insert into doc (owner) values (2) returning secret", "1 rows -> classified"),
        ("insert into doc (sealed) values (true) returning secret", "1 rows -> NULL"),
        ("insert into doc (sealed, secret) values (true, default)", "1 rows"),
        ("insert into doc (sealed, secret) values (false, 'a'), (true, 'b')", "denied: access(write) Doc.secret"),
        ("insert into doc (sealed, secret) values (true, null)", "denied: access(write) Doc.secret"),
        ("insert into doc values (10, null, 1, 'a', 'b', true)", "denied: access(write) Doc.secret"),
    ];
    World::docs("").await.expect(&cases).await;
}

#[tokio::test]
async fn a_state_that_never_exists_lifts_no_mask() {
    let schema = "
        create table project (id int primary key, closed bool);
        create table paper (id int primary key, project_id int references project, secret text default 'new');
        create table doc (id int primary key, n int, secret text);
        create table hold (id int primary key, doc_id int references doc on update cascade);
        create table node (id int primary key, up_id int references node, closed bool, secret text default 'new');
        create table staff (id int primary key, boss_id int references staff, closed bool, secret text);";
    let data = "
        insert into project values (1, true), (2, false); insert into paper values (1, 1, 'masked');
        insert into doc values (1, 0, 'masked'), (2, 0, 'open'); insert into hold values (1, 1);
        insert into node values (1, 1, true, 'masked'), (2, null, false, 'open');
        insert into staff values (1, null, true, 'open');";
    let rules = "
        entityManager(*): grant create;
        entity(*): grant access;
        entityPath(Paper, secret): deny access if relProject.closed;
        entityPath(Doc, secret): deny access if exists(relHold);
        entityPath(Node, secret): deny access if relUp.closed;
        entity(Staff): deny access if relBoss.secret == 'hidden';
        entityPath(Staff, secret): deny access if closed;";
    let missing =
        "error 23503: insert or update on table \"paper\" violates foreign key constraint \"paper_project_id_fkey\"";
    let closing = |write: &str| format!("with p as (update project set closed = true) {write} returning secret");
    let cases = [
        ("update doc set id = id + 10 returning secret", "2 rows -> NULL; NULL"),
        ("update doc set n = 1 returning secret", "2 rows -> NULL; open"),
        ("update paper set project_id = 2 returning secret", "1 rows -> masked"),
        ("update paper set project_id = 99 returning secret::int", missing),
        ("with u as (update paper set project_id = 99 returning secret) select secret::int from u", missing),
        (
            "update staff set closed = false returning secret, id + 1, to_jsonb(staff) ->> 'secret'",
            "1 rows -> open,2,open",
        ),
        (&closing("update paper set project_id = 2"), "1 rows -> NULL"),
        (&closing("insert into paper (id, project_id) values (2, 2)"), "1 rows -> NULL"),
        (&closing("update doc set n = 1"), "2 rows -> NULL; open"),
        ("update staff set closed = false, boss_id = 1 returning secret", "1 rows -> NULL"),
        ("update node set up_id = 2, closed = true returning secret", "2 rows -> NULL; NULL"),
        ("insert into node values (3, 2, true), (4, 3, false) returning id, secret", "2 rows -> 3,new; 4,NULL"),
    ];
    World::new(schema, data, rules).await.expect(&cases).await;
}

#[tokio::test]
async fn a_foreign_key_without_its_parent_lifts_no_mask() {
    let schema = "create table person (id int primary key);
                  create table doc (id int primary key, owner_id int references person, secret text, note text);";
    let data = "insert into person values (1), (2); insert into doc values (1, 1, 'masked', 'masked');";
    let rules = "entity(*): grant access;
                 entityPath(Doc, secret): deny access unless relOwner.pk in (2, 99);
                 entityPath(Doc, note): deny access unless owner_id in (2, 99);";
    let missing =
        "error 23503: insert or update on table \"doc\" violates foreign key constraint \"doc_owner_id_fkey\"";
    let cases = [
        ("update doc set owner_id = 99 returning secret::int", missing),
        ("update doc set owner_id = 99 returning note::int", missing),
        ("insert into doc values (1) on conflict (id) do update set owner_id = 99 returning note::int", missing),
        ("update doc set owner_id = 2 returning secret, note", "1 rows -> masked,masked"),
    ];
    World::new(schema, data, &format!("entityManager(Doc): grant create; {rules}")).await.expect(&cases).await;
}

#[tokio::test]
async fn an_upsert_does_not_find_a_row_by_a_masked_field() {
    let schema = "create table person (id int primary key, name text, ssn text unique, nick text);
                  create unique index on person (lower(nick))";
    let data = "insert into person values (1, 'ann', '11', 'a'), (2, 'bob', '22', 'b');";
    let rules = "entity(Person): grant access; entityPath(Person, ssn, nick): deny access unless id == 1;";
    let upsert = |target| {
        let rows = "insert into person (id, ssn, nick) values (8, '11', 'A'), (9, '22', 'B')";
        format!("{rows} on conflict {target} do update set name = 'x' returning id")
    };
    let unnamed = "refused: `DO UPDATE` on a conflict that may be on a masked field cannot be secured; \
                   name the columns, as in `ON CONFLICT (id)`";
    let cases = [
        (&*upsert("(ssn)"), "1 rows -> 1"),
        (&upsert("(lower(nick))"), "1 rows -> 1"),
        (&upsert("on constraint person_ssn_key"), unnamed),
        ("insert into person (id) values (2) on conflict (id) do update set name = 'x'", "1 rows"),
    ];
    World::new(schema, data, rules).await.expect(&cases).await;
}

#[tokio::test]
async fn a_hidden_value_never_makes_a_write_fail() {
    let cases = [
        ("update doc set n = 0 where title::int = 1", "1 rows"),
        ("update doc set n = 0 where id = 4 and title::int = 1", "0 rows"),
        ("update doc set n = 0 where secret::int = 11", "1 rows"),
        ("update doc set n = title::int + secret::int where id <> 3", "2 rows"),
        ("update doc set n = 0 where 1 / (n - 4) = 5", "0 rows"),
        ("update doc set n = 0 from project p where title::int = p.id and p.id = 1", "1 rows"),
        ("update project set owner = 1 from doc d where d.title::int = project.id and project.id = 1", "1 rows"),
        ("delete from doc where title::int in (select id from project where owner = 1)", "1 rows"),
        ("delete from doc where id <> 3 returning title::int, secret::int", "2 rows -> 1,11; 2,NULL"),
        ("insert into doc (n) select title::int from doc order by id", "3 rows"),
    ];
    let mut world = World::docs("").await;
    world.expect(&cases).await;
    // Behind a relation the guard costs more than the caller's condition, which Postgres would then test first.
    world.rule(&RULES.replace("grant access(read) if shared", "grant access(read) if relProject.public")).await;
    world.expect(&cases).await;
}

#[tokio::test]
async fn a_violated_constraint_quotes_no_hidden_value() {
    let schema = "
        create table account (id int primary key, name text not null unique, pin text, n int check (n > 0), unique (n, pin));
        create table beneath (id int primary key, name text not null, pin text);
        create view outline as select id, name from beneath;
        create table card (id int primary key, pin text unique); create table payment (pin text references card (pin));
        create view short as select id, left(pin, 1) as pin from card;
        create table room (id int primary key, during int4range, exclude using gist (during with &&));
        create table booking (id int primary key, room_id int not null references room on delete set null, note text);";
    let data = "
        insert into account values (1, 'a', 'masked', 1), (2, 'b', 'masked', 2);
        insert into beneath values (1, 'a', 'masked');
        insert into card values (1, 'masked'); insert into payment values ('masked');
        insert into room values (1, '[1,5)'), (2, '[700,777)');
        insert into booking values (1, 1, 'masked');";
    let rules = "entity(Account, Outline, Short, Card, Payment): grant; entityPath(Account, pin): deny access;
         entityPath(Card, pin): deny access; entity(Room): grant if id == 1;";
    let world = World::new(schema, data, rules).await;
    for (sql, code, hidden) in [
        ("update account set name = null", "23502", "masked"),
        ("update account set n = 0", "23514", "masked"),
        ("update account set n = 2 where id = 1", "23505", "masked"),
        ("update outline set name = null", "23502", "masked"),
        ("delete from room where id = 1", "23502", "masked"),
        ("delete from short", "23503", "masked"),
        ("with p as (delete from payment where false) delete from card", "23503", "masked"),
        ("update room set during = '[1,1000)' where id = 1", "23P01", "777)"),
    ] {
        let plain = world.database.pool.execute(AssertSqlSafe(sql)).await.unwrap_err();
        assert!(format!("{plain:?}").contains(hidden), "{plain:?}");
        let error = world.db.execute(AssertSqlSafe(sql)).await.unwrap_err();
        assert!(!format!("{error} {error:?}").contains(hidden), "{error:?}");
        let [plain, error] = [&plain, &error].map(|error| error.as_database_error().unwrap());
        assert_eq!(error.code().unwrap(), code);
        assert_eq!(
            (error.kind(), error.constraint(), error.message()),
            (plain.kind(), plain.constraint(), plain.message())
        );
    }

    let taken = world.db.execute("update account set name = 'b' where id = 1").await.unwrap_err();
    let detail = taken.as_database_error().unwrap().downcast_ref::<PgDatabaseError>().detail();
    assert_eq!(detail, Some("Key (name)=(b) already exists."));
}

#[tokio::test]
async fn a_deferred_constraint_quotes_no_hidden_value_at_commit() {
    let schema = "create table room (
        id int primary key, during int4range, exclude using gist (during with &&) deferrable initially deferred)";
    let data = "insert into room values (1, '[1,5)'), (2, '[700,777)')";
    let world = World::new(schema, data, "entity(Room): grant if id == 1;").await;
    let widen = "update room set during = '[1,1000)' where id = 1";

    let mut transaction = world.db.begin().await.unwrap();
    transaction.execute(widen).await.unwrap();
    let of_sqlx = format!("{:?}", transaction.commit().await.unwrap_err());

    let orm = world.db.context().secure(&sea_orm::DatabaseConnection::from(world.database.pool.clone()));
    let transaction = sea_orm::TransactionTrait::begin(&orm).await.unwrap();
    sea_orm::ConnectionTrait::execute_unprepared(&transaction, widen).await.unwrap();
    let of_sea_orm = format!("{:?}", transaction.commit().await.unwrap_err());
    for error in [of_sqlx, of_sea_orm] {
        assert!(error.contains("23P01") && !error.contains("777"), "{error}");
    }
}
