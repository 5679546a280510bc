//! A million documents, and the rules about them.

use rowguard::{PolicySource, Principal, SecurityManager};
use sqlx::{PgConnection, PgPool};

use crate::Outcome;
use crate::scratch::Scratch;

/// Each of the 2,500 projects has 400 documents, scattered over the table. User 1 is a member of project 1 and owns
/// its documents. User 2 has that with every even project. 5,000 others are each a member of five.
const SETUP: &str = "
    create table project (id int primary key, kind int not null, name text not null);
    create table membership (user_id int, project_id int references project, since date, primary key (user_id, project_id));
    create table doc (id int not null, owner_id int not null, project_id int not null, title text not null, budget int) with (autovacuum_enabled = off);
    insert into project select n, n % 7, 'project ' || n from generate_series(1, 2500) n;
    insert into membership values (1, 1);
    insert into membership select 2, n from generate_series(2, 2500, 2) n;
    insert into membership select u, 1 + (u * 37 + k * 499) % 2500 from generate_series(3, 5002) u, generate_series(1, 5) k;
    insert into doc
      select n, case when p = 1 then 1 when p % 2 = 0 then 2 else 2 + p end, p, 'document ' || n, n % 1000
      from generate_series(1, 1000000) n, lateral (select (1 + n * 7919::bigint % 2500)::int as p) project;
    alter table doc add primary key (id), add foreign key (project_id) references project;
    create index on doc (owner_id);
    create index on doc (project_id);
    create index on membership (project_id);";

#[derive(Clone, Copy, PartialEq)]
pub enum Rules {
    Owner,
    Member,
    /// Either, or the role `admin`.
    Both,
}

impl Rules {
    pub fn name(self) -> &'static str {
        match self {
            Self::Owner => "owner",
            Self::Member => "member",
            Self::Both => "both",
        }
    }

    fn policy(self) -> String {
        let owner = "grant access, delete if owner_id == principal.user_id;";
        let member = "grant access, delete if relProject.relMembership.user_id == principal.user_id;";
        let rules = match self {
            Self::Owner => owner.to_owned(),
            Self::Member => member.to_owned(),
            Self::Both => format!("{owner} {member} grant access, delete to admin;"),
        };
        format!(
            "entity(Doc): {rules}
             entityPath(Doc, budget): deny access unless owner_id == principal.user_id;
             entityManager(Doc): grant create;
             entity(Project): grant access(read) if kind != 7;"
        )
    }
}

pub fn user(id: i32) -> Principal {
    Principal::named("someone").user_id(id).role("staff")
}

pub struct World(Scratch);

impl World {
    pub async fn new() -> Outcome<Self> {
        let world = Self(Scratch::new(SETUP).await?);
        sqlx::raw_sql("vacuum analyze").execute(world.pool()).await?;
        let version: String = sqlx::query_scalar("show server_version").fetch_one(world.pool()).await?;
        println!("Postgres {version}, {} cores", std::thread::available_parallelism()?);
        Ok(world)
    }

    pub fn pool(&self) -> &PgPool {
        &self.0.pool
    }

    pub async fn connection(&self) -> Outcome<PgConnection> {
        Ok(self.pool().acquire().await?.detach())
    }

    /// A document in the middle of the table that the user owns.
    pub async fn document_of(&self, user: i32) -> Outcome<i32> {
        let query = sqlx::query_scalar("select min(id) from doc where owner_id = $1 and id > 500000");
        Ok(query.bind(user).fetch_one(self.pool()).await?)
    }

    pub async fn security(&self, rules: Rules) -> Outcome<SecurityManager> {
        self.in_edition(1, rules).await
    }

    pub async fn in_edition(&self, edition: u8, rules: Rules) -> Outcome<SecurityManager> {
        let files = [("module.acl", rules.policy()), ("rowguard.toml", format!("edition = {edition}"))];
        Ok(SecurityManager::load(PolicySource::embedded(files), self.pool()).await?)
    }
}
