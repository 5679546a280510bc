//! How a denial reaches the application.

use futures_util::StreamExt;
use rowguard::Denial;
use sea_orm::{ActiveModelTrait, ActiveValue::Set, DatabaseConnection, DbErr, EntityTrait, SqlErr, TransactionTrait};

use super::world::World;
use crate::support::{outcome, rows};

mod doc {
    use sea_orm::entity::prelude::*;

    #[derive(Clone, Debug, PartialEq, DeriveEntityModel)]
    #[sea_orm(table_name = "doc")]
    pub struct Model {
        #[sea_orm(primary_key)]
        pub id: i32,
        pub project_id: Option<i32>,
        pub title: String,
        pub secret: Option<String>,
    }

    #[derive(Clone, Copy, Debug, EnumIter, DeriveRelation)]
    pub enum Relation {}

    impl ActiveModelBehavior for ActiveModel {}
}

fn parts<'e>(error: &'e (dyn std::error::Error + 'static)) -> Option<(&'e str, &'e str, Option<&'e str>)> {
    Denial::of(error).map(|denial| (denial.permission(), denial.entity(), denial.field()))
}

#[tokio::test]
async fn through_sqlx_a_denial_is_typed_and_holds_no_value() {
    let world = World::docs("").await;
    let update = || sqlx::query("update doc set title = $1 returning id").bind("a value");
    let mut stream = update().fetch(&world.db);
    let errors = [
        update().execute(&world.db).await.unwrap_err(),
        update().fetch_one(&world.db).await.unwrap_err(),
        update().fetch_optional(&world.db).await.unwrap_err(),
        // Not even the rows that passed their checks come first.
        stream.next().await.unwrap().unwrap_err(),
    ];
    for error in errors {
        assert_eq!(parts(&error), Some(("access(write)", "Doc", Some("title"))));
        let error = error.as_database_error().unwrap();
        assert_eq!(error.code().unwrap(), "42501");
        assert_eq!(error.message(), "permission denied: `access(write)` on `Doc.title`");
    }

    let mistyped = sqlx::query("update doc set n = $1::int where id = 1").bind("rowguard denial 0");
    assert_eq!(parts(&mistyped.execute(&world.db).await.unwrap_err()), None);
    assert!(sqlx::query("delete from doc where id = 1").fetch_optional(&world.db).await.unwrap().is_none());
}

#[tokio::test]
async fn through_sea_orm_a_denial_is_typed_and_other_errors_stay_as_they_are() {
    let world = World::docs("").await;
    let db = world.db.context().secure(&DatabaseConnection::from(world.database.pool.clone()));
    let retitled = |id| doc::ActiveModel { id: Set(id), title: Set("x".into()), ..Default::default() };
    let in_project = |id| doc::ActiveModel { project_id: Set(Some(id)), ..Default::default() };

    let stored = retitled(2).update(&db).await.unwrap();
    assert_eq!(stored, doc::Model { id: 2, project_id: Some(1), title: "x".into(), secret: None });
    assert_eq!(in_project(1).insert(&db).await.unwrap().id, 100);
    assert_eq!(doc::Entity::delete_by_id(100).exec(&db).await.unwrap().rows_affected, 1);
    let before = world.dump().await;

    assert_eq!(parts(&retitled(3).update(&db).await.unwrap_err()), Some(("access(write)", "Doc", Some("title"))));
    assert_eq!(parts(&doc::Entity::delete_many().exec(&db).await.unwrap_err()), Some(("delete", "Doc", None)));
    let many = doc::Entity::insert_many([in_project(1), in_project(3)]).exec(&db).await.unwrap_err();
    assert_eq!(parts(&many), Some(("access(write)", "Doc", Some("relProject"))));
    let within = db.transaction(|transaction| {
        Box::pin(async move {
            in_project(1).insert(transaction).await?;
            doc::Entity::delete_by_id(3).exec(transaction).await
        })
    });
    assert_eq!(parts(&within.await.unwrap_err()), Some(("delete", "Doc", None)));

    assert!(matches!(retitled(4).update(&db).await, Err(DbErr::RecordNotUpdated)));
    let taken = retitled(1).insert(&db).await.unwrap_err();
    assert!(matches!((parts(&taken), taken.sql_err()), (None, Some(SqlErr::UniqueConstraintViolation(_)))));
    assert_eq!(world.dump().await, before);
}

#[tokio::test]
async fn a_denial_aborts_the_transaction_unless_a_savepoint_takes_it() {
    let world = World::docs("").await;
    let mut transaction = world.db.begin().await.unwrap();
    assert_eq!(outcome(&mut *transaction, "update doc set n = 9 where id = 1").await, "1 rows");
    assert_eq!(outcome(&mut *transaction.begin().await.unwrap(), "delete from doc").await, "denied: delete Doc");
    assert_eq!(rows(&mut *transaction, "select n from doc order by id").await, "9; 2; 3");

    assert_eq!(outcome(&mut *transaction, "delete from doc").await, "denied: delete Doc");
    assert!(outcome(&mut *transaction, "select 1").await.starts_with("error 25P02"));
    transaction.commit().await.unwrap();
    assert_eq!(world.stored("select n from doc order by id").await, "1; 2; 3; 4");
}
