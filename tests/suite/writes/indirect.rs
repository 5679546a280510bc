//! Writes that meet their rows under another name, or behind a rule or a trigger.

use rowguard::SecuredPool;

use super::world::{passes_over_a_row_of_a_view, transcript, user};
use crate::support::{Database, outcome, policy};

async fn secured(schema: &str, rules: &str, config: &str) -> (Database, SecuredPool) {
    let database = Database::new(schema).await;
    let security = database.try_load(policy(rules, config)).await.unwrap();
    let db = security.context(user(1)).secure(&database.pool);
    (database, db)
}

/// Each case runs in a transaction that is rolled back, and its last statement's outcome starts as given.
async fn expect(db: &SecuredPool, cases: &[(&str, &str)]) {
    for (script, expected) in cases {
        let (mut transaction, mut outcome) = (db.begin().await.unwrap(), String::new());
        for sql in script.split("; ") {
            outcome = transcript(&mut *transaction, sql).await;
        }
        assert!(outcome.starts_with(expected), "{script}\n{outcome}");
    }
}

#[tokio::test]
async fn a_check_never_reads_the_written_rows_under_another_name() {
    let (_database, db) = secured(
        "create table node (id int primary key, up int, locked bool); create view every_node as select * from node;
         create table part (id int primary key, up int, locked bool) partition by range (id);
         create table low partition of part default;
         create table team (id int primary key, lead int); create table old_team () inherits (team);
         create table job (id int primary key, team_id int references team);
         insert into team values (1, 2); insert into old_team values (1, 1);
         create table doc (id int primary key, owner int); create view paper as select id as number, owner from doc;
         create view swapped as select id as owner, owner as id from doc;
         insert into doc values (1, 2);
         create table slot (id int primary key, n int) partition by range (id); create table any_slot partition of slot default",
        "entityManager(*): grant create;
         entity(Node, Part, Team, Job, Paper, Swapped, Slot, Any_slot): grant access;
         entity(Node, Part): deny save if relUp.locked;
         entity(Job): deny save unless relTeam.lead == principal.user_id;
         entity(Doc): grant access, delete if owner == principal.user_id;",
        "entity.Node.relations.relUp = { to = 'Every_node', columns = ['up'], references = ['id'] }
         entity.Part.relations.relUp = { to = 'Low', columns = ['up'], references = ['id'] }",
    )
    .await;
    let freed = "insert into doc values (9, 1); delete from doc where id = 9";
    expect(
        &db,
        &[
            (
                "insert into node values (1, null, true), (2, 1, false)",
                "refused: a write to `Node` under a rule that reads",
            ),
            (
                "insert into part values (1, null, true), (2, 1, false)",
                "refused: a write to `Part` under a rule that reads",
            ),
            ("insert into job values (1, 1)", "denied: save Job"),
            ("with t as (insert into team values (5, 1)) insert into job values (1, 1)", "refused: a write to `Team`"),
            (&format!("{freed}; update paper set number = 9"), "refused: an update that may change keys of `Doc`"),
            (&format!("{freed}; update swapped set owner = 9"), "refused: an update that may change keys of `Doc`"),
            (
                "insert into slot values (9); update any_slot set id = 8",
                "refused: an update that may change keys of `Slot`",
            ),
            ("insert into slot values (9); update any_slot set n = 8", "1 rows"),
            (&format!("{freed}; update doc set owner = 1"), "0 rows"),
        ],
    )
    .await;
}

#[tokio::test]
async fn a_view_computes_nothing_hidden_for_a_write() {
    let (_database, db) = secured(
        "create table person (id int primary key, unit int, pay int); insert into person values (1, 1, 100), (9, 2, 999);
         create table task (id int primary key, person_id int, memo text); insert into task values (1, 1, '');
         create view duty as select *, (select unit from person p where p.id = person_id),
             (select pay from person p where p.id = person_id) from task;
         create view chore as select * from duty;
         create rule u as on update to chore do instead update task set memo = new.memo where id = old.id;
         create view turn as select * from duty;
         create view errand as select * from task where not exists (select from chore);
         create table slip (id int primary key, code text, person_id int references person);
         do $$ begin
             create table old_slip (person_id int generated always as (code::int) stored) inherits (slip);
         exception when invalid_column_definition then -- From version 16 on, the parent must generate it too.
             alter table slip drop person_id, add person_id int references person generated always as (code::int) stored;
         end $$;
         create table setting (id int primary key, kind text, value text, memo text);
         insert into setting values (1, 'number', '1', ''), (2, 'password', 'secret', '');
         create view number as select id, memo, value::int as n from setting where kind = 'number';
         create table card (id int primary key, code text, person_id int generated always as (code::int) stored);
         insert into card values (1, '1'); create view badge as select id, code, person_id as holder from card;
         create view pass as select id, memo, memo::int as person_id from task where memo <> ''",
        "entityManager(Duty, Chore, Errand, Number, Turn): grant create;
         entity(Duty, Chore, Person): grant access if unit == 1;
         entity(Number): grant access if n == 1;
         entity(Badge, Pass, Task, Slip, Errand, Turn): grant access;
         entity(Turn): deny save if relNext.memo == null;",
        "entity.Turn.relations.relNext = { to = 'Turn', columns = ['person_id'], references = ['id'] }
         entity.Badge.relations.relPerson = { to = 'Person', columns = ['holder'] }
         entity.Pass.relations.relPerson = { to = 'Person', columns = ['person_id'] }",
    )
    .await;
    let upsert = "insert into duty (id, person_id) values (1, 9) on conflict (id) do update set memo =";
    expect(
        &db,
        &[
            (&format!("{upsert} excluded.pay"), "refused: a view's computed column in `excluded`"),
            (&format!("{upsert} excluded::text"), "refused: a view's computed column in `excluded`"),
            (&format!("{upsert} excluded.person_id returning memo, pay"), "1 rows -> 9,100"),
            ("update duty set person_id = 9 returning id, pay", "1 rows -> 1,NULL"),
            ("insert into duty (id, person_id) values (2, 9) returning id, pay", "1 rows -> 2,NULL"),
            ("insert into turn values (2, 9) returning 1 / pay", "refused: a masked or computed field"),
            (
                "insert into errand (id) values (1) on conflict (id) do update set memo = 'x'",
                "refused: `DO UPDATE` through a view without",
            ),
            ("insert into chore (id, person_id) values (2, 9) returning id, pay", "1 rows -> 2,NULL"),
            (
                "with t as (update task set memo = '' where false) update duty set memo = 'a' returning pay",
                "1 rows -> NULL",
            ),
            ("update slip set code = '9'", "refused: an update of a table whose foreign key is generated"),
            ("update badge set code = '9'", "refused: an update of a table whose foreign key is generated"),
            ("update pass set memo = '9'", "refused: an update of a table whose foreign key is generated"),
        ],
    )
    .await;
    let hidden = outcome(&db, "insert into number (id) values (2) on conflict (id) do update set memo = 'x'").await;
    assert!(passes_over_a_row_of_a_view(&hidden), "{hidden}");
}

#[tokio::test]
async fn a_rule_or_trigger_does_not_switch_a_check_off() {
    let (_database, db) = secured(
        "create table page (id int primary key, owner int, title text); insert into page values (1, 2, 'a');
         create view leaf as select * from page;
         create rule u as on update to leaf do instead update page set title = new.title where id = old.id;
         create table soft (id int primary key, owner int, gone bool); insert into soft values (1, 1), (2, 2), (3, 3);
         create function soften() returns trigger language plpgsql as
             'begin update soft set gone = true where id = old.id; return null; end';
         create trigger t before delete on soft for each row execute function soften();
         create table log (id int, owner int); create table log_1 () inherits (log);
         create function route() returns trigger language plpgsql as 'begin insert into log_1 values (new.*); return null; end';
         create trigger t before insert on log for each row execute function route();
         create view softer as select * from soft;
         create table drain (id int, owner int); create rule i as on insert to drain do instead nothing;
         create view journal as select * from log;
         create table ledger (id int, owner int); create rule d as on delete to ledger do instead nothing",
        "entityManager(Log, Journal, Ledger, Drain, Softer): grant create;
         entity(Leaf, Soft, Log, Journal, Ledger, Drain, Softer):
             grant access(read) if owner < 3;
             grant access, delete if owner == principal.user_id;
             deny save unless owner < 3;",
        "",
    )
    .await;
    expect(
        &db,
        &[
            (
                "update leaf set owner = 2, title = 'b'",
                "refused: a checked write to `Leaf`, which has a `DO INSTEAD` rule",
            ),
            ("insert into log values (1, 9)", "refused: a checked write to `Log`, which has a trigger"),
            ("insert into journal values (1, 9)", "refused: a checked write to `Journal`, which has a trigger"),
            ("insert into drain values (1, 1)", "refused: a checked write to `Drain`, which has a `DO INSTEAD` rule"),
            ("delete from softer", "refused: a checked delete before which a trigger runs"),
            ("insert into ledger values (1, 1)", "1 rows"),
            ("delete from ledger", "refused: a checked write to `Ledger`, which has a `DO INSTEAD` rule"),
            ("delete from soft", "denied: delete Soft"),
            ("delete from soft where id <> 2; select id from soft where gone", "1 rows -> 1"),
            ("delete from soft using leaf", "denied: delete Soft"),
            ("delete from soft where random() < 2", "denied: delete Soft"),
        ],
    )
    .await;
}

#[tokio::test]
async fn a_masked_field_is_not_reached_by_a_denied_write_or_a_name_that_looks_inner() {
    let (_database, db) = secured(
        "create table folder (id int primary key, up_id int references folder, owner int, locked bool, secret text unique);
         insert into folder values (1, null, 2, true, 'first'), (2, 1, 2, false, 'hidden');
         create table box (id int primary key, owner int, secret text references folder (secret));
         insert into box values (1, 2, 'hidden');
         create function leaky(anyelement) returns text language sql as 'select max(secret) from folder'",
        "entity(Folder, Box): grant access, delete;
         entity(Folder): deny save if relUp.locked;
         entity(Box): deny save if owner == 1;
         entityPath(Folder, secret): deny access unless owner == principal.user_id;
         entityPath(Box, secret): deny access unless owner == principal.user_id;",
        "",
    )
    .await;
    let as_a_row = "(jsonb_populate_record(null::folder, jsonb_build_object('id', secret))).*";
    expect(
        &db,
        &[
            ("update folder set owner = 1 where id = 2 returning secret", "denied: save Folder"),
            ("update folder set owner = 1 where id = 2 returning secret::int", "refused: a masked or computed field"),
            ("with u as (update folder set owner = 1 where id = 2 returning secret) update box set id = (select secret::int from u)",
             "refused: a masked or computed field"),
            ("update box set owner = 1 returning id, secret::int", "denied: save Box"),
            (&format!("update box set id = 1 returning {as_a_row}, id"), "refused: a `RETURNING` list"),
            ("delete from box where exists (select from unnest(array[1], array[2]) secret where secret like 'h%')", "0 rows"),
            ("delete from box where exists (select from (select (select secret.* from (select 1 a) secret)) s where secret::int = 1)", "0 rows"),
            ("delete from box where 2 = ((select 1 as secret from generate_series(1, 2)) order by secret::int limit 1)", "0 rows"),
            ("delete from box where id = (select secret::int from unnest('a'::tsvector) secret)", "0 rows"),
            ("delete from box returning (select ctid from unnest('a'::tsvector) ctid)", "refused: the system column `ctid`"),
            ("select (g).leaky from generate_series(1, 1) g (leaky)", "refused: `.leaky` may call"),
            ("select s.leaky from (select * from unnest('a'::tsvector) leaky) s", "refused: `.leaky` may call"),
            ("with recursive r (n) as (select 1 union all select n from r where false) cycle n set leaky using p
              select s.leaky from (select * from r) s", "refused: `.leaky` may call"),
            ("select leaky.leaky from unnest(array[1], array[2]) leaky", "refused: `.leaky` may call"),
            ("select leaky.leaky from unnest(array[null::folder]) leaky", "refused: `.leaky` may call"),
            ("select s.leaky from (select (select leaky.* from (select 1 a) leaky)) s", "refused: `.leaky` may call"),
        ],
    )
    .await;
    // A part that reads no row is sent twice, once outside the masks. None that spells a masked name may be.
    let copies = |name: &str| {
        let sql = format!("delete from box where id = (select {name} from (values (4711), (0)) v ({name}))");
        db.context().secured_sql(&sql).unwrap().matches("4711").count()
    };
    assert_eq!([copies("other"), copies("secret")], [2, 1]);

    let error = sqlx::query("delete from folder where id = 2").execute(&db).await.unwrap_err();
    assert_eq!(error.as_database_error().unwrap().code().unwrap(), "23503");
    assert!(!format!("{error:?}").contains("hidden"), "{error:?}");
}

#[tokio::test]
async fn a_mask_that_reads_changing_rows_through_a_view_stays_on() {
    let (_database, db) = secured(
        "create table node (id int primary key, up int, closed bool, secret text); create view every_node as select * from node;
         insert into node values (1, 1, true, 'masked'), (2, null, false, 'open');
         create view leaf as select *, (select closed from node p where p.id = node.up) as shut from node",
        "entity(Node, Every_node, Leaf): grant access;
         entityPath(Node, secret): deny access if relUp.closed;
         entityPath(Leaf, secret): deny access if shut;",
        "entity.Node.relations.relUp = { to = 'Every_node', columns = ['up'], references = ['id'] }",
    )
    .await;
    let moved = "with n as (update node set closed = true where id = 2) update leaf set up = 2 where id = 1 returning";
    expect(
        &db,
        &[
            ("update node set up = 2, closed = true returning secret", "2 rows -> NULL; NULL"),
            (&format!("{moved} secret"), "1 rows -> NULL"),
            (&format!("{moved} shut"), "1 rows -> NULL"),
        ],
    )
    .await;
}
