//! Random data, a random policy, and the copy that the principal may see.
//!
//! Each rule is written twice, in `.acl` and in SQL, so the copy owes nothing to rowguard. What the copy lacks is
//! then poisoned in the real tables.

use rowguard::Principal;

use super::conditions::{Conditions, some};
use super::dialect::Dialect;
use super::dice::Dice;
use super::extra;

/// Each of the first four points at the one before it. `log` is stored in a special way, and `report` is a view of a join.
pub const TABLES: [&str; 5] = ["org", "team", "doc", "log", "report"];
const ROWS: usize = 10;

pub fn principal() -> Principal {
    Principal::named("ann")
        .user_id(2)
        .role("staff")
        .attribute("ks", [0, 1])
        .attribute("patterns", ["a?", "*c"])
        .attribute("grants", serde_json::json!([{"k": 1, "last": 8}, {"k": 3, "last": 6}]))
}

/// By `up`, each table is also a tree with cycles.
pub fn config() -> String {
    let relations = TABLES.map(|table| {
        format!(
            "entity.{table}.key = ['id']
             entity.{table}.relations.relAbove = {{ to = '{table}', columns = ['up'], reverse = 'relBelow' }}
             entity.{table}.relations.relOwn = {{ to = 'extra', columns = ['id'] }}
             entity.{table}.relations.relTyped = {{ to = 'extra', columns = ['up'], when = {{ k = 1 }} }}\n"
        )
    });
    relations.concat() + extra::CONFIG
}

pub fn schema<DB: Dialect>() -> String {
    let (columns, log) = (DB::COLUMNS, DB::STORAGE_OF_LOG);
    format!(
        "create table org ({columns});
         create table team ({columns}, foreign key (up) references org);
         create table doc ({columns}, foreign key (up) references team);
         create table log ({columns}, foreign key (up) references doc) {log};
         create table stored ({columns});
         create view report as select stored.* from stored join org on org.id = stored.up;
         create index doc_up on doc (up); create index doc_n on doc (n);
         create index team_k on team (k); create index log_up on log (up);
         create table decided (place int, id int, granted bool, primary key (place, id));
         create table reach (place int, low int, high int, primary key (place, low, high));"
    ) + &extra::schema::<DB>()
}

/// Makes the tables of the copy, and has a connection find them in place of the real ones.
pub fn copy<DB: Dialect>() -> String {
    let tables = TABLES.map(|table| format!("create table {}.{table} ({});", DB::COPY, DB::COLUMNS));
    format!("{} {} create table {}.extra (id int, name text);", DB::SESSION_ON_THE_COPY, tables.concat(), DB::COPY)
}

pub struct World {
    pub rules: String,
    /// Fills the real tables and the copy, on the copy's connection.
    pub setup: String,
}

impl World {
    pub fn new<DB: Dialect>(dice: &Dice) -> Self {
        let (real, copy) = (DB::REAL, DB::COPY);
        let (mut rules, mut setup, mut poisoning) =
            ("define positive = k > 0;\n".to_owned(), String::new(), String::new());
        let extras: Vec<_> = (1..ROWS).map(|id| extra::row::<DB>(dice, id)).collect();
        let (mask, shown) = extra::mask(dice);
        rules +=
            &format!("entity(extra): grant access(read);\nentityPath(extra, name): mask unless ids == 1 as {mask};\n");
        setup += &format!(
            "delete from {real}.decided; delete from {real}.reach; delete from {real}.extra; delete from {copy}.extra;
             insert into {real}.extra values {};
             insert into {copy}.extra select id, case when 1 in (first, second) then name else {shown} end from {real}.extra r;",
            extras.join(", ")
        );
        for table in TABLES.iter().rev() {
            setup += &format!("delete from {real}.{}; delete from {copy}.{table};", stored(table));
        }
        for table in TABLES {
            let rows: Vec<_> = (1..=ROWS).map(|id| row(dice, id)).collect();
            setup += &format!("insert into {real}.{} values {};", stored(table), rows.join(", "));
        }
        for (place, table) in TABLES.into_iter().enumerate() {
            setup += &format!("insert into {real}.reach select {place}, id, id from {real}.{table};");
            let longer = format!(
                "insert into {real}.reach select {place}, a.low, t.up from {real}.reach a join {real}.{table} t on t.id = a.high
                 where a.place = {place} and t.up in (select id from {real}.{table}) except select * from {real}.reach;"
            );
            setup += &longer.repeat(ROWS);
        }
        for (place, table) in TABLES.into_iter().enumerate() {
            let (text, decides, recurs) = entity_rules(&Conditions { dice, real, undecided: place }, place);
            rules += &format!("entity({table}):\n{text}");
            // What recurs starts from no grant at all, and takes one more step each time.
            setup += &format!("insert into {real}.decided select {place}, id, false from {real}.{table};");
            let step = format!(
                "update {real}.decided as own set granted = (select {decides} from {real}.{table} r where r.id = own.id) where place = {place};"
            );
            setup += &step.repeat(if recurs { ROWS } else { 1 });

            let conditions = Conditions { dice, real, undecided: place + 1 };
            let (visible, mut values) = (conditions.decided(place, "r.id"), vec!["id".to_owned()]);
            for (column, literal) in [("up", "1"), ("k", "2"), ("n", "3"), ("s", "'9'"), ("big", "4")] {
                let (mut value, mut is_bare) = (column.to_owned(), visible.clone());
                for (effect, shown) in [("mask", dice.pick(&[literal, literal, "null"])), ("deny access", "null")] {
                    if dice.one_in(7) {
                        let (acl, sql) = conditions.on(place, "r", 1);
                        let form = if effect == "mask" { format!(" as {shown}") } else { String::new() };
                        rules += &format!("entityPath({table}, {column}):\n  {effect} if {acl}{form};\n");
                        value = format!("case when not {sql} then {value} else {shown} end");
                        is_bare += &format!(" and not {sql}");
                    }
                }
                values.push(value);
                for (_, poison) in DB::POISON.iter().filter(|(poisoned, _)| *poisoned == column) {
                    poisoning += &format!(
                        "update {real}.{} set {column} = {poison} where {column} is not null
                         and id not in (select id from {real}.{table} r where {is_bare});",
                        stored(table)
                    );
                }
            }
            setup += &format!(
                "insert into {copy}.{table} select {} from {real}.{table} r where {visible};",
                values.join(", ")
            );
        }
        Self { rules, setup: setup + &poisoning }
    }
}

fn stored(table: &str) -> &str {
    if table == "report" { "stored" } else { table }
}

fn row(dice: &Dice, id: usize) -> String {
    let value = |least: usize, count: usize| {
        if dice.one_in(10) { "null".to_owned() } else { (least + dice.below(count)).to_string() }
    };
    format!("({id}, {}, {}, {}, {}, {})", value(1, ROWS), value(0, 4), value(1, 5), value(8, 6), value(1, 5))
}

/// The rules, whether they grant, and whether they recur. The first with `and stop` that applies decides, or else the last.
fn entity_rules(conditions: &Conditions<'_>, table: usize) -> (String, String, bool) {
    let (dice, mut text, mut recurs) = (conditions.dice, String::new(), false);
    let (mut stopping, mut others) = (Vec::new(), Vec::new());
    if dice.one_in(3) {
        text += "  grant access(read);\n";
        others.push(("true".to_owned(), true));
    }
    let (relation, joins) = dice.pick(&[("relAbove", "t.id = r.up"), ("relBelow", "t.up = r.id")]);
    for place in 0..1 + dice.below(3) {
        let (grants, stops) = (place == 0 || !dice.one_in(3), dice.one_in(6));
        let (audience, concerned) = match dice.below(12) {
            0 => dice.pick(&[(" to boss", false), (" except staff", false)]),
            _ => dice.pick(&[("", true), (" to staff", true), (" to &ann", true)]),
        };
        let (mut acl, mut sql) = conditions.on(table, "r", 2);
        if grants && dice.one_in(4) {
            let (word, rows) =
                (dice.pick(&["or", "and"]), format!("{}.{} t where {joins}", conditions.real, TABLES[table]));
            let inherits = some(&rows, &conditions.decided(table, "t.id"));
            (acl, sql, recurs) =
                (format!("{acl} {word} may(read, {relation})"), format!("({sql} {word} {inherits})"), true);
        }
        let (effect, stop) =
            (if grants { "grant access(read)" } else { "deny access" }, if stops { " and stop" } else { "" });
        text += &format!("  {effect}{audience} if {acl}{stop};\n");
        let branch = (format!("({concerned} and {sql})"), grants);
        if stops { stopping.push(branch) } else { others.insert(0, branch) }
    }
    let decides = stopping.into_iter().chain(others).rfold("false".to_owned(), |otherwise, (applies, grants)| {
        if grants { format!("({applies} or {otherwise})") } else { format!("(not {applies} and {otherwise})") }
    });
    (text, decides, recurs)
}
