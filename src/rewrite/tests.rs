//! What the stages' own tests share: a small policy, bound to the catalog of a real database.

use std::sync::{Arc, LazyLock};

use sqlx::postgres::PgConnectOptions;
use sqlx::{AssertSqlSafe, PgPool};

use super::{Circumstances, Rewritten, Stages, planned};
use crate::policy::{Evaluator, Login, Policy};
use crate::{PolicySource, Principal, SecurityManager};

const TABLES: &str = "
    create table project (id integer primary key, name text);
    create table member (project_id int references project, user_id int, primary key (project_id, user_id));
    create table doc (
        id integer primary key, project_id int references project, owner int, title text, pages int, secret text,
        amount numeric, data json
    );
    create index on_project on doc (project_id);
    create index on_pages on doc (pages);
    create table tag (id integer primary key, doc_id int, label text);
    create view long as select id, title from doc where pages > 100;";

const RULES: &str = "
    entity(Doc, Tag, Long, Project): grant access, delete to admin;
    entity(Tag): grant access(read);
    entity(Long): grant access(read) if id > 0;
    entity(Project): grant access(read) if relMember.user_id == principal.user_id;
    entity(Doc):
        grant access if relProject.relMember.user_id == principal.user_id;
        grant delete if owner == principal.user_id;
        deny save if pages > 1000;
    entityManager(Doc): grant create;
    entityPath(Doc, secret): deny access except admin unless owner == principal.user_id;";

pub(super) struct Fixture(Arc<Policy>);

pub(super) static POSTGRES: LazyLock<Fixture> = LazyLock::new(|| {
    loaded(async {
        let url = std::env::var("DATABASE_URL").expect("these tests need Postgres: run scripts/test");
        let (server, name) =
            (url.parse::<PgConnectOptions>().unwrap(), format!("rowguard_stages_{}", std::process::id()));
        let admin = PgPool::connect_with(server.clone()).await.unwrap();
        sqlx::raw_sql(AssertSqlSafe(format!("create database {name}"))).execute(&admin).await.unwrap();
        let pool = PgPool::connect_with(server.database(&name)).await.unwrap();
        let rows = "insert into doc (id) select generate_series(1, 25000); analyze";
        sqlx::raw_sql(AssertSqlSafe([TABLES, rows].concat())).execute(&pool).await.unwrap();
        let security = SecurityManager::load(source(), &pool).await;
        pool.close().await;
        sqlx::raw_sql(AssertSqlSafe(format!("drop database {name} with (force)"))).execute(&admin).await.unwrap();
        security.unwrap()
    })
});

#[cfg(feature = "sqlite")]
pub(super) static SQLITE: LazyLock<Fixture> = LazyLock::new(|| {
    loaded(async {
        let pool = sqlx::sqlite::SqlitePoolOptions::new().max_connections(1).connect("sqlite::memory:").await.unwrap();
        sqlx::raw_sql(TABLES).execute(&pool).await.unwrap();
        SecurityManager::load(source(), &pool).await.unwrap()
    })
});

fn source() -> PolicySource {
    PolicySource::embedded([("module.acl", RULES)])
}

fn loaded(load: impl Future<Output = SecurityManager>) -> Fixture {
    Fixture(tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(load).policy())
}

impl Fixture {
    /// What `look` sees of the stages, for a member of some projects.
    pub fn look<T>(&self, sql: &str, look: impl FnOnce(Stages<'_>) -> T) -> T {
        self.look_as(Principal::named("kim").user_id(7), sql, look).unwrap()
    }

    pub fn look_as<T>(&self, principal: Principal, sql: &str, look: impl FnOnce(Stages<'_>) -> T) -> Rewritten<T> {
        let login = self.login(principal);
        let circumstances = Circumstances { parameters: Circumstances::UNBOUND, ..Circumstances::default() };
        planned(sql, &Evaluator::new(&login), &circumstances, |stages| Ok(look(stages)))
    }

    pub fn login(&self, principal: Principal) -> Login {
        Login::new(Arc::clone(&self.0), Arc::new(principal))
    }

    pub fn refusal(&self, sql: &str) -> String {
        self.look_as(Principal::named("kim").user_id(7), sql, |_| ()).unwrap_err().to_string()
    }
}
