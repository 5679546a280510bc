//! sqlx's ways to query, on secured pools, connections and transactions.

use futures_util::{FutureExt, StreamExt, TryStreamExt};
use rowguard::{Denial, Principal, Refusal};
use sea_orm::{DbBackend, Statement as OrmStatement, StreamTrait, TransactionTrait};
use sqlx::{Executor, Postgres, QueryBuilder, Row, SqlSafeStr, Sqlite, Statement};

use super::blog::Blog;
use crate::support::{Database, outcome, rows};

const POSTS: &str = "select id from post order by id";

#[derive(Debug, PartialEq, sqlx::FromRow)]
struct Author {
    id: i32,
    email: Option<String>,
}

#[tokio::test]
async fn query_functions_and_builders_are_secured() {
    let blog = Blog::new().await;
    let db = &blog.pool();
    let by_id = |id| sqlx::query("select title from post where id = $1").bind(id);
    assert_eq!(by_id(3).fetch_one(db).await.unwrap().get::<&str, _>("title"), "ada draft");
    assert!(by_id(2).fetch_optional(db).await.unwrap().is_none());
    assert!(matches!(by_id(2).persistent(false).fetch_one(db).await, Err(sqlx::Error::RowNotFound)));

    let authors: Vec<Author> = sqlx::query_as("select * from author order by id").fetch_all(db).await.unwrap();
    assert_eq!(authors, [Author { id: 1, email: Some("ada@example.com".into()) }, Author { id: 2, email: None }]);

    let mut select = QueryBuilder::<Postgres>::new("select id from post where (id, author_id) in ");
    select.push_tuples([(2, 2), (4, 2)], |mut tuple, (id, author)| {
        tuple.push_bind(id).push_bind(author);
    });
    assert_eq!(select.build_query_scalar::<i32>().fetch_all(db).await.unwrap(), [4]);

    let mut insert = QueryBuilder::<Postgres>::new("insert into post (author_id, title) ");
    insert.push_values(["a", "b"], |mut row, title| {
        row.push_bind(1).push_bind(title);
    });
    assert_eq!(insert.build().execute(db).await.unwrap().rows_affected(), 2);
    assert_eq!(blog.added().await, "a; b");

    let prepared = db.prepare("select id from post where author_id = $1".into_sql_str()).await.unwrap();
    assert_eq!(prepared.query_scalar::<i32>().bind(2).fetch_all(db).await.unwrap(), [4]);
    let (orm, count) = (blog.orm(), sqlx::query_scalar::<_, i64>("select count(*) from tag"));
    assert_eq!(count.fetch_one(orm.sqlx::<Postgres>().unwrap()).await.unwrap(), 1);
    assert!(orm.sqlx::<Sqlite>().is_none());
}

#[tokio::test]
async fn the_query_macros_are_secured() {
    let blog = Blog::new().await;
    let db = &blog.pool();
    let drafts = sqlx::query!("select id, title from post where published = $1", false).fetch_all(db).await.unwrap();
    assert_eq!(drafts.iter().map(|post| (post.id, post.title.as_str())).collect::<Vec<_>>(), [(3, "ada draft")]);

    let ben = sqlx::query_as!(Author, "select id, email from author where id = $1", 2).fetch_one(db).await.unwrap();
    assert_eq!(ben, Author { id: 2, email: None });
    assert_eq!(sqlx::query_scalar!(r#"select count(*) as "count!" from post"#).fetch_one(db).await.unwrap(), 4);

    let retitle = |id: i32| sqlx::query!("update post set title = $1 where id = $2", "changed", id).execute(db);
    assert_eq!(retitle(3).await.unwrap().rows_affected(), 1);
    assert_eq!(retitle(2).await.unwrap().rows_affected(), 0);
    assert_eq!(Denial::of(&retitle(4).await.unwrap_err()).unwrap().field(), Some("title"));
}

#[tokio::test]
async fn a_masked_not_null_column_needs_an_option_in_the_macros() {
    let database = super::blog::database().await;
    let rules = "entity(Tag): grant access; entityPath(Tag, name): deny access;";
    let db = &database.secured(rules, Principal::anonymous()).await;
    let plain = sqlx::query_scalar!("select name from tag where id = 1").fetch_one(db).await;
    assert!(matches!(plain, Err(sqlx::Error::ColumnDecode { .. })), "{plain:?}");
    assert_eq!(
        sqlx::query_scalar!(r#"select name as "name?" from tag where id = 1"#).fetch_one(db).await.unwrap(),
        None
    );
}

#[tokio::test]
async fn connections_and_transactions_are_secured() {
    let blog = Blog::new().await;
    let mut connection = blog.pool().acquire().await.unwrap();
    assert_eq!(rows(&mut *connection, POSTS).await, "1; 3; 4; 5");

    let mut outer = connection.begin().await.unwrap();
    assert_eq!(outcome(&mut *outer, "insert into post (author_id, title) values (1, 'outer')").await, "1 rows");
    let mut inner = outer.begin().await.unwrap();
    assert_eq!(outcome(&mut *inner, "delete from post where id = 5").await, "denied: delete Post");
    inner.rollback().await.unwrap();
    outer.commit().await.unwrap();

    for (author, title) in [(1, "committed"), (2, "undone")] {
        let result = connection.transaction(|transaction| {
            Box::pin(async move {
                let insert = "insert into post (author_id, title) values ($1, $2)";
                sqlx::query(insert).bind(1).bind(title).execute(&mut **transaction).await?;
                sqlx::query("update post set author_id = $1 where id = 3")
                    .bind(author)
                    .execute(&mut **transaction)
                    .await
            })
        });
        assert_eq!(result.await.is_ok(), author == 1);
    }
    let mut dropped = blog.pool().begin_with("begin isolation level serializable").await.unwrap();
    assert_eq!(outcome(&mut *dropped, "insert into post (author_id, title) values (1, 'dropped')").await, "1 rows");
    drop(dropped);
    assert_eq!(blog.added().await, "outer; committed");

    let error = blog.pool().begin_with("begin; delete from post_tag").await.unwrap_err();
    assert!(Refusal::of(&error).is_some(), "{error}");
}

#[tokio::test]
async fn a_handle_on_the_applications_transaction_neither_ends_it_nor_outlives_it() {
    let blog = Blog::new().await;
    let insert = "insert into post (author_id, title) values (1, 'new')";
    let mut transaction = blog.database.pool.begin().await.unwrap();
    assert_eq!(outcome(&mut blog.ada.secure(&mut transaction), insert).await, "1 rows");
    assert_eq!(rows(&mut blog.ada.secure(&mut transaction), POSTS).await, "1; 3; 4; 5; 6");
    assert_eq!(rows(&mut *transaction, POSTS).await, "1; 2; 3; 4; 5; 6");
    transaction.rollback().await.unwrap();

    let mut connection = blog.database.pool.acquire().await.unwrap();
    connection.execute("begin").await.unwrap();
    sqlx::query(insert).persistent(false).execute(&mut blog.ada.secure(&mut connection)).await.unwrap();
    connection.execute("rollback").await.unwrap();
    assert_eq!(blog.added().await, "");

    sqlx::query(insert).persistent(false).execute(&mut blog.ada.secure(&mut connection)).await.unwrap();
    assert_eq!(blog.added().await, "new");
}

#[tokio::test]
async fn a_write_is_stored_even_if_only_its_first_row_is_read() {
    let blog = Blog::new().await;
    let db = blog.pool();
    let insert = "insert into post (author_id, title) select 1, n::text from generate_series(1, 200) n returning id";
    sqlx::query(insert).persistent(false).fetch(&db).try_next().await.unwrap().unwrap();
    assert_eq!(rows(&blog.database.pool, "select count(*) from post").await, "205");
}

/// The last row waits for a lock that the test holds, so a stream that gathered all rows first would give none.
#[tokio::test]
async fn streams_give_rows_before_the_statement_has_ended() {
    let database = Database::new(
        "create function waits(n int) returns int language plpgsql as
         'begin if n = 2000 then perform pg_advisory_xact_lock_shared(1); end if; return n; end';
         create view line as select waits(n) as id, repeat('x', 100) as filler from generate_series(1, 2000) n",
    )
    .await;
    let db = database.secured("entity(Line): grant access;", Principal::anonymous()).await;
    let sql = "select id, filler from line";
    let statement = || OrmStatement::from_string(DbBackend::Postgres, sql);
    let transaction = TransactionTrait::begin(&db).await.unwrap();
    let streams = [
        sqlx::query(sql).persistent(false).fetch(&db).map(|row| row.is_ok()).boxed(),
        sqlx::query(sql).fetch(&db).map(|row| row.is_ok()).boxed(),
        sqlx::raw_sql(sql).fetch(&db).map(|row| row.is_ok()).boxed(),
        db.stream_raw(statement()).await.unwrap().map(|row| row.is_ok()).boxed(),
        transaction.stream_raw(statement()).await.unwrap().map(|row| row.is_ok()).boxed(),
    ];
    for mut stream in streams {
        let mut lock = database.pool.begin().await.unwrap();
        lock.execute("select pg_advisory_xact_lock(1)").await.unwrap();
        let first = tokio::time::timeout(std::time::Duration::from_secs(120), stream.next()).await;
        assert_eq!(first.expect("the stream buffers"), Some(true));
        lock.rollback().await.unwrap();
        assert_eq!(stream.collect::<Vec<_>>().await, [true; 1999]);
    }
}

const OWN_NOTES: &str = "entityManager(Note): grant create; entity(Note): grant access if owner == principal.user_id;";

async fn a_hidden_note() -> Database<Sqlite> {
    Database::create("create table note (id integer primary key, owner int); insert into note values (1, 2)").await
}

#[tokio::test]
async fn a_description_tells_nothing_of_hidden_rows() {
    let database = a_hidden_note().await;
    let db = database.secured(OWN_NOTES, Principal::named("ada").user_id(1)).await;
    let described = async |sql: &'static str| format!("{:?}", db.describe(sql.into_sql_str()).await.unwrap());
    assert_eq!(
        described("select case when owner = 2 then 'yes' else 0 end as guess from note").await,
        described("select case when owner = 3 then 'yes' else 0 end as guess from note").await
    );
}

#[tokio::test]
async fn a_second_begin_fails_and_leaves_the_transaction_open() {
    let database = a_hidden_note().await;
    let db = database.secured(OWN_NOTES, Principal::named("ada").user_id(1)).await;
    let mut transaction = db.begin().await.unwrap();
    assert_eq!(outcome(&mut *transaction, "insert into note values (2, 1)").await, "1 rows");
    assert!(matches!(transaction.begin_with("begin").await, Err(sqlx::Error::InvalidSavePointStatement)));
    transaction.commit().await.unwrap();
    assert_eq!(rows(&db, "select id from note").await, "2");
}

/// For a savepoint, sqlx may roll back the whole transaction then, which brings back the hidden row under the new one's key.
#[tokio::test]
async fn no_hidden_row_is_new_after_a_savepoint_or_write_was_dropped_midway() {
    for writes in [false, true] {
        let database = a_hidden_note().await;
        let ada = database.load(OWN_NOTES).await.context(Principal::named("ada").user_id(1));
        let mut transaction = database.pool.begin().await.unwrap();
        transaction.execute("delete from note").await.unwrap();
        let mut db = ada.secure(&mut transaction);
        assert_eq!(outcome(&mut db, "insert into note values (1, 3)").await, "1 rows");
        let was_dropped = if writes {
            db.execute("update note set owner = 3").now_or_never().is_none()
        } else {
            db.begin().now_or_never().is_none()
        };
        assert_eq!(rows(&mut db, "select owner from note").await, if was_dropped && !writes { "" } else { "3" });
    }
}

#[tokio::test]
async fn a_dropped_transaction_does_not_pass_for_an_open_one() {
    let database = a_hidden_note().await;
    let ada = database.load(OWN_NOTES).await.context(Principal::named("ada").user_id(1));
    let mut connection = database.pool.acquire().await.unwrap();
    drop(sqlx::Connection::begin(&mut *connection).await.unwrap());
    let mut db = ada.secure(&mut connection);
    let mut transaction = db.begin().await.unwrap();
    assert_eq!(outcome(&mut *transaction, "insert into note values (2, 3)").await, "1 rows");
    transaction.commit().await.unwrap();
    assert_eq!(rows(&mut db, "select id from note").await, "");

    drop(db.begin().await.unwrap());
    db.begin_with("begin immediate").await.unwrap().commit().await.unwrap();
}
