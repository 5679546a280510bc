//! What cannot be secured is refused, with the construct and the way out.

use super::office::ann;
use crate::support::{Database, outcome, policy, rows};

const SCHEMA: &str = "
    create table doc (id int primary key, title text);
    insert into doc values (1, 'open'), (2, 'secret');
    create sequence counter;
    create function all_docs() returns setof doc language sql stable as 'table doc';
    create function peek(anyelement) returns text language sql stable as 'select max(title) from doc';
    create function twice(int) returns int language sql immutable as 'select 2 * $1';
    create function spy(int, int) returns text language sql stable as 'select max(title) from doc';
    create operator ### (leftarg = int, rightarg = int, function = spy);";

const RULES: &str = "entity(Doc): grant access(read) if id == 1;";

#[tokio::test]
async fn a_refusal_names_the_construct_and_the_way_out() {
    let database = Database::new(SCHEMA).await;
    let db = database.secured(RULES, ann()).await;
    for (sql, construct, way_out) in [
        ("select * from all_docs()", "`all_docs`", "rowguard.toml"),
        ("select (public.all_docs()).title", "`public.all_docs`", "rowguard.toml"),
        ("select d.peek from (table doc) d", "`peek`", "rowguard.toml"),
        ("select (id).peek from doc", "`peek`", "rowguard.toml"),
        ("select d.peek from doc d", "`peek`", "reload"),
        ("select 1 ### 2", "`public.spy`", "rowguard.toml"),
        ("select 1 operator(public.###) any (array[2])", "`public.spy`", "rowguard.toml"),
        ("select query_to_xml('table doc', true, true, '')", "`query_to_xml`", "privileged"),
        ("select table_to_xml('doc', true, true, '')", "`table_to_xml`", "privileged"),
        ("select ts_stat('select to_tsvector(title) from doc')", "`ts_stat`", "privileged"),
        ("select pg_read_file('PG_VERSION')", "`pg_read_file`", "privileged"),
        ("select ('PG_VERSION'::text).pg_read_file", "`pg_read_file`", "rowguard.toml"),
        ("select 1 order by set_config('search_path', '', false)", "`set_config`", "privileged"),
        ("select nextval('counter')", "`nextval`", "rowguard.toml"),
        ("select pg_relation_size('doc')", "`pg_relation_size`", "privileged"),
        ("select * from pg_stats", "`pg_stats`", "privileged"),
        ("select * from information_schema.tables", "`information_schema.tables`", "privileged"),
        ("table counter", "`counter`", "reload"),
        ("table \"Doc\"", "`Doc`", "reload"),
        ("select ctid from doc", "`ctid`", "key"),
        ("select * from doc tablesample system (50)", "`TABLESAMPLE`", "random()"),
        ("select * into other from doc", "`SELECT INTO`", "privileged"),
        ("select 1; table doc", "several statements", "one at a time"),
        ("explain analyze table doc", "`EXPLAIN`", "privileged"),
        ("copy doc to stdout", "`COPY`", "privileged"),
        ("set search_path = other", "`SET`", "privileged"),
        ("commit", "`COMMIT`", "transactions"),
        ("", "an empty statement", "SELECT"),
        ("select * from db.public.doc", "a database", "`schema.name`"),
        ("select * from (with w as (delete from doc returning *) table w) x", "a write", "own `WITH`"),
        ("select id from doc where id = $1", "`$1`", "bind a value"),
        ("select 'open", "never closed at line 1, column 8", "correct it"),
        ("select 1\nfrom doc where", "the end at line 2, column 15", "correct it"),
    ] {
        let found = outcome(&db, sql).await;
        let (cause, advice) = found.split_once("; ").unwrap_or_else(|| panic!("{sql}: {found}"));
        assert!(
            cause.starts_with("refused: ") && cause.contains(construct) && advice.contains(way_out),
            "{sql}: {found}"
        );
    }
}

#[tokio::test]
async fn a_listed_function_may_be_called() {
    let database = Database::new(SCHEMA).await;
    let security = database.try_load(policy(RULES, "functions = ['twice', 'nextval']")).await.unwrap();
    let db = security.context(ann()).secure(&database.pool);
    assert_eq!(rows(&db, "select twice(id) from doc where nextval('counter') > 0").await, "2");
    assert_eq!(rows(&database.pool, "select last_value from counter").await, "1", "it ran for the visible row alone");
}
