//! A blog with its policy and SeaORM entities.
//!
//! Ada sees posts 1, 3, 4 and 5, of which 1 and 3 are hers. Hidden from her are post 2 with its comment, the comment
//! `spam`, the tag `secret`, the author `ghost`, and every email but her own.

use rowguard::{Principal, SecuredDatabase, SecuredPool, SecurityContext, SecurityManager};
use sea_orm::{ConnectionTrait, DatabaseConnection, Statement};

use crate::support::{Database, policy, rows};

pub const RULES: &str = "entityManager(Post, Comment, Tag): grant create to writer;
entity(Author):
    grant access(read) to writer unless name == 'ghost';
    grant access if pk == principal.user_id;
entityPath(Author, email): deny access unless pk == principal.user_id;
entity(Post):
    grant access(read) if published;
    grant access, delete to writer if relAuthor.pk == principal.user_id;
    deny save unless relAuthor.pk == principal.user_id;
entity(Comment):
    grant access(read) if relPost.published;
    grant access, delete if relPost.relAuthor.pk == principal.user_id;
    deny access if body == 'spam';
    deny save if body == 'rude';
entity(Tag): grant access(read) unless name == 'secret';";

pub fn ada() -> Principal {
    Principal::named("ada").user_id(1).role("writer")
}

pub async fn database() -> Database {
    Database::new(include_str!("blog.sql")).await
}

pub struct Blog {
    pub database: Database,
    pub ada: SecurityContext,
}

impl Blog {
    pub async fn new() -> Self {
        let database = database().await;
        Self { ada: database.load(RULES).await.context(ada()), database }
    }

    pub fn orm(&self) -> SecuredDatabase {
        self.ada.secure(&DatabaseConnection::from(self.database.pool.clone()))
    }

    pub fn pool(&self) -> SecuredPool {
        self.ada.secure(&self.database.pool)
    }

    /// The titles that are stored besides the first five.
    pub async fn added(&self) -> String {
        rows(&self.database.pool, ADDED).await
    }
}

const ADDED: &str = "select title from post where id > 5 order by id";

/// The blog behind SeaORM, which hides what database it is on.
pub struct OrmBlog {
    pub db: SecuredDatabase,
    plain: DatabaseConnection,
    _storage: Box<dyn std::any::Any>,
}

impl OrmBlog {
    pub async fn on_each_database() -> [Self; 2] {
        let (postgres, folder) = (database().await, tempfile::tempdir().unwrap());
        let url = format!("sqlite://{}/blog.db?mode=rwc", folder.path().display());
        let sqlite = DatabaseConnection::from(sqlx::SqlitePool::connect(&url).await.unwrap());
        let (_, tables) = include_str!("blog.sql").split_once(';').unwrap();
        let tables = tables.replace("serial", "integer").replace("mood mood", "mood text");
        sqlite.execute_unprepared(&tables).await.unwrap();
        [Self::on(postgres.pool.clone().into(), Box::new(postgres)).await, Self::on(sqlite, Box::new(folder)).await]
    }

    async fn on(plain: DatabaseConnection, storage: Box<dyn std::any::Any>) -> Self {
        let security = SecurityManager::load(policy(RULES, ""), &plain).await.unwrap();
        Self { db: security.context(ada()).secure(&plain), plain, _storage: storage }
    }

    /// The texts in the one column of an unsecured query.
    pub async fn stored(&self, sql: &str) -> String {
        let rows = self.plain.query_all_raw(Statement::from_string(self.plain.get_database_backend(), sql)).await;
        rows.unwrap().iter().map(|row| row.try_get_by_index::<String>(0).unwrap()).collect::<Vec<_>>().join("; ")
    }

    pub async fn added(&self) -> String {
        self.stored(ADDED).await
    }
}

pub mod author {
    use sea_orm::entity::prelude::*;

    #[sea_orm::model]
    #[derive(Clone, Debug, PartialEq, Eq, DeriveEntityModel)]
    #[sea_orm(table_name = "author")]
    pub struct Model {
        #[sea_orm(primary_key)]
        pub id: i32,
        pub name: String,
        pub email: Option<String>,
        #[sea_orm(has_many)]
        pub posts: HasMany<super::post::Entity>,
    }

    impl ActiveModelBehavior for ActiveModel {}
}

pub mod post {
    use sea_orm::entity::prelude::*;

    #[sea_orm::model]
    #[derive(Clone, Debug, PartialEq, Eq, DeriveEntityModel)]
    #[sea_orm(table_name = "post")]
    pub struct Model {
        #[sea_orm(primary_key)]
        pub id: i32,
        pub author_id: i32,
        pub title: String,
        pub published: bool,
        #[sea_orm(belongs_to, from = "author_id", to = "id")]
        pub author: BelongsTo<super::author::Entity>,
        #[sea_orm(has_many)]
        pub comments: HasMany<super::comment::Entity>,
        #[sea_orm(has_many, via = "post_tag")]
        pub tags: HasMany<super::tag::Entity>,
    }

    impl ActiveModelBehavior for ActiveModel {}
}

pub mod comment {
    use sea_orm::entity::prelude::*;

    #[derive(Clone, Debug, PartialEq, Eq, EnumIter, DeriveActiveEnum)]
    #[sea_orm(rs_type = "String", db_type = "Enum", enum_name = "mood")]
    pub enum Mood {
        #[sea_orm(string_value = "calm")]
        Calm,
        #[sea_orm(string_value = "cross")]
        Cross,
    }

    #[sea_orm::model]
    #[derive(Clone, Debug, PartialEq, Eq, DeriveEntityModel)]
    #[sea_orm(table_name = "comment")]
    pub struct Model {
        #[sea_orm(primary_key)]
        pub id: i32,
        pub post_id: i32,
        pub body: String,
        pub mood: Option<Mood>,
        #[sea_orm(belongs_to, from = "post_id", to = "id")]
        pub post: BelongsTo<super::post::Entity>,
    }

    impl ActiveModelBehavior for ActiveModel {}
}

pub mod tag {
    use sea_orm::entity::prelude::*;

    #[sea_orm::model]
    #[derive(Clone, Debug, PartialEq, Eq, DeriveEntityModel)]
    #[sea_orm(table_name = "tag")]
    pub struct Model {
        #[sea_orm(primary_key)]
        pub id: i32,
        pub name: String,
    }

    impl ActiveModelBehavior for ActiveModel {}
}

pub mod post_tag {
    use sea_orm::entity::prelude::*;

    #[sea_orm::model]
    #[derive(Clone, Debug, PartialEq, Eq, DeriveEntityModel)]
    #[sea_orm(table_name = "post_tag")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub post_id: i32,
        #[sea_orm(primary_key, auto_increment = false)]
        pub tag_id: i32,
        #[sea_orm(belongs_to, from = "post_id", to = "id")]
        pub post: BelongsTo<super::post::Entity>,
        #[sea_orm(belongs_to, from = "tag_id", to = "id")]
        pub tag: BelongsTo<super::tag::Entity>,
    }

    impl ActiveModelBehavior for ActiveModel {}
}
