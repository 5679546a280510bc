//! Ordinary comparisons and guards use indexes.

use sqlx::{AssertSqlSafe, Executor};

use super::office::ann;
use crate::support::{Database, rows};

const SCHEMA: &str = "
    create extension citext; create extension pg_trgm;
    create type mood as enum ('sad', 'glad');
    create table project (id int primary key);
    create table member (project_id int references project, user_id int, role text, primary key (user_id, project_id));
    create table doc (
        id int primary key, project_id int references project, owner_id int, title text, code varchar(40), mail citext,
        made timestamptz, due date, amount numeric, ratio float8, mood mood, data jsonb, tags text[],
        days date[]
    );
    insert into project select generate_series(0, 999);
    insert into member select id, id / 2 from project;
    insert into doc
    select id, id % 1000, id % 997, md5(id::text), id, id || '@x.org', now() - id * interval '1 hour',
           current_date - id, id, id, case when id = 1 then mood 'sad' end, jsonb_build_object('a', id), array[id::text],
           array[current_date - id]
    from generate_series(1, 10000) id;
    create index by_project on doc (project_id); create index by_owner on doc (owner_id);
    create index by_code on doc (code text_pattern_ops); create index by_lower on doc (lower(title));
    create index by_mail on doc (mail); create index by_made on doc (made); create index by_due on doc (due);
    create index by_amount on doc (amount); create index by_ratio on doc (ratio); create index by_mood on doc (mood);
    create index by_data on doc using gin (data); create index by_tags on doc using gin (tags);
    create index by_days on doc using gin (days);
    create index by_trigram on doc using gin (title gin_trgm_ops);
    analyze;";

const RULES: &str = "entity(Project): grant access(read);
    entity(Doc):
        grant access(read) if owner_id == principal.user_id or relProject.relMember.user_id == principal.user_id;
        grant access(read) to auditor if exists(relProject.relMember where role == null);";

#[tokio::test]
async fn comparisons_and_guards_use_their_indexes() {
    let database = Database::new(SCHEMA).await;
    let security = database.load(RULES).await;
    let mut connection = database.pool.acquire().await.unwrap();
    connection.execute("set plan_cache_mode = force_generic_plan; set random_page_cost = 1.1").await.unwrap();
    let mut missed = Vec::new();
    let mut expect = async |principal, sql: &str, index: &str| {
        let secured = security.context(principal).secured_sql(sql).unwrap();
        let prepare = format!("prepare query (int, text, int[], float8) as {secured}");
        connection.execute(AssertSqlSafe(prepare)).await.unwrap();
        let plan = rows(&mut *connection, "explain execute query (1, 'sad', '{1}', 1); deallocate query").await;
        if !plan.contains(index) || plan.contains("Seq Scan on doc") {
            missed.push(format!("{sql}\n{}", plan.replace("; ", "\n")));
        }
    };
    for (condition, index) in [
        ("id = $1", "doc_pkey"),
        ("id = $1 + 1", "doc_pkey"),
        ("id in (1, 2, 3)", "doc_pkey"),
        ("id = any($3)", "doc_pkey"),
        ("id between 10 and 20", "doc_pkey"),
        ("id = (select max(id) from project)", "doc_pkey"),
        ("id = 5 and title::int = 1", "doc_pkey"),
        ("days @> array['2020-01-05'::date]", "by_days"),
        ("id = 5 and exists (select from doc other where doc.id in (other.id, other.owner_id))", "by_owner"),
        ("code = $2", "by_code"),
        ("code like '123%'", "by_code"),
        ("lower(title) = lower($2)", "by_lower"),
        ("mail = 'A@x.org'", "by_mail"),
        ("made > now() - interval '1 day'", "by_made"),
        ("due = current_date", "by_due"),
        ("due > now()", "by_due"),
        ("amount = 5.0", "by_amount"),
        ("amount = $4", "by_amount"),
        ("ratio = $4", "by_ratio"),
        ("ratio = 2.5", "by_ratio"),
        ("mood = 'sad'", "by_mood"),
        ("mood = $2::mood", "by_mood"),
        ("data @> '{\"a\": 1}'", "by_data"),
        ("tags && array['1']", "by_tags"),
        ("title like '%abcde%'", "by_trigram"),
        ("title % 'abcdef'", "by_trigram"),
    ] {
        expect(ann().role("auditor"), &format!("select * from doc where {condition}"), index).await;
    }
    let fenced = "select * from doc a join doc b on a.code::int = b.id + 1 where a.id = 5 and b.code = '4'";
    expect(ann().role("auditor"), fenced, "by_code").await;
    expect(ann().role("auditor"), "select * from project p join doc on project_id = p.id where p.id = 5", "by_project")
        .await;
    expect(ann(), "select count(*) from doc", "by_owner").await;
    expect(ann(), "select * from doc order by id desc limit 20", "Index").await;
    expect(ann(), "select * from doc join unnest(array[1, 2]) k on id = k", "doc_pkey").await;
    assert!(missed.is_empty(), "{}", missed.join("\n\n"));
}
