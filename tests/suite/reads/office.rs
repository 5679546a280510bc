//! A small database with hidden rows and fields, and beside it the copy that Ann may see, written out in full.

use rowguard::{Principal, SecurityContext};
use sqlx::{AssertSqlSafe, Executor};

use super::answer::Answer;
use crate::support::{Database, rows};

const TYPES: &str = "
    create extension citext; create extension pg_trgm;
    create type mood as enum ('sad', 'glad');
    create collation caseless (provider = icu, locale = 'und-u-ks-level2', deterministic = false);";

const TABLES: &str = "
    create table project (id int primary key, name text);
    create table member (project_id int references project, user_id int, role text, primary key (project_id, user_id));
    create table doc (
        id int primary key, project_id int references project, title varchar(20), pages int, amount numeric,
        ratio float8, due date, mood mood, data jsonb, raw json, tags text[]
    );
    create index on doc (project_id);
    create table person (id int primary key, name text, mail citext, salary numeric(8, 2), pin varchar(6));";

const VISIBLE: &str = r#"
    insert into project values (1, 'one'), (3, 'three');
    insert into member values (1, 1, 'lead'), (1, 2, 'guest'), (3, 1, 'guest');
    insert into doc values
        (1, 1, '10', 2, 1.5, 0.5, '2025-01-01', 'glad', '{"a": 1}', '{"b": 1}', '{x,y}'),
        (2, 1, '20', 5, 2.5, 1.5, '2025-02-01', 'sad', '{"a": 2}', '[]', '{y}'),
        (3, 3, null, 4, null, null, null, null, null, null, null);
    insert into person values (1, 'Ann', 'Ann@x.org', 100, '1234'), (2, 'Bob', 'bob@x.org', null, null);"#;

const HIDDEN: &str = r#"
    insert into project values (2, 'secret');
    insert into member values (2, 2, 'secret');
    insert into doc select id, 2, 'secret', 0, 1e400, 9, '500000-01-01', 'sad', '{"a": "secret"}', '{}', '{secret}'
    from generate_series(5, 9) id;
    update person set salary = 0, pin = 'secret' where id = 2;
    insert into person values (3, 'secret', 'secret@x.org', 0, 'secret');
    analyze;"#;

const RULES: &str = "
    entity(Project): grant access(read) if relMember.user_id == principal.user_id;
    entity(Member, Doc): grant access(read) if relProject.relMember.user_id == principal.user_id;
    entity(Person): grant access(read) if id < 3;
    entityPath(Person, salary, pin): deny access unless id == principal.user_id;";

/// With `DEFAULT_PLANS`, Postgres plans as it likes.
pub const DEFAULT_PLANS: &str = "set jit = off";

pub fn ann() -> Principal {
    Principal::named("ann").user_id(1)
}

pub struct Office {
    pub database: Database,
    pub context: SecurityContext,
}

impl Office {
    pub async fn new() -> Self {
        let copy = format!("create schema copy; set search_path = copy, public; {TABLES} {VISIBLE} reset search_path;");
        let database = Database::new(&format!("{TYPES} {TABLES} {VISIBLE} {HIDDEN} {copy}")).await;
        let context = database.load(RULES).await.context(ann());
        Self { database, context }
    }

    /// Asserts that each statement succeeds on the copy, and gives the same when it is secured under each of `settings`.
    pub async fn assert_as_on_the_copy(&self, settings: &[&str], statements: &[&str]) {
        let mut copy = self.database.pool.acquire().await.unwrap().detach();
        copy.execute("set search_path = copy, public").await.unwrap();
        let mut differences = Vec::new();
        for settings in settings {
            let mut real = self.database.pool.acquire().await.unwrap().detach();
            real.execute(AssertSqlSafe(*settings)).await.unwrap();
            for sql in statements {
                let expected = Answer::of(copy.fetch_all(AssertSqlSafe(*sql)).await);
                let found = Answer::of(self.context.secure(&mut real).fetch_all(AssertSqlSafe(*sql)).await);
                if found != expected || matches!(expected, Answer::Error(_)) {
                    differences.push(format!(
                        "{settings}; {sql}\n  copy: {expected:?}\n  real: {:.400}",
                        format!("{found:?}")
                    ));
                }
            }
        }
        assert!(differences.is_empty(), "{}", differences.join("\n"));
    }

    pub async fn rows(&self, sql: &str) -> String {
        rows(&self.context.secure(&self.database.pool), sql).await
    }
}
