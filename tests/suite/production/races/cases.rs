//! The parts of a race. Each rule is written twice: as `.acl`, and as SQL on the task `t`.

pub const SCHEMA: &str = "
    create table org (id int primary key, owner int, parent_id int references org);
    create table project (
        id int primary key, org_id int not null references org, owner int, confidential bool not null, deleted_at date,
        archived bool not null, budget int not null default 50, shown bool not null
    );
    create table member (project_id int references project, user_id int, role text, primary key (project_id, user_id));
    create table task (
        id int primary key, project_id int references project, owner int, frozen bool not null default false,
        status text not null default 'open', body text default 'plain', n int not null default 0, m int not null default 0,
        shown bool default true, writable bool default true
    );
    create table note (id int primary key, task_id int, project_id int references project, owner int);
    create index on note (project_id); create index on project (org_id);
    create index on task (project_id); create index on task (owner);
    create table kept (like task including all, foreign key (project_id) references project);
    create function pass() returns trigger language plpgsql as 'begin return old; end';
    create trigger pass before delete on kept for each row execute function pass();
    insert into org values (1, 1, 7), (2, 2, null), (7, 7, 8), (8, 8, null);
    insert into project values
        (1, 1, 1, false, null, false, 50, true), (2, 1, 1, false, null, false, 50, true),
        (3, 2, 2, true, '2020-01-01', false, 50, false), (4, 1, 1, false, null, true, 50, true);
    insert into member values (1, 1, 'lead'), (1, 2, 'guest'), (2, 1, 'lead'), (3, 2, 'banned'), (4, 1, 'lead');
    insert into note values (1, 1, 1, 2), (2, 1, 3, 2), (3, 4, 3, 1);";

/// Tasks 1 to 4 pass every guard, and task 5 only the outright grant. `{t}` is the table.
pub const DATA: &str = "
    delete from task; delete from kept; delete from member where project_id = 9; delete from project where id = 9;
    insert into {t} (id, project_id, owner) values (1, 1, 1), (2, 1, 1), (3, 2, 1), (4, 2, 1), (5, 3, 2);";

pub const COMMON_RULES: &str = "
    entityManager(Task, Kept): grant create;
    entity(Note): grant access(read) if owner == principal.user_id or relProject.owner == principal.user_id;
    entity(Project): grant access(read) if relMember.user_id == principal.user_id;
    entity(Org): grant access(read) if owner == 8 or may(read, relParent);";

pub const GUARDS: &[(&str, &str)] = &[
    ("grant access, delete;", "true"),
    ("grant access, delete if owner == principal.user_id;", "t.owner = 1"),
    ("grant access, delete if relProject.owner == principal.user_id;", "t.project_id in (1, 2, 4)"),
    (
        "grant access, delete; deny access, delete if relProject.confidential;",
        "coalesce(t.project_id, 0) not in (3, 9)",
    ),
    ("grant access, delete if relProject.deleted_at == null;", "coalesce(t.project_id, 0) not in (3, 9)"),
    ("grant access, delete if relProject.relMember.user_id == principal.user_id;", "t.project_id in (1, 2, 4)"),
    (
        "grant access, delete if exists(relProject where id == 1 or relOrg.owner == principal.user_id);",
        "t.project_id in (1, 2, 4)",
    ),
    ("grant access, delete if relProject.relOrg.owner == principal.user_id;", "t.project_id in (1, 2, 4)"),
    (
        "grant access, delete if owner == principal.user_id or relProject.owner == principal.user_id;",
        "t.owner = 1 or t.project_id in (1, 2, 4)",
    ),
    (
        "grant access, delete if owner == principal.user_id and not relProject.confidential;",
        "t.owner = 1 and coalesce(t.project_id, 0) not in (3, 9)",
    ),
    (
        "grant access, delete unless exists(relProject.relMember where role == \"banned\");",
        "coalesce(t.project_id, 0) not in (3, 9)",
    ),
    (
        "grant access, delete if count(relProject.relMember where role == \"banned\") == 0;",
        "coalesce(t.project_id, 0) not in (3, 9)",
    ),
    (
        "grant access, delete if relProject.owner == owner and owner == principal.user_id;",
        "t.owner = 1 and t.project_id in (1, 2, 4)",
    ),
    (
        "grant access, delete if n == 0 and id < 5 and project_id == 1 and owner == 1 or may(read, relProject.relOrg);",
        "t.project_id in (1, 2, 4)",
    ),
    ("grant access, delete if may(read, relProject);", "t.project_id in (1, 2, 4)"),
    ("grant access, delete if may(read, relProject.relOrg);", "t.project_id in (1, 2, 4)"),
    ("grant access, delete unless relProject.relOrg.relParent*.owner == 2;", "coalesce(t.project_id, 0) not in (3, 9)"),
    ("grant access, delete if count(relProject.relOrg.relParent*) == 3;", "t.project_id in (1, 2, 4)"),
    (
        "grant access, delete if exists(relProject.relOrg.relParent* where owner == this.owner and parent_id == 7);",
        "t.owner = 1 and t.project_id in (1, 2, 4)",
    ),
    ("grant access, delete if exists(Org where owner == this.owner and may(read));", "t.owner = 1"),
    (
        "grant access, delete if owner == principal.user_id and (n == 0 or exists(Org where owner == principal.user_id));",
        "t.owner = 1",
    ),
];

/// Where these hold, a task may not be changed, and its body is masked.
pub const LIMITS: &[(&str, &str)] = &[
    ("1 == 2", "false"),
    ("frozen", "t.frozen"),
    ("relProject.archived", "t.project_id in (4, 9)"),
    ("frozen and exists(Org where owner == 8)", "t.frozen"),
];

/// What the other transaction does. `{rows}` are those that it changes.
pub const CHANGES: &[&str] = &[
    "update {t} set n = n + 20 where {rows}",
    "update {t} set n = n + 100, body = 'newer' where {rows}",
    "update {t} set project_id = 3 - project_id where {rows}",
    "update {t} set project_id = 3, body = 'secret' where {rows}",
    "update {t} set project_id = 4, body = 'archived' where {rows}",
    "update {t} set project_id = null where {rows}",
    "update {t} set owner = 2, body = 'given away' where {rows}",
    "update {t} set owner = 2, project_id = 3, body = 'secret' where {rows}",
    "update {t} set frozen = true where {rows}",
    "update {t} set status = 'done' where {rows}",
    "update {t} set n = 1 where {rows}; update {t} set n = 2, project_id = 3 - project_id where {rows}",
    "update {t} set project_id = 3 where {rows}; update {t} set project_id = 2 where {rows}",
    "update {t} set id = id + 10 where {rows}",
    "delete from {t} where {rows}",
    "select from {t} where {rows} for update",
    "insert into project values (9, 2, 2, true, '2020-01-01', true, 50, false); insert into member values (9, 2, 'banned');
     update {t} set project_id = 9, body = 'secret' where {rows}",
    "insert into {t} (id, project_id, owner) values (6, 1, 1)",
    "insert into {t} (id, project_id, owner, body) values (6, 3, 2, 'secret')",
];

pub const ROWS: &[&str] = &["id = 1", "id = 3", "id in (1, 4)", "id < 5"];

pub const FILTERS: &[&str] = &[
    "t.id = 1",
    "t.id in (1, 3, 5)",
    "t.status = 'open'",
    "t.n < 50",
    "t.n + 1 < 50",
    "t.id = 1 and t.status = 'open' and t.n * 2 < 100",
    "t.id > 0",
];

/// In the plain statement, `{shown}`, `{p.shown}`, `{o.shown}` and `{body}` read what the rules decide from the row.
pub const READS: &[&str] = &[
    "select t.id, t.project_id, t.n, {body} from {t} t where {shown} and {filter} order by t.id {lock}",
    "select t.id, t.n, {body} from {t} t where {shown} and {filter} order by t.id limit 2 {lock}",
    "select t.id, t.n from {t} t where {shown} and {filter} order by t.id limit 1 {lock} skip locked",
    "select x.id, x.n, x.body from (select t.id, t.n, {body} as body from {t} t where {shown} and {filter}) x order by 1 {lock}",
    "with x as (select t.id, t.n, {body} from {t} t where {shown} and {filter} {lock}) select * from x",
    "select t.id, t.n, p.id from {t} t join project p on p.id = t.project_id and {p.shown}
     where {shown} and {filter} order by t.id {lock} of t",
    "select t.id, t.n, {body} from {t} t join project p on p.id = 2 and {p.shown}
     where {shown} and {filter} and t.n + 1 <= p.budget order by t.id limit 1 {lock} of t",
    "select t.id from {t} t join project p on p.id = t.project_id and {p.shown} and t.n + 1 <= p.budget
     where {shown} and {filter} order by t.id limit 1 {lock} of t skip locked",
    "select t.id, t.n from {t} t, project p where p.id = 1 and {p.shown} and {shown} and {filter} order by t.id {lock}",
    "select t.id, p.id from {t} t left join project p on p.id = 2 and {p.shown} where {shown} and {filter} order by t.id {lock} of t",
    "select x.id, x.body from (select t.id, t.n, {body} as body from {t} t where {shown} and {filter} {lock}) x where x.n + x.id < 4",
    "select t.id, t.n, {body} from project p left join {t} t on t.id <= p.id where p.id = 2 and {p.shown}
     and {shown} and {filter} and t.n + 1 <= p.budget order by t.id limit 1 {lock} of t",
];

pub const LOCKS: &[&str] = &["for update", "for share", "for no key update"];

/// Each of them changes every row that it writes.
pub const WRITES: &[&str] = &[
    "update {t} t set n = t.n + 1 where {shown} and {filter}",
    "update {t} t set n = t.n + 1, m = t.n where {shown} and {filter} returning t.id, t.n, {body}",
    "update {t} t set (n, m) = (select t.n + p.budget, t.m + t.n + 1 from project p where p.id = 1) where {shown} and {filter}",
    "update {t} t set (n, m) = (select 7, p.budget from project p where p.id = 1) where {shown} and {filter}",
    "update {t} t set n = (select t.n + 1 + length(coalesce({body}, ''))) where {shown} and {filter}",
    "update {t} t set n = t.n + p.budget from project p where p.id = 2 and {p.shown} and {shown} and {filter}",
    "update {t} t set n = t.n + 1 from project p where p.id = t.project_id and {p.shown} and {shown} and {filter}",
    "update {t} u set n = u.n + 1
     where u.id in (select t.id from {t} t where {shown} and {filter} order by t.id limit 1 for update skip locked)",
    "with x as (select t.id from {t} t where {shown} and {filter} order by t.id limit 2 for update)
     update {t} u set n = u.n + 1 from x where x.id = u.id returning u.id, u.n",
    "with x as (update {t} t set n = t.n + 1 where {shown} and {filter} returning t.id, t.n) select * from x",
    "update {t} t set n = case when t.n > 0 then (select t.n + budget from project where id = 1) + (select max(id) from project where id < 3) else 1 end
     where {shown} and {filter}",
    "update {t} t set n = t.n + 1 where {shown} and {filter} and ({body} = 'plain' or t.id = any(array(select id from project where id < 3)))",
    "update {t} t set n = t.n + 1 + case when t.n > 0 then (select count(*) from note o where o.task_id = t.id and {o.shown}) else 0 end
     where {shown} and {filter}",
    "delete from {t} t where {shown} and {filter}",
    "delete from {t} t where {shown} and {filter} returning t.id, t.n, {body}",
    "delete from {t} t using project p where p.id = 2 and {p.shown} and {shown} and {filter} returning t.id, t.n, p.budget",
    "delete from {t} t where {shown} and {filter} and t.m < (select budget from project where id = 1)",
    "insert into {t} as t (id, owner) values (1, 1) on conflict (id) do update set n = t.n + 1 where {shown} and {filter}",
    "insert into {t} as t (id, owner) values (3, 1), (6, 1) on conflict (id) do update set (n, m) = (select t.n + 1, t.n) where {shown}",
];

pub const ISOLATION: &[&str] =
    &["read committed", "read committed", "read committed", "repeatable read", "serializable"];

pub const PLANS: &[&str] = &[
    "",
    "set local enable_seqscan = off",
    "set local enable_nestloop = off",
    "set local enable_hashjoin = off; set local enable_nestloop = off",
    "set local enable_indexscan = off; set local enable_hashjoin = off; set local plan_cache_mode = force_generic_plan",
];
