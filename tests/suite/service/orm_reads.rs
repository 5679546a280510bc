//! SeaORM's ways to read, on a secured connection.

use futures_util::TryStreamExt;
use rowguard::{LoadError, SecurityManager};
use sea_orm::entity::prelude::*;
use sea_orm::sea_query::LockType;
use sea_orm::{DbBackend, DerivePartialModel, EntityLoaderTrait, QueryOrder, QuerySelect, Statement, TransactionTrait};
use serde_json::json;

use super::blog::{OrmBlog, RULES, author, comment, post, post_tag, tag};
use crate::support::policy;

fn posts() -> Select<post::Entity> {
    post::Entity::find().order_by_asc(post::Column::Id)
}

fn ids(posts: &[post::Model]) -> Vec<i32> {
    posts.iter().map(|post| post.id).collect()
}

#[tokio::test]
async fn finds_give_only_permitted_rows_and_fields() {
    for blog in OrmBlog::on_each_database().await {
        let db = &blog.db;
        assert_eq!(ids(&posts().all(db).await.unwrap()), [1, 3, 4, 5]);
        assert_eq!(post::Entity::find_by_id(2).one(db).await.unwrap(), None);
        assert_eq!(ids(&posts().filter(post::Column::Title.contains("draft")).all(db).await.unwrap()), [3]);
        let column = post::Column::Id;
        let listed =
            if db.get_database_backend() == DbBackend::Postgres { column.eq_any([2, 3]) } else { column.is_in([2, 3]) };
        assert_eq!(ids(&posts().filter(listed).all(db).await.unwrap()), [3]);

        let authors = author::Entity::find().order_by_asc(author::Column::Id);
        assert_eq!(
            authors.clone().into_json().all(db).await.unwrap(),
            [
                json!({"id": 1, "name": "ada", "email": "ada@example.com"}),
                json!({"id": 2, "name": "ben", "email": null})
            ]
        );
        assert_eq!(authors.filter(author::Column::Email.starts_with("ben")).one(db).await.unwrap(), None);

        let calm = comment::Entity::find().filter(comment::Column::Mood.eq(comment::Mood::Calm)).all(db).await.unwrap();
        assert_eq!(calm.iter().map(|comment| comment.id).collect::<Vec<_>>(), [1]);

        let raw = Statement::from_sql_and_values(
            db.get_database_backend(),
            "select * from post where author_id = $1",
            [2.into()],
        );
        assert_eq!(ids(&post::Entity::find().from_raw_sql(raw).all(db).await.unwrap()), [4]);

        let transaction = db.begin().await.unwrap();
        for lock in [LockType::Update, LockType::NoKeyUpdate, LockType::Share, LockType::KeyShare] {
            let drafts = posts().filter(post::Column::Published.eq(false)).lock(lock);
            assert_eq!(ids(&drafts.all(&transaction).await.unwrap()), [3]);
        }
    }
}

struct CommentsOfAuthor;

impl Linked for CommentsOfAuthor {
    type FromEntity = author::Entity;
    type ToEntity = comment::Entity;

    fn link(&self) -> Vec<RelationDef> {
        vec![post::Relation::Author.def().rev(), comment::Relation::Post.def().rev()]
    }
}

#[tokio::test]
async fn related_and_linked_loads_filter_every_table() {
    for blog in OrmBlog::on_each_database().await {
        let db = &blog.db;
        let ben = author::Entity::find_by_id(2).one(db).await.unwrap().unwrap();
        assert_eq!(ids(&ben.find_related(post::Entity).all(db).await.unwrap()), [4]);

        let pairs = posts().find_also_related(author::Entity).all(db).await.unwrap();
        let pairs: Vec<_> =
            pairs.iter().map(|(post, by)| (post.id, by.as_ref().map(|by| by.email.is_some()))).collect();
        assert_eq!(pairs, [(1, Some(true)), (3, Some(true)), (4, Some(false)), (5, None)]);

        let tagged = posts().find_with_related(tag::Entity).all(db).await.unwrap();
        let tagged: Vec<_> = tagged.iter().map(|(post, tags)| (post.id, tags.len())).collect();
        assert_eq!(tagged, [(1, 1), (3, 0), (4, 1), (5, 0)]);

        let bodies =
            |comments: &[comment::Model]| comments.iter().map(|it| it.body.clone()).collect::<Vec<_>>().join(",");
        assert_eq!(bodies(&ben.find_linked(CommentsOfAuthor).all(db).await.unwrap()), "wrong");
        let authors = author::Entity::find().order_by_asc(author::Column::Id);
        let linked = authors.clone().find_with_linked(CommentsOfAuthor).all(db).await.unwrap();
        assert_eq!(linked.iter().map(|(_, comments)| bodies(comments)).collect::<Vec<_>>(), ["nice", "wrong"]);
        let also = authors.find_also_linked(CommentsOfAuthor).all(db).await.unwrap();
        assert_eq!(bodies(&also.into_iter().filter_map(|(_, comment)| comment).collect::<Vec<_>>()), "nice,wrong");
    }
}

#[tokio::test]
async fn loaders_filter_what_they_load() {
    for blog in OrmBlog::on_each_database().await {
        let db = &blog.db;
        let posts = posts().all(db).await.unwrap();
        let authors = posts.load_one(author::Entity, db).await.unwrap();
        let authors: Vec<_> = authors.iter().map(|author| author.as_ref().map(|author| author.id)).collect();
        assert_eq!(authors, [Some(1), Some(1), Some(2), None]);
        let comments = posts.load_many(comment::Entity, db).await.unwrap();
        assert_eq!(comments.iter().map(Vec::len).collect::<Vec<_>>(), [1, 0, 1, 0]);
        let tags = posts.load_many_to_many(tag::Entity, post_tag::Entity, db).await.unwrap();
        assert_eq!(tags.iter().map(Vec::len).collect::<Vec<_>>(), [1, 0, 1, 0]);

        let loader = post::Entity::load().with(author::Entity).with(comment::Entity).with(tag::Entity);
        let loaded = loader.order_by_asc(post::Column::Id).all(db).await.unwrap();
        let loaded: Vec<_> = loaded
            .iter()
            .map(|post| (post.id, post.author.as_ref().is_some(), post.comments.len(), post.tags.len()))
            .collect();
        assert_eq!(loaded, [(1, true, 1, 1), (3, true, 0, 0), (4, true, 1, 1), (5, false, 0, 0)]);

        let nested = author::Entity::load().filter_by_id(2).with((post::Entity, comment::Entity));
        let ben = nested.one(db).await.unwrap().unwrap();
        assert_eq!(ben.posts.iter().map(|post| (post.id, post.comments.len())).collect::<Vec<_>>(), [(4, 1)]);
    }
}

#[tokio::test]
async fn pages_counts_cursors_and_streams_leave_out_hidden_rows() {
    for blog in OrmBlog::on_each_database().await {
        let db = &blog.db;
        assert_eq!(posts().count(db).await.unwrap(), 4);
        assert!(!post::Entity::find_by_id(2).exists(db).await.unwrap());
        assert!(post::Entity::find_by_id(3).exists(db).await.unwrap());

        let pages = posts().paginate(db, 2);
        let totals = pages.num_items_and_pages().await.unwrap();
        assert_eq!((totals.number_of_items, totals.number_of_pages), (4, 2));
        assert_eq!(ids(&pages.fetch_page(0).await.unwrap()), [1, 3]);
        assert_eq!(ids(&pages.fetch_page(1).await.unwrap()), [4, 5]);

        let cursor = || post::Entity::find().cursor_by(post::Column::Id);
        assert_eq!(ids(&cursor().after(1).first(2).all(db).await.unwrap()), [3, 4]);
        assert_eq!(ids(&cursor().before(4).last(2).all(db).await.unwrap()), [1, 3]);
        let mut by_two = post::Entity::find().cursor_by((post::Column::AuthorId, post::Column::Id));
        assert_eq!(ids(&by_two.after((1, 3)).first(1).all(db).await.unwrap()), [4]);

        let streamed: Vec<_> = posts().stream(db).await.unwrap().try_collect().await.unwrap();
        assert_eq!(ids(&streamed), [1, 3, 4, 5]);
        let transaction = db.begin().await.unwrap();
        let first = posts().stream(&transaction).await.unwrap().try_next().await.unwrap();
        assert_eq!(first.unwrap().id, 1);
        assert_eq!(posts().count(&transaction).await.unwrap(), 4, "a dropped stream frees the transaction");
    }
}

#[derive(Debug, PartialEq, DerivePartialModel)]
#[sea_orm(entity = "author::Entity")]
struct Contact {
    name: String,
    email: Option<String>,
}

#[derive(Debug, PartialEq, DerivePartialModel)]
#[sea_orm(entity = "post::Entity")]
struct Headline {
    id: i32,
    #[sea_orm(nested)]
    author: Option<Contact>,
}

#[tokio::test]
async fn partial_models_and_tuples_are_masked() {
    for blog in OrmBlog::on_each_database().await {
        let db = &blog.db;
        let headlines = posts().filter(post::Column::AuthorId.gt(1)).left_join(author::Entity);
        assert_eq!(
            headlines.into_partial_model::<Headline>().all(db).await.unwrap(),
            [
                Headline { id: 4, author: Some(Contact { name: "ben".into(), email: None }) },
                Headline { id: 5, author: None }
            ]
        );

        let per_author = post::Entity::find().select_only().column(post::Column::AuthorId);
        let per_author = per_author.column_as(post::Column::Id.count(), "posts").group_by(post::Column::AuthorId);
        let counts: Vec<(i32, i64)> =
            per_author.order_by_asc(post::Column::AuthorId).into_tuple().all(db).await.unwrap();
        assert_eq!(counts, [(1, 2), (2, 1), (3, 1)]);

        let email = author::Entity::find_by_id(2).select_only().column(author::Column::Email);
        let not_an_option = email.into_tuple::<String>().one(db).await.unwrap_err();
        assert!(not_an_option.to_string().contains("null"), "{not_an_option}");
    }
}

#[tokio::test]
async fn a_connection_that_is_to_no_database_gives_errors() {
    let disconnected = DatabaseConnection::default();
    let error = SecurityManager::load(policy(RULES, ""), &disconnected).await.unwrap_err();
    assert!(matches!(error, LoadError::Database(sqlx::Error::Configuration(_))), "{error:?}");

    let security = SecurityManager::builder(policy(RULES, "")).load_without_database().unwrap();
    let error = posts().all(&security.privileged().secure(&disconnected)).await.unwrap_err();
    assert!(matches!(error, DbErr::ConnectionAcquire(_)), "{error:?}");
}
