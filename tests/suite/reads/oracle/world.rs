//! Random data, a random policy, and the copy that the principal may see.
//!
//! Each rule is written twice, in `.acl` and in SQL, so the copy owes nothing to rowguard. What the copy lacks is
//! then poisoned in the real tables.

use rowguard::Principal;

use super::dialect::Dialect;
use super::dice::Dice;

/// Each of the first four points at the one before it. `log` is stored in a special way, and `report` is a view of a join.
pub const TABLES: [&str; 5] = ["org", "team", "doc", "log", "report"];
const CHAIN: usize = 4;
const ROWS: usize = 10;

pub fn principal() -> Principal {
    Principal::named("ann").user_id(2).role("staff").attribute("ks", [0, 1])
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
         create index team_k on team (k); create index log_up on log (up);"
    )
}

/// Makes the tables of the copy, and has a connection find them in place of the real ones.
pub fn copy<DB: Dialect>() -> String {
    let tables = TABLES.map(|table| format!("create table {}.{table} ({});", DB::COPY, DB::COLUMNS));
    format!("{} {}", DB::SESSION_ON_THE_COPY, tables.concat())
}

pub struct World {
    pub rules: String,
    /// Fills the real tables and the copy, on the copy's connection.
    pub setup: String,
}

impl World {
    pub fn new<DB: Dialect>(dice: &Dice) -> Self {
        let (real, copy) = (DB::REAL, DB::COPY);
        let (mut rules, mut setup, mut poisoning) = (String::new(), String::new(), String::new());
        for table in TABLES.iter().rev() {
            setup += &format!("delete from {real}.{}; delete from {copy}.{table};", stored(table));
        }
        for table in TABLES {
            let rows: Vec<_> = (1..=ROWS).map(|id| row(dice, id)).collect();
            setup += &format!("insert into {real}.{} values {};", stored(table), rows.join(", "));
        }
        for (place, table) in TABLES.into_iter().enumerate() {
            let (text, visible) = entity_rules(dice, real, place);
            rules += &format!("entity({table}):\n{text}");
            let mut values = vec!["id".to_owned()];
            for column in ["up", "k", "n", "s", "big"] {
                values.push(if dice.one_in(5) {
                    let (acl, sql) = condition(dice, real, place, "r", 1);
                    rules += &format!("entityPath({table}, {column}):\n  deny access if {acl};\n");
                    format!("case when not {sql} then {column} end")
                } else {
                    column.to_owned()
                });
            }
            setup += &format!(
                "insert into {copy}.{table} select {} from {real}.{table} r where {visible};",
                values.join(", ")
            );
            for (column, poison) in DB::POISON {
                poisoning += &format!(
                    "update {real}.{} set {column} = {poison} where {column} is not null
                     and id not in (select id from {copy}.{table} where {column} is not null);",
                    stored(table)
                );
            }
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

/// The rules, and where they grant: the first with `and stop` that applies decides, or else the last that applies.
fn entity_rules(dice: &Dice, schema: &str, table: usize) -> (String, String) {
    let (mut text, mut stopping, mut others) = (String::new(), String::new(), String::new());
    if dice.one_in(3) {
        text += "  grant access(read);\n";
        others += "when true then true ";
    }
    for place in 0..1 + dice.below(3) {
        let (grants, stops) = (place == 0 || !dice.one_in(3), dice.one_in(6));
        let (audience, concerned) = match dice.below(12) {
            0 => dice.pick(&[(" to boss", false), (" except staff", false)]),
            _ => dice.pick(&[("", true), (" to staff", true), (" to &ann", true)]),
        };
        let (acl, sql) = condition(dice, schema, table, "r", 2);
        let (effect, stop) =
            (if grants { "grant access(read)" } else { "deny access" }, if stops { " and stop" } else { "" });
        text += &format!("  {effect}{audience} if {acl}{stop};\n");
        let branch = format!("when {concerned} and {sql} then {grants} ");
        if stops { stopping += &branch } else { others.insert_str(0, &branch) }
    }
    (text, format!("case {stopping}{others}else false end"))
}

/// A condition on `row`, in `.acl` and as SQL that is never null.
fn condition(dice: &Dice, schema: &str, table: usize, row: &str, depth: usize) -> (String, String) {
    let neighbours = [
        (table > 0 && table < CHAIN).then(|| (table - 1, "id", "up")),
        (table + 1 < CHAIN).then_some((table + 1, "up", "id")),
    ];
    let neighbours: Vec<_> = neighbours.into_iter().flatten().collect();
    match if depth == 0 { 0 } else { dice.below(8) } {
        1 => {
            let (acl, sql) = condition(dice, schema, table, row, depth - 1);
            (format!("not ({acl})"), format!("(not {sql})"))
        }
        2 | 3 => {
            let word = dice.pick(&["or", "or", "and"]);
            let (a, b) =
                (condition(dice, schema, table, row, depth - 1), condition(dice, schema, table, row, depth - 1));
            (format!("({} {word} {})", a.0, b.0), format!("({} {word} {})", a.1, b.1))
        }
        4.. if !neighbours.is_empty() => {
            let ((other, far, near), alias) = (dice.pick(&neighbours), format!("{row}r"));
            let (acl, sql) = condition(dice, schema, other, &alias, depth - 1);
            let name = TABLES[other];
            (
                format!("exists(rel{}{} where {acl})", name[..1].to_uppercase(), &name[1..]),
                format!("exists (select 1 from {schema}.{name} {alias} where {alias}.{far} = {row}.{near} and {sql})"),
            )
        }
        _ => {
            let (acl, sql) = dice.pick(&[
                ("k != principal.user_id", "k is distinct from 2"),
                ("k == principal.user_id", "k = 2"),
                ("k in principal.ks", "k in (0, 1)"),
                ("k > 0", "k > 0"),
                ("id < 8", "id < 8"),
                ("id > principal.user_id", "id > 2"),
                ("KEYS(1, 2, 4, 6, 9)", "id in (1, 2, 4, 6, 9)"),
                ("k != null", "k is not null"),
            ]);
            let acl = if TABLES[table] == "report" { acl.replace("KEYS(", "IN(id, ") } else { acl.to_owned() };
            (acl, format!("coalesce({row}.{sql}, false)"))
        }
    }
}
