//! The model's policies, data and writes as `.acl` and SQL.

use super::model::{Change, Condition, Data, Filter, Item, Path, Permission, Policy, Table, Write};
use crate::support::Engine;

/// On SQLite the key of `list` is its rowid, those of `tag` and `task` are not, and `task_tag` has none.
pub fn schema<DB: Engine>() -> String {
    let line = |(place, (table, columns)): (usize, (&str, &[&str]))| {
        let cells: Vec<_> = columns.iter().map(|column| format!("coalesce(cast({column} as text), 'null')")).collect();
        format!(
            "select {place} as place, {} as major, {} as minor,
                    'insert into {table} values (' || {} || ')' as line from {table}",
            columns[0],
            columns[1],
            cells.join(" || ', ' || ")
        )
    };
    let tables: [(_, &[_]); 4] = [
        ("List", &["id", "owner", "n"]),
        ("Task", &["id", "owner", "n", "list_id"]),
        ("Tag", &["id", "owner", "n"]),
        ("task_tag", &["task_id", "tag_id"]),
    ];
    format!(
        "create table list (id integer primary key, owner int, n int default 2);
         create table tag (id int primary key, owner int, n int default 2);
         create table task (
             id int primary key, owner int, n int default 2, list_id int references list on delete set null
         );
         create table task_tag (
             task_id int references task on delete cascade,
             tag_id int references tag on delete cascade,
             primary key (task_id, tag_id)
         ) {};
         create view everything as {}",
        DB::either("", "without rowid"),
        tables.into_iter().enumerate().map(line).collect::<Vec<_>>().join(" union all ")
    )
}

/// What [`inserts`] gives for the data in the database. Every policy grants it, so it can be read within a transaction.
pub const DUMP: &str = "select line from everything order by place, major, minor";

pub fn acl(policy: &Policy) -> String {
    let managers = policy.creatable.iter().map(|table| format!("entityManager({table:?}): grant create;\n"));
    let rules = policy.rules.iter().map(|rule| {
        let table = rule.table;
        let selector = match rule.path {
            None => format!("entity({table:?})"),
            Some(Path::Owner) => format!("entityPath({table:?}, owner)"),
            Some(Path::N) => format!("entityPath({table:?}, n)"),
            Some(Path::List) => format!("entityPath({table:?}, relList)"),
            Some(Path::Tasks) => format!("entityPath({table:?}, relTask)"),
            Some(Path::Tags) => format!("entityPath({table:?}, relTag)"),
        };
        let permissions = match rule.permissions {
            [Permission::Read] => "access(read)",
            [Permission::Write] => "access(write)",
            [Permission::Delete] => "delete",
            [Permission::Save] => "save",
            [_, _] => "access",
            _ => "",
        };
        let condition = match rule.condition {
            Condition::Always => String::new(),
            Condition::Mine => "if owner == principal.user_id".into(),
            Condition::NotMine => "unless owner == principal.user_id".into(),
            Condition::Above(bound) => format!("if n > {bound}"),
            Condition::ListIsMine => "if relList.owner == principal.user_id".into(),
            Condition::HasTaskAbove(bound) => format!("if exists(relTask where n > {bound})"),
        };
        let (effect, stop) = (if rule.grants { "grant" } else { "deny" }, if rule.stop { " and stop" } else { "" });
        format!("{selector}: {effect} {permissions} {condition}{stop};\n")
    });
    managers.chain(rules).chain(["entity(Everything): grant access(read);\n".into()]).collect()
}

fn value(value: Option<i32>) -> String {
    value.map_or("null".into(), |value| value.to_string())
}

/// `default` is what stands in the place of `n`, if that is not supplied.
fn row(table: Table, id: i32, item: &Item, default: Option<&str>) -> String {
    let n = default.map_or_else(|| format!(", {}", value(item.n)), String::from);
    let list = if table == Table::Task { format!(", {}", value(item.list)) } else { String::new() };
    format!("({id}, {}{n}{list})", value(item.owner))
}

pub fn inserts(data: &Data) -> String {
    let items = data
        .items
        .iter()
        .map(|((table, id), item)| format!("insert into {table:?} values {}", row(*table, *id, item, None)));
    let links = data.links.iter().map(|(task, tag)| format!("insert into task_tag values ({task}, {tag})"));
    items.chain(links).collect::<Vec<_>>().join("; ")
}

fn set(changes: &[Change]) -> String {
    let assignments = changes.iter().map(|change| match *change {
        Change::Owner(owner) => format!("owner = {}", value(owner)),
        Change::OwnerFromN => "owner = t.n".into(),
        Change::N(n) => format!("n = {}", value(n)),
        Change::List(list) => format!("list_id = {}", value(list)),
    });
    assignments.collect::<Vec<_>>().join(", ")
}

fn condition(filter: Filter) -> String {
    match filter {
        Filter::Ids(a, b) => format!("id in ({a}, {b})"),
        Filter::Above(bound) => format!("n > {bound}"),
    }
}

pub fn sql<DB: Engine>(write: &Write) -> String {
    match write {
        Write::Insert { table, rows, supplies_n, on_conflict } => {
            // SQLite has no `DEFAULT` in `VALUES`, so there the column is left out.
            let default = (!supplies_n).then_some(DB::either(", default", ""));
            let columns = match table {
                _ if default != Some("") => "",
                Table::Task => "(id, owner, list_id)",
                _ => "(id, owner)",
            };
            let rows: Vec<_> = rows.iter().map(|(id, item)| row(*table, *id, item, default)).collect();
            let conflict = if on_conflict.is_empty() {
                String::new()
            } else {
                format!("on conflict (id) do update set {}", set(on_conflict))
            };
            format!("insert into {table:?} as t {columns} values {} {conflict}", rows.join(", "))
        }
        Write::Update(table, changes, filter) => {
            format!("update {table:?} as t set {} where {}", set(changes), condition(*filter))
        }
        Write::Delete(table, filter) => format!("delete from {table:?} where {}", condition(*filter)),
        Write::Link(task, tag) => format!("insert into task_tag values ({task}, {tag}) on conflict do nothing"),
        Write::Unlink { task } => format!("delete from task_tag where task_id = {task}"),
    }
}
