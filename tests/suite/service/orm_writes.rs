//! SeaORM's ways to write, and its transactions, on a secured connection.

use std::error::Error;
use std::fmt::Debug;

use rowguard::Denial;
use sea_orm::ActiveValue::{Set, Unchanged};
use sea_orm::entity::prelude::*;
use sea_orm::sea_query::OnConflict;
use sea_orm::{AccessMode, DbBackend, IsolationLevel, SqlErr, Statement, TransactionTrait};

use super::blog::{Blog, OrmBlog, author, comment, post, tag};

fn draft(author: i32, title: &str) -> post::ActiveModel {
    post::ActiveModel { author_id: Set(author), title: Set(title.into()), ..Default::default() }
}

fn retitled(id: i32, title: &str) -> post::ActiveModel {
    post::ActiveModel { id: Unchanged(id), title: Set(title.into()), ..Default::default() }
}

#[track_caller]
fn denied(result: Result<impl Debug, impl Error + 'static>) -> String {
    let error = result.unwrap_err();
    let denial = Denial::of(&error).unwrap_or_else(|| panic!("{error}"));
    format!("{} {}", denial.permission(), denial.entity())
}

#[tokio::test]
async fn active_models_insert_update_save_and_delete() {
    for blog in OrmBlog::on_each_database().await {
        let db = &blog.db;
        let inserted = draft(1, "new").insert(db).await.unwrap();
        assert_eq!(inserted, post::Model { id: 6, author_id: 1, title: "new".into(), published: false });
        assert_eq!(retitled(6, "newer").update(db).await.unwrap().title, "newer");
        let mut saved = draft(1, "saved").save(db).await.unwrap();
        saved.title = Set("saved twice".into());
        saved.save(db).await.unwrap();
        assert_eq!(blog.added().await, "newer; saved twice");
        assert_eq!(inserted.delete(db).await.unwrap().rows_affected, 1);

        assert_eq!(denied(draft(2, "forged").insert(db).await), "save Post");
        assert_eq!(
            denied(author::ActiveModel { name: Set("eve".into()), ..Default::default() }.save(db).await),
            "create Author"
        );
        assert_eq!(denied(retitled(4, "defaced").update(db).await), "access(write) Post");
        assert_eq!(denied(post::Entity::delete_by_id(5).exec(db).await), "delete Post");
        assert_eq!(retitled(2, "hidden").update(db).await.unwrap_err(), DbErr::RecordNotUpdated);
        assert_eq!(post::Entity::delete_by_id(2).exec(db).await.unwrap().rows_affected, 0);
        let duplicate = draft(1, "ada draft").insert(db).await.unwrap_err();
        assert!(matches!(duplicate.sql_err(), Some(SqlErr::UniqueConstraintViolation(_))), "{duplicate}");
        assert_eq!(
            blog.stored("select title from post where id in (2, 4) or id > 4 order by id").await,
            "ben draft; ben public; ghost public; saved twice"
        );
    }
}

#[tokio::test]
async fn bulk_writes_happen_whole_or_not_at_all() {
    for blog in OrmBlog::on_each_database().await {
        let db = &blog.db;
        let inserted = post::Entity::insert_many([draft(1, "a"), draft(1, "b")]).exec(db).await.unwrap();
        assert_eq!(inserted.last_insert_id, Some(7));
        assert_eq!(post::Entity::insert(draft(1, "c")).exec_without_returning(db).await.unwrap(), 1);
        assert_eq!(denied(post::Entity::insert_many([draft(1, "d"), draft(2, "e")]).exec(db).await), "save Post");

        let upsert = |title| {
            let publish = OnConflict::column(post::Column::Title).value(post::Column::Published, true).to_owned();
            post::Entity::insert(draft(1, title)).on_conflict(publish).exec_with_returning(db)
        };
        assert!(upsert("a").await.unwrap().published);
        assert_eq!(denied(upsert("ben public").await), "access(write) Post");

        let publish = || post::Entity::update_many().col_expr(post::Column::Published, Expr::value(true));
        assert_eq!(denied(publish().exec(db).await), "access(write) Post");
        let drafts = publish().filter(post::Column::Published.eq(false)).exec_with_returning(db).await.unwrap();
        assert_eq!(drafts.iter().map(|post| post.author_id).collect::<Vec<_>>(), [1, 1, 1]);

        assert_eq!(denied(post::Entity::delete_many().filter(post::Column::Id.gte(5)).exec(db).await), "delete Post");
        assert_eq!(blog.added().await, "a; b; c");
        let deleted = post::Entity::delete_many().filter(post::Column::Id.gt(6)).exec(db).await.unwrap();
        assert_eq!((deleted.rows_affected, blog.added().await.as_str()), (2, "a"));
    }
}

#[tokio::test]
async fn a_nested_save_stores_the_whole_tree_or_nothing() {
    for blog in OrmBlog::on_each_database().await {
        let db = &blog.db;
        let tree = |title: &str, body: &str| {
            post::ActiveModel::builder()
                .set_author_id(1)
                .set_title(title)
                .add_comment(comment::ActiveModel::builder().set_body(body).set_mood(Some(comment::Mood::Calm)))
                .add_tag(tag::ActiveModel::builder().set_name(title))
        };
        let stored = async || {
            let sql = "select concat_ws(',', (select count(*) from post), (select count(*) from comment), \
                   (select count(*) from tag), (select count(*) from post_tag))";
            blog.stored(sql).await
        };
        let saved = tree("tree", "kind").save(db).await.unwrap();
        assert_eq!(stored().await, "6,5,3,5");
        assert_eq!(denied(tree("other tree", "rude").save(db).await), "save Comment");
        assert_eq!(stored().await, "6,5,3,5");

        saved.set_title("grown").add_comment(comment::ActiveModel::builder().set_body("more")).save(db).await.unwrap();
        assert_eq!((stored().await.as_str(), blog.added().await.as_str()), ("6,6,3,5", "grown"));

        let grown = post::Entity::find_by_id(6).one(db).await.unwrap().unwrap();
        grown.cascade_delete(db).await.unwrap();
        assert_eq!(stored().await, "5,4,3,4");
    }
}

#[tokio::test]
async fn nested_transactions_commit_and_roll_back_each_on_its_own() {
    for blog in OrmBlog::on_each_database().await {
        let db = &blog.db;
        let outer = db.begin().await.unwrap();
        draft(1, "outer").insert(&outer).await.unwrap();

        let failing = outer.begin().await.unwrap();
        draft(1, "before the denial").insert(&failing).await.unwrap();
        assert_eq!(denied(retitled(4, "defaced").update(&failing).await), "access(write) Post");
        failing.rollback().await.unwrap();

        let dropped = outer.begin().await.unwrap();
        draft(1, "dropped").insert(&dropped).await.unwrap();
        drop(dropped);

        let inner = outer.begin().await.unwrap();
        draft(1, "inner").insert(&inner).await.unwrap();
        assert_eq!(post::Entity::find().count(&inner).await.unwrap(), 6);
        inner.commit().await.unwrap();
        assert_eq!(blog.added().await, "");
        outer.commit().await.unwrap();
        assert_eq!(blog.added().await, "outer; inner");

        // More often than the pool has connections, so that one left in a transaction would be used again.
        for _ in 0..6 {
            let abandoned = db.begin().await.unwrap();
            let savepoint = abandoned.begin().await.unwrap();
            draft(1, "abandoned").insert(&savepoint).await.unwrap();
        }
        assert_eq!(blog.added().await, "outer; inner");
    }
}

#[tokio::test]
async fn transaction_closures_work_as_on_a_plain_connection() {
    for blog in OrmBlog::on_each_database().await {
        let db = &blog.db;
        let failed = db.transaction(|transaction| {
            Box::pin(async move {
                draft(1, "undone").insert(transaction).await?;
                draft(2, "forged").insert(transaction).await
            })
        });
        assert_eq!(denied(failed.await), "save Post");
        let moved = db.clone();
        let spawned = async move { moved.transaction_async(async |on| draft(1, "kept").insert(on).await).await };
        tokio::spawn(spawned).await.unwrap().unwrap();
        assert_eq!(blog.added().await, "kept");
    }
}

#[tokio::test]
async fn isolation_levels_and_access_modes_reach_postgres() {
    let blog = Blog::new().await;
    let db = blog.orm();
    let frozen = db.begin_with_config(Some(IsolationLevel::RepeatableRead), Some(AccessMode::ReadOnly)).await.unwrap();
    let count = Statement::from_string(DbBackend::Postgres, "select count(*) from post");
    let count =
        async || frozen.query_one_raw(count.clone()).await.unwrap().unwrap().try_get_by_index::<i64>(0).unwrap();
    assert_eq!(count().await, 4);
    draft(1, "later").insert(&db).await.unwrap();
    assert_eq!(count().await, 4);
    let error = frozen.execute_unprepared("delete from post where id = 3").await.unwrap_err();
    assert!(error.to_string().contains("read-only"), "{error}");
}
