//! `may`, trees, arrays and JSON, beside the same rule written out and beside hand-written SQL.

use std::time::Instant;

use rowguard::{PolicySource, SecurityManager};
use sqlx::{AssertSqlSafe, PgConnection, Row};

use crate::scratch::Scratch;
use crate::timing::{Time, median, race, timed};
use crate::world::user;
use crate::{Outcome, table};

/// User 1 owns one of 1,000 projects, each with 20 tasks of 50 remarks. The folders are 20 levels of 5,000, and each has
/// its parent in the level above. User 1 owns the roots of 2% of them, and user 2 of all others.
const SETUP: &str = "
    create table project (id int primary key, owner_id int, archived bool not null);
    create table task (id int primary key, project_id int not null references project);
    create table remark (id int not null, task_id int not null, body text) with (autovacuum_enabled = off);
    insert into project select n, n, n % 10 = 0 from generate_series(1, 1000) n;
    insert into task select n, 1 + n % 1000 from generate_series(1, 20000) n;
    insert into remark select n, 1 + n % 20000, 'remark ' || n from generate_series(1, 1000000) n;
    alter table remark add primary key (id), add foreign key (task_id) references task;
    create index on project (owner_id); create index on task (project_id); create index on remark (task_id);

    create table folder (id int primary key, parent_id int references folder, owner_id int, sealed bool not null, name text);
    insert into folder
      select n, case when n > 5000 then n - 5000 end, case when n <= 100 then 1 when n <= 5000 then 2 end, false, 'folder ' || n
      from generate_series(1, 100000) n;
    create index on folder (parent_id); create index on folder (owner_id);

    create table note (id int primary key, editors int[], meta jsonb);
    insert into note select n, array[n % 5000, 5000 + n % 7], jsonb_build_object('owner', n % 5000) from generate_series(1, 200000) n;
    create index on note using gin (editors); create index on note using gin (meta);";

const DELEGATED: &str = "
    entity(Project): grant access if owner_id == principal.user_id; deny access if archived;
    entity(Task): grant access if may(read, relProject);
    entity(Remark): grant access if may(read, relTask);
    entity(Folder): grant access if owner_id == principal.user_id; grant access if may(write, relParent) and not sealed;";
const WRITTEN_OUT: &str =
    "entity(Remark): grant access if exists(relTask.relProject where owner_id == principal.user_id and not archived);";

const UP: &str = "exists (
    with recursive up as (
      select f.parent_id, f.owner_id, f.sealed
      union select p.parent_id, p.owner_id, p.sealed from up join folder p on p.id = up.parent_id
      where not up.sealed and up.owner_id is distinct from $1)
    select from up where owner_id = $1)";
const DOWN: &str = "with recursive down as (
    select id, name from folder where owner_id = $1
    union select c.id, c.name from down join folder c on c.parent_id = down.id where not c.sealed)";

/// Who answers, and to which statement. It gives one number in each row.
type Contender<'c> = (Option<&'c SecurityManager>, &'c str);

async fn compare(connection: &mut PgConnection, name: &str, id: i32, contenders: [Contender<'_>; 2]) -> Outcome {
    let mut run = async |place: usize| {
        let (security, sql) = contenders[place];
        let query = sqlx::query(AssertSqlSafe(sql));
        let (time, rows) = timed(async {
            Ok(match security {
                Some(security) => query.fetch_all(&mut security.context(user(id)).secure(&mut *connection)).await?,
                None => query.bind(id).fetch_all(&mut *connection).await?,
            })
        })
        .await?;
        Ok((time, rows.iter().map(|row| row.get::<i64, _>(0)).sum::<i64>()))
    };
    // Postgres may settle on a generic plan from the sixth run on.
    for place in [0, 1].repeat(6) {
        run(place).await?;
    }
    let [ours, theirs] = race(run).await?;
    println!("| {name} | {ours} | {theirs} | {} |", ours.over(theirs));
    Ok(())
}

pub async fn run() -> Outcome {
    let scratch = Scratch::new(SETUP).await?;
    sqlx::raw_sql("vacuum analyze").execute(&scratch.pool).await?;
    let load =
        async |rules: &str| SecurityManager::load(PolicySource::embedded([("module.acl", rules)]), &scratch.pool).await;
    let (delegated, written_out) = (load(DELEGATED).await?, load(WRITTEN_OUT).await?);
    let connection = &mut scratch.pool.acquire().await?.detach();

    table("`may` through three levels", &["work", "`may`", "written out", "ratio"]);
    for (name, sql) in [
        ("by key", "select id::int8 from remark where id = 500000"),
        ("a page", "select id::int8 from remark order by id desc limit 20"),
        ("a count", "select count(*) from remark"),
    ] {
        compare(connection, name, 1, [(Some(&delegated), sql), (Some(&written_out), sql)]).await?;
    }

    table("A tree, an array and JSON", &["work", "rowguard", "by hand", "ratio"]);
    let (one, list, count) =
        ("select id::int8 from folder f where id = 95001", "select id::int8, name from", "select count(*) from");
    compare(connection, "one folder, 20 deep", 1, [(Some(&delegated), one), (None, &format!("{one} and {UP}"))])
        .await?;
    let rename = "update folder f set name = 'renamed' where id = 95001";
    let [ours, by_hand] = ["", &format!("and {UP}")].map(|filter| format!("{rename} {filter} returning id::int8"));
    compare(connection, "an update of it", 1, [(Some(&delegated), &ours), (None, &by_hand)]).await?;
    for (id, share) in [(1, "2,000"), (2, "98,000")] {
        for (name, select) in [("a list", list), ("a count", count)] {
            let (ours, by_hand) = (format!("{select} folder -- {id}"), format!("{DOWN} {select} down -- {id}"));
            compare(
                connection,
                &format!("{name} of {share} folders"),
                id,
                [(Some(&delegated), &ours), (None, &by_hand)],
            )
            .await?;
        }
    }
    for (name, condition, by_hand) in [
        ("40 of 200,000 by an array", "principal.user_id in editors", "editors @> array[$1]"),
        ("likewise by JSON", "meta.owner == principal.user_id", "meta @> jsonb_build_object('owner', $1)"),
    ] {
        let (security, sql) =
            (load(&format!("entity(Note): grant if {condition};")).await?, "select id::int8 from note");
        compare(connection, name, 1, [(Some(&security), sql), (None, &format!("{sql} where {by_hand}"))]).await?;
    }
    chains().await
}

async fn chains() -> Outcome {
    table("Entities that each delegate twice to the one before", &["entities", "load", "first rewrite", "SQL"]);
    let further = |own: usize| {
        format!(
            "create table e{own} (id int primary key, a_id int references e{0}, b_id int references e{0});",
            own - 1
        )
    };
    let tables =
        format!("create table e0 (id int primary key, owner_id int); {}", String::from_iter((1..=40).map(further)));
    let scratch = Scratch::new(&tables).await?;
    for count in [10, 20, 40] {
        let each = (1..=count).map(|own| format!("entity(E{own}): grant if may(read, relA) or may(read, relB);"));
        let rules = format!("entity(E0): grant if owner_id == principal.user_id; {}", String::from_iter(each));
        let (mut loads, mut rewrites, mut bytes) = (Vec::new(), Vec::new(), 0);
        for _ in 0..9 {
            let source = PolicySource::embedded([("module.acl", rules.as_str())]);
            let (load, security) = timed(async { Ok(SecurityManager::load(source, &scratch.pool).await?) }).await?;
            let start = Instant::now();
            bytes = security.context(user(1)).secured_sql(&format!("select id from e{count}"))?.len();
            rewrites.push(Time(start.elapsed().as_secs_f64()));
            loads.push(load);
        }
        println!("| {count} | {} | {} | {:.1} kB |", median(loads), median(rewrites), bytes as f64 / 1e3);
    }
    Ok(())
}
